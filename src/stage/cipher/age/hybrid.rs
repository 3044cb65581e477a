//! The post-quantum recipient type: HPKE over ML-KEM-768 and X25519 together (X-Wing).

use hpke::aead::ChaCha20Poly1305;
use hpke::kdf::HkdfSha256;
use hpke::kem::XWingRejectNonContrib as XWing;
use hpke::{Deserializable as _, HpkeError, Kem, OpModeR, OpModeS, Serializable as _};
use zeroize::Zeroizing;

use super::header::{Stanza, malformed};
use super::{FileKey, x25519};
use crate::base::Result;
use crate::stage::cipher::keys::library_error;

pub const KIND: &str = "mlkem768x25519";
const INFO: &[u8] = b"age-encryption.org/mlkem768x25519";
pub const SHARE: usize = 1120;

pub struct Recipient(<XWing as Kem>::PublicKey);

impl Recipient {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        x25519::Recipient::from_bytes(bytes.last_chunk::<32>()?)?;
        <XWing as Kem>::PublicKey::from_bytes(bytes).ok().map(Self)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes().to_vec()
    }

    pub fn wrap(&self, file_key: &FileKey) -> Result<Stanza> {
        let seal = hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, XWing>;
        let (share, body) = seal(&OpModeS::Base, &self.0, INFO, &**file_key, &[]).map_err(library_error)?;
        Ok(Stanza::new(KIND, &share.to_bytes(), "", &body))
    }
}

pub struct Identity(<XWing as Kem>::PrivateKey);

impl Identity {
    pub fn new(secret: &[u8; 32]) -> Result<Self> {
        <XWing as Kem>::PrivateKey::from_bytes(secret).map(Self).map_err(library_error)
    }

    pub fn recipient(&self) -> Recipient {
        Recipient(XWing::sk_to_pk(&self.0))
    }

    /// `None` if `stanza`, which is of this type, is for someone else.
    pub fn unwrap(&self, stanza: &Stanza) -> Result<Option<FileKey>> {
        let (share, [], body) = stanza.parts::<SHARE, 0>()?;
        let share = <XWing as Kem>::EncappedKey::from_bytes(&share).map_err(library_error)?;
        let open = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, XWing>;
        match open(&OpModeR::Base, &self.0, &share, INFO, &body, &[]).map(Zeroizing::new) {
            Ok(file_key) => Ok(file_key.first_chunk().map(|file_key| Zeroizing::new(*file_key))),
            Err(HpkeError::OpenError) => Ok(None),
            Err(_) => Err(malformed("its mlkem768x25519 stanza has a share of low order")),
        }
    }
}
