//! The brotli decoder. It reads one stream, with a standard or a large window.

use std::ffi::c_void;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use bytes::{Buf as _, Bytes};
use compu_brotli_sys::*;

use super::Settings;
use crate::base::{Buf, CHUNK, Error, Result, memory};
use crate::stage::compress::heap;
use crate::stage::compress::member_boundary::MemberBoundary;
use crate::stage::detect::{SNIFF_LENGTH, detect, wrong_format};
use crate::stage::{Output, Stage, Step};

const INPUT_STEP: usize = 64 << 10;
/// The library's state, and the slack after its window, are allowed whatever `maxMemory` is.
const OVERHEAD: u64 = 16 << 10;
/// How many first bytes are kept to name another format in an error: enough to recognise even a tar archive.
const HEAD_LENGTH: usize = 512;

/// The library's allocator. `limit` is not a real pointer: its address is the size of the largest allocation allowed.
extern "C" fn allocate(limit: *mut c_void, size: usize) -> *mut c_void {
    if size > limit.addr() { ptr::null_mut() } else { heap::allocate(size) }
}

unsafe extern "C" fn release(_limit: *mut c_void, address: *mut c_void) {
    // SAFETY: the library frees only what it got from `allocate`, and only once.
    unsafe { heap::release(address) }
}

/// The library's decoder state, and the dictionary that it points into.
struct Decompressor(NonNull<BrotliDecoderState>, Option<Bytes>);

// SAFETY: it owns what it points at, which the library does not tie to a thread.
unsafe impl Send for Decompressor {}

impl Decompressor {
    /// The library grows its window with the data, so `maxMemory` is enforced by refusing the allocation that would
    /// exceed it.
    fn new(settings: &Settings) -> Result<Self> {
        let limit = usize::try_from(settings.max_memory.saturating_add(OVERHEAD)).unwrap_or(usize::MAX);
        // SAFETY: the two functions are a pair, the state is live once it is checked, and the library
        // keeps the dictionary, whose pointer comes with its length.
        unsafe {
            let limit = ptr::without_provenance_mut(limit);
            let state = BrotliDecoderCreateInstance(Some(allocate), Some(release), limit);
            let library = Self(NonNull::new(state).ok_or_else(memory::refused)?, settings.dictionary.clone());
            BrotliDecoderSetParameter(state, BrotliDecoderParameter_BROTLI_DECODER_PARAM_LARGE_WINDOW, 1);
            let raw = BrotliSharedDictionaryType_BROTLI_SHARED_DICTIONARY_RAW;
            if let Some(bytes) = &library.1
                && BrotliDecoderAttachDictionary(state, raw, bytes.len(), bytes.as_ptr()) == 0
            {
                return Err(memory::refused());
            }
            Ok(library)
        }
    }

    /// Moves decoded bytes to `out` until it holds a `CHUNK`, and says whether it does.
    fn take_output(&mut self, out: &mut Buf) -> bool {
        while out.len() < CHUNK {
            let mut size = CHUNK - out.len();
            // SAFETY: the state is live.
            let start = unsafe { BrotliDecoderTakeOutput(self.0.as_ptr(), &mut size) };
            if size == 0 {
                return false;
            }
            // SAFETY: the library has `size` bytes there until it is next called.
            out.extend(unsafe { std::slice::from_raw_parts(start, size) });
        }
        true
    }

    /// Decodes up to `INPUT_STEP` bytes of `input` into the library's window. The error is the library's own code.
    fn decode(
        &mut self,
        input: &mut Bytes,
    ) -> std::result::Result<BrotliDecoderResult, BrotliDecoderErrorCode> {
        let offered = input.len().min(INPUT_STEP);
        let (state, mut next, mut left) = (self.0.as_ptr(), input.as_ptr(), offered);
        // SAFETY: the state is live, and `next` has `left` bytes. With no room given, nothing is written.
        let (result, code) = unsafe {
            let (no_buffer, no_total) = (ptr::null_mut(), ptr::null_mut());
            let result =
                BrotliDecoderDecompressStream(state, &mut left, &mut next, &mut 0, no_buffer, no_total);
            (result, BrotliDecoderGetErrorCode(state))
        };
        if result == BrotliDecoderResult_BROTLI_DECODER_RESULT_ERROR {
            return Err(code);
        }
        input.advance(offered - left);
        Ok(result)
    }
}

impl Drop for Decompressor {
    fn drop(&mut self) {
        // SAFETY: the state is live, and is not used again.
        unsafe { BrotliDecoderDestroyInstance(self.0.as_ptr()) }
    }
}

enum State {
    Fresh,
    Decoding(Decompressor),
    Ended,
    /// Decoding has failed. The error is held until enough bytes have come to tell whether they are in another
    /// format.
    Failed(Error),
}

pub struct Decoder {
    settings: Arc<Settings>,
    boundary: MemberBoundary,
    state: State,
    /// The first bytes. Brotli has no magic, so they matter only once decoding has failed.
    head: Vec<u8>,
    is_repeated_call: bool,
}

impl Decoder {
    pub fn new(settings: Arc<Settings>) -> Self {
        let boundary = MemberBoundary::after_only_member("brotli", settings.trailing);
        Self { settings, boundary, state: State::Fresh, head: Vec::new(), is_repeated_call: false }
    }

    fn decode(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        loop {
            let library = match &mut self.state {
                State::Fresh => {
                    self.state = State::Decoding(Decompressor::new(&self.settings)?);
                    continue;
                }
                State::Decoding(library) => library,
                State::Ended => return self.boundary.next_member(input).map(|_| Step::Done),
                State::Failed(error) => return Err(error.clone()),
            };
            if library.take_output(out.buf()) {
                return Ok(Step::Again);
            }
            let result = library.decode(input).map_err(|code| failure(code, &self.settings))?;
            if result == BrotliDecoderResult_BROTLI_DECODER_RESULT_SUCCESS {
                self.state = State::Ended;
            } else if result == BrotliDecoderResult_BROTLI_DECODER_RESULT_NEEDS_MORE_INPUT {
                return Ok(if library.take_output(out.buf()) {
                    Step::Again
                } else {
                    Step::until_empty(input)
                });
            }
        }
    }

    fn explain(&self, error: Error) -> Error {
        if detect(&self.head).is_some() { wrong_format("brotli", &self.head) } else { error }
    }
}

fn failure(code: BrotliDecoderErrorCode, settings: &Settings) -> Error {
    let allocations = BrotliDecoderErrorCode_BROTLI_DECODER_ERROR_ALLOC_BLOCK_TYPE_TREES
        ..=BrotliDecoderErrorCode_BROTLI_DECODER_ERROR_ALLOC_CONTEXT_MODES;
    if allocations.contains(&code) {
        return Error::limit(format!(
            "this brotli stream needs more memory than the system has left, or than the {} bytes of `maxMemory`: \
             raise that if you trust the data",
            settings.max_memory
        ));
    }
    let dictionary = if settings.dictionary.is_some() { "has another" } else { "needs a" };
    Error::corrupt(format!(
        "the data is damaged, or is not brotli: check the order of the stages, any cipher's key, and whether it \
         {dictionary} `dictionary`"
    ))
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if !self.is_repeated_call {
            self.head.extend(input.iter().take(HEAD_LENGTH - self.head.len()));
        }
        let step = match self.decode(input, out) {
            Ok(step) => step,
            Err(error) if self.head.len() >= SNIFF_LENGTH => return Err(self.explain(error)),
            Err(error) => {
                self.state = State::Failed(error);
                input.clear();
                Step::Done
            }
        };
        self.is_repeated_call = step != Step::Done;
        Ok(step)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        match &self.state {
            State::Ended => self.boundary.finish().map(|()| Step::Done),
            State::Failed(error) => Err(self.explain(error.clone())),
            State::Fresh | State::Decoding(_) => Err(self.explain(self.boundary.cut_short())),
        }
    }
}
