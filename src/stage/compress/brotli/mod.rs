//! Brotli (RFC 7932), through Google's library.

mod arena;
mod compressor;
mod decoder;
mod encoder;
mod history;

use std::sync::Arc;

use bytes::Bytes;
use compu_brotli_sys as sys;
use parking_lot::Mutex;

use super::DecoderArguments;
use super::member_boundary::Trailing;
use crate::base::Result;
use crate::base::boundary::{Binary, Choice, Number, OneOf, arguments};
use crate::stage::{Context, Format, Stage, Traits};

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

#[derive(Clone, Copy)]
pub struct Mode(sys::BrotliEncoderMode);

impl Choice for Mode {
    const NAMES: &[(&str, Self)] = &[
        ("generic", Self(sys::BrotliEncoderMode_BROTLI_MODE_GENERIC)),
        ("text", Self(sys::BrotliEncoderMode_BROTLI_MODE_TEXT)),
        ("font", Self(sys::BrotliEncoderMode_BROTLI_MODE_FONT)),
    ];
}

arguments! {
    pub struct BrotliArguments<'a> extends (decoder: DecoderArguments<'a>) {
        window_log?: Number,
        mode?: OneOf<Mode>,
        dictionary?: Binary,
    }
}

pub fn declare(options: BrotliArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let window_log = options.window_log.integer(10..=24)?;
    let dictionary = options.dictionary.bytes()?.filter(|bytes| !bytes.is_empty()).cloned();
    if dictionary.as_ref().is_some_and(|bytes| bytes.len() > MAX_DICTIONARY) {
        return Err(options.dictionary.wrong("at most 1 GiB"));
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
        mode: options.mode.choice()?.map_or(sys::BrotliEncoderMode_BROTLI_MODE_GENERIC, |mode| mode.0),
        dictionary,
        prepared: Mutex::default(),
        max_memory: options.decoder.max_memory()?,
        trailing: options.decoder.trailing(Trailing::ERROR)?,
    }))))
}

impl Format for Brotli {
    /// The library fills its whole window before it gives any of it.
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        Traits { decodes_in_bursts: true, ..traits }
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(encoder::Encoder::new(Arc::clone(&self.0))))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(decoder::Decoder::new(Arc::clone(&self.0))))
    }
}
