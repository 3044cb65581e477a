//! age's scrypt recipient type, which wraps the file key with a passphrase.

use std::sync::Arc;

use async_lock::Semaphore;
use bytes::Bytes;
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::header::{Stanza, malformed, unwrap_with, wrap_with};
use super::{AgeArguments, FileKey};
use crate::base::{Error, Result, fill_random, memory, run_blocking};
use crate::stage::cipher::keys::{DEEP_STACK, Secret, library_error, with_stack_wiped};

pub const KIND: &str = "scrypt";
const SALT: usize = 16;
const DEFAULT_WORK_FACTOR: u8 = 18;
const DEFAULT_MAX_WORK_FACTOR: u8 = 20;
const HIGHEST_WORK_FACTOR: u8 = 30;

/// Limits how many scrypt runs go on at once, because each takes 256 MiB by default.
static SCRYPT_RUNS: Semaphore = Semaphore::new(2);

#[derive(Clone, Copy, PartialEq, Eq)]
struct Parameters {
    salt: [u8; SALT],
    work_factor: u8,
}

pub struct Passphrase {
    text: Bytes,
    work_factor: u8,
    max_work_factor: u8,
    /// The key that was derived last. Each ranged read opens the file again, and would otherwise run scrypt again.
    latest: Arc<Mutex<Option<(Parameters, Secret<32>)>>>,
}

impl Passphrase {
    pub fn from_options(options: AgeArguments<'_>) -> Result<Option<Self>> {
        let work_factor = options.work_factor.integer(1..=HIGHEST_WORK_FACTOR)?;
        let max_work_factor = options.max_work_factor.integer(1..=HIGHEST_WORK_FACTOR)?;
        match options.passphrase.bytes()? {
            None if work_factor.is_some() => {
                Err(Error::invalid_arg("age: `workFactor` needs a `passphrase`"))
            }
            None => Ok(None),
            Some(text) if text.is_empty() => Err(Error::invalid_arg("age: `passphrase` must not be empty")),
            Some(text) => {
                let work_factor = work_factor.unwrap_or(DEFAULT_WORK_FACTOR);
                // Unless told otherwise, a chain can read what it writes.
                let max_work_factor = max_work_factor.unwrap_or(work_factor.max(DEFAULT_MAX_WORK_FACTOR));
                Ok(Some(Self { text: text.clone(), work_factor, max_work_factor, latest: Arc::default() }))
            }
        }
    }

    pub async fn wrap(&self, file_key: &FileKey) -> Result<Stanza> {
        let mut parameters = Parameters { salt: [0; SALT], work_factor: self.work_factor };
        fill_random(&mut parameters.salt)?;
        let body = wrap_with(&*self.derive(parameters).await?, file_key)?;
        Ok(Stanza::new(KIND, &parameters.salt, &self.stanza_suffix(), &body))
    }

    pub fn blank_stanza(&self) -> Stanza {
        Stanza::blank(KIND, SALT, &self.stanza_suffix())
    }

    fn stanza_suffix(&self) -> String {
        format!(" {}", self.work_factor)
    }

    /// `None` if `stanza`, which is of this type, was made with another passphrase.
    pub async fn unwrap(&self, stanza: &Stanza) -> Result<Option<FileKey>> {
        let (salt, [digits], body) = stanza.parts::<SALT, 1>()?;
        if digits.starts_with('0') || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(malformed("its scrypt work factor is not a plain number"));
        }
        let work_factor =
            digits.parse().ok().filter(|factor| *factor <= self.max_work_factor).ok_or_else(|| {
                Error::limit(format!(
                    "the age data asks for a scrypt work factor of {digits:.20}, and the limit is {}: raise \
                 `maxWorkFactor` if you trust it (each step doubles time and memory)",
                    self.max_work_factor
                ))
            })?;
        unwrap_with(&*self.derive(Parameters { salt, work_factor }).await?, body)
    }

    fn cached_key(&self, wanted: Parameters) -> Option<Secret<32>> {
        self.latest
            .lock()
            .as_ref()
            .filter(|(parameters, _)| *parameters == wanted)
            .map(|(_, key)| key.clone())
    }

    /// scrypt cannot pause, so it gets a thread of its own. A cancelled job does not wait for it.
    async fn derive(&self, parameters: Parameters) -> Result<Secret<32>> {
        if let Some(key) = self.cached_key(parameters) {
            return Ok(key);
        }
        let permit = SCRYPT_RUNS.acquire().await;
        if let Some(key) = self.cached_key(parameters) {
            return Ok(key);
        }
        let (text, latest) = (self.text.clone(), Arc::clone(&self.latest));
        let run = run_blocking(move || {
            let key = Box::new(with_stack_wiped::<DEEP_STACK, _>(|| scrypt(&text, parameters))?);
            *latest.lock() = Some((parameters, (*key).clone()));
            drop(permit);
            Ok(key)
        });
        // The key comes back in a box, because moving it by value would leave a copy in the task's memory.
        run.await.map(|key| (*key).clone())
    }
}

fn scrypt(passphrase: &[u8], Parameters { salt, work_factor }: Parameters) -> Result<Secret<32>> {
    let parameters = scrypt::Params::new(work_factor, 8, 1).map_err(library_error)?;
    // The scrypt library aborts the process if it cannot allocate, so check first that the memory is there.
    let size = 1024usize << work_factor;
    memory::check_room(size).map_err(|_| {
        let size = size >> 20;
        Error::limit(format!(
            "a scrypt work factor of {work_factor} needs {size} MiB, which the system refuses"
        ))
    })?;
    let (salt, mut key) = ([b"age-encryption.org/v1/scrypt", &salt[..]].concat(), Zeroizing::new([0; 32]));
    scrypt::scrypt(passphrase, &salt, &parameters, &mut *key).map_err(library_error)?;
    Ok(key)
}
