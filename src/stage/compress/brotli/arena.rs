//! Tracks the allocations of one of the brotli encoder's objects, so that they can be freed after a failed
//! allocation.
//!
//! The encoder calls `exit` when its allocator returns null. So our allocator never returns null: it unwinds through
//! the library's frames, which hold nothing but memory, and the arena frees that memory.

use std::ffi::c_void;
use std::ptr::NonNull;

use crate::base::memory;
use crate::stage::compress::heap;

pub type Allocate = unsafe extern "C-unwind" fn(opaque: *mut c_void, size: usize) -> *mut c_void;
pub type Release = unsafe extern "C" fn(opaque: *mut c_void, address: *mut c_void);

/// The live allocations, of which there are a few dozen at most.
type Addresses = Vec<*mut c_void>;

/// Dropping it frees the library's object, in whatever state that is. The object needs no other clean-up.
pub struct Arena(NonNull<Addresses>);

impl Arena {
    pub fn new() -> Self {
        Self(NonNull::from(Box::leak(Box::default())))
    }

    /// What the library must pass to `allocate` and `release`.
    pub fn opaque(&self) -> *mut c_void {
        self.0.as_ptr().cast()
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        // SAFETY: `new` leaked the box, and the library's object is not used again.
        let addresses = unsafe { Box::from_raw(self.0.as_ptr()) };
        // The heap keeps what it got last, and the first allocations include the window, which is the most worth keeping.
        for address in addresses.into_iter().rev() {
            // SAFETY: the list holds only what `allocate` gave and `release` has not freed.
            unsafe { heap::release(address) };
        }
    }
}

/// # Safety
/// `opaque` is that of a live arena, which no other thread is using.
pub unsafe extern "C-unwind" fn allocate(opaque: *mut c_void, size: usize) -> *mut c_void {
    let address = heap::allocate(size);
    if address.is_null() {
        memory::unwind_refused();
    }
    // SAFETY: the caller's promise.
    unsafe { &mut *opaque.cast::<Addresses>() }.push(address);
    address
}

/// # Safety
/// As for `allocate`, and `address` is not used again.
pub unsafe extern "C" fn release(opaque: *mut c_void, address: *mut c_void) {
    // SAFETY: the caller's promise.
    let addresses = unsafe { &mut *opaque.cast::<Addresses>() };
    if let Some(place) = addresses.iter().rposition(|live| *live == address) {
        // SAFETY: it came from `heap`, and has now left the list.
        unsafe { heap::release(addresses.swap_remove(place)) };
    }
}
