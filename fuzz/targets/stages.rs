//! Runs a stage in each way that the fuzz targets compare: whole, in pieces and by seeking.

use std::sync::Arc;

use bytes::Bytes;
use rwchain::base::boundary::Arguments;
use rwchain::base::{Code, Value};
use rwchain::pipeline::{Direction, Job, Packet, Plan, run_stage};
use rwchain::stage::{Declared, declare};

use super::verdict;

/// Reading stops here, so that no time goes on inputs that only expand well.
pub const MAX_OUTPUT: usize = 600 << 10;
/// Just enough for lz4's legacy blocks and xz's default dictionary.
const MAX_MEMORY: usize = 9 << 20;

pub type Outcome = Result<Vec<u8>, Code>;
pub type Settings = Vec<(&'static str, Value)>;

pub struct Subject {
    declared: Declared,
    plan: Plan,
}

impl Subject {
    pub fn new(name: &str, mut settings: Settings) -> Self {
        settings.push(("maxMemory", MAX_MEMORY.into()));
        let declared = declare(name, &Value::map(settings)).expect("valid options");
        let stages = Value::map([("stages", Value::List(vec![Value::handle(declared.clone())]))]);
        Self { declared, plan: Plan::new(Arguments::read("fuzz", &stages)).expect("a valid plan") }
    }

    pub fn encode(&self, packets: Vec<Packet>) -> Vec<u8> {
        run_stage(&self.declared, Direction::Encode, packets).expect("a seed is written")
    }

    /// Decodes in one call, as the public `decode()` does.
    pub fn decode(&self, stored: &Bytes) -> Outcome {
        let job = Job::detached();
        let decoding = self.plan.transform(&job, Direction::Decode, stored.clone(), MAX_OUTPUT as u64);
        verdict(job.block_on(decoding)).map(Vec::from)
    }

    /// Decodes piece by piece, as a stream does. The output has no bound here, so call this only if `decode` met no
    /// limit.
    pub fn decode_pieces(&self, pieces: Vec<Bytes>) -> Outcome {
        let packets = pieces.into_iter().map(Packet::Data).collect();
        verdict(run_stage(&self.declared, Direction::Decode, packets))
    }

    /// All the bytes by random access, if the format offers that here. Parts must agree with the whole.
    pub fn decode_seeking(&self, stored: &Bytes, cuts: u8) -> Option<Outcome> {
        let reading = async {
            let Some(decoded) = self.declared.format.seek(Arc::new(stored.clone())).await? else {
                return Ok(None);
            };
            let size = decoded.size();
            let annex = verdict(decoded.annex(MAX_OUTPUT as u64).await);
            assert!(annex.ok().flatten().is_none_or(|annex| annex.len() <= MAX_OUTPUT));
            let middle = size / 256 * u64::from(cuts) + u64::from(cuts).min(size % 256);
            let mut parts = Vec::new();
            for range in [middle..size.min(middle + 1500), middle.saturating_sub(1)..middle, size..size] {
                let part = verdict(decoded.read_at(range.clone()).await);
                assert!(part.iter().all(|part| part.len() as u64 == range.end - range.start));
                parts.push((range, part));
            }
            if size > MAX_OUTPUT as u64 {
                return Ok(None);
            }
            let whole = decoded.read_at(0..size).await?;
            assert_eq!(whole.len() as u64, size);
            for (range, part) in parts {
                assert_eq!(part, Ok(whole.slice(range.start as usize..range.end as usize)));
            }
            Ok(Some(whole.to_vec()))
        };
        verdict(Job::detached().block_on(reading)).transpose()
    }
}

/// Maps every error to the same one, to compare only whether an input was accepted.
pub fn acceptance(outcome: &Outcome) -> Outcome {
    outcome.clone().or(Err(Code::Corrupt))
}

/// Fails without printing all the bytes.
#[track_caller]
pub fn assert_same(left: &Outcome, right: &Outcome, what: &str) {
    let [left_size, right_size] = [left, right].map(|outcome| outcome.as_ref().map(Vec::len));
    assert!(left == right, "{what}: {left_size:?} against {right_size:?}");
}

pub fn data(bytes: &[u8]) -> Packet {
    Packet::Data(Bytes::copy_from_slice(bytes))
}
