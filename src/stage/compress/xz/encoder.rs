//! The xz encoder. It writes one stream. As with `xz -T`, the blocks are independent, and their headers state their
//! sizes.

use bytes::Bytes;

use super::coder::{Coder, encoder_needs};
use super::{MAGIC, stream_flags, stream_footer};
use crate::base::{Buf, Error, Gather, Result};
use crate::stage::compress::write_varint;
use crate::stage::{Block, Flush, Output, Stage, Step, pause};

const CRC64: u8 = 4;
const INPUT_STEP: usize = 16 << 10;
/// Bounds the memory of the blocks in flight together.
const MAX_IN_FLIGHT: u64 = 2 << 30;

pub struct Encoder {
    level: u32,
    block_size: usize,
    max_blocks: usize,
    gathered: Gather,
    is_open: bool,
    deferred: u64,
    collected: u64,
    /// The index's entries so far.
    records: Buf,
}

impl Encoder {
    pub fn new(level: u32) -> Self {
        let (dictionary, memory) = encoder_needs(level);
        let block_size = (3 * dictionary).max(1 << 20);
        let max_blocks = (MAX_IN_FLIGHT / (memory + block_size as u64)) as usize;
        let (gathered, records) = Default::default();
        Self { level, block_size, max_blocks, gathered, is_open: false, deferred: 0, collected: 0, records }
    }

    fn defer_block(&mut self, out: &mut Output) {
        if !std::mem::replace(&mut self.is_open, true) {
            out.write(MAGIC);
            out.write(&stream_flags(CRC64));
        }
        if !self.gathered.is_empty() {
            self.deferred += 1;
            out.defer(compress(self.gathered.take(), self.level));
        }
    }
}

/// Compresses one block. The result's `notes` are the two sizes of its entry in the index.
async fn compress(input: Bytes, level: u32) -> Result<Block> {
    let mut coder = Coder::block_encoder(level, CRC64, input.len())?;
    let mut packed = Buf::with_capacity(input.len() / 4);
    packed.extend_zeros(coder.header_size());
    let (mut rest, room) = (&input[..], (input.len() + 128).min(4 * INPUT_STEP));
    loop {
        let progress =
            coder.step(&rest[..rest.len().min(INPUT_STEP)], rest.len() <= INPUT_STEP, &mut packed, room)?;
        if progress.has_ended {
            break;
        }
        rest = &rest[progress.consumed..];
        pause().await;
    }
    coder.write_header(&mut packed)?;
    let sizes = coder.sizes().ok_or_else(|| Error::internal("liblzma gave no sizes for a block"))?;
    Ok(Block { bytes: packed.freeze(), notes: [sizes.unpadded, sizes.plain] })
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.gathered.fill(input, self.block_size) {
            self.defer_block(out);
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        self.defer_block(out);
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.defer_block(out);
        if self.collected < self.deferred {
            return Ok(Step::Drain);
        }
        let mut index = Buf::copy_of(&[0]);
        write_varint(&mut index, self.collected);
        index.extend(&self.records);
        index.extend_zeros(index.len().next_multiple_of(4) - index.len());
        index.extend(&crc32fast::hash(&index).to_le_bytes());
        out.write(&index);
        out.write(&stream_footer(CRC64, index.len() as u64));
        Ok(Step::Done)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.collected += 1;
        block.notes.iter().for_each(|size| write_varint(&mut self.records, *size));
        Ok(())
    }

    fn max_blocks(&self) -> usize {
        self.max_blocks
    }
}
