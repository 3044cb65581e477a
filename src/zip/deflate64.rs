//! The decoder for Deflate64, which Windows writes for large files: deflate with a window of 64 KiB and longer matches.

use bytes::{Buf as _, Bytes};
use deflate64::InflaterManaged;

use crate::base::{CHUNK, Error, Result};
use crate::stage::{Output, Stage, Step};

/// The most input for one call. Empty blocks give no output, and still take time.
const INPUT_STEP: usize = 64 << 10;

struct Decoder(Box<InflaterManaged>);

pub fn decoder() -> Box<dyn Stage> {
    Box::new(Decoder(Box::new(InflaterManaged::new())))
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let result = self.0.inflate(&input[..input.len().min(INPUT_STEP)], out.buf().spare(CHUNK));
        out.buf().advance(result.bytes_written);
        input.advance(result.bytes_consumed);
        let is_stuck =
            !input.is_empty() && result.bytes_consumed + result.bytes_written == 0 && !self.0.finished();
        if result.data_error || self.0.errored() || is_stuck {
            return Err(Error::corrupt("the deflate64 data is damaged"));
        } else if self.0.finished() {
            input.clear();
            return Ok(Step::Done);
        }
        Ok(if result.bytes_written > 0 { Step::Again } else { Step::until_empty(input) })
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        if self.0.finished() {
            Ok(Step::Done)
        } else {
            Err(Error::truncated("the deflate64 data ends early"))
        }
    }
}
