//! What the ciphers share for handling keys: making, deriving and using them, and wiping them afterwards.

use std::mem::MaybeUninit;

use bytes::Bytes;
use ring::aead::{Aad, Algorithm, LessSafeKey, Nonce, UnboundKey};
use ring::hkdf;
use zeroize::Zeroizing;

use crate::base::boundary::{Binary, Field};
use crate::base::{Error, Result, fill_random};

/// The length of an authentication tag.
pub const TAG: usize = 16;

pub type Secret<const LENGTH: usize> = Zeroizing<[u8; LENGTH]>;

pub fn random_secret<const LENGTH: usize>() -> Result<Secret<LENGTH>> {
    let mut secret = Zeroizing::new([0; LENGTH]);
    fill_random(&mut *secret)?;
    Ok(secret)
}

pub fn generate_key((): ()) -> Result<Bytes> {
    Ok(Bytes::from_owner(random_secret::<32>()?))
}

/// The option `key`, which must have exactly `LENGTH` bytes.
pub fn key_option<const LENGTH: usize>(key: Field<'_, Binary>) -> Result<&[u8; LENGTH]> {
    let bytes = key.bytes()?.and_then(|key| key[..].try_into().ok());
    let source = if LENGTH == 32 { "generateKey()" } else { "crypto.randomBytes()" };
    bytes.ok_or_else(|| key.wrong(format_args!("{LENGTH} bytes, as from {source}")))
}

/// How much stack to wipe after a symmetric primitive, with room to spare.
pub const SHALLOW_STACK: usize = 8 << 10;
/// How much stack to wipe after a key exchange or scrypt, with room to spare.
pub const DEEP_STACK: usize = 64 << 10;

/// Runs `work`, then wipes the stack that it used. Libraries leave copies of keys there, and on an idle
/// worker thread nothing would overwrite them.
pub fn with_stack_wiped<const DEPTH: usize, T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<DEPTH>();
    result
}

/// HKDF-SHA-256.
pub fn derive_key(secret: &[u8], salt: &[u8], info: &[u8]) -> Result<Secret<32>> {
    let mut key = Zeroizing::new([0; 32]);
    let derived = with_stack_wiped::<SHALLOW_STACK, _>(|| {
        let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(secret);
        extracted.expand(&[info], hkdf::HKDF_SHA256)?.fill(&mut *key)
    });
    derived.map(|()| key).map_err(library_error)
}

/// The error for a library call that fails only on a wrong length, which the types here rule out.
pub fn library_error<E>(_cause: E) -> Error {
    Error::internal("a cryptographic library refused its arguments")
}

/// Holds one of ring's AEAD keys and wipes it when dropped, which ring itself never does.
pub struct AeadKey(Zeroizing<MaybeUninit<LessSafeKey>>);

// Overwriting the key is all the clean-up that it gets, so it must own no other memory.
const _: () = assert!(!std::mem::needs_drop::<LessSafeKey>());

impl AeadKey {
    pub fn new(algorithm: &'static Algorithm, key: &[u8; 32]) -> Result<Self> {
        let key = LessSafeKey::new(UnboundKey::new(algorithm, key).map_err(library_error)?);
        Ok(Self(Zeroizing::new(MaybeUninit::new(key))))
    }

    fn key(&self) -> &LessSafeKey {
        // SAFETY: `new` initialises it, and nothing changes it until it is dropped.
        unsafe { self.0.assume_init_ref() }
    }

    /// Encrypts all but the last `TAG` bytes of `message`, and puts the tag in those.
    pub fn seal(&self, nonce: [u8; 12], message: &mut [u8]) -> Result<()> {
        let (text, tag) = message.split_at_mut(message.len() - TAG);
        let made =
            self.key().seal_in_place_separate_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), text);
        tag.copy_from_slice(made.map_err(library_error)?.as_ref());
        Ok(())
    }

    /// The reverse of `seal`. Returns whether the tag is right. If it is not, the contents of `message` must not be
    /// used.
    #[must_use]
    pub fn open(&self, nonce: [u8; 12], message: &mut [u8]) -> bool {
        self.key().open_in_place(Nonce::assume_unique_for_key(nonce), Aad::empty(), message).is_ok()
    }
}
