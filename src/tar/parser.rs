//! Reads an archive from chunks of any size.

use bytes::{Buf as _, Bytes};

use super::metadata::{self, Assembled, PendingMetadata, SparseMap};
use super::sparse::inconsistent;
use super::{BLOCK, Format, Globals, NAME, end_offset, header, padding_for, pax};
use crate::base::{Error, Gather, Result};
use crate::entry::{Entry, Event, Layout, LimitChecker, Limits, NameEncoding, Span};
use crate::stage::detect::{detect, wrong_format};

/// How many bytes of global records each byte of archive may cause to be copied, beyond `max_metadata`.
const MAX_REPETITION: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct ReadOptions {
    pub limits: Limits,
    /// Reads on after zero blocks, as joined archives need.
    pub ignore_zeros: bool,
    /// Makes a missing end marker an error.
    pub require_end: bool,
    pub name_encoding: Option<NameEncoding>,
}

impl ReadOptions {
    /// The options for bytes that we wrote ourselves.
    pub fn unlimited() -> Self {
        Self { limits: Limits::NONE, ..Self::default() }
    }

    pub fn limit_checker(&self) -> LimitChecker {
        LimitChecker::new(NAME, self.limits)
    }
}

enum State {
    Header,
    /// The body of a long name or a pax header.
    Metadata {
        flag: u8,
        size: usize,
    },
    SparseMap(Box<Entry>, SparseMap),
    /// `uncharged` is the size that is yet to count against `max_bytes`.
    Body {
        layout: Layout,
        uncharged: u64,
    },
    /// One zero block has been read.
    Ending,
    Ended,
}

pub struct Parser {
    options: ReadOptions,
    state: State,
    gather: Gather,
    /// The offset in the archive of the next byte of input.
    offset: u64,
    /// Input before this offset is padding, or a body that nobody wants.
    skip_to: u64,
    /// Where the latest entry or global header ends.
    content_end: u64,
    /// Where the body of an old-style directory would end, while it is not known whether one follows.
    claimed_end: u64,
    /// Where the latest body ends that did follow an old-style directory. Such a body is ignored.
    ignored_end: u64,
    /// Whether the latest block in the place of a header was all zeros.
    is_after_zeros: bool,
    /// The latest entry's path, for messages.
    path: Bytes,
    pending: PendingMetadata,
    globals: Globals,
    /// The bytes of metadata read for the entry to come.
    metadata: u64,
    /// The bytes of global records that have been copied so far. See `charge_repetition`.
    repeated: u64,
    checker: LimitChecker,
}

impl Parser {
    pub fn new(options: ReadOptions) -> Self {
        Self::resume(options, 0, Globals::default())
    }

    /// A parser for input that begins at an entry's `Details::start_offset`.
    pub fn resume(options: ReadOptions, offset: u64, globals: Globals) -> Self {
        Self {
            options,
            state: State::Header,
            gather: Gather::default(),
            offset,
            skip_to: offset,
            content_end: offset,
            claimed_end: 0,
            ignored_end: 0,
            is_after_zeros: false,
            path: Bytes::new(),
            pending: PendingMetadata::default(),
            globals,
            metadata: 0,
            repeated: 0,
            checker: options.limit_checker(),
        }
    }

    /// Takes bytes off the front of `input` until they make an event. `None` asks for more input.
    /// `Event::End` is the end marker, after which all input is left alone. An archive may also just stop:
    /// see `finish`. After an error the parser is of no more use.
    pub fn next(&mut self, input: &mut Bytes) -> Result<Option<Event>> {
        self.advance(input).map_err(|error| error.with_stage(NAME))
    }

    /// The input has ended, and `next` has returned `None`. Fails unless an archive can end here.
    pub fn finish(&self) -> Result<()> {
        let between_entries = self.skippable() == 0 && self.pending.start_offset.is_none();
        let error = match &self.state {
            State::Ending | State::Ended => return Ok(()),
            State::Header if between_entries && header::is_zero(&self.gather) => {
                return self.missing_end().filter(|_| self.options.require_end).map_or(Ok(()), Err);
            }
            State::Header
                if self.offset < BLOCK as u64 && detect(&self.gather).is_some_and(|found| found != "tar") =>
            {
                wrong_format("tar", &self.gather)
            }
            State::SparseMap(entry, _) => cut_inside(&entry.path),
            _ if self.offset < self.content_end && !self.path.is_empty() => cut_inside(&self.path),
            _ => Error::truncated("the archive ends inside a header: it was cut short, or is not tar"),
        };
        Err(error.with_offset(self.offset).with_stage(NAME))
    }

    /// After `finish`: the error to warn of, if the input stopped between two entries with no end marker.
    pub fn missing_end(&self) -> Option<Error> {
        let message = "the archive has no end marker: it may have been cut short between two entries";
        (!self.is_after_zeros).then(|| Error::truncated(message).with_offset(self.offset).with_stage(NAME))
    }

    /// Where the latest ignored body of an old-style directory ends. The next entry starts no earlier, even if
    /// `end_offset` of that directory says so.
    pub fn ignored_end(&self) -> u64 {
        self.ignored_end
    }

    /// Gives up the rest of the current body. No more events come for it, not even `EntryEnd`.
    pub fn skip_body(&mut self) {
        if let State::Body { .. } = self.state {
            self.state = State::Header;
            self.skip_to = self.content_end;
        }
    }

    /// How many of the next bytes `next` would throw away. A caller that can seek need not read them.
    pub fn skippable(&self) -> u64 {
        self.skip_to.saturating_sub(self.offset)
    }

    /// The caller has passed over `length` bytes, at most `skippable`, which it knows to exist.
    pub fn skipped(&mut self, length: u64) {
        self.offset += length.min(self.skippable());
    }

    /// The offset in the archive of the next byte of input.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Where the entries so far end. At the end of the archive, that is where another could be added.
    pub fn content_end(&self) -> u64 {
        self.content_end
    }

    pub fn globals(&self) -> &Globals {
        &self.globals
    }

    fn advance(&mut self, input: &mut Bytes) -> Result<Option<Event>> {
        loop {
            let skipped = self.skippable().min(input.len() as u64);
            input.advance(skipped as usize);
            self.offset += skipped;
            let wanted = match self.state {
                State::Ended => return Ok(Some(Event::End)),
                State::Body { .. } => return self.body(input),
                State::Metadata { size, .. } => size,
                State::Header | State::SparseMap(..) | State::Ending => BLOCK,
            };
            let before = input.len();
            let piece = self.gather.next(input, wanted);
            self.offset += (before - input.len()) as u64;
            let Some(piece) = piece else { return Ok(None) };
            let start = self.offset - wanted as u64;
            if let Some(entry) = self.take(&piece, start).map_err(|error| error.with_offset(start))? {
                return Ok(Some(Event::Entry(entry)));
            }
        }
    }

    /// Handles the block or metadata body that the state was waiting for, which starts at offset `start`.
    fn take(&mut self, piece: &[u8], start: u64) -> Result<Option<Box<Entry>>> {
        match std::mem::replace(&mut self.state, State::Header) {
            State::Header => return self.header(piece, start),
            State::Metadata { flag, .. } => self.metadata(flag, piece, start)?,
            State::SparseMap(entry, map) => return self.more_of_map(entry, map, piece),
            // A header after one zero block is an error, since stopping would silently drop the entries that follow.
            State::Ending if !header::is_zero(piece) && header::has_valid_checksum(piece) => {
                return Err(Error::corrupt(
                    "entries follow a lone zero block: a header was wiped, or archives were joined. \
                     Set `ignoreZeros` in .tar() to read on",
                )
                .with_offset(start - BLOCK as u64));
            }
            State::Ending | State::Ended | State::Body { .. } => self.state = State::Ended,
        }
        Ok(None)
    }

    fn header(&mut self, block: &[u8], start: u64) -> Result<Option<Box<Entry>>> {
        self.is_after_zeros = block[0] == 0 && header::is_zero(block);
        // Writers disagree on whether a body follows an old-style directory that has a size, so the first
        // block that is not zeros decides: a header says no, and anything else says yes.
        let may_be_body = start < self.claimed_end;
        if self.is_after_zeros {
            if self.pending.start_offset.is_some() {
                return Err(Error::corrupt("a long name or pax header has no entry: the archive is damaged"));
            }
            if !self.options.ignore_zeros && !may_be_body {
                self.state = State::Ending;
            }
            return Ok(None);
        }
        let claimed_end = std::mem::take(&mut self.claimed_end);
        if !header::has_valid_checksum(block) {
            if may_be_body {
                (self.skip_to, self.content_end, self.ignored_end) = (claimed_end, claimed_end, claimed_end);
                return Ok(None);
            }
            return Err(if start == 0 && header::format_of(block) == Format::V7 {
                wrong_format("tar", block)
            } else {
                Error::corrupt(format!(
                    "the header at byte {start} has a wrong checksum: the archive is damaged"
                ))
            });
        }
        let flag = block[header::TYPE];
        if matches!(flag, b'x' | b'X' | b'g' | b'L' | b'K') {
            let size = metadata::size_field(block, header::SIZE)?;
            // An empty metadata header counts as one byte, or a run of them could go on for ever.
            self.charge_metadata(size.max(1))?;
            if flag != b'g' {
                self.pending.start_offset.get_or_insert(start);
            }
            self.state = State::Metadata { flag, size: size.try_into().unwrap_or(usize::MAX) };
            return Ok(None);
        }
        let pending = std::mem::take(&mut self.pending);
        let Assembled { entry, map, claimed_size } =
            metadata::assemble(block, start, pending, &self.globals, self.options.name_encoding)?;
        let entry = self.after_header(entry, map)?;
        self.claimed_end = self.content_end + claimed_size.next_multiple_of(BLOCK as u64);
        Ok(entry)
    }

    fn metadata(&mut self, flag: u8, body: &[u8], start: u64) -> Result<()> {
        self.skip_to = self.offset + padding_for(body.len() as u64) as u64;
        let name = || Some(Bytes::copy_from_slice(&body[header::text(body, 0..body.len())]));
        let records = || pax::parse(&Bytes::copy_from_slice(body), start);
        match flag {
            b'L' => self.pending.long_name = name(),
            b'K' => self.pending.long_link = name(),
            b'g' => {
                self.globals = self.globals.with(&records()?);
                let (size, limit) = (self.globals.size(), self.options.limits.max_metadata);
                if size > limit {
                    return Err(self.checker.too_much_metadata("the global records take"));
                }
                self.charge_repetition(size)?;
                self.metadata -= body.len().max(1) as u64;
                (self.content_end, self.path) = (self.skip_to, Bytes::new());
            }
            _ => self.pending.records = Some(records()?),
        }
        Ok(())
    }

    fn more_of_map(
        &mut self,
        mut entry: Box<Entry>,
        map: SparseMap,
        block: &[u8],
    ) -> Result<Option<Box<Entry>>> {
        let origin = &mut entry.origin;
        origin.data_offset += BLOCK as u64;
        let map = self.charge_metadata(BLOCK as u64).and_then(|()| match map {
            SparseMap::GnuBlocks(mut map) => {
                let goes_on = map.push_gnu(&block[header::GNU_SPARSE_MORE])?;
                Ok(if goes_on { SparseMap::GnuBlocks(map) } else { SparseMap::Complete(map) })
            }
            SparseMap::Text(mut map) => {
                let rest = origin.stored_size.checked_sub(BLOCK as u64);
                origin.stored_size = rest.ok_or_else(|| inconsistent("is longer than its entry"))?;
                Ok(if map.push_text(block)? { SparseMap::Text(map) } else { SparseMap::Complete(map) })
            }
            complete @ SparseMap::Complete(_) => Ok(complete),
        });
        let map = map.map_err(|error| error.with_path(entry.display_path()))?;
        self.after_header(entry, Some(map))
    }

    fn after_header(&mut self, mut entry: Box<Entry>, map: Option<SparseMap>) -> Result<Option<Box<Entry>>> {
        let extents = match map {
            None => Ok(None),
            Some(SparseMap::Complete(map)) => map.finish(entry.size, entry.origin.stored_size).map(Some),
            Some(unfinished) => {
                self.state = State::SparseMap(entry, unfinished);
                return Ok(None);
            }
        };
        entry.sparse = self
            .check_limits(&entry)
            .and(extents)
            .map_err(|error| error.with_path(entry.display_path()).with_offset(entry.origin.header_offset))?;
        self.metadata = 0;
        self.content_end = end_offset(&entry);
        self.path = entry.path.clone();
        self.state = State::Body { layout: entry.layout(), uncharged: entry.size };
        Ok(Some(entry))
    }

    fn check_limits(&mut self, entry: &Entry) -> Result<()> {
        self.checker.count_entry(&entry.path)?;
        let inherited =
            ["path", "linkpath", "uname", "gname"].into_iter().filter_map(|key| self.globals.get(key));
        self.charge_repetition(inherited.map(|name| name.len() as u64).sum())
    }

    fn body(&mut self, input: &mut Bytes) -> Result<Option<Event>> {
        let State::Body { layout, uncharged } = &mut self.state else { return Ok(None) };
        if let Err(error) = self.checker.count_body(std::mem::take(uncharged)) {
            return Err(error.with_path(String::from_utf8_lossy(&self.path)).with_offset(self.offset));
        }
        Ok(match layout.span() {
            None => {
                self.skip_body();
                Some(Event::EntryEnd)
            }
            Some(Span::Hole(length)) => {
                layout.advance(length);
                Some(Event::Hole(length))
            }
            Some(Span::Data(_)) if input.is_empty() => None,
            Some(Span::Data(length)) => {
                let length = length.min(input.len() as u64);
                layout.advance(length);
                self.offset += length;
                Some(Event::Data(input.split_to(length as usize)))
            }
        })
    }

    fn charge_metadata(&mut self, size: u64) -> Result<()> {
        let limit = self.options.limits.max_metadata;
        self.metadata = self.metadata.saturating_add(size);
        if self.metadata > limit {
            return Err(self.checker.too_much_metadata("an entry's names, records and sparse map take"));
        }
        Ok(())
    }

    /// Counts bytes that are copied from global records. Those are stored once and repeated for many entries,
    /// so a small archive could otherwise fill memory.
    fn charge_repetition(&mut self, size: u64) -> Result<()> {
        let limit = self.options.limits.max_metadata;
        self.repeated += size;
        if self.repeated > limit.saturating_add(self.offset.saturating_mul(MAX_REPETITION)) {
            return Err(self.checker.too_much_metadata("the global records, repeated for each entry, take"));
        }
        Ok(())
    }
}

fn cut_inside(path: &[u8]) -> Error {
    let path = String::from_utf8_lossy(path);
    Error::truncated(format!(
        "the archive ends inside '{path}': it was cut short, as by an unfinished download"
    ))
    .with_path(path)
}
