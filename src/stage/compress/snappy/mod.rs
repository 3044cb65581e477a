//! Snappy: the framing format, and the bare block.

mod framed;
mod framing;
mod raw;
mod segments;

use std::sync::Arc;

use bytes::Bytes;

use super::DecoderArguments;
use super::member_boundary::Trailing;
use crate::base::boundary::arguments;
use crate::base::{Buf, CHUNK, Error, Gather, ObjectPool, Result};
use crate::stage::members::Framing;
use crate::stage::{Context, Format, Stage, Traits};

/// What the compressor takes at a time, and the most that a framed chunk holds.
const MAX_CHUNK: usize = 64 << 10;
/// The memory that an encoder holds, which is little more than its hash table.
const ENCODER_SIZE: usize = 34 << 10;

static ENCODERS: ObjectPool<Box<snap::raw::Encoder>> = ObjectPool::new(64 * ENCODER_SIZE);

struct Snappy {
    is_raw: bool,
    max_memory: u64,
    trailing: Trailing,
}

arguments! {
    pub struct SnappyArguments<'a> extends (decoder: DecoderArguments<'a>) {
        raw?: bool,
    }
}

pub fn declare(options: SnappyArguments<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Snappy {
        is_raw: options.raw.is_set()?,
        max_memory: options.decoder.max_memory()?,
        trailing: options.decoder.trailing(Trailing::ERROR)?,
    }))
}

impl Format for Snappy {
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        // A raw block is written whole, and nothing can follow it.
        Traits { concatenates: !self.is_raw, flushes: !self.is_raw, ..traits }
    }

    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn Framing>> {
        Some(Box::new(framing::Streams))
    }

    fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(if self.is_raw {
            Box::<raw::Encoder>::default()
        } else {
            Box::new(framed::Encoder::new(context.appends))
        })
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(if self.is_raw {
            Box::new(raw::Decoder::new(self.max_memory))
        } else {
            Box::new(framed::Decoder::new(self.trailing))
        })
    }
}

/// The next piece to compress. Any multiple of `MAX_CHUNK` gives the same output, so this takes as many whole chunks
/// as `input` has, without a copy.
fn next_piece(gathered: &mut Gather, input: &mut Bytes) -> Option<Bytes> {
    let whole_chunks = if gathered.is_empty() { input.len() / MAX_CHUNK * MAX_CHUNK } else { 0 };
    gathered.next(input, whole_chunks.max(CHUNK))
}

/// Appends the block for `input`.
fn compress(input: &[u8], out: &mut Buf) -> Result<()> {
    let mut encoder = ENCODERS.take(|_| true).unwrap_or_else(|| Box::new(snap::raw::Encoder::new()));
    let written = encoder.compress(input, out.spare(snap::raw::max_compress_len(input.len())));
    ENCODERS.put(encoder, ENCODER_SIZE);
    out.advance(written.map_err(|cause| Error::internal(cause.to_string()))?);
    Ok(())
}

/// Appends the `size` bytes that the block `packed` says it holds.
fn decompress(packed: &[u8], size: usize, out: &mut Buf) -> std::result::Result<(), snap::Error> {
    let written = snap::raw::Decoder::new().decompress(packed, out.spare(size))?;
    out.advance(written);
    Ok(())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("the snappy data is damaged ({cause})"))
}
