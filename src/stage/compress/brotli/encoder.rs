//! The library's output depends on how it is fed, so it is always fed in the same bites.

use std::ptr::{self, NonNull};
use std::sync::Arc;

use bytes::Bytes;
use compu_brotli_sys::*;
use parking_lot::Mutex;

use super::{allocate, out_of_memory, release};
use crate::base::{Buf, Error, Gather, Result};
use crate::stage::{Flush, Output, Stage, Step, pause};

/// As in the `brotli` tool.
const WINDOW_LOG: u32 = 24;
/// For a stream that is flushed while still short. A server may hold thousands of those.
const LIVE_WINDOW_LOG: u32 = 22;
/// From this size on the library picks other match finders, so this much is seen before it starts.
const LARGE_INPUT: usize = 1 << 20;
const BITE_LOG: u32 = 16;
/// From here on, one bite can take hundreds of milliseconds.
const FIRST_SLOW_LEVEL: u32 = 10;

struct Library(NonNull<BrotliEncoderState>);

// SAFETY: it owns what it points at, which the library does not tie to a thread.
unsafe impl Send for Library {}

impl Library {
    /// `size` is that of the whole input if `is_whole`, and otherwise what has come so far.
    fn new(level: u32, size: usize, is_whole: bool) -> Result<Self> {
        let unlimited = ptr::without_provenance_mut(usize::MAX);
        // SAFETY: the two functions are a pair.
        let state = unsafe { BrotliEncoderCreateInstance(Some(allocate), Some(release), unlimited) };
        let library = NonNull::new(state).map(Self).ok_or_else(out_of_memory)?;
        // A window is 16 bytes short of its power of two. Below 17 bits, the match finders are slower.
        let window_log = if is_whole {
            (size + 16).next_power_of_two().ilog2().max(17)
        } else if size < LARGE_INPUT {
            LIVE_WINDOW_LOG
        } else {
            WINDOW_LOG
        };
        for (parameter, value) in [
            (BrotliEncoderParameter_BROTLI_PARAM_QUALITY, level),
            (BrotliEncoderParameter_BROTLI_PARAM_LGWIN, window_log),
            // The top levels would otherwise take four times as much in one call.
            (BrotliEncoderParameter_BROTLI_PARAM_LGBLOCK, BITE_LOG),
            (BrotliEncoderParameter_BROTLI_PARAM_SIZE_HINT, size as u32),
        ] {
            // SAFETY: the state is live.
            unsafe { BrotliEncoderSetParameter(state, parameter, value) };
        }
        Ok(library)
    }

    fn run(&mut self, operation: BrotliEncoderOperation, input: &[u8], out: &mut Buf) -> Result<()> {
        let (state, mut next, mut left) = (self.0.as_ptr(), input.as_ptr(), input.len());
        loop {
            // SAFETY: the state is live, and `next` has `left` bytes. With no room given, the library keeps
            // its output, which stays valid until the next call.
            let produced = unsafe {
                let (no_buffer, no_total) = (ptr::null_mut(), ptr::null_mut());
                if BrotliEncoderCompressStream(
                    state, operation, &mut left, &mut next, &mut 0, no_buffer, no_total,
                ) == 0
                {
                    return Err(Error::internal("the brotli library could not compress"));
                }
                let mut size = 0;
                let start = BrotliEncoderTakeOutput(state, &mut size);
                if size == 0 { &[] } else { std::slice::from_raw_parts(start, size) }
            };
            out.extend(produced);
            if left == 0 && produced.is_empty() {
                return Ok(());
            }
        }
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the state is live, and is not used again.
        unsafe { BrotliEncoderDestroyInstance(self.0.as_ptr()) }
    }
}

pub struct Encoder {
    level: u32,
    library: Option<Arc<Mutex<Library>>>,
    gathered: Gather,
    /// Gathered, and now being fed bite by bite.
    ready: Bytes,
}

impl Encoder {
    pub fn new(level: u32) -> Self {
        Self { level, library: None, gathered: Gather::default(), ready: Bytes::new() }
    }

    /// The two fastest levels find no match beyond the bite.
    fn bite(&self) -> usize {
        if self.level < 2 { LARGE_INPUT } else { 1 << BITE_LOG }
    }

    /// Feeds one bite of what is ready. The last one goes with `operation`.
    fn feed(&mut self, operation: BrotliEncoderOperation, out: &mut Output) -> Result<Step> {
        let size = self.ready.len().min(self.bite());
        let library = match &mut self.library {
            Some(library) => library,
            none => {
                let is_whole = operation == BrotliEncoderOperation_BROTLI_OPERATION_FINISH;
                none.insert(Arc::new(Mutex::new(Library::new(self.level, self.ready.len(), is_whole)?)))
            }
        };
        let is_last = size == self.ready.len();
        let operation = if is_last { operation } else { BrotliEncoderOperation_BROTLI_OPERATION_PROCESS };
        let bite = self.ready.split_to(size);
        if self.level < FIRST_SLOW_LEVEL {
            library.lock().run(operation, &bite, out.buf())?;
        } else {
            let library = Arc::clone(library);
            out.defer(async move {
                // The pause moves it to a task of its own, which a cancelled job does not wait for.
                pause().await;
                let mut packed = Buf::default();
                library.lock().run(operation, &bite, &mut packed)?;
                Ok(packed.into())
            });
        }
        Ok(Step::until_empty(&self.ready))
    }

    fn feed_rest(&mut self, operation: BrotliEncoderOperation, out: &mut Output) -> Result<Step> {
        if self.ready.is_empty() {
            self.ready = self.gathered.take();
        }
        self.feed(operation, out)
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.ready.is_empty() {
            let wanted = if self.library.is_some() { self.bite() } else { LARGE_INPUT };
            let Some(ready) = self.gathered.next(input, wanted) else { return Ok(Step::Done) };
            self.ready = ready;
        }
        self.feed(BrotliEncoderOperation_BROTLI_OPERATION_PROCESS, out)?;
        Ok(if self.ready.is_empty() { Step::until_empty(input) } else { Step::Again })
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        self.feed_rest(BrotliEncoderOperation_BROTLI_OPERATION_FLUSH, out)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.feed_rest(BrotliEncoderOperation_BROTLI_OPERATION_FINISH, out)
    }

    /// Each bite continues the one before.
    fn max_blocks(&self) -> usize {
        1
    }
}
