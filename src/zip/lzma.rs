//! The decoder for zip's LZMA. Its header differs from that of a .lzma file, so this makes one of those from it.

use bytes::{Buf as _, Bytes};

use super::codec::MAX_MEMORY;
use crate::base::{CHUNK, Error, Gather, Result};
use crate::stage::compress::xz::Coder;
use crate::stage::{Output, Stage, Step};

/// A version, the length of the properties, and those five bytes.
const HEADER_LENGTH: usize = 9;

struct Decoder {
    size: u64,
    header: Gather,
    coder: Option<Box<Coder>>,
    has_ended: bool,
}

/// The data need not mark its end, so the decoder must know its `size`.
pub fn decoder(size: u64) -> Box<dyn Stage> {
    Box::new(Decoder { size, header: Gather::default(), coder: None, has_ended: false })
}

fn start(header: &[u8], size: u64, out: &mut Output) -> Result<Box<Coder>> {
    let &[_, _, 5, 0, properties, a, b, c, d] = header else {
        return Err(Error::corrupt("the header of the LZMA data is damaged"));
    };
    // A dictionary that is larger than the contents would only cost memory.
    let dictionary = u64::from(u32::from_le_bytes([a, b, c, d])).min(size) as u32;
    let mut coder = Coder::alone_decoder(None, MAX_MEMORY)?;
    coder.step(
        &[&[properties][..], &dictionary.to_le_bytes(), &size.to_le_bytes()].concat(),
        false,
        out.buf(),
        1,
    )?;
    Ok(coder)
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let coder = match &mut self.coder {
            Some(coder) => coder,
            None => {
                let Some(header) = self.header.next(input, HEADER_LENGTH) else { return Ok(Step::Done) };
                self.coder.insert(start(&header, self.size, out)?)
            }
        };
        if !self.has_ended {
            let progress = coder.step(input, false, out.buf(), CHUNK)?;
            input.advance(progress.consumed);
            self.has_ended = progress.has_ended;
            if !self.has_ended {
                return Ok(if progress.is_output_full { Step::Again } else { Step::until_empty(input) });
            }
        }
        input.clear();
        Ok(Step::Done)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        if self.has_ended { Ok(Step::Done) } else { Err(Error::truncated("the LZMA data ends early")) }
    }
}
