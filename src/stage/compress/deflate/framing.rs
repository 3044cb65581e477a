//! Finds where gzip members end, so that an append can check the file. DEFLATE blocks do not state their lengths, so
//! this has to decode them.

use bytes::{Buf as _, Bytes};

use super::zlib::Inflater;
use super::{Checksum, WINDOW, Wrapper, gzip_header};
use crate::base::{Buf, CHUNK, Error, Result};
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::members::{Cursor, Framing, Member};
use crate::stage::{Pending, pause};

const LONGEST_STORED: usize = u16::MAX as usize;
/// A stored block's first byte, its length, and that length's complement.
const STORED_HEADER: usize = 5;
const TRAILER: usize = 8;

pub struct Members;

impl Framing for Members {
    fn name(&self) -> &'static str {
        "gzip"
    }

    fn magic(&self, seen: &[u8]) -> MagicMatch {
        MagicMatch::compare(seen, gzip_header::MAGIC)
    }

    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member> {
        Box::pin(async move {
            skip_header(cursor).await?;
            let mut inflater = Inflater::take(&[])?;
            let check = skip_blocks(cursor, &mut inflater).await;
            inflater.recycle();
            let trailer = check?.trailer();
            cursor.note_end_of_data();
            // Even a cut trailer must match as far as it goes.
            if cursor.peek(TRAILER).await?.iter().zip(&trailer).any(|(stored, actual)| stored != actual) {
                return Err(Error::checksum("a gzip member does not match its checksum"));
            }
            cursor.skip(TRAILER as u64).map(|()| Member::Finished)
        })
    }

    fn longest_stored(&self, _head: &[u8]) -> usize {
        LONGEST_STORED
    }

    /// Looks for a block's header at every bit, and decodes from there with a blank window. The bytes come
    /// out wrong, but the blocks end where they should.
    fn find_member_end<'a>(&'a self, tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        Box::pin(async move {
            if may_end_in_stored_data(tail) {
                return Ok(None);
            }
            for byte in 0..tail.len().saturating_sub(LONGEST_STORED) {
                if byte % (16 << 10) == 0 {
                    pause().await;
                }
                let rest = &tail[byte..];
                let bits = (&rest[..16]).get_u128_le();
                let is_stored = rest[0] == 0 && stored_length(rest).is_some();
                for shift in 0..8 {
                    if (is_stored && shift == 0) || may_start_dynamic_block(bits >> shift) {
                        match follow_blocks(rest, shift).await? {
                            BlocksLead::ToMemberEnd(length) => {
                                return Ok(Some((byte + length, Member::Finished)));
                            }
                            BlocksLead::ToFileEnd => return Ok(None),
                            BlocksLead::Nowhere => {}
                        }
                    }
                }
            }
            Ok(None)
        })
    }
}

async fn skip_header(cursor: &mut Cursor) -> Result<()> {
    cursor.skip(gzip_header::MAGIC.len() as u64)?;
    cursor.note_part(false);
    let mut header = gzip_header::Reader::new(false);
    loop {
        let mut input = cursor.ahead(1).await?;
        let offered = input.len();
        let is_complete = header.read(&mut input)?;
        cursor.advance(offered - input.len());
        if is_complete {
            return Ok(());
        }
    }
}

async fn skip_blocks(cursor: &mut Cursor, inflater: &mut Inflater) -> Result<Checksum> {
    let (mut check, mut scratch) = (Checksum::new(Wrapper::Gzip), Buf::default());
    let (mut block_is_empty, mut data_end) = (true, None);
    note_block(cursor).await?;
    loop {
        let room = scratch.spare(CHUNK);
        let (progress, border) = inflater.inflate_block(cursor.peek(1).await?, room);
        if let Some(fault) = inflater.fault(&progress) {
            return Err(Error::corrupt(format!("the gzip data is damaged ({fault})")));
        }
        check.update(&room[..progress.written]);
        cursor.advance(progress.read);
        block_is_empty &= progress.written == 0;
        match border {
            Some((_, true)) => return Ok(check),
            Some(_) if block_is_empty => cursor.note_flush_point(),
            Some(_) => (block_is_empty, data_end) = (true, Some(cursor.position())),
            None if progress.written == CHUNK => pause().await,
            None => {
                // A partial flush adds an empty block of ten bits, whose last ones wait for more data.
                let is_just_after_data = data_end.is_some_and(|end| cursor.position() - end <= 1);
                if cursor.is_at_end() && block_is_empty && is_just_after_data {
                    cursor.note_flush_point();
                }
                cursor.ahead(1).await?;
            }
        }
        if border.is_some() {
            note_block(cursor).await?;
        }
    }
}

/// Tells the cursor that a block starts here. Its length is certain only if it is a stored block, which repeats the
/// length as a complement. The block's first bits may be in the byte before the cursor, so two offsets are tried.
async fn note_block(cursor: &mut Cursor) -> Result<()> {
    let mut fields = cursor.peek(STORED_HEADER).await?.windows(4).take(2);
    let is_stored = fields.any(|mut pair| pair.get_u16_le() == !pair.get_u16_le());
    cursor.note_part(is_stored);
    Ok(())
}

/// The length of the stored block whose header `bytes` start with.
fn stored_length(bytes: &[u8]) -> Option<usize> {
    let mut fields = bytes.get(1..STORED_HEADER)?;
    let (length, complement) = (fields.get_u16_le(), fields.get_u16_le());
    (bytes[0] <= 1 && length == !complement).then_some(length.into())
}

/// Whether the file may end inside a stored block. If that block holds another gzip file, decoding from the middle
/// would take the inner file's end for the member's: the headers of stored blocks interrupt the inner data, but
/// Huffman decoding gets back in step after them. So look for a stored block's header whose length reaches the end of
/// `tail`.
fn may_end_in_stored_data(tail: &[u8]) -> bool {
    let first = tail.len().saturating_sub(LONGEST_STORED + STORED_HEADER);
    (first..tail.len())
        .any(|at| stored_length(&tail[at..]).is_some_and(|length| at + STORED_HEADER + length >= tail.len()))
}

/// Whether `bits` start a dynamic block that is not the last, as far as its first code (RFC 1951, 3.2.7).
fn may_start_dynamic_block(bits: u128) -> bool {
    let head = bits as u32;
    if head & 7 != 0b100 || head >> 3 & 31 > 29 || head >> 8 & 31 > 29 {
        return false;
    }
    let lengths = (0..4 + (head >> 13 & 15)).map(|index| (bits >> (17 + 3 * index)) as u32 & 7);
    // The code must be complete.
    lengths.filter(|length| *length > 0).map(|length| 128 >> length).sum::<u32>() == 128
}

enum BlocksLead {
    /// The blocks reach a member's end. The number is the length up to the end of its trailer.
    ToMemberEnd(usize),
    ToFileEnd,
    Nowhere,
}

async fn follow_blocks(bytes: &[u8], shift: u32) -> Result<BlocksLead> {
    let mut inflater = Inflater::take(&[0; WINDOW])?;
    inflater.prime(8 - shift, bytes[0] >> shift)?;
    let (mut read, mut scratch) = (1, Buf::default());
    let lead = loop {
        let progress = inflater.inflate(&bytes[read..], scratch.spare(CHUNK));
        read += progress.read;
        if inflater.fault(&progress).is_some() {
            break BlocksLead::Nowhere;
        } else if progress.is_end() && read + TRAILER <= bytes.len() {
            break BlocksLead::ToMemberEnd(read + TRAILER);
        } else if progress.is_end() || progress.written < CHUNK {
            break BlocksLead::ToFileEnd;
        }
        pause().await;
    };
    inflater.recycle();
    Ok(lead)
}
