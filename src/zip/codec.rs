//! The stages that compress and decompress a body, and the shortcuts for one that is whole in memory.

use std::sync::Arc;

use bytes::Bytes;

use super::{Method, deflate64, lzma};
use crate::base::boundary::{Field, Number};
use crate::base::{Buf, Error, Result, Value};
use crate::stage::compress::{deflate, zstd};
use crate::stage::{self, Context, Declared, Format, Stage};

/// The largest window that a decoder may take. 7-Zip's strongest level needs a little over half of it.
pub const MAX_MEMORY: u64 = 512 << 20;
const DEFAULT_DEFLATE_LEVEL: i32 = 6;

/// A method that zip alone has, and that we only read.
struct DecoderOnly<F>(F);

impl<F: Fn() -> Box<dyn Stage> + Send + Sync> Format for DecoderOnly<F> {
    fn encoder(&self, _: Context<'_>) -> Result<Box<dyn Stage>> {
        Err(Error::internal("a zip method has no encoder"))
    }

    fn decoder(&self, _: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(self.0())
    }
}

/// The stage that decodes a body of `size` bytes. `None` for a stored one.
pub fn decoder(method: Method, size: u64) -> Result<Option<Declared>> {
    let name = method.check()?;
    Ok(Some(match method {
        Method::STORE => return Ok(None),
        Method::DEFLATE64 => Declared::unlisted(name, Arc::new(DecoderOnly(deflate64::decoder))),
        Method::LZMA => Declared::unlisted(name, Arc::new(DecoderOnly(move || lzma::decoder(size)))),
        // The size and the CRC show whether the body is whole, so padding after its data does no harm.
        _ => stage::declare(
            name,
            &Value::map([("trailing", "ignore".into()), ("maxMemory", MAX_MEMORY.into())]),
        )?,
    }))
}

pub fn wrong_size(more_or_fewer: &str) -> Error {
    Error::corrupt(format!("it has {more_or_fewer} bytes than its stated size"))
}

/// Refuses a `size` that no body of `stored_size` bytes could have, before anyone makes room for it.
pub fn check_size(method: Method, stored_size: u64, size: u64) -> Result<()> {
    let max_ratio = match method {
        Method::STORE => 1,
        Method::DEFLATE => 1032,
        _ => u64::MAX,
    };
    if size > stored_size.saturating_mul(max_ratio) { Err(wrong_size("fewer")) } else { Ok(()) }
}

/// Decodes whole deflated bodies.
#[derive(Default)]
pub struct Inflater(Option<libdeflater::Decompressor>);

impl Inflater {
    /// The caller bounds `size`.
    pub fn inflate(&mut self, stored: &[u8], size: usize) -> Result<Bytes> {
        let mut out = Buf::with_capacity(size);
        match self.0.get_or_insert_default().deflate_decompress(stored, out.spare(size)) {
            Ok(length) if length == size => out.advance(length),
            Ok(_) => return Err(wrong_size("fewer")),
            Err(libdeflater::DecompressionError::InsufficientSpace) => return Err(wrong_size("more")),
            Err(_) => return Err(Error::corrupt("its deflate data is damaged")),
        }
        Ok(out.freeze())
    }
}

/// A method that compresses, with its level.
#[derive(Clone, Copy)]
pub struct Compressor {
    pub method: Method,
    level: i32,
}

impl Compressor {
    /// For deflate or zstd, at its default level.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            level: if method == Method::ZSTD { zstd::DEFAULT_LEVEL } else { DEFAULT_DEFLATE_LEVEL },
        }
    }

    /// With the option `level`, if that is given. `None` where it means no compression.
    pub fn with_level(self, level: Field<'_, Number>) -> Result<Option<Self>> {
        let range = if self.method == Method::ZSTD { -131_072..=22 } else { 0..=9 };
        let level = level.integer(range)?.unwrap_or(self.level);
        Ok((self.method, level).ne(&(Method::DEFLATE, 0)).then_some(Self { level, ..self }))
    }

    pub fn stage(self) -> Result<Declared> {
        stage::declare(
            self.method.check()?,
            &Value::map([("level", self.level.into()), ("checksum", false.into())]),
        )
    }

    /// Appends `data`, compressed in one call.
    pub fn compress(self, data: &[u8], out: &mut Buf) -> Result<()> {
        if self.method == Method::ZSTD {
            zstd::compress_whole(self.level, data, out)
        } else {
            deflate::compress_whole(self.level, data, out)
        }
    }
}
