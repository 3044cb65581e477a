//! The decoder for deflate, zlib and gzip. It parses headers and trailers itself, and gives zlib-rs only the bare
//! stream between them.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::zlib::Inflater;
use super::{Checksum, HAS_DICTIONARY, Settings, Wrapper, gzip_header};
use crate::base::{CHUNK, Error, Gather, Result};
use crate::stage::compress::STEPS_PER_CALL;
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary};
use crate::stage::detect::{WithFormatHint, zlib_magic};
use crate::stage::{Output, Stage, Step};

/// The length of an empty member: a header, an empty block and a trailer.
const SHORTEST_GZIP_MEMBER: u64 = 20;
/// The most input that the library gets at once. This keeps a call short even on empty blocks, each of which costs
/// the building of its tables.
const INPUT_STEP: usize = 128 << 10;

enum State {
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
}

pub fn new(settings: Arc<Settings>) -> Box<dyn Stage> {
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
    let decoder = Decoder { settings, boundary, state, held, check, uses_dictionary, decoded: 0 };
    if wrapper == Wrapper::Bare {
        Box::new(WithFormatHint::new("deflate", decoder))
    } else {
        Box::new(decoder)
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
        let progress = inflater.inflate(&input[..input.len().min(INPUT_STEP)], room);
        self.check.update(&room[..progress.written]);
        self.decoded += progress.written as u64;
        out.buf().advance(progress.written);
        input.advance(progress.read);
        if let Some(fault) = inflater.fault(&progress) {
            return Err(self.damaged(&fault));
        }
        let step = if progress.written == size { Step::Again } else { Step::until_empty(input) };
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
                State::Outside => {
                    let Some(magic) = self.boundary.next_member(input)? else { return Ok(Step::Done) };
                    let zlib_flags = magic[1];
                    self.start_member(zlib_flags)
                }
                State::GzipHeader(header) => {
                    if !header.read(input)? {
                        return Ok(Step::Done);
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
                    if stored != actual {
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
