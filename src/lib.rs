//! The core of rwchain. Imports run one way: `binding → disk → pipeline, tar → stage → base`.

pub mod base;
#[cfg(feature = "binding")]
mod binding;
pub mod pipeline;
pub mod stage;
pub mod tar;
