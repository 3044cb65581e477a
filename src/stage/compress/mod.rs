//! Compression formats, one file or folder each.

pub mod auto;
pub mod deflate;
pub mod rle;
pub mod seam;
pub mod zstd;

use crate::base::{Options, Result};

/// The `maxMemory` option: the largest window that a decoder may allocate.
pub fn max_memory(options: Options<'_>) -> Result<u64> {
    Ok(options.limit("maxMemory")?.unwrap_or(256 << 20))
}
