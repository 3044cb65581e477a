//! A stage that gathers all its input and converts it at the end, and the errors of the raw formats, which are one
//! block.

use bytes::Bytes;

use crate::base::{Error, Gather, Result};
use crate::stage::detect::{detect, wrong_format};
use crate::stage::{Output, Stage, Step};

type Convert = Box<dyn FnOnce(&[u8]) -> Result<Bytes> + Send>;

pub struct WholeInput {
    input: Gather,
    largest_input: u64,
    too_large: fn(u64) -> Error,
    convert: Option<Convert>,
}

impl WholeInput {
    pub fn new(
        largest_input: u64,
        too_large: fn(u64) -> Error,
        convert: impl FnOnce(&[u8]) -> Result<Bytes> + Send + 'static,
    ) -> Self {
        Self { input: Gather::default(), largest_input, too_large, convert: Some(Box::new(convert)) }
    }
}

/// The error for a raw block that failed to decode: `error`, unless the bytes have some format's signature. A raw
/// block has no magic, so this is worth checking only after a failure.
pub fn explain(codec: &str, block: &[u8], error: Error) -> Error {
    match detect(block) {
        Some(found) if found == codec => Error::corrupt(format!(
            "the chain expects a raw {codec} block, but the bytes are framed: drop the `raw` option"
        )),
        Some(_) => wrong_format(codec, block),
        None => error,
    }
}

pub fn over_memory(max_memory: u64) -> Error {
    Error::limit(format!(
        "a raw block is held whole, and this one needs more than the {max_memory} bytes allowed: \
         raise `maxMemory` if you trust it"
    ))
}

impl Stage for WholeInput {
    fn push(&mut self, input: &mut Bytes, _out: &mut Output) -> Result<Step> {
        if (self.input.len() + input.len()) as u64 > self.largest_input {
            return Err((self.too_large)(self.largest_input));
        }
        self.input.fill(input, usize::MAX);
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if let Some(convert) = self.convert.take() {
            out.give(convert(&self.input.take())?);
        }
        Ok(Step::Done)
    }
}
