//! LZ4: the frame format, and the bare block.

mod block;
mod decoder;
mod encoder;
mod framing;

use std::sync::Arc;

use bytes::Bytes;
use xxhash_rust::xxh32::xxh32;

use super::DecoderArguments;
use super::member_boundary::Trailing;
use super::whole_input::{WholeInput, explain, over_memory};
use crate::base::boundary::{Binary, arguments};
use crate::base::{Buf, Error, Result};
use crate::stage::members::Framing;
use crate::stage::{Context, Format, Stage, Traits};

const MAGIC: [u8; 4] = 0x184D_2204_u32.to_le_bytes();
/// How far back a match can reach.
const WINDOW: usize = 64 << 10;
/// The bit of a block's size field that says that the block is not compressed.
const STORED: u32 = 1 << 31;

/// The bits of a frame descriptor's first byte.
mod flag {
    pub const VERSION: u8 = 0x40;
    pub const INDEPENDENT: u8 = 0x20;
    pub const BLOCK_CHECKSUM: u8 = 0x10;
    pub const CONTENT_SIZE: u8 = 0x08;
    pub const CONTENT_CHECKSUM: u8 = 0x04;
    pub const DICTIONARY_ID: u8 = 0x01;
}

/// The largest block of a frame whose descriptor has this `code`, from 4 to 7.
const fn block_size(code: u8) -> usize {
    1 << (8 + 2 * code)
}

fn descriptor_checksum(descriptor: &[u8]) -> u8 {
    (xxh32(descriptor, 0) >> 8) as u8
}

/// What a block can refer to, once `block` has followed `history`.
fn next_history(history: &[u8], block: &[u8]) -> Bytes {
    let recent = &block[block.len().saturating_sub(WINDOW)..];
    let older = &history[history.len().saturating_sub(WINDOW - recent.len())..];
    [older, recent].concat().into()
}

#[derive(Clone)]
struct Lz4 {
    level: i32,
    is_raw: bool,
    dictionary: Bytes,
    max_memory: u64,
    trailing: Trailing,
}

arguments! {
    pub struct Lz4Arguments<'a> extends (decoder: DecoderArguments<'a>) {
        raw?: bool,
        dictionary?: Binary,
    }
}

pub fn declare(options: Lz4Arguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Lz4 {
        level,
        is_raw: options.raw.is_set()?,
        dictionary: options.dictionary.bytes()?.map(|bytes| next_history(&[], bytes)).unwrap_or_default(),
        max_memory: options.decoder.max_memory()?,
        trailing: options.decoder.trailing(Trailing::ERROR)?,
    }))
}

impl Format for Lz4 {
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        // A raw block is written whole, and nothing can follow it.
        Traits { concatenates: !self.is_raw, flushes: !self.is_raw, ..traits }
    }

    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn Framing>> {
        Some(Box::new(framing::Frames))
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        let (level, dictionary) = (self.level, self.dictionary.clone());
        if !self.is_raw {
            return Ok(Box::new(encoder::Encoder::new(level, dictionary)));
        }
        let too_large =
            |most| Error::limit(format!("a raw lz4 block holds at most {most} bytes: drop the `raw` option"));
        Ok(Box::new(WholeInput::new(block::LARGEST as u64, too_large, move |input| {
            let mut packed = Buf::default();
            block::compress(input, &dictionary, level, &mut packed)?;
            Ok(packed.freeze())
        })))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        if !self.is_raw {
            return Ok(Box::new(decoder::Decoder::new(self.clone())));
        }
        let (dictionary, max_memory) = (self.dictionary.clone(), self.max_memory);
        let decode = move |packed: &[u8]| {
            let size = block::decoded_size(packed)?;
            if size > max_memory {
                return Err(over_memory(max_memory));
            }
            let mut plain = Buf::default();
            block::decompress(packed, &dictionary, size.min(block::LARGEST as u64) as usize, &mut plain)?;
            Ok(plain.freeze())
        };
        Ok(Box::new(WholeInput::new(max_memory, over_memory, move |packed| {
            decode(packed).map_err(|error| explain("lz4", packed, error))
        })))
    }
}
