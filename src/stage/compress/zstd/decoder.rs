//! The zstd decoder. Small frames, as in a seekable file, are gathered whole and decoded in parallel. Others are
//! decoded as they arrive.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::decompressor::{BLOCK_HEADER, FrameHeader, Streaming, decompress, read_header};
use super::frame_starts::FrameStarts;
use super::{MAGIC, MAX_BLOCK, SKIPPABLE_MAGIC, Settings};
use crate::base::{Buf, Result};
use crate::stage::compress::STEPS_PER_CALL;
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary};
use crate::stage::{Block, CheckpointLog, Output, Stage, Step, WorkResult, pause};

/// A frame that may decode to more than this streams instead.
const MAX_GATHERED: usize = 8 << 20;
/// A shorter frame is not worth handing to another thread.
const SMALL_FRAME: usize = 512;
/// The length of an empty frame: a magic, the shortest header and an empty block.
const SHORTEST_FRAME: u64 = 9;

enum State {
    Between,
    /// Holds the frame's first bytes.
    Header(Buf),
    Skipping(u64),
    Gathering(Gathering),
    /// `replay` is the part of the frame that was read before it turned out to stream.
    Streaming {
        context: Streaming,
        replay: Bytes,
    },
}

/// Finds the end of a frame by its block headers, without decoding it.
struct Gathering {
    frame: Buf,
    header: FrameHeader,
    /// Where the next block header ends or, after the last, the frame.
    wanted: usize,
    saw_last_block: bool,
    /// The most that the blocks so far can decode to.
    bound: usize,
}

pub struct Decoder {
    settings: Arc<Settings>,
    boundary: MemberBoundary,
    state: State,
    is_stored: bool,
    is_first_frame: bool,
    /// The context of the frame before, while more input is at hand. A large window is costly to allocate.
    spare: Option<Streaming>,
    starts: FrameStarts,
}

pub fn magic(seen: &[u8]) -> MagicMatch {
    let mut skippable = SKIPPABLE_MAGIC.to_le_bytes();
    skippable[0] |= seen.first().map_or(0, |byte| byte & 0xF);
    MagicMatch::compare(seen, &MAGIC).or(MagicMatch::compare(seen, &skippable))
}

/// Moves bytes from `input` until `held` has `wanted`, and says whether it has.
fn fill(held: &mut Buf, input: &mut Bytes, wanted: usize) -> bool {
    let taken = wanted.saturating_sub(held.len()).min(input.len());
    held.extend(&input[..taken]);
    input.advance(taken);
    held.len() >= wanted
}

async fn decode_gathered(settings: &Settings, mut frame: &[u8], capacity: usize) -> WorkResult {
    let error = match decompress(settings, frame, capacity) {
        Ok(plain) => return (plain.into(), Ok(())),
        Err(error) => error,
    };
    // The frame is damaged. Decode it again with the streaming decoder, because only that gives the good bytes before
    // the damage.
    let mut plain = Buf::default();
    if let Ok(mut context) = Streaming::new(settings) {
        while plain.len() <= MAX_GATHERED
            && let Ok(progress) = context.step(settings, frame, &mut plain)
            && !progress.is_frame_done
            && (progress.is_output_full || progress.consumed < frame.len())
        {
            frame.advance(progress.consumed);
            pause().await;
        }
    }
    (plain.into(), Err(error))
}

impl Decoder {
    pub fn new(settings: Arc<Settings>, is_stored: bool, checkpoints: Option<CheckpointLog>) -> Self {
        let boundary = MemberBoundary::new("zstd", magic, SHORTEST_FRAME, settings.trailing);
        let starts = FrameStarts::new(checkpoints);
        Self {
            settings,
            boundary,
            state: State::Between,
            is_stored,
            is_first_frame: true,
            spare: None,
            starts,
        }
    }

    /// Starts at a later frame of a stream.
    pub fn resume(settings: Arc<Settings>) -> Self {
        let mut decoder = Self::new(settings, true, None);
        decoder.boundary.resume();
        decoder
    }

    fn read_header(&mut self, mut held: Buf, input: &mut Bytes) -> Result<State> {
        if !held.starts_with(&MAGIC) {
            let size = fill(&mut held, input, 8).then(|| (&held[4..]).get_u32_le());
            return Ok(match size {
                Some(0) => State::Between,
                Some(size) => State::Skipping(size.into()),
                None => State::Header(held),
            });
        }
        let header = loop {
            match read_header(&self.settings, &held)? {
                Ok(header) => break header,
                Err(wanted) if fill(&mut held, input, wanted) => {}
                Err(_) => return Ok(State::Header(held)),
            }
        };
        self.starts.note_start(self.boundary.offset_of(input) - held.len() as u64);
        // Waiting for the end of a frame could stall a live stream whose peer flushed and awaits a reply.
        // A writer that knew the size, and wrote several frames, is not such a peer.
        let is_first = std::mem::take(&mut self.is_first_frame);
        let gathers = match header.content_size {
            Some(size) => size <= MAX_GATHERED as u64 && (self.is_stored || !is_first),
            None => self.is_stored && !is_first,
        };
        if !gathers {
            return self.stream(held);
        }
        let wanted = held.len() + BLOCK_HEADER;
        Ok(State::Gathering(Gathering { frame: held, header, wanted, saw_last_block: false, bound: 0 }))
    }

    fn stream(&mut self, read_so_far: Buf) -> Result<State> {
        let context = self.spare.take().map_or_else(|| Streaming::new(&self.settings), Ok)?;
        Ok(State::Streaming { context, replay: read_so_far.freeze() })
    }

    fn gather(&mut self, mut gathering: Gathering, input: &mut Bytes, out: &mut Output) -> Result<State> {
        while fill(&mut gathering.frame, input, gathering.wanted) {
            let Gathering { frame, header, wanted, saw_last_block, bound } = &mut gathering;
            if *saw_last_block {
                let capacity = header.content_size.map_or(*bound, |size| (*bound).min(size as usize));
                let (settings, frame) = (Arc::clone(&self.settings), gathering.frame);
                let is_small = frame.len() <= SMALL_FRAME && capacity <= MAX_BLOCK;
                match is_small.then(|| decompress(&settings, &frame, capacity)) {
                    Some(Ok(plain)) => {
                        self.starts.note_direct(plain.len());
                        out.give(plain.freeze());
                    }
                    _ => {
                        self.starts.note_deferred();
                        out.defer_partial(async move { decode_gathered(&settings, &frame, capacity).await });
                    }
                }
                return Ok(State::Between);
            }
            let block = (&frame[*wanted - BLOCK_HEADER..]).get_uint_le(BLOCK_HEADER) as usize;
            let (is_run, size) = (block >> 1 & 3 == 1, block >> 3);
            *saw_last_block = block & 1 == 1;
            let after = if *saw_last_block { 4 * usize::from(header.has_checksum) } else { BLOCK_HEADER };
            *wanted += if is_run { 1 } else { size } + after;
            *bound += MAX_BLOCK;
            let may_decode_to = header.content_size.map_or(*bound, |size| size as usize);
            if may_decode_to > MAX_GATHERED || *wanted > 2 * MAX_GATHERED || *bound > 1 << 30 {
                return self.stream(gathering.frame);
            }
        }
        Ok(State::Gathering(gathering))
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        for _ in 0..STEPS_PER_CALL {
            self.state = match std::mem::replace(&mut self.state, State::Between) {
                State::Between => match self.boundary.next_member(input)? {
                    Some(magic) => State::Header(Buf::copy_of(magic)),
                    None => return Ok(Step::Done),
                },
                State::Header(held) => self.read_header(held, input)?,
                State::Skipping(left) => {
                    let skipped = left.min(input.len() as u64);
                    input.advance(skipped as usize);
                    if skipped == left { State::Between } else { State::Skipping(left - skipped) }
                }
                State::Gathering(gathering) => match self.gather(gathering, input, out)? {
                    State::Between => return Ok(Step::until_empty(input)),
                    next => next,
                },
                State::Streaming { mut context, mut replay } => {
                    let from = if replay.is_empty() { &mut *input } else { &mut replay };
                    let before = out.buf().len();
                    let progress = context.step(&self.settings, from, out.buf())?;
                    self.starts.note_direct(out.buf().len() - before);
                    from.advance(progress.consumed);
                    if progress.is_frame_done {
                        self.spare = Some(context);
                        return Ok(Step::until_empty(input));
                    }
                    let has_more = progress.is_output_full || !replay.is_empty();
                    self.state = State::Streaming { context, replay };
                    return Ok(if has_more { Step::Again } else { Step::until_empty(input) });
                }
            };
            if input.is_empty() && !matches!(self.state, State::Streaming { .. }) {
                return Ok(Step::Done);
            }
        }
        Ok(Step::Again)
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let step = MemberBoundary::counting(
            self,
            |decoder| &mut decoder.boundary,
            input,
            |decoder, input| decoder.walk(input, out),
        );
        if let Some(context) = self.spare.take_if(|_| input.is_empty()) {
            context.recycle();
        }
        step
    }

    fn salvage(&mut self, out: &mut Output) -> Result<Step> {
        self.state = match std::mem::replace(&mut self.state, State::Between) {
            State::Gathering(gathering) => self.stream(gathering.frame)?,
            other => other,
        };
        match self.state {
            State::Streaming { .. } => self.walk(&mut Bytes::new(), out),
            _ => Ok(Step::Done),
        }
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.starts.note_collected(block.bytes.len());
        Ok(())
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        // Pass a partly gathered frame to the library first: only it can tell a cut frame from one whose damage makes
        // it look longer.
        if self.salvage(out)? == Step::Again {
            return Ok(Step::Again);
        }
        match self.state {
            State::Between => self.boundary.finish().map(|()| Step::Done),
            _ => Err(self.boundary.cut_short()),
        }
    }
}
