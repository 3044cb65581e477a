//! The bare block: its size, then elements to the end of the input.

use std::collections::VecDeque;

use bytes::Bytes;

use super::{compress, damaged, decompress};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::stage::compress::whole::over_memory;
use crate::stage::{Output, Stage, Step};

/// No element stands for more: three bytes can copy 64.
const MAX_EXPANSION: usize = 22;

/// Holds the input until its size is known. Snappy never matches across a multiple of 64 KiB, so the
/// pieces are then compressed side by side, to the bytes that one call would give.
#[derive(Default)]
pub struct Encoder {
    pieces: VecDeque<Bytes>,
    gathered: Gather,
    size: u32,
    is_finishing: bool,
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, _out: &mut Output) -> Result<Step> {
        self.size = self.size.checked_add(input.len() as u32).ok_or_else(|| {
            Error::limit(format!(
                "a raw snappy block holds at most {} bytes: drop the `raw` option",
                u32::MAX
            ))
        })?;
        self.pieces.extend(std::iter::from_fn(|| self.gathered.next(input, CHUNK)));
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if !std::mem::replace(&mut self.is_finishing, true) {
            crate::stage::compress::write_varint(out.buf(), self.size.into());
            self.pieces.push_back(self.gathered.take());
        }
        if let Some(piece) = self.pieces.pop_front() {
            out.defer(async move {
                let mut packed = Buf::default();
                compress(&piece, &mut packed)?;
                let own_size = 1 + packed.iter().take_while(|byte| **byte >= 0x80).count();
                Ok(packed.freeze().slice(own_size..).into())
            });
        }
        Ok(if self.pieces.is_empty() { Step::Done } else { Step::Again })
    }
}

pub fn decode(packed: &[u8], max_memory: u64) -> Result<Bytes> {
    let cut_short = || Error::truncated("the raw snappy block ends early: it was cut off, or is not snappy");
    if packed.len() < 5 && packed.iter().all(|byte| *byte >= 0x80) {
        return Err(cut_short());
    }
    let size = snap::raw::decompress_len(packed).map_err(damaged)?;
    if size / MAX_EXPANSION > packed.len() {
        return Err(cut_short());
    }
    if size as u64 > max_memory {
        return Err(over_memory(max_memory));
    }
    let mut plain = Buf::default();
    match decompress(packed, size, &mut plain) {
        Ok(()) => Ok(plain.freeze()),
        Err(snap::Error::HeaderMismatch { .. } | snap::Error::CopyRead { .. }) => Err(cut_short()),
        Err(snap::Error::Literal { len, src_len, .. }) if len > src_len => Err(cut_short()),
        Err(cause) => Err(damaged(cause)),
    }
}
