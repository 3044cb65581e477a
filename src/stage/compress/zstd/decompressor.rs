//! Wraps the zstd library's decoder: pools its contexts, checks frame headers and explains its errors.

use zstd_safe::zstd_sys::ZSTD_ErrorCode as Fault;
use zstd_safe::{DCtx, DParameter, FrameHeaderStatus, InBuffer, OutBuffer, ResetDirective};

use super::{MAGIC, Settings};
use crate::base::{Buf, CHUNK, Error, ObjectPool, Result, memory};

pub const BLOCK_HEADER: usize = 3;
/// A step ends once it has read this much more than it has written. That keeps it short even on empty blocks, each of
/// which can cost the building of its tables.
const INPUT_STEP: usize = 64 << 10;

static CONTEXTS: ObjectPool<DCtx<'static>> = ObjectPool::new(16 << 20);

pub struct FrameHeader {
    pub content_size: Option<u64>,
    pub has_checksum: bool,
}

/// The header that `bytes` start, checked against `settings`; or how many bytes it needs in all.
pub fn read_header(settings: &Settings, bytes: &[u8]) -> Result<std::result::Result<FrameHeader, usize>> {
    let header = match zstd_safe::get_frame_header(bytes).map_err(|code| explain(settings, code))? {
        FrameHeaderStatus::Complete(header) => header,
        FrameHeaderStatus::Incomplete { src_size } => return Ok(Err(src_size)),
    };
    let needed = header.windowSize.min(header.frameContentSize);
    if needed > settings.max_memory {
        return Err(Error::limit(format!(
            "this zstd frame needs a window of {needed} bytes, and the limit is {}: raise `maxMemory`",
            settings.max_memory
        )));
    }
    let (wanted, given) = (header.dictID, settings.dictionary.as_ref().map(|dictionary| dictionary.id));
    match given {
        None if wanted != 0 => Err(Error::corrupt(format!(
            "this zstd data needs the dictionary with id {wanted}: pass it as `dictionary`"
        ))),
        Some(given) if wanted != 0 && wanted != given => Err(Error::corrupt(format!(
            "wrong dictionary: this zstd data needs the one with id {wanted}, but `dictionary` has id {given}"
        ))),
        _ => Ok(Ok(FrameHeader {
            content_size: Some(header.frameContentSize).filter(|size| *size != u64::MAX),
            has_checksum: header.checksumFlag != 0,
        })),
    }
}

fn explain(settings: &Settings, code: usize) -> Error {
    // A dictionary that is only content has no id, so a wrong or missing one shows as damage.
    let cause = match settings.dictionary {
        Some(_) => "it is damaged, or `dictionary` is not the one it was written with",
        None => "it is damaged, or was written with a `dictionary`",
    };
    let is = |fault| zstd_safe::is_error_kind(code, fault);
    if is(Fault::ZSTD_error_checksum_wrong) {
        Error::checksum(format!("the zstd data does not match its checksum: {cause}"))
    } else if is(Fault::ZSTD_error_frameParameter_windowTooLarge) || is(Fault::ZSTD_error_memory_allocation) {
        Error::limit("this zstd frame needs a larger window than can be allocated, whatever `maxMemory` is")
    } else {
        Error::corrupt(format!(
            "the zstd data does not decode ({}): {cause}",
            zstd_safe::get_error_name(code)
        ))
    }
}

fn take_context() -> Result<DCtx<'static>> {
    CONTEXTS
        .take(|_| true)
        .or_else(DCtx::try_create)
        .ok_or_else(|| Error::limit("there is not enough memory for zstd"))
}

fn recycle_context(mut context: DCtx<'static>) {
    if context.reset(ResetDirective::SessionAndParameters).is_ok() {
        let size = context.sizeof();
        CONTEXTS.put(context, size);
    }
}

/// Decodes whole frames of at most `capacity` bytes straight into their buffer.
pub fn decompress(settings: &Settings, frames: &[u8], capacity: usize) -> Result<Buf> {
    let mut context = take_context()?;
    let mut output = Buf::with_capacity(capacity);
    let written = match &settings.dictionary {
        Some(dictionary) => {
            context.decompress_using_ddict(output.spare(capacity), frames, &dictionary.for_decoding)
        }
        None => context.decompress(output.spare(capacity), frames),
    };
    recycle_context(context);
    output.advance(written.map_err(|code| explain(settings, code))?);
    Ok(output)
}

/// Decodes one frame as it arrives.
pub struct Streaming {
    context: DCtx<'static>,
    /// The most that the next call into the library may be given.
    wanted: usize,
}

pub struct Progress {
    pub consumed: usize,
    pub is_output_full: bool,
    pub is_frame_done: bool,
}

impl Streaming {
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut context = take_context()?;
        // `read_header` has applied the caller's limit.
        let mut ready = context.set_parameter(DParameter::WindowLogMax(31));
        if let Some(dictionary) = &settings.dictionary {
            ready = ready.and_then(|_| context.load_dictionary(&dictionary.bytes));
        }
        ready.map(|_| Self { context, wanted: MAGIC.len() }).map_err(|code| explain(settings, code))
    }

    /// A call into the library that fails does not say what it wrote. So each call gets one header, block or
    /// checksum, and `output` has every block before a damaged one. After the end of a frame, another can start.
    pub fn step(&mut self, settings: &Settings, input: &[u8], output: &mut Buf) -> Result<Progress> {
        let (start, mut consumed) = (output.len(), 0);
        output.reserve(CHUNK);
        let size_before = self.context.sizeof();
        loop {
            let room = CHUNK - (output.len() - start);
            let part = &input[consumed..input.len().min(consumed + self.wanted)];
            let (mut from, mut to) = (InBuffer::around(part), OutBuffer::around(output.spare(room)));
            let hint =
                self.context.decompress_stream(&mut to, &mut from).map_err(|code| explain(settings, code))?;
            let written = to.pos();
            output.advance(written);
            consumed += from.pos();
            let (is_output_full, is_frame_done) = (written == room, hint == 0);
            self.wanted = match hint {
                0 => MAGIC.len(),
                // The library may hold more of the block, which must come out before it reads on.
                _ if is_output_full => 0,
                // The hint can include the header of the next block.
                1..=BLOCK_HEADER => hint,
                _ => hint - BLOCK_HEADER,
            };
            let is_unproductive = consumed >= output.len() - start + INPUT_STEP;
            if is_output_full || is_frame_done || is_unproductive || consumed == input.len() {
                memory::note_allocated(self.context.sizeof().saturating_sub(size_before))?;
                return Ok(Progress { consumed, is_output_full, is_frame_done });
            }
        }
    }

    pub fn recycle(self) {
        recycle_context(self.context);
    }
}
