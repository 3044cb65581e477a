//! Base64 (RFC 4648).

use std::sync::{Arc, LazyLock};

use base64::Engine as _;
use base64::engine::{DecodePaddingMode, GeneralPurposeConfig};
use bytes::{Buf as _, Bytes};

use super::detect::WithFormatHint;
use super::{Context, Format, Output, Stage, Step};
use crate::base::boundary::{Number, arguments};
use crate::base::{Buf, CHUNK, Error, Result};

/// The engines neither write nor accept padding. The stages handle it, because only the end of a stream has any.
const CONFIG: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_encode_padding(false)
    .with_decode_padding_mode(DecodePaddingMode::RequireNone)
    .with_decode_allow_trailing_bits(true);

/// The standard alphabet's engine, and the URL-safe one's.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static ENGINES: LazyLock<[base64::engine::Simd; 2]> =
    LazyLock::new(|| [base64::engine::Simd::standard(CONFIG), base64::engine::Simd::url_safe(CONFIG)]);

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
static ENGINES: LazyLock<[base64::engine::GeneralPurpose; 2]> = LazyLock::new(|| {
    [base64::alphabet::STANDARD, base64::alphabet::URL_SAFE]
        .map(|alphabet| base64::engine::GeneralPurpose::new(&alphabet, CONFIG))
});

arguments! {
    pub struct Base64Arguments<'a> {
        url?: bool,
        pad?: bool,
        wrap?: Number,
    }
}

pub fn declare(options: Base64Arguments<'_>) -> Result<Arc<dyn Format>> {
    let url = options.url.is_set()?;
    let pad = options.pad.flag()?.unwrap_or(!url);
    Ok(Arc::new(Base64 { url, pad, wrap: options.wrap.integer(0..=1 << 30)?.unwrap_or(0) }))
}

#[derive(Clone, Copy)]
struct Base64 {
    url: bool,
    pad: bool,
    wrap: usize,
}

impl Format for Base64 {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Encoder { style: *self, group: Vec::new(), column: 0 }))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(WithFormatHint::new("base64", Decoder::default())))
    }

    fn encoded_length(&self, length: u64) -> Option<u64> {
        let characters =
            if self.pad { length.div_ceil(3).checked_mul(4)? } else { length.checked_mul(4)?.div_ceil(3) };
        characters.checked_add(if self.wrap == 0 { 0 } else { characters.div_ceil(self.wrap as u64) })
    }
}

struct Encoder {
    style: Base64,
    /// Input that does not yet fill a group of three bytes.
    group: Vec<u8>,
    column: usize,
}

impl Encoder {
    fn encode(&mut self, data: &[u8], out: &mut Buf) -> Result<()> {
        let mut unwrapped = Buf::default();
        let target = if self.style.wrap == 0 { &mut *out } else { &mut unwrapped };
        let room = target.spare(data.len().div_ceil(3) * 4);
        let length = ENGINES[usize::from(self.style.url)].encode_slice(data, room);
        let length = length.map_err(|error| Error::internal(format!("base64: {error}")))?;
        room[length..].fill(b'=');
        let length = if self.style.pad { room.len() } else { length };
        target.advance(length);

        let mut rest = &unwrapped[..];
        while !rest.is_empty() {
            let taken = rest.len().min(self.style.wrap - self.column);
            out.extend(&rest[..taken]);
            rest.advance(taken);
            self.column = (self.column + taken) % self.style.wrap;
            if self.column == 0 {
                out.extend(b"\n");
            }
        }
        Ok(())
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let mut piece = input.split_to(input.len().min(CHUNK / 4 * 3));
        let characters = piece.len() / 3 * 4 + 4;
        out.buf().reserve(characters + characters.checked_div(self.style.wrap).unwrap_or(0) + 1);
        if !self.group.is_empty() {
            self.group.extend(piece.split_to(piece.len().min(3 - self.group.len())));
            if self.group.len() == 3 {
                let group = std::mem::take(&mut self.group);
                self.encode(&group, out.buf())?;
            }
        }
        let (whole, rest) = piece.split_at(piece.len() / 3 * 3);
        self.encode(whole, out.buf())?;
        self.group.extend(rest);
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        let group = std::mem::take(&mut self.group);
        self.encode(&group, out.buf())?;
        if self.column > 0 {
            out.write(b"\n");
        }
        Ok(Step::Done)
    }
}

const BLANK: u8 = 0;
const OTHER: u8 = 1;

/// Each byte as its symbol in the standard alphabet, or `BLANK`, or `OTHER`.
const SYMBOLS: [u8; 256] = {
    let mut symbols = [OTHER; 256];
    let mut byte = 0;
    while byte < 128 {
        symbols[byte as usize] = match byte {
            b'A'..=b'Z' | b'a'..=b'z' | b'0'..=b'9' | b'+' | b'/' => byte,
            b'-' => b'+',
            b'_' => b'/',
            b' ' | b'\t' | b'\r' | b'\n' => BLANK,
            _ => OTHER,
        };
        byte += 1;
    }
    symbols
};

/// The decoder tries each piece of this size as it stands. Only if that fails does it drop the blanks and map the
/// symbols to one alphabet.
const PIECE: usize = 4096;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

#[derive(Default)]
struct Decoder {
    /// Symbols, in the standard alphabet, that do not yet fill a group of four.
    group: Vec<u8>,
    /// The first of two `=` has been read, and the second must follow.
    expects_padding: bool,
    offset: u64,
    /// How much of a byte-order mark the text starts with.
    mark_length: usize,
}

/// Appends what `symbols` decode to. Returns false, and appends nothing, unless they are all of one alphabet.
fn decode(symbols: &[u8], out: &mut Buf) -> bool {
    let room = out.spare(symbols.len() / 4 * 3 + 3);
    let length = ENGINES.iter().find_map(|engine| engine.decode_slice(symbols, room).ok());
    length.map(|length| out.advance(length)).is_some()
}

impl Decoder {
    fn is_inside_mark(&self) -> bool {
        (1..BYTE_ORDER_MARK.len()).contains(&self.mark_length)
    }

    /// Decodes some of `text`, and returns how many of its bytes were used.
    fn read(&mut self, text: &[u8], out: &mut Buf) -> Result<usize> {
        if self.offset == self.mark_length as u64 && BYTE_ORDER_MARK.get(self.mark_length) == text.first() {
            self.mark_length += 1;
            return Ok(1);
        }
        match (text[0], SYMBOLS[usize::from(text[0])]) {
            _ if self.is_inside_mark() => Err(self.unexpected(BYTE_ORDER_MARK[0], 0)),
            (b'=', _) if self.expects_padding || self.group.len() >= 2 => {
                self.expects_padding = self.group.len() == 2;
                decode(&std::mem::take(&mut self.group), out);
                Ok(1)
            }
            (_, BLANK) if self.expects_padding => Ok(1),
            (byte, symbol) if symbol == OTHER || self.expects_padding => {
                Err(self.unexpected(byte, self.offset))
            }
            _ => Ok(self.read_symbols(&text[..text.len().min(PIECE)], out)),
        }
    }

    /// Stops before the first byte that is neither a symbol nor blank.
    fn read_symbols(&mut self, mut text: &[u8], out: &mut Buf) -> usize {
        let whole = text.len() / 4 * 4;
        if self.group.is_empty() && whole > 0 && decode(&text[..whole], out) {
            return whole;
        }
        if !self.group.is_empty() {
            // Take only the rest of this group, so that the next piece starts on a group and can take the fast path.
            text = &text[..text.len().min(4 - self.group.len())];
        }
        let (mut cleaned, mut length, mut read) = ([0; PIECE + 4], self.group.len(), 0);
        cleaned[..length].copy_from_slice(&self.group);
        for symbol in
            text.iter().map(|byte| SYMBOLS[usize::from(*byte)]).take_while(|symbol| *symbol != OTHER)
        {
            cleaned[length] = symbol;
            length += usize::from(symbol != BLANK);
            read += 1;
        }
        let (groups, rest) = cleaned[..length].split_at(length / 4 * 4);
        decode(groups, out);
        self.group.clear();
        self.group.extend(rest);
        read
    }

    fn unexpected(&self, byte: u8, offset: u64) -> Error {
        let byte = byte.escape_ascii();
        Error::corrupt(format!(
            "the text is damaged or is not base64: '{byte}' cannot stand at offset {offset}"
        ))
        .with_offset(offset)
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let mut text = &input.split_to(input.len().min(CHUNK / 3 * 4 / PIECE * PIECE))[..];
        out.buf().reserve(text.len() / 4 * 3 + 8);
        while !text.is_empty() {
            let read = self.read(text, out.buf())?;
            text.advance(read);
            self.offset += read as u64;
        }
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        // In text without padding, a cut shows only in the unused bits of the last symbol, which a writer sets to
        // zero.
        let is_whole = match self.group[..] {
            [] => !self.expects_padding && !self.is_inside_mark(),
            [_, last] => b"AQgw".contains(&last),
            [_, _, last] => b"AEIMQUYcgkosw048".contains(&last),
            _ => false,
        };
        if !is_whole {
            return Err(Error::truncated("the base64 text ends inside a group of four: it was cut off"));
        }
        decode(&self.group, out.buf());
        Ok(Step::Done)
    }
}
