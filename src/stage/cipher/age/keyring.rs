//! The keys that an age stage was declared with. Wraps the file key for each of them, and finds the one that opens a
//! stanza.

use super::header::{MAX_STANZAS, Stanza, malformed};
use super::key_text::{parse_identity, parse_keys, parse_recipient};
use super::passphrase::{self, Passphrase};
use super::{AgeArguments, FileKey, hybrid, x25519};
use crate::base::{Error, Result};
use crate::stage::cipher::keys::{DEEP_STACK, with_stack_wiped};
use crate::stage::pause;

pub enum Recipient {
    X25519(x25519::Recipient),
    Hybrid(Box<hybrid::Recipient>),
}

/// A secret key. Each is boxed, so that a growing list of them leaves no copy of a secret behind when it moves.
pub enum Identity {
    X25519(Box<x25519::Identity>),
    Hybrid(Box<hybrid::Identity>),
}

impl Identity {
    pub fn recipient(&self) -> Recipient {
        match self {
            Self::X25519(identity) => Recipient::X25519(identity.recipient()),
            Self::Hybrid(identity) => Recipient::Hybrid(Box::new(identity.recipient())),
        }
    }
}

pub enum Keyring {
    Passphrase(Passphrase),
    Keys { recipients: Vec<Recipient>, identities: Vec<Identity> },
}

impl Keyring {
    pub fn new(options: AgeArguments<'_>) -> Result<Self> {
        let recipients = parse_keys(options.recipients, parse_recipient)?;
        let identities = parse_keys(options.identities, parse_identity)?;
        match (Passphrase::from_options(options)?, recipients.is_empty(), identities.is_empty()) {
            (Some(passphrase), true, true) => Ok(Self::Passphrase(passphrase)),
            (Some(_), ..) => Err(Error::invalid_arg(
                "age: the format does not let a `passphrase` stand beside `recipients` or `identities`: choose one",
            )),
            (None, true, true) => Err(Error::invalid_arg(
                "age: give a `passphrase`, or `recipients` to write and `identities` to read",
            )),
            // Recipients derived from the identities are checked only if the chain writes, because any mixture of
            // identities can read.
            (None, true, false) => Ok(Self::Keys {
                recipients: identities.iter().map(Identity::recipient).collect(),
                identities,
            }),
            (None, false, _) => {
                let keyring = Self::Keys { recipients, identities };
                keyring.check_can_wrap().map(|()| keyring)
            }
        }
    }

    pub fn check_can_wrap(&self) -> Result<()> {
        let Self::Keys { recipients, .. } = self else { return Ok(()) };
        let count = recipients.len();
        if count > MAX_STANZAS {
            return Err(Error::invalid_arg(format!(
                "age: a file can have at most {MAX_STANZAS} recipients, but got {count}"
            )));
        }
        let hybrids = recipients.iter().filter(|recipient| matches!(recipient, Recipient::Hybrid(_))).count();
        if hybrids > 0 && hybrids < count {
            return Err(Error::invalid_arg(
                "age: an X25519 recipient would undo the protection of a post-quantum one in the same file: \
                 give `recipients` of one kind",
            ));
        }
        Ok(())
    }

    pub async fn wrap(&self, file_key: &FileKey) -> Result<Vec<Stanza>> {
        let recipients = match self {
            Self::Passphrase(passphrase) => return Ok(vec![passphrase.wrap(file_key).await?]),
            Self::Keys { recipients, .. } => recipients,
        };
        let mut stanzas = Vec::with_capacity(recipients.len());
        for recipient in recipients {
            if !stanzas.is_empty() {
                pause().await;
            }
            stanzas.push(with_stack_wiped::<DEEP_STACK, _>(|| match recipient {
                Recipient::X25519(recipient) => recipient.wrap(file_key),
                Recipient::Hybrid(recipient) => recipient.wrap(file_key),
            })?);
        }
        Ok(stanzas)
    }

    /// Stanzas as long as those of `wrap`, made without its cost.
    pub fn blank_stanzas(&self) -> Vec<Stanza> {
        let blank = |recipient: &Recipient| match recipient {
            Recipient::X25519(_) => Stanza::blank(x25519::KIND, x25519::SHARE, ""),
            Recipient::Hybrid(_) => Stanza::blank(hybrid::KIND, hybrid::SHARE, ""),
        };
        match self {
            Self::Passphrase(passphrase) => vec![passphrase.blank_stanza()],
            Self::Keys { recipients, .. } => recipients.iter().map(blank).collect(),
        }
    }

    pub async fn unwrap(&self, stanzas: &[Stanza]) -> Result<FileKey> {
        let scrypt = stanzas.iter().find(|stanza| stanza.kind() == passphrase::KIND);
        if scrypt.is_some() && stanzas.len() > 1 {
            return Err(malformed("its scrypt stanza is not the only one"));
        }
        let problem = match (self, scrypt) {
            (Self::Passphrase(passphrase), Some(stanza)) => match passphrase.unwrap(stanza).await? {
                Some(file_key) => return Ok(file_key),
                None => "the passphrase is wrong".to_owned(),
            },
            (Self::Passphrase(_), None) => {
                format!("it has no passphrase: give `identities` for its recipients ({})", kinds(stanzas))
            }
            (Self::Keys { .. }, Some(_)) => "it is not for any identity: give its `passphrase`".to_owned(),
            (Self::Keys { identities, .. }, None) if identities.is_empty() => {
                "this chain has no identity, and `recipients` only encrypt: add `identities`".to_owned()
            }
            (Self::Keys { identities, .. }, None) => match search(identities, stanzas).await? {
                Some(file_key) => return Ok(file_key),
                None => format!("no identity in `identities` matches its recipients ({})", kinds(stanzas)),
            },
        };
        Err(Error::auth(format!("cannot decrypt the age data: {problem}")))
    }
}

async fn search(identities: &[Identity], stanzas: &[Stanza]) -> Result<Option<FileKey>> {
    for identity in identities {
        for stanza in stanzas {
            let found = match (identity, stanza.kind()) {
                (Identity::X25519(identity), x25519::KIND) => {
                    with_stack_wiped::<DEEP_STACK, _>(|| identity.unwrap(stanza))?
                }
                (Identity::Hybrid(identity), hybrid::KIND) => {
                    with_stack_wiped::<DEEP_STACK, _>(|| identity.unwrap(stanza))?
                }
                _ => continue,
            };
            if found.is_some() {
                return Ok(found);
            }
            pause().await;
        }
    }
    Ok(None)
}

/// The types of `stanzas`, kept short enough for a message.
fn kinds(stanzas: &[Stanza]) -> String {
    let mut kinds: Vec<_> = stanzas.iter().map(|stanza| format!("{:.40}", stanza.kind())).collect();
    kinds.sort();
    kinds.dedup();
    kinds.truncate(5);
    kinds.join(", ")
}
