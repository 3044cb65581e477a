//! Safe wrappers for the brotli library's encoder and for its index of a dictionary.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use bytes::Bytes;
use compu_brotli_sys::*;

use super::Settings;
use super::arena::{self, Allocate, Arena, Release};
use super::history::{History, PrimingStep};
use crate::base::{Buf, Error, Result, memory};

// The library's calls that allocate, declared again as "C-unwind" because a failed allocation unwinds through them.
// See `arena`.
unsafe extern "C-unwind" {
    fn BrotliEncoderCreateInstance(
        allocate: Allocate,
        release: Release,
        opaque: *mut c_void,
    ) -> *mut BrotliEncoderState;
    fn BrotliEncoderCompressStream(
        state: *mut BrotliEncoderState,
        operation: BrotliEncoderOperation,
        available_in: *mut usize,
        next_in: *mut *const u8,
        available_out: *mut usize,
        next_out: *mut *mut u8,
        total_out: *mut usize,
    ) -> c_int;
    fn BrotliEncoderPrepareDictionary(
        kind: BrotliSharedDictionaryType,
        size: usize,
        bytes: *const u8,
        quality: c_int,
        allocate: Allocate,
        release: Release,
        opaque: *mut c_void,
    ) -> *mut BrotliEncoderPreparedDictionary;

    // These are in history.c.
    fn rwchain_brotli_add_history(state: *mut BrotliEncoderState, bytes: *const u8, size: usize);
    fn rwchain_brotli_index_history(state: *mut BrotliEncoderState, start: usize, end: usize, stride: usize);
    fn rwchain_brotli_reserve_commands(state: *mut BrotliEncoderState, count: usize);
}

/// The log2 of the most input that the library compresses in one step.
pub const INPUT_STEP_LOG: u32 = 16;
/// The largest stream offset that the library takes. Any offset past the window has the same effect.
const MAX_STREAM_OFFSET: u64 = 1 << 30;
/// Few inputs have more commands than this gives. The library makes room for those itself.
const BYTES_PER_COMMAND: usize = 6;

fn failure() -> Error {
    Error::internal("the brotli library could not compress")
}

/// A dictionary's index, which all the streams of a chain share.
pub struct PreparedDictionary {
    index: NonNull<BrotliEncoderPreparedDictionary>,
    _arena: Arena,
    /// The dictionary's bytes, kept alive because the index points into them.
    _bytes: Bytes,
}

// SAFETY: it owns what it points at, which the library does not tie to a thread.
unsafe impl Send for PreparedDictionary {}
// SAFETY: encoders only read it.
unsafe impl Sync for PreparedDictionary {}

impl PreparedDictionary {
    fn new(bytes: &Bytes, level: u32) -> Result<Self> {
        let arena = Arena::new();
        // SAFETY: the pointer comes with the length of its slice, and the result keeps the bytes and the arena.
        let index = memory::catch_refused(|| unsafe {
            BrotliEncoderPrepareDictionary(
                BrotliSharedDictionaryType_BROTLI_SHARED_DICTIONARY_RAW,
                bytes.len(),
                bytes.as_ptr(),
                level as c_int,
                arena::allocate,
                arena::release,
                arena.opaque(),
            )
        })?;
        Ok(Self { index: NonNull::new(index).ok_or_else(failure)?, _arena: arena, _bytes: bytes.clone() })
    }

    /// The index of the dictionary in `settings`, if there is one. It is made on first use, so that a chain that only
    /// reads never pays for it.
    fn of(settings: &Settings) -> Result<Option<Arc<Self>>> {
        let Some(bytes) = &settings.dictionary else { return Ok(None) };
        let mut prepared = settings.prepared.lock();
        if prepared.is_none() {
            *prepared = Some(Arc::new(Self::new(bytes, settings.level)?));
        }
        Ok(prepared.clone())
    }
}

pub struct Compressor {
    /// `None` after a failure, which can leave the state half changed.
    state: Option<NonNull<BrotliEncoderState>>,
    _arena: Arena,
    _dictionary: Option<Arc<PreparedDictionary>>,
    /// What is left to do before the library has its history.
    priming: VecDeque<PrimingStep>,
}

// SAFETY: it owns what it points at, which the library does not tie to a thread.
unsafe impl Send for Compressor {}

impl Compressor {
    /// A compressor whose output follows that of `history`, once that has been flushed.
    pub fn new(settings: &Settings, window_log: u32, size_hint: usize, history: History) -> Result<Self> {
        let (arena, dictionary) = (Arena::new(), PreparedDictionary::of(settings)?);
        // SAFETY: the two functions are a pair, and the result keeps their arena.
        let state = memory::catch_refused(|| unsafe {
            BrotliEncoderCreateInstance(arena::allocate, arena::release, arena.opaque())
        })?;
        let state = NonNull::new(state).ok_or_else(failure)?;
        for (parameter, value) in [
            (BrotliEncoderParameter_BROTLI_PARAM_QUALITY, settings.level),
            (BrotliEncoderParameter_BROTLI_PARAM_MODE, settings.mode as u32),
            (BrotliEncoderParameter_BROTLI_PARAM_LGWIN, window_log),
            // The top levels would otherwise take four times as much in one call.
            (BrotliEncoderParameter_BROTLI_PARAM_LGBLOCK, INPUT_STEP_LOG),
            (BrotliEncoderParameter_BROTLI_PARAM_SIZE_HINT, size_hint as u32),
            (
                BrotliEncoderParameter_BROTLI_PARAM_STREAM_OFFSET,
                history.skipped().min(MAX_STREAM_OFFSET) as u32,
            ),
        ] {
            // SAFETY: the state is live.
            unsafe { BrotliEncoderSetParameter(state.as_ptr(), parameter, value) };
        }
        if let Some(dictionary) = &dictionary {
            // SAFETY: both are live, the result keeps the dictionary, and attaching allocates nothing.
            if unsafe { BrotliEncoderAttachPreparedDictionary(state.as_ptr(), dictionary.index.as_ptr()) }
                == 0
            {
                return Err(failure());
            }
        }
        let mut compressor =
            Self { state: Some(state), _arena: arena, _dictionary: dictionary, priming: VecDeque::new() };
        if !history.is_stream_start() {
            // The library sets itself up in its first call.
            compressor.run(BrotliEncoderOperation_BROTLI_OPERATION_PROCESS, &[], &mut Buf::default())?;
            compressor.priming = history.into_steps(settings.level);
        }
        Ok(compressor)
    }

    /// Makes room for the commands that `size` bytes usually come to. Call it before `run`.
    pub fn reserve(&mut self, size: usize) -> Result<()> {
        let state = self.state.ok_or_else(memory::refused)?;
        // SAFETY: the state is live, and has no commands to lose. A refusal leaves it unchanged.
        memory::catch_refused(|| unsafe {
            rwchain_brotli_reserve_commands(state.as_ptr(), size / BYTES_PER_COMMAND)
        })
    }

    /// Gives the library a little more of its history. Returns false if it has all of it.
    pub fn prime(&mut self) -> Result<bool> {
        let Some(step) = self.priming.pop_front() else { return Ok(false) };
        let state = self.state.take().ok_or_else(memory::refused)?;
        // SAFETY: the state is live and set up, and has had no input, since `run` primes first. The history fits in
        // the window, and the second function checks its positions.
        memory::catch_refused(|| unsafe {
            match step {
                PrimingStep::Copy(bytes) => {
                    rwchain_brotli_add_history(state.as_ptr(), bytes.as_ptr(), bytes.len())
                }
                PrimingStep::Index { positions, stride } => {
                    rwchain_brotli_index_history(state.as_ptr(), positions.start, positions.end, stride)
                }
            }
        })?;
        self.state = Some(state);
        Ok(true)
    }

    pub fn run(&mut self, operation: BrotliEncoderOperation, input: &[u8], out: &mut Buf) -> Result<()> {
        while self.prime()? {}
        let state = self.state.take().ok_or_else(memory::refused)?;
        let (raw, mut next, mut left) = (state.as_ptr(), input.as_ptr(), input.len());
        loop {
            // SAFETY: the state is live, and `next` has `left` bytes. With no room given, nothing is written.
            let status = memory::catch_refused(|| unsafe {
                let (no_buffer, no_total) = (ptr::null_mut(), ptr::null_mut());
                BrotliEncoderCompressStream(raw, operation, &mut left, &mut next, &mut 0, no_buffer, no_total)
            })?;
            if status == 0 {
                return Err(failure());
            }
            // SAFETY: the state is live, and the output that it keeps stays valid until the next call.
            let produced = unsafe {
                let mut size = 0;
                let start = BrotliEncoderTakeOutput(raw, &mut size);
                if size == 0 { &[] } else { std::slice::from_raw_parts(start, size) }
            };
            out.extend(produced);
            if left == 0 && produced.is_empty() {
                self.state = Some(state);
                return Ok(());
            }
        }
    }
}
