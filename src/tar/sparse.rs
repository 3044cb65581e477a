//! Sparse maps: where a file has data. Every dialect's map is built and checked by `MapBuilder`.

use super::number::{parse_decimal, parse_field};
use super::{Entry, MAX_SIZE, Record};
use crate::base::{Error, Result};

/// An offset and a length of 12 bytes each, in a GNU header.
pub(super) const GNU_EXTENT: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub offset: u64,
    pub length: u64,
}

impl Extent {
    pub fn end(self) -> u64 {
        self.offset + self.length
    }
}

#[cold]
pub(super) fn inconsistent(fault: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("the map of a sparse file {fault}: the archive is damaged"))
}

fn readable<T>(number: Option<T>) -> Result<T> {
    number.ok_or_else(|| inconsistent("holds something other than a number"))
}

#[derive(Default)]
pub(super) struct MapBuilder {
    extents: Vec<Extent>,
    /// An offset that waits for its length.
    offset: Option<u64>,
    /// How many extents were given, the empty ones included.
    given: u64,
    end: u64,
    /// Of the text form: the count that it starts with, and the digits of an unfinished line.
    announced: Option<u64>,
    line: Vec<u8>,
}

impl MapBuilder {
    /// Takes offsets and lengths in turn.
    pub fn push(&mut self, number: u64) -> Result<()> {
        if number > MAX_SIZE {
            return Err(inconsistent(format_args!("holds the impossible number {number}")));
        }
        let Some(offset) = self.offset.take() else {
            self.offset = Some(number);
            return Ok(());
        };
        self.given += 1;
        if number > 0 {
            if offset < self.end {
                return Err(inconsistent(format_args!("goes back from byte {} to {offset}", self.end)));
            }
            self.extents.push(Extent { offset, length: number });
        }
        self.end = self.end.max(offset + number);
        Ok(())
    }

    /// Takes the extents of a GNU header, or of a block after it. Says whether another block follows.
    pub fn push_gnu(&mut self, area: &[u8]) -> Result<bool> {
        let used = area.chunks_exact(GNU_EXTENT).take_while(|extent| extent[0] != 0);
        for field in used.flat_map(|extent| extent.chunks(GNU_EXTENT / 2)) {
            self.push(readable(parse_field(field).and_then(|number| number.try_into().ok()))?)?;
        }
        Ok(area.last() != Some(&0))
    }

    /// Takes a block of the text that starts a body in pax 1.0. Says whether another block follows.
    pub fn push_text(&mut self, block: &[u8]) -> Result<bool> {
        for byte in block {
            if *byte != b'\n' {
                readable(byte.is_ascii_digit().then_some(()))?;
                self.line.push(*byte);
                continue;
            }
            let number = readable(parse_decimal(&self.line))?;
            self.line.clear();
            match self.announced {
                None => self.announced = Some(number),
                Some(_) => self.push(number)?,
            }
            if self.announced == Some(self.given) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Takes the map of pax 0.0, which repeats two records, or of 0.1, which has one list.
    pub fn push_records(&mut self, records: &[Record]) -> Result<()> {
        for Record { key, value } in records {
            match (&**key, self.offset) {
                (b"GNU.sparse.numblocks", _) => self.announced = Some(readable(parse_decimal(value))?),
                (b"GNU.sparse.offset", None) | (b"GNU.sparse.numbytes", Some(_)) => {
                    self.push(readable(parse_decimal(value))?)?;
                }
                (b"GNU.sparse.offset" | b"GNU.sparse.numbytes", _) => {
                    return Err(inconsistent("does not give offsets and lengths in turn"));
                }
                (b"GNU.sparse.map", _) if !value.is_empty() => {
                    let mut numbers = value.split(|byte| *byte == b',');
                    numbers.try_for_each(|number| self.push(readable(parse_decimal(number))?))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The map of a file of `size` bytes, of which the archive holds `stored`.
    pub fn finish(self, size: u64, stored: u64) -> Result<Vec<Extent>> {
        if self.offset.is_some() || self.announced.is_some_and(|count| count != self.given) {
            return Err(inconsistent("does not have as many extents as it announces"));
        }
        if self.end > size {
            return Err(inconsistent(format_args!("reaches byte {} of a file of {size}", self.end)));
        }
        let mapped: u64 = self.extents.iter().map(|extent| extent.length).sum();
        if mapped != stored {
            return Err(inconsistent(format_args!("places {mapped} bytes, but {stored} are stored")));
        }
        Ok(self.extents)
    }
}

/// A run of a body, by its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Data(u64),
    Hole(u64),
}

/// Walks through the logical bytes of a body.
#[derive(Default)]
pub struct Layout {
    /// Last first. `None` if it is all data.
    extents: Option<Vec<Extent>>,
    position: u64,
    size: u64,
}

impl Layout {
    pub fn of(entry: &Entry) -> Self {
        let extents = entry.sparse.as_ref().map(|extents| extents.iter().rev().copied().collect());
        Self { extents, position: 0, size: entry.size }
    }

    /// What is left of the run at the current position. `None` at the end.
    pub fn span(&self) -> Option<Span> {
        let left = Some(self.size - self.position).filter(|left| *left > 0)?;
        Some(match self.extents.as_ref().map(|extents| extents.last()) {
            None => Span::Data(left),
            Some(None) => Span::Hole(left),
            Some(Some(next)) if next.offset > self.position => Span::Hole(next.offset - self.position),
            Some(Some(current)) => Span::Data(current.end() - self.position),
        })
    }

    /// Moves on by at most the length of `span`.
    pub fn advance(&mut self, length: u64) {
        self.position += length;
        if let Some(extents) = &mut self.extents {
            extents.pop_if(|extent| extent.end() == self.position);
        }
    }
}
