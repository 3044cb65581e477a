//! Decodes one bzip2 block on its own, by presenting it to the library as the first block of a stream.

use async_lock::OnceCell;
use bytes::Bytes;

use super::library::Decompressor;
use super::marker::{Marker, realign};
use super::stream_header;
use crate::base::{Buf, Error, Result};
use crate::stage::pause;

const INPUT_STEP: usize = 64 << 10;
const OUTPUT_STEP: usize = 128 << 10;
/// The most that a block usually decodes to. Long runs can make it 46 MB, so only the oldest block in flight may grow
/// past this.
pub const USUAL_OUTPUT: usize = 4 << 20;

/// The bits from one marker to the next. That is one block, unless one of the markers is false: a block's data can
/// hold a marker's bits by chance.
pub struct Span {
    pub level: u8,
    /// From the byte in which `start` begins to the byte in which `end` ends.
    pub bytes: Bytes,
    /// Where `bytes` start in the decoder's input. It is not set for a span with no end.
    pub offset: u64,
    pub start: Marker,
    /// `None` where the input ended first. `bytes` then has a spare byte at its end.
    pub end: Option<Marker>,
}

pub enum Outcome {
    Whole {
        plain: Bytes,
        checksum: u32,
    },
    /// The block matches its checksum, but no marker follows it.
    BeforeDamage(Bytes),
    /// The block goes on in the next span.
    Unfinished(BlockDecoder),
}

pub struct BlockDecoder {
    library: Decompressor,
    checksum: u32,
    /// How many bits of the next span the library has had already, because it takes only whole bytes.
    bits_read_ahead: usize,
    plain: Buf,
}

impl BlockDecoder {
    /// Decodes `span` as a block. `turn` is set once all earlier spans are done, and output past `USUAL_OUTPUT` waits
    /// for that.
    pub async fn decode(span: &Span, level: u8, turn: &OnceCell<()>) -> Result<Outcome> {
        let (library, checksum) = (Decompressor::new()?, span.start.checksum);
        let mut decoder = Self { library, checksum, bits_read_ahead: 0, plain: Buf::default() };
        decoder.feed(&stream_header(level), 0, turn).await?;
        decoder.resume(span, turn).await
    }

    /// Feeds `span` to a decoder whose block has not ended yet.
    pub async fn resume(mut self, span: &Span, turn: &OnceCell<()>) -> Result<Outcome> {
        let from = span.start.position + self.bits_read_ahead;
        let bytes = realign(&span.bytes, from);
        let bits = span.end.map_or((span.bytes.len() - 1) * 8 - from, |end| end.position - from);
        let (own, marker) = bytes.split_at(bits.div_ceil(8));
        self.plain.reserve((own.len() * 8).min(OUTPUT_STEP * 8));
        match self.feed(own, (own.len() * 16).clamp(1024, OUTPUT_STEP), turn).await {
            Ok(()) => {}
            // The library reads on after a block, and gives the same error for a wrong checksum as for a bad next
            // marker. So compute the checksum here: if it matches, the block is good and the damage comes after it.
            Err(_) if !self.plain.is_empty() && checksum_of(&self.plain).await == self.checksum => {
                return Ok(Outcome::BeforeDamage(self.plain.freeze()));
            }
            Err(error) => return Err(error),
        }
        // The library gives no output until it has the whole block, and no block is empty. So no output means that
        // the block goes on.
        if self.plain.is_empty() {
            self.bits_read_ahead = own.len() * 8 - bits;
            return Ok(Outcome::Unfinished(self));
        }
        // The library accepts the marker only if it starts exactly where the block ended.
        if span.end.is_some() && self.feed(&marker[..6], 0, turn).await.is_err() {
            return Ok(Outcome::BeforeDamage(self.plain.freeze()));
        }
        Ok(Outcome::Whole { plain: self.plain.freeze(), checksum: self.checksum })
    }

    async fn feed(&mut self, mut input: &[u8], mut room: usize, turn: &OnceCell<()>) -> Result<()> {
        loop {
            let before = self.plain.len();
            let read = self.library.step(&input[..input.len().min(INPUT_STEP)], &mut self.plain, room)?;
            let read = read.ok_or_else(|| match self.plain.len() {
                0 => damaged("a block is invalid"),
                _ => Error::checksum("a bzip2 block fails its checksum: the data is damaged"),
            })?;
            input = &input[read..];
            if room == 0 || (input.is_empty() && self.plain.len() - before < room) {
                return Ok(());
            }
            if self.plain.len() > USUAL_OUTPUT {
                turn.wait().await;
            }
            if room == OUTPUT_STEP {
                pause().await;
            }
            room = OUTPUT_STEP.min(room * 4);
        }
    }
}

/// bzip2's CRC is the usual CRC-32 with the bits in the other order.
async fn checksum_of(plain: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    for part in plain.chunks(OUTPUT_STEP) {
        crc.update(&part.iter().map(|byte| byte.reverse_bits()).collect::<Vec<_>>());
        pause().await;
    }
    crc.finalize().reverse_bits()
}

pub fn damaged(finding: &str) -> Error {
    Error::corrupt(format!("the bzip2 data is damaged: {finding}"))
}
