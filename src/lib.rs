//! The core of rwchain. Imports run one way:
//! `binding → disk → archive → pipeline → tar, zip → entry → stage → base`.

pub mod archive;
pub mod base;
// napi registers no exports in a test build, which would leave all of this unused.
#[cfg(all(feature = "binding", not(test)))]
mod binding;
pub mod disk;
pub mod entry;
pub mod pipeline;
pub mod stage;
pub mod tar;
pub mod zip;
