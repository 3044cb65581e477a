//! Recognises formats by their first bytes, to choose a codec or to explain a wrong choice.

use bytes::Bytes;

use super::compress::member_boundary::MagicMatch;
use super::{Output, Stage, Step};
use crate::base::{Error, Options, Result, Value};

/// Enough bytes to tell any of the formats here, tar aside.
pub const SNIFF_LENGTH: usize = 40;
/// Enough bytes to tell any codec.
pub const CODEC_MAGIC_LENGTH: usize = 10;
/// The magic and the length of a skippable frame, which zstd and lz4 share.
pub const SKIPPABLE_HEADER: usize = 8;

const CODECS: &[(&str, &[u8])] = &[
    ("gzip", b"\x1f\x8b\x08"),
    ("zstd", b"\x28\xb5\x2f\xfd"),
    ("xz", b"\xfd7zXZ\0"),
    ("lz4", b"\x04\x22\x4d\x18"),
    ("lz4", b"\x02\x21\x4c\x18"),
    ("snappy", b"\xff\x06\0\0sNaPpY"),
    // With the mark of a block or of the end, because text can start with "BZh1".
    ("bzip2", b"BZh91AY&SY"),
    ("bzip2", b"BZh9\x17\x72\x45\x38\x50\x90"),
];

const CONTAINERS: &[(&str, &[u8])] = &[
    ("zip", b"PK\x03\x04"),
    ("zip", b"PK\x05\x06"),
    ("zip", b"PK\x07\x08"),
    ("7z", b"7z\xbc\xaf\x27\x1c"),
    ("age", b"age-encryption.org/"),
    ("age", b"-----BEGIN AGE ENCRYPTED FILE-----"),
    ("deb", b"!<arch>\ndebian-binary"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sniffed {
    Codec(&'static str),
    /// A skippable frame, with this many bytes after its header.
    Skippable(usize),
    Plain,
    TooShort,
}

/// The codec that `head` starts. If `is_end`, a signature that is cut off counts too, so that its decoder
/// can say so, unless what is left could well be text.
pub fn sniff_codec(head: &[u8], is_end: bool) -> Sniffed {
    let mut start = head[..head.len().min(CODEC_MAGIC_LENGTH)].to_vec();
    match &mut start[..] {
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ..] => {
            return Sniffed::Skippable(u32::from_le_bytes([*a, *b, *c, *d]) as usize);
        }
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] if is_end => return Sniffed::Codec("zstd"),
        [0x50..=0x5f, rest @ ..] if !is_end && rest.iter().zip(b"\x2a\x4d\x18").all(|(a, b)| a == b) => {
            return Sniffed::TooShort;
        }
        [b'B', b'Z', b'h', level @ b'1'..=b'9', ..] => *level = b'9',
        _ => {}
    }
    match CODECS.iter().find(|(_, magic)| start.starts_with(magic) || magic.starts_with(&start)) {
        Some((name, magic)) if start.len() >= magic.len() => Sniffed::Codec(name),
        Some(_) if !is_end => Sniffed::TooShort,
        Some((name, _)) if start.len() >= if *name == "bzip2" { 4 } else { 2 } => Sniffed::Codec(name),
        _ => Sniffed::Plain,
    }
}

/// zlib's two header bytes: method 8, a window of at most 32 KiB, and together a multiple of 31.
pub fn zlib_magic(seen: &[u8]) -> MagicMatch {
    match *seen {
        [method, ..] if method & 0x8f != 8 => MagicMatch::No,
        [] | [_] => MagicMatch::Partial,
        [method, flags, ..] if u16::from_be_bytes([method, flags]).is_multiple_of(31) => MagicMatch::Whole,
        _ => MagicMatch::No,
    }
}

/// The format that `head` starts, if it has a signature.
pub fn detect(head: &[u8]) -> Option<&'static str> {
    let mut frames = head;
    while let Sniffed::Skippable(length) = sniff_codec(frames, false) {
        frames = frames[SKIPPABLE_HEADER..].get(length..).unwrap_or_default();
    }
    match sniff_codec(frames, true) {
        Sniffed::Codec("lz4") => Some("lz4"),
        _ if frames.len() < head.len() => Some("zstd"),
        Sniffed::Codec(name) => Some(name),
        _ if head.get(257..262) == Some(b"ustar") => Some("tar"),
        _ if is_html(head) => Some("html"),
        _ => CONTAINERS.iter().find(|(_, magic)| head.starts_with(magic)).map(|(name, _)| *name),
    }
}

/// `detect` for JavaScript.
pub fn detect_bytes(arguments: Options<'_>) -> Result<Value> {
    Ok(arguments.bytes("bytes")?.and_then(|bytes| detect(bytes)).into())
}

/// `detect`, with a signature that is too short to act on but worth a hint.
fn guess(head: &[u8]) -> Option<&'static str> {
    detect(head)
        .or_else(|| (head.first() == Some(&0x78) && zlib_magic(head) == MagicMatch::Whole).then_some("zlib"))
}

fn is_html(head: &[u8]) -> bool {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let opens =
        |tag: &str| text.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag.as_bytes()));
    ["<!doctype html", "<html", "<head", "<body"].into_iter().any(opens)
}

/// The error for input that starts with `head` although the chain expects the format `expected`.
pub fn wrong_format(expected: &str, head: &[u8]) -> Error {
    let finding = match guess(head).filter(|found| *found != expected) {
        Some("html") => {
            "they are an HTML page, most likely a server's error page: check the download".to_owned()
        }
        Some(found @ ("zip" | "7z")) => format!("they are a {found} archive, which rwchain does not read"),
        Some("age") => "they are encrypted with age: add .age() before this stage".to_owned(),
        Some(found @ ("tar" | "deb")) => {
            format!("they are a plain {found} archive: use .{found}() with no stage")
        }
        Some("zlib") => "they look like zlib: use .zlib()".to_owned(),
        Some(found) => format!("they are {found}: use .{found}(), or .auto() to detect the codec"),
        None => {
            "they start with something else: check the order of the stages, and any cipher's key".to_owned()
        }
    };
    Error::corrupt(format!("the chain expects {expected} bytes, but {finding}")).with_offset(0)
}

/// Wraps the decoder of a format that has no signature. If decoding fails on input that has another format's
/// signature, the error names that format. The decoder must not defer work.
pub struct WithFormatHint<S> {
    name: &'static str,
    decoder: S,
    head: Vec<u8>,
    /// The decoder's error, held back until enough bytes have come to recognise another format.
    failure: Option<Error>,
    /// The bytes at the front of the next input that `head` already has.
    noted: usize,
}

impl<S> WithFormatHint<S> {
    pub fn new(name: &'static str, decoder: S) -> Self {
        Self { name, decoder, head: Vec::new(), failure: None, noted: 0 }
    }

    fn explain(&self, failure: Error) -> Error {
        if guess(&self.head).is_some() { wrong_format(self.name, &self.head) } else { failure }
    }
}

impl<S: Stage> Stage for WithFormatHint<S> {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        const KEPT: usize = 512;
        let unseen = &input[self.noted..];
        self.head.extend(&unseen[..unseen.len().min(KEPT - self.head.len())]);
        let outcome = self.failure.take().map_or_else(|| self.decoder.push(input, out), Err);
        let outcome = match outcome {
            Err(failure) if self.head.len() < SNIFF_LENGTH => {
                self.failure = Some(failure);
                input.clear();
                Ok(Step::Done)
            }
            other => other.map_err(|failure| self.explain(failure)),
        };
        self.noted = input.len();
        outcome
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.failure
            .take()
            .map_or_else(|| self.decoder.finish(out), Err)
            .map_err(|failure| self.explain(failure))
    }
}
