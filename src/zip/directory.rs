//! The central directory in memory. It keeps the stored bytes, and parses a record when it is asked for.

use std::ops::Range;

use super::details::kind_of;
use super::{RECORD_SIGNATURE, Record, local};
use crate::base::{Error, Result, memory};
use crate::entry::{Kind, LimitChecker};

/// Where an entry's record is in `Directory::bytes`, and what part of the file the entry may take.
struct Place {
    record: usize,
    /// From its local header to the next one, or to the directory.
    room: Range<u64>,
}

#[derive(Default)]
pub struct Directory {
    bytes: Vec<u8>,
    places: Vec<Place>,
    symlinks: Vec<u32>,
    /// What to add to a stored offset: the length of what has been put before the archive, or taken away.
    base: i64,
    /// Where the directory is in the file.
    start: u64,
}

impl Directory {
    pub fn count(&self) -> u32 {
        self.places.len() as u32
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    fn first_offset(&self) -> u64 {
        self.places.iter().map(|place| place.room.start).min().unwrap_or(self.start)
    }

    /// How many bytes stand before the first entry, unless they only mark an archive that could have been split.
    pub fn prefix_length(&self) -> u64 {
        let length = self.first_offset();
        if length > RECORD_SIGNATURE.len() as u64 { length } else { 0 }
    }

    /// The numbers of the entries that are symlinks, whose bodies are their targets.
    pub fn symlinks(&self) -> &[u32] {
        &self.symlinks
    }

    /// The record of an entry, with its offset in the file, and how many bytes from there are its own.
    pub fn record(&self, number: u32) -> Result<(Record<'_>, u64)> {
        let place =
            self.places.get(number as usize).ok_or_else(|| Error::internal("a zip has no such entry"))?;
        let record = Record { offset: place.room.start, ..Record::parse(&self.bytes[place.record..])? };
        Ok((record, place.room.end - place.room.start))
    }

    /// Whether two records list one empty entry, as Commons Compress has written for a repeated name. That expands
    /// to nothing.
    fn is_empty_repeat(&self, one: u32, other: u32) -> Result<bool> {
        /// The most that any method takes for no bytes. It bounds the work of decoding them again.
        const LONGEST_EMPTY_BODY: u64 = 64;
        let fields = |number| {
            self.record(number)
                .map(|(record, _)| (record.offset, record.name, record.stored_size, record.size))
        };
        let own = fields(one)?;
        Ok(own == fields(other)? && matches!(own, (.., 0..=LONGEST_EMPTY_BODY, 0)))
    }

    /// The stored records, and what their offsets count from.
    pub(super) fn into_stored(self) -> (Vec<u8>, i64) {
        (self.bytes, self.base)
    }
}

/// Takes a directory piece by piece. Its memory follows the bytes that have come, and no stated number.
pub struct DirectoryParser {
    directory: Directory,
    checker: LimitChecker,
    /// The length of the whole records in `Directory::bytes`.
    parsed: usize,
}

impl DirectoryParser {
    /// For a directory at `start` in the file, whose offsets count from `base`.
    pub fn new(start: u64, base: i64, checker: LimitChecker) -> Self {
        Self { directory: Directory { start, base, ..Directory::default() }, checker, parsed: 0 }
    }

    /// Returns false once it has met something other than a record, such as a signature of the archive.
    pub fn push(&mut self, piece: &[u8]) -> Result<bool> {
        let Directory { bytes, places, symlinks, base, .. } = &mut self.directory;
        memory::reserve(bytes, piece.len())?;
        bytes.extend_from_slice(piece);
        loop {
            let rest = &bytes[self.parsed..];
            if !RECORD_SIGNATURE.starts_with(&rest[..rest.len().min(RECORD_SIGNATURE.len())]) {
                return Ok(false);
            }
            let Some(length) = Record::length_of(rest).filter(|length| *length <= rest.len()) else {
                return Ok(true);
            };
            let record = Record::parse(rest)?;
            self.checker.count_entry(b"")?;
            self.checker.check_held("the zip's directory takes", self.parsed + length)?;
            if (length - super::record::FIXED_LENGTH) as u64 > self.checker.limits.max_metadata {
                return Err(self.checker.too_much_metadata("an entry's name, comment and extra fields take"));
            }
            let number = u32::try_from(places.len()).ok().filter(|number| *number < u32::MAX);
            let number = number.ok_or_else(|| Error::limit("the zip archive has over 4 billion entries"))?;
            symlinks.extend((kind_of(&record) == Kind::Symlink).then_some(number));
            let start = record.offset.checked_add_signed(*base).unwrap_or(u64::MAX);
            let end = start.saturating_add(local::FIXED_LENGTH as u64 + record.stored_size);
            places.push(Place { record: self.parsed, room: start..end });
            self.parsed += length;
        }
    }

    /// Where the first of the entries so far is in the file.
    pub fn first_offset(&self) -> u64 {
        self.directory.first_offset()
    }

    /// How many whole records there have been, and their length.
    pub fn progress(&self) -> (u64, u64) {
        (self.directory.count().into(), self.parsed as u64)
    }

    /// Refuses entries that share bytes, with which a small archive could expand without bound.
    pub fn finish(self) -> Result<Directory> {
        let mut directory = self.directory;
        directory.bytes.truncate(self.parsed);
        let mut order: Vec<u32> = (0..directory.count()).collect();
        order.sort_by_key(|number| directory.places[*number as usize].room.start);
        let mut later: Option<u32> = None;
        for number in order.into_iter().rev() {
            let next = later.map_or(directory.start..directory.start, |later| {
                directory.places[later as usize].room.clone()
            });
            let own = &directory.places[number as usize].room;
            directory.places[number as usize].room.end = if own.end <= next.start {
                next.start
            } else if let Some(later) = later
                && directory.is_empty_repeat(number, later)?
            {
                next.end
            } else {
                let name = String::from_utf8_lossy(directory.record(number)?.0.name);
                let message = format!(
                    "'{name}' overlaps another entry or the directory: the archive is damaged, or a bomb"
                );
                return Err(Error::corrupt(message).with_path(name));
            };
            later = Some(number);
        }
        Ok(directory)
    }
}
