//! Decodes small bzip2 blocks at a cost in proportion to their size.
//!
//! The library clears a table as large as a full block whenever it starts a stream. So it is shown one stream that
//! never ends, of the lowest level, made of the small blocks of any number of real streams.

use bytes::Bytes;

use super::block::Span;
use super::library::Decompressor;
use super::marker::{MAGIC_BITS, realign, turn_into_block};
use super::stream_header;
use crate::base::Buf;

/// Longer spans are left to `BlockDecoder`, because clearing the table is a small part of their work.
const LONGEST_SPAN: usize = 2 << 10;
const LARGEST_OUTPUT: usize = 32 << 10;
/// The whole bytes that a marker's magic is sure to have after the byte in which a block ends.
const MAGIC_BYTES: usize = MAGIC_BITS / 8 - 1;

#[derive(Default)]
pub struct SmallBlocks {
    /// The library's decoder, and how many bits of the next block's magic it has been fed.
    ready: Option<(Decompressor, usize)>,
    plain: Buf,
}

impl SmallBlocks {
    /// The contents of `span` if that is exactly one small, valid block. Otherwise a `BlockDecoder` must judge it.
    pub fn decode(&mut self, span: &Span) -> Option<Bytes> {
        let end = span.end.filter(|_| span.bytes.len() <= LONGEST_SPAN)?;
        self.plain.truncate(0);
        let (mut library, bits_fed) = self.ready.take().or_else(|| {
            let mut library = Decompressor::new().ok()?;
            library.step(&stream_header(1), &mut self.plain, 0).ok()??;
            Some((library, 0))
        })?;
        let mut bytes = span.bytes.to_vec();
        if end.is_end {
            turn_into_block(&mut bytes, end.position);
        }
        let from = span.start.position + bits_fed;
        let (bits, bytes) = (end.position.checked_sub(from)?, realign(&bytes, from));
        let (own, magic) = bytes.split_at(bits.div_ceil(8));
        let read = library.step(own, &mut self.plain, LARGEST_OUTPUT).ok()??;
        if read < own.len() || !(1..LARGEST_OUTPUT).contains(&self.plain.len()) {
            return None;
        }
        // The library accepts the magic only if it starts exactly where the block ended.
        library.step(&magic[..MAGIC_BYTES], &mut self.plain, 0).ok()??;
        self.ready = Some((library, (own.len() + MAGIC_BYTES) * 8 - bits));
        Some(Bytes::copy_from_slice(&self.plain))
    }
}
