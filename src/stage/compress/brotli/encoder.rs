//! The brotli encoder. The library's output depends on how its input is divided, so it is always given pieces of the
//! same sizes, however the input arrives.

use std::sync::Arc;

use bytes::Bytes;
use compu_brotli_sys::*;
use parking_lot::Mutex;

use super::Settings;
use super::compressor::{Compressor, INPUT_STEP_LOG};
use crate::base::{Buf, Gather, Result};
use crate::stage::{Flush, Output, Stage, Step, pause};

/// The default window for a long stream, as in the `brotli` tool.
const WINDOW_LOG: u32 = 24;
/// A smaller window, for a stream that is flushed while still short. A server may hold thousands of those.
const FLUSHED_WINDOW_LOG: u32 = 22;
/// From this size on the library picks other match finders, so the encoder gathers this much input before it starts
/// the library.
const LARGE_INPUT: usize = 1 << 20;
/// From this level on, one piece can take hundreds of milliseconds, so it is compressed as deferred work.
const FIRST_SLOW_LEVEL: u32 = 10;

/// `size` is that of the whole input if `is_whole`, and otherwise what has come so far.
fn default_window_log(size: usize, is_whole: bool) -> u32 {
    if is_whole {
        // A window is 16 bytes short of its power of two. Below 17 bits, the match finders are slower.
        (size + 16).next_power_of_two().ilog2().max(17)
    } else if size < LARGE_INPUT {
        FLUSHED_WINDOW_LOG
    } else {
        WINDOW_LOG
    }
}

pub struct Encoder {
    settings: Arc<Settings>,
    library: Option<Arc<Mutex<Compressor>>>,
    gathered: Gather,
    /// Input that has been gathered, and is now being fed to the library piece by piece.
    ready: Bytes,
}

impl Encoder {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, library: None, gathered: Gather::default(), ready: Bytes::new() }
    }

    /// How much input the library gets at once. The two fastest levels find no match outside the piece, so they get
    /// larger ones.
    fn piece_size(&self) -> usize {
        if self.settings.level < 2 { LARGE_INPUT } else { 1 << INPUT_STEP_LOG }
    }

    /// Feeds the library one piece of `ready`. Only the last piece is sent with `operation`.
    fn feed(&mut self, operation: BrotliEncoderOperation, out: &mut Output) -> Result<Step> {
        let size = self.ready.len().min(self.piece_size());
        let library = match &mut self.library {
            Some(library) => library,
            none => {
                let is_whole = operation == BrotliEncoderOperation_BROTLI_OPERATION_FINISH;
                let seen = self.ready.len();
                let window_log =
                    self.settings.window_log.unwrap_or_else(|| default_window_log(seen, is_whole));
                none.insert(Arc::new(Mutex::new(Compressor::new(&self.settings, window_log, seen)?)))
            }
        };
        let is_last = size == self.ready.len();
        let operation = if is_last { operation } else { BrotliEncoderOperation_BROTLI_OPERATION_PROCESS };
        let piece = self.ready.split_to(size);
        if self.settings.level < FIRST_SLOW_LEVEL {
            library.lock().run(operation, &piece, out.buf())?;
        } else {
            let library = Arc::clone(library);
            out.defer(async move {
                // The pause moves this work to a task of its own, which a cancelled job does not wait for.
                pause().await;
                let mut packed = Buf::default();
                library.lock().run(operation, &piece, &mut packed)?;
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
            let wanted = if self.library.is_some() { self.piece_size() } else { LARGE_INPUT };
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

    /// Each piece continues the one before, so only one can be compressed at a time.
    fn max_blocks(&self) -> usize {
        1
    }
}
