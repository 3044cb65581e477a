//! Checks a stream's index against the blocks that were read, in constant memory.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use bytes::{Buf as _, Bytes};
use liblzma_sys::{lzma_allocator, lzma_ret};

use super::coder::{Sizes, check};
use crate::base::{Error, Result, varint};

// Stable functions of index_hash.h, which liblzma-sys builds but does not declare.
unsafe extern "C" {
    fn lzma_index_hash_init(reused: *mut c_void, heap: *const lzma_allocator) -> *mut c_void;
    fn lzma_index_hash_end(hash: *mut c_void, heap: *const lzma_allocator);
    fn lzma_index_hash_append(hash: *mut c_void, unpadded: u64, plain: u64) -> lzma_ret;
    fn lzma_index_hash_decode(
        hash: *mut c_void,
        input: *const u8,
        position: *mut usize,
        size: usize,
    ) -> lzma_ret;
    fn lzma_index_hash_size(hash: *const c_void) -> u64;
}

pub struct IndexCheck(NonNull<c_void>);

// SAFETY: it owns what it points at, which liblzma does not tie to a thread.
unsafe impl Send for IndexCheck {}

impl IndexCheck {
    pub fn new() -> Result<Self> {
        // SAFETY: the nulls ask for a new one, from `malloc`.
        let hash = unsafe { lzma_index_hash_init(ptr::null_mut(), ptr::null()) };
        NonNull::new(hash).map(Self).ok_or_else(|| Error::limit("the system has no memory left for xz"))
    }

    pub fn add(&mut self, block: Sizes) -> Result<()> {
        // SAFETY: the hash is live.
        let status = unsafe { lzma_index_hash_append(self.0.as_ptr(), block.unpadded, block.plain) };
        check(status, "a block's size").map(drop)
    }

    /// Takes the stored index off `input`, and gives its size once all of it has matched.
    pub fn read(&mut self, input: &mut Bytes) -> Result<Option<u64>> {
        let mut position = 0;
        // SAFETY: the hash is live, and the pointer comes with the length of its slice.
        let (status, size) = unsafe {
            let status =
                lzma_index_hash_decode(self.0.as_ptr(), input.as_ptr(), &raw mut position, input.len());
            (status, lzma_index_hash_size(self.0.as_ptr()))
        };
        input.advance(position);
        Ok(check(status, "a stream's index")?.then_some(size))
    }
}

impl Drop for IndexCheck {
    fn drop(&mut self) {
        // SAFETY: the hash came from `malloc`, and is not used again.
        unsafe { lzma_index_hash_end(self.0.as_ptr(), ptr::null()) }
    }
}

/// Passes over a stream's index and footer without checking them.
#[derive(Default)]
pub struct IndexSkip {
    length: u64,
    /// The count of blocks, as far as it has been read.
    blocks: u64,
    /// How many numbers have ended: the index's first byte, the count, and then two for each block.
    numbers: u64,
    /// The length with the footer, once the last number has ended.
    total: Option<u64>,
}

impl IndexSkip {
    /// Returns whether the stream has ended.
    pub fn read(&mut self, input: &mut Bytes) -> bool {
        const CHECKSUM_AND_FOOTER: u64 = 4 + 12;
        while self.total != Some(self.length) {
            let Ok(byte) = input.try_get_u8() else { return false };
            if self.numbers == 1 {
                self.blocks |= u64::from(byte & 0x7F) << (7 * (self.length - 1)).min(56);
            }
            self.length += 1;
            self.numbers += u64::from(varint::is_last(byte));
            if self.total.is_none() && self.numbers / 2 > self.blocks {
                self.total = Some(self.length.next_multiple_of(4) + CHECKSUM_AND_FOOTER);
            }
        }
        true
    }
}
