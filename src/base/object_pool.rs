//! Keeps costly things (buffers, codec contexts) between jobs, since fresh memory is slow to touch.

use std::sync::Once;

use parking_lot::Mutex;

trait Clear: Sync {
    /// Drops all items, and returns the bytes freed.
    fn clear(&self) -> usize;
}

/// The heap is trimmed only after this much was freed. A trim walks the whole process's heap, so a few small
/// jobs should not cause one.
const MIN_BYTES_TO_TRIM: usize = 8 << 20;

/// Every pool that has ever held an item.
static POOLS: Mutex<Vec<&'static dyn Clear>> = Mutex::new(Vec::new());

/// Empties every object pool. The thread pool calls this when it has had no work for a while, and so does a
/// refused allocation.
pub fn clear_object_pools() {
    // Copy the list, because dropping an item can put its memory into another pool, which may then register
    // itself.
    let pools = POOLS.lock().clone();
    let freed: usize = pools.iter().map(|pool| pool.clear()).sum();
    if freed >= MIN_BYTES_TO_TRIM {
        trim_heap();
    }
}

/// Returns free memory to the system. glibc keeps it in each thread's arena, and would hold more after every
/// busy period.
fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// A `static` store of reusable items, bounded by their total size in bytes.
pub struct ObjectPool<T> {
    contents: Mutex<Contents<T>>,
    capacity: usize,
    registered: Once,
}

struct Contents<T> {
    items: Vec<(T, usize)>,
    bytes: usize,
}

impl<T: Send> ObjectPool<T> {
    pub const fn new(capacity: usize) -> Self {
        Self {
            contents: Mutex::new(Contents { items: Vec::new(), bytes: 0 }),
            capacity,
            registered: Once::new(),
        }
    }

    /// Takes the most recently added item that `fits`, which is the likeliest to be in a CPU cache still.
    pub fn take(&self, fits: impl Fn(&T) -> bool) -> Option<T> {
        let mut contents = self.contents.lock();
        let index = contents.items.iter().rposition(|(item, _)| fits(item))?;
        let (item, size) = contents.items.remove(index);
        contents.bytes -= size;
        Some(item)
    }

    /// Adds an item of `size` bytes, dropping the oldest ones to make room.
    pub fn put(&'static self, item: T, size: usize) {
        if size > self.capacity {
            return;
        }
        self.registered.call_once(|| POOLS.lock().push(self));
        let mut evicted = Vec::new();
        let mut contents = self.contents.lock();
        contents.items.push((item, size));
        contents.bytes += size;
        while contents.bytes > self.capacity {
            let (oldest, size) = contents.items.remove(0);
            contents.bytes -= size;
            evicted.push(oldest);
        }
        // Freeing is slow, so release the lock before `evicted` is dropped.
        drop(contents);
    }
}

impl<T: Send> Clear for ObjectPool<T> {
    fn clear(&self) -> usize {
        let freed = std::mem::replace(&mut *self.contents.lock(), Contents { items: Vec::new(), bytes: 0 });
        freed.bytes
    }
}
