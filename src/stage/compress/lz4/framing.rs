//! Finds where LZ4 frames end, by their blocks' sizes, so that an append can check the file.

use bytes::{Buf as _, Bytes};

use super::decoder::{self, LEGACY_BLOCK_SIZE, LEGACY_MAGIC};
use super::encoder::LARGEST_SIZE_CODE;
use super::{MAGIC, STORED, block, block_size, descriptor_checksum, flag};
use crate::base::{Error, Result};
use crate::stage::Pending;
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::blocks::{Block, after_checksum, follow_short_blocks};
use crate::stage::members::{Cursor, Framing, Member, skip_checksum, skip_skippable};

pub struct Frames;

impl Framing for Frames {
    fn name(&self) -> &'static str {
        "lz4"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        decoder::magic(seen)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            match cursor.take(MAGIC.len()).await?.get_u32_le().to_le_bytes() {
                MAGIC => skip_frame(cursor).await?,
                LEGACY_MAGIC => skip_legacy_frame(cursor).await?,
                _ => skip_skippable(cursor).await?,
            }
            Ok(Member::Finished)
        })
    }

    /// Our own largest block, unless the program that began the file writes larger ones.
    fn longest_stored(&self, head: &[u8]) -> usize {
        let code = head.strip_prefix(&MAGIC).and_then(|descriptor| descriptor.get(1));
        block_size(code.map_or(0, |byte| byte >> 4 & 7).max(LARGEST_SIZE_CODE))
    }

    fn first_block(&self) -> u64 {
        64 << 10
    }

    fn find_member_end<'a>(&'a self, tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        Box::pin(async move {
            let end = follow_short_blocks(tail, block_size(LARGEST_SIZE_CODE), read_block).await;
            Ok(end.and_then(|end| after_checksum(tail, end, MAGIC)).map(|end| (end, Member::Finished)))
        })
    }
}

/// Reads a block's header, assuming that blocks have no checksums of their own, as in the frames that we write.
fn read_block(mut bytes: &[u8]) -> Block {
    match bytes.try_get_u32_le().map(|word| (word, (word & !STORED) as usize)) {
        Ok((0, _)) => Block::Last(4),
        Ok((_, size)) if size <= block_size(LARGEST_SIZE_CODE) => Block::Inner(4 + size),
        _ => Block::Invalid,
    }
}

async fn skip_frame(cursor: &mut Cursor) -> Result<()> {
    let damaged = |part| Error::corrupt(format!("the lz4 data is damaged: {part} is invalid"));
    let flags = cursor.ahead(1).await?[0];
    let size_if = |flag: u8, size: u64| if flags & flag == 0 { 0 } else { size };
    let length = 2 + (size_if(flag::CONTENT_SIZE, 8) + size_if(flag::DICTIONARY_ID, 4)) as usize;
    let descriptor = cursor.take(length + 1).await?;
    if descriptor[length] != descriptor_checksum(&descriptor[..length]) {
        return Err(damaged("a frame's header"));
    }
    loop {
        let word = cursor.take(4).await?.get_u32_le();
        if word == 0 {
            cursor.note_end_of_data();
            return if flags & flag::CONTENT_CHECKSUM == 0 { Ok(()) } else { skip_checksum(cursor).await };
        }
        let (size, largest) = (word & !STORED, block_size(descriptor[1] >> 4 & 7));
        if size as usize > largest {
            return Err(damaged("a block's size"));
        }
        let is_full = word & STORED != 0 && size as usize == largest;
        cursor.skip_block(u64::from(size) + size_if(flag::BLOCK_CHECKSUM, 4), is_full)?;
        cursor.note_flush_point();
    }
}

/// A legacy frame has no end mark: it ends at whatever cannot be a size.
async fn skip_legacy_frame(cursor: &mut Cursor) -> Result<()> {
    while !cursor.is_at_end() {
        let size = cursor.ahead(4).await?.get_u32_le();
        if !(1..=block::bound(LEGACY_BLOCK_SIZE)).contains(&(size as usize)) {
            break;
        }
        cursor.skip(4 + u64::from(size))?;
    }
    Ok(())
}
