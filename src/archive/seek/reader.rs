//! Serves ranges of decoded bytes. A span is the bytes from one place at which decoding can start to the next. A
//! group is the blocks that start in one span, or a part of them if they are many. Short reads share whole groups.

use std::ops::Range;
use std::sync::Arc;

use async_lock::Semaphore;
use bytes::Bytes;
use futures_lite::stream;

use super::cache::{CACHE_BYTES, Cache};
use super::scan::Layout;
use super::sums::{BLOCK_SIZE, Sums};
use crate::base::{Buf, Code, Error, Gather, Result};
use crate::pipeline::{Flow, FlowExt as _, Job, Packet, Reach, Route, flow_of, slice_of_flow};
use crate::stage::{Checkpoint, ReadAt};

/// A longer read streams past the cache, which it would only empty.
const LONGEST_CACHED_READ: u64 = 2 << 20;
/// The most blocks in a group.
const LARGEST_GROUP: u64 = CACHE_BYTES / BLOCK_SIZE / 4;
/// The most short reads that decode at once.
const MAX_DECODERS: usize = 8;
/// A decoder is given this much beyond a checkpoint, since bzip2 finds a block's end by the marker after it.
const OVERLAP: u64 = 16;

/// Where a `Layout` came from, which says what it means if the bytes do not match it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Scan,
    Caller,
}

/// The error for an index that does not describe the archive, as `finding` shows.
pub fn other_bytes(finding: &str) -> Error {
    Error::invalid_arg(format!(
        "`index` was made for other bytes or another chain, or the archive has been changed or damaged since: {finding}"
    ))
}

pub struct CheckedReader {
    stored: Arc<dyn ReadAt>,
    reach: Reach,
    layout: Layout,
    origin: Origin,
    cache: Cache,
    decoders: Semaphore,
    /// Bounds the groups that are decoded at once, so that they do not leave the cache before they are used.
    groups: Semaphore,
}

impl CheckedReader {
    pub fn new(stored: Arc<dyn ReadAt>, reach: Reach, layout: Layout, origin: Origin) -> Arc<Self> {
        let reach = match reach {
            Reach::LastStage(_) if layout.checkpoints.list.is_empty() => Reach::Stored,
            other => other,
        };
        let usual_span = match reach {
            Reach::Decoded(_) => BLOCK_SIZE,
            _ => layout.sums.size / (layout.checkpoints.list.len() as u64 + 1),
        };
        let usual_group = usual_span.div_ceil(BLOCK_SIZE).clamp(1, LARGEST_GROUP);
        let groups = Semaphore::new((CACHE_BYTES / BLOCK_SIZE / 2 / usual_group) as usize);
        let decoders = Semaphore::new(MAX_DECODERS);
        Arc::new(Self { stored, reach, layout, origin, cache: Cache::default(), decoders, groups })
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Whether a read of `later` would decode the bytes at `earlier` on its way.
    pub fn passes(&self, earlier: u64, later: u64) -> bool {
        self.span_of(later / BLOCK_SIZE).start <= earlier
    }

    /// The bytes of `range`, which must lie within the decoded size.
    pub async fn read(self: &Arc<Self>, job: &Job, route: &Route, range: Range<u64>) -> Result<Flow> {
        let wanted = Sums::blocks_of(&range);
        let skipped = wanted.start * BLOCK_SIZE;
        let within = range.start - skipped..range.end - skipped;
        if range.end - range.start > LONGEST_CACHED_READ || route.plan().needs_whole() {
            let blocks = stream::try_unfold(self.decode(job, route, wanted)?, |mut blocks| async move {
                Ok(blocks.next_checked().await?.map(|bytes| (Packet::Data(bytes), blocks)))
            });
            return Ok(slice_of_flow(Box::pin(blocks), within, true));
        }
        // The job stays active, since it may wait for another job's decoding.
        let blocks = job.stay_active(self.read_cached(job, route, wanted)).await?;
        let mut bytes = Buf::with_capacity((range.end - range.start) as usize);
        for (block, start) in blocks.iter().zip((0..).step_by(BLOCK_SIZE as usize)) {
            let end = block.len().min((within.end - start) as usize);
            bytes.extend(&block[within.start.saturating_sub(start) as usize..end]);
        }
        Ok(flow_of(bytes.freeze()))
    }

    async fn read_cached(
        self: &Arc<Self>,
        job: &Job,
        route: &Route,
        mut wanted: Range<u64>,
    ) -> Result<Vec<Bytes>> {
        let mut found = Vec::new();
        while !wanted.is_empty() {
            if let Some(block) = self.cache.get(wanted.start) {
                found.push(block);
                wanted.start += 1;
                continue;
            }
            // A sync call waits for no other read, since that one may need the thread that it blocks.
            let may_wait = !job.is_blocking();
            let group = self.group_of(wanted.start);
            let lock = self.cache.lock_of(group.start);
            let _turn = if may_wait { Some(lock.lock().await) } else { None };
            if self.cache.has_any(wanted.start..wanted.start + 1) {
                continue;
            }
            // A lone read does as little as it can. Where reads have been before, more are likely to follow.
            let is_lone = !self.cache.has_any(group.start.saturating_sub(1)..group.end);
            let kept = if is_lone { wanted.clone() } else { group.start..group.end.max(wanted.end) };
            let _room = if may_wait && !is_lone { Some(self.groups.acquire().await) } else { None };
            let _decoder = if may_wait { Some(self.decoders.acquire().await) } else { None };
            self.fill_cache(self.decode(job, route, kept)?, wanted, &mut found).await?;
            break;
        }
        Ok(found)
    }

    /// Adds `blocks` to the cache, and the `wanted` ones to `found` as well.
    async fn fill_cache(&self, mut blocks: Blocks, wanted: Range<u64>, found: &mut Vec<Bytes>) -> Result<()> {
        loop {
            let (number, bytes) = match blocks.next().await {
                Ok(Some(block)) => block,
                Err(error) if blocks.left.start < wanted.end => return Err(error),
                // A fault beyond the wanted blocks is for the read that wants those.
                Ok(None) | Err(_) => return Ok(()),
            };
            if self.layout.sums.matches(number, &bytes) {
                found.extend(wanted.contains(&number).then(|| bytes.clone()));
                self.cache.insert(number, &bytes);
            } else if wanted.contains(&number) {
                return Err(self.wrong_block(number));
            }
        }
    }

    /// The checkpoints at or before a decoded offset, and the others.
    fn checkpoints_around(&self, offset: u64) -> (&[Checkpoint], &[Checkpoint]) {
        let list = &self.layout.checkpoints.list;
        list.split_at(list.partition_point(|checkpoint| checkpoint.decoded <= offset))
    }

    /// The span in which a block starts.
    fn span_of(&self, block: u64) -> Range<u64> {
        let sums = &self.layout.sums;
        match self.reach {
            Reach::Decoded(_) => sums.bytes_of(&(block..block + 1)),
            Reach::Stored => 0..sums.size,
            Reach::LastStage(_) => {
                let (before, after) = self.checkpoints_around(block * BLOCK_SIZE);
                before.last().map_or(0, |last| last.decoded)
                    ..after.first().map_or(sums.size, |next| next.decoded)
            }
        }
    }

    fn group_of(&self, block: u64) -> Range<u64> {
        let span = self.span_of(block);
        let start = block - (block - span.start.div_ceil(BLOCK_SIZE)) % LARGEST_GROUP;
        start..span.end.div_ceil(BLOCK_SIZE).min(start + LARGEST_GROUP)
    }

    fn decode(self: &Arc<Self>, job: &Job, route: &Route, blocks: Range<u64>) -> Result<Blocks> {
        let bytes = self.layout.sums.bytes_of(&blocks);
        let flow = match &self.reach {
            Reach::Decoded(decoded) => route.read_shared(job, Arc::clone(decoded), bytes),
            Reach::Stored => route.slice(route.decode(job, Arc::clone(&self.stored))?, bytes),
            Reach::LastStage(input) => {
                let from = self.checkpoints_around(bytes.start).0.last();
                let until = self.checkpoints_around(bytes.end.saturating_sub(1)).1.first();
                let (start, skipped) = from.map_or((0, 0), |from| (from.bit / 8, from.decoded));
                let end = until.map_or(u64::MAX, |until| until.bit / 8 + OVERLAP).min(input.size());
                let input = route.read_shared(job, Arc::clone(input), start..end);
                let flow = route.decode_from(job, self.layout.checkpoints.codec, from, input)?;
                slice_of_flow(flow, bytes.start - skipped..bytes.end - skipped, false)
            }
        };
        let needs_whole = route.plan().needs_whole();
        Ok(Blocks { reader: Arc::clone(self), flow, rest: Bytes::new(), left: blocks, needs_whole })
    }

    fn mismatch(&self, finding: &str) -> Error {
        match self.origin {
            Origin::Caller => other_bytes(finding),
            Origin::Scan => {
                Error::corrupt(format!("the archive has changed since open() read it: {finding}"))
            }
        }
    }

    fn wrong_block(&self, number: u64) -> Error {
        let Range { start, end } = self.layout.sums.bytes_of(&(number..number + 1));
        self.mismatch(&format!("its decoded bytes {start} to {end} have another checksum"))
    }

    /// The bytes once decoded without a fault, so a codec that finds one now has been given other bytes.
    fn explain(&self, error: Error) -> Error {
        match (error.code(), error.stage()) {
            (Code::Corrupt | Code::Checksum | Code::Truncated, Some(stage)) => {
                self.mismatch(error.message()).with_stage(stage)
            }
            _ => error,
        }
    }
}

/// Cuts a flow of decoded bytes into blocks.
struct Blocks {
    reader: Arc<CheckedReader>,
    flow: Flow,
    rest: Bytes,
    /// The numbers of the blocks that are still to come.
    left: Range<u64>,
    /// The chain has a digest. The flow then goes on to its end, and its errors are reported as they are.
    needs_whole: bool,
}

impl Blocks {
    /// The next block and its number. It has not been checked.
    async fn next(&mut self) -> Result<Option<(u64, Bytes)>> {
        if self.left.is_empty() {
            return Ok(None);
        }
        let number = self.left.start;
        let (range, mut block) = (self.reader.layout.sums.bytes_of(&(number..number + 1)), Gather::default());
        while !block.fill(&mut self.rest, (range.end - range.start) as usize) {
            self.rest = match self.flow.next_data().await {
                Ok(more) => more.ok_or_else(|| self.reader.mismatch("it ends early"))?,
                Err(error) if self.needs_whole => return Err(error),
                Err(error) => return Err(self.reader.explain(error)),
            };
        }
        self.left.start += 1;
        Ok(Some((number, block.take())))
    }

    async fn next_checked(&mut self) -> Result<Option<Bytes>> {
        let outcome = match self.next().await? {
            Some((number, bytes)) if self.reader.layout.sums.matches(number, &bytes) => {
                return Ok(Some(bytes));
            }
            Some((number, _)) => Err(self.reader.wrong_block(number)),
            None => Ok(None),
        };
        if self.needs_whole {
            self.flow.verify_rest().await?;
        }
        outcome
    }
}
