//! Offers the start of each frame as a checkpoint. A frame need not state its size, so its decoded offset is known
//! only once the deferred frames before it have been collected.

use std::collections::VecDeque;

use crate::stage::CheckpointLog;

/// How much a decoder has given so far.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Given {
    direct_bytes: u64,
    deferred_frames: u64,
}

#[derive(Default)]
pub struct FrameStarts {
    /// Without one, nothing is offered.
    log: Option<CheckpointLog>,
    given: Given,
    collected_frames: u64,
    collected_bytes: u64,
    /// The offsets of the frames that wait for earlier ones, and what was given before each.
    waiting: VecDeque<(u64, Given)>,
}

impl FrameStarts {
    pub fn new(log: Option<CheckpointLog>) -> Self {
        Self { log, ..Self::default() }
    }

    pub fn note_start(&mut self, offset: u64) {
        // Frames that give nothing are left out, since any number of them can follow a deferred one.
        if self.log.is_some() && self.waiting.back().is_none_or(|(_, given)| *given != self.given) {
            self.waiting.push_back((offset, self.given));
            self.offer_known();
        }
    }

    pub fn note_direct(&mut self, length: usize) {
        self.given.direct_bytes += length as u64;
    }

    pub fn note_deferred(&mut self) {
        self.given.deferred_frames += 1;
    }

    pub fn note_collected(&mut self, length: usize) {
        self.collected_frames += 1;
        self.collected_bytes += length as u64;
        self.offer_known();
    }

    fn offer_known(&mut self) {
        while let (Some(log), Some(&(offset, before))) = (&self.log, self.waiting.front())
            && before.deferred_frames == self.collected_frames
        {
            log.offer("zstd", offset * 8, before.direct_bytes + self.collected_bytes, &[]);
            self.waiting.pop_front();
        }
    }
}
