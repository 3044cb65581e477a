//! DEFLATE (RFC 1951): bare, or wrapped as zlib (RFC 1950) or gzip (RFC 1952).

mod decoder;
pub mod either;
mod encoder;
mod framing;
mod gzip_header;
mod message_run;
mod segment;
mod zlib;

use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;

use self::gzip_header::GzipHeaderArguments;
pub use self::gzip_header::GzipHeaderEvent;
pub use self::segment::compress_whole;
use super::member_boundary::{Trailing, TrailingArguments};
use crate::base::Result;
use crate::base::boundary::{Binary, Number, arguments};
use crate::stage::members::Framing;
use crate::stage::{Checkpoint, Context, Format, Stage, foreign_checkpoint};

/// The log2 of how far back a match may reach. A decoder always allows the most.
const WINDOW_BITS: RangeInclusive<u32> = 9..=15;
const WINDOW: usize = 1 << *WINDOW_BITS.end();
/// The flag in a zlib header's second byte that announces a dictionary's id.
const HAS_DICTIONARY: u8 = 0x20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wrapper {
    Bare,
    Zlib,
    Gzip,
}

impl Wrapper {
    fn name(self) -> &'static str {
        match self {
            Self::Bare => "deflate",
            Self::Zlib => "zlib",
            Self::Gzip => "gzip",
        }
    }
}

struct Dictionary {
    /// The Adler-32 of the whole dictionary, by which a zlib header names it.
    id: u32,
    /// The end of the dictionary, as far back as a match can reach.
    tail: Bytes,
}

struct Settings {
    wrapper: Wrapper,
    level: i32,
    window_bits: u32,
    dictionary: Option<Dictionary>,
    /// What the encoder writes first.
    header: Vec<u8>,
    reports_headers: bool,
    trailing: Trailing,
}

arguments! {
    /// The options that the three wrappers share.
    pub struct WindowBitsArguments<'a> extends (end: TrailingArguments<'a>) {
        window_bits?: Number,
    }

    pub struct DeflateArguments<'a> extends (shared: WindowBitsArguments<'a>) {
        dictionary?: Binary,
    }

    pub struct GzipArguments<'a> extends (shared: WindowBitsArguments<'a>, header: GzipHeaderArguments<'a>) {
        /// The caller wants each member's header as an event.
        reports?: bool,
    }
}

pub fn declare_deflate(options: DeflateArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let settings = Settings::new(Wrapper::Bare, options.shared, level)?;
    Ok(Settings { dictionary: Dictionary::from_options(options)?, ..settings }.into_format())
}

pub fn declare_zlib(options: DeflateArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let settings = Settings::new(Wrapper::Zlib, options.shared, level)?;
    let dictionary = Dictionary::from_options(options)?;
    let header = zlib_header(level, settings.window_bits, dictionary.as_ref());
    Ok(Settings { dictionary, header, ..settings }.into_format())
}

pub fn declare_gzip(options: GzipArguments<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let settings = Settings::new(Wrapper::Gzip, options.shared, level)?;
    let header = gzip_header::write(options.header, level)?;
    Ok(Settings { header, reports_headers: options.reports.is_set()?, ..settings }.into_format())
}

impl Dictionary {
    fn from_options(options: DeflateArguments<'_>) -> Result<Option<Self>> {
        Ok(options.dictionary.bytes()?.filter(|bytes| !bytes.is_empty()).map(|bytes| Self {
            id: libdeflater::adler32(bytes),
            tail: Bytes::copy_from_slice(last(bytes, WINDOW)),
        }))
    }
}

impl Settings {
    /// Settings with no dictionary and no header.
    fn new(wrapper: Wrapper, options: WindowBitsArguments<'_>, level: i32) -> Result<Self> {
        let trailing = if wrapper == Wrapper::Gzip { Trailing::IGNORE } else { Trailing::ERROR };
        Ok(Self {
            wrapper,
            level,
            window_bits: options.window_bits.integer(WINDOW_BITS)?.unwrap_or(*WINDOW_BITS.end()),
            dictionary: None,
            header: Vec::new(),
            reports_headers: false,
            trailing: Trailing::from_options(options.end, trailing)?,
        })
    }

    fn into_format(self) -> Arc<dyn Format> {
        Arc::new(Deflate(Arc::new(self)))
    }
}

fn zlib_header(level: i32, window_bits: u32, dictionary: Option<&Dictionary>) -> Vec<u8> {
    let effort: u8 = match level {
        ..=1 => 0,
        2..=5 => 1,
        6 => 2,
        7.. => 3,
    };
    let method = (window_bits as u8 - 8) << 4 | 8;
    let fields = u16::from_be_bytes([method, effort << 6 | dictionary.map_or(0, |_| HAS_DICTIONARY)]);
    let mut header = (fields + 31 - fields % 31).to_be_bytes().to_vec();
    header.extend(dictionary.iter().flat_map(|dictionary| dictionary.id.to_be_bytes()));
    header
}

fn last(bytes: &[u8], length: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(length)..]
}

struct Deflate(Arc<Settings>);

impl Format for Deflate {
    /// Only gzip is asked, because the other two cannot append.
    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn Framing>> {
        Some(Box::new(framing::Members))
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(encoder::Encoder::new(Arc::clone(&self.0))))
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(decoder::new(Arc::clone(&self.0), context.checkpoints.cloned()))
    }

    fn resume(&self, codec: &str, from: &Checkpoint) -> Result<Box<dyn Stage>> {
        if codec != self.0.wrapper.name() {
            return Err(foreign_checkpoint());
        }
        decoder::resume(Arc::clone(&self.0), from)
    }
}

/// The running checksum that a zlib or gzip trailer holds. Both sums run at memory speed on data that is in the cache
/// anyway, so handing them to another thread would cost more than it saves.
enum Checksum {
    None,
    Adler(libdeflater::Adler32),
    Crc { crc: libdeflater::Crc, length: u32 },
}

impl Checksum {
    fn new(wrapper: Wrapper) -> Self {
        match wrapper {
            Wrapper::Bare => Self::None,
            Wrapper::Zlib => Self::Adler(libdeflater::Adler32::new()),
            Wrapper::Gzip => Self::Crc { crc: libdeflater::Crc::new(), length: 0 },
        }
    }

    fn update(&mut self, data: &[u8]) {
        match self {
            Self::None => {}
            Self::Adler(adler) => adler.update(data),
            Self::Crc { crc, length } => {
                crc.update(data);
                *length = length.wrapping_add(data.len() as u32);
            }
        }
    }

    fn trailer(&self) -> Vec<u8> {
        match self {
            Self::None => Vec::new(),
            Self::Adler(adler) => adler.sum().to_be_bytes().to_vec(),
            Self::Crc { crc, length } => [crc.sum().to_le_bytes(), length.to_le_bytes()].concat(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Checksum;

    #[test]
    fn the_gzip_length_wraps_at_4_gib() {
        let mut check = Checksum::Crc { crc: libdeflater::Crc::new(), length: u32::MAX - 1 };
        check.update(b"123456789");
        assert_eq!(check.trailer(), [0x26, 0x39, 0xf4, 0xcb, 7, 0, 0, 0]);
    }
}
