//! Finds where zstd frames end, by their block headers (RFC 8878, 3.1), so that an append can check the file.

use bytes::{Buf as _, Bytes};

use super::seek_table::TABLE_MAGIC;
use super::{MAGIC, MAX_BLOCK, decoder};
use crate::base::{Error, Result};
use crate::stage::Pending;
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::blocks::{Block, after_checksum, follow_short_blocks};
use crate::stage::members::{Cursor, Framing, Member, skip_checksum, skip_skippable};

const BLOCK_HEADER: usize = 3;

pub struct Frames {
    /// Whether the encoder writes the seekable format. One write then ends with a seek table, and not with its first
    /// frame.
    pub is_seekable: bool,
}

impl Framing for Frames {
    fn name(&self) -> &'static str {
        "zstd"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        decoder::magic(seen)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            let magic = cursor.take(MAGIC.len()).await?;
            if magic[..] == MAGIC { skip_frame(cursor).await } else { skip_skippable(cursor).await }?;
            let is_last = !self.is_seekable || magic[..] == TABLE_MAGIC.to_le_bytes();
            Ok(if is_last { Member::Finished } else { Member::Part })
        })
    }

    fn longest_stored(&self, _head: &[u8]) -> usize {
        MAX_BLOCK
    }

    fn has_parts(&self) -> bool {
        self.is_seekable
    }

    fn find_member_end<'a>(&'a self, tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        Box::pin(async move {
            let end = follow_short_blocks(tail, MAX_BLOCK, read_nonzero_block).await;
            let member = if self.is_seekable { Member::Part } else { Member::Finished };
            Ok(end.and_then(|end| after_checksum(tail, end, MAGIC)).map(|end| (end, member)))
        })
    }
}

fn read_block(mut bytes: &[u8]) -> Block {
    let Ok(header) = bytes.try_get_uint_le(BLOCK_HEADER) else { return Block::Invalid };
    let (is_last, kind, size) = (header & 1 == 1, header >> 1 & 3, header as usize >> 3);
    let length = BLOCK_HEADER + if kind == 1 { 1 } else { size };
    if kind == 3 || size > MAX_BLOCK {
        return Block::Invalid;
    }
    if is_last { Block::Last(length) } else { Block::Inner(length) }
}

/// Like `read_block`, but refuses a header of zeros. That is a valid empty block, but zeros are so common in stored
/// data that they are no evidence of one.
fn read_nonzero_block(bytes: &[u8]) -> Block {
    if bytes.starts_with(&[0; BLOCK_HEADER]) { Block::Invalid } else { read_block(bytes) }
}

async fn skip_frame(cursor: &mut Cursor) -> Result<()> {
    let damaged = |part| Error::corrupt(format!("the zstd data is damaged: {part} is invalid"));
    let descriptor = usize::from(cursor.take(1).await?[0]);
    let (is_single_segment, has_checksum) = (descriptor & 0x20 != 0, descriptor & 4 != 0);
    if descriptor & 8 != 0 {
        return Err(damaged("a frame's header"));
    }
    let content_size = [u64::from(is_single_segment), 2, 4, 8][descriptor >> 6];
    cursor.skip(u64::from(!is_single_segment) + [0, 1, 2, 4][descriptor & 3] + content_size)?;
    loop {
        match read_block(&cursor.ahead(BLOCK_HEADER).await?) {
            Block::Invalid => return Err(damaged("a block's header")),
            Block::Inner(length) => cursor.skip_block(length as u64, length == BLOCK_HEADER + MAX_BLOCK)?,
            Block::Last(length) => {
                cursor.skip(length as u64)?;
                cursor.note_end_of_data();
                return if has_checksum { skip_checksum(cursor).await } else { Ok(()) };
            }
        }
        cursor.note_flush_point();
    }
}
