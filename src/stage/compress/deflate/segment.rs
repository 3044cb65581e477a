//! Compresses one segment of a DEFLATE stream independently of the others, in such a way that the results can be
//! joined.
//!
//! libdeflate is the faster compressor, but writes only whole streams and takes no history. So it gets
//! whole messages and long segments, and zlib-rs gets what depends on history or on bit positions,
//! and any smaller window.

use bytes::Bytes;
use libdeflater::{CompressionLvl, Compressor};

use super::WINDOW;
use super::zlib::{self, Ending, Inflater};
use crate::base::{Buf, Error, ObjectPool, Result, memory};

/// libdeflate stores a shorter message without trying to compress it.
const SHORTEST_MESSAGE: usize = 64;
/// From this length on, compressing a segment without its history usually costs little in size.
const LONG_SEGMENT: usize = 4 * WINDOW;
/// The share of a segment's output, in percent, that doing without the history may cost.
const TOLERATED_LOSS: usize = 3;

const COMPRESSOR_SIZE: usize = 700 << 10;
static COMPRESSORS: ObjectPool<(i32, Compressor)> = ObjectPool::new(32 * COMPRESSOR_SIZE);

pub struct Segment {
    pub level: i32,
    pub window_bits: u32,
    /// The bytes before `data` that matches may refer to.
    pub history: Bytes,
    pub data: Bytes,
    /// Zero bits that the last segment's partial ending left unwritten.
    pub pending_bits: u8,
    pub ending: Ending,
}

impl Segment {
    /// Appends the compressed segment, and returns how many zero bits it left for the next one to write. The output
    /// depends only on the fields of `self`.
    pub fn compress(&self, out: &mut Buf) -> Result<u8> {
        let stands_alone = self.history.is_empty() && self.ending == Ending::Final;
        let is_short = self.data.len() < if stands_alone { SHORTEST_MESSAGE } else { LONG_SEGMENT };
        let has_small_window = 1 << self.window_bits < WINDOW;
        if is_short || has_small_window || self.pending_bits > 0 || self.ending == Ending::Partial {
            return self.with_history(&self.data, out);
        }
        let start = out.len();
        without_history(self.level, &self.data, out)?;
        if stands_alone {
            return Ok(0);
        }
        let layout = Layout::of(&out[start..])?;
        if self.ending == Ending::Aligned {
            layout.leave_open(out, start);
        }
        if self.would_gain_from_history(layout.first_window, out.len() - start)? {
            let mut alternative = Buf::default();
            self.with_history(&self.data, &mut alternative)?;
            if alternative.len() < out.len() - start {
                out.truncate(start);
                out.extend(&alternative);
            }
        }
        Ok(0)
    }

    fn with_history(&self, data: &[u8], out: &mut Buf) -> Result<u8> {
        zlib::deflate(self.level, self.window_bits, &self.history, data, self.pending_bits, self.ending, out)
    }

    /// Whether the segment would be notably smaller with its history. History helps only the first window's worth of
    /// data, which took `first_window` of the `total` compressed bytes. That is a large share when the data keeps
    /// repeating itself, as logs and tables do.
    fn would_gain_from_history(&self, first_window: usize, total: usize) -> Result<bool> {
        let tolerated = total * TOLERATED_LOSS / 100;
        let later_window = (total - first_window) / (self.data.len() / WINDOW - 1);
        if self.history.is_empty() || first_window <= later_window + tolerated {
            return Ok(false);
        }
        let mut trial = Buf::default();
        self.with_history(&self.data[..WINDOW], &mut trial)?;
        Ok(first_window > trial.len() + tolerated)
    }
}

/// Appends `data` as a whole stream, in one call and with no stage.
pub fn compress_whole(level: i32, data: &[u8], out: &mut Buf) -> Result<()> {
    if data.len() < SHORTEST_MESSAGE {
        return zlib::deflate(level, WINDOW.ilog2(), &[], data, 0, Ending::Final, out).map(drop);
    }
    without_history(level, data, out)
}

fn without_history(level: i32, data: &[u8], out: &mut Buf) -> Result<()> {
    let mut compressor = match COMPRESSORS.take(|(own, _)| *own == level) {
        Some((_, compressor)) => compressor,
        None => {
            memory::check_room(COMPRESSOR_SIZE)?;
            Compressor::new(CompressionLvl::new(level).map_err(|_| failure("took no such level"))?)
        }
    };
    let bound = compressor.deflate_compress_bound(data.len());
    // With room for a trailer or an empty block, so that adding one moves nothing.
    let written = compressor.deflate_compress(data, out.spare(bound + 16));
    COMPRESSORS.put((level, compressor), COMPRESSOR_SIZE);
    out.advance(written.map_err(|_| failure("went past its own bound"))?);
    Ok(())
}

fn failure(what: &str) -> Error {
    Error::internal(format!("libdeflate {what}"))
}

/// Positions in a whole DEFLATE stream. Blocks do not state their lengths, so only decoding finds these for certain.
#[derive(Default)]
struct Layout {
    /// The bytes that the first `WINDOW` bytes of data take.
    first_window: usize,
    final_block_bit: usize,
    end_bit: usize,
}

impl Layout {
    fn of(stream: &[u8]) -> Result<Self> {
        let mut inflater = Inflater::take(&[])?;
        let mut scratch = Buf::default();
        let (mut layout, mut read, mut written) = (Self::default(), 0, 0);
        loop {
            let in_first_window = written < WINDOW;
            let room = scratch.spare(if in_first_window { WINDOW - written } else { 8 * WINDOW });
            let (progress, border) = inflater.inflate_block(&stream[read..], room);
            read += progress.read;
            written += progress.written;
            if in_first_window {
                layout.first_window = read;
            }
            let is_stuck = progress.read + progress.written == 0 && border.is_none();
            if is_stuck || inflater.fault(&progress).is_some() {
                return Err(failure("wrote a stream that does not decode"));
            }
            match border {
                Some((unused_bits, false)) => layout.final_block_bit = 8 * read - unused_bits,
                Some((unused_bits, true)) => {
                    inflater.recycle();
                    return Ok(Self { end_bit: 8 * read - unused_bits, ..layout });
                }
                None => {}
            }
        }
    }

    /// Makes the final block of the stream at `start` an ordinary one, and adds an empty stored block.
    fn leave_open(&self, out: &mut Buf, start: usize) {
        const BLOCK_HEADER_BITS: usize = 3;
        out[start + self.final_block_bit / 8] &= !(1 << (self.final_block_bit % 8));
        let used = self.end_bit.div_ceil(8);
        out.truncate(start + used);
        out[start + used - 1] &= u8::MAX >> (8 * used - self.end_bit);
        out.extend_zeros((self.end_bit + BLOCK_HEADER_BITS).div_ceil(8) - used);
        out.extend(&[0, 0, 0xff, 0xff]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Stretches over alphabets of many sizes, so that streams end in every kind of block, at every bit.
    fn data() -> impl Strategy<Value = Vec<u8>> {
        let stretch = (1..60_000usize, 0..=8u32, 1..u64::MAX).prop_map(|(length, bits, mut state)| {
            let next = |_| {
                state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                (state >> 56 >> (8 - bits)) as u8
            };
            (0..length).map(next).collect::<Vec<_>>()
        });
        prop::collection::vec(stretch, 1..4).prop_map(|stretches| stretches.concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn an_opened_stream_can_be_continued(data in data(), level in 0..=6) {
            let mut out = Buf::copy_of(b"head");
            without_history(level, &data, &mut out)?;
            Layout::of(&out[4..])?.leave_open(&mut out, 4);
            without_history(level, &data, &mut out)?;
            let mut decoded = vec![0; 2 * data.len()];
            let length = libdeflater::Decompressor::new().deflate_decompress(&out[4..], &mut decoded)?;
            prop_assert!(decoded[..length] == data.repeat(2));
        }
    }
}
