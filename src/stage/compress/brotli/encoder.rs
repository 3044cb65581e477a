//! The brotli encoder. The library's output depends on how its input is divided, so it is always given pieces of the
//! same sizes, however the input arrives.
//!
//! A long stream is cut into sections, which are compressed in parallel. Each has a compressor of its own, which gets
//! the window before it as history, and ends on a byte border. From its first flush on, a stream keeps one compressor.

use std::sync::Arc;
use std::thread::available_parallelism;

use async_lock::Semaphore;
use bytes::Bytes;
use compu_brotli_sys::*;
use parking_lot::Mutex;

use super::Settings;
use super::compressor::{Compressor, INPUT_STEP_LOG};
use super::history::History;
use crate::base::{Buf, Gather, Result};
use crate::stage::{Flush, Output, Stage, Step, pause};

/// The default window for a long stream, as in the `brotli` tool.
const WINDOW_LOG: u32 = 24;
/// A window is this much short of its power of two.
const WINDOW_GAP: usize = 16;
/// A smaller window, for a stream that is flushed while still short. A server may hold thousands of those.
const FLUSHED_WINDOW_LOG: u32 = 22;
/// From this size on the library picks other match finders, so the encoder gathers this much input before it starts
/// the library.
const LARGE_INPUT: usize = 1 << 20;
/// From this level on, one piece can take hundreds of milliseconds, so it is compressed as deferred work.
const FIRST_SLOW_LEVEL: u32 = 10;
/// The levels below this one find no match outside the piece that they are given.
const FIRST_LEVEL_WITH_WINDOW: u32 = 2;
/// From this level on, the library holds a whole section's commands before it writes them.
const FIRST_LEVEL_WITH_LONG_BLOCKS: u32 = 4;
const SECTION_SIZE: usize = 4 << 20;
/// Each section at work holds a copy of the window.
const MAX_SECTIONS: usize = 32;

/// `size` is that of the whole input if `is_whole`, and otherwise what has come so far.
fn default_window_log(size: usize, is_whole: bool) -> u32 {
    if is_whole {
        // Below 17 bits, the match finders are slower.
        (size + WINDOW_GAP).next_power_of_two().ilog2().max(17)
    } else if size < LARGE_INPUT {
        FLUSHED_WINDOW_LOG
    } else {
        WINDOW_LOG
    }
}

pub struct Encoder {
    settings: Arc<Settings>,
    /// The compressor of all the input that is not in a section.
    library: Option<Arc<Mutex<Compressor>>>,
    /// The sections so far.
    history: History,
    /// Lets one section for each core have a compressor. More would take memory and only share the cores.
    compressors: Option<Arc<Semaphore>>,
    gathered: Gather,
    /// Input that has been gathered, and is now being fed to the library piece by piece.
    ready: Bytes,
}

impl Encoder {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            library: None,
            history: History::default(),
            compressors: None,
            gathered: Gather::default(),
            ready: Bytes::new(),
        }
    }

    /// Level 0 learns its codes as it goes, and loses up to 5% by starting again. The top levels' match finder cannot
    /// be given a history cheaply. Where the library extends a match into a dictionary, it ignores the stream offset.
    fn has_sections(&self) -> bool {
        (1..FIRST_SLOW_LEVEL).contains(&self.settings.level) && self.settings.dictionary.is_none()
    }

    fn piece_size(&self) -> usize {
        if self.settings.level < FIRST_LEVEL_WITH_WINDOW { LARGE_INPUT } else { 1 << INPUT_STEP_LOG }
    }

    /// Defers what is gathered as a section, whose last piece is sent with `ending`.
    fn defer_section(&mut self, ending: BrotliEncoderOperation, out: &mut Output) {
        let (section, piece_size) = (self.gathered.take(), self.piece_size());
        let (settings, history) = (Arc::clone(&self.settings), self.history.clone());
        let window_log = settings.window_log.unwrap_or(WINDOW_LOG);
        let reach = if settings.level < FIRST_LEVEL_WITH_WINDOW { 0 } else { (1 << window_log) - WINDOW_GAP };
        self.history.add(section.clone(), reach);
        let cores = || available_parallelism().map_or(1, usize::from);
        let compressors = Arc::clone(self.compressors.get_or_insert_with(|| Semaphore::new(cores()).into()));
        out.defer(async move {
            let _permit = compressors.acquire().await;
            pause().await;
            let mut library = Compressor::new(&settings, window_log, LARGE_INPUT, history)?;
            if settings.level >= FIRST_LEVEL_WITH_LONG_BLOCKS {
                library.reserve(section.len())?;
            }
            while library.prime()? {
                pause().await;
            }
            let mut packed = Buf::default();
            for piece in section.chunks(piece_size) {
                library.run(BrotliEncoderOperation_BROTLI_OPERATION_PROCESS, piece, &mut packed)?;
                pause().await;
            }
            library.run(ending, &[], &mut packed)?;
            Ok(packed.into())
        });
    }

    /// Feeds the library one piece of `ready`. Only the last piece is sent with `operation`.
    fn feed(&mut self, operation: BrotliEncoderOperation, out: &mut Output) -> Result<Step> {
        let size = self.ready.len().min(self.piece_size());
        let library = match &mut self.library {
            Some(library) => library,
            none => {
                let history = std::mem::take(&mut self.history);
                let seen =
                    if history.is_stream_start() { self.ready.len().min(LARGE_INPUT) } else { LARGE_INPUT };
                let is_whole =
                    operation == BrotliEncoderOperation_BROTLI_OPERATION_FINISH && seen < LARGE_INPUT;
                let window_log =
                    self.settings.window_log.unwrap_or_else(|| default_window_log(seen, is_whole));
                none.insert(Arc::new(Mutex::new(Compressor::new(&self.settings, window_log, seen, history)?)))
            }
        };
        if self.settings.level < FIRST_SLOW_LEVEL && library.lock().prime()? {
            return Ok(Step::Again);
        }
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
        if self.library.is_none() && self.has_sections() {
            // Only more input shows that a full section is not the last.
            if self.gathered.fill(input, SECTION_SIZE) && !input.is_empty() {
                self.defer_section(BrotliEncoderOperation_BROTLI_OPERATION_FLUSH, out);
            }
            return Ok(Step::until_empty(input));
        }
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
        if self.history.is_stream_start() {
            return self.feed_rest(BrotliEncoderOperation_BROTLI_OPERATION_FINISH, out);
        }
        self.defer_section(BrotliEncoderOperation_BROTLI_OPERATION_FINISH, out);
        Ok(Step::Done)
    }

    /// Without sections, each piece continues the one before, so only one can be compressed at a time.
    fn max_blocks(&self) -> usize {
        if self.has_sections() { MAX_SECTIONS } else { 1 }
    }
}
