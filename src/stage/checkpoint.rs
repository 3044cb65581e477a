//! Checkpoints: places in a compressed stream at which a decoder can start again, as noted by a decoder that went
//! through all of it. docs/formats.md says what each codec keeps in one.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::base::Error;

/// The fewest decoded bytes between two checkpoints.
const SHORTEST_SPAN: u64 = 256 << 10;
/// The stored bytes between two checkpoints are at least this many times what the second one takes.
const STORED_PER_COST: u64 = 64;
/// What a checkpoint takes besides its state.
const OVERHEAD: u64 = size_of::<Checkpoint>() as u64;
/// Once all checkpoints take more than this, every second one is dropped.
const MAX_TOTAL_COST: u64 = 32 << 20;
/// A large state is measured again after this many decoded bytes, since it may have become far smaller.
const MEASURE_AGAIN: u64 = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The offset in the codec's input, in bits.
    pub bit: u64,
    /// The offset in the codec's output.
    pub decoded: u64,
    /// What the codec must know to start there.
    pub state: Bytes,
}

impl Checkpoint {
    fn cost(&self) -> u64 {
        OVERHEAD + self.state.len() as u64
    }

    /// How many bits of the first byte belong to what comes before.
    pub fn skipped_bits(&self) -> u8 {
        (self.bit % 8) as u8
    }
}

/// The checkpoints of one stream, in order. Its start is not among them.
#[derive(Clone, Default)]
pub struct Checkpoints {
    /// The name of the codec that noted them. Empty if there are none.
    pub codec: &'static str,
    pub list: Vec<Checkpoint>,
}

/// The error for a checkpoint that a format cannot start from.
pub fn foreign_checkpoint() -> Error {
    Error::invalid_arg("`index` was made through another codec than this chain has")
}

/// Where a decoder offers its checkpoints. It keeps few enough that they stay a small part of the stream's size, and
/// never take much memory.
#[derive(Clone, Default)]
pub struct CheckpointLog {
    kept: Arc<Mutex<Kept>>,
    /// How many bytes of the stream the decoder was never given.
    unseen: u64,
}

#[derive(Default)]
struct Kept {
    checkpoints: Checkpoints,
    total_cost: u64,
    /// How often the list has been halved. Each time doubles the distances.
    halvings: u32,
    /// The cost and the decoded offset of the latest state that was offered and not empty.
    measured: (u64, u64),
}

impl Kept {
    fn has_room(&self, bit: u64, decoded: u64, cost: u64) -> bool {
        let (last_bit, last_decoded) =
            self.checkpoints.list.last().map_or((0, 0), |last| (last.bit, last.decoded));
        decoded.saturating_sub(last_decoded) >> self.halvings >= SHORTEST_SPAN
            && (bit.saturating_sub(last_bit) / 8) >> self.halvings >= cost * STORED_PER_COST
    }

    fn halve(&mut self) {
        let mut is_kept = true;
        self.checkpoints.list.retain(|_| {
            is_kept = !is_kept;
            is_kept
        });
        self.total_cost = self.checkpoints.list.iter().map(Checkpoint::cost).sum();
        self.halvings = (self.halvings + 1).min(u64::BITS - 1);
    }
}

impl CheckpointLog {
    /// The same log, for a decoder whose input lacks `bytes` of the stream's start.
    #[must_use]
    pub fn after_unseen(&self, bytes: u64) -> Self {
        Self { kept: Arc::clone(&self.kept), unseen: self.unseen + bytes }
    }

    /// Whether a checkpoint near here is likely to be kept. A decoder asks this if its state is costly to make.
    pub fn is_due(&self, offset: u64, decoded: u64) -> bool {
        let kept = self.kept.lock();
        let (cost, measured_at) = kept.measured;
        // The margin makes it rare that a state is made and then turns out too large.
        let expected = if decoded - measured_at >= MEASURE_AGAIN { 0 } else { cost + cost / 8 };
        kept.has_room((offset + self.unseen) * 8, decoded, expected.max(OVERHEAD))
    }

    /// Offers must come in the stream's order.
    pub fn offer(&self, codec: &'static str, bit: u64, decoded: u64, state: &[u8]) {
        let (bit, cost) = (bit + self.unseen * 8, OVERHEAD + state.len() as u64);
        let mut kept = self.kept.lock();
        if !state.is_empty() {
            kept.measured = (cost, decoded);
        }
        if !kept.has_room(bit, decoded, cost) {
            return;
        }
        kept.checkpoints.codec = codec;
        kept.checkpoints.list.push(Checkpoint { bit, decoded, state: Bytes::copy_from_slice(state) });
        kept.total_cost += cost;
        while kept.total_cost > MAX_TOTAL_COST {
            kept.halve();
        }
    }

    pub fn take(&self) -> Checkpoints {
        std::mem::take(&mut self.kept.lock().checkpoints)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_of_a_terabyte_keeps_bounded_and_evenly_spread_checkpoints() {
        let (log, state, size) = (CheckpointLog::default(), vec![0; 32 << 10], 1u64 << 40);
        for offset in (0..size).step_by(1 << 20) {
            log.offer("gzip", offset * 8, offset, &state);
        }
        let list = log.take().list;
        let total: u64 = list.iter().map(Checkpoint::cost).sum();
        assert!((MAX_TOTAL_COST / 2..=MAX_TOTAL_COST).contains(&total), "{total}");
        let longest = list.windows(2).map(|pair| pair[1].decoded - pair[0].decoded).max();
        assert!(longest < Some(2 * size / list.len() as u64), "{longest:?}");
    }

    #[test]
    fn a_checkpoint_is_kept_only_where_it_is_small_beside_its_span() {
        let log = CheckpointLog::default();
        log.offer("gzip", 8 << 20, SHORTEST_SPAN - 1, &[]);
        log.offer("gzip", 8 << 20, 1 << 30, &[0; 20_000]);
        assert!(!log.is_due(1 << 20, 1 << 30));
        log.after_unseen(1 << 20).offer("gzip", 8 << 20, 1 << 31, &[0; 20_000]);
        assert_eq!(log.take().list.iter().map(|kept| kept.bit).collect::<Vec<_>>(), [16 << 20]);
    }
}
