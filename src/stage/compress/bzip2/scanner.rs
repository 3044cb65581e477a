//! Cuts a stream into spans at its markers, without decoding it.

use bytes::{Buf as _, Bytes};

use super::block::{Span, damaged};
use super::marker::{self, Marker};
use crate::base::{Buf, Result};

/// More than the longest valid block: a full one in the longest codes, with its tables.
const MAX_SPAN: usize = 3 << 20;
/// These two bound how much input is copied before each search for a marker. The amount starts small and doubles, so
/// that a short span costs only a short copy.
const SMALLEST_COPY: usize = 64;
const LARGEST_COPY: usize = 32 << 10;
const HEADER: usize = 4;

pub struct Scanner {
    /// The level in the latest stream header.
    level: u8,
    /// The input from the byte in which `start` begins.
    held: Buf,
    start: Option<Marker>,
    /// No marker starts after `start` and before this bit.
    scanned: usize,
    /// The bit at which the first marker must start.
    first_bit: usize,
}

impl Scanner {
    /// Starts at a marker, which begins at `first_bit` of the first byte. After a stream's header, that is bit 0.
    pub fn new(level: u8, first_bit: usize) -> Self {
        Self { level, held: Buf::default(), start: None, scanned: first_bit, first_bit }
    }

    /// Takes input up to the end of the next marker.
    pub fn next_marker(&mut self, input: &mut Bytes) -> Result<Option<Marker>> {
        while !input.is_empty() {
            let before = self.held.len();
            self.held.extend(&input[..input.len().min(before.clamp(SMALLEST_COPY, LARGEST_COPY))]);
            let found = Marker::find(&self.held, self.scanned);
            match found {
                Some(marker) => self.held.truncate((marker.position + marker::BITS).div_ceil(8)),
                None => {
                    self.scanned = self.scanned.max((self.held.len() * 8 + 1).saturating_sub(marker::BITS))
                }
            }
            input.advance(self.held.len() - before);
            if self.start.is_none() && found.map_or(self.scanned, |marker| marker.position) > self.first_bit {
                return Err(damaged("no block follows a stream's header"));
            }
            if self.held.len() > MAX_SPAN {
                return Err(damaged("a block never ends"));
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Starts the next span at `marker`, and gives the one that ends there. `taken` counts all input so far.
    pub fn cut(&mut self, marker: Marker, taken: u64) -> Option<Span> {
        let rest = Buf::copy_of(&self.held[marker.position / 8..]);
        let bytes = std::mem::replace(&mut self.held, rest).freeze();
        let position = marker.position % 8;
        // The search skips the marker's first 8 bits. Two markers cannot overlap that closely, and this gives every
        // span at least one byte of its own.
        self.scanned = position + 8;
        let start = self.start.replace(Marker { position, ..marker })?;
        Some(Span { level: self.level, offset: taken - bytes.len() as u64, bytes, start, end: Some(marker) })
    }

    /// Whether `input`, which follows an end marker, has the next marker right after a stream's header.
    pub fn has_marker_after_header(&self, input: &[u8]) -> bool {
        let Some(ahead) = input.get(..HEADER + marker::BITS / 8) else { return false };
        let found = Marker::find(&[&self.held, ahead].concat(), self.scanned);
        found.is_some_and(|marker| marker.position == (self.held.len() + HEADER) * 8)
    }

    /// Keeps what looks like the next stream's header in the current span, since a block may go on through it.
    pub fn pass_header(&mut self, header: &[u8], level: u8) {
        self.held.extend(header);
        self.level = level;
    }

    /// The input after the last marker, as a span with no end.
    pub fn into_rest(mut self) -> Option<Span> {
        self.held.extend_zeros(1);
        Some(Span { level: self.level, start: self.start?, offset: 0, bytes: self.held.freeze(), end: None })
    }
}
