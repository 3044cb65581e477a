//! Reads and writes the text header of an age file. Only its one canonical form is accepted, as the specification
//! demands.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use bytes::Bytes;
use ring::aead::CHACHA20_POLY1305;
use ring::hmac;
use zeroize::Zeroizing;

use super::FileKey;
use crate::base::{Error, Result};
use crate::stage::cipher::keys::{AeadKey, TAG, derive_key};
use crate::stage::detect::wrong_format;

/// The length of the payload's nonce, which is read and written with the header.
pub const NONCE: usize = 16;
/// Bounds the work of reading: each stanza can cost a key exchange for each of the reader's identities.
pub const MAX_STANZAS: usize = 2048;
/// The longest header that is read: enough for `MAX_STANZAS` hybrid stanzas.
const MAX_LENGTH: usize = 4 << 20;
const FORMAT: &str = "age-encryption.org/";
const VERSION_LINE: &str = "age-encryption.org/v1";
const COLUMNS: usize = 64;
const MAC_MARK: &str = "---";

/// A file key and its tag.
pub type Wrapped = [u8; 16 + TAG];

/// The file key, wrapped for one recipient.
pub struct Stanza {
    /// The type and the arguments, with a space between each.
    words: String,
    body: Vec<u8>,
}

impl Stanza {
    /// Every stanza type that we write has one base64 `argument`. `suffix` holds any further arguments, as text.
    pub fn new(kind: &str, argument: &[u8], suffix: &str, body: &[u8]) -> Self {
        Self { words: format!("{kind} {}{suffix}", BASE64.encode(argument)), body: body.to_vec() }
    }

    /// A stanza as long as a real one whose argument has `length` bytes.
    pub fn blank(kind: &str, length: usize, suffix: &str) -> Self {
        Self::new(kind, &vec![0; length], suffix, &Wrapped::default())
    }

    pub fn kind(&self) -> &str {
        self.words.split(' ').next().unwrap_or_default()
    }

    /// Splits the stanza into a first argument of `LENGTH` bytes, exactly `OTHERS` more arguments, and the wrapped
    /// key. Any other shape is an error.
    pub fn parts<const LENGTH: usize, const OTHERS: usize>(
        &self,
    ) -> Result<([u8; LENGTH], [&str; OTHERS], Wrapped)> {
        let mut arguments = self.words.split(' ').skip(1);
        let first = arguments.next().and_then(|text| decode(text.as_bytes()));
        let others = arguments.take(OTHERS + 1).collect::<Vec<_>>().try_into();
        match (first, others, self.body[..].try_into()) {
            (Some(first), Ok(others), Ok(body)) => Ok((first, others, body)),
            (_, _, Err(_)) => {
                Err(malformed(&format!("its {} stanza has a body of the wrong size", self.kind())))
            }
            _ => Err(malformed(&format!("its {} stanza has wrong arguments", self.kind()))),
        }
    }
}

fn decode<const LENGTH: usize>(text: &[u8]) -> Option<[u8; LENGTH]> {
    BASE64.decode(text).ok()?.try_into().ok()
}

/// Encrypts `file_key` with `key`. The nonce can be zero because each `key` is used only once.
pub fn wrap_with(key: &[u8; 32], file_key: &FileKey) -> Result<Wrapped> {
    let mut body = Zeroizing::new([0; 16 + TAG]);
    body[..16].copy_from_slice(&**file_key);
    AeadKey::new(&CHACHA20_POLY1305, key)?.seal([0; 12], &mut *body)?;
    Ok(*body)
}

/// `None` if `body` was wrapped with another key.
pub fn unwrap_with(key: &[u8; 32], body: Wrapped) -> Result<Option<FileKey>> {
    let mut body = Zeroizing::new(body);
    let opened = AeadKey::new(&CHACHA20_POLY1305, key)?.open([0; 12], &mut *body);
    Ok(body.first_chunk().filter(|_| opened).map(|file_key| Zeroizing::new(*file_key)))
}

pub fn malformed(fault: &str) -> Error {
    Error::corrupt(format!("the age header is damaged: {fault}"))
}

fn mac_key(file_key: &FileKey) -> Result<hmac::Key> {
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &*derive_key(&**file_key, &[], b"header")?))
}

/// The header, and the nonce after it.
pub fn write(stanzas: &[Stanza], file_key: &FileKey, nonce: &[u8; NONCE]) -> Result<Bytes> {
    let mut text = format!("{VERSION_LINE}\n");
    for Stanza { words, body } in stanzas {
        // A wrapped key is shorter than a line, so the body needs no line breaks.
        text.extend(["-> ", words, "\n", &BASE64.encode(body), "\n"]);
    }
    text.push_str(MAC_MARK);
    let mac = hmac::sign(&mac_key(file_key)?, text.as_bytes());
    text.extend([" ", &BASE64.encode(mac), "\n"]);
    Ok([text.as_bytes(), nonce].concat().into())
}

/// The length of what `write` gives for stanzas of these shapes, which no key changes.
pub fn length(stanzas: &[Stanza]) -> Option<u64> {
    write(stanzas, &FileKey::default(), &[0; NONCE]).ok().map(|header| header.len() as u64)
}

pub struct Header {
    pub stanzas: Vec<Stanza>,
    pub nonce: [u8; NONCE],
    /// The header's length in bytes, including the nonce.
    pub length: u64,
    signed: Vec<u8>,
    mac: [u8; 32],
}

impl Header {
    pub fn verify(&self, file_key: &FileKey) -> Result<()> {
        hmac::verify(&mac_key(file_key)?, &self.signed, &self.mac).map_err(|_| {
            Error::auth("the key is right, but the age header fails authentication: it was changed")
        })
    }
}

#[derive(Clone, Copy, Default)]
enum Expected {
    #[default]
    Version,
    StanzaOrMac,
    Body,
    Nonce {
        signed: usize,
        mac: [u8; 32],
    },
}

#[derive(Default)]
pub struct HeaderReader {
    text: Vec<u8>,
    /// Where the unfinished line of `text` starts.
    line_start: usize,
    expected: Expected,
    stanzas: Vec<Stanza>,
}

impl HeaderReader {
    /// Takes the header's bytes off `input`, and gives the header once it has them all.
    pub fn read(&mut self, input: &mut Bytes) -> Result<Option<Header>> {
        while !input.is_empty() {
            let read = match self.expected {
                Expected::Nonce { signed, mac } => return Ok(self.read_nonce(input, signed, mac)),
                Expected::Version => self.check_format(input).and_then(|()| self.read_line(input)),
                _ => self.read_line(input),
            };
            read.map_err(|error| error.with_offset(self.line_start as u64))?;
        }
        Ok(None)
    }

    pub fn cut_short(&self) -> Error {
        let length = self.text.len();
        Error::truncated(format!("the age data ends in its header, after {length} bytes: it was cut short"))
    }

    /// Fails at the first byte that differs from `FORMAT`. Waiting for a whole line would not do, because data in
    /// another format may have no line feed.
    fn check_format(&self, input: &[u8]) -> Result<()> {
        let seen = || self.text.iter().chain(input).copied();
        if seen().zip(FORMAT.bytes()).all(|(found, wanted)| found == wanted) {
            return Ok(());
        }
        Err(wrong_format("age", &seen().take(512).collect::<Vec<_>>()))
    }

    fn read_nonce(&mut self, input: &mut Bytes, signed: usize, mac: [u8; 32]) -> Option<Header> {
        let length = self.line_start + NONCE;
        self.text.extend_from_slice(&input.split_to(input.len().min(length - self.text.len())));
        let nonce = self.text[self.line_start..].try_into().ok()?;
        let Self { mut text, stanzas, .. } = std::mem::take(self);
        text.truncate(signed);
        Some(Header { stanzas, nonce, length: length as u64, signed: text, mac })
    }

    fn read_line(&mut self, input: &mut Bytes) -> Result<()> {
        let line_end = input.iter().position(|byte| *byte == b'\n');
        let piece = input.split_to(line_end.map_or(input.len(), |end| end + 1));
        if self.text.len() + piece.len() > MAX_LENGTH {
            return Err(Error::limit(format!("the age header is longer than {MAX_LENGTH} bytes")));
        }
        self.text.extend_from_slice(&piece);
        if line_end.is_some() {
            self.expected = self.parse_line()?;
            self.line_start = self.text.len();
        }
        Ok(())
    }

    fn parse_line(&mut self) -> Result<Expected> {
        let line = &self.text[self.line_start..self.text.len() - 1];
        if line.ends_with(b"\r") {
            return Err(malformed("a line ends with CRLF, so the file was probably copied as text"));
        }
        match (self.expected, self.stanzas.last_mut()) {
            (Expected::Version, _) if line == VERSION_LINE.as_bytes() => Ok(Expected::StanzaOrMac),
            (Expected::Version, _) => Err(match &line[FORMAT.len()..] {
                [b'v', number @ ..] if !number.is_empty() && number.iter().all(u8::is_ascii_digit) => {
                    Error::unsupported(
                        "the age data has a version other than v1, which rwchain does not read",
                    )
                }
                _ => malformed("its first line names no version"),
            }),
            (Expected::Body, Some(stanza)) => {
                if line.len() > COLUMNS || BASE64.decode_vec(line, &mut stanza.body).is_err() {
                    return Err(malformed(
                        "a stanza's body is not canonical base64 that ends with a short line",
                    ));
                }
                Ok(if line.len() == COLUMNS { Expected::Body } else { Expected::StanzaOrMac })
            }
            (_, previous) => match (line.strip_prefix(b"-> "), line.strip_prefix(b"--- ")) {
                (Some(words), _) => {
                    if self.stanzas.len() == MAX_STANZAS {
                        return Err(Error::limit(format!(
                            "the age header has over {MAX_STANZAS} recipients"
                        )));
                    }
                    self.stanzas.push(Stanza { words: parse_words(words)?, body: Vec::new() });
                    Ok(Expected::Body)
                }
                (_, Some(_)) if previous.is_none() => Err(malformed("it has no recipient")),
                (_, Some(mac)) => {
                    let mac = decode(mac)
                        .ok_or_else(|| malformed("its MAC is not 32 bytes of canonical base64"))?;
                    Ok(Expected::Nonce { signed: self.line_start + MAC_MARK.len(), mac })
                }
                _ => Err(malformed("a line is neither a stanza nor the MAC")),
            },
        }
    }
}

fn parse_words(words: &[u8]) -> Result<String> {
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic());
    let words = str::from_utf8(words).ok().filter(|words| words.split(' ').all(is_word));
    words
        .map(str::to_owned)
        .ok_or_else(|| malformed("a stanza has an argument that is empty or not plain ASCII"))
}
