//! The decoder for deflate, zlib and gzip. It parses headers and trailers itself, and gives zlib-rs only the bare
//! stream between them.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::zlib::Inflater;
use super::{Checksum, HAS_DICTIONARY, Settings, WINDOW, Wrapper, gzip_header};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary};
use crate::stage::compress::{STEPS_PER_CALL, zstd};
use crate::stage::detect::{WithFormatHint, zlib_magic};
use crate::stage::{Checkpoint, CheckpointLog, Output, Stage, Step, foreign_checkpoint};

/// The length of an empty member: a header, an empty block and a trailer.
const SHORTEST_GZIP_MEMBER: u64 = 20;
/// The most input that the library gets at once. This keeps a call short even on empty blocks, each of which costs
/// the building of its tables.
const INPUT_STEP: usize = 128 << 10;
/// The zstd level of a checkpoint's window. The scan waits for it, so it is the fastest that codes literals.
const WINDOW_LEVEL: i32 = 1;

enum State {
    /// At a checkpoint, whose block starts after this many bits of the first byte.
    Resuming {
        window: Buf,
        skipped_bits: u8,
    },
    Outside,
    GzipHeader(Box<gzip_header::Reader>),
    DictionaryId,
    /// Inside the bare stream. The inflater is taken from its pool only when the first byte for it arrives.
    Body(Option<Inflater>),
    Trailer,
}

struct Decoder {
    settings: Arc<Settings>,
    boundary: MemberBoundary,
    state: State,
    held: Gather,
    check: Checksum,
    uses_dictionary: bool,
    decoded: u64,
    checkpoints: Option<CheckpointLog>,
    /// The current member was entered at a checkpoint, so `check` lacks its start.
    is_partial_member: bool,
}

pub fn new(settings: Arc<Settings>, checkpoints: Option<CheckpointLog>) -> Box<dyn Stage> {
    let decoder = Decoder { checkpoints, ..at_start(settings) };
    if decoder.settings.wrapper == Wrapper::Bare {
        Box::new(WithFormatHint::new("deflate", decoder))
    } else {
        Box::new(decoder)
    }
}

pub fn resume(settings: Arc<Settings>, from: &Checkpoint) -> Result<Box<dyn Stage>> {
    let window = zstd::decompress_whole(&from.state, WINDOW).map_err(|_| foreign_checkpoint())?;
    let state = State::Resuming { window, skipped_bits: from.skipped_bits() };
    let mut decoder = Decoder { state, decoded: from.decoded, is_partial_member: true, ..at_start(settings) };
    decoder.boundary.resume();
    Ok(Box::new(decoder))
}

fn at_start(settings: Arc<Settings>) -> Decoder {
    let (wrapper, trailing) = (settings.wrapper, settings.trailing);
    let (boundary, state) = match wrapper {
        Wrapper::Bare => (MemberBoundary::after_only_member("deflate", trailing), State::Body(None)),
        Wrapper::Zlib => (MemberBoundary::new("zlib", zlib_magic, u64::MAX, trailing), State::Outside),
        Wrapper::Gzip => {
            let magic = |seen: &[u8]| MagicMatch::compare(seen, gzip_header::MAGIC);
            (MemberBoundary::new("gzip", magic, SHORTEST_GZIP_MEMBER, trailing), State::Outside)
        }
    };
    let (held, check, uses_dictionary) =
        (Gather::default(), Checksum::new(wrapper), wrapper == Wrapper::Bare);
    Decoder {
        settings,
        boundary,
        state,
        held,
        check,
        uses_dictionary,
        decoded: 0,
        checkpoints: None,
        is_partial_member: false,
    }
}

impl Decoder {
    fn start_member(&mut self, zlib_flags: u8) -> State {
        let Settings { wrapper, reports_headers, .. } = *self.settings;
        self.check = Checksum::new(wrapper);
        if wrapper == Wrapper::Gzip {
            return State::GzipHeader(Box::new(gzip_header::Reader::new(reports_headers)));
        }
        self.boundary.refuse_more_members();
        self.uses_dictionary = zlib_flags & HAS_DICTIONARY != 0;
        if self.uses_dictionary { State::DictionaryId } else { State::Body(None) }
    }

    fn check_dictionary(&self, wanted: u32) -> Result<()> {
        let problem = match &self.settings.dictionary {
            Some(given) if given.id == wanted => return Ok(()),
            Some(given) => format!("but `dictionary` is another one ({:08x})", given.id),
            None => "which is missing: pass it as `dictionary`".to_owned(),
        };
        Err(Error::corrupt(format!(
            "the zlib data needs the dictionary with Adler-32 {wanted:08x}, {problem}"
        )))
    }

    /// Decodes one step's worth of input. Returns `None` at the end of the bare stream.
    fn inflate(
        &mut self,
        inflater: &mut Inflater,
        input: &mut Bytes,
        out: &mut Output,
    ) -> Result<Option<Step>> {
        let size = CHUNK.saturating_sub(out.buf().len());
        let room = out.buf().spare(size);
        let piece = &input[..input.len().min(INPUT_STEP)];
        // Stopping at the end of each block is slower, so that is done only while a checkpoint is due.
        let log =
            self.checkpoints.as_ref().filter(|log| log.is_due(self.boundary.offset_of(input), self.decoded));
        let (progress, block_end) = match log {
            Some(_) => inflater.inflate_block(piece, room),
            None => (inflater.inflate(piece, room), None),
        };
        self.check.update(&room[..progress.written]);
        self.decoded += progress.written as u64;
        out.buf().advance(progress.written);
        input.advance(progress.read);
        if let Some(fault) = inflater.fault(&progress) {
            return Err(self.damaged(&fault));
        }
        if let (Some(log), Some((unused_bits, false))) = (log, block_end) {
            let (bit, mut window) = (self.boundary.offset_of(input) * 8 - unused_bits as u64, Buf::default());
            zstd::compress_whole(WINDOW_LEVEL, &inflater.window()?, &mut window)?;
            log.offer(self.settings.wrapper.name(), bit, self.decoded, &window);
        }
        // After a stop at a block's end, the library may hold bits that it has yet to decode.
        let step = if progress.written == size || block_end.is_some() {
            Step::Again
        } else {
            Step::until_empty(input)
        };
        Ok((!progress.is_end()).then_some(step))
    }

    fn damaged(&self, fault: &str) -> Error {
        let Settings { wrapper, dictionary, .. } = &*self.settings;
        let other_cause = match dictionary {
            _ if *wrapper != Wrapper::Bare || !fault.contains("too far back") => "",
            Some(_) => ", or was written with another `dictionary`",
            None => ", or needs the `dictionary` that it was written with",
        };
        Error::corrupt(format!("the {} data is damaged ({fault}){other_cause}", wrapper.name()))
    }

    fn mismatch(&self, mut stored: &[u8], mut actual: &[u8]) -> Error {
        let finding = if self.settings.wrapper == Wrapper::Zlib {
            format!("Adler-32 is {:08x}, but {:08x}", actual.get_u32(), stored.get_u32())
        } else {
            match (actual.get_u32_le(), stored.get_u32_le()) {
                (crc, stored_crc) if crc != stored_crc => format!("CRC is {crc:08x}, but {stored_crc:08x}"),
                _ => format!("length is {} (modulo 4 GiB), but {}", actual.get_u32_le(), stored.get_u32_le()),
            }
        };
        let name = self.settings.wrapper.name();
        Error::checksum(format!("the {name} data is damaged: its {finding} was stored"))
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let offered = input.len();
        for _ in 0..STEPS_PER_CALL {
            // A full output buffer normally ends the call. Input that decodes to little never fills it, so also stop
            // once much more has been read than written.
            if offered - input.len() >= out.buf().len() + INPUT_STEP / 2 {
                break;
            }
            self.state = match &mut self.state {
                State::Resuming { window, skipped_bits } => {
                    if input.is_empty() {
                        return Ok(Step::Done);
                    }
                    let mut inflater = Inflater::take(window)?;
                    if *skipped_bits > 0 {
                        inflater.prime((8 - *skipped_bits).into(), input.get_u8() >> *skipped_bits)?;
                    }
                    State::Body(Some(inflater))
                }
                State::Outside => {
                    let Some(magic) = self.boundary.next_member(input)? else { return Ok(Step::Done) };
                    let zlib_flags = magic[1];
                    self.start_member(zlib_flags)
                }
                State::GzipHeader(header) => {
                    if !header.read(input)? {
                        return Ok(Step::Done);
                    }
                    // A member's first block needs no window, which makes it the cheapest place to start.
                    if let Some(log) = &self.checkpoints {
                        log.offer("gzip", self.boundary.offset_of(input) * 8, self.decoded, &[]);
                    }
                    if self.settings.reports_headers {
                        out.event(header.report(self.decoded).into());
                        self.state = State::Body(None);
                        return Ok(Step::until_empty(input));
                    }
                    State::Body(None)
                }
                State::DictionaryId => {
                    let Some(mut id) = self.held.next(input, 4) else { return Ok(Step::Done) };
                    self.check_dictionary(id.get_u32())?;
                    State::Body(None)
                }
                State::Body(inflater) => {
                    let dictionary = self.settings.dictionary.as_ref().filter(|_| self.uses_dictionary);
                    let mut inflater = match inflater.take() {
                        Some(inflater) => inflater,
                        None if input.is_empty() => return Ok(Step::Done),
                        None => Inflater::take(dictionary.map_or(&[], |dictionary| &dictionary.tail))?,
                    };
                    if let Some(step) = self.inflate(&mut inflater, input, out)? {
                        self.state = State::Body(Some(inflater));
                        if step == Step::Done || out.buf().len() >= CHUNK {
                            return Ok(step);
                        }
                        continue;
                    }
                    inflater.recycle();
                    State::Trailer
                }
                State::Trailer => {
                    let actual = self.check.trailer();
                    let Some(stored) = self.held.next(input, actual.len()) else { return Ok(Step::Done) };
                    if !std::mem::take(&mut self.is_partial_member) && stored != actual {
                        return Err(self.mismatch(&stored, &actual));
                    }
                    State::Outside
                }
            };
        }
        Ok(Step::Again)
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
            State::Outside => self.boundary.finish().map(|()| Step::Done),
            _ => Err(self.boundary.cut_short()),
        }
    }
}
