//! Snappy's bare block: its decoded size, and then elements (literals and copies) to the end of the input.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use parking_lot::Mutex;

use super::segments::{Cut, SEGMENT, Splitter};
use super::{compress, damaged, next_piece};
use crate::base::{Buf, CHUNK, Error, Gather, Result, memory, varint};
use crate::stage::compress::whole_input::{explain, over_memory};
use crate::stage::compress::write_varint;
use crate::stage::{Block, Output, Stage, Step};

/// No element expands by more than this factor: at most, three bytes copy 64.
const MAX_EXPANSION: usize = 22;
/// The most bytes that a block's size takes, as a varint.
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
        // Close the gap before the size here, on a worker. Passing on a slice would leave that move to JavaScript's
        // thread.
        self.packed.splice(..SIZE_ROOM, size.iter().copied());
        out.give(std::mem::take(&mut self.packed).into());
        Ok(Step::Done)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.in_flight -= 1;
        if self.packed.is_empty() {
            self.packed.resize(SIZE_ROOM, 0);
        }
        if self.packed.capacity() - self.packed.len() < block.bytes.len() {
            memory::reserve(&mut self.packed, block.bytes.len()).map_err(|_| {
                Error::limit("there is no memory for so large a raw snappy block: drop the `raw` option")
            })?;
        }
        self.packed.extend_from_slice(&std::mem::take(&mut block.bytes));
        Ok(())
    }
}

/// The length of the varint that starts `block` and states its size.
fn header_length(block: &[u8]) -> usize {
    1 + block.iter().take_while(|byte| !varint::is_last(**byte)).count()
}

/// Decodes a block's segments in parallel, each straight into its place in the result. Touching fresh pages costs as
/// much as decoding, and this spreads that over all cores too.
struct ParallelDecoder {
    splitter: Splitter,
    /// How many of the received pieces the splitter has been given.
    fed: usize,
    /// The result is one buffer in three parts: `decoded`, then `in_flight`, then `room`.
    decoded: BytesMut,
    in_flight: VecDeque<Arc<Mutex<BytesMut>>>,
    room: BytesMut,
}

impl ParallelDecoder {
    fn new(size: usize) -> Self {
        let mut room =
            BytesMut::from(Bytes::from(memory::zeros(size).unwrap_or_else(|| memory::unwind_refused())));
        Self {
            splitter: Splitter::new(&[]),
            fed: 0,
            decoded: room.split_to(0),
            in_flight: VecDeque::new(),
            room,
        }
    }

    /// Adds `piece`, and defers each segment that it completes. Returns whether the block can still be decoded in
    /// segments.
    fn feed(&mut self, piece: &[u8], out: &mut Output) -> bool {
        self.splitter.extend(if self.fed == 0 { &piece[header_length(piece)..] } else { piece });
        self.fed += 1;
        loop {
            match self.splitter.cut() {
                Cut::NeedsMore => return true,
                Cut::Segment(segment) if self.room.len() >= SEGMENT => {
                    let place = Arc::new(Mutex::new(self.room.split_to(SEGMENT)));
                    self.in_flight.push_back(Arc::clone(&place));
                    out.defer(
                        async move { decode_into(&segment, &mut place.lock()).map(|()| Block::default()) },
                    );
                }
                Cut::Segment(_) | Cut::CrossesBorder => return false,
            }
        }
    }

    fn finish(mut self, last: &[u8]) -> Result<Bytes> {
        self.splitter.extend(last);
        decode_into(&self.splitter.into_rest(self.room.len()), &mut self.room)?;
        self.decoded.unsplit(self.room);
        Ok(self.decoded.freeze())
    }
}

/// Decodes a bare block. It keeps all its input, in case the block cannot be split and has to be decoded whole after
/// all.
#[derive(Default)]
pub struct Decoder {
    max_memory: u64,
    received: Vec<Bytes>,
    gathered: Gather,
    parallel: Option<ParallelDecoder>,
}

impl Decoder {
    pub fn new(max_memory: u64) -> Self {
        Self { max_memory, ..Self::default() }
    }

    fn receive(&mut self, piece: Bytes) {
        self.received.push(piece);
        let size = snap::raw::decompress_len(&self.received[0]).unwrap_or(0);
        // The stated size may be false, so no memory is allocated for it until enough input has arrived to decode to
        // that size.
        let has_become_credible = self.received.len() == size.div_ceil(MAX_EXPANSION * CHUNK);
        if has_become_credible && size > SEGMENT && size as u64 <= self.max_memory {
            self.parallel = Some(ParallelDecoder::new(size));
        }
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if let Some(parallel) = &mut self.parallel
            && let Some(piece) = self.received.get(parallel.fed)
        {
            if !parallel.feed(piece, out) {
                self.parallel = None;
            }
            return Ok(Step::Again);
        }
        if (self.received.len() * CHUNK + self.gathered.len() + input.len()) as u64 > self.max_memory {
            return Err(over_memory(self.max_memory));
        }
        let Some(piece) = self.gathered.next(input, CHUNK) else { return Ok(Step::Done) };
        self.receive(piece);
        Ok(Step::Again)
    }

    fn collect(&mut self, _block: &mut Block) -> Result<()> {
        if let Some(parallel) = &mut self.parallel
            && let Some(place) = parallel.in_flight.pop_front()
        {
            parallel.decoded.unsplit(std::mem::take(&mut place.lock()));
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.parallel.as_ref().is_some_and(|parallel| !parallel.in_flight.is_empty()) {
            return Ok(Step::Drain);
        }
        let (mut pieces, last) = (std::mem::take(&mut self.received), self.gathered.take());
        if let Some(Ok(plain)) = self.parallel.take().map(|parallel| parallel.finish(&last)) {
            out.give(plain);
            return Ok(Step::Done);
        }
        let block = if pieces.is_empty() {
            last
        } else {
            pieces.push(last);
            let mut joined = Buf::with_capacity(pieces.iter().map(Bytes::len).sum());
            pieces.iter().for_each(|piece| joined.extend(piece));
            joined.freeze()
        };
        out.give(decode(&block, self.max_memory).map_err(|error| explain("snappy", &block, error))?);
        Ok(Step::Done)
    }
}

fn cut_short() -> Error {
    Error::truncated("the raw snappy block ends early: it was cut off, or is not snappy")
}

fn decode(packed: &[u8], max_memory: u64) -> Result<Bytes> {
    if packed.len() < SIZE_ROOM && packed.iter().all(|byte| !varint::is_last(*byte)) {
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
    decode_into(packed, plain.spare(size))?;
    plain.advance(size);
    Ok(plain.freeze())
}

/// `plain` has the size that `packed` states.
fn decode_into(packed: &[u8], plain: &mut [u8]) -> Result<()> {
    match snap::raw::Decoder::new().decompress(packed, plain) {
        Ok(_) => Ok(()),
        Err(snap::Error::HeaderMismatch { .. } | snap::Error::CopyRead { .. }) => Err(cut_short()),
        Err(snap::Error::Literal { len, src_len, .. }) if len > src_len => Err(cut_short()),
        Err(cause) => Err(damaged(cause)),
    }
}
