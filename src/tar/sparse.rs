//! Sparse maps: where a file has data. Every dialect's map is built and checked by `MapBuilder`.

use super::Record;
use super::number::{parse_decimal, parse_field};
use crate::base::{Error, Result};
use crate::entry::{Extent, MAX_SIZE};

/// The size of one extent in a GNU header: an offset and a length of 12 bytes each.
pub(super) const GNU_EXTENT: usize = 24;

#[cold]
pub(super) fn inconsistent(fault: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("the map of a sparse file {fault}: the archive is damaged"))
}

fn require_number<T>(number: Option<T>) -> Result<T> {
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
    /// How many extents the map says that it has, in the dialects that say so.
    announced: Option<u64>,
    /// The digits of an unfinished line of the text form.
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
            self.push(require_number(parse_field(field).and_then(|number| number.try_into().ok()))?)?;
        }
        Ok(area.last() != Some(&0))
    }

    /// Takes a block of the text that starts a body in pax 1.0. Says whether another block follows.
    pub fn push_text(&mut self, block: &[u8]) -> Result<bool> {
        for byte in block {
            if *byte != b'\n' {
                require_number(byte.is_ascii_digit().then_some(()))?;
                self.line.push(*byte);
                continue;
            }
            let number = require_number(parse_decimal(&self.line))?;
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
                (b"GNU.sparse.numblocks", _) => self.announced = Some(require_number(parse_decimal(value))?),
                (b"GNU.sparse.offset", None) | (b"GNU.sparse.numbytes", Some(_)) => {
                    self.push(require_number(parse_decimal(value))?)?;
                }
                (b"GNU.sparse.offset" | b"GNU.sparse.numbytes", _) => {
                    return Err(inconsistent("does not give offsets and lengths in turn"));
                }
                (b"GNU.sparse.map", _) if !value.is_empty() => {
                    let mut numbers = value.split(|byte| *byte == b',');
                    numbers.try_for_each(|number| self.push(require_number(parse_decimal(number))?))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Checks the map against a file of `size` bytes, of which the archive holds `stored`, and gives its extents.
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
