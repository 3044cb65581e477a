//! The stages that compute a digest of the bytes that pass, in either direction, and can check it.

use std::sync::Arc;

use bytes::Bytes;
use sha2::Digest;

use super::digest_notation::Notation;
use super::{Context, Format, Output, Stage, Step, Traits};
use crate::base::boundary::{Binary, Choice, OneOf, Text, arguments};
use crate::base::{CHUNK, Error, Result, Value};

trait Hasher: Send {
    fn update(&mut self, bytes: &[u8]);
    fn digest(&self) -> Vec<u8>;
}

struct RustCrypto<D>(D);

impl<D: Digest + Clone + Send> Hasher for RustCrypto<D> {
    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn digest(&self) -> Vec<u8> {
        self.0.clone().finalize().to_vec()
    }
}

impl Hasher for blake3::Hasher {
    fn update(&mut self, bytes: &[u8]) {
        self.update(bytes);
    }

    fn digest(&self) -> Vec<u8> {
        self.finalize().as_bytes().to_vec()
    }
}

impl Hasher for libdeflater::Crc {
    fn update(&mut self, bytes: &[u8]) {
        self.update(bytes);
    }

    fn digest(&self) -> Vec<u8> {
        self.sum().to_be_bytes().to_vec()
    }
}

/// Makes a hasher for one algorithm.
#[derive(Clone, Copy)]
pub struct Algorithm(fn() -> Box<dyn Hasher>);

fn start<D: Digest + Clone + Send + 'static>() -> Box<dyn Hasher> {
    Box::new(RustCrypto(D::new()))
}

impl Choice for Algorithm {
    const NAMES: &[(&str, Self)] = &[
        ("sha256", Self(start::<sha2::Sha256>)),
        ("sha384", Self(start::<sha2::Sha384>)),
        ("sha512", Self(start::<sha2::Sha512>)),
        ("sha1", Self(start::<sha1::Sha1>)),
        ("md5", Self(start::<md5::Md5>)),
        ("sha3-256", Self(start::<sha3::Sha3_256>)),
        ("sha3-512", Self(start::<sha3::Sha3_512>)),
        ("blake3", Self(|| Box::new(blake3::Hasher::new()))),
        ("crc32", Self(|| Box::new(libdeflater::Crc::new()))),
    ];
}

struct Settings {
    algorithm: String,
    start: fn() -> Box<dyn Hasher>,
    /// The digest must match one of these. Empty if none is expected.
    expected: Vec<Vec<u8>>,
    notation: Notation,
    reports: bool,
}

arguments! {
    pub struct DigestArguments<'a> {
        algorithm: OneOf<Algorithm>,
        expect?: Binary,
        /// `expect`, if the caller gave it as a string.
        expect_text?: Text,
        /// The caller wants the digest as an event.
        reports?: bool,
    }
}

pub fn declare(options: DigestArguments<'_>) -> Result<Arc<dyn Format>> {
    let Algorithm(start) = options.algorithm.choice()?.ok_or_else(|| options.algorithm.wrong("a name"))?;
    let algorithm =
        if let Value::Text(name) = options.algorithm.value() { name.clone() } else { String::new() };
    let text = options.expect_text.text()?.map(str::trim);
    let notation = text.map_or(Notation::Hex, |text| Notation::of(text, &algorithm));
    let given = match text {
        Some(text) => Some(notation.parse(text, &algorithm).unwrap_or_default()),
        None => options.expect.bytes()?.map(|bytes| vec![bytes.to_vec()]),
    };
    let length = start().digest().len();
    if given.as_ref().is_some_and(|given| given.is_empty() || given.iter().any(|one| one.len() != length)) {
        return Err(Error::invalid_arg(format!(
            "{}: `expect` must be a {algorithm} digest: {length} bytes, {} hex digits, or base64. \
             Hex may follow '{algorithm}:', and base64 '{algorithm}-'",
            options.expect.owner(),
            2 * length,
        )));
    }
    let reports = options.reports.is_set()?;
    Ok(Arc::new(Hash(Arc::new(Settings {
        algorithm,
        start,
        expected: given.unwrap_or_default(),
        notation,
        reports,
    }))))
}

struct Hash(Arc<Settings>);

impl Format for Hash {
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        // A stage with `expect` cannot append: the whole file could never match the digest that its last part matched.
        Traits { concatenates: self.0.expected.is_empty(), needs_whole: true, ..traits }
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Hashing { settings: Arc::clone(&self.0), hasher: (self.0.start)() }))
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.encoder(context)
    }
}

struct Hashing {
    settings: Arc<Settings>,
    hasher: Box<dyn Hasher>,
}

impl Stage for Hashing {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let piece = input.split_to(input.len().min(2 * CHUNK));
        self.hasher.update(&piece);
        out.give(piece);
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        let (settings, digest) = (&self.settings, self.hasher.digest());
        if !settings.expected.is_empty() && !settings.expected.contains(&digest) {
            let show = |digest: &Vec<u8>| settings.notation.show(digest, &settings.algorithm);
            let expected: Vec<_> = settings.expected.iter().map(show).collect();
            return Err(Error::checksum(format!(
                "the {} digest is {}, but {} was expected: the data is damaged or is other data, \
                 or the digest was taken at another point of the chain",
                settings.algorithm,
                show(&digest),
                expected.join(" or "),
            )));
        }
        if settings.reports {
            out.event(Bytes::from(digest).into());
        }
        Ok(Step::Done)
    }
}
