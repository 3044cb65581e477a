//! Recognises formats by their first bytes, to choose a codec or to explain a wrong choice.

use bytes::Bytes;

use super::compress::member_boundary::MagicMatch;
use super::row::FormatRow;
use super::table::{FORMATS, codecs, find_format};
use super::{Output, Stage, Step};
use crate::base::boundary::{Binary, Declarations, Described, arguments};
use crate::base::{Error, Result, Value};

/// Enough bytes to tell any format whose signature is a prefix.
pub const SNIFF_LENGTH: usize = 40;
/// Enough bytes to tell any codec, or a skippable frame.
pub const CODEC_MAGIC_LENGTH: usize = {
    let (mut longest, mut rows) = (SKIPPABLE_HEADER, FORMATS);
    while let [row, later_rows @ ..] = rows {
        let mut signatures = row.signatures;
        while let [signature, later @ ..] = signatures {
            if row.is_codec && signature.prefix_length() > longest {
                longest = signature.prefix_length();
            }
            signatures = later;
        }
        rows = later_rows;
    }
    longest
};
/// The magic and the length of a skippable frame, which zstd and lz4 share.
pub const SKIPPABLE_HEADER: usize = 8;

/// The codec for skippable frames that no other codec's frame follows: the first in the table that has them.
const SKIPPABLE_DEFAULT: &FormatRow = {
    let mut index = 0;
    while !FORMATS[index].has_skippable_frames {
        index += 1;
    }
    &FORMATS[index]
};

/// What the first bytes of some data say about its codec.
#[derive(Clone, Copy)]
pub enum Sniffed {
    Codec(&'static FormatRow),
    /// A skippable frame, with this many bytes after its header.
    Skippable(usize),
    Plain,
    TooShort,
}

/// The codec that `head` starts. If `is_end`, a signature that is cut off counts too, so that its decoder
/// can say so, unless what is left could well be text.
pub fn sniff_codec(head: &[u8], is_end: bool) -> Sniffed {
    match head {
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ..] => {
            return Sniffed::Skippable(u32::from_le_bytes([*a, *b, *c, *d]) as usize);
        }
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] if is_end => return Sniffed::Codec(SKIPPABLE_DEFAULT),
        [0x50..=0x5f, rest @ ..] if !is_end && rest.iter().zip(b"\x2a\x4d\x18").all(|(a, b)| a == b) => {
            return Sniffed::TooShort;
        }
        _ => {}
    }
    let mut signatures =
        codecs().flat_map(|row| row.signatures.iter().map(move |signature| (row, signature)));
    match signatures.find(|(_, signature)| signature.may_match(head)) {
        Some((row, signature)) if head.len() >= signature.prefix_length() => Sniffed::Codec(row),
        Some(_) if !is_end => Sniffed::TooShort,
        Some((row, signature)) if head.len() >= signature.shortest_cut() => Sniffed::Codec(row),
        _ => Sniffed::Plain,
    }
}

/// The codec of data that starts with skippable frames, given the codec of what follows them, if it has one.
pub fn codec_after_skippable(next: Option<&'static FormatRow>) -> &'static FormatRow {
    next.filter(|row| row.has_skippable_frames).unwrap_or(SKIPPABLE_DEFAULT)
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
    let codec = if let Sniffed::Codec(row) = sniff_codec(frames, true) { Some(row) } else { None };
    if frames.len() < head.len() {
        return Some(codec_after_skippable(codec).name);
    }
    let other = || FORMATS.iter().find(|row| row.signatures.iter().any(|signature| signature.matches(head)));
    codec.or_else(other).map(|row| row.name)
}

/// The name of a format that has a signature.
pub struct DetectedName(&'static str);

impl Described for DetectedName {
    fn describe(declarations: &mut Declarations) -> String {
        let names = FORMATS.iter().filter(|row| !row.signatures.is_empty()).map(|row| row.name);
        declarations.union("FormatWithSignature", names)
    }
}

impl From<DetectedName> for Value {
    fn from(name: DetectedName) -> Self {
        name.0.into()
    }
}

arguments! {
    pub struct DetectArguments<'a> {
        bytes: Binary,
    }
}

/// `detect` for JavaScript.
pub fn detect_bytes(arguments: DetectArguments<'_>) -> Result<Option<DetectedName>> {
    Ok(arguments.bytes.bytes()?.and_then(|bytes| detect(bytes)).map(DetectedName))
}

/// `detect`, with a signature that is too short to act on but worth a hint.
fn guess(head: &[u8]) -> Option<&'static str> {
    detect(head)
        .or_else(|| (head.first() == Some(&0x78) && zlib_magic(head) == MagicMatch::Whole).then_some("zlib"))
}

pub fn is_html(head: &[u8]) -> bool {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let opens =
        |tag: &str| text.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag.as_bytes()));
    ["<!doctype html", "<html", "<head", "<body"].into_iter().any(opens)
}

/// The error for input that starts with `head` although the chain expects the format `expected`.
pub fn wrong_format(expected: &str, head: &[u8]) -> Error {
    let finding = match guess(head).filter(|found| *found != expected).and_then(find_format) {
        Some(FormatRow { advice: Some(advice), .. }) => (*advice).to_owned(),
        Some(FormatRow { name, .. }) => {
            format!("they are {name}: use .{name}(), or .auto() to detect the codec")
        }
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
