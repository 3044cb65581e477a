//! A forward reader over a `ReadAt`, for walking a file's members. It does not read what is skipped, and it records
//! what a repair needs to know about the current member.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use super::TornTail;
use crate::base::{CHUNK, Error, Result};
use crate::stage::{ReadAt, pause};

const SMALLEST_READ: usize = 32;
/// After a skip of this length, reads start small again. For shorter blocks, reading through them is cheaper than a
/// separate read of each header.
const SHORTEST_SEEK: u64 = 512;

pub struct Cursor {
    source: Arc<dyn ReadAt>,
    position: u64,
    /// What has been read from `position` on.
    held: Bytes,
    next_read: usize,
    read_budget: u64,
    flush_points: Vec<u64>,
    has_all_data: bool,
    unconfirmed_part_start: Option<u64>,
}

fn cut_short() -> Error {
    Error::truncated("the file ends inside a member")
}

impl Cursor {
    pub(super) fn new(source: &Arc<dyn ReadAt>, position: u64) -> Self {
        Self {
            source: Arc::clone(source),
            position,
            held: Bytes::new(),
            next_read: SMALLEST_READ,
            read_budget: u64::MAX,
            flush_points: Vec::new(),
            has_all_data: false,
            unconfirmed_part_start: None,
        }
    }

    /// Makes reading fail with `ERR_LIMIT` after this many bytes.
    pub(super) fn limit_reading(&mut self, read_budget: u64) {
        self.read_budget = read_budget;
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn is_at_end(&self) -> bool {
        self.left() == 0
    }

    pub(super) fn left(&self) -> u64 {
        self.source.size() - self.position
    }

    /// At least the next `length` bytes, or all that are left.
    pub async fn peek(&mut self, length: usize) -> Result<&[u8]> {
        let unread = self.left() - self.held.len() as u64;
        if self.held.len() < length && unread > 0 {
            let wanted = unread.min(self.next_read.max(length - self.held.len()) as u64);
            self.read_budget =
                self.read_budget.checked_sub(wanted).ok_or_else(|| Error::limit("a long walk"))?;
            self.next_read = CHUNK.min(self.next_read * 2);
            // A read from a file never waits, so without this pause no other job could run, and a cancellation would
            // go unnoticed.
            pause().await;
            let start = self.position + self.held.len() as u64;
            let more = self.source.read_at(start..start + wanted).await?;
            self.held = if self.held.is_empty() { more } else { [&self.held[..], &more].concat().into() };
        }
        Ok(&self.held)
    }

    /// At least the next `length` bytes, which stay unconsumed.
    pub async fn ahead(&mut self, length: usize) -> Result<Bytes> {
        let found = self.peek(length).await?.len();
        if found < length { Err(cut_short()) } else { Ok(self.held.clone()) }
    }

    pub async fn take(&mut self, length: usize) -> Result<Bytes> {
        let bytes = self.ahead(length).await?.slice(..length);
        self.advance(length);
        Ok(bytes)
    }

    /// Consumes bytes that `peek` or `ahead` gave.
    pub fn advance(&mut self, length: usize) {
        self.held.advance(length);
        self.position += length as u64;
    }

    pub fn skip(&mut self, length: u64) -> Result<()> {
        self.skip_block(length, false)
    }

    /// Skips a block of `length` bytes. `is_full` says that the block is stored, and has the length that encoders
    /// give full stored blocks.
    pub fn skip_block(&mut self, length: u64, is_full: bool) -> Result<()> {
        if length > self.left() {
            // The block is cut off. Its length is taken as real if it is that of a full block, or if only one byte is
            // missing, as when an append held back its last byte. Damage seldom produces either.
            self.note_part(is_full || length - self.left() == 1);
            return Err(cut_short());
        }
        if length >= SHORTEST_SEEK {
            self.next_read = SMALLEST_READ;
        }
        self.held.advance(length.min(self.held.len() as u64) as usize);
        self.position += length;
        Ok(())
    }

    /// Skips zeros, and returns whether they reached the end of the file.
    pub(super) async fn skip_zeros(&mut self) -> Result<bool> {
        while self.peek(1).await?.first() == Some(&0) {
            self.advance(self.held.iter().take_while(|byte| **byte == 0).count());
        }
        Ok(self.is_at_end())
    }

    /// Notes that a flush could have ended here.
    pub fn note_flush_point(&mut self) {
        self.flush_points.push(self.position);
    }

    /// Notes that a part of a member, such as a header or a block, starts here. Unless its length `is_sure`, damage
    /// may have made it look longer than it is.
    pub fn note_part(&mut self, is_sure: bool) {
        self.unconfirmed_part_start = (!is_sure).then_some(self.position);
    }

    /// Notes that only the member's trailer is left.
    pub fn note_end_of_data(&mut self) {
        self.has_all_data = true;
    }

    /// Takes what has been noted about the current member, as a `TornTail` that begins at `start`.
    pub(super) fn take_notes(&mut self, start: u64) -> TornTail {
        let flush_points = std::mem::take(&mut self.flush_points);
        let has_all_data = std::mem::take(&mut self.has_all_data);
        TornTail {
            start,
            flush_points,
            has_all_data,
            unconfirmed_part_start: self.unconfirmed_part_start.take(),
        }
    }
}
