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

use self::member_boundary::{Trailing, TrailingArguments};
use crate::base::boundary::{Number, arguments};
use crate::base::{Buf, Result, varint};

/// Bounds the headers, members and blocks that a decoder walks in one call, since those may yield no bytes at all.
const STEPS_PER_CALL: usize = 4096;

arguments! {
    /// The options of a decoder whose data says how much memory it takes.
    pub struct DecoderArguments<'a> extends (end: TrailingArguments<'a>) {
        max_memory?: Number,
    }
}

impl DecoderArguments<'_> {
    /// The largest window that the decoder may allocate.
    pub fn max_memory(self) -> Result<u64> {
        Ok(self.max_memory.limit()?.unwrap_or(256 << 20))
    }

    pub fn trailing(self, default: Trailing) -> Result<Trailing> {
        Trailing::from_options(self.end, default)
    }
}

/// Appends `number` as a varint, which is how xz and snappy store numbers.
fn write_varint(out: &mut Buf, number: u64) {
    varint::write(number, |byte| out.extend(&[byte]));
}
