//! The encryption of a body: WinZip's AES in both directions, and PKWARE's ZipCrypto for reading.
//!
//! An AES body is a salt, two bytes that check the password, the data in counter mode, and the first ten bytes of
//! an HMAC-SHA1 of that data. The keys come from PBKDF2.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::{Buf as _, Bytes};
use ctr::cipher::{KeyIvInit, StreamCipher};
use hmac::{Hmac, KeyInit as _, Mac as _};
use parking_lot::Mutex;
use sha1::Sha1;
use zeroize::Zeroizing;

use super::Encryption;
use crate::base::{Buf, Error, Gather, Result, fill_random};

const ROUNDS: u32 = 1000;
const VERIFIER_LENGTH: usize = 2;
const TAG_LENGTH: usize = 10;
const WRITTEN_KEY_LENGTH: usize = 32;
const ZIPCRYPTO_HEADER: usize = 12;
/// How much longer `Encryptor` makes a body.
pub const OVERHEAD: u64 = (WRITTEN_KEY_LENGTH / 2 + VERIFIER_LENGTH + TAG_LENGTH) as u64;

pub type Password = Arc<Zeroizing<Vec<u8>>>;

struct Aes {
    keystream: Box<dyn StreamCipher + Send>,
    mac: Hmac<Sha1>,
}

impl Aes {
    /// Also returns the bytes that check the password. The salt is half as long as the key.
    fn new(password: &[u8], salt: &[u8]) -> Result<(Self, [u8; VERIFIER_LENGTH])> {
        fn keystream<C: KeyIvInit + StreamCipher + Send + 'static>(
            key: &[u8],
        ) -> Option<Box<dyn StreamCipher + Send>> {
            // The counter is little-endian, and starts at 1.
            Some(Box::new(C::new_from_slices(key, &1u128.to_le_bytes()).ok()?))
        }
        let mut derived = Zeroizing::new(vec![0; 4 * salt.len() + VERIFIER_LENGTH]);
        pbkdf2::pbkdf2_hmac::<Sha1>(password, salt, ROUNDS, &mut derived);
        let (key, rest) = derived.split_at(2 * salt.len());
        let (mac_key, verifier) = rest.split_at(key.len());
        let keystream = match key.len() {
            16 => keystream::<ctr::Ctr128LE<aes::Aes128>>(key),
            24 => keystream::<ctr::Ctr128LE<aes::Aes192>>(key),
            _ => keystream::<ctr::Ctr128LE<aes::Aes256>>(key),
        };
        let (keystream, mac) = keystream
            .zip(Hmac::new_from_slice(mac_key).ok())
            .ok_or_else(|| Error::internal("AES took no such key"))?;
        Ok((Self { keystream, mac }, [verifier[0], verifier[1]]))
    }
}

/// Encrypts one body with AES-256.
pub struct Encryptor(Aes);

impl Encryptor {
    /// The length of what `new` appends.
    pub const HEADER_LENGTH: u64 = OVERHEAD - TAG_LENGTH as u64;

    /// Appends what starts the body.
    pub fn new(password: &[u8], out: &mut Buf) -> Result<Self> {
        let mut salt = [0; WRITTEN_KEY_LENGTH / 2];
        fill_random(&mut salt)?;
        let (aes, verifier) = Aes::new(password, &salt)?;
        out.extend(&salt);
        out.extend(&verifier);
        Ok(Self(aes))
    }

    pub fn push(&mut self, data: &[u8], out: &mut Buf) {
        let start = out.len();
        out.extend(data);
        self.0.keystream.apply_keystream(&mut out[start..]);
        self.0.mac.update(&out[start..]);
    }

    pub fn finish(self, out: &mut Buf) {
        out.extend(&self.0.mac.finalize().into_bytes()[..TAG_LENGTH]);
    }
}

/// The library's decryptor owns its reader, so the next input is handed to that through a shared place.
#[derive(Clone, Default)]
struct SharedInput(Arc<Mutex<Bytes>>);

impl Read for SharedInput {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let mut input = self.0.lock();
        let length = room.len().min(input.len());
        input.copy_to_slice(&mut room[..length]);
        Ok(length)
    }
}

enum State {
    Header,
    Aes(Box<Aes>),
    ZipCrypto(rawzip::zipcrypto::Decryptor<SharedInput>, SharedInput),
    Ended,
}

/// Decrypts one body of a known length.
pub struct Decryptor {
    encryption: Encryption,
    password: Password,
    state: State,
    held: Gather,
    header_length: usize,
    /// How many bytes of data are yet to come.
    missing: u64,
}

/// Fails if a body with this `encryption` cannot be read, whatever it holds.
pub fn check_readable(encryption: Encryption, password: Option<&Password>) -> Result<()> {
    match encryption {
        Encryption::Unknown => Err(Error::unsupported(
            "it has PKWARE's strong encryption, or another that rwchain does not read",
        )),
        Encryption::ZipCrypto { .. } | Encryption::Aes { .. } if password.is_none() => {
            Err(Error::auth("it is encrypted: give `password` to .zip()"))
        }
        _ => Ok(()),
    }
}

pub fn wrong_password_or_damage() -> Error {
    Error::auth("the `password` is wrong, or the entry is damaged")
}

impl Decryptor {
    /// `None` for a body that is not encrypted.
    pub fn new(
        encryption: Encryption,
        password: Option<&Password>,
        stored_size: u64,
    ) -> Result<Option<Self>> {
        check_readable(encryption, password)?;
        let (password, header_length, tag_length) = match (encryption, password) {
            (Encryption::Aes { key_length, .. }, Some(password)) => {
                (password, key_length / 2 + VERIFIER_LENGTH, TAG_LENGTH)
            }
            (Encryption::ZipCrypto { .. }, Some(password)) => (password, ZIPCRYPTO_HEADER, 0),
            _ => return Ok(None),
        };
        let missing = stored_size.checked_sub((header_length + tag_length) as u64);
        let missing = missing.ok_or_else(|| Error::corrupt("it is too short to be encrypted"))?;
        let (password, held) = (Arc::clone(password), Gather::default());
        Ok(Some(Self { encryption, password, state: State::Header, held, header_length, missing }))
    }

    /// How many bytes of data are yet to come.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// Takes the next bytes of the body, and gives the data in them. The call that gets the last checks the tag.
    pub fn push(&mut self, mut input: Bytes) -> Result<Bytes> {
        if matches!(self.state, State::Header) {
            let Some(header) = self.held.next(&mut input, self.header_length) else {
                return Ok(Bytes::new());
            };
            self.state = self.start(header)?;
        }
        let data = input.split_to(self.missing.min(input.len() as u64) as usize);
        self.missing -= data.len() as u64;
        let mut out = Buf::copy_of(&data);
        match &mut self.state {
            State::Aes(aes) => {
                aes.mac.update(&data);
                aes.keystream.apply_keystream(&mut out);
            }
            State::ZipCrypto(decryptor, shared) => {
                *shared.0.lock() = data;
                decryptor.read_exact(&mut out).map_err(|_| Error::internal("ZipCrypto lost its input"))?;
            }
            State::Header | State::Ended => {}
        }
        if let Some(tag) = self.held.next(&mut input, TAG_LENGTH)
            && let State::Aes(aes) = std::mem::replace(&mut self.state, State::Ended)
        {
            aes.mac.verify_truncated_left(&tag).map_err(|_| wrong_password_or_damage())?;
        }
        Ok(out.freeze())
    }

    fn start(&self, header: Bytes) -> Result<State> {
        let state = if let Encryption::ZipCrypto { check } = self.encryption {
            let input = SharedInput(Arc::new(Mutex::new(header)));
            let decryptor = rawzip::zipcrypto::Decryptor::new(input.clone(), &self.password).ok();
            decryptor
                .filter(|decryptor| decryptor.check_byte() == check)
                .map(|decryptor| State::ZipCrypto(decryptor, input))
        } else {
            let (salt, stored) = header.split_at(header.len() - VERIFIER_LENGTH);
            let (aes, verifier) = Aes::new(&self.password, salt)?;
            (verifier == stored).then(|| State::Aes(Box::new(aes)))
        };
        state.ok_or_else(|| Error::auth("the `password` is wrong"))
    }
}
