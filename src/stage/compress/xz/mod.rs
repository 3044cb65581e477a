//! The xz format. liblzma codes one block at a time, and this module reads and writes the stream around the blocks.

mod coder;
mod decoder;
mod encoder;
mod framing;
mod index;

use std::sync::Arc;

pub use self::coder::Coder;
use super::DecoderArguments;
use super::member_boundary::Trailing;
use crate::base::{Error, Result};
use crate::stage::members::Framing;
use crate::stage::{Checkpoint, Context, Format, Stage, foreign_checkpoint};

const MAGIC: &[u8] = b"\xfd7zXZ\0";

/// What follows the magic of a stream whose blocks have this kind of check.
fn stream_flags(check: u8) -> [u8; 6] {
    let [a, b, c, d] = crc32fast::hash(&[0, check]).to_le_bytes();
    [0, check, a, b, c, d]
}

/// What ends such a stream, after an index of `index_size` bytes.
fn stream_footer(check: u8, index_size: u64) -> [u8; 12] {
    let mut footer = [0, 0, 0, 0, 0, 0, 0, 0, 0, check, b'Y', b'Z'];
    footer[4..8].copy_from_slice(&((index_size / 4 - 1) as u32).to_le_bytes());
    let crc = crc32fast::hash(&footer[4..10]);
    footer[..4].copy_from_slice(&crc.to_le_bytes());
    footer
}

fn damaged(finding: &str) -> Error {
    Error::corrupt(format!("the xz data is damaged: {finding}"))
}

struct Xz {
    level: u32,
    max_memory: u64,
    trailing: Trailing,
}

pub fn declare(options: DecoderArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Xz {
        level: level as u32,
        max_memory: options.max_memory()?,
        trailing: options.trailing(Trailing::ERROR)?,
    }))
}

impl Format for Xz {
    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn Framing>> {
        Some(Box::new(framing::Streams))
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(encoder::Encoder::new(self.level)))
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(decoder::Decoder::new(self.max_memory, self.trailing, context.checkpoints.cloned())))
    }

    fn resume(&self, codec: &str, from: &Checkpoint) -> Result<Box<dyn Stage>> {
        let decoder = decoder::Decoder::new(self.max_memory, self.trailing, None).resume(from);
        Ok(Box::new(decoder.filter(|_| codec == "xz").ok_or_else(foreign_checkpoint)?))
    }
}
