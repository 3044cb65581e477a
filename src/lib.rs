//! The core of rwchain. Imports run one way: `binding → disk → archive → pipeline, tar → stage → base`.

pub mod archive;
pub mod base;
#[cfg(feature = "binding")]
mod binding;
pub mod disk;
pub mod pipeline;
pub mod stage;
pub mod tar;
