//! A stage that panics or stalls on purpose, for the tests of what survives that. Only debug builds have it.

use std::sync::Arc;

use bytes::Bytes;

use super::{Context, Format, Output, Stage, Step, pause};
use crate::base::Result;
use crate::base::boundary::{Number, Text, arguments};

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Push,
    Block,
    Drop,
    /// No panic, but a block that keeps its worker for ever.
    Stall,
}

/// Passes `after` bytes through, then fails at `place`.
#[derive(Clone, Copy)]
struct Faulty {
    place: Place,
    after: u64,
}

struct FaultyStage(Faulty);

arguments! {
    pub struct FaultyArguments<'a> {
        place?: Text,
        after?: Number,
    }
}

pub fn declare(options: FaultyArguments<'_>) -> Result<Arc<dyn Format>> {
    let places =
        [("push", Place::Push), ("block", Place::Block), ("drop", Place::Drop), ("stall", Place::Stall)];
    let place = options.place.choice_in(&places)?.unwrap_or(Place::Push);
    Ok(Arc::new(Faulty { place, after: options.after.size()?.unwrap_or(0) }))
}

impl Format for Faulty {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(FaultyStage(*self)))
    }

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>> {
        self.encoder(context)
    }
}

impl Stage for FaultyStage {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.0.after = self.0.after.saturating_sub(input.len() as u64);
        match self.0.place {
            Place::Push if self.0.after == 0 => panic!("a test's panic in a stage"),
            Place::Block if self.0.after == 0 => out.defer(async { panic!("a test's panic in a block") }),
            Place::Stall => out.defer(async {
                // The pause moves this work out of the driver's task, so that only a worker stalls.
                pause().await;
                loop {
                    std::thread::park();
                }
            }),
            _ => {}
        }
        out.give(std::mem::take(input));
        Ok(Step::Done)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        Ok(Step::Done)
    }
}

impl Drop for FaultyStage {
    fn drop(&mut self) {
        assert!(self.0.place != Place::Drop || std::thread::panicking(), "a test's panic in a destructor");
    }
}
