//! The bzip2 encoder. It writes one stream, as `bzip2` does. Blocks are compressed in parallel, and then joined with
//! no padding bits between them.

use bytes::{Buf as _, Bytes};

use super::marker::{self, Marker};
use super::{BYTES_PER_LEVEL, combine, library, stream_header};
use crate::base::{Buf, CHUNK, Error, Result};
use crate::stage::{Block, Flush, Output, Stage, Step};

/// Bounds the input of one block. That input is held whole, and long runs would otherwise make it fifty times the
/// block's size.
const MAX_BLOCK_INPUT: usize = 4 << 20;
/// Room left free in a block, so that the library never starts a second one: it ends a block 19 bytes early, and one
/// byte of input can add two.
const MARGIN: usize = 22;

/// Tells how full a block is, by counting what the format's first step, which shortens runs, makes of the input.
#[derive(Default)]
struct BlockSizeCounter {
    size: usize,
    byte: u8,
    run: u8,
}

impl BlockSizeCounter {
    /// Counts bytes until the block has `capacity`, and returns how many that took.
    fn take(&mut self, input: &[u8], capacity: usize) -> usize {
        for (taken, byte) in input.iter().enumerate() {
            if self.size >= capacity {
                return taken;
            }
            self.run = if *byte == self.byte && self.run < 255 { self.run + 1 } else { 1 };
            self.byte = *byte;
            // A run is stored as its first four bytes and one byte that counts the rest.
            self.size += usize::from(self.run <= 4) + usize::from(self.run == 4);
        }
        input.len()
    }
}

/// The bits that do not fill a byte yet.
#[derive(Default)]
struct PendingBits {
    byte: u8,
    bits: usize,
}

impl PendingBits {
    /// Adds the first `bits` of `bytes`, and gives the bytes that are now whole.
    fn append(&mut self, bytes: &[u8], bits: usize) -> Vec<u8> {
        let carried = (u16::from(self.byte) >> (8 - self.bits)) as u8;
        let mut joined = marker::realign(&[&[carried], bytes, &[0, 0]].concat(), 8 - self.bits);
        let total = self.bits + bits;
        *self = Self { byte: joined[total / 8] & !(0xFF >> (total % 8)), bits: total % 8 };
        joined.truncate(total / 8);
        joined
    }
}

pub struct Encoder {
    level: u8,
    gathered: Buf,
    counter: BlockSizeCounter,
    pending_bits: PendingBits,
    checksum: u32,
    in_flight: usize,
    is_open: bool,
    has_written: bool,
}

impl Encoder {
    pub fn new(level: u8) -> Self {
        let (gathered, counter, pending_bits) = Default::default();
        Self {
            level,
            gathered,
            counter,
            pending_bits,
            checksum: 0,
            in_flight: 0,
            is_open: false,
            has_written: false,
        }
    }

    fn open_stream(&mut self, out: &mut Output) {
        if !self.is_open {
            out.write(&stream_header(self.level));
            (self.is_open, self.has_written) = (true, true);
        }
    }

    fn defer_block(&mut self, out: &mut Output) {
        self.open_stream(out);
        let input = std::mem::take(&mut self.gathered);
        let size = std::mem::take(&mut self.counter).size;
        self.in_flight += 1;
        out.defer(async move { compress(&input, size) });
    }
}

/// Compresses one block, whose input shortens to `size` bytes. The result's `notes` are its length in bits and its
/// checksum.
fn compress(input: &[u8], size: usize) -> Result<Block> {
    // A block is the same at every level that can hold it, and a lower one takes less memory.
    let level = (size + MARGIN - 2).div_ceil(BYTES_PER_LEVEL);
    let stream = library::compress(input, level, size + size / 50 + 1024)?;
    let borders = || {
        let last = (stream.len() * 8).checked_sub(marker::BITS)?;
        let (start, end) = (Marker::at(&stream, 32)?, Marker::find(&stream, last.checked_sub(7)?)?);
        // Only a stream of one block has that block's checksum.
        (start.checksum == end.checksum).then_some((start, end))
    };
    let (start, end) = borders().ok_or_else(|| Error::internal("libbz2 did not make exactly one block"))?;
    let notes = [(end.position - start.position) as u64, start.checksum.into()];
    Ok(Block { bytes: stream.freeze().slice(4..), notes })
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let capacity = usize::from(self.level) * BYTES_PER_LEVEL - MARGIN;
        let offered = input.len().min(MAX_BLOCK_INPUT - self.gathered.len());
        let taken = self.counter.take(&input[..offered], capacity);
        if self.gathered.is_empty() && taken >= CHUNK {
            self.gathered.reserve(capacity);
        }
        self.gathered.extend(&input[..taken]);
        input.advance(taken);
        if self.counter.size >= capacity || self.gathered.len() == MAX_BLOCK_INPUT {
            self.defer_block(out);
        }
        Ok(Step::until_empty(input))
    }

    /// A flush ends the stream. Blocks do not end on a byte border, so nothing else brings out a block's last bits.
    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        if !self.gathered.is_empty() {
            self.defer_block(out);
        }
        if self.in_flight > 0 {
            return Ok(Step::Drain);
        }
        if std::mem::take(&mut self.is_open) {
            let mut pending_bits = std::mem::take(&mut self.pending_bits);
            // Seven more bits, of zeros, complete the last byte.
            out.write(
                &pending_bits.append(&marker::trailer(std::mem::take(&mut self.checksum)), marker::BITS + 7),
            );
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if !self.has_written {
            self.open_stream(out);
        }
        self.flush(Flush::Full, out)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        let [bits, checksum] = block.notes;
        self.in_flight -= 1;
        self.checksum = combine(self.checksum, checksum as u32);
        block.bytes = self.pending_bits.append(&block.bytes, bits as usize).into();
        Ok(())
    }
}
