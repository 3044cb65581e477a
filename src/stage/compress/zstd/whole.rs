//! Codes bytes that are all at hand as one frame, in one call and with no stage.

use zstd_safe::CCtx;

use super::{Settings, decompressor};
use crate::base::{Buf, Error, ObjectPool, Result};

static CONTEXTS: ObjectPool<CCtx<'static>> = ObjectPool::new(32 << 20);

/// Appends the frame, which has no checksum.
pub fn compress_whole(level: i32, data: &[u8], out: &mut Buf) -> Result<()> {
    let no_memory = || Error::limit("the system has no memory left for zstd");
    let mut context = CONTEXTS.take(|_| true).or_else(CCtx::try_create).ok_or_else(no_memory)?;
    // With room for the bound, only a lack of memory can fail the call.
    let length = context
        .compress(out.spare(zstd_safe::compress_bound(data.len())), data, level)
        .map_err(|_| no_memory())?;
    out.advance(length);
    let size = context.sizeof();
    CONTEXTS.put(context, size);
    Ok(())
}

/// Decodes `frames`, and fails if they hold more than `capacity` bytes.
pub fn decompress_whole(frames: &[u8], capacity: usize) -> Result<Buf> {
    decompressor::decompress(&Settings::for_annex(), frames, capacity)
}
