//! Seals or opens segments as they stream past, in parallel batches.

use std::sync::Arc;

use bytes::Bytes;

use super::{SegmentRun, Segments};
use crate::base::{Buf, Gather, Result};
use crate::stage::cipher::SMALLEST_DEFERRED;
use crate::stage::{Output, Stage, Step};

/// Bounds the input in flight where segments are very large.
const MAX_DEFERRED_BYTES: usize = 32 << 20;

pub struct SegmentStage {
    segments: Arc<Segments>,
    seals: bool,
    /// The format's header. It is written with the first segment, so that a short message stays one buffer.
    header: Vec<u8>,
    /// The number of the segment that `held` starts.
    next: u64,
    /// Input of up to a whole segment. Even a full one is held back, because only the byte after it shows that it is
    /// not the last.
    held: Gather,
}

impl SegmentStage {
    pub fn sealing(segments: Segments, header: Vec<u8>) -> Self {
        Self { seals: true, header, ..Self::opening(Arc::new(segments)) }
    }

    pub fn opening(segments: Arc<Segments>) -> Self {
        Self { segments, seals: false, header: Vec::new(), next: 0, held: Gather::default() }
    }

    fn emit(&mut self, run: SegmentRun, out: &mut Output) -> Result<()> {
        let (header, seals) = (std::mem::take(&mut self.header), self.seals);
        let room = header.len() + if seals { self.segments.sealed_length(&run) } else { run.len() };
        let is_small = run.len() < SMALLEST_DEFERRED;
        let process = move |segments: &Segments, buf: &mut Buf| {
            buf.reserve(room);
            buf.extend(&header);
            if seals { segments.seal(&run, buf) } else { segments.open(&run, run.first > 0, buf) }
        };
        if is_small {
            return process(&self.segments, out.buf());
        }
        let segments = Arc::clone(&self.segments);
        out.defer(async move {
            let mut buf = Buf::default();
            process(&segments, &mut buf)?;
            Ok(buf.into())
        });
        Ok(())
    }
}

impl Stage for SegmentStage {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        let layout = if self.seals { self.segments.plain() } else { self.segments.stored() };
        let (first, start) = (self.next, layout.start(self.next));
        let newest = layout.index_at(start + (self.held.len() + input.len()).saturating_sub(1) as u64);
        if newest == first {
            self.held.fill(input, layout.length(first));
            return Ok(Step::Done);
        }
        self.next = newest.min(first + layout.batch());
        let held = self.held.take();
        let rest = input.split_to((layout.start(self.next) - start) as usize - held.len());
        self.emit(SegmentRun { first, parts: [held, rest], is_end: false }, out)?;
        Ok(Step::Again)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        let parts = [self.held.take(), Bytes::new()];
        self.emit(SegmentRun { first: self.next, parts, is_end: true }, out)?;
        Ok(Step::Done)
    }

    fn max_blocks(&self) -> usize {
        MAX_DEFERRED_BYTES / self.segments.scheme.size
    }
}
