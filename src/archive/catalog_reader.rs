//! Reads an archive in order by its catalog. Since the bodies do not depend on each other, those of the next
//! entries are decoded ahead: small ones in groups, and each large one by a task of its own. The catalog's entries
//! must have no holes.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::{StreamExt as _, stream};

use super::catalog::{MAX_WHOLE_BODY, OpenArchive};
use super::reader::{BodyHint, Reader, Totals};
use crate::base::{CHUNK, Code, Error, Result};
use crate::entry::{Entry, Event, LimitChecker};
use crate::pipeline::{Flow, FlowExt as _, Job, Route, Task, pool, read_ahead};
use crate::stage::{Pending, pause};

/// A group is full at this weight: the sizes of its bodies, and `ENTRY_WEIGHT` for each entry.
const GROUP_WEIGHT: u64 = 4 * CHUNK as u64;
const ENTRY_WEIGHT: u64 = 2 << 10;

/// How the body of a queued entry is read.
enum Body {
    /// It has none, it is not wanted, or the entry has a `fault`.
    None,
    /// It is the next result of its group's task.
    InGroup,
    /// A task of its own is decoding it.
    Ahead(Flow),
    /// It is unlikely to be read, so it is not touched before it is.
    OnDemand,
}

/// Entries that follow one another, with one task for all their small bodies.
#[derive(Default)]
struct Group {
    /// An error waits here for its turn, since the entries before it are still good.
    entries: VecDeque<Result<(u32, Box<Entry>, Body)>>,
    task: Option<Task<Result<Vec<Result<Bytes>>>>>,
    bodies: std::vec::IntoIter<Result<Bytes>>,
    weight: u64,
}

/// The body of the entry that the caller was given last.
struct Current {
    number: u32,
    path: Bytes,
    /// The size that has yet to count against `max_bytes`. A body that is skipped at once never does.
    uncounted: u64,
    /// What has been decoded and not given yet.
    ready: Bytes,
    rest: Body,
    fault: Option<Error>,
}

pub struct CatalogReader {
    job: Job,
    route: Arc<Route>,
    archive: OpenArchive,
    checker: LimitChecker,
    /// If false, nothing is decoded, and each entry comes with no events for its body.
    with_bodies: bool,
    hint: Option<BodyHint>,
    /// The number of the next entry to queue.
    next: u32,
    queue: VecDeque<Group>,
    queued_weight: u64,
    /// The sizes of all bodies that were decoded ahead. That work is bounded by `max_bytes` too, read or not.
    decoded_ahead: u64,
    current: Option<Current>,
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
        Self {
            job,
            route,
            archive,
            checker,
            with_bodies,
            hint: None,
            next: 0,
            queue,
            queued_weight: 0,
            decoded_ahead: 0,
            current: None,
        }
    }

    fn queue_groups(&mut self) {
        let max_weight =
            if self.with_bodies { (pool::threads() as u64 * 3 * GROUP_WEIGHT).min(24 << 20) } else { 1 };
        while self.next < self.archive.catalog.count() && self.queued_weight < max_weight {
            let group = self.next_group();
            self.queued_weight += group.weight;
            self.queue.push_back(group);
        }
    }

    fn next_group(&mut self) -> Group {
        let catalog = Arc::clone(&self.archive.catalog);
        let (mut load, mut group, mut small) = (catalog.loader(), Group::default(), Vec::new());
        while self.next < catalog.count() && group.weight < GROUP_WEIGHT {
            let number = self.next;
            let queued = load(number).and_then(|entry| {
                let counted = self.checker.count_entry(&entry.path);
                counted.map_err(|error| {
                    error.with_path(entry.display_path()).with_offset(entry.origin.header_offset)
                })?;
                let body = self.plan_body(number, &entry);
                small.extend(matches!(body, Body::InGroup).then_some((number, entry.size)));
                group.weight += ENTRY_WEIGHT + entry.path.len() as u64;
                if matches!(body, Body::InGroup | Body::Ahead(_)) {
                    let ahead = entry.size.min(MAX_WHOLE_BODY);
                    (group.weight, self.decoded_ahead) = (group.weight + ahead, self.decoded_ahead + ahead);
                }
                Ok((number, entry, body))
            });
            self.next = if queued.is_ok() { number + 1 } else { catalog.count() };
            group.entries.push_back(queued);
        }
        if !small.is_empty() {
            let (job, route, bodies) =
                (self.job.clone(), Arc::clone(&self.route), Arc::clone(&self.archive.bodies));
            group.task = Some(self.job.spawn(async move { bodies.read_whole(&job, &route, &small).await }));
        }
        group
    }

    fn plan_body(&self, number: u32, entry: &Entry) -> Body {
        if !self.with_bodies || !entry.kind.has_body() || entry.origin.fault.is_some() {
            Body::None
        } else if self.hint.as_ref().is_some_and(|is_expected| !is_expected(entry))
            || (entry.size > 0 && self.decoded_ahead > self.checker.limits.max_bytes)
        {
            Body::OnDemand
        } else if entry.size <= MAX_WHOLE_BODY {
            Body::InGroup
        } else {
            Body::Ahead(self.start_decoding(number, entry.size))
        }
    }

    fn start_decoding(&self, number: u32, size: u64) -> Flow {
        let (job, route, bodies) =
            (self.job.clone(), Arc::clone(&self.route), Arc::clone(&self.archive.bodies));
        let opening = async move {
            bodies
                .read(&job, &route, number, 0..size)
                .await
                .unwrap_or_else(|error| Box::pin(stream::once(Err(error))))
        };
        read_ahead(&self.job, Box::pin(stream::once_future(opening).flatten()), MAX_WHOLE_BODY as usize / 2)
    }

    /// `None` if `fill` is needed, which it is once for each group.
    fn next_entry(&mut self) -> Result<Option<Box<Entry>>> {
        let Some(group) = self.queue.front_mut().filter(|group| group.task.is_none()) else {
            return Ok(None);
        };
        let Some((number, mut entry, mut rest)) = group.entries.pop_front().transpose()? else {
            return Ok(None);
        };
        let mut ready = Bytes::new();
        if matches!(rest, Body::InGroup) {
            rest = Body::None;
            match group.bodies.next().ok_or_else(|| Error::internal("a group lacks a body"))? {
                Ok(body) => ready = body,
                Err(error) => entry.origin.fault = Some(own_fault(error)?),
            }
        }
        let fault = entry.origin.fault.clone().filter(|_| entry.kind.has_body());
        let uncounted = if fault.is_none() { entry.size } else { 0 };
        self.current = self.with_bodies.then(|| Current {
            number,
            path: entry.path.clone(),
            uncounted,
            ready,
            rest,
            fault,
        });
        Ok(Some(entry))
    }

    fn next_of_body(&mut self) -> Result<Option<Event>> {
        let Some(body) = self.current.as_mut().filter(|body| !matches!(body.rest, Body::OnDemand)) else {
            return Ok(None);
        };
        count(&mut self.checker, body)?;
        if !body.ready.is_empty() {
            return Ok(Some(Event::Data(body.ready.split_to(body.ready.len().min(2 * CHUNK)))));
        } else if matches!(body.rest, Body::Ahead(_)) {
            return Ok(None);
        }
        Ok(self.current.take().map(|body| body.fault.map_or(Event::EntryEnd, Event::Fault)))
    }

    async fn fill_body(&mut self, mut body: Current) -> Result<()> {
        if matches!(body.rest, Body::OnDemand) {
            let size = body.uncounted;
            count(&mut self.checker, &mut body)?;
            body.rest = Body::Ahead(self.start_decoding(body.number, size));
        }
        if let Body::Ahead(flow) = &mut body.rest {
            match flow.next_data().await {
                Ok(Some(bytes)) => body.ready = bytes,
                end => (body.rest, body.fault) = (Body::None, end.err().map(own_fault).transpose()?),
            }
        }
        self.current = Some(body);
        Ok(())
    }

    /// Moves on to the next group, and waits for its bodies. False at the end of the archive.
    async fn fill_group(&mut self) -> Result<bool> {
        if self.queue.front().is_some_and(|group| group.entries.is_empty()) {
            self.queued_weight -= self.queue.pop_front().map_or(0, |group| group.weight);
            pause().await;
        }
        self.queue_groups();
        let offset = match self.queue.front().map(|group| group.entries.front()) {
            Some(Some(Ok((_, entry, _)))) => entry.origin.header_offset,
            _ => self.archive.totals.bytes,
        };
        self.report(offset);
        let Some(group) = self.queue.front_mut() else { return Ok(false) };
        if let Some(task) = group.task.take() {
            group.bodies = task.await?.into_iter();
        }
        Ok(true)
    }

    /// Tells `onProgress` that the archive has been read up to `offset`.
    fn report(&self, offset: u64) {
        let Totals { bytes, stored_bytes } = self.archive.totals;
        let stored_offset = (u128::from(offset) * u128::from(stored_bytes) / u128::from(bytes.max(1))) as u64;
        if self.route.is_metered() {
            self.job.progress(|progress| {
                progress.bytes = progress.bytes.max(offset);
                progress.stored_bytes = progress.stored_bytes.max(stored_offset);
                progress.total_bytes = Some(stored_bytes);
            });
        }
    }
}

fn count(checker: &mut LimitChecker, body: &mut Current) -> Result<()> {
    let counted = checker.count_body(std::mem::take(&mut body.uncounted));
    counted.map_err(|error| error.with_path(String::from_utf8_lossy(&body.path)))
}

/// `Ok` for an error that concerns one body alone, so that the reading can go on.
fn own_fault(error: Error) -> Result<Error> {
    match error.code() {
        Code::Corrupt | Code::Checksum | Code::Auth | Code::Unsupported | Code::Limit => Ok(error),
        _ => Err(error),
    }
}

impl Reader for CatalogReader {
    fn next_ready(&mut self) -> Result<Option<Event>> {
        if self.current.is_some() { self.next_of_body() } else { Ok(self.next_entry()?.map(Event::Entry)) }
    }

    fn fill(&mut self) -> Pending<'_, bool> {
        Box::pin(async {
            match self.current.take() {
                Some(body) => self.fill_body(body).await.map(|()| true),
                None => self.fill_group().await,
            }
        })
    }

    fn skip_body(&mut self) {
        self.current = None;
    }

    fn expect_only(&mut self, hint: BodyHint) {
        self.hint = Some(hint);
    }

    fn archive(&self) -> Option<&OpenArchive> {
        Some(&self.archive)
    }

    fn totals(&self) -> Totals {
        self.archive.totals
    }
}
