//! HTTP's `deflate`. The standard means zlib, but some clients send the bare stream.
//!
//! The first two bytes tell them apart. A bare stream could pass for a zlib header only by starting with a stored block
//! whose padding bits are set, and encoders leave those zero.

use std::sync::Arc;

use bytes::Bytes;

use super::{DeflateArguments, declare_deflate, declare_zlib};
use crate::base::{Gather, Result};
use crate::stage::compress::member_boundary::MagicMatch;
use crate::stage::detect::zlib_magic;
use crate::stage::{Context, Format, Output, Stage, Step};

const LEVEL: i32 = 6;

pub fn declare(options: DeflateArguments<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Either { zlib: declare_zlib(options, LEVEL)?, bare: declare_deflate(options, LEVEL)? }))
}

struct Either {
    zlib: Arc<dyn Format>,
    bare: Arc<dyn Format>,
}

impl Format for Either {
    fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.zlib.encoder(context)
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        let (chosen, bare) = (self.zlib.decoder(context)?, Some(self.bare.decoder(context)?));
        Ok(Box::new(Decoder { chosen, bare, gathered: Gather::default(), head: None }))
    }
}

struct Decoder {
    chosen: Box<dyn Stage>,
    /// `None` once the first bytes have decided.
    bare: Option<Box<dyn Stage>>,
    gathered: Gather,
    /// Those bytes, until `chosen` is done with them.
    head: Option<Bytes>,
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.bare.is_some() {
            let Some(head) = self.gathered.next(input, 2) else { return Ok(Step::Done) };
            if let Some(bare) = self.bare.take().filter(|_| !matches!(zlib_magic(&head), MagicMatch::Whole)) {
                self.chosen = bare;
            }
            self.head = Some(head);
        }
        if let Some(head) = &mut self.head {
            let step = self.chosen.push(head, out)?;
            if step != Step::Done {
                return Ok(step);
            }
            self.head = None;
            return Ok(Step::until_empty(input));
        }
        self.chosen.push(input, out)
    }

    /// With fewer than two bytes, the zlib decoder has seen none and reports the input as cut off.
    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.chosen.finish(out)
    }
}

#[cfg(test)]
mod tests {
    use crate::stage::testing::{declared, decode, encode};

    #[test]
    fn both_forms_are_read_in_chunks_of_any_size_and_no_cut_passes() {
        let either = declared("zlibOrDeflate", []);
        for (name, level) in [("zlib", 0), ("zlib", 6), ("deflate", 0), ("deflate", 6)] {
            for data in [&b""[..], b"a", &b"text ".repeat(99)] {
                let stored = encode(&declared(name, [("level", level.into())]), data, 999).unwrap();
                for chunk_size in [1, 2, 3, 999] {
                    assert_eq!(decode(&either, &stored, chunk_size).unwrap(), data, "{name}");
                }
                for length in 0..stored.len() {
                    assert!(decode(&either, &stored[..length], 1).is_err(), "{name} cut at {length}");
                }
            }
        }
    }
}
