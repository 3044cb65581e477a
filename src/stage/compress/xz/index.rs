//! Checks a stream's index against the blocks that were read, in constant memory.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use bytes::{Buf as _, Bytes};
use liblzma_sys::{lzma_allocator, lzma_ret};

use super::coder::{Sizes, check};
use crate::base::{Error, Result};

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
