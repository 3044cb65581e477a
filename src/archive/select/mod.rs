//! Chooses and changes entries.

pub mod globs;
pub mod hooks;
