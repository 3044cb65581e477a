//! A checksum of each block of the decoded bytes. Blocks have a fixed size, so a read holds little before it is
//! checked, however far apart the checkpoints are.

use std::ops::Range;

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

/// A part of the stored index's format.
pub const BLOCK_SIZE: u64 = 256 << 10;

#[derive(Default, PartialEq, Eq)]
pub struct Sums {
    /// How many decoded bytes there are.
    pub size: u64,
    /// One for each block. The last block may be short.
    pub hashes: Vec<u64>,
}

impl Sums {
    /// The numbers of the blocks that hold a range of bytes.
    pub fn blocks_of(range: &Range<u64>) -> Range<u64> {
        range.start / BLOCK_SIZE..range.end.div_ceil(BLOCK_SIZE)
    }

    pub fn bytes_of(&self, blocks: &Range<u64>) -> Range<u64> {
        (blocks.start * BLOCK_SIZE).min(self.size)..(blocks.end * BLOCK_SIZE).min(self.size)
    }

    pub fn matches(&self, block: u64, bytes: &[u8]) -> bool {
        self.hashes.get(block as usize) == Some(&xxh3_64(bytes))
    }
}

/// Makes the checksums of bytes as they pass.
#[derive(Default)]
pub struct Summer {
    sums: Sums,
    hasher: Box<Xxh3Default>,
}

impl Summer {
    pub fn push(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = BLOCK_SIZE - self.sums.size % BLOCK_SIZE;
            let (part, rest) = bytes.split_at(bytes.len().min(room as usize));
            self.hasher.update(part);
            self.sums.size += part.len() as u64;
            if part.len() as u64 == room {
                self.sums.hashes.push(self.hasher.digest());
                self.hasher.reset();
            }
            bytes = rest;
        }
    }

    /// The memory that the checksums take so far.
    pub fn held(&self) -> usize {
        size_of_val(&self.sums.hashes[..])
    }

    pub fn finish(mut self) -> Sums {
        if !self.sums.size.is_multiple_of(BLOCK_SIZE) {
            self.sums.hashes.push(self.hasher.digest());
        }
        self.sums
    }
}
