//! Zstandard (RFC 8878) and its seekable format.

mod compressor;
mod decoder;
mod decompressor;
mod dictionary;
mod encoder;
mod frame_starts;
mod framing;
mod seek_check;
mod seek_table;
mod seekable_encoder;
mod seekable_reader;
mod whole;

use std::sync::Arc;

pub use dictionary::train_dictionary;
pub use whole::{compress_whole, decompress_whole};

use self::dictionary::Dictionary;
use super::DecoderArguments;
use super::member_boundary::Trailing;
use crate::base::Result;
use crate::base::boundary::{Binary, Number, Or, arguments};
use crate::stage::members::Framing;
use crate::stage::{Checkpoint, Context, Format, Pending, ReadAt, Stage, Traits, foreign_checkpoint};

/// The library's default, which level 0 and an annex also get.
pub const DEFAULT_LEVEL: i32 = 3;

const MAGIC: [u8; 4] = 0xFD2F_B528_u32.to_le_bytes();
/// The magic of a skippable frame. Its low four bits can have any value.
const SKIPPABLE_MAGIC: u32 = 0x184D_2A50;
const MAX_BLOCK: usize = 128 << 10;

/// Smaller frames make a seek cheaper and the file larger.
const DEFAULT_FRAME_SIZE: usize = 1 << 20;
/// A reader holds a whole frame in memory, so it does not seek in files with larger ones.
const MAX_FRAME_SIZE: usize = 64 << 20;

struct Settings {
    level: i32,
    checksum: bool,
    window_log: Option<u32>,
    dictionary: Option<Dictionary>,
    /// The bytes in each frame, if the output is seekable.
    frame_size: Option<usize>,
    max_memory: u64,
    trailing: Trailing,
}

impl Settings {
    /// The settings for an annex (see `Stage::annex`). It never depends on the caller's dictionary, and always has a
    /// checksum.
    fn for_annex() -> Self {
        Self {
            level: DEFAULT_LEVEL,
            checksum: true,
            window_log: None,
            dictionary: None,
            frame_size: None,
            max_memory: u64::MAX,
            trailing: Trailing::ERROR,
        }
    }
}

struct Zstd(Arc<Settings>);

arguments! {
    pub struct ZstdArguments<'a> extends (decoder: DecoderArguments<'a>) {
        checksum?: bool,
        window_log?: Number,
        dictionary?: Binary,
        seekable?: Or<bool, SeekableArguments<'a>>,
    }

    pub struct SeekableArguments<'a> {
        frame_size?: Number,
    }
}

pub fn declare(options: ZstdArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let (flag, object) = options.seekable.split();
    let frame_size = match object.nested() {
        Ok(Some(seekable)) => {
            Some(seekable.frame_size.integer(1024..=MAX_FRAME_SIZE)?.unwrap_or(DEFAULT_FRAME_SIZE))
        }
        _ => flag.is_set()?.then_some(DEFAULT_FRAME_SIZE),
    };
    Ok(Arc::new(Zstd(Arc::new(Settings {
        // To the library, 0 stands for its default.
        level: if level == 0 { DEFAULT_LEVEL } else { level },
        checksum: options.checksum.flag()?.unwrap_or(true),
        window_log: options.window_log.integer(10..=31)?,
        dictionary: options
            .dictionary
            .bytes()?
            .filter(|bytes| !bytes.is_empty())
            .map(Dictionary::new)
            .transpose()?,
        frame_size,
        max_memory: options.decoder.max_memory()?,
        trailing: options.decoder.trailing(Trailing::ERROR)?,
    }))))
}

impl Format for Zstd {
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        Traits { takes_annex: self.0.frame_size.is_some(), ..traits }
    }

    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn Framing>> {
        Some(Box::new(framing::Frames { is_seekable: self.0.frame_size.is_some() }))
    }

    fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        let settings = Arc::clone(&self.0);
        Ok(match settings.frame_size {
            Some(frame_size) => {
                Box::new(seekable_encoder::Encoder::new(settings, frame_size, context.appends))
            }
            None => Box::new(encoder::Encoder::new(settings)),
        })
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(decoder::Decoder::new(
            Arc::clone(&self.0),
            context.is_stored,
            context.checkpoints.cloned(),
        )))
    }

    fn resume(&self, codec: &str, from: &Checkpoint) -> Result<Box<dyn Stage>> {
        if codec != "zstd" || from.skipped_bits() > 0 || !from.state.is_empty() {
            return Err(foreign_checkpoint());
        }
        Ok(Box::new(decoder::Decoder::resume(Arc::clone(&self.0))))
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(seekable_reader::open(Arc::clone(&self.0), stored))
    }
}
