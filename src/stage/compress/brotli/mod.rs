//! Brotli (RFC 7932), through Google's library. A stream cannot be split, so it runs on one thread.

mod arena;
mod compressor;
mod decoder;
mod encoder;

use std::sync::Arc;

use bytes::Bytes;
use compu_brotli_sys as sys;
use parking_lot::Mutex;

use super::max_memory;
use super::member_boundary::Trailing;
use crate::base::{Options, Result};
use crate::stage::{Context, Format, Stage};

const MODES: [(&str, sys::BrotliEncoderMode); 3] = [
    ("generic", sys::BrotliEncoderMode_BROTLI_MODE_GENERIC),
    ("text", sys::BrotliEncoderMode_BROTLI_MODE_TEXT),
    ("font", sys::BrotliEncoderMode_BROTLI_MODE_FONT),
];
/// The library counts a dictionary's bytes in an `int`.
const MAX_DICTIONARY: usize = 1 << 30;

struct Settings {
    level: u32,
    window_log: Option<u32>,
    mode: sys::BrotliEncoderMode,
    dictionary: Option<Bytes>,
    prepared: Mutex<Option<Arc<compressor::PreparedDictionary>>>,
    max_memory: u64,
    trailing: Trailing,
}

struct Brotli(Arc<Settings>);

pub fn declare(options: Options<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let window_log = options.integer("windowLog", 10..=24)?;
    let dictionary = options.bytes("dictionary")?.filter(|bytes| !bytes.is_empty()).cloned();
    if dictionary.as_ref().is_some_and(|bytes| bytes.len() > MAX_DICTIONARY) {
        return Err(options.wrong("dictionary", "at most 1 GiB"));
    }
    // The library ignores a dictionary below level 5, and a window under 18 bits below level 2.
    let lowest_level = match window_log {
        _ if dictionary.is_some() => 5,
        Some(..18) => 2,
        _ => 0,
    };
    Ok(Arc::new(Brotli(Arc::new(Settings {
        level: level.max(lowest_level) as u32,
        window_log,
        mode: options.choice("mode", &MODES)?.unwrap_or(sys::BrotliEncoderMode_BROTLI_MODE_GENERIC),
        dictionary,
        prepared: Mutex::default(),
        max_memory: max_memory(options)?,
        trailing: Trailing::from_options(options, Trailing::ERROR)?,
    }))))
}

impl Format for Brotli {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(encoder::Encoder::new(Arc::clone(&self.0))))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(decoder::Decoder::new(Arc::clone(&self.0))))
    }
}
