//! The limits that keep a hostile archive from exhausting the memory or the disk of its reader.

use crate::base::boundary::{Field, Number, arguments};
use crate::base::{Error, Result};

/// Going past one of these is `ERR_LIMIT`, before the memory is taken or the bytes are handed out.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The bytes of one entry's records, long names and sparse map together. It also bounds the records that
    /// apply to all entries.
    pub max_metadata: u64,
    /// The number of components in one path.
    pub max_depth: u64,
    pub max_entries: u64,
    /// The logical sizes of all bodies that are read. A body that is skipped does not count.
    pub max_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_metadata: 16 << 20, max_depth: 1024, max_entries: 20_000_000, max_bytes: 4 << 40 }
    }
}

impl Limits {
    /// No limits, for bytes that we wrote ourselves.
    pub const NONE: Self =
        Self { max_metadata: u64::MAX, max_depth: u64::MAX, max_entries: u64::MAX, max_bytes: u64::MAX };

    /// The most bytes of names and headers that one reading may keep in memory.
    pub fn max_held(self) -> u64 {
        self.max_metadata.saturating_mul(16).saturating_add(32 << 20)
    }

    /// Reads the option `limits` of an archive sink.
    pub fn from_option<'a>(option: Field<'a, LimitOptions<'a>>) -> Result<Self> {
        let default = Self::default();
        let Some(given) = option.nested()? else { return Ok(default) };
        Ok(Self {
            max_metadata: given.max_metadata.limit()?.unwrap_or(default.max_metadata),
            max_depth: given.max_depth.limit()?.unwrap_or(default.max_depth),
            max_entries: given.max_entries.limit()?.unwrap_or(default.max_entries),
            max_bytes: given.max_bytes.limit()?.unwrap_or(default.max_bytes),
        })
    }
}

arguments! {
    pub struct LimitOptions<'a> {
        max_metadata?: Number,
        max_depth?: Number,
        max_entries?: Number,
        max_bytes?: Number,
    }
}

/// Holds one reading of an archive to its `Limits`, and words the errors.
#[derive(Clone, Copy, Debug)]
pub struct LimitChecker {
    /// The format's name, which is also that of the call that takes the option `limits`.
    pub format: &'static str,
    pub limits: Limits,
    entries: u64,
    bytes: u64,
}

impl LimitChecker {
    pub fn new(format: &'static str, limits: Limits) -> Self {
        Self { format, limits, entries: 0, bytes: 0 }
    }

    /// Counts one more entry against `max_entries`, and checks its path against `max_depth`.
    pub fn count_entry(&mut self, path: &[u8]) -> Result<()> {
        let Limits { max_entries, max_depth, .. } = self.limits;
        self.entries += 1;
        if self.entries > max_entries {
            return Err(self.exceeded("the archive has", max_entries, "entries", "maxEntries"));
        }
        let components = path.split(|byte| *byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
        if path.len() as u64 > max_depth && components.count() as u64 > max_depth {
            return Err(self.exceeded("a path has", max_depth, "components", "maxDepth"));
        }
        Ok(())
    }

    /// Counts a body that is about to be read against `max_bytes`.
    pub fn count_body(&mut self, size: u64) -> Result<()> {
        let limit = self.limits.max_bytes;
        self.bytes = self.bytes.saturating_add(size);
        if self.bytes > limit {
            return Err(self.exceeded("the archive's files hold", limit, "bytes", "maxBytes"));
        }
        Ok(())
    }

    /// Bounds the names or headers that `open()` keeps in memory. The archive's size is no such bound, since
    /// a few stored bytes may decode to any amount.
    pub fn check_held(&self, what: &str, bytes: usize) -> Result<()> {
        let limit = self.limits.max_held();
        if bytes as u64 > limit { Err(self.exceeded(what, limit, "bytes", "maxMetadata")) } else { Ok(()) }
    }

    /// The error for metadata, described by `what`, that takes more than `max_metadata` allows.
    #[cold]
    pub fn too_much_metadata(&self, what: &str) -> Error {
        self.exceeded(what, self.limits.max_metadata, "bytes", "maxMetadata")
    }

    /// The error for passing `limit`, which the caller can raise with `limits.<option>`.
    #[cold]
    pub fn exceeded(&self, what: &str, limit: u64, unit: &str, option: &str) -> Error {
        let format = self.format;
        Error::limit(format!(
            "{what} more than {limit} {unit}: if you trust the archive, raise `limits.{option}` in .{format}()"
        ))
        .with_stage(format)
    }
}
