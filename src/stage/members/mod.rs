//! Finds out whether a file of joined members (frames, streams) ends with a whole one, which an append needs to know.
//! A member is torn if the file ends inside it, as after a crash.
//!
//! Only a walk from a known border between members can show that one is torn. That a file ends with a whole member
//! can usually be shown from its last bytes alone, which is much faster.

pub mod blocks;
mod cursor;

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

pub use self::cursor::Cursor;
use super::compress::member_boundary::MagicMatch;
use super::detect::wrong_format;
use super::{Pending, ReadAt, pause};
use crate::base::{Code, Error, Gather, Result};

/// How many bytes a walk from the front may read before the file's last bytes are tried.
const FIRST_WALK: u64 = 64 << 10;
/// The search for a member's start covers the file's last `Framing::longest_stored` bytes and a margin before them.
/// These are the margins of its successive tries.
const SEARCH_MARGINS: [u64; 3] = [32 << 10, 256 << 10, 1 << 20];
/// How much of a torn member is searched for later members. No format's stored block is longer.
const LONGEST_BLOCK: u64 = 9 << 20;
/// Enough for any magic, and for the fixed part of any header.
const HEAD: usize = 16;

/// How one format's members are told apart.
pub trait Framing: Send + Sync {
    fn name(&self) -> &'static str;

    fn magic(&self, seen: &[u8]) -> MagicMatch;

    /// Moves past the member at the cursor, whose magic has been checked. Fails with `ERR_TRUNCATED` if the
    /// file ends inside it. It decodes only where the format has no lengths.
    fn skip_member<'a>(&'a self, cursor: &'a mut Cursor) -> Pending<'a, Member>;

    /// The longest run of data that can be stored uncompressed in a file that starts with `head`. Members that follow
    /// each other for longer than this are real, and not data stored inside another member.
    fn longest_stored(&self, head: &[u8]) -> usize;

    /// The least data that an encoder puts in its first block, unless it is flushed.
    fn first_block(&self) -> u64 {
        128 << 10
    }

    /// Whether one run of the encoder writes several members. See `Member::Part`.
    fn has_parts(&self) -> bool {
        false
    }

    /// Finds in `tail`, the file's last bytes, the end of a member that may have begun before `tail`.
    fn find_member_end<'a>(&'a self, _tail: &'a Bytes) -> Pending<'a, Option<(usize, Member)>> {
        Box::pin(async { Ok(None) })
    }
}

/// What a whole member says of the write that it is from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Member {
    /// Its encoder was finished.
    Finished,
    /// It is all that its encoder wrote, but the format has no end mark.
    Unmarked,
    /// Its encoder had more members to write.
    Part,
}

/// How a file of members ends.
pub enum Ending {
    Whole,
    /// Nothing but zeros follows the last member, from this offset.
    Zeros(u64),
    Torn(TornTail),
    /// The last member is whole, but only decoding from this offset can tell whether its contents are.
    Unfinished(u64),
}

/// What is known about a member that the file ends inside.
pub struct TornTail {
    pub start: u64,
    /// The offsets at which a flush may have ended, in order.
    pub flush_points: Vec<u64>,
    /// Only the trailer is cut.
    pub has_all_data: bool,
    /// Where the cut part of the member starts, if it might only look cut because damage changed its length.
    unconfirmed_part_start: Option<u64>,
}

impl TornTail {
    /// Whole members from `start` to `end`, whose encoder may have been flushed and not finished.
    pub fn between_members(start: u64, end: u64) -> Self {
        Self { start, flush_points: vec![end], has_all_data: false, unconfirmed_part_start: None }
    }
}

/// Finds how `file` ends. `known` is 0, or an offset at which a member is known to end. `is_nested` says that the
/// members hold another format, which is whole only if the encoder was finished.
pub async fn find_ending(
    framing: &dyn Framing,
    file: &Arc<dyn ReadAt>,
    known: u64,
    is_nested: bool,
) -> Result<Ending> {
    let mut walk = Walk::new(framing, file, known, is_nested);
    walk.cursor.limit_reading(FIRST_WALK);
    let ending = match walk.run().await {
        Err(error) if error.code() == Code::Limit => {
            if tail_is_whole(framing, file, is_nested).await? {
                return Ok(Ending::Whole);
            }
            walk.cursor = Cursor::new(file, walk.member_start);
            walk.run().await
        }
        outcome => outcome,
    };
    let ending = ending.map_err(|error| error.with_offset(walk.member_start))?;
    if let Ending::Torn(tear) = &ending {
        check_nothing_follows(framing, file, walk.member_start, tear).await?;
    }
    Ok(ending)
}

struct Walk<'a> {
    framing: &'a dyn Framing,
    cursor: Cursor,
    is_nested: bool,
    /// The end of the last whole member.
    member_start: u64,
    /// The offset at which the latest run of an encoder began.
    write_start: u64,
    /// What the last whole member says about whether that run was finished.
    last: Member,
}

impl<'a> Walk<'a> {
    fn new(framing: &'a dyn Framing, file: &Arc<dyn ReadAt>, start: u64, is_nested: bool) -> Self {
        let cursor = Cursor::new(file, start);
        Self { framing, cursor, is_nested, member_start: start, write_start: start, last: Member::Finished }
    }

    async fn run(&mut self) -> Result<Ending> {
        loop {
            if self.cursor.is_at_end() {
                let is_open = self.is_nested && self.last != Member::Finished;
                return Ok(if is_open { Ending::Unfinished(self.write_start) } else { Ending::Whole });
            }
            // A crash can leave zeros in place of the last write. But zeros before the first member mean that the
            // file is in another format.
            if self.member_start > 0 && self.cursor.skip_zeros().await? {
                return Ok(Ending::Zeros(self.member_start));
            }
            if self.last != Member::Part {
                self.write_start = self.member_start;
            }
            self.check_magic().await?;
            match self.framing.skip_member(&mut self.cursor).await {
                Ok(member) => (self.last, self.member_start) = (member, self.cursor.position()),
                Err(error) if error.code() == Code::Truncated => {
                    let start = if self.is_nested { self.write_start } else { self.member_start };
                    let mut tear = self.cursor.take_notes(start);
                    tear.has_all_data &= !(self.is_nested && self.framing.has_parts());
                    return Ok(Ending::Torn(tear));
                }
                Err(error) => return Err(error),
            }
            self.cursor.take_notes(0);
        }
    }

    async fn check_magic(&mut self) -> Result<()> {
        if compare_magic(self.framing, self.cursor.peek(HEAD).await?) != MagicMatch::No {
            return Ok(());
        }
        let name = self.framing.name();
        Err(match self.member_start {
            0 => wrong_format(name, self.cursor.peek(512).await?),
            _ => Error::corrupt(format!("other bytes follow the end of the {name} data")),
        })
    }
}

/// Compares the start of `bytes` with the format's magic. `MagicMatch::Partial` means that they end within a magic.
fn compare_magic(framing: &dyn Framing, bytes: &[u8]) -> MagicMatch {
    let mut verdicts = (1..=bytes.len()).map(|length| framing.magic(&bytes[..length]));
    verdicts.find(|magic| *magic != MagicMatch::Partial).unwrap_or(MagicMatch::Partial)
}

/// Whether the file's last bytes prove that it ends with a whole member. `false` does not mean that it is torn.
async fn tail_is_whole(framing: &dyn Framing, file: &Arc<dyn ReadAt>, is_nested: bool) -> Result<bool> {
    let size = file.size();
    let longest_stored = framing.longest_stored(&file.read_at(0..size.min(HEAD as u64)).await?);
    let mut tail = Bytes::new();
    for margin in SEARCH_MARGINS {
        let Some(start) = size.checked_sub(longest_stored as u64 + margin) else { break };
        let earlier = file.read_at(start..size - tail.len() as u64).await?;
        tail = [earlier, tail].concat().into();
        if let Some((end, last)) = framing.find_member_end(&tail).await?
            && matches!(walk_within(framing, &tail, end, last, is_nested).await, (Some(Ending::Whole), _))
        {
            return Ok(true);
        }
        if find_last_members(framing, &tail, margin as usize, is_nested, false).await.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Walks the members in `bytes` from `start`. Returns how they end, or `None` if they are damaged, and the end of the
/// last whole member.
async fn walk_within(
    framing: &dyn Framing,
    bytes: &Bytes,
    start: usize,
    last: Member,
    is_nested: bool,
) -> (Option<Ending>, usize) {
    let source: Arc<dyn ReadAt> = Arc::new(bytes.clone());
    let mut walk = Walk { last, ..Walk::new(framing, &source, start as u64, is_nested) };
    (walk.run().await.ok(), walk.member_start as usize)
}

/// The first offset below `limit` from which whole members reach the end of `bytes`. With `may_be_torn`, they
/// need only reach a torn member or zeros that do.
async fn find_last_members(
    framing: &dyn Framing,
    bytes: &Bytes,
    limit: usize,
    is_nested: bool,
    may_be_torn: bool,
) -> Option<usize> {
    let can_start: [bool; 256] = std::array::from_fn(|byte| framing.magic(&[byte as u8]) != MagicMatch::No);
    let mut start = 0;
    loop {
        start += bytes.get(start..limit)?.iter().position(|byte| can_start[usize::from(*byte)])?;
        if compare_magic(framing, &bytes[start..]) == MagicMatch::Whole {
            match walk_within(framing, bytes, start, Member::Finished, is_nested).await {
                (Some(Ending::Whole), _) => return Some(start),
                (Some(_), reached) if may_be_torn && reached > start => return Some(start),
                (_, reached) => start = reached,
            }
            pause().await;
        }
        start += 1;
    }
}

/// Fails if whole members follow the torn one. If members were appended after a cut, the cut block seems to hold them
/// as its own missing bytes, and a repair would lose them.
async fn check_nothing_follows(
    framing: &dyn Framing,
    file: &Arc<dyn ReadAt>,
    member_start: u64,
    tear: &TornTail,
) -> Result<()> {
    let size = file.size();
    if tear.flush_points.last() == Some(&size) {
        return Ok(());
    }
    let start = size.saturating_sub(LONGEST_BLOCK).max(member_start + 1);
    let tail = file.read_at(start..size).await?;
    let mut found = find_last_members(framing, &tail, tail.len(), false, false).await;
    if let (None, Some(from)) = (found, tear.unconfirmed_part_start) {
        let skipped = from.saturating_sub(start) as usize;
        let part = tail.slice(skipped..);
        found = find_last_members(framing, &part, part.len(), false, true).await.map(|at| skipped + at);
    }
    let Some(found) = found else { return Ok(()) };
    let (name, next) = (framing.name(), start + found as u64);
    Err(Error::corrupt(format!("unfinished {name} data is followed by whole data at byte {next}"))
        .with_offset(member_start))
}

/// Takes a full piece from `gathered`, less an unfinished last line. In a format with no end mark, a log then
/// ends with a whole line wherever its writer is killed between two pieces.
pub fn take_whole_lines(gathered: &mut Gather) -> Bytes {
    let mut piece = gathered.take();
    let half = piece.len() / 2;
    if let Some(last) = piece[half..].iter().rposition(|byte| *byte == b'\n') {
        gathered.fill(&mut piece.split_off(half + last + 1), usize::MAX);
    }
    piece
}

/// Moves past a skippable frame, as zstd and lz4 have, whose magic has been read.
pub async fn skip_skippable(cursor: &mut Cursor) -> Result<()> {
    let length = cursor.take(4).await?.get_u32_le();
    // If the length is damaged, the rest of the file may hold real frames. More than `LONGEST_BLOCK` bytes are not
    // searched for those, so this is an error and not a torn frame.
    if (LONGEST_BLOCK..length.into()).contains(&cursor.left()) {
        return Err(Error::corrupt("a skippable frame is longer than the rest of the file"));
    }
    cursor.skip(length.into())
}

/// Moves past the checksum of a zstd or lz4 frame. A checksum of zero is refused, because the zeros that a crash
/// leaves can pass for the rest of a frame.
pub async fn skip_checksum(cursor: &mut Cursor) -> Result<()> {
    match cursor.take(4).await?.get_u32_le() {
        0 => Err(Error::corrupt("a frame ends in zeros instead of its checksum")),
        _ => Ok(()),
    }
}
