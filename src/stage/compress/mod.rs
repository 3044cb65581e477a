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

use crate::base::{Buf, Options, Result, Value, varint};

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

/// The `levelRange` function.
pub fn level_range(arguments: Options<'_>) -> Result<Value> {
    let codecs = [
        ("deflate", &(deflate::LEVELS, deflate::DEFAULT_LEVEL)),
        ("zlib", &(deflate::LEVELS, deflate::DEFAULT_LEVEL)),
        ("gzip", &(deflate::LEVELS, deflate::DEFAULT_LEVEL)),
        ("zstd", &(zstd::LEVELS, zstd::DEFAULT_LEVEL)),
        ("bzip2", &(bzip2::LEVELS, bzip2::DEFAULT_LEVEL)),
        ("xz", &(xz::LEVELS, xz::DEFAULT_LEVEL)),
        ("lz4", &(lz4::LEVELS, lz4::DEFAULT_LEVEL)),
        ("brotli", &(brotli::LEVELS, brotli::DEFAULT_LEVEL)),
    ];
    let (levels, default) =
        arguments.choice("codec", &codecs)?.ok_or_else(|| arguments.wrong("codec", "a name"))?;
    let [min, max, default] = [levels.start(), levels.end(), default].map(|level| Value::from(*level));
    Ok(Value::map([("min", min), ("max", max), ("default", default)]))
}
