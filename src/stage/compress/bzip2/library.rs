//! Safe wrappers for libbz2. They use its C interface, because only that lets us allocate its tables ourselves.
//!
//! The decoder is the Rust port, which is safe on hostile input. The encoder is the C original, whose sort can be
//! replaced: see sort.c.

use std::ffi::{c_int, c_void};

use libbz2_rs_sys::*;
// Links the library that sort.c calls.
use libsais_sys as _;

use crate::base::{Buf, Error, Result};
use crate::stage::compress::heap;

// The C encoder, which build.rs compiles. These names hide those of the port, whose `bz_stream` is the same struct.
unsafe extern "C-unwind" {
    fn BZ2_bzCompressInit(
        stream: *mut bz_stream,
        level: c_int,
        verbosity: c_int,
        work_factor: c_int,
    ) -> c_int;
    fn BZ2_bzCompress(stream: *mut bz_stream, action: c_int) -> c_int;
    fn BZ2_bzCompressEnd(stream: *mut bz_stream) -> c_int;
}

/// The C library calls this when one of its own assertions fails, and must not go on.
// SAFETY: only the library that build.rs compiles uses this name.
#[unsafe(no_mangle)]
extern "C-unwind" fn rwchain_bzip2_failed(assertion: c_int) -> ! {
    panic!("libbz2's assertion {assertion} failed")
}

extern "C" fn allocate(_opaque: *mut c_void, count: c_int, size: c_int) -> *mut c_void {
    heap::allocate_table((count as usize).saturating_mul(size as usize))
}

unsafe extern "C" fn release(_opaque: *mut c_void, address: *mut c_void) {
    // SAFETY: the library frees only what it got from `allocate`, and only once.
    unsafe { heap::release(address) }
}

/// A blank stream. It is boxed because the library keeps its address.
fn new_stream() -> Box<bz_stream> {
    // SAFETY: zeros are valid for this C struct.
    let blank = unsafe { std::mem::zeroed() };
    Box::new(bz_stream { bzalloc: Some(allocate), bzfree: Some(release), ..blank })
}

fn set_buffers(stream: &mut bz_stream, input: &[u8], room: &mut [u8]) {
    (stream.next_in, stream.avail_in) = (input.as_ptr().cast(), input.len() as u32);
    (stream.next_out, stream.avail_out) = (room.as_mut_ptr().cast(), room.len() as u32);
}

fn failure(status: c_int) -> Error {
    match status {
        BZ_MEM_ERROR => Error::limit("the system has no memory left for bzip2"),
        _ => Error::internal(format!("libbz2 failed with status {status}")),
    }
}

/// A whole stream for `input`, which must come to at most `bound` bytes.
pub fn compress(input: &[u8], level: usize, bound: usize) -> Result<Buf> {
    let (mut stream, mut packed) = (new_stream(), Buf::default());
    set_buffers(&mut stream, input, packed.spare(bound));
    // SAFETY: both pointers come with the lengths of their slices, and a stream that was begun is ended.
    let status = unsafe {
        match BZ2_bzCompressInit(&raw mut *stream, level as c_int, 0, 0) {
            BZ_OK => {
                let status = BZ2_bzCompress(&raw mut *stream, BZ_FINISH);
                BZ2_bzCompressEnd(&raw mut *stream);
                status
            }
            refusal => refusal,
        }
    };
    packed.advance(bound - stream.avail_out as usize);
    if status == BZ_STREAM_END { Ok(packed) } else { Err(failure(status)) }
}

pub struct Decompressor(Box<bz_stream>);

// SAFETY: it owns what it points at, which the library does not tie to a thread.
unsafe impl Send for Decompressor {}

impl Decompressor {
    pub fn new() -> Result<Self> {
        let mut stream = new_stream();
        // SAFETY: the stream is fresh.
        match unsafe { BZ2_bzDecompressInit(&raw mut *stream, 0, 0) } {
            BZ_OK => Ok(Self(stream)),
            status => Err(failure(status)),
        }
    }

    /// Appends at most `room` bytes, and gives how much of `input` that took. `None` is invalid data.
    pub fn step(&mut self, input: &[u8], out: &mut Buf, room: usize) -> Result<Option<usize>> {
        set_buffers(&mut self.0, input, out.spare(room));
        // SAFETY: the stream is begun, and both pointers come with the lengths of their slices.
        let status = unsafe { BZ2_bzDecompress(&raw mut *self.0) };
        out.advance(room - self.0.avail_out as usize);
        match status {
            BZ_OK => Ok(Some(input.len() - self.0.avail_in as usize)),
            BZ_MEM_ERROR => Err(failure(status)),
            _ => Ok(None),
        }
    }
}

impl Drop for Decompressor {
    fn drop(&mut self) {
        // SAFETY: the stream is begun, and is not used again.
        unsafe { BZ2_bzDecompressEnd(&raw mut *self.0) };
    }
}
