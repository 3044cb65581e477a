//! The bzip2 format. The library codes one block at a time, and this module splits and joins the stream around the
//! blocks.

mod block;
mod decoder;
mod encoder;
mod framing;
mod library;
mod marker;
mod scanner;
mod small_blocks;

use std::sync::Arc;

use super::DecoderArguments;
use super::member_boundary::Trailing;
use crate::base::Result;
use crate::stage::members::Framing;
use crate::stage::{Checkpoint, Context, Format, Stage, foreign_checkpoint};

/// What a block holds for each level, after runs have been shortened.
const BYTES_PER_LEVEL: usize = 100_000;

fn stream_header(level: u8) -> [u8; 4] {
    [b'B', b'Z', b'h', b'0' + level]
}

/// A stream's checksum, once a block with the checksum `block` has been added to it.
fn combine(stream: u32, block: u32) -> u32 {
    stream.rotate_left(1) ^ block
}

struct Bzip2 {
    level: u8,
    max_memory: u64,
    trailing: Trailing,
}

pub fn declare(options: DecoderArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Bzip2 {
        level: level as u8,
        max_memory: options.max_memory()?,
        trailing: options.trailing(Trailing::IGNORE)?,
    }))
}

impl Format for Bzip2 {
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
        if codec != "bzip2" {
            return Err(foreign_checkpoint());
        }
        Ok(Box::new(decoder::Decoder::new(self.max_memory, self.trailing, None).resume(from)?))
    }
}
