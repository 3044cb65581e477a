//! The xz decoder, which also reads the older .lzma format. Blocks whose headers state their sizes are decoded in
//! parallel, and others as they arrive.

use bytes::{Buf as _, Bytes};

use super::coder::{Coder, Sizes, over_memory};
use super::index::{IndexCheck, IndexSkip};
use super::{MAGIC, damaged, stream_flags, stream_footer};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::stage::compress::STEPS_PER_CALL;
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary, Trailing};
use crate::stage::{Block, Checkpoint, CheckpointLog, Output, Stage, Step, pause};

/// The .lzma format has no magic, but its usual settings and any round dictionary size start like this.
const LZMA_START: &[u8] = b"\x5d\0";
/// The length of an empty .lzma stream. An empty xz stream is longer.
const SHORTEST_STREAM: u64 = 18;
/// A smaller block is not worth handing to another thread.
const SMALL_BLOCK: u64 = 16 << 10;
/// The ids of the checks that are supported: none, CRC-32, CRC-64 and SHA-256.
const CHECKS: [u8; 4] = [0, 1, 4, 10];
/// The most input that one step takes. Bounding only the output would not keep a step short, because data that hardly
/// compresses is the slowest to decode.
const INPUT_STEP: usize = 64 << 10;
/// Bounds the total memory of the blocks in flight, where `maxMemory` allows more.
const MAX_IN_FLIGHT: u64 = 2 << 30;

struct Stream {
    check: u8,
    /// `None` if the stream was entered at a checkpoint, so that its index lists blocks which were not seen.
    index: Option<IndexCheck>,
}

impl Stream {
    fn add(&mut self, sizes: Sizes) -> Result<()> {
        self.index.as_mut().map_or(Ok(()), |index| index.add(sizes))
    }
}

enum State {
    Between,
    Flags,
    BlockHeader(Stream),
    Gathering {
        stream: Stream,
        coder: Box<Coder>,
        sizes: Sizes,
        cost: u64,
    },
    /// Decoding a block as it arrives. With no `Stream`, the data is in the .lzma format.
    Streaming(Option<Stream>, Box<Coder>),
    Index {
        check: u8,
        index: IndexCheck,
    },
    SkippingIndex(IndexSkip),
    Footer([u8; 12]),
}

pub struct Decoder {
    max_memory: u64,
    boundary: MemberBoundary,
    state: State,
    held: Gather,
    /// What is left of a gathered block in which the input ended.
    cut_block: Bytes,
    /// The decoder of the latest streamed block, whose memory the next block reuses.
    spare: Option<Box<Coder>>,
    /// The memory that all the deferred blocks may take.
    in_flight: u64,
    /// The memory that the latest deferred block may take.
    latest_cost: u64,
    checkpoints: Option<CheckpointLog>,
    /// The bytes that have been given or deferred.
    decoded: u64,
    /// The next block is the first after a checkpoint. Often only its start is wanted, so it is not gathered.
    is_at_checkpoint: bool,
}

impl Decoder {
    pub fn new(max_memory: u64, trailing: Trailing, checkpoints: Option<CheckpointLog>) -> Self {
        let magic = |seen: &[u8]| MagicMatch::compare(seen, MAGIC).or(MagicMatch::compare(seen, LZMA_START));
        let boundary = MemberBoundary::new("xz", magic, SHORTEST_STREAM, trailing);
        Self {
            max_memory,
            boundary,
            state: State::Between,
            held: Gather::default(),
            cut_block: Bytes::new(),
            spare: None,
            in_flight: 0,
            latest_cost: 1,
            checkpoints,
            decoded: 0,
            is_at_checkpoint: false,
        }
    }

    /// Moves a new decoder to the header of a block. `None` if `from` is no checkpoint of xz.
    pub fn resume(mut self, from: &Checkpoint) -> Option<Self> {
        let &[check] = &from.state[..] else { return None };
        self.boundary.resume();
        (self.state, self.is_at_checkpoint) = (State::BlockHeader(Stream { check, index: None }), true);
        (CHECKS.contains(&check) && from.skipped_bits() == 0).then_some(self)
    }

    fn budget(&self) -> u64 {
        self.max_memory.min(MAX_IN_FLIGHT)
    }

    /// Decides how to decode the block with this `header`. `ahead` is as much of what follows the header as has
    /// arrived.
    fn open_block(&mut self, stream: Stream, header: &[u8], ahead: &[u8]) -> Result<State> {
        let mut coder = Coder::block_decoder(self.spare.take(), stream.check, header)?;
        let memory = coder.decoder_memory()?;
        if memory > self.max_memory {
            return Err(over_memory(memory, self.max_memory));
        }
        let may_gather = !std::mem::take(&mut self.is_at_checkpoint);
        if let Some(sizes) = coder.sizes().filter(|sizes| may_gather && sizes.plain > SMALL_BLOCK) {
            let cost = memory.saturating_add(sizes.body).saturating_add(sizes.plain);
            // Holding a whole block pays only if there is room for a second beside it.
            if cost <= self.budget() / 2 {
                return Ok(State::Gathering { stream, coder, sizes, cost });
            }
        }
        if let Some(size) = size_of_short_block(ahead) {
            coder.fit_to(size);
        }
        coder.start_decoding()?;
        Ok(State::Streaming(Some(stream), coder))
    }

    /// Gives the next state and, if the call ends here, its result.
    fn advance(
        &mut self,
        state: State,
        input: &mut Bytes,
        out: &mut Output,
    ) -> Result<(State, Option<Step>)> {
        let needs_input = |state| Ok((state, Some(Step::Done)));
        let next = match state {
            State::Between => match self.boundary.next_member(input)? {
                Some(MAGIC) => {
                    self.boundary.allows_zero_words = true;
                    State::Flags
                }
                Some(_) => {
                    self.boundary.allows_zero_words = false;
                    let mut coder = Coder::alone_decoder(self.spare.take(), self.max_memory)?;
                    coder.step(LZMA_START, false, out.buf(), 1)?;
                    State::Streaming(None, coder)
                }
                None => return needs_input(state),
            },
            State::Flags => match self.held.next(input, 6) {
                Some(flags) => State::BlockHeader(open_stream(&flags)?),
                None => return needs_input(state),
            },
            State::BlockHeader(stream) => match self.held.first().or(input.first()).copied() {
                Some(0) => match stream.index {
                    Some(index) => State::Index { check: stream.check, index },
                    None => State::SkippingIndex(IndexSkip::default()),
                },
                Some(words) if self.held.fill(input, 4 + 4 * usize::from(words)) => {
                    let header = self.held.take();
                    if let Some(log) = &self.checkpoints {
                        let start = self.boundary.offset_of(input) - header.len() as u64;
                        log.offer("xz", start * 8, self.decoded, &[stream.check]);
                    }
                    self.open_block(stream, &header, input)?
                }
                _ => return needs_input(State::BlockHeader(stream)),
            },
            State::Gathering { cost, .. } if self.in_flight + cost > self.budget() => {
                return Ok((state, Some(Step::Drain)));
            }
            State::Gathering { sizes, .. } if !self.held.fill(input, sizes.body as usize) => {
                return needs_input(state);
            }
            State::Gathering { mut stream, coder, sizes, cost } => {
                stream.add(sizes)?;
                self.decoded += sizes.plain;
                (self.in_flight, self.latest_cost) = (self.in_flight + cost, cost);
                let body = self.held.take();
                out.defer_partial(async move {
                    let mut plain = Buf::default();
                    let verdict = decompress(coder, body, sizes.plain as usize, &mut plain).await;
                    (Block { bytes: plain.freeze(), notes: [cost, 0] }, verdict)
                });
                return Ok((State::BlockHeader(stream), Some(Step::until_empty(input))));
            }
            State::Streaming(stream, mut coder) => {
                let piece = &input[..input.len().min(INPUT_STEP)];
                let before = out.buf().len();
                let progress = coder.step(piece, false, out.buf(), CHUNK)?;
                self.decoded += (out.buf().len() - before) as u64;
                input.advance(progress.consumed);
                if !progress.has_ended {
                    let step = if progress.is_output_full { Step::Again } else { Step::until_empty(input) };
                    return Ok((State::Streaming(stream, coder), Some(step)));
                }
                let next = match stream.zip(coder.sizes()) {
                    Some((mut stream, sizes)) => stream.add(sizes).map(|()| State::BlockHeader(stream))?,
                    None => State::Between,
                };
                self.spare = Some(coder);
                return Ok((next, (out.buf().len() >= CHUNK / 8).then(|| Step::until_empty(input))));
            }
            State::Index { check, mut index } => match index.read(input)? {
                Some(size) => State::Footer(stream_footer(check, size)),
                None => return needs_input(State::Index { check, index }),
            },
            State::SkippingIndex(mut skip) => {
                if !skip.read(input) {
                    return needs_input(State::SkippingIndex(skip));
                }
                State::Between
            }
            State::Footer(ref expected) => match self.held.next(input, expected.len()) {
                Some(footer) if footer == expected[..] => State::Between,
                Some(_) => return Err(damaged("a stream's footer is invalid")),
                None => return needs_input(state),
            },
        };
        Ok((next, None))
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let offered = input.len();
        for _ in 0..STEPS_PER_CALL {
            let state = std::mem::replace(&mut self.state, State::Between);
            let (next, step) = self.advance(state, input, out)?;
            self.state = next;
            if let Some(step) = step {
                return Ok(step);
            }
            if offered - input.len() >= INPUT_STEP {
                break;
            }
        }
        Ok(Step::Again)
    }
}

/// The size that a block decodes to, from the headers of its LZMA2 chunks, if those are few and all in `body`. The
/// block's own header need not state the size, and may declare a dictionary that costs a thousand times more than its
/// contents.
fn size_of_short_block(mut body: &[u8]) -> Option<u64> {
    let length = |high: u8, low: u8| usize::from(u16::from_be_bytes([high, low])) + 1;
    let mut size = 0;
    for _ in 0..16 {
        let (plain, stored) = match *body {
            [0, ..] => return Some(size),
            [1 | 2, high, low, ..] => (length(high, low), 3 + length(high, low)),
            [control @ 0x80..=0xFF, high, low, stored_high, stored_low, ..] => {
                let header = if control >= 0xC0 { 6 } else { 5 };
                (
                    (usize::from(control & 0x1F) << 16) + length(high, low),
                    header + length(stored_high, stored_low),
                )
            }
            _ => return None,
        };
        size += plain as u64;
        body = body.get(stored..)?;
    }
    None
}

fn open_stream(flags: &[u8]) -> Result<Stream> {
    let check = flags[1];
    if flags[2..] != crc32fast::hash(&flags[..2]).to_le_bytes() {
        return Err(damaged("a stream's header is invalid"));
    }
    if flags != stream_flags(check) || !CHECKS.contains(&check) {
        return Err(Error::unsupported("the xz data has a kind of check that is not known: try a newer xz"));
    }
    Ok(Stream { check, index: Some(IndexCheck::new()?) })
}

async fn decompress(mut coder: Box<Coder>, mut body: Bytes, size: usize, plain: &mut Buf) -> Result<()> {
    coder.start_decoding()?;
    // With a byte to spare, a full buffer never keeps the decoder from seeing the end.
    plain.reserve(size + 1);
    loop {
        let (before, room) = (plain.len(), CHUNK.min(size + 1 - plain.len()));
        let progress = coder.step(&body[..body.len().min(INPUT_STEP)], false, plain, room)?;
        if progress.has_ended {
            return Ok(());
        }
        if progress.consumed == 0 && plain.len() == before {
            return Err(damaged("a block does not have the size that its header gives"));
        }
        body.advance(progress.consumed);
        pause().await;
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

    fn salvage(&mut self, out: &mut Output) -> Result<Step> {
        self.state = match std::mem::replace(&mut self.state, State::Between) {
            State::Gathering { stream, mut coder, .. } => {
                coder.start_decoding()?;
                self.cut_block = self.held.take();
                State::Streaming(Some(stream), coder)
            }
            other => other,
        };
        if self.cut_block.is_empty() && !matches!(self.state, State::Streaming(..)) {
            return Ok(Step::Done);
        }
        let mut rest = std::mem::take(&mut self.cut_block);
        let step = self.push(&mut rest, out);
        self.cut_block = rest;
        step
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        let step = self.salvage(out)?;
        if step != Step::Done {
            return Ok(step);
        }
        match self.state {
            State::Between => self.boundary.finish().map(|()| Step::Done),
            _ => Err(self.boundary.cut_short()),
        }
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.in_flight -= block.notes[0];
        Ok(())
    }

    fn max_blocks(&self) -> usize {
        (self.budget() / self.latest_cost) as usize
    }
}
