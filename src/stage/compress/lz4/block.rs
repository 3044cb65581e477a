//! Compresses and decompresses one LZ4 block, through liblz4.

use std::ffi::{c_char, c_int, c_void};

use lz4_sys::{LZ4_compress_default, LZ4_compressBound};

use crate::base::{Buf, Error, Result};

/// The library's `LZ4_MAX_INPUT_SIZE`.
pub const LARGEST: usize = 0x7E00_0000;

// Stable functions of lz4.h and lz4hc.h, which lz4-sys builds but does not declare.
unsafe extern "C" {
    safe fn LZ4_sizeofState() -> c_int;
    safe fn LZ4_sizeofStateHC() -> c_int;
    fn LZ4_initStream(memory: *mut c_void, size: usize) -> *mut c_void;
    fn LZ4_initStreamHC(memory: *mut c_void, size: usize) -> *mut c_void;
    fn LZ4_resetStreamHC_fast(state: *mut c_void, level: c_int);
    fn LZ4_loadDict(state: *mut c_void, dictionary: *const c_char, size: c_int) -> c_int;
    fn LZ4_loadDictHC(state: *mut c_void, dictionary: *const c_char, size: c_int) -> c_int;
    fn LZ4_compress_fast_continue(
        state: *mut c_void,
        from: *const c_char,
        to: *mut c_char,
        size: c_int,
        room: c_int,
        acceleration: c_int,
    ) -> c_int;
    fn LZ4_compress_HC_continue(
        state: *mut c_void,
        from: *const c_char,
        to: *mut c_char,
        size: c_int,
        room: c_int,
    ) -> c_int;
    fn LZ4_decompress_safe_usingDict(
        from: *const c_char,
        to: *mut c_char,
        size: c_int,
        room: c_int,
        dictionary: *const c_char,
        dictionary_size: c_int,
    ) -> c_int;
}

/// The most that `size` bytes, up to `LARGEST`, can compress to.
pub fn bound(size: usize) -> usize {
    // SAFETY: plain arithmetic.
    unsafe { LZ4_compressBound(size as c_int) as usize }
}

/// Appends the block for `input`, which may refer to `history`.
pub fn compress(input: &[u8], history: &[u8], level: i32, out: &mut Buf) -> Result<()> {
    let room = out.spare(bound(input.len()));
    let written = if level == 1 && history.is_empty() {
        let (size, capacity) = (input.len() as c_int, room.len() as c_int);
        // SAFETY: each pointer comes with the length of its slice.
        unsafe { LZ4_compress_default(input.as_ptr().cast(), room.as_mut_ptr().cast(), size, capacity) }
    } else {
        compress_with_state(input, history, level, room)
    };
    if written <= 0 {
        return Err(Error::internal("liblz4 could not compress a block"));
    }
    out.advance(written as usize);
    Ok(())
}

fn compress_with_state(input: &[u8], history: &[u8], level: i32, room: &mut [u8]) -> c_int {
    let state_size = if level == 1 { LZ4_sizeofState() } else { LZ4_sizeofStateHC() } as usize;
    // The library finds other matches if the history happens to end where the input starts. In a copy
    // it never does, so the output cannot depend on how the input was chunked.
    let mut scratch = Buf::default();
    let (copy, state) = scratch.spare(history.len() + 8 + state_size).split_at_mut(history.len());
    copy.copy_from_slice(history);
    let state = state.as_mut_ptr().map_addr(|start| start.next_multiple_of(8)).cast();
    let (from, size) = (input.as_ptr().cast(), input.len() as c_int);
    let (to, capacity) = (room.as_mut_ptr().cast(), room.len() as c_int);
    // SAFETY: `state` is aligned and has `state_size` bytes, so initialising it cannot fail. Every other
    // pointer comes with the length of its slice, and all of them outlive these calls.
    unsafe {
        if level == 1 {
            LZ4_initStream(state, state_size);
            LZ4_loadDict(state, copy.as_ptr().cast(), copy.len() as c_int);
            return LZ4_compress_fast_continue(state, from, to, size, capacity, 1);
        }
        LZ4_initStreamHC(state, state_size);
        LZ4_resetStreamHC_fast(state, level);
        if !copy.is_empty() {
            LZ4_loadDictHC(state, copy.as_ptr().cast(), copy.len() as c_int);
        }
        LZ4_compress_HC_continue(state, from, to, size, capacity)
    }
}

/// Appends what `packed` holds, which must be at most `largest` bytes.
pub fn decompress(packed: &[u8], history: &[u8], largest: usize, out: &mut Buf) -> Result<()> {
    let damaged =
        || Error::corrupt("an lz4 block is invalid: the data is damaged, or needs the right `dictionary`");
    let size = c_int::try_from(packed.len()).map_err(|_| damaged())?;
    // One byte of a block decodes to at most 255, so a short block needs little room.
    let room = out.spare(largest.min(packed.len().saturating_mul(255)));
    // SAFETY: each pointer comes with the length of its slice, and the function trusts nothing in the block.
    let written = unsafe {
        LZ4_decompress_safe_usingDict(
            packed.as_ptr().cast(),
            room.as_mut_ptr().cast(),
            size,
            room.len() as c_int,
            history.as_ptr().cast(),
            history.len() as c_int,
        )
    };
    out.advance(usize::try_from(written).map_err(|_| damaged())?);
    Ok(())
}

/// Adds up a block's sequences, since a bare block does not record its size.
pub fn decoded_size(packed: &[u8]) -> Result<u64> {
    fn length(rest: &mut &[u8], nibble: u8) -> Option<u64> {
        let (mut total, mut goes_on) = (u64::from(nibble), nibble == 15);
        while goes_on {
            let byte = *rest.split_off_first()?;
            total += u64::from(byte);
            goes_on = byte == 255;
        }
        Some(total)
    }
    fn walk(mut rest: &[u8]) -> Option<u64> {
        let mut size = 0;
        loop {
            let token = *rest.split_off_first()?;
            let literals = length(&mut rest, token >> 4)?;
            rest = rest.get(usize::try_from(literals).ok()?..)?;
            size += literals;
            if rest.is_empty() {
                // The last token of a whole block announces no match.
                return (token & 15 == 0).then_some(size);
            }
            rest = rest.get(2..)?;
            size += 4 + length(&mut rest, token & 15)?;
        }
    }
    walk(packed)
        .ok_or_else(|| Error::truncated("the raw lz4 block ends early: it was cut off, or is not lz4"))
}
