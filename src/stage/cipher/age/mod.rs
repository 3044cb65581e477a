//! age v1 (c2sp.org/age): a text header that wraps a file key for each recipient, then segments.

mod armor;
mod header;
mod hybrid;
mod key_text;
mod keyring;
mod passphrase;
mod x25519;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use self::armor::{Armoring, Dearmoring};
use self::header::{Header, HeaderReader, NONCE};
pub use self::key_text::generate_identity;
use self::keyring::Keyring;
use super::keys::{AeadKey, Secret, TAG, derive_key, random_secret};
use super::segments::{Scheme, SegmentStage, Segments, open_seekable, read_head};
use crate::base::boundary::{Binary, List, Number, arguments};
use crate::base::{Error, Result, fill_random};
use crate::stage::{Context, Format, Output, Pending, ReadAt, Stage, Step};

const SCHEME: Scheme = Scheme {
    name: "age",
    size: (64 << 10) + TAG,
    first_is_shorter_by: 0,
    max_index: u64::MAX,
    allows_empty_tail: false,
    wrong_key_hint: None,
};

type FileKey = Secret<16>;

arguments! {
    pub struct AgeArguments<'a> {
        passphrase?: Binary,
        recipients?: List<Binary>,
        identities?: List<Binary>,
        work_factor?: Number,
        max_work_factor?: Number,
        armor?: bool,
    }
}

pub fn declare(options: AgeArguments<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Age { keyring: Arc::new(Keyring::new(options)?), armor: options.armor.is_set()? }))
}

struct Age {
    keyring: Arc<Keyring>,
    armor: bool,
}

fn payload(file_key: &FileKey, nonce: &[u8; NONCE], start: u64) -> Result<Segments> {
    let key = AeadKey::new(&ring::aead::CHACHA20_POLY1305, &*derive_key(&**file_key, nonce, b"payload")?)?;
    Ok(Segments { scheme: SCHEME, key, nonce_prefix: [0; 7], start })
}

/// The segments that follow `header`, if `keyring` opens it and it is unchanged.
async fn unlock(keyring: &Keyring, header: Header) -> Result<Segments> {
    let file_key = keyring.unwrap(&header.stanzas).await?;
    header.verify(&file_key)?;
    payload(&file_key, &header.nonce, header.length)
}

impl Format for Age {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.keyring.check_can_wrap()?;
        let (file_key, mut nonce) = (Box::new(random_secret()?), [0; NONCE]);
        fill_random(&mut nonce)?;
        let body = SegmentStage::sealing(payload(&file_key, &nonce, 0)?, Vec::new());
        let keyring = Arc::clone(&self.keyring);
        let header = async move { header::write(&keyring.wrap(&file_key).await?, &file_key, &nonce) };
        let encoder = Encoder { header: Some(Box::pin(header)), body };
        Ok(if self.armor { Box::new(Armoring::new(encoder)) } else { Box::new(encoder) })
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        let phase = Phase::Header(HeaderReader::default());
        Ok(Box::new(Dearmoring::new(Decoder { keyring: Arc::clone(&self.keyring), phase })))
    }

    fn encoded_length(&self, length: u64) -> Option<u64> {
        let header = header::length(&self.keyring.blank_stanzas())?;
        let binary = SCHEME.sealed_length(length)?.checked_add(header)?;
        if self.armor { armor::armored_length(binary) } else { Some(binary) }
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async move {
            let head = read_head(&*stored).await?;
            if armor::may_start(&head) {
                return Ok(None);
            }
            let (mut reader, mut input, mut end) = (HeaderReader::default(), head.clone(), head.len() as u64);
            let header = loop {
                if let Some(header) = reader.read(&mut input)? {
                    break header;
                }
                if end == stored.size() {
                    return Err(reader.cut_short());
                }
                let more = end..stored.size().min(16 * end);
                end = more.end;
                input = stored.read_at(more).await?;
            };
            open_seekable(unlock(&self.keyring, header).await?, stored, head).await.map(Some)
        })
    }
}

struct Encoder {
    /// The work that makes the header, until it is deferred. The payload does not depend on the header, so segments
    /// are sealed while scrypt is still running.
    header: Option<Pending<'static, Bytes>>,
    body: SegmentStage,
}

impl Encoder {
    fn defer_header(&mut self, out: &mut Output) -> Option<Step> {
        let header = self.header.take()?;
        out.defer(async { Ok(header.await?.into()) });
        Some(Step::Again)
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.defer_header(out).map_or_else(|| self.body.push(input, out), Ok)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.defer_header(out).map_or_else(|| self.body.finish(out), Ok)
    }
}

struct Decoder {
    keyring: Arc<Keyring>,
    phase: Phase,
}

enum Phase {
    Header(HeaderReader),
    /// Deferred work is finding the key.
    Unlocking(Arc<OnceLock<Arc<Segments>>>),
    Payload(SegmentStage),
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        match &mut self.phase {
            Phase::Header(reader) => {
                let Some(header) = reader.read(input)? else { return Ok(Step::Done) };
                let (keyring, unlocked) = (Arc::clone(&self.keyring), Arc::new(OnceLock::new()));
                self.phase = Phase::Unlocking(Arc::clone(&unlocked));
                out.defer(async move {
                    let segments = unlock(&keyring, header).await.map_err(|error| error.with_offset(0))?;
                    unlocked.get_or_init(|| Arc::new(segments));
                    Ok(Bytes::new().into())
                });
                Ok(Step::Drain)
            }
            Phase::Unlocking(unlocked) => {
                let segments = unlocked.get().ok_or_else(|| Error::internal("age went on without a key"))?;
                self.phase = Phase::Payload(SegmentStage::opening(Arc::clone(segments)));
                self.push(input, out)
            }
            Phase::Payload(body) => body.push(input, out),
        }
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        match &mut self.phase {
            Phase::Header(reader) => Err(reader.cut_short()),
            Phase::Unlocking(_) => Err(Error::internal("age was finished while it looked for its key")),
            Phase::Payload(body) => body.finish(out),
        }
    }
}
