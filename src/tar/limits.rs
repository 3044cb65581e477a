//! What an archive may ask of its reader.

use crate::base::Error;

/// Going past one of these is `ERR_LIMIT`, before the memory is taken or the bytes are handed out.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// One entry's pax records, long names and sparse map together. Also all global records in force.
    pub max_metadata: u64,
    /// The components of one path.
    pub max_depth: u64,
    pub max_entries: u64,
    /// The logical sizes of all bodies that are read. A skipped body is free.
    pub max_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_metadata: 16 << 20, max_depth: 1024, max_entries: 20_000_000, max_bytes: 4 << 40 }
    }
}

#[cold]
pub(super) fn exceeded(what: &str, limit: u64, unit: &str, option: &str) -> Error {
    Error::limit(format!(
        "{what} more than {limit} {unit}: if you trust the archive, raise `limits.{option}` in .tar()"
    ))
}
