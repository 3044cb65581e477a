//! Turns memory that the system refuses into `ERR_LIMIT`.
//!
//! Rust and V8 both end the process when one of their small allocations fails. So a large allocation of ours also
//! counts as refused when it would leave no room for those.

use std::alloc::{Layout, alloc_zeroed};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Error, Result, clear_object_pools};

/// What must stay free for the allocations that cannot fail.
const HEADROOM: usize = 8 << 20;
/// A check takes two system calls, so the headroom is checked only after this many new bytes.
const CHECK_INTERVAL: usize = 1 << 20;
/// The stack size that Rust gives a new thread by default.
const THREAD_STACK: usize = 2 << 20;

static UNCHECKED_BYTES: AtomicUsize = AtomicUsize::new(0);
/// The bytes that threads have been granted and are now allocating.
static GRANTED_BYTES: AtomicUsize = AtomicUsize::new(0);
/// Held during `can_map`, since two probes at once would each count the other's memory as taken.
static PROBING: Mutex<()> = Mutex::new(());

/// The payload of `unwind_refused`. `Error::from_panic` makes `ERR_LIMIT` of it.
pub(super) struct Refused;

#[cold]
pub fn refused() -> Error {
    Error::limit("the system has no memory left for this: lower `level` or `threads`, or use a stream")
}

/// Fails the current job with `ERR_LIMIT`, from code that cannot return an error. It prints nothing.
#[cold]
pub fn unwind_refused() -> ! {
    resume_unwind(Box::new(Refused))
}

/// Turns an `unwind_refused` in `call` into an error. Whatever `call` was changing must not be used again.
pub fn catch_refused<T>(call: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .map_err(|payload| if payload.is::<Refused>() { refused() } else { resume_unwind(payload) })
}

/// Runs `allocate`, which takes about `size` new bytes, if that leaves the headroom. The check comes first,
/// because the allocator may keep what is freed, out of V8's reach. Before it gives up with `None`, it clears
/// the object pools and tries again.
pub fn attempt<T>(size: usize, mut allocate: impl FnMut() -> Option<T>) -> Option<T> {
    let mut once = || {
        let counted = size.min(CHECK_INTERVAL);
        if UNCHECKED_BYTES.fetch_add(counted, Relaxed) + counted < CHECK_INTERVAL {
            return allocate();
        }
        grant(size).then_some(())?;
        let allocated = allocate();
        GRANTED_BYTES.fetch_sub(size, Relaxed);
        allocated
    };
    once().or_else(|| {
        clear_object_pools();
        once()
    })
}

/// `vec![0; size]`, which touches no fresh page, or `None` where the system refuses it.
pub fn zeros(size: usize) -> Option<Vec<u8>> {
    if size == 0 {
        return Some(Vec::new());
    }
    let layout = Layout::array::<u8>(size).ok()?;
    // SAFETY: the layout is not empty, and is that of a vector of `size` bytes, which are all initialised.
    attempt(size, || unsafe {
        let start = alloc_zeroed(layout);
        (!start.is_null()).then(|| Vec::from_raw_parts(start, size, size))
    })
}

/// Makes room in `items` for `additional` more, as `Vec::reserve` does.
pub fn reserve<T>(items: &mut Vec<T>, additional: usize) -> Result<()> {
    if items.capacity() - items.len() >= additional {
        return Ok(());
    }
    let size = additional.max(items.len()).saturating_mul(size_of::<T>());
    attempt(size, || items.try_reserve(additional).ok()).ok_or_else(refused)
}

/// Checks that the headroom is still there, after a library has allocated `size` bytes by itself.
pub fn note_allocated(size: usize) -> Result<()> {
    if size < CHECK_INTERVAL { Ok(()) } else { check_room(0) }
}

/// Checks that there is room for `size` bytes, before a call that would panic or end the process without
/// them.
pub fn check_room(size: usize) -> Result<()> {
    attempt(size.max(CHECK_INTERVAL), || Some(())).ok_or_else(refused)
}

/// Calls `run`, which starts `count` threads, if there is memory for them.
pub fn with_room_for_threads(count: usize, mut run: impl FnMut()) -> Option<()> {
    attempt(count * THREAD_STACK, || {
        run();
        Some(())
    })
}

/// Starts a thread if there is memory for it. A new thread allocates its thread-local data, and the C library
/// ends the process if that fails.
pub fn start_thread(name: &str, body: fn()) -> std::io::Result<()> {
    if !grant(THREAD_STACK) {
        return Err(std::io::ErrorKind::OutOfMemory.into());
    }
    let started = std::thread::Builder::new().name(name.into()).spawn(body);
    GRANTED_BYTES.fetch_sub(THREAD_STACK, Relaxed);
    started.map(drop)
}

/// Adds `size` to `GRANTED_BYTES`, if the system has room for that and for the headroom.
fn grant(size: usize) -> bool {
    let _probing = PROBING.lock();
    let has_room = can_map(size.saturating_add(GRANTED_BYTES.load(Relaxed)).saturating_add(HEADROOM));
    if has_room {
        GRANTED_BYTES.fetch_add(size, Relaxed);
        UNCHECKED_BYTES.store(0, Relaxed);
    }
    has_room
}

/// Whether the system would map `size` more bytes. It does not ask the allocator, whose free memory may serve
/// this thread alone. No page is touched.
#[cfg(unix)]
fn can_map(size: usize) -> bool {
    use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};
    // SAFETY: the system picks an unused place, and only that new mapping is removed.
    unsafe {
        mmap_anonymous(std::ptr::null_mut(), size, ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE)
            .and_then(|start| munmap(start, size))
            .is_ok()
    }
}

#[cfg(not(unix))]
fn can_map(size: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_given = probe.try_reserve_exact(size).is_ok();
    std::hint::black_box(probe);
    is_given
}
