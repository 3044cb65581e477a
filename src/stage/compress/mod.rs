//! Compression formats, one file or folder each.

pub mod auto;
pub mod brotli;
pub mod bzip2;
pub mod deflate;
mod heap;
pub mod lz4;
pub mod rle;
pub mod seam;
pub mod snappy;
mod whole;
pub mod xz;
pub mod zstd;

use crate::base::{Buf, Options, Result};

/// The `maxMemory` option: the largest window that a decoder may allocate.
pub fn max_memory(options: Options<'_>) -> Result<u64> {
    Ok(options.limit("maxMemory")?.unwrap_or(256 << 20))
}

/// Seven bits to a byte, lowest first, as xz and snappy store numbers.
fn write_varint(out: &mut Buf, mut number: u64) {
    while number >= 0x80 {
        out.extend(&[number as u8 | 0x80]);
        number >>= 7;
    }
    out.extend(&[number as u8]);
}
