//! age's X25519 recipient type, which wraps the file key for a public key.

use x25519_dalek::{PublicKey, SharedSecret, StaticSecret};

use super::FileKey;
use super::header::{Stanza, malformed, unwrap_with, wrap_with};
use crate::base::Result;
use crate::stage::cipher::keys::{Secret, derive_key, random_secret};

pub const KIND: &str = "X25519";
/// The length of the ephemeral public key in a stanza.
pub const SHARE: usize = 32;

#[derive(Clone)]
pub struct Recipient(PublicKey);

impl Recipient {
    /// `None` also for a point of low order, with which anyone could work out the shared secret.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let key = PublicKey::from(<[u8; 32]>::try_from(bytes).ok()?);
        StaticSecret::from([1; 32]).diffie_hellman(&key).was_contributory().then_some(Self(key))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.as_bytes().to_vec()
    }

    pub fn wrap(&self, file_key: &FileKey) -> Result<Stanza> {
        let ephemeral = StaticSecret::from(*random_secret()?);
        let share = PublicKey::from(&ephemeral);
        let body = wrap_with(&*self.wrap_key(&ephemeral.diffie_hellman(&self.0), &share)?, file_key)?;
        Ok(Stanza::new(KIND, share.as_bytes(), "", &body))
    }

    fn wrap_key(&self, shared: &SharedSecret, share: &PublicKey) -> Result<Secret<32>> {
        let salt = [share.to_bytes(), self.0.to_bytes()];
        derive_key(shared.as_bytes(), salt.as_flattened(), b"age-encryption.org/v1/X25519")
    }
}

pub struct Identity {
    secret: StaticSecret,
    recipient: Recipient,
}

impl Identity {
    pub fn new(secret: &[u8; 32]) -> Self {
        let secret = StaticSecret::from(*secret);
        Self { recipient: Recipient(PublicKey::from(&secret)), secret }
    }

    pub fn recipient(&self) -> Recipient {
        self.recipient.clone()
    }

    /// `None` if `stanza`, which is of this type, is for someone else.
    pub fn unwrap(&self, stanza: &Stanza) -> Result<Option<FileKey>> {
        let (share, [], body) = stanza.parts::<SHARE, 0>()?;
        let share = PublicKey::from(share);
        let shared = self.secret.diffie_hellman(&share);
        if !shared.was_contributory() {
            return Err(malformed("its X25519 stanza has a share of low order"));
        }
        unwrap_with(&*self.recipient.wrap_key(&shared, &share)?, body)
    }
}
