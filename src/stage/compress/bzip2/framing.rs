//! Finds where bzip2 streams end, by their markers, so that an append can check the file.

use bytes::Bytes;

use super::block::damaged;
use super::marker::{BITS, Marker};
use super::{combine, decoder};
use crate::stage::Pending;
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::{Cursor, Framing, Member};

pub struct Streams;

impl Framing for Streams {
    fn name(&self) -> &'static str {
        "bzip2"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        decoder::magic(seen)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            cursor.skip(4)?;
            if Marker::at(&cursor.ahead(BITS / 8).await?, 0).is_none() {
                return Err(damaged("no block follows a stream's header"));
            }
            // `from` is the bit, counted from the cursor, at which the search for the next marker goes on.
            let (mut checksum, mut from) = (0, 0);
            loop {
                let bytes = cursor.ahead((from + BITS).div_ceil(8)).await?;
                from = match Marker::find(&bytes, from) {
                    Some(end) if end.is_end && end.checksum == checksum => {
                        cursor.advance((end.position + BITS).div_ceil(8));
                        return Ok(Member::Finished);
                    }
                    Some(end) if end.is_end => return Err(damaged("a stream does not match its checksum")),
                    Some(block) => {
                        checksum = combine(checksum, block.checksum);
                        block.position + BITS
                    }
                    None => bytes.len() * 8 + 1 - BITS,
                };
                cursor.advance(from / 8);
                from %= 8;
            }
        })
    }

    /// The format has no stored blocks.
    fn longest_stored(&self, _head: &[u8]) -> usize {
        0
    }

    fn find_member_end<'a>(&'a self, tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        let last = Marker::find(tail, (tail.len() * 8).saturating_sub(BITS + 7));
        Box::pin(
            async move { Ok(last.filter(|marker| marker.is_end).map(|_| (tail.len(), Member::Finished))) },
        )
    }
}
