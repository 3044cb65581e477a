//! Finds where xz streams end, so that an append can check the file. It follows the sizes of the LZMA2 chunks,
//! because a block's header need not state the block's size.

use bytes::Buf as _;

use super::{MAGIC, damaged, stream_flags, stream_footer};
use crate::base::{Result, varint};
use crate::stage::Pending;
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::{Cursor, Framing, Member};

const LONGEST_CHUNK: usize = 64 << 10;
const LONGEST_VARINT: usize = 9;

pub struct Streams;

impl Framing for Streams {
    fn name(&self) -> &'static str {
        "xz"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        MagicMatch::compare(seen, MAGIC)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            cursor.skip(MAGIC.len() as u64)?;
            let flags = cursor.take(6).await?;
            let check = flags[1] & 0xF;
            if *flags != stream_flags(check) {
                return Err(damaged("a stream's header is invalid"));
            }
            // The index starts with a zero, where a block would give the size of its header.
            while cursor.ahead(1).await?[0] != 0 {
                skip_block(cursor, if check == 0 { 0 } else { 4 << ((check - 1) / 3) }).await?;
            }
            cursor.note_end_of_data();
            cursor.note_part(false);
            let footer = stream_footer(check, skip_index(cursor).await?);
            if *cursor.take(footer.len()).await? != footer {
                return Err(damaged("a stream's footer is invalid"));
            }
            while cursor.peek(4).await?.starts_with(&[0; 4]) {
                cursor.advance(4);
            }
            Ok(Member::Finished)
        })
    }

    fn longest_stored(&self, _head: &[u8]) -> usize {
        LONGEST_CHUNK
    }
}

async fn skip_block(cursor: &mut Cursor, check_size: u64) -> Result<()> {
    cursor.note_part(false);
    let start = cursor.position();
    let length = 4 * usize::from(cursor.ahead(1).await?[0]);
    let header = cursor.take(length + 4).await?;
    if header[length..] != crc32fast::hash(&header[..length]).to_le_bytes() {
        return Err(damaged("a block's header is invalid"));
    }
    loop {
        cursor.note_part(true);
        // Sizes are stored less one. A compressed chunk gives its decoded size first, and may add a byte of settings.
        let rest = match cursor.take(1).await?[0] {
            0 => break,
            1 | 2 => u64::from(cursor.take(2).await?.get_u16()) + 1,
            control @ 0x80.. => {
                u64::from(cursor.take(4).await?.get_u32() & 0xFFFF) + 1 + u64::from(control >= 0xC0)
            }
            _ => return Err(damaged("a block is invalid")),
        };
        cursor.skip(rest)?;
        // liblzma flushes by ending a chunk, and not its block.
        if cursor.is_at_end() {
            cursor.note_flush_point();
        }
    }
    cursor.skip(padding(cursor.position() - start) + check_size)?;
    cursor.note_flush_point();
    Ok(())
}

/// Moves past the index, and returns its size.
async fn skip_index(cursor: &mut Cursor) -> Result<u64> {
    let start = cursor.position();
    cursor.skip(1)?;
    for _ in 0..2 * read_varint(cursor).await? {
        read_varint(cursor).await?;
    }
    cursor.skip(padding(cursor.position() - start) + 4)?;
    Ok(cursor.position() - start)
}

fn padding(length: u64) -> u64 {
    length.next_multiple_of(4) - length
}

/// Reads one of xz's numbers, which take at most nine bytes and so are below 2⁶³.
async fn read_varint(cursor: &mut Cursor) -> Result<u64> {
    let mut bytes = [0; LONGEST_VARINT];
    for length in 1..=LONGEST_VARINT {
        bytes[length - 1] = cursor.take(1).await?[0];
        if let Some((number, _)) = varint::read(&bytes[..length]) {
            return Ok(number);
        }
    }
    Err(damaged("a stream's index is invalid"))
}
