//! Parses and generates age keys as text: Bech32 strings, and files of them. An error message never quotes a key,
//! because it may be secret.

use std::ops::RangeInclusive;

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Checksum, Fe1024, Hrp};
use bytes::Bytes;
use zeroize::Zeroizing;

use super::keyring::{Identity, Recipient};
use super::{hybrid, x25519};
use crate::base::boundary::{Binary, Field, List, arguments, record};
use crate::base::{Error, Result, Value};
use crate::stage::cipher::keys::{library_error, random_secret};

// The Bech32 prefixes of the four kinds of key. `Hrp` compares them without regard to case.
const X25519_RECIPIENT: Hrp = Hrp::parse_unchecked("age");
const HYBRID_RECIPIENT: Hrp = Hrp::parse_unchecked("age1pq");
const X25519_IDENTITY: Hrp = Hrp::parse_unchecked("age-secret-key-");
const HYBRID_IDENTITY: Hrp = Hrp::parse_unchecked("age-secret-key-pq-");

/// Bech32 with room for a hybrid recipient's 1,959 characters.
enum LongBech32 {}

impl Checksum for LongBech32 {
    type MidstateRepr = u32;
    type CorrectionField = Fe1024;
    const ROOT_GENERATOR: Fe1024 = Bech32::ROOT_GENERATOR;
    const ROOT_EXPONENTS: RangeInclusive<usize> = Bech32::ROOT_EXPONENTS;
    const CODE_LENGTH: usize = 4096;
    const CHECKSUM_LENGTH: usize = Bech32::CHECKSUM_LENGTH;
    const GENERATOR_SH: [u32; 5] = Bech32::GENERATOR_SH;
    const TARGET_RESIDUE: u32 = Bech32::TARGET_RESIDUE;
}

/// The error is the end of a sentence that says what is wrong with the line.
type Parsed<T> = std::result::Result<T, &'static str>;

const DAMAGED: &str = "is not a whole age key: check for a missing or mistyped character";
const UNSUPPORTED_KIND: &str = "is a kind of key that rwchain does not support: use one from age-keygen";

/// Every key in the option `texts`: a list of texts, each with a key on every line that is not a comment.
pub fn parse_keys<T>(texts: Field<'_, List<Binary>>, parse: fn(&str) -> Parsed<T>) -> Result<Vec<T>> {
    let (name, mut keys) = (texts.name(), Vec::new());
    for (item, value) in texts.items()?.enumerate() {
        let wrong = |place: &str, fault| Error::invalid_arg(format!("age: {place}`{name}[{item}]` {fault}"));
        let Value::Bytes(bytes) = value.value() else { return Err(texts.wrong("a list of strings")) };
        let text = str::from_utf8(bytes).map_err(|_| wrong("", "is not UTF-8 text"))?;
        let before = keys.len();
        for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim)) {
            if !line.is_empty() && !line.starts_with('#') {
                keys.push(parse(line).map_err(|fault| wrong(&format!("line {number} of "), fault))?);
            }
        }
        if keys.len() == before {
            return Err(wrong("", "holds no key"));
        }
    }
    Ok(keys)
}

fn decode(line: &str) -> Parsed<(Hrp, Zeroizing<Vec<u8>>)> {
    if line.starts_with("ssh-") || line.starts_with("-----BEGIN") {
        return Err(UNSUPPORTED_KIND);
    }
    if !line.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("age")) {
        return Err("is not an age key: give the key or a key file's text, not a path");
    }
    let checked = CheckedHrpstring::new::<LongBech32>(line).map_err(|_| DAMAGED)?;
    checked.validate_segwit_padding().map_err(|_| DAMAGED)?;
    let mut bytes = Zeroizing::new(Vec::with_capacity(line.len()));
    bytes.extend(checked.byte_iter());
    Ok((checked.hrp(), bytes))
}

pub fn parse_recipient(line: &str) -> Parsed<Recipient> {
    let (prefix, bytes) = decode(line)?;
    let recipient = if prefix == X25519_RECIPIENT {
        x25519::Recipient::from_bytes(&bytes).map(Recipient::X25519)
    } else if prefix == HYBRID_RECIPIENT {
        hybrid::Recipient::from_bytes(&bytes).map(Box::new).map(Recipient::Hybrid)
    } else if prefix == X25519_IDENTITY || prefix == HYBRID_IDENTITY {
        return Err("is a secret identity: put it in `identities`");
    } else {
        return Err(UNSUPPORTED_KIND);
    };
    recipient.ok_or("is not a valid public key")
}

pub fn parse_identity(line: &str) -> Parsed<Identity> {
    let (prefix, bytes) = decode(line)?;
    if prefix == X25519_RECIPIENT || prefix == HYBRID_RECIPIENT {
        return Err("is a public recipient: put it in `recipients`");
    }
    if prefix != X25519_IDENTITY && prefix != HYBRID_IDENTITY {
        return Err(UNSUPPORTED_KIND);
    }
    identity_of(prefix, bytes[..].try_into().map_err(|_| DAMAGED)?).map_err(|_| DAMAGED)
}

fn identity_of(prefix: Hrp, secret: &[u8; 32]) -> Result<Identity> {
    Ok(if prefix == HYBRID_IDENTITY {
        Identity::Hybrid(Box::new(hybrid::Identity::new(secret)?))
    } else {
        Identity::X25519(Box::new(x25519::Identity::new(secret)))
    })
}

arguments! {
    pub struct AgeIdentityArguments<'a> {
        post_quantum?: bool,
    }
}

record! {
    pub struct AgeKeyPair {
        identity: Bytes,
        recipient: String,
    }
}

/// Makes a key pair. The identity is returned as bytes, not as a string, so that the core's copy of it is wiped.
pub fn generate_identity(options: AgeIdentityArguments<'_>) -> Result<AgeKeyPair> {
    let prefix = if options.post_quantum.is_set()? { HYBRID_IDENTITY } else { X25519_IDENTITY };
    let secret = random_secret()?;
    let recipient = match identity_of(prefix, &secret)?.recipient() {
        Recipient::X25519(key) => bech32::encode_lower::<LongBech32>(X25519_RECIPIENT, &key.to_bytes()),
        Recipient::Hybrid(key) => bech32::encode_lower::<LongBech32>(HYBRID_RECIPIENT, &key.to_bytes()),
    };
    let mut identity = Zeroizing::new(Vec::with_capacity(128));
    bech32::encode_upper_to_writer::<LongBech32, Vec<u8>>(&mut identity, prefix, &*secret)
        .map_err(library_error)?;
    Ok(AgeKeyPair { identity: Bytes::from_owner(identity), recipient: recipient.map_err(library_error)? })
}
