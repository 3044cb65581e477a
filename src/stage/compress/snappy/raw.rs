//! The bare block: its size, then elements to the end of the input.

use bytes::Bytes;

use super::segments::{Cut, Cutter, SEGMENT};
use super::{compress, damaged, decompress, next_piece};
use crate::base::{Buf, CHUNK, Error, Gather, Result, prefer_huge_pages};
use crate::stage::compress::whole::{explain, over_memory};
use crate::stage::compress::write_varint;
use crate::stage::{Block, Output, Stage, Step};

/// No element stands for more: three bytes can copy 64.
const MAX_EXPANSION: usize = 22;
/// The longest that a block's size can be.
const SIZE_ROOM: usize = 5;

/// Snappy never matches across a multiple of 64 KiB, so pieces compressed side by side join to the bytes
/// that one call would give. They are held back until the size, which comes first, is known.
#[derive(Default)]
pub struct Encoder {
    gathered: Gather,
    size: u32,
    in_flight: usize,
    /// The elements so far, after room for the size.
    packed: Vec<u8>,
}

impl Encoder {
    fn defer(&mut self, piece: Bytes, out: &mut Output) {
        self.in_flight += 1;
        out.defer(async move {
            let mut packed = Buf::default();
            compress(&piece, &mut packed)?;
            let own_size = header_length(&packed);
            Ok(packed.freeze().slice(own_size..).into())
        });
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let before = input.len();
        if let Some(piece) = next_piece(&mut self.gathered, input) {
            self.defer(piece, out);
        }
        self.size = self.size.checked_add((before - input.len()) as u32).ok_or_else(|| {
            Error::limit(format!(
                "a raw snappy block holds at most {} bytes: drop the `raw` option",
                u32::MAX
            ))
        })?;
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.packed.is_empty() && self.in_flight == 0 {
            return compress(&self.gathered, out.buf()).map(|()| Step::Done);
        }
        if !self.gathered.is_empty() {
            let piece = self.gathered.take();
            self.defer(piece, out);
        }
        if self.in_flight > 0 {
            return Ok(Step::Drain);
        }
        let mut size = Buf::default();
        write_varint(&mut size, self.size.into());
        let start = SIZE_ROOM - size.len();
        self.packed[start..SIZE_ROOM].copy_from_slice(&size);
        out.give(Bytes::from(std::mem::take(&mut self.packed)).slice(start..));
        Ok(Step::Done)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.in_flight -= 1;
        if self.packed.is_empty() {
            self.packed.resize(SIZE_ROOM, 0);
        }
        if self.packed.capacity() - self.packed.len() < block.bytes.len() {
            self.packed.try_reserve(block.bytes.len()).map_err(|_| {
                Error::limit("there is no memory for so large a raw snappy block: drop the `raw` option")
            })?;
            prefer_huge_pages(&mut self.packed);
        }
        self.packed.extend_from_slice(&std::mem::take(&mut block.bytes));
        Ok(())
    }
}

fn header_length(block: &[u8]) -> usize {
    1 + block.iter().take_while(|byte| **byte >= 0x80).count()
}

/// Decodes segments as they arrive. It keeps its input, in case the block has to be decoded whole after all.
#[derive(Default)]
pub struct Decoder {
    max_memory: u64,
    received: Vec<Bytes>,
    gathered: Gather,
    cutter: Option<Cutter>,
    /// What the block says it holds, and how much of that has been deferred.
    size: usize,
    deferred: usize,
}

impl Decoder {
    pub fn new(max_memory: u64) -> Self {
        Self { max_memory, ..Self::default() }
    }

    fn receive(&mut self, piece: Bytes, out: &mut Output) {
        if let Some(cutter) = &mut self.cutter {
            cutter.extend(&piece);
        } else if self.received.is_empty() {
            self.size = snap::raw::decompress_len(&piece).unwrap_or(0);
            let is_worth_cutting = self.size > SEGMENT && self.size as u64 <= self.max_memory;
            self.cutter = is_worth_cutting.then(|| Cutter::new(&piece[header_length(&piece)..]));
        }
        self.received.push(piece);
        while let Some(cutter) = &mut self.cutter {
            match cutter.cut() {
                Cut::NeedsMore => break,
                Cut::Segment(segment) if self.size - self.deferred >= SEGMENT => {
                    self.deferred += SEGMENT;
                    out.defer(async move { decode(&segment, u64::MAX).map(Block::from) });
                }
                Cut::Segment(_) | Cut::Entangled => self.cutter = None,
            }
        }
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if (self.received.len() * CHUNK + self.gathered.len() + input.len()) as u64 > self.max_memory {
            return Err(over_memory(self.max_memory));
        }
        if let Some(piece) = self.gathered.next(input, CHUNK) {
            self.receive(piece, out);
        }
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        let (mut pieces, last) = (std::mem::take(&mut self.received), self.gathered.take());
        if let Some(mut cutter) = self.cutter.take() {
            cutter.extend(&last);
            if let Ok(rest) = decode(&cutter.into_rest(self.size - self.deferred), self.max_memory) {
                out.give(rest);
                return Ok(Step::Done);
            }
        }
        let block = if pieces.is_empty() {
            last
        } else {
            pieces.push(last);
            pieces.concat().into()
        };
        let plain = decode(&block, self.max_memory).map_err(|error| explain("snappy", &block, error))?;
        out.give(plain.slice(self.deferred..));
        Ok(Step::Done)
    }
}

fn decode(packed: &[u8], max_memory: u64) -> Result<Bytes> {
    let cut_short = || Error::truncated("the raw snappy block ends early: it was cut off, or is not snappy");
    if packed.len() < 5 && packed.iter().all(|byte| *byte >= 0x80) {
        return Err(cut_short());
    }
    let size = snap::raw::decompress_len(packed).map_err(damaged)?;
    if size / MAX_EXPANSION > packed.len() {
        return Err(cut_short());
    }
    if size as u64 > max_memory {
        return Err(over_memory(max_memory));
    }
    let mut plain = Buf::default();
    match decompress(packed, size, &mut plain) {
        Ok(()) => Ok(plain.freeze()),
        Err(snap::Error::HeaderMismatch { .. } | snap::Error::CopyRead { .. }) => Err(cut_short()),
        Err(snap::Error::Literal { len, src_len, .. }) if len > src_len => Err(cut_short()),
        Err(cause) => Err(damaged(cause)),
    }
}
