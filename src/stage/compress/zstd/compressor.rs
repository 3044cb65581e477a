//! Compresses a whole zstd frame, or one section of a frame: a run of blocks that is compressed independently of the
//! others.
//!
//! The library can split a frame among threads, but only among its own, and it blocks its caller. To
//! use our pool, this makes the same calls as its workers do. Two of them are not in its public
//! header, so Cargo.toml pins the exact version whose declarations these are.

use std::ffi::{c_int, c_void};
use std::ops::Deref;
use std::ptr::{NonNull, null, null_mut};
use std::sync::Arc;

use bytes::Bytes;
use zstd_safe::zstd_sys as sys;

use super::{MAX_BLOCK, Settings};
use crate::base::{Buf, Error, ObjectPool, Result, run_blocking};
use crate::stage::compress::heap;
use crate::stage::pause;

unsafe extern "C" {
    fn ZSTD_invalidateRepCodes(context: *mut sys::ZSTD_CCtx);
    fn ZSTD_compressBegin_advanced_internal(
        context: *mut sys::ZSTD_CCtx,
        history: *const c_void,
        history_size: usize,
        history_kind: sys::ZSTD_dictContentType_e,
        table_load_method: c_int,
        digested: *const sys::ZSTD_CDict,
        parameters: *const sys::ZSTD_CCtx_params,
        pledged_size: u64,
    ) -> usize;
}

const FAST_TABLE_LOAD: c_int = 0;
const FORCE_MAX_WINDOW: sys::ZSTD_cParameter = sys::ZSTD_cParameter::ZSTD_c_experimentalParam3;
const UNKNOWN_SIZE: u64 = u64::MAX;
const MAX_FRAME_HEADER: usize = 18;
/// From this strategy on, the match finder is a tree, and an order of magnitude slower.
const FIRST_TREE_STRATEGY: u32 = sys::ZSTD_strategy::ZSTD_btlazy2 as u32;
/// Indexing more history than this takes too long for a worker at any level.
const LONG_HISTORY: usize = 4 << 20;
/// The size of a section's first block when far matches matter. The library measures the window from the end of a
/// block, so a long first block would miss the farthest matches. Once found, a match goes on into later blocks.
const SHORT_BLOCK: usize = 4 << 10;

static CONTEXTS: ObjectPool<Context> = ObjectPool::new(32 << 20);

/// The library's parameters for `size` bytes of input and `history` bytes before them; 0 for an unknown size.
pub fn parameters(settings: &Settings, size: usize, history: usize) -> sys::ZSTD_compressionParameters {
    // SAFETY: these only compute on their arguments.
    unsafe {
        let mut parameters = sys::ZSTD_getCParams(settings.level, size as u64, history);
        if let Some(window_log) = settings.window_log {
            parameters.windowLog = window_log;
            parameters = sys::ZSTD_adjustCParams(parameters, size as u64, history);
        }
        parameters
    }
}

/// What to compress.
#[derive(Clone, Copy)]
pub enum Part {
    /// A complete frame that states its size.
    Frame,
    /// Only blocks. The first `history` bytes of the input are what precedes them in the frame. With `searches_whole_window`,
    /// all of those are searched, whatever the level.
    Section { history: usize, is_first: bool, is_last: bool, searches_whole_window: bool },
    /// A section that is not the first, and whose input will grow to at most `capacity` bytes.
    Open { history: usize, capacity: usize },
}

impl Part {
    fn history(self) -> usize {
        match self {
            Self::Frame => 0,
            Self::Section { history, .. } | Self::Open { history, .. } => history,
        }
    }

    /// Whether matches must be found in the whole window, even at a cost in speed.
    fn searches_whole_window(self, settings: &Settings) -> bool {
        settings.window_log.is_some()
            || matches!(self, Self::Open { .. } | Self::Section { searches_whole_window: true, .. })
    }
}

pub async fn compress(settings: Arc<Settings>, input: Bytes, part: Part) -> Result<Buf> {
    let mut compression = Compression::start(settings, input, part).await?;
    let output =
        compression.compress_rest(matches!(part, Part::Frame | Part::Section { is_last: true, .. })).await?;
    let size = compression.context.size();
    CONTEXTS.put(compression.context, size);
    Ok(output)
}

/// A section that keeps its context, so that more input can be added without indexing the history again.
pub struct OpenSection {
    compression: Compression<Buf>,
    capacity: usize,
}

impl OpenSection {
    /// `input` is `history` bytes and then some that the first `add` compresses. It can grow to `capacity`.
    pub async fn begin(
        settings: Arc<Settings>,
        mut input: Buf,
        history: usize,
        capacity: usize,
    ) -> Result<Self> {
        input.reserve_exact(capacity - input.len());
        Ok(Self {
            compression: Compression::start(settings, input, Part::Open { history, capacity }).await?,
            capacity,
        })
    }

    pub fn contents(&self) -> &[u8] {
        &self.compression.input
    }

    pub fn room(&self) -> usize {
        self.capacity - self.compression.input.len()
    }

    pub async fn add(&mut self, bytes: &[u8], is_last: bool) -> Result<Buf> {
        assert!(bytes.len() <= self.room(), "the context points into the buffer, which must not move");
        self.compression.input.extend(bytes);
        self.compression.compress_rest(is_last).await
    }
}

/// A context, with all that it points into. The input may grow in place, but never changes or moves.
struct Compression<Input> {
    context: Context,
    input: Input,
    position: usize,
    is_slow: bool,
    starts_with_short_block: bool,
    settings: Arc<Settings>,
}

impl<Input: Deref<Target = [u8]> + Send + 'static> Compression<Input> {
    async fn start(settings: Arc<Settings>, input: Input, part: Part) -> Result<Self> {
        let is_slow = parameters(&settings, input.len(), 0).strategy as u32 >= FIRST_TREE_STRATEGY;
        let history = part.history();
        if history > LONG_HISTORY || is_slow && (history > MAX_BLOCK || input.len() > 8 * MAX_BLOCK) {
            // Clearing the tables and indexing the history is one call that can take seconds, which must not hold a worker.
            run_blocking(move || Self::begin(settings, input, part, is_slow)).await
        } else {
            Self::begin(settings, input, part, is_slow)
        }
    }

    async fn compress_rest(&mut self, ends_frame: bool) -> Result<Buf> {
        let step_size = if self.is_slow { MAX_BLOCK } else { 4 * MAX_BLOCK };
        // Reserve for all but one step, because each step reserves its own room. A short input then allocates only
        // once.
        let mut output = Buf::with_capacity((self.input.len() - self.position).saturating_sub(step_size) / 4);
        loop {
            let step_size =
                if std::mem::take(&mut self.starts_with_short_block) { SHORT_BLOCK } else { step_size };
            let is_last_step = self.input.len() - self.position <= step_size;
            self.compress(step_size, is_last_step && ends_frame, &mut output)?;
            if is_last_step {
                return Ok(output);
            }
            pause().await;
        }
    }

    fn begin(settings: Arc<Settings>, input: Input, part: Part, is_slow: bool) -> Result<Self> {
        // An open section keeps its context for long, so it takes none that a larger job has grown.
        let pooled = CONTEXTS.take(|_| !matches!(part, Part::Open { .. }));
        let context = pooled.map_or_else(Context::new, Ok)?;
        let position = part.history();
        let starts_with_short_block = position > 0 && part.searches_whole_window(&settings);
        let compression = Self { context, input, position, is_slow, starts_with_short_block, settings };
        compression.load(part)?;
        Ok(compression)
    }

    /// Sets the context up for `part`, and indexes the history or the dictionary.
    fn load(&self, part: Part) -> Result<()> {
        let Self { context, input, settings, .. } = self;
        let raw = context.0.as_ptr();
        let position = self.position;
        let uses_dictionary = matches!(part, Part::Frame | Part::Section { is_first: true, .. });
        let is_frame = matches!(part, Part::Frame);
        let size = input.len() - position;
        let frame = sys::ZSTD_frameParameters {
            contentSizeFlag: is_frame.into(),
            checksumFlag: (is_frame && settings.checksum).into(),
            noDictIDFlag: 0,
        };
        let dictionary = settings.dictionary.as_ref().filter(|_| uses_dictionary);
        let digested = dictionary.filter(|_| is_frame && settings.window_log.is_none());
        if let Some(digested) = digested.and_then(|dictionary| dictionary.for_encoding(settings.level)) {
            // SAFETY: the context is ours alone, and `self` keeps `settings`, which owns the dictionary.
            check(unsafe { sys::ZSTD_compressBegin_usingCDict_advanced(raw, digested, frame, size as u64) })?;
            return Ok(());
        }

        let (history, history_kind) = match dictionary {
            Some(dictionary) => (&dictionary.bytes[..], sys::ZSTD_dictContentType_e::ZSTD_dct_auto),
            None => (&input[..position], sys::ZSTD_dictContentType_e::ZSTD_dct_rawContent),
        };
        let (capacity, pledged_size) = match part {
            Part::Open { capacity, .. } => (capacity, UNKNOWN_SIZE),
            _ => (input.len().max(1), size as u64),
        };
        let mut chosen = parameters(settings, capacity, history.len() - position);
        if pledged_size == UNKNOWN_SIZE && !self.is_slow {
            // A server may hold thousands of open sections, so their tables stay in proportion to their input.
            let largest = capacity.ilog2() - 2;
            (chosen.hashLog, chosen.chainLog) = (chosen.hashLog.min(largest), chosen.chainLog.min(largest));
        }
        let usual_window_log = parameters(settings, 0, 0).windowLog;
        // A section must keep to the window in the frame's header.
        chosen.windowLog = chosen.windowLog.min(usual_window_log);
        let all = Parameters::new(chosen, frame)?;
        // Without this parameter, the history counts as a dictionary, which the library may refer to from beyond the
        // window.
        all.set(FORCE_MAX_WINDOW, dictionary.is_none().into())?;
        if part.searches_whole_window(settings) && chosen.windowLog > chosen.hashLog + 1 {
            // As `zstd --long` does: the usual tables are too small to find matches that far back.
            all.set(sys::ZSTD_cParameter::ZSTD_c_enableLongDistanceMatching, 1)?;
        }
        // SAFETY: the context is ours alone, and each pointer comes with the length of its slice.
        // `self` keeps `input` and `settings`, which own the history, for as long as the context uses it.
        unsafe {
            let (start, length) = (history.as_ptr().cast(), history.len());
            let (method, all) = (FAST_TABLE_LOAD, all.0.as_ptr());
            check(ZSTD_compressBegin_advanced_internal(
                raw,
                start,
                length,
                history_kind,
                method,
                null(),
                all,
                pledged_size,
            ))?;
            if !is_frame {
                let mut header = [0u8; MAX_FRAME_HEADER];
                check(sys::ZSTD_compressContinue(
                    raw,
                    header.as_mut_ptr().cast(),
                    header.len(),
                    input.as_ptr().cast(),
                    0,
                ))?;
            }
            // The decoder arrives with the repeat offsets of the section before, which this one cannot know.
            if !uses_dictionary {
                ZSTD_invalidateRepCodes(raw);
            }
        }
        Ok(())
    }

    fn compress(&mut self, step_size: usize, ends_frame: bool, output: &mut Buf) -> Result<()> {
        let piece = &self.input[self.position..self.input.len().min(self.position + step_size)];
        let room = output.spare(zstd_safe::compress_bound(piece.len()) + MAX_FRAME_HEADER);
        let step = if ends_frame { sys::ZSTD_compressEnd } else { sys::ZSTD_compressContinue };
        // SAFETY: the context has begun, each pointer comes with the length of its slice, and the earlier
        // input, which the context still reads, is unchanged and alive in `self`.
        let written = check(unsafe {
            step(
                self.context.0.as_ptr(),
                room.as_mut_ptr().cast(),
                room.len(),
                piece.as_ptr().cast(),
                piece.len(),
            )
        })?;
        output.advance(written);
        self.position += piece.len();
        Ok(())
    }
}

fn check(result: usize) -> Result<usize> {
    // SAFETY: it only compares a number.
    match unsafe { sys::ZSTD_isError(result) } {
        0 => Ok(result),
        _ if zstd_safe::is_error_kind(result, sys::ZSTD_ErrorCode::ZSTD_error_memory_allocation) => {
            Err(out_of_memory())
        }
        _ => Err(Error::internal(format!("zstd could not compress: {}", zstd_safe::get_error_name(result)))),
    }
}

fn out_of_memory() -> Error {
    Error::limit("there is not enough memory for zstd: lower `level`, `windowLog` or `threads`")
}

extern "C" fn allocate(_opaque: *mut c_void, size: usize) -> *mut c_void {
    heap::allocate(size)
}

unsafe extern "C" fn release(_opaque: *mut c_void, address: *mut c_void) {
    // SAFETY: the library frees only what it got from `allocate`, and only once.
    unsafe { heap::release(address) }
}

/// The library's compression context. Beginning a compression forgets all pointers of the one before, so a finished
/// context can be reused.
struct Context(NonNull<sys::ZSTD_CCtx>);

// SAFETY: a context has no tie to a thread, and only its owner uses it.
unsafe impl Send for Context {}

impl Context {
    fn new() -> Result<Self> {
        let allocator = sys::ZSTD_customMem {
            customAlloc: Some(allocate),
            customFree: Some(release),
            opaque: null_mut(),
        };
        // SAFETY: the two functions are a pair, and null is handled.
        NonNull::new(unsafe { sys::ZSTD_createCCtx_advanced(allocator) }).map(Self).ok_or_else(out_of_memory)
    }

    fn size(&self) -> usize {
        // SAFETY: the context is alive.
        unsafe { sys::ZSTD_sizeof_CCtx(self.0.as_ptr()) }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: we own it.
        unsafe { sys::ZSTD_freeCCtx(self.0.as_ptr()) };
    }
}

struct Parameters(NonNull<sys::ZSTD_CCtx_params>);

impl Parameters {
    fn new(compression: sys::ZSTD_compressionParameters, frame: sys::ZSTD_frameParameters) -> Result<Self> {
        // SAFETY: it takes no arguments, and null is handled.
        let all =
            NonNull::new(unsafe { sys::ZSTD_createCCtxParams() }).map(Self).ok_or_else(out_of_memory)?;
        let values = sys::ZSTD_parameters { cParams: compression, fParams: frame };
        // SAFETY: the object is alive, and the library checks the values.
        check(unsafe { sys::ZSTD_CCtxParams_init_advanced(all.0.as_ptr(), values) })?;
        Ok(all)
    }

    fn set(&self, name: sys::ZSTD_cParameter, value: c_int) -> Result<()> {
        // SAFETY: the object is alive and not shared, and the library checks the value.
        check(unsafe { sys::ZSTD_CCtxParams_setParameter(self.0.as_ptr(), name, value) }).map(drop)
    }
}

impl Drop for Parameters {
    fn drop(&mut self) {
        // SAFETY: we own it, and a context keeps its own copy.
        unsafe { sys::ZSTD_freeCCtxParams(self.0.as_ptr()) };
    }
}
