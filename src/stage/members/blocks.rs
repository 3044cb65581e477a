//! Finds the end of a member without reading it from its start, if it has many short blocks, as frequent flushes
//! leave.

use crate::stage::pause;

/// Random bytes, read as a block's header, seldom give a length this small. A member of longer blocks is quick to
/// walk from its start anyway.
const SHORT_BLOCK: usize = 4 << 10;
/// This many short blocks in a row are taken to be real blocks, and not chance.
const CONVINCING_RUN: usize = 32;

/// What a format makes of some bytes, taken as the start of a block.
pub enum Block {
    /// A block that is not the last, and its length with its header.
    Inner(usize),
    /// The member's blocks end after this many bytes.
    Last(usize),
    Invalid,
}

/// Tries each offset of `tail` as the start of a chain of blocks, and returns where the chain ends. A chain counts
/// only if its short blocks take more than `longest_stored` bytes, because then they cannot all be data stored inside
/// another block.
pub async fn follow_short_blocks(
    tail: &[u8],
    longest_stored: usize,
    read: fn(&[u8]) -> Block,
) -> Option<usize> {
    let mut start = 0;
    while start + longest_stored < tail.len() {
        let (mut at, mut count, mut short_bytes, mut next_start) = (start, 0, 0, start + 1);
        loop {
            match tail.get(at..).map_or(Block::Invalid, read) {
                Block::Last(length) if short_bytes > longest_stored => return Some(at + length),
                Block::Inner(length) if length <= SHORT_BLOCK => {
                    (at, count, short_bytes) = (at + length, count + 1, short_bytes + length);
                    // If this chain fails, the search goes on after it: starting inside a real chain would only
                    // follow the same blocks.
                    next_start = if count >= CONVINCING_RUN { at } else { next_start };
                }
                Block::Inner(length) if count >= CONVINCING_RUN => at += length,
                _ => break,
            }
        }
        if start / (64 << 10) != next_start / (64 << 10) {
            pause().await;
        }
        start = next_start;
    }
    None
}

/// The end of a frame whose blocks end at `end`, if it has a checksum, as ours do. Without one, the same four
/// bytes would be the start of the next frame.
pub fn after_checksum(tail: &[u8], end: usize, magic: [u8; 4]) -> Option<usize> {
    tail.get(end..end + 4).filter(|checksum| *checksum != magic).map(|_| end + 4)
}
