//! Snappy's framing format: checksummed chunks of up to 64 KiB, which are encoded and decoded in parallel batches.

use bytes::{Buf as _, Bytes};

use super::{MAX_CHUNK, compress, damaged, decompress, next_piece};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::stage::compress::STEPS_PER_CALL;
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary, Trailing};
use crate::stage::members::take_whole_lines;
use crate::stage::{Block, Flush, Output, Stage, Step};

pub const IDENTIFIER: &[u8] = b"\xff\x06\0\0sNaPpY";
const COMPRESSED: u8 = 0;
const STORED: u8 = 1;
/// The length of what precedes a chunk's data: its type, length and checksum.
const PREFIX: usize = 8;
/// The longest valid chunk: a block made of one-byte literals, each with the longest tag.
pub const LONGEST_CHUNK: usize = 4 + 5 + 6 * MAX_CHUNK;
/// The length of a stored chunk of one byte. Zeros could hide a lost chunk as well as a lost stream, so this counts
/// as the shortest member.
const SHORTEST_CHUNK: u64 = PREFIX as u64 + 1;
/// The bit of a chunk's type that tells a reader to skip the chunk if it does not know the type.
const SKIPPABLE: u8 = 0x80;
/// The decoded bytes that one piece of deferred work yields.
const BATCH: usize = 4 * CHUNK;

fn checksum(plain: &[u8]) -> u32 {
    crc32c::crc32c(plain).rotate_right(15).wrapping_add(0xA282_EAD8)
}

pub struct Encoder {
    appends: bool,
    gathered: Gather,
    is_open: bool,
}

impl Encoder {
    pub fn new(appends: bool) -> Self {
        Self { appends, gathered: Gather::default(), is_open: false }
    }

    fn defer_chunks(&mut self, input: Bytes, out: &mut Output) {
        if !std::mem::replace(&mut self.is_open, true) {
            out.write(IDENTIFIER);
        }
        if !input.is_empty() {
            out.defer(async move { encode_chunks(&input) });
        }
    }
}

fn encode_chunks(input: &[u8]) -> Result<Block> {
    let slack = input.len().min(MAX_CHUNK) / 6 + 32 + PREFIX * input.len().div_ceil(MAX_CHUNK);
    let mut framed = Buf::with_capacity(input.len() + slack);
    for plain in input.chunks(MAX_CHUNK) {
        let start = framed.len();
        framed.extend_zeros(4);
        framed.extend(&checksum(plain).to_le_bytes());
        compress(plain, &mut framed)?;
        let is_stored = framed.len() - start - PREFIX >= plain.len();
        if is_stored {
            framed.truncate(start + PREFIX);
            framed.extend(plain);
        }
        let kind = if is_stored { STORED } else { COMPRESSED };
        let header = ((framed.len() - start - 4) as u32) << 8 | u32::from(kind);
        framed[start..start + 4].copy_from_slice(&header.to_le_bytes());
    }
    Ok(framed.into())
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let piece = if self.appends {
            self.gathered.fill(input, CHUNK).then(|| take_whole_lines(&mut self.gathered))
        } else {
            next_piece(&mut self.gathered, input)
        };
        if let Some(piece) = piece {
            self.defer_chunks(piece, out);
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        let rest = self.gathered.take();
        self.defer_chunks(rest, out);
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.flush(Flush::Full, out)
    }
}

#[derive(Clone, Copy)]
enum State {
    Between,
    Header,
    Skipping(usize),
    /// `kind` is that of a chunk of data, with or without `SKIPPABLE`.
    Data {
        kind: u8,
        length: usize,
    },
}

struct Chunk {
    checksum: u32,
    body: Bytes,
    is_stored: bool,
    size: usize,
}

impl Chunk {
    fn new(mut body: Bytes, is_stored: bool) -> Result<Self> {
        let checksum = body.get_u32_le();
        let size = if is_stored { body.len() } else { snap::raw::decompress_len(&body).map_err(damaged)? };
        if size > MAX_CHUNK {
            return Err(damaged(format_args!("a chunk claims {size} bytes, and {MAX_CHUNK} is the most")));
        }
        Ok(Self { checksum, body, is_stored, size })
    }

    fn decode(&self, plain: &mut Buf) -> Result<()> {
        let start = plain.len();
        if self.is_stored {
            plain.extend(&self.body);
        } else {
            decompress(&self.body, self.size, plain).map_err(damaged)?;
        }
        match checksum(&plain[start..]) {
            found if found == self.checksum => Ok(()),
            found => {
                plain.truncate(start);
                Err(Error::checksum(format!(
                    "a snappy chunk has the checksum {found:08x} but records {:08x}: the data is damaged",
                    self.checksum
                )))
            }
        }
    }
}

pub struct Decoder {
    boundary: MemberBoundary,
    state: State,
    held: Gather,
}

impl Decoder {
    pub fn new(trailing: Trailing) -> Self {
        let boundary = MemberBoundary::new(
            "snappy",
            |seen| MagicMatch::compare(seen, IDENTIFIER),
            SHORTEST_CHUNK,
            trailing,
        );
        Self { boundary, state: State::Between, held: Gather::default() }
    }

    /// Takes one step, which may complete a chunk of data. `input` is not empty.
    fn advance(&mut self, input: &mut Bytes) -> Result<Option<Chunk>> {
        self.state = match self.state {
            State::Between => self.boundary.next_member(input)?.map_or(State::Between, |_| State::Header),
            // A stream has no end mark: it ends at another identifier, or at what cannot be a chunk.
            State::Header if self.held.is_empty() && matches!(input[0], 0x02..=0x7F | 0xFF) => State::Between,
            State::Header => self.read_header(input)?,
            State::Skipping(left) => {
                let skipped = left.min(input.len());
                input.advance(skipped);
                if skipped == left { State::Header } else { State::Skipping(left - skipped) }
            }
            State::Data { kind, length } => {
                let Some(body) = self.held.next(input, length) else { return Ok(None) };
                self.state = State::Header;
                let chunk = Chunk::new(body, kind & STORED != 0);
                if kind & SKIPPABLE == 0 {
                    return chunk.map(Some);
                }
                // No checksum covers the type, so one changed bit would drop a chunk unnoticed.
                if chunk.is_ok_and(|chunk| chunk.size > 0 && chunk.decode(&mut Buf::default()).is_ok()) {
                    return Err(damaged("a chunk of data is marked as one to skip"));
                }
                State::Header
            }
        };
        Ok(None)
    }

    fn read_header(&mut self, input: &mut Bytes) -> Result<State> {
        // One byte of zero padding before an identifier looks like a chunk's header. No valid chunk goes on as the
        // identifier does, so reading that far tells the two apart.
        let is_like_padding = |held: &[u8]| held.len() >= 4 && held[0] == 0 && held[1..4] == IDENTIFIER[..3];
        if !self.held.fill(input, 4)
            || (is_like_padding(&self.held) && !self.held.fill(input, 1 + IDENTIFIER.len()))
        {
            return Ok(State::Header);
        }
        let mut held = self.held.take();
        let zeros = held.iter().take_while(|byte| **byte == 0).count();
        if zeros > 0 && IDENTIFIER.starts_with(&held[zeros..]) {
            return Ok(self
                .boundary
                .next_member_in(&mut held, input.len())?
                .map_or(State::Between, |_| State::Header));
        }
        let header = held.get_u32_le();
        self.held.fill(&mut held, usize::MAX);
        parse_header(header)
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let (mut batch, mut size) = (Vec::new(), 0);
        let mut outcome = Ok(());
        for _ in 0..STEPS_PER_CALL {
            if input.is_empty() || size >= BATCH || outcome.is_err() {
                break;
            }
            outcome = self.advance(input).map(|chunk| {
                size += chunk.as_ref().map_or(0, |chunk| chunk.size);
                batch.extend(chunk);
            });
        }
        if !batch.is_empty() {
            out.defer_partial(async move {
                let mut plain = Buf::with_capacity(size);
                let verdict = batch.iter().try_for_each(|chunk| chunk.decode(&mut plain));
                (plain.into(), verdict)
            });
        }
        outcome.map(|()| Step::until_empty(input))
    }
}

fn parse_header(header: u32) -> Result<State> {
    match (header as u8, header as usize >> 8) {
        (kind, length @ 4..=LONGEST_CHUNK) if kind & !SKIPPABLE <= STORED => Ok(State::Data { kind, length }),
        (COMPRESSED | STORED, length) => Err(damaged(format_args!("a chunk cannot be {length} bytes long"))),
        (_, 0) => Ok(State::Header),
        (_, length) => Ok(State::Skipping(length)),
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        MemberBoundary::counting(
            self,
            |decoder| &mut decoder.boundary,
            input,
            |decoder, input| decoder.walk(input, out),
        )
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        match self.state {
            State::Between => self.boundary.finish().map(|()| Step::Done),
            State::Header if self.held.is_empty() => Ok(Step::Done),
            _ => Err(self.boundary.cut_short()),
        }
    }
}
