//! PackBits (TIFF 6.0, section 9). A signed byte n announces n + 1 literal bytes, or 1 - n copies of one.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};

use crate::base::{Buf, CHUNK, Error, Result};
use crate::stage::{Context, Flush, Format, Output, Stage, Step};

const LONGEST: usize = 128;

pub fn declare((): ()) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(PackBits))
}

struct PackBits;

impl Format for PackBits {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Encoder::default()))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Decoder::Header))
    }
}

/// How many bytes, from the first of a packet, can decide its length.
const LOOKAHEAD: usize = LONGEST + 2;

#[derive(Default)]
struct Encoder {
    undecided: Vec<u8>,
}

/// Writes packets until at most `keep` bytes of `data` are left, and gives those.
fn pack<'a>(mut data: &'a [u8], keep: usize, out: &mut Buf) -> &'a [u8] {
    while data.len() > keep {
        let near = &data[..data.len().min(LOOKAHEAD)];
        let mut length = near.iter().take(LONGEST).take_while(|byte| **byte == near[0]).count();
        // A run of two between literals would cost an extra header, so only three or more equal bytes make a run.
        let starts_run = |three: &[u8]| (three[0] == three[1]) & (three[1] == three[2]);
        if length >= 3 {
            out.extend(&[(1 - length as isize) as u8, near[0]]);
        } else {
            length = near.windows(3).position(starts_run).unwrap_or(near.len()).min(LONGEST);
            out.extend(&[length as u8 - 1]);
            out.extend(&near[..length]);
        }
        data = &data[length..];
    }
    data
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let data = [&self.undecided, &input.split_to(input.len().min(CHUNK))[..]].concat();
        out.buf().reserve(data.len() + data.len().div_ceil(LONGEST));
        self.undecided = pack(&data, LOOKAHEAD - 1, out.buf()).to_vec();
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        self.finish(out)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        pack(&std::mem::take(&mut self.undecided), 0, out.buf());
        Ok(Step::Done)
    }
}

/// The decoder's only state is what it expects the next byte to be.
#[derive(Clone, Copy)]
enum Decoder {
    Header,
    Literals(usize),
    Repeated(usize),
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let (buf, mut rest) = (out.buf(), &input[..]);
        buf.reserve(CHUNK + LONGEST);
        while !rest.is_empty() && buf.len() < CHUNK {
            *self = match *self {
                Self::Header => match rest.get_i8() {
                    i8::MIN => Self::Header,
                    count @ 0.. => Self::Literals(count as usize + 1),
                    count => Self::Repeated(usize::from(count.unsigned_abs()) + 1),
                },
                Self::Literals(count) => {
                    let taken = count.min(rest.len());
                    buf.extend(&rest[..taken]);
                    rest.advance(taken);
                    if taken == count { Self::Header } else { Self::Literals(count - taken) }
                }
                Self::Repeated(count) => {
                    buf.spare(count).fill(rest.get_u8());
                    buf.advance(count);
                    Self::Header
                }
            };
        }
        input.advance(input.len() - rest.len());
        Ok(Step::until_empty(input))
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        match self {
            Self::Header => Ok(Step::Done),
            _ => {
                Err(Error::truncated("the rle data ends inside a packet: it was cut off, or is not PackBits"))
            }
        }
    }
}
