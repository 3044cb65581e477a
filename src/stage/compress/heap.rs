//! `malloc` and `free` for the libraries with a C interface. Their large tables are reused, and get huge pages.

use std::ffi::c_void;
use std::ptr;

use crate::base::{ObjectPool, advise_huge_pages, memory, prefer_huge_pages};

/// At least the alignment that any `malloc` gives.
const ALIGNMENT: usize = 64;
/// The `Vec` that owns an allocation lies just before the address that the codec is given.
const OWNER: usize = size_of::<Vec<u8>>();
const HUGE_PAGE: usize = 2 << 20;
const SMALLEST_REUSED: usize = 128 << 10;

static SPARE: ObjectPool<Vec<u8>> = ObjectPool::new(48 << 20);

/// Uninitialised memory, or null if the system has none.
pub fn allocate(size: usize) -> *mut c_void {
    allocate_aligned(size, ALIGNMENT)
}

/// Like `allocate`, for a codec that reads all over its tables. Rounding up to whole huge pages makes those reads
/// miss the TLB far less.
pub fn allocate_table(size: usize) -> *mut c_void {
    match size.checked_next_multiple_of(HUGE_PAGE) {
        Some(whole_pages) if size >= HUGE_PAGE && cfg!(target_os = "linux") => {
            allocate_aligned(whole_pages, HUGE_PAGE)
        }
        _ => allocate(size),
    }
}

fn allocate_aligned(size: usize, alignment: usize) -> *mut c_void {
    let capacity = size.saturating_add(OWNER + alignment);
    let fits = |spare: &Vec<u8>| (capacity..=capacity.saturating_add(size / 8)).contains(&spare.capacity());
    let fresh = || {
        let mut owner = Vec::new();
        owner.try_reserve_exact(capacity).ok()?;
        if alignment == HUGE_PAGE {
            advise_huge_pages(&mut owner)
        } else {
            prefer_huge_pages(&mut owner)
        }
        Some(owner)
    };
    let owner = if capacity < SMALLEST_REUSED {
        fresh()
    } else {
        SPARE.take(fits).or_else(|| memory::attempt(capacity, fresh))
    };
    let Some(mut owner) = owner else { return ptr::null_mut() };
    let address = owner.as_mut_ptr().map_addr(|start| (start + OWNER).next_multiple_of(alignment));
    // SAFETY: the allocation has `OWNER` bytes before `address` and `size` after it, and the place is aligned.
    unsafe { address.cast::<Vec<u8>>().sub(1).write(owner) };
    address.cast()
}

/// # Safety
/// `address` is null, or came from this module and is not used again.
pub unsafe fn release(address: *mut c_void) {
    if address.is_null() {
        return;
    }
    // SAFETY: `allocate_aligned` left the owner there, and this is the only time that it is read.
    let owner = unsafe { address.cast::<Vec<u8>>().sub(1).read() };
    let size = owner.capacity();
    if size >= SMALLEST_REUSED {
        SPARE.put(owner, size);
    }
}
