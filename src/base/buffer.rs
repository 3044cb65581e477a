//! Byte buffers whose memory is reused.

use std::ops::{Deref, DerefMut};

use bytes::{Buf as _, Bytes};

use super::parallel_copy::copy_in_parallel;
use super::{ObjectPool, memory};

/// The usual size of a piece of data in flight: large enough to hide each hand-over, and small
/// enough to stay in a core's cache.
pub const CHUNK: usize = 256 << 10;

/// Smaller buffers are not pooled, since the allocator is quick enough for them.
const SMALLEST_REUSED: usize = 16 << 10;
const LARGEST_REUSED: usize = 9 << 20;

static BUFFER_POOL: ObjectPool<Vec<u8>> = ObjectPool::new(24 << 20);

/// Rounds `capacity` up to a power of two plus an eighth, so that a block and the bound on its compressed
/// size share a class.
fn size_class(capacity: usize) -> usize {
    (capacity.div_ceil(9) * 8).next_power_of_two() / 8 * 9
}

fn is_reused(capacity: usize) -> bool {
    (SMALLEST_REUSED..=LARGEST_REUSED).contains(&capacity)
}

fn allocate(capacity: usize) -> Option<Vec<u8>> {
    if capacity < SMALLEST_REUSED {
        return Some(vec![0; capacity]);
    }
    if is_reused(capacity) {
        let class = size_class(capacity);
        return BUFFER_POOL.take(|storage| storage.len() == class).or_else(|| memory::zeros(class));
    }
    let mut storage = memory::zeros(capacity)?;
    prefer_huge_pages(&mut storage);
    Some(storage)
}

/// Asks for huge pages if `storage` is large. Filling a large fresh buffer is mostly page faults, and huge
/// pages need 512 times fewer.
pub fn prefer_huge_pages(storage: &mut Vec<u8>) {
    if storage.capacity() > LARGEST_REUSED {
        advise_huge_pages(storage);
    }
}

#[cfg(target_os = "linux")]
pub fn advise_huge_pages(storage: &mut Vec<u8>) {
    // Advise whole pages, so that the allocator's mapping is not split and can still grow in place.
    let page_offset = storage.as_ptr().addr() % rustix::param::page_size();
    let start = storage.as_mut_ptr().wrapping_sub(page_offset);
    // SAFETY: these pages hold the allocation, so they are mapped, and the advice keeps their contents.
    let _only_a_hint = unsafe {
        rustix::mm::madvise(start.cast(), storage.capacity() + page_offset, rustix::mm::Advice::LinuxHugepage)
    };
}

#[cfg(not(target_os = "linux"))]
pub fn advise_huge_pages(_storage: &mut Vec<u8>) {}

/// Like a `Vec<u8>` whose spare room is initialised, so a codec can write there safely without
/// clearing it first. That room may hold bytes of an earlier job: `advance` only over what was written.
///
/// If the system refuses its memory, it unwinds, and the job fails with `ERR_LIMIT`.
#[derive(Default)]
pub struct Buf {
    storage: Vec<u8>,
    len: usize,
}

impl Buf {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { storage: allocate(capacity).unwrap_or_else(|| memory::unwind_refused()), len: 0 }
    }

    pub fn copy_of(bytes: &[u8]) -> Self {
        let mut buf = Self::with_capacity(bytes.len());
        buf.extend(bytes);
        buf
    }

    /// Copies a caller's bytes, which can be more than the system has room for. `None` if it refuses the
    /// memory. The caller's event loop waits meanwhile, so many bytes are copied by up to `threads` threads.
    pub fn try_copy_of(bytes: &[u8], threads: usize) -> Option<Bytes> {
        let mut copy = Self { storage: allocate(bytes.len())?, len: bytes.len() };
        copy_in_parallel(bytes, &mut copy, threads);
        Some(copy.freeze())
    }

    /// Makes room for `additional` more bytes.
    pub fn reserve(&mut self, additional: usize) {
        if additional > self.storage.len() - self.len {
            self.reserve_exact(additional.max(self.len));
        }
    }

    /// Like `reserve`, without extra room, for a buffer that will grow no further.
    pub fn reserve_exact(&mut self, additional: usize) {
        if additional > self.storage.len() - self.len {
            let mut larger = Self::with_capacity(self.len.saturating_add(additional));
            larger.extend(self);
            *self = larger;
        }
    }

    /// Exactly `length` bytes of room after the contents.
    pub fn spare(&mut self, length: usize) -> &mut [u8] {
        self.reserve(length);
        &mut self.storage[self.len..][..length]
    }

    /// Adds the first `length` bytes of the spare room to the contents.
    pub fn advance(&mut self, length: usize) {
        assert!(length <= self.storage.len() - self.len, "advanced past the room of a buffer");
        self.len += length;
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.spare(bytes.len()).copy_from_slice(bytes);
        self.len += bytes.len();
    }

    pub fn extend_zeros(&mut self, length: usize) {
        self.spare(length).fill(0);
        self.len += length;
    }

    pub fn truncate(&mut self, length: usize) {
        self.len = self.len.min(length);
    }

    /// The contents as shared, immutable bytes. The memory is reused when their last clone is gone.
    pub fn freeze(mut self) -> Bytes {
        if !is_reused(self.storage.len()) {
            let mut storage = std::mem::take(&mut self.storage);
            storage.truncate(self.len);
            return storage.into();
        }
        // Queues count the length of the contents, so a few bytes are copied out instead of holding a large
        // buffer.
        match self.len {
            len if len >= self.storage.len() / 8 => Bytes::from_owner(self),
            len if len < SMALLEST_REUSED => Bytes::copy_from_slice(&self),
            _ => Bytes::from_owner(Self::copy_of(&self)),
        }
    }
}

impl Drop for Buf {
    fn drop(&mut self) {
        let size = self.storage.len();
        if is_reused(size) {
            BUFFER_POOL.put(std::mem::take(&mut self.storage), size);
        }
    }
}

impl Deref for Buf {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[..self.len]
    }
}

impl DerefMut for Buf {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[..self.len]
    }
}

impl AsRef<[u8]> for Buf {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Collects input into pieces of a wanted size, however it was chunked. It copies only when a piece
/// spans chunks, and its memory follows what has arrived, so a false length allocates little.
#[derive(Default)]
pub struct Gather {
    /// The contents while they are a single chunk. Empty once `joined` is in use.
    first: Bytes,
    joined: Buf,
}

impl Gather {
    /// Moves bytes from `input` until `size` are held, and says whether they are.
    pub fn fill(&mut self, input: &mut Bytes, size: usize) -> bool {
        let held = self.len();
        let taken = size.saturating_sub(held).min(input.len());
        if held == 0 {
            self.first = input.split_to(taken);
        } else if taken > 0 {
            // Once the data is plainly large, one allocation beats repeated doubling.
            let bulk = held + taken >= CHUNK && size <= LARGEST_REUSED.max(32 * (held + taken));
            self.joined.reserve(if bulk { size } else { held + taken } - self.joined.len());
            self.joined.extend(&std::mem::take(&mut self.first));
            self.joined.extend(&input[..taken]);
            input.advance(taken);
        }
        held + taken >= size
    }

    /// The next `size` bytes, once they have all arrived.
    pub fn next(&mut self, input: &mut Bytes, size: usize) -> Option<Bytes> {
        self.fill(input, size).then(|| self.take())
    }

    /// Takes all that has been collected.
    pub fn take(&mut self) -> Bytes {
        if self.joined.is_empty() {
            std::mem::take(&mut self.first)
        } else {
            std::mem::take(&mut self.joined).freeze()
        }
    }
}

impl Deref for Gather {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        if self.joined.is_empty() { &self.first } else { &self.joined }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_class_holds_what_was_asked_and_stays_reusable() {
        for capacity in [SMALLEST_REUSED, CHUNK, CHUNK / 8 * 9, CHUNK / 8 * 9 + 1, LARGEST_REUSED] {
            let class = size_class(capacity);
            assert!(class >= capacity && is_reused(class) && size_class(class) == class, "{capacity}");
        }
    }

    #[test]
    fn gathers_the_same_pieces_at_any_chunking() {
        let data: Vec<u8> = (0..=255).cycle().take(1000).collect();
        for chunk_size in [1, 7, 300, 1000] {
            let mut gather = Gather::default();
            let mut pieces = Vec::new();
            for chunk in data.chunks(chunk_size) {
                let mut input = Bytes::copy_from_slice(chunk);
                pieces.extend(std::iter::from_fn(|| gather.next(&mut input, 300)));
            }
            pieces.push(gather.take());
            assert_eq!(pieces, data.chunks(300).collect::<Vec<_>>());
        }
    }
}
