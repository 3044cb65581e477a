//! Compression formats, one file or folder each.

pub mod auto;
pub mod brotli;
pub mod bzip2;
pub mod deflate;
mod heap;
pub mod lz4;
pub mod member_boundary;
pub mod rle;
pub mod snappy;
#[cfg(test)]
mod tests;
mod whole_input;
pub mod xz;
pub mod zstd;

use crate::base::{Buf, Options, Result, varint};

/// Bounds the headers, members and blocks that a decoder walks in one call, since those may yield no bytes at all.
const STEPS_PER_CALL: usize = 4096;

/// The `maxMemory` option: the largest window that a decoder may allocate.
pub fn max_memory(options: Options<'_>) -> Result<u64> {
    Ok(options.limit("maxMemory")?.unwrap_or(256 << 20))
}

/// Appends `number` as a varint, which is how xz and snappy store numbers.
fn write_varint(out: &mut Buf, number: u64) {
    varint::write(number, |byte| out.extend(&[byte]));
}
