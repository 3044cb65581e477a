//! The ways in which a digest is written as text.

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

/// The length of a CRC-32 in hex. Its base64 is shorter, and may well have only hex digits.
const SHORTEST_HEX: usize = 8;

#[derive(Clone, Copy)]
pub enum Notation {
    Hex,
    /// `sha256:<hex>`, as in OCI images.
    NamedHex,
    /// As in `Content-MD5` and the checksums of S3.
    Base64,
    /// Subresource Integrity: `sha512-<base64>`. A text can list several, each with options.
    Integrity,
}

impl Notation {
    /// Hex of the wrong length is still hex: that of a SHA-256 would pass for the base64 of a SHA-384.
    pub fn of(text: &str, algorithm: &str) -> Self {
        if integrity_values(text, algorithm).next().is_some() {
            Self::Integrity
        } else if text.contains(':') {
            Self::NamedHex
        } else if text.len() >= SHORTEST_HEX && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            Self::Hex
        } else {
            Self::Base64
        }
    }

    /// The digests by `algorithm` in `text`, or `None` if it is malformed.
    pub fn parse(self, text: &str, algorithm: &str) -> Option<Vec<Vec<u8>>> {
        let digest = match self {
            Self::Hex => from_hex(text),
            Self::NamedHex => from_hex(text.strip_prefix(algorithm)?.strip_prefix(':')?),
            Self::Base64 => from_base64(text),
            Self::Integrity => {
                let without_options = |value: &str| from_base64(value.split('?').next()?);
                return integrity_values(text, algorithm).map(without_options).collect();
            }
        };
        Some(vec![digest?])
    }

    pub fn show(self, digest: &[u8], algorithm: &str) -> String {
        match self {
            Self::Hex => digest.iter().map(|byte| format!("{byte:02x}")).collect(),
            Self::NamedHex => format!("{algorithm}:{}", Self::Hex.show(digest, algorithm)),
            Self::Base64 => STANDARD.encode(digest),
            Self::Integrity => format!("{algorithm}-{}", STANDARD.encode(digest)),
        }
    }
}

fn integrity_values<'a>(text: &'a str, algorithm: &'a str) -> impl Iterator<Item = &'a str> {
    text.split_whitespace().filter_map(move |item| item.strip_prefix(algorithm)?.strip_prefix('-'))
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let pairs = text.as_bytes().chunks(2);
    pairs.map(|pair| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8)).collect()
}

/// Takes both alphabets, with or without padding.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('-', "+").replace('_', "/")).ok()
}
