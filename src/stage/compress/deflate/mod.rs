//! DEFLATE (RFC 1951): bare, or wrapped as zlib (RFC 1950) or gzip (RFC 1952).

mod decoder;
mod encoder;
mod framing;
mod gzip_header;
mod segment;
mod zlib;

use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;

use super::member_boundary::Trailing;
use crate::base::{Options, Result};
use crate::stage::members::Framing;
use crate::stage::{Context, Format, Stage};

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

pub fn declare_deflate(options: Options<'_>, level: i32) -> Result<Arc<dyn Format>> {
    declare(Wrapper::Bare, options, level)
}

pub fn declare_zlib(options: Options<'_>, level: i32) -> Result<Arc<dyn Format>> {
    declare(Wrapper::Zlib, options, level)
}

pub fn declare_gzip(options: Options<'_>, level: i32) -> Result<Arc<dyn Format>> {
    if !options.get("dictionary").is_null() {
        return Err(options.wrong("dictionary", "left out (the format has none: use .zlib() or .deflate())"));
    }
    declare(Wrapper::Gzip, options, level)
}

fn declare(wrapper: Wrapper, options: Options<'_>, level: i32) -> Result<Arc<dyn Format>> {
    let window_bits = options.integer("windowBits", WINDOW_BITS)?.unwrap_or(*WINDOW_BITS.end());
    let dictionary = options.bytes("dictionary")?.filter(|bytes| !bytes.is_empty()).map(|bytes| Dictionary {
        id: libdeflater::adler32(bytes),
        tail: Bytes::copy_from_slice(last(bytes, WINDOW)),
    });
    let (header, trailing) = match wrapper {
        Wrapper::Bare => (Vec::new(), Trailing::ERROR),
        Wrapper::Zlib => (zlib_header(level, window_bits, dictionary.as_ref()), Trailing::ERROR),
        Wrapper::Gzip => (gzip_header::write(options, level)?, Trailing::IGNORE),
    };
    Ok(Arc::new(Deflate(Arc::new(Settings {
        wrapper,
        level,
        window_bits,
        dictionary,
        header,
        reports_headers: options.flag("reports")?.unwrap_or(false),
        trailing: Trailing::from_options(options, trailing)?,
    }))))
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

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(decoder::new(Arc::clone(&self.0)))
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
