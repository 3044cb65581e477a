//! Keeps costly things (buffers, codec contexts) between jobs, since fresh memory is slow to touch.

use std::sync::Once;

use parking_lot::Mutex;

trait Clear: Sync {
    /// Gives the bytes freed.
    fn clear(&self) -> usize;
}

/// A trim walks the whole process's heap, so a few small jobs do not cause one.
const WORTH_A_TRIM: usize = 8 << 20;

static SHELVES: Mutex<Vec<&'static dyn Clear>> = Mutex::new(Vec::new());

/// Frees all that is shelved. The pool calls this when it has had no work for a while, and so does a refused allocation.
pub fn clear_object_pools() {
    // A copy, because dropping an item can put its memory on a shelf that is not listed yet.
    let shelves = SHELVES.lock().clone();
    let freed: usize = shelves.iter().map(|shelf| shelf.clear()).sum();
    if freed >= WORTH_A_TRIM {
        trim_heap();
    }
}

/// glibc keeps freed memory in each thread's arena, and would hold more of it after every busy spell.
fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// A `static` store of reusable items, bounded by their total size in bytes.
pub struct ObjectPool<T> {
    stock: Mutex<Stock<T>>,
    capacity: usize,
    listed: Once,
}

struct Stock<T> {
    items: Vec<(T, usize)>,
    bytes: usize,
}

impl<T: Send> ObjectPool<T> {
    pub const fn new(capacity: usize) -> Self {
        Self { stock: Mutex::new(Stock { items: Vec::new(), bytes: 0 }), capacity, listed: Once::new() }
    }

    /// The most recently shelved item that `fits`: the likeliest to be in a CPU cache still.
    pub fn take(&self, fits: impl Fn(&T) -> bool) -> Option<T> {
        let mut stock = self.stock.lock();
        let index = stock.items.iter().rposition(|(item, _)| fits(item))?;
        let (item, size) = stock.items.remove(index);
        stock.bytes -= size;
        Some(item)
    }

    /// Shelves an item of `size` bytes, dropping the oldest ones to make room.
    pub fn put(&'static self, item: T, size: usize) {
        if size > self.capacity {
            return;
        }
        self.listed.call_once(|| SHELVES.lock().push(self));
        let mut evicted = Vec::new();
        let mut stock = self.stock.lock();
        stock.items.push((item, size));
        stock.bytes += size;
        while stock.bytes > self.capacity {
            let (oldest, size) = stock.items.remove(0);
            stock.bytes -= size;
            evicted.push(oldest);
        }
        // Freeing is slow, so `evicted` goes after the lock.
        drop(stock);
    }
}

impl<T: Send> Clear for ObjectPool<T> {
    fn clear(&self) -> usize {
        let freed = std::mem::replace(&mut *self.stock.lock(), Stock { items: Vec::new(), bytes: 0 });
        freed.bytes
    }
}
