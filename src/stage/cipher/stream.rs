//! The stream ciphers that do not authenticate: ChaCha20, Salsa20 and AES-CTR. Each piece of input finds its
//! keystream by its position, so pieces can have any size and run in any order.

use std::ops::Range;
use std::sync::Arc;

use aes::cipher::consts::U16;
use aes::cipher::{BlockCipherEncrypt, InnerIvInit, KeyInit, KeyIvInit, StreamCipher, StreamCipherSeek};
use bytes::{Buf as _, Bytes};
use zeroize::Zeroizing;

use super::SMALLEST_DEFERRED;
use super::keys::{SHALLOW_STACK, Secret, key_option, library_error, with_stack_wiped};
use super::nonce::fill_nonce;
use crate::base::boundary::{Binary, arguments};
use crate::base::{Buf, CHUNK, Error, Result};
use crate::stage::{Context, Format, Output, Pending, ReadAt, Stage, Step, pause};

const MAX_NONCE: usize = 16;
/// Keystream is made in pieces that stay in the fastest cache.
const KEYSTREAM_PIECE: usize = 4 << 10;

arguments! {
    pub struct StreamCipherArguments<'a> {
        key: Binary,
        nonce?: Binary,
    }
}

pub fn declare_chacha20(options: StreamCipherArguments<'_>) -> Result<Arc<dyn Format>> {
    declare(options, ChaCha20(Zeroizing::new(*key_option(options.key)?)))
}

pub fn declare_salsa20(options: StreamCipherArguments<'_>) -> Result<Arc<dyn Format>> {
    declare(options, Salsa20(Zeroizing::new(*key_option(options.key)?)))
}

pub fn declare_aes128_ctr(options: StreamCipherArguments<'_>) -> Result<Arc<dyn Format>> {
    declare(options, AesCtr(aes::Aes128Enc::new(key_option::<16>(options.key)?.into())))
}

pub fn declare_aes256_ctr(options: StreamCipherArguments<'_>) -> Result<Arc<dyn Format>> {
    declare(options, AesCtr(aes::Aes256Enc::new(key_option::<32>(options.key)?.into())))
}

fn declare(options: StreamCipherArguments<'_>, cipher: impl Cipher + 'static) -> Result<Arc<dyn Format>> {
    let length = cipher.nonce_length();
    let mut keystream =
        Keystream { name: options.key.owner(), cipher: Arc::new(cipher), nonce: [0; MAX_NONCE] };
    let stored_nonce = match options.nonce.bytes()? {
        None => length,
        Some(nonce) if nonce.len() == length => {
            keystream.nonce[..length].copy_from_slice(nonce);
            0
        }
        Some(_) => return Err(options.nonce.wrong(format_args!("{length} bytes, or left out"))),
    };
    Ok(Arc::new(StreamFormat { keystream, stored_nonce }))
}

/// A cipher with its key.
trait Cipher: Send + Sync {
    fn nonce_length(&self) -> usize;

    /// How many bytes of keystream there are before it would repeat.
    fn capacity(&self) -> u64 {
        u64::MAX
    }

    fn xor(&self, nonce: &[u8], position: u64, input: &[u8], output: &mut [u8]) -> Result<()>;
}

fn xor_at(
    mut cipher: impl StreamCipher + StreamCipherSeek,
    position: u64,
    input: &[u8],
    output: &mut [u8],
) -> Result<()> {
    cipher.try_seek(position).map_err(library_error)?;
    // The library's own XOR copies each batch of blocks twice, which this plain loop avoids.
    for (input, output) in input.chunks(KEYSTREAM_PIECE).zip(output.chunks_mut(KEYSTREAM_PIECE)) {
        cipher.try_write_keystream(output).map_err(library_error)?;
        output.iter_mut().zip(input).for_each(|(key, byte)| *key ^= byte);
    }
    Ok(())
}

struct ChaCha20(Secret<32>);

impl Cipher for ChaCha20 {
    fn nonce_length(&self) -> usize {
        12
    }

    fn capacity(&self) -> u64 {
        u64::from(u32::MAX) * 64
    }

    fn xor(&self, nonce: &[u8], position: u64, input: &[u8], output: &mut [u8]) -> Result<()> {
        xor_at(
            chacha20::ChaCha20::new_from_slices(&*self.0, nonce).map_err(library_error)?,
            position,
            input,
            output,
        )
    }
}

struct Salsa20(Secret<32>);

impl Cipher for Salsa20 {
    fn nonce_length(&self) -> usize {
        8
    }

    fn xor(&self, nonce: &[u8], position: u64, input: &[u8], output: &mut [u8]) -> Result<()> {
        xor_at(
            salsa20::Salsa20::new_from_slices(&*self.0, nonce).map_err(library_error)?,
            position,
            input,
            output,
        )
    }
}

/// AES in counter mode. It keeps the expanded round keys, so that each message does not compute them again.
struct AesCtr<Aes>(Aes);

impl<Aes: BlockCipherEncrypt<BlockSize = U16> + Send + Sync> Cipher for AesCtr<Aes> {
    fn nonce_length(&self) -> usize {
        16
    }

    /// The nonce is the first value of a 128-bit counter, which wraps to 0 as in OpenSSL.
    /// The library counts much faster in 64 bits, so a piece is split where the count would carry.
    fn xor(&self, nonce: &[u8], position: u64, input: &[u8], output: &mut [u8]) -> Result<()> {
        let (block, skipped) = (position / 16, position % 16);
        let counter =
            u128::from_be_bytes(nonce.try_into().map_err(library_error)?).wrapping_add(block.into());
        let before_carry = (u128::from(u64::MAX - counter as u64) + 1) * 16 - u128::from(skipped);
        let length = before_carry.min(input.len() as u128) as usize;
        let core = ctr::CtrCore::inner_iv_init(&self.0, &counter.to_be_bytes().into());
        xor_at(ctr::Ctr64BE::from_core(core), skipped, &input[..length], &mut output[..length])?;
        if length < input.len() {
            self.xor(nonce, position + length as u64, &input[length..], &mut output[length..])?;
        }
        Ok(())
    }
}

#[derive(Clone)]
struct Keystream {
    name: &'static str,
    cipher: Arc<dyn Cipher>,
    nonce: [u8; MAX_NONCE],
}

impl Keystream {
    /// Adds to `out` the XOR of `input` and the keystream from `position` on.
    fn apply(&self, position: u64, input: &[u8], out: &mut Buf) -> Result<()> {
        let (name, capacity) = (self.name, self.cipher.capacity());
        if position.checked_add(input.len() as u64).is_none_or(|end| end > capacity) {
            return Err(Error::limit(format!(
                "{name}'s counter runs out after {capacity} bytes: split the data, or use aead"
            ))
            .with_stage(name));
        }
        let (nonce, output) = (&self.nonce[..self.cipher.nonce_length()], out.spare(input.len()));
        with_stack_wiped::<SHALLOW_STACK, _>(|| self.cipher.xor(nonce, position, input, output))?;
        out.advance(input.len());
        Ok(())
    }

    fn truncated_nonce(&self, found: usize) -> Error {
        Error::truncated(format!(
            "the {} data ends after {found} of its nonce's {} bytes: it was cut short, or written with a given nonce",
            self.name,
            self.cipher.nonce_length()
        ))
    }
}

struct StreamFormat {
    keystream: Keystream,
    /// The length of the nonce in front of the data: 0 if the caller gave one.
    stored_nonce: usize,
}

impl StreamFormat {
    fn stage(&self, encodes: bool) -> StreamStage {
        StreamStage {
            keystream: self.keystream.clone(),
            encodes,
            nonce_left: 0..self.stored_nonce,
            position: 0,
        }
    }
}

impl Format for StreamFormat {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        let mut stage = self.stage(true);
        if self.stored_nonce > 0 {
            fill_nonce(&mut stage.keystream.nonce[..self.stored_nonce])?;
        }
        Ok(Box::new(stage))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(self.stage(false)))
    }

    fn encoded_length(&self, length: u64) -> Option<u64> {
        length.checked_add(self.stored_nonce as u64)
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async move {
            let (mut keystream, start) = (self.keystream.clone(), self.stored_nonce as u64);
            if stored.size() < start {
                return Err(keystream.truncated_nonce(stored.size() as usize));
            }
            if start > 0 {
                keystream.nonce[..self.stored_nonce].copy_from_slice(&stored.read_at(0..start).await?);
            }
            Ok(Some(Arc::new(Seekable { keystream, stored, start }) as Arc<dyn ReadAt>))
        })
    }
}

struct StreamStage {
    keystream: Keystream,
    encodes: bool,
    /// The part of the nonce that is still to be written or read.
    nonce_left: Range<usize>,
    position: u64,
}

impl StreamStage {
    /// Writes the nonce, if it is not out yet. Reserves room for `following` more bytes, so that a short message
    /// stays one buffer.
    fn write_nonce(&mut self, following: usize, out: &mut Output) {
        let nonce = &self.keystream.nonce[std::mem::take(&mut self.nonce_left)];
        out.buf().reserve(nonce.len() + following);
        out.write(nonce);
    }

    fn read_nonce(&mut self, input: &mut Bytes) {
        let length = self.nonce_left.len().min(input.len());
        input.copy_to_slice(&mut self.keystream.nonce[self.nonce_left.start..][..length]);
        self.nonce_left.start += length;
    }
}

impl Stage for StreamStage {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let is_small = input.len() < SMALLEST_DEFERRED;
        if self.encodes {
            self.write_nonce(if is_small { input.len() } else { 0 }, out);
        } else {
            self.read_nonce(input);
        }
        let (position, piece) = (self.position, input.split_to(input.len().min(CHUNK)));
        self.position += piece.len() as u64;
        if is_small {
            self.keystream.apply(position, &piece, out.buf())?;
        } else {
            let keystream = self.keystream.clone();
            out.defer(async move {
                let mut buf = Buf::default();
                keystream.apply(position, &piece, &mut buf)?;
                Ok(buf.into())
            });
        }
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.encodes {
            self.write_nonce(0, out);
        } else if !self.nonce_left.is_empty() {
            return Err(self.keystream.truncated_nonce(self.nonce_left.start));
        }
        Ok(Step::Done)
    }
}

struct Seekable {
    keystream: Keystream,
    stored: Arc<dyn ReadAt>,
    start: u64,
}

impl ReadAt for Seekable {
    fn blocks_other_readers(&self) -> bool {
        self.stored.blocks_other_readers()
    }

    fn is_remote(&self) -> bool {
        self.stored.is_remote()
    }

    fn size(&self) -> u64 {
        self.stored.size() - self.start
    }

    fn confirm_size(&self) -> Pending<'_, ()> {
        self.stored.confirm_size()
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move {
            let stored = self.stored.read_at(self.start + range.start..self.start + range.end).await?;
            let mut plain = Buf::with_capacity(stored.len());
            for piece in stored.chunks(CHUNK) {
                if !plain.is_empty() {
                    pause().await;
                }
                self.keystream.apply(range.start + plain.len() as u64, piece, &mut plain)?;
            }
            Ok(plain.freeze())
        })
    }
}
