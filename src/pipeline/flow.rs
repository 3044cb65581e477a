//! A flow is a pulled stream of packets. Sources make one, and each stage wraps one in another.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_lite::{Stream, StreamExt as _, stream};

use super::caller::LIGHT_INPUT;
use super::{Job, Task, queue};
use crate::base::{CHUNK, Result};
use crate::stage::Flush;

/// How much may wait between two neighbours that run side by side.
pub(super) const QUEUE_BYTES: usize = 4 * CHUNK;

pub enum Packet {
    Data(Bytes),
    Flush(Flush),
    /// Ends the current member or frame of every stage.
    Finish,
    /// Bytes to store beside the stream, such as an archive's index, for the nearest stage that can.
    Annex(Bytes),
}

impl Packet {
    pub(super) fn data_length(&self) -> usize {
        if let Self::Data(bytes) = self { bytes.len() } else { 0 }
    }
}

/// Not to be polled again after an error or the end. Dropping it stops all that feeds it.
pub type Flow = Pin<Box<dyn Stream<Item = Result<Packet>> + Send>>;

pub trait FlowExt {
    /// The next bytes, never empty; `None` at the end.
    fn next_data(&mut self) -> impl Future<Output = Result<Option<Bytes>>> + Send;

    /// Reads to the end, so that every checksum and tag on the way is checked.
    fn verify_rest(&mut self) -> impl Future<Output = Result<()>> + Send;
}

impl FlowExt for Flow {
    async fn next_data(&mut self) -> Result<Option<Bytes>> {
        while let Some(packet) = self.try_next().await? {
            match packet {
                Packet::Data(bytes) if !bytes.is_empty() => return Ok(Some(bytes)),
                _ => {}
            }
        }
        Ok(None)
    }

    async fn verify_rest(&mut self) -> Result<()> {
        while self.next_data().await?.is_some() {}
        Ok(())
    }
}

pub fn flow_of(bytes: Bytes) -> Flow {
    Box::pin(stream::once(Ok(Packet::Data(bytes))))
}

/// Tells `count` the length of each packet, and yields to other jobs after each `CHUNK`, so that
/// no loop over a flow can keep a worker to itself.
pub(super) fn counted(mut flow: Flow, mut count: impl FnMut(u64) + Send + 'static) -> Flow {
    let mut since_pause = 0;
    Box::pin(stream::poll_fn(move |context| {
        if since_pause >= CHUNK {
            since_pause = 0;
            return yield_to_others(context);
        }
        let next = ready!(flow.poll_next(context));
        if let Some(Ok(packet)) = &next {
            since_pause += packet.data_length();
            count(packet.data_length() as u64);
        }
        Poll::Ready(next)
    }))
}

pub(super) fn yield_to_others<T>(context: &Context<'_>) -> Poll<T> {
    context.waker().wake_by_ref();
    Poll::Pending
}

/// Runs `flow` as a task of its own, up to `capacity` bytes ahead of its reader.
pub fn read_ahead(job: &Job, mut flow: Flow, capacity: usize) -> Flow {
    let (sender, mut receiver) = queue(capacity);
    let mut producer: Option<Task<()>> = Some(job.spawn(async move {
        loop {
            match flow.next().await {
                Some(Ok(packet)) => drop(sender.send(packet).await),
                Some(Err(error)) => return sender.fail(error),
                None => return sender.finish(),
            }
        }
    }));
    Box::pin(stream::poll_fn(move |context| {
        let next = ready!(receiver.poll_next(context));
        // A panic in the producer abandons the queue; polling the task resumes that panic here.
        if let (Some(Err(_)), Some(task)) = (&next, &mut producer) {
            ready!(Pin::new(task).poll(context));
            producer = None;
        }
        Poll::Ready(next)
    }))
}

/// Lets `flow` run beside its reader once it has proved large. A small job stays a single task.
pub(super) fn overlapped(job: &Job, mut flow: Flow) -> Flow {
    // A stream of short messages never proves large, or each would have to pass from task to task.
    let uncounted = if job.allows_steps_on_caller() { LIGHT_INPUT } else { 0 };
    let mut job = Some(job.clone());
    let mut passed = 0;
    Box::pin(stream::poll_fn(move |context| {
        if let Some(job) = job.take_if(|_| passed >= 2 * CHUNK) {
            let inline = std::mem::replace(&mut flow, Box::pin(stream::empty()));
            flow = read_ahead(&job, inline, QUEUE_BYTES);
        }
        let next = ready!(flow.poll_next(context));
        if let Some(Ok(packet)) = &next
            && packet.data_length() > uncounted
        {
            passed = passed.saturating_add(packet.data_length());
        }
        Poll::Ready(next)
    }))
}
