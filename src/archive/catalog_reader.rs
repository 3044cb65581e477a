//! Reads an archive in order by its catalog. Since the bodies do not depend on each other, those of the next
//! entries are decoded ahead, each by a task of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use futures_lite::FutureExt as _;

use super::catalog::OpenArchive;
use super::reader::{Reader, Totals, body_event};
use crate::base::{CHUNK, Error, Result};
use crate::entry::{Entry, Event, Layout, LimitChecker};
use crate::pipeline::{Flow, FlowExt as _, Job, Route, Task};
use crate::stage::Pending;

/// A task stops once it has this much of its body. The rest is decoded as the caller takes it.
const AHEAD_PER_BODY: u64 = 4 * CHUNK as u64;
/// These two bound what waits in the queue.
const MAX_QUEUED_BYTES: u64 = 16 * AHEAD_PER_BODY;
const MAX_QUEUED_ENTRIES: usize = 256;

/// The data of one body, as far as it has been decoded.
#[derive(Default)]
struct Decoded {
    pieces: VecDeque<Bytes>,
    /// `None` once the flow has ended, and so has passed its checks.
    flow: Option<Flow>,
    /// How many bytes the flow has yet to give, by the entry's size.
    missing: u64,
}

impl Decoded {
    /// Decodes at least `wanted` more bytes, or all that is left. If the body should end there, it also reads
    /// the end of the flow, so that the last bytes of a damaged body are never handed out.
    async fn decode_more(&mut self, wanted: u64) -> Result<()> {
        let target = self.missing.saturating_sub(wanted);
        let wrong_size = |more_or_fewer: &str| {
            Error::corrupt(format!(
                "an entry has {more_or_fewer} bytes than its size: the archive is damaged"
            ))
        };
        while let Some(flow) = self.flow.as_mut().filter(|_| self.missing > target || self.missing == 0) {
            match flow.next_data().await? {
                Some(piece) => {
                    self.missing =
                        self.missing.checked_sub(piece.len() as u64).ok_or_else(|| wrong_size("more"))?;
                    self.pieces.push_back(piece);
                }
                None if self.missing > 0 => return Err(wrong_size("fewer")),
                None => self.flow = None,
            }
        }
        Ok(())
    }
}

/// An entry that the caller has not reached yet.
struct Queued {
    entry: Box<Entry>,
    task: Option<Task<Result<Decoded>>>,
}

/// The body of the entry that the caller was given last.
struct CurrentBody {
    path: Bytes,
    layout: Layout,
    /// The size that has yet to count against `max_bytes`. A body that is skipped at once never does.
    uncounted: u64,
    /// Gives `decoded`, and is `None` from then on.
    task: Option<Task<Result<Decoded>>>,
    decoded: Decoded,
}

impl CurrentBody {
    fn next_ready(&mut self) -> Result<Option<Event>> {
        if let Some(task) = &mut self.task {
            // No waker is needed: if the task is not done, the caller goes on to `fill`, which awaits it.
            let Poll::Ready(decoded) = task.poll(&mut Context::from_waker(Waker::noop())) else {
                return Ok(None);
            };
            self.task = None;
            self.decoded = decoded?;
        }
        let pieces = &mut self.decoded.pieces;
        let event = body_event(&mut self.layout, pieces.front_mut().unwrap_or(&mut Bytes::new()));
        if pieces.front().is_some_and(Bytes::is_empty) {
            pieces.pop_front();
        }
        Ok(event)
    }

    async fn fill(&mut self) -> Result<()> {
        match self.task.take() {
            Some(task) => task.await.map(|decoded| self.decoded = decoded),
            None if self.decoded.flow.is_none() => Err(Error::internal("a body has ended before its layout")),
            None => self.decoded.decode_more(1).await,
        }
    }
}

pub struct CatalogReader {
    job: Job,
    route: Arc<Route>,
    archive: OpenArchive,
    checker: LimitChecker,
    /// If false, nothing is decoded, and each entry comes with no events for its body.
    with_bodies: bool,
    /// The number of the next entry to queue.
    next: u32,
    /// An error waits here for its turn, since the entries before it are still good.
    queue: VecDeque<Result<Queued>>,
    queued_bytes: u64,
    current: Option<CurrentBody>,
}

/// About how much of an entry's body its task will hold.
fn bytes_ahead(entry: &Entry) -> u64 {
    entry.size.min(AHEAD_PER_BODY)
}

impl CatalogReader {
    pub fn new(
        job: &Job,
        route: &Route,
        archive: OpenArchive,
        checker: LimitChecker,
        with_bodies: bool,
    ) -> Self {
        let (job, route, queue) = (job.clone(), Arc::new(route.clone()), VecDeque::new());
        Self { job, route, archive, checker, with_bodies, next: 0, queue, queued_bytes: 0, current: None }
    }

    /// Fills the queue once it is half empty, so that one loader serves many entries.
    fn refill_queue(&mut self) {
        let count = self.archive.catalog.count();
        if self.next == count
            || self.queue.len() > MAX_QUEUED_ENTRIES / 2
            || self.queued_bytes > MAX_QUEUED_BYTES / 2
        {
            return;
        }
        let catalog = Arc::clone(&self.archive.catalog);
        let mut load = catalog.loader();
        while self.next < count
            && self.queue.len() < MAX_QUEUED_ENTRIES
            && self.queued_bytes < MAX_QUEUED_BYTES
        {
            let queued = load(self.next).and_then(|entry| {
                self.checker.count_entry(&entry.path).map_err(|error| {
                    error.with_path(entry.display_path()).with_offset(entry.origin.header_offset)
                })?;
                self.queued_bytes += bytes_ahead(&entry);
                let task =
                    (self.with_bodies && entry.kind.has_body()).then(|| self.decode_ahead(self.next, &entry));
                Ok(Queued { entry, task })
            });
            self.next = if queued.is_ok() { self.next + 1 } else { count };
            self.queue.push_back(queued);
        }
    }

    fn decode_ahead(&self, number: u32, entry: &Entry) -> Task<Result<Decoded>> {
        let (job, route, bodies) =
            (self.job.clone(), Arc::clone(&self.route), Arc::clone(&self.archive.bodies));
        let size = entry.data_size();
        self.job.spawn(async move {
            let flow = bodies.read(&job, &route, number, 0..size).await?;
            let mut decoded = Decoded { pieces: VecDeque::new(), flow: Some(flow), missing: size };
            decoded.decode_more(AHEAD_PER_BODY).await.map(|()| decoded)
        })
    }

    fn next_entry(&mut self) -> Result<Option<Box<Entry>>> {
        self.refill_queue();
        let Some(Queued { entry, task }) = self.queue.pop_front().transpose()? else { return Ok(None) };
        self.queued_bytes -= bytes_ahead(&entry);
        self.job.progress(|progress| progress.bytes = progress.bytes.max(entry.origin.data_offset));
        // A catalog may give a size to an entry with no body, as zip does to a symlink. No data comes for it.
        let has_body = task.is_some();
        self.current = self.with_bodies.then(|| CurrentBody {
            path: entry.path.clone(),
            layout: if has_body { entry.layout() } else { Layout::default() },
            uncounted: if has_body { entry.size } else { 0 },
            task,
            decoded: Decoded::default(),
        });
        Ok(Some(entry))
    }

    /// Adds the format, and the path of the body being read, to an error.
    fn describe(&self, error: Error) -> Error {
        let error = error.with_stage(self.checker.format);
        match &self.current {
            Some(body) => error.with_path(String::from_utf8_lossy(&body.path)),
            None => error,
        }
    }
}

impl Reader for CatalogReader {
    fn next_ready(&mut self) -> Result<Option<Event>> {
        let event = match &mut self.current {
            None => self.next_entry().map(|entry| entry.map(Event::Entry)),
            Some(body) => {
                self.checker.count_body(std::mem::take(&mut body.uncounted)).and_then(|()| body.next_ready())
            }
        };
        if matches!(event, Ok(Some(Event::EntryEnd))) {
            self.current = None;
        }
        event.map_err(|error| self.describe(error))
    }

    fn fill(&mut self) -> Pending<'_, bool> {
        Box::pin(async {
            let Some(body) = &mut self.current else {
                return Ok(!self.queue.is_empty() || self.next < self.archive.catalog.count());
            };
            body.fill().await.map(|()| true).map_err(|error| self.describe(error))
        })
    }

    fn skip_body(&mut self) {
        self.current = None;
    }

    fn totals(&self) -> Totals {
        self.archive.totals
    }
}
