//! Finds where snappy streams end, by their chunks' lengths, so that an append can check the file.

use bytes::{Buf as _, Bytes};

use super::framed::{IDENTIFIER, LONGEST_CHUNK};
use super::{MAX_CHUNK, damaged};
use crate::stage::Pending;
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::blocks::{Block, follow_short_blocks};
use crate::stage::members::{Cursor, Framing, Member};

pub struct Streams;

impl Framing for Streams {
    fn name(&self) -> &'static str {
        "snappy"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        MagicMatch::compare(seen, IDENTIFIER)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            cursor.skip(IDENTIFIER.len() as u64)?;
            // A stream ends at another identifier, at padding, or at what cannot be a chunk.
            while !matches!(cursor.peek(4).await?, [] | [0x02..=0x7F | 0xFF, ..] | [0, 0, 0, 0, ..]) {
                let header = cursor.take(4).await?.get_u32_le();
                let (is_data, length) = (header & 0xFF <= 1, header >> 8);
                if is_data && !(4..=LONGEST_CHUNK).contains(&(length as usize)) {
                    return Err(damaged(format_args!("a chunk cannot be {length} bytes long")));
                }
                cursor.skip_block(length.into(), length as usize == 4 + MAX_CHUNK)?;
                cursor.note_flush_point();
            }
            Ok(Member::Unmarked)
        })
    }

    fn longest_stored(&self, _head: &[u8]) -> usize {
        MAX_CHUNK
    }

    fn first_block(&self) -> u64 {
        MAX_CHUNK as u64
    }

    fn find_member_end<'a>(&'a self, tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        Box::pin(async move {
            Ok(follow_short_blocks(tail, MAX_CHUNK, read_chunk).await.map(|end| (end, Member::Unmarked)))
        })
    }
}

fn read_chunk(mut bytes: &[u8]) -> Block {
    if bytes.is_empty() || bytes.starts_with(IDENTIFIER) {
        return Block::Last(0);
    }
    match bytes.try_get_u32_le().map(|header| (header as u8, header as usize >> 8)) {
        Ok((0 | 1, length @ 4..=LONGEST_CHUNK)) => Block::Inner(4 + length),
        _ => Block::Invalid,
    }
}
