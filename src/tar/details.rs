//! What only a tar entry has: its dialect, its type flag, its header block and its pax records.

use std::sync::LazyLock;

use super::{BLOCK, Globals, Record, padding_for};
use crate::entry::Entry;

/// A dialect of tar.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Pax,
    Gnu,
    Ustar,
    V7,
}

impl Format {
    pub const NAMES: [(&'static str, Self); 4] =
        [("pax", Self::Pax), ("gnu", Self::Gnu), ("ustar", Self::Ustar), ("v7", Self::V7)];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// Tar's part of an entry, kept in `Entry::details`. The encoder reads only `records`.
#[derive(Debug, Default)]
pub struct Details {
    /// The entry's own pax records. The encoder leaves out those that the entry's fields stand for.
    pub records: Vec<Record>,
    /// The global records in force.
    pub globals: Globals,
    pub format: Format,
    /// The offset of the first block that belongs to the entry: its long name or pax header, if it has one.
    pub start_offset: u64,
    /// The entry's own header block. `None` for an entry that is not from an archive.
    pub block: Option<[u8; BLOCK]>,
}

impl Details {
    /// The details of `entry`, which are empty if it came from the disk or from another format.
    pub fn of(entry: &Entry) -> &Self {
        static EMPTY: LazyLock<Details> = LazyLock::new(Details::default);
        entry.details().unwrap_or(&EMPTY)
    }

    /// The header block, or no bytes if there is none.
    pub fn header(&self) -> &[u8] {
        self.block.as_ref().map_or(&[], |block| block)
    }
}

/// Where the padded body of a parsed entry ends, and so where the next entry starts.
pub fn end_offset(entry: &Entry) -> u64 {
    let origin = &entry.origin;
    origin.data_offset + origin.stored_size + padding_for(origin.stored_size) as u64
}
