//! The options `snapshot` and `since`.
//!
//! A snapshot (`format`) has a record for each entry that restoring the archives so far would give, with a digest
//! of its file's state (`state`). `changes` compares a walk with the old snapshot, and says which entries and
//! whiteouts turn the old result into the new one.

mod changes;
mod format;
mod names;
mod state;

pub use changes::{Changes, Condition, Increment, with_missed};
