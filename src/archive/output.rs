//! The bytes of an archive on their way into its chain. Small pieces are gathered into larger packets, and entries
//! that other tasks are still encoding keep their place in a queue.

use std::collections::VecDeque;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_lite::{FutureExt as _, future};

use super::encoder::Run;
use crate::base::{Buf, CHUNK, Result};
use crate::pipeline::{self, Job, Packet, Task, Written, pool};

/// Smaller pieces are copied together, since each packet has a cost on its way through the stages.
const SMALL_PIECE: usize = CHUNK / 4;
/// What an item of the queue weighs at least, which bounds their number.
const MIN_WEIGHT: usize = 32 << 10;

/// Makes an index of an archive, for a chain that can store one beside it. It works from the bytes that a
/// reader will see, so the index cannot disagree with them.
pub trait Indexer: Send {
    /// Takes the next bytes of the archive. Returns false to give up, since readers can do without an index.
    fn push(&mut self, bytes: &Bytes) -> bool;

    fn finish(self: Box<Self>) -> Result<Bytes>;
}

/// Makes the directory that ends an archive.
pub trait Directory: Send {
    /// Takes the directory records of entries that lie one after another, from `offset` on.
    fn place(&mut self, offset: u64, records: &[u8]) -> Result<()>;

    /// How many bytes compression has saved in those entries.
    fn saved(&self) -> u64;

    /// Takes the comment of an archive that is being copied, unless there is one already.
    fn inherit_comment(&mut self, comment: &Bytes);

    /// The bytes that end the archive, from `offset` on.
    fn finish(self: Box<Self>, offset: u64) -> Vec<Bytes>;
}

enum Queued {
    Running(Task<Result<Run>>),
    Done(Result<Run>),
}

/// Dropping it without `finish` abandons the write.
pub struct Output {
    job: Job,
    chain: pipeline::Writer,
    indexer: Option<Box<dyn Indexer>>,
    directory: Option<Box<dyn Directory>>,
    /// Bytes that have not been sent yet. After adding to it, call `flush_if_full`.
    pub(super) buffer: Buf,
    /// The runs that follow `buffer`, each with about the memory that it takes.
    queue: VecDeque<(Queued, usize)>,
    queued_weight: usize,
    /// The archive's length, without `buffer` and `queue`.
    sent: u64,
    has_failed: bool,
}

impl Output {
    /// `offset` is the length of what the archive holds already.
    pub(super) fn new(
        job: &Job,
        chain: pipeline::Writer,
        offset: u64,
        indexer: Option<Box<dyn Indexer>>,
        directory: Option<Box<dyn Directory>>,
    ) -> Self {
        let (job, buffer, queue) = (job.clone(), Buf::default(), VecDeque::new());
        Self {
            job,
            chain,
            indexer,
            directory,
            buffer,
            queue,
            queued_weight: 0,
            sent: offset,
            has_failed: false,
        }
    }

    pub fn job(&self) -> &Job {
        &self.job
    }

    /// The archive's length so far, without the runs that are queued.
    pub fn offset(&self) -> u64 {
        self.sent + self.buffer.len() as u64
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub(super) fn saved(&self) -> Option<u64> {
        self.directory.as_ref().map(|directory| directory.saved())
    }

    pub(super) fn inherit_comment(&mut self, comment: &Bytes) {
        self.directory.iter_mut().for_each(|directory| directory.inherit_comment(comment));
    }

    /// Adds `bytes` to the archive. If any runs may be queued, call `drain` first.
    pub async fn put(&mut self, bytes: Bytes) -> Result<()> {
        if bytes.len() >= SMALL_PIECE {
            self.flush().await?;
            return self.send(bytes).await;
        }
        self.buffer.extend(&bytes);
        self.flush_if_full().await
    }

    /// Takes the directory record of an entry that was given to `put`, from `offset` on.
    pub fn place(&mut self, offset: u64, records: &[u8]) -> Result<()> {
        self.directory.as_mut().map_or(Ok(()), |directory| directory.place(offset, records))
    }

    /// Adds whole entries, after those that are queued.
    pub async fn put_run(&mut self, run: Run) -> Result<()> {
        if self.queue.is_empty() {
            return self.write_run(run).await;
        }
        // A run may keep a larger buffer in memory.
        let weight = 4 * run.bytes.len();
        self.enqueue(Queued::Done(Ok(run)), weight).await
    }

    /// Keeps this place for the entries that `encode` makes of `size` bytes, on a task of its own.
    pub async fn defer(
        &mut self,
        size: usize,
        encode: impl Future<Output = Result<Run>> + Send + 'static,
    ) -> Result<()> {
        self.enqueue(Queued::Running(self.job.spawn(encode)), size).await
    }

    /// Writes all the queued runs, and gives the offset after them.
    pub async fn drain(&mut self) -> Result<u64> {
        self.write_queued(0).await.map(|()| self.offset())
    }

    async fn enqueue(&mut self, queued: Queued, weight: usize) -> Result<()> {
        self.queue.push_back((queued, weight.max(MIN_WEIGHT)));
        self.queued_weight += weight.max(MIN_WEIGHT);
        self.write_queued((pool::threads() * (3 << 20)).clamp(8 << 20, 24 << 20)).await
    }

    /// Ready when the first of the queued runs is done.
    fn poll_front(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if let Some((queued, _)) = self.queue.front_mut()
            && let Queued::Running(task) = queued
        {
            *queued = Queued::Done(ready!(Pin::new(task).poll(context)));
        }
        Poll::Ready(())
    }

    /// Writes the runs that are done, and waits for more while the queue weighs over `max_weight`.
    async fn write_queued(&mut self, max_weight: usize) -> Result<()> {
        while let Some((queued, weight)) = self.queue.pop_front() {
            let run = match queued {
                Queued::Done(run) => run,
                Queued::Running(task) if task.is_finished() || self.queued_weight > max_weight => task.await,
                running => {
                    self.queue.push_front((running, weight));
                    break;
                }
            };
            self.queued_weight -= weight;
            let run = run.inspect_err(|_| self.has_failed = true)?;
            self.write_run(run).await?;
        }
        Ok(())
    }

    async fn write_run(&mut self, run: Run) -> Result<()> {
        self.place(self.offset(), &run.directory)?;
        self.put(run.bytes).await
    }

    pub(super) async fn flush_if_full(&mut self) -> Result<()> {
        if self.buffer.len() >= CHUNK - SMALL_PIECE { self.flush().await } else { Ok(()) }
    }

    async fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let gathered = std::mem::take(&mut self.buffer).freeze();
        self.send(gathered).await
    }

    /// Sends on what is ready until `input` comes. It does not wait for the queue, which more input should fill.
    pub(super) async fn flush_during<T>(&mut self, input: impl Future<Output = Result<T>>) -> Result<T> {
        let mut input = pin!(input);
        while !self.queue.is_empty() {
            let front_is_done = future::poll_fn(|context| self.poll_front(context).map(|()| None));
            if let Some(input) = async { Some(input.as_mut().await) }.or(front_is_done).await {
                return input;
            }
            self.write_queued(usize::MAX).await?;
        }
        Ok(future::try_zip(input, self.flush()).await?.0)
    }

    /// Ends the archive with its directory, if it has one.
    pub(super) async fn put_directory(&mut self) -> Result<()> {
        let offset = self.drain().await?;
        for mut piece in self.directory.take().map(|directory| directory.finish(offset)).unwrap_or_default() {
            while !piece.is_empty() {
                self.put(piece.split_to(piece.len().min(4 * CHUNK))).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<Written> {
        self.flush().await?;
        if let Some(indexer) = self.indexer {
            self.chain.send(Packet::Annex(indexer.finish()?)).await?;
        }
        self.chain.finish().await
    }

    /// Every byte of the archive leaves through here, in order.
    async fn send(&mut self, bytes: Bytes) -> Result<()> {
        self.sent += bytes.len() as u64;
        self.indexer.take_if(|indexer| !indexer.push(&bytes));
        self.chain.send(Packet::Data(bytes)).await.inspect_err(|_| self.has_failed = true)
    }
}
