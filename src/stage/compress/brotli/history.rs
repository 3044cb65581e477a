//! The input before a section, and the steps that give it to the section's compressor.
//!
//! The whole window is copied, but only some of its positions are indexed. That is far quicker than compressing it,
//! and finds any repeat that is longer than the gap between them.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::{Buf as _, Bytes};

/// These two keep a step short.
const COPIED_PER_STEP: usize = 1 << 20;
const INDEXED_PER_STEP: usize = 128 << 10;

#[derive(Clone, Default)]
pub struct History {
    /// The end of the input so far, oldest first.
    parts: VecDeque<Bytes>,
    /// How much input came before `parts`.
    skipped: u64,
}

pub enum PrimingStep {
    Copy(Bytes),
    Index { positions: Range<usize>, stride: usize },
}

impl History {
    pub fn is_stream_start(&self) -> bool {
        self.skipped == 0
    }

    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    fn len(&self) -> usize {
        self.parts.iter().map(Bytes::len).sum()
    }

    /// Adds `section`, and keeps at most the last `reach` bytes. The stream's first byte is never kept, because the
    /// library continues a stream only if something is skipped.
    pub fn add(&mut self, section: Bytes, reach: usize) {
        self.parts.push_back(section);
        let mut excess = self.len().saturating_sub(reach).max(self.is_stream_start().into());
        self.skipped += excess as u64;
        while let Some(oldest) = self.parts.front_mut().filter(|_| excess > 0) {
            let dropped = excess.min(oldest.len());
            oldest.advance(dropped);
            excess -= dropped;
            if oldest.is_empty() {
                self.parts.pop_front();
            }
        }
    }

    pub fn into_steps(self, level: u32) -> VecDeque<PrimingStep> {
        let (length, mut steps) = (self.len(), VecDeque::new());
        for part in self.parts {
            steps.extend(part.chunks(COPIED_PER_STEP).map(|chunk| PrimingStep::Copy(part.slice_ref(chunk))));
        }
        for stride in strides(level) {
            let span = INDEXED_PER_STEP * stride;
            let spans = (0..length).step_by(span).map(|start| start..start + span);
            steps.extend(spans.map(|positions| PrimingStep::Index { positions, stride }));
        }
        steps
    }
}

/// The strides of two passes over the history. The first is as dense as the level's ratio needs. On data that fills
/// the table it leaves only recent positions there, so a sparse pass adds old ones again. Gaps are prime, so
/// that they do not keep step with records, or with the library's own skipping over noise.
fn strides(level: u32) -> [usize; 2] {
    match level {
        ..=3 => [5, 2039],
        4 => [5, 509],
        5 => [7, 509],
        6 => [5, 509],
        7 => [3, 509],
        _ => [1, 509],
    }
}
