//! Tink's AES256-GCM-HKDF-SHA256 streaming format: a length byte, a salt, a nonce prefix, then segments.

use std::sync::Arc;

use bytes::Bytes;
use zeroize::Zeroizing;

use super::keys::{AeadKey, Secret, TAG, derive_key, key_option};
use super::nonce::fill_nonce;
use super::segments::{Scheme, SegmentStage, Segments, open_seekable, read_head};
use crate::base::boundary::{Binary, Number, arguments};
use crate::base::{Error, Gather, Result};
use crate::stage::detect::{detect, wrong_format};
use crate::stage::{Context, Format, Output, Pending, ReadAt, Stage, Step};

const HEADER: usize = 1 + 32 + 7;
const DEFAULT_SEGMENT: usize = 64 << 10;
const MAX_SEGMENT: usize = 16 << 20;

arguments! {
    pub struct AeadArguments<'a> {
        key: Binary,
        context?: Binary,
        segment_size?: Number,
    }
}

pub fn declare(options: AeadArguments<'_>) -> Result<Arc<dyn Format>> {
    let key = key_option(options.key)?;
    let scheme = Scheme {
        name: "aead",
        size: options.segment_size.integer(HEADER + TAG + 1..=MAX_SEGMENT)?.unwrap_or(DEFAULT_SEGMENT),
        first_is_shorter_by: HEADER,
        max_index: u32::MAX.into(),
        allows_empty_tail: true,
        wrong_key_hint: Some(
            "the key is wrong, or `context` or `segmentSize` is not the one it was written with",
        ),
    };
    let context = options.context.bytes()?.cloned().unwrap_or_default();
    Ok(Arc::new(Aead(Arc::new(Settings { key: Zeroizing::new(*key), context, scheme }))))
}

struct Aead(Arc<Settings>);

struct Settings {
    key: Secret<32>,
    context: Bytes,
    scheme: Scheme,
}

impl Settings {
    /// The segments that follow the header at the start of `head`.
    fn segments(&self, head: &[u8]) -> Result<Segments> {
        if head.first().is_some_and(|length| usize::from(*length) != HEADER) {
            return Err(not_aead(head));
        }
        let Some((salt, nonce_prefix)) = head.get(1..HEADER).and_then(<[u8]>::split_last_chunk) else {
            return Err(Error::truncated(format!(
                "the aead data ends after {} of its header's {HEADER} bytes: it was cut short",
                head.len()
            )));
        };
        let key = AeadKey::new(&ring::aead::AES_256_GCM, &*derive_key(&*self.key, salt, &self.context)?)?;
        Ok(Segments { scheme: self.scheme, key, nonce_prefix: *nonce_prefix, start: HEADER as u64 })
    }
}

fn not_aead(head: &[u8]) -> Error {
    if detect(head).is_some() {
        return wrong_format("aead", head);
    }
    Error::auth("the bytes do not start as aead data does: they were changed, or written by another chain")
        .with_offset(0)
}

impl Format for Aead {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        let mut header = vec![HEADER as u8; HEADER];
        fill_nonce(&mut header[1..])?;
        Ok(Box::new(SegmentStage::sealing(self.0.segments(&header)?, header)))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Decoder { settings: Arc::clone(&self.0), header: Gather::default(), body: None }))
    }

    fn encoded_length(&self, length: u64) -> Option<u64> {
        self.0.scheme.sealed_length(length)?.checked_add(HEADER as u64)
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async move {
            let head = read_head(&*stored).await?;
            open_seekable(self.0.segments(&head)?, stored, head).await.map(Some)
        })
    }
}

struct Decoder {
    settings: Arc<Settings>,
    header: Gather,
    body: Option<SegmentStage>,
}

impl Decoder {
    /// The stage for the segments, made from the header on first use. Fails unless the whole header has arrived.
    fn body(&mut self) -> Result<&mut SegmentStage> {
        Ok(match &mut self.body {
            Some(body) => body,
            none => {
                none.insert(SegmentStage::opening(Arc::new(self.settings.segments(&self.header.take())?)))
            }
        })
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.body.is_none() && !self.header.fill(input, HEADER) {
            return Ok(Step::Done);
        }
        self.body()?.push(input, out)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.body()?.finish(out)
    }

    fn max_blocks(&self) -> usize {
        self.body.as_ref().map_or(1, Stage::max_blocks)
    }
}
