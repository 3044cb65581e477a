//! Stages that change only how bytes are chunked.

use std::sync::Arc;

use bytes::Bytes;

use super::{Context, Flush, Format, Output, Pending, ReadAt, Stage, Step, Traits};
use crate::base::boundary::{Number, arguments};
use crate::base::{Gather, Result};

pub struct PassThrough;

impl Stage for PassThrough {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        out.give(std::mem::take(input));
        Ok(Step::Done)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        Ok(Step::Done)
    }
}

arguments! {
    pub struct BufferedArguments<'a> {
        size?: Number,
    }
}

pub fn declare_buffered(options: BufferedArguments<'_>) -> Result<Arc<dyn Format>> {
    Ok(Arc::new(Buffered { size: options.size.integer(1..=1 << 30)?.unwrap_or(64 << 10) }))
}

struct Buffered {
    size: usize,
}

impl Format for Buffered {
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        Traits { read_ahead: self.size, ..traits }
    }

    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(BufferingStage { size: self.size, held: Gather::default() }))
    }

    /// Reading holds nothing back, or a reply shorter than the buffer would never arrive.
    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(PassThrough))
    }

    fn seek(&self, stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async { Ok(Some(stored)) })
    }
}

struct BufferingStage {
    size: usize,
    held: Gather,
}

impl Stage for BufferingStage {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.held.is_empty() && input.len() >= self.size {
            return PassThrough.push(input, out);
        }
        if let Some(full) = self.held.next(input, self.size) {
            out.give(full);
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        self.finish(out)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        out.give(self.held.take());
        Ok(Step::Done)
    }
}
