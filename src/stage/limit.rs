//! A stage that passes bytes on unchanged, and fails once there are too many. It bounds a request's body for any
//! sink, and between stacked encodings.

use std::sync::Arc;

use bytes::Bytes;

use super::{Context, Format, Output, Stage, Step};
use crate::base::boundary::{Number, arguments};
use crate::base::{Error, Result};

arguments! {
    pub struct LimitArguments<'a> {
        max_bytes: Number,
    }
}

pub fn declare(options: LimitArguments<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Limit { max_bytes: options.max_bytes.limit()?.unwrap_or(u64::MAX), passed: 0 }))
}

#[derive(Clone, Copy)]
struct Limit {
    max_bytes: u64,
    passed: u64,
}

impl Format for Limit {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(*self))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(*self))
    }
}

impl Stage for Limit {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.passed = self.passed.saturating_add(input.len() as u64);
        if self.passed > self.max_bytes {
            return Err(Error::limit(format!(
                "the body is larger than {} bytes: raise `maxBytes` in requestBody()",
                self.max_bytes
            )));
        }
        out.give(std::mem::take(input));
        Ok(Step::Done)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        Ok(Step::Done)
    }
}
