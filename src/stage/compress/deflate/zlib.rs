//! Safe wrappers for zlib-rs. They use its C interface, because only that reports bit positions, which are needed to
//! join segments.

use std::ffi::{CStr, c_int, c_uint, c_void};

use libz_rs_sys as z;

use super::WINDOW;
use crate::base::{Buf, Error, ObjectPool, Result, memory};

const STREAM_SIZE: c_int = size_of::<z::z_stream>() as c_int;

fn expect_ok(status: c_int) -> Result<()> {
    match status {
        z::Z_OK => Ok(()),
        z::Z_MEM_ERROR => Err(Error::limit("there is no memory left for a deflate stream")),
        _ => Err(Error::internal(format!("zlib-rs failed with status {status}"))),
    }
}

/// The result of one call.
pub struct Progress {
    pub read: usize,
    pub written: usize,
    status: c_int,
}

impl Progress {
    pub fn is_end(&self) -> bool {
        self.status == z::Z_STREAM_END
    }
}

#[derive(Default)]
struct Stream(Box<z::z_stream>);

// SAFETY: the stream owns its state, which is tied to no thread, and keeps no buffer between calls.
unsafe impl Send for Stream {}

impl Stream {
    /// Lends the stream both buffers for the length of `call`.
    fn run(
        &mut self,
        input: &[u8],
        room: &mut [u8],
        call: impl FnOnce(&mut z::z_stream) -> c_int,
    ) -> Progress {
        let [readable, writable] = [input.len(), room.len()].map(|size| size.try_into().unwrap_or(u32::MAX));
        let stream = &mut *self.0;
        (stream.next_in, stream.avail_in) = (input.as_ptr(), readable);
        (stream.next_out, stream.avail_out) = (room.as_mut_ptr(), writable);
        let status = call(stream);
        let read = (readable - std::mem::take(&mut stream.avail_in)) as usize;
        let written = (writable - std::mem::take(&mut stream.avail_out)) as usize;
        Progress { read, written, status }
    }
}

/// How a compressed segment ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// An empty fixed block, whose last few bits may stay behind.
    Partial,
    /// An empty stored block, which ends on a byte border.
    Aligned,
    /// The stream's last block.
    Final,
}

/// Compresses `data`, whose matches may reach into `history`. The output follows `pending_bits` zero bits that
/// a partial ending left behind, and the result is how many this call leaves behind.
pub fn deflate(
    level: i32,
    window_bits: u32,
    history: &[u8],
    data: &[u8],
    pending_bits: u8,
    ending: Ending,
    out: &mut Buf,
) -> Result<u8> {
    // A new state each time: a reset one reads stale bytes past the end of its window, so its output
    // would depend on what it compressed before.
    let mut deflater = Deflater::new(level, window_bits, history, data.len())?;
    if pending_bits > 0 {
        // SAFETY: the stream is initialised.
        expect_ok(unsafe { z::deflatePrime(&mut *deflater.0.0, pending_bits.into(), 0) })?;
    }
    deflater.compress(data, ending, out)?;
    let (mut bytes, mut bits) = (0, 0);
    // SAFETY: the stream is initialised, and both results point at live integers.
    expect_ok(unsafe { z::deflatePending(&mut *deflater.0.0, &mut bytes, &mut bits) })?;
    // The pending bits need no value: they are the last of the empty block's end code, which is seven zeros.
    Ok(bits as u8)
}

/// A compressor's state is made anew for each segment, and would fragment the heap if it came from there.
static STATE_MEMORY: ObjectPool<Vec<u8>> = ObjectPool::new(8 << 20);

/// Fills the empty `Vec<u8>` behind `opaque` with reused room. zlib-rs asks once for each stream.
unsafe extern "C" fn allocate_state(opaque: *mut c_void, count: c_uint, size: c_uint) -> *mut c_void {
    // SAFETY: `Deflater::new` points `opaque` at a vector that nothing else uses during the call.
    let state = unsafe { &mut *opaque.cast::<Vec<u8>>() };
    if state.capacity() > 0 {
        return std::ptr::null_mut();
    }
    let size = count as usize * size as usize;
    *state = STATE_MEMORY.take(|spare| spare.capacity() >= size).unwrap_or_default();
    memory::reserve(state, size).map_or(std::ptr::null_mut(), |()| state.as_mut_ptr().cast())
}

/// The library's `free`. It does nothing, because `Deflater` owns the memory and returns it to the pool when dropped.
extern "C" fn free_nothing(_opaque: *mut c_void, _memory: *mut c_void) {}

/// The stream, and the vector in whose spare room its state lives.
pub struct Deflater(Stream, Vec<u8>);

impl Deflater {
    /// Makes a compressor with no more memory than the input can use, because clearing that memory is most of a short
    /// message's cost.
    pub fn new(level: i32, window_bits: u32, history: &[u8], data: usize) -> Result<Self> {
        const LOOKAHEAD: usize = 262;
        let bits_for = |size: usize| size.next_power_of_two().ilog2() as c_int;
        let window_bits = bits_for(history.len() + data + LOOKAHEAD).min(window_bits as c_int);
        let memory_level = (bits_for(data) - 5).clamp(1, 8);
        // zlib-rs trades size for speed: its level 1 has fixed codes only, and its levels 4 to 6 can write
        // twice what zlib's do for long repeats. So those get its lazy matcher, with zlib's search limits.
        let (level, limits) = match level {
            1 => (2, None),
            4 => (7, Some([4, 4, 16, 16])),
            5 => (7, Some([8, 16, 32, 32])),
            6 => (7, Some([8, 16, 128, 128])),
            other => (other, None),
        };
        let (mut stream, mut memory) = (Stream::default(), Vec::<u8>::new());
        stream.0.zalloc = Some(allocate_state);
        stream.0.zfree = Some(free_nothing);
        stream.0.opaque = (&raw mut memory).cast();
        // SAFETY: the stream is new, only this call allocates, and the version and size are the library's own.
        expect_ok(unsafe {
            z::deflateInit2_(
                &mut *stream.0,
                level,
                z::Z_DEFLATED,
                -window_bits,
                memory_level,
                z::Z_DEFAULT_STRATEGY,
                z::zlibVersion(),
                STREAM_SIZE,
            )
        })?;
        let mut deflater = Self(stream, memory);
        if let Some([good, lazy, nice, chain]) = limits {
            // SAFETY: the stream is initialised.
            expect_ok(unsafe { z::deflateTune(&mut *deflater.0.0, good, lazy, nice, chain) })?;
        }
        if !history.is_empty() {
            let (stream, length) = (&mut *deflater.0.0, history.len() as u32);
            // SAFETY: the stream is initialised, and the pointer and length are those of a slice.
            expect_ok(unsafe { z::deflateSetDictionary(stream, history.as_ptr(), length) })?;
        }
        Ok(deflater)
    }

    pub fn compress(&mut self, data: &[u8], ending: Ending, out: &mut Buf) -> Result<()> {
        let flush = match ending {
            Ending::Partial => z::Z_PARTIAL_FLUSH,
            Ending::Aligned => z::Z_SYNC_FLUSH,
            Ending::Final => z::Z_FINISH,
        };
        // No byte takes more than 9 bits, so one call does it all.
        let size = data.len() + data.len() / 8 + data.len() / 64 + 64;
        // SAFETY: the stream is initialised, and `run` has pointed it at live buffers.
        let progress = self.0.run(data, out.spare(size), |stream| unsafe { z::deflate(stream, flush) });
        if !progress.is_end() {
            expect_ok(if progress.written == size { z::Z_BUF_ERROR } else { progress.status })?;
        }
        out.advance(progress.written);
        Ok(())
    }

    /// The memory that it takes.
    pub fn size(&self) -> usize {
        self.1.capacity()
    }
}

impl Drop for Deflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { z::deflateEnd(&mut *self.0.0) };
        let size = self.size();
        STATE_MEMORY.put(std::mem::take(&mut self.1), size);
    }
}

/// Decodes one bare DEFLATE stream.
pub struct Inflater(Stream);

static INFLATERS: ObjectPool<Inflater> = ObjectPool::new(4 << 20);

impl Inflater {
    pub fn take(dictionary: &[u8]) -> Result<Self> {
        let mut inflater = INFLATERS.take(|_| true).map_or_else(Self::new, Ok)?;
        let stream = &mut *inflater.0.0;
        // SAFETY: the stream is initialised.
        expect_ok(unsafe { z::inflateReset(stream) })?;
        if !dictionary.is_empty() {
            let length = dictionary.len() as u32;
            // SAFETY: the stream is initialised, and the pointer and length are those of a slice.
            expect_ok(unsafe { z::inflateSetDictionary(stream, dictionary.as_ptr(), length) })?;
        }
        Ok(inflater)
    }

    fn new() -> Result<Self> {
        let (mut stream, window_bits) = (Stream::default(), WINDOW.ilog2() as c_int);
        // SAFETY: the stream is a default one, and the version and size are the library's own.
        expect_ok(unsafe { z::inflateInit2_(&mut *stream.0, -window_bits, z::zlibVersion(), STREAM_SIZE) })?;
        Ok(Self(stream))
    }

    /// Returns the inflater to the pool that `take` draws from.
    pub fn recycle(self) {
        INFLATERS.put(self, 2 * WINDOW);
    }

    /// The latest output, as far back as a match can reach.
    pub fn window(&self) -> Result<Vec<u8>> {
        let (mut window, mut length) = (vec![0; WINDOW], 0);
        // SAFETY: the stream is initialised with a window of `WINDOW` bytes, and the call writes no more than that.
        expect_ok(unsafe { z::inflateGetDictionary(&*self.0.0, window.as_mut_ptr(), &mut length) })?;
        window.truncate(length as usize);
        Ok(window)
    }

    /// Puts the low `count` bits of `bits` before the next input.
    pub fn prime(&mut self, count: u32, bits: u8) -> Result<()> {
        // SAFETY: the stream is initialised.
        expect_ok(unsafe { z::inflatePrime(&mut *self.0.0, count as c_int, bits.into()) })
    }

    pub fn inflate(&mut self, input: &[u8], room: &mut [u8]) -> Progress {
        self.run(input, room, z::Z_NO_FLUSH)
    }

    /// Like `inflate`, but stops at the end of a block. There it also gives how many bits of the last
    /// byte read lie beyond the block, and whether that was the final one.
    pub fn inflate_block(&mut self, input: &[u8], room: &mut [u8]) -> (Progress, Option<(usize, bool)>) {
        let progress = self.run(input, room, z::Z_BLOCK);
        let state = self.0.0.data_type as usize;
        (progress, (state & 128 != 0).then_some((state & 63, state & 64 != 0)))
    }

    fn run(&mut self, input: &[u8], room: &mut [u8], flush: c_int) -> Progress {
        // SAFETY: the stream is initialised, and `run` has pointed it at live buffers.
        self.0.run(input, room, |stream| unsafe { z::inflate(stream, flush) })
    }

    /// What is wrong with the data, if the call that made `progress` failed.
    pub fn fault(&self, progress: &Progress) -> Option<String> {
        let message = self.0.0.msg;
        match progress.status {
            z::Z_OK | z::Z_STREAM_END | z::Z_BUF_ERROR => None,
            status if message.is_null() => Some(format!("status {status}")),
            // SAFETY: a message that is set is a static C string.
            _ => Some(unsafe { CStr::from_ptr(message) }.to_string_lossy().into_owned()),
        }
    }
}

impl Drop for Inflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { z::inflateEnd(&mut *self.0.0) };
    }
}
