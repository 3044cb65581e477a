//! The bzip2 decoder. It reads any number of joined streams, and decodes their blocks in parallel.
//!
//! Nothing records where a block ends, so the input is cut at every marker, and each span is decoded on the guess
//! that it is a block. A block may hold the bits of a marker, or even of a stream's end and another's start. It
//! then turns out unfinished, and goes on through the next span, whose own result is dropped.

use std::collections::VecDeque;
use std::sync::Arc;

use async_lock::OnceCell;
use bytes::Bytes;
use futures_lite::future::block_on;
use parking_lot::Mutex;

use super::block::{BlockDecoder, Outcome, Span, USUAL_OUTPUT, damaged};
use super::scanner::Scanner;
use super::small_blocks::SmallBlocks;
use super::{BYTES_PER_LEVEL, combine, stream_header};
use crate::base::{Buf, Error, Result};
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary, Trailing};
use crate::stage::{Block, Checkpoint, CheckpointLog, Output, Stage, Step, foreign_checkpoint};

/// The length of an empty stream: a header and an end marker.
const SHORTEST_STREAM: u64 = 14;
/// These two keep a call short: they bound the spans that it cuts, and the bytes that it decodes without deferring.
const SPANS_PER_CALL: usize = 256;
const OUTPUT_PER_CALL: usize = 64 << 10;
/// Bounds the spans that wait for earlier ones.
const MAX_QUEUED: usize = 64;

/// The deferred decoding of a span.
struct DeferredDecode {
    /// Set once all earlier spans have been resolved.
    turn: OnceCell<()>,
    outcome: Mutex<Option<Result<Outcome>>>,
}

/// What a span is taken to be. The guess is wrong if an unfinished block goes on through the span.
enum SpanGuess {
    /// From the end marker of one stream to the first marker of the next.
    Gap,
    Small(Bytes),
    Deferred(Arc<DeferredDecode>),
}

pub struct Decoder {
    max_memory: u64,
    boundary: MemberBoundary,
    /// `None` between streams.
    scanner: Option<Scanner>,
    /// The latest marker looks like a stream's end. Only decoding the block before it can show whether it is real.
    may_have_ended: bool,
    small_blocks: SmallBlocks,
    /// The spans that are not resolved yet, oldest first. The first is always a deferred one.
    queue: VecDeque<(Arc<Span>, SpanGuess)>,
    unfinished: Option<BlockDecoder>,
    /// The level of the stream that the resolved spans have reached.
    level: u8,
    /// The combined checksum of that stream's blocks so far.
    checksum: u32,
    checkpoints: Option<CheckpointLog>,
    /// The bytes of the resolved blocks.
    decoded: u64,
}

pub fn magic(seen: &[u8]) -> MagicMatch {
    match seen {
        [b'B', b'Z', b'h', b'1'..=b'9'] => MagicMatch::Whole,
        _ if b"BZh".starts_with(seen) => MagicMatch::Partial,
        _ => MagicMatch::No,
    }
}

fn table_size(level: u8) -> usize {
    4 * usize::from(level) * BYTES_PER_LEVEL
}

fn check_stream_checksum(stated: u32, found: u32) -> Result<()> {
    if stated == found {
        return Ok(());
    }
    Err(Error::checksum(format!(
        "a bzip2 stream has the checksum {found:08x} but records {stated:08x}: the data is damaged"
    )))
}

impl Decoder {
    pub fn new(max_memory: u64, trailing: Trailing, checkpoints: Option<CheckpointLog>) -> Self {
        Self {
            max_memory,
            boundary: MemberBoundary::new("bzip2", magic, SHORTEST_STREAM, trailing),
            scanner: None,
            may_have_ended: false,
            small_blocks: SmallBlocks::default(),
            queue: VecDeque::new(),
            unfinished: None,
            level: 0,
            checksum: 0,
            checkpoints,
            decoded: 0,
        }
    }

    /// Moves a new decoder to the marker of a block.
    pub fn resume(mut self, from: &Checkpoint) -> Result<Self> {
        let &[level @ 1..=9, a, b, c, d] = &from.state[..] else { return Err(foreign_checkpoint()) };
        (self.level, self.checksum) =
            (self.level_of(&stream_header(level))?, u32::from_le_bytes([a, b, c, d]));
        self.scanner = Some(Scanner::new(level, from.skipped_bits().into()));
        self.boundary.resume();
        Ok(self)
    }

    /// Offers the start of `span`, which is known to be that of a block.
    fn offer_checkpoint(&self, span: &Span) {
        let Some(log) = &self.checkpoints else { return };
        let [a, b, c, d] = self.checksum.to_le_bytes();
        log.offer(
            "bzip2",
            span.offset * 8 + span.start.position as u64,
            self.decoded,
            &[self.level, a, b, c, d],
        );
    }

    fn level_of(&self, header: &[u8]) -> Result<u8> {
        let level = header[3] - b'0';
        if table_size(level) as u64 > self.max_memory {
            return Err(Error::limit(format!(
                "this bzip2 stream needs {} bytes of memory, but `maxMemory` is {}: raise it",
                table_size(level),
                self.max_memory
            )));
        }
        Ok(level)
    }

    /// Moves past an end marker. Returns false if the spans in flight must be resolved first. It does not wait for
    /// them when another stream seems to start at once, so that a file of many streams, as pbzip2 writes, still uses
    /// all cores.
    fn pass_end(&mut self, input: &mut Bytes) -> Result<bool> {
        if self.queue.is_empty() {
            self.scanner.take_if(|_| self.unfinished.is_none());
        } else if let Some(header) =
            input.first_chunk::<4>().copied().filter(|start| magic(start) == MagicMatch::Whole)
            && let Ok(level) = self.level_of(&header)
            && let Some(scanner) =
                self.scanner.as_mut().filter(|scanner| scanner.has_marker_after_header(input))
        {
            self.boundary.next_member(input)?;
            scanner.pass_header(&header, level);
        } else {
            return Ok(false);
        }
        self.may_have_ended = false;
        Ok(true)
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        for _ in 0..SPANS_PER_CALL {
            if input.is_empty() || out.buf().len() >= OUTPUT_PER_CALL {
                break;
            }
            if self.queue.len() >= MAX_QUEUED || (self.may_have_ended && !self.pass_end(input)?) {
                return Ok(Step::Drain);
            }
            let Some(scanner) = &mut self.scanner else {
                let header =
                    self.boundary.next_member(input)?.and_then(|header| header.first_chunk::<4>().copied());
                if let Some(header) = header {
                    self.level = self.level_of(&header)?;
                    self.scanner = Some(Scanner::new(self.level, 0));
                }
                continue;
            };
            let marker = match scanner.next_marker(input) {
                Ok(Some(marker)) => marker,
                Ok(None) => break,
                Err(error) => return self.salvage(out).and(Err(error)),
            };
            self.may_have_ended = marker.is_end;
            let Some(span) = scanner.cut(marker, self.boundary.offset_of(input)) else {
                if marker.is_end {
                    check_stream_checksum(marker.checksum, 0)?;
                }
                continue;
            };
            if !self.take_span(span, out)? {
                break;
            }
        }
        Ok(Step::until_empty(input))
    }

    /// Decodes or queues `span`. Returns false if it had to be deferred, which ends the current call.
    fn take_span(&mut self, span: Span, out: &mut Output) -> Result<bool> {
        let guess = if span.start.is_end && span.end.is_some() {
            SpanGuess::Gap
        } else if let Some(plain) = self.small_blocks.decode(&span) {
            SpanGuess::Small(plain)
        } else {
            self.defer(Arc::new(span), out);
            return Ok(false);
        };
        if self.queue.is_empty() {
            let mut plain = Bytes::new();
            let verdict = self.resolve(&span, guess, &mut plain);
            out.write(&plain);
            return verdict.map(|()| true);
        }
        self.queue.push_back((Arc::new(span), guess));
        Ok(true)
    }

    fn defer(&mut self, span: Arc<Span>, out: &mut Output) {
        let turn = if self.queue.is_empty() { OnceCell::from(()) } else { OnceCell::new() };
        let deferred = Arc::new(DeferredDecode { turn, outcome: Mutex::new(None) });
        self.queue.push_back((Arc::clone(&span), SpanGuess::Deferred(Arc::clone(&deferred))));
        out.defer(async move {
            let outcome = BlockDecoder::decode(&span, span.level, &deferred.turn).await;
            *deferred.outcome.lock() = Some(outcome);
            Ok(Block::default())
        });
    }

    /// Confirms or corrects the guess about the oldest span. `plain` gets the block that ends in it, even if damage
    /// follows that block.
    fn resolve(&mut self, span: &Span, guess: SpanGuess, plain: &mut Bytes) -> Result<()> {
        if self.unfinished.is_none() && !span.start.is_end && span.end.is_some() {
            self.offer_checkpoint(span);
        }
        // Wrong guesses are rare enough to be decoded again right here. This span is the oldest, so `block_on` has
        // nothing to wait for.
        let turn = OnceCell::from(());
        let outcome = match (self.unfinished.take(), guess) {
            (Some(decoder), _) => block_on(decoder.resume(span, &turn)),
            (None, SpanGuess::Gap) => {
                self.level = span.level;
                return span
                    .end
                    .filter(|end| end.is_end)
                    .map_or(Ok(()), |end| check_stream_checksum(end.checksum, 0));
            }
            (None, SpanGuess::Small(plain)) => Ok(Outcome::Whole { plain, checksum: span.start.checksum }),
            (None, _) if span.level != self.level => block_on(BlockDecoder::decode(span, self.level, &turn)),
            (None, SpanGuess::Deferred(deferred)) => {
                deferred.outcome.lock().take().ok_or_else(collected_early)?
            }
        };
        match (outcome, span.end) {
            // A span with no end comes from `salvage`, whose caller already has the error to report.
            (Ok(Outcome::Whole { plain: block, .. } | Outcome::BeforeDamage(block)), None) => *plain = block,
            (_, None) => {}
            (Err(error), _) => return Err(error),
            (Ok(Outcome::Unfinished(decoder)), _) => self.unfinished = Some(decoder),
            (Ok(Outcome::BeforeDamage(block)), _) => {
                *plain = block;
                return Err(damaged("a block has no proper end"));
            }
            (Ok(Outcome::Whole { plain: block, checksum }), Some(end)) => {
                *plain = block;
                self.decoded += plain.len() as u64;
                self.checksum = combine(self.checksum, checksum);
                if end.is_end {
                    check_stream_checksum(end.checksum, std::mem::take(&mut self.checksum))?;
                }
            }
        }
        Ok(())
    }
}

fn collected_early() -> Error {
    Error::internal("a bzip2 block was collected before it was decoded")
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

    /// Decodes the span that no marker ends. It may be a whole block whose next marker is cut or damaged, and `bzip2
    /// -d` gives that block too.
    fn salvage(&mut self, out: &mut Output) -> Result<Step> {
        if let Some(span) = self.scanner.take().and_then(Scanner::into_rest) {
            self.defer(Arc::new(span), out);
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.may_have_ended && !self.pass_end(&mut Bytes::new())? {
            return Ok(Step::Drain);
        }
        if self.scanner.is_none() {
            return self.boundary.finish().map(|()| Step::Done);
        }
        self.salvage(out).and(Err(self.boundary.cut_short()))
    }

    /// Resolves the deferred span, and the spans after it that were not deferred.
    fn collect(&mut self, block: &mut Block) -> Result<()> {
        let (span, guess) = self.queue.pop_front().ok_or_else(collected_early)?;
        let mut verdict = self.resolve(&span, guess, &mut block.bytes);
        let mut later = Buf::default();
        while verdict.is_ok()
            && !matches!(self.queue.front(), Some((_, SpanGuess::Deferred(_))))
            && let Some((span, guess)) = self.queue.pop_front()
        {
            let mut plain = Bytes::new();
            verdict = self.resolve(&span, guess, &mut plain);
            later.extend(&plain);
        }
        if !later.is_empty() {
            block.bytes = [&block.bytes, &later[..]].concat().into();
        }
        if let Some((_, SpanGuess::Deferred(next))) = self.queue.front() {
            let _is_set_only_here = next.turn.set_blocking(());
        }
        verdict
    }

    fn max_blocks(&self) -> usize {
        usize::try_from(self.max_memory).unwrap_or(usize::MAX) / (table_size(9) + USUAL_OUTPUT)
    }
}
