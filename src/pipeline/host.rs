//! Ends and stages that live in JavaScript.

use std::ops::Range;

use bytes::Bytes;
use futures_lite::{FutureExt as _, StreamExt as _, future, stream};

use super::topics::{
    ByteRange, FLUSHED, Mark, READ_AT, StreamItem, THROUGH_READ, THROUGH_WRITE, ThroughInput, ThroughStage,
    WRITE, WRITE_FLUSHED,
};
use super::{Direction, Flow, FlowExt as _, Job, Packet};
use crate::base::boundary::{Choice as _, Question};
use crate::base::{Buf, CHUNK, Error, Result, Value};
use crate::stage::{Pending, ReadAt};

/// Small pieces that are ready are joined up to this size, to cross the boundary less often.
const TRANSFER_SIZE: usize = 2 * CHUNK;

/// The flow of what JavaScript answers to `topic`, which is asked with `key` each time.
pub fn flow_from_js<K>(job: &Job, topic: Question<K, StreamItem>, key: K) -> Flow
where
    K: Into<Value> + Copy + Send + 'static,
{
    Box::pin(stream::unfold((job.clone(), Vec::new()), move |(job, mut later)| async move {
        let item = loop {
            match later.pop() {
                Some(item) => break item,
                None => match job.ask(topic, key).await {
                    Value::Null => return None,
                    Value::List(items) => later.extend(items.into_iter().rev()),
                    item => break item,
                },
            }
        };
        Some((packet_of(item), (job, later)))
    }))
}

fn packet_of(item: Value) -> Result<Packet> {
    match item {
        Value::Bytes(bytes) => Ok(Packet::Data(bytes)),
        other => match Mark::named_by(&other) {
            Some(Mark::Flush(mode)) => Ok(Packet::Flush(mode)),
            Some(Mark::Finish) => Ok(Packet::Finish),
            Some(Mark::Failed) => Err(Error::aborted()),
            None => Err(Error::internal("JavaScript gave something other than bytes")),
        },
    }
}

/// Hands all of `flow` to JavaScript, one crossing at a time.
pub async fn send_to_js(job: &Job, mut flow: Flow) -> Result<()> {
    let mut next = flow.next().await;
    while let Some(packet) = next {
        let mut held_back = None;
        match packet? {
            Packet::Data(mut bytes) => {
                if bytes.len() < TRANSFER_SIZE / 2 {
                    (bytes, held_back) = join_ready(&mut flow, bytes).await;
                }
                if held_back.take_if(|next| matches!(next, Some(Ok(Packet::Flush(_))))).is_some() {
                    job.tell(WRITE_FLUSHED, std::mem::take(&mut bytes));
                }
                while !bytes.is_empty() {
                    job.ask(WRITE, bytes.split_to(bytes.len().min(2 * TRANSFER_SIZE))).await;
                }
            }
            Packet::Flush(_) | Packet::Finish => job.tell(FLUSHED, ()),
            Packet::Annex(_) => {}
        }
        next = match held_back {
            Some(held_back) => held_back,
            None => flow.next().await,
        };
    }
    Ok(())
}

/// Adds to `first` the data that is ready now. Also returns what it took from the flow but could not add.
async fn join_ready(flow: &mut Flow, first: Bytes) -> (Bytes, Option<Option<Result<Packet>>>) {
    let mut joined = Buf::default();
    let mut held_back = None;
    while joined.len() < TRANSFER_SIZE / 2 && held_back.is_none() {
        match future::poll_once(flow.next()).await {
            Some(Some(Ok(Packet::Data(more)))) if more.len() <= TRANSFER_SIZE => {
                if joined.is_empty() {
                    joined.extend(&first);
                }
                joined.extend(&more);
            }
            None => break,
            other => held_back = other,
        }
    }
    (if joined.is_empty() { first } else { joined.freeze() }, held_back)
}

/// The caller's own stage. Both of its sides are served at once, so neither can starve the other.
pub(super) fn through(job: &Job, index: usize, direction: Direction, mut upstream: Flow) -> Flow {
    let stage = ThroughStage { index, encodes: direction == Direction::Encode };
    let feeder = job.clone();
    let mut feeding = Some(job.spawn(async move {
        loop {
            let next = upstream.next_data().await;
            let input =
                ThroughInput { stage, bytes: next.clone().unwrap_or(None), is_cut_off: next.is_err() };
            feeder.ask(THROUGH_WRITE, input).await;
            if next?.is_none() {
                return Ok::<_, Error>(());
            }
        }
    }));
    let mut output = flow_from_js(job, THROUGH_READ, stage).fuse();
    let mut upstream_outcome = Ok(());
    Box::pin(stream::poll_fn(move |context| {
        use std::task::Poll;
        if let Some(Poll::Ready(fed)) = feeding.as_mut().map(|task| task.poll(context)) {
            (feeding, upstream_outcome) = (None, fed);
        }
        match output.poll_next(context) {
            // The stages before this one may still fail.
            Poll::Ready(None) if feeding.is_some() => Poll::Pending,
            Poll::Ready(None) => Poll::Ready(upstream_outcome.clone().err().map(Err)),
            next => next,
        }
    }))
}

/// Random access supplied by JavaScript. It asks through whichever job is reading.
pub(super) struct HostBytes {
    pub size: u64,
}

impl ReadAt for HostBytes {
    fn blocks_other_readers(&self) -> bool {
        Job::current().is_ok_and(|job| job.is_blocking())
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move {
            let (offset, length) = (range.start, range.end - range.start);
            if length == 0 {
                return Ok(Bytes::new());
            }
            let Value::Bytes(bytes) = Job::current()?.ask(READ_AT, ByteRange { offset, length }).await else {
                return Err(Error::invalid_arg("ranged: `read` must give bytes"));
            };
            let got = bytes.len() as u64;
            let mismatch =
                || format!("the source gave {got} bytes at offset {offset}, where {length} were asked for");
            match got.cmp(&length) {
                std::cmp::Ordering::Equal => Ok(bytes),
                std::cmp::Ordering::Less => {
                    Err(Error::truncated(format!("{}: is its size right?", mismatch())))
                }
                std::cmp::Ordering::Greater => {
                    Err(Error::invalid_arg(format!("{}: does it ignore ranges?", mismatch())))
                }
            }
            .map_err(|error| error.with_offset(offset))
        })
    }
}
