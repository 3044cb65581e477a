//! A plan joined to its source for one operation: everything that reads or writes goes through a route.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use super::driver::{Driver, Place, Start};
use super::file::{FileSpec, Need, OpenFile, QueuedRead, Target, WriteTurn};
use super::flow::{QUEUE_BYTES, counted, overlapped, read_ahead};
use super::host::{self, HostBytes};
use super::random_access::{Shared, slice_of_flow};
use super::topics::READ;
use super::{
    DEFAULT_MAX_BYTES, Direction, Flow, Job, Packet, Plan, Reach, Sender, Task, Written, collect, flow_of,
    flow_of_range, queue,
};
use crate::base::boundary::{Binary, Field, Handle, Number, arguments};
use crate::base::{Error, Result};
use crate::stage::{Checkpoint, CheckpointLog, Kind, ReadAt, foreign_checkpoint};

arguments! {
    /// A route as JavaScript gives it. `End` and `Route` explain the fields.
    pub struct RouteArguments<'a> {
        plan: Handle<Plan>,
        bytes?: Binary,
        size?: Number,
        stream?: bool,
        is_lent?: bool,
        is_in_save?: bool,
        first_index?: Number,
    }
}

/// Where the stored bytes are, when the plan has no file.
#[derive(Clone)]
enum End {
    /// Read from these bytes; written to a new buffer, which the result carries.
    Memory(Bytes),
    /// Read through JavaScript at any offset.
    Ranged(u64),
    /// A stream in JavaScript.
    Stream,
}

#[derive(Clone)]
pub struct Route {
    plan: Arc<Plan>,
    end: End,
    /// The number by which JavaScript knows the first stage. A copy's second route goes on counting from its first.
    first_index: usize,
    /// Whether this route's bytes are the ones that `onProgress` reports.
    metered: bool,
    /// The end is memory that JavaScript lends a piece at a time.
    is_lent: bool,
    /// A callback of a pending save started this operation, and that save may be waiting for it.
    is_in_save: bool,
    /// Set by `QueuedRoute::open`, where the source is a file.
    opened: Option<OpenFile>,
}

/// A route whose read has its place behind the earlier writes to its file.
pub struct QueuedRoute {
    route: Route,
    read: Option<QueuedRead>,
}

impl QueuedRoute {
    /// What a write needs in order to take its input from this route.
    fn need_as_input(&mut self) -> Need {
        let source = match (&mut self.read, &self.route.end) {
            (Some(read), _) => read.need_as_input(),
            (None, End::Memory(_)) => Need::Nothing,
            (None, _) if self.route.is_lent => Need::JavaScript,
            (None, _) => Need::Input,
        };
        source.max(self.route.need_of_stages())
    }

    /// Waits for those writes, and opens the file. It stays open as long as the route or a read of it lasts.
    pub async fn open(self, job: &Job) -> Result<Route> {
        let Some(read) = self.read else { return Ok(self.route) };
        Ok(Route { opened: Some(read.open(job).await?), ..self.route })
    }
}

impl Route {
    pub fn new<'a>(route: Field<'a, RouteArguments<'a>>) -> Result<Self> {
        let route = route.nested()?.ok_or_else(|| route.wrong("a route"))?;
        let end = match (route.size.size()?, route.stream.is_set()?) {
            (Some(size), _) => End::Ranged(size),
            (None, true) => End::Stream,
            (None, false) => End::Memory(route.bytes.bytes()?.cloned().unwrap_or_default()),
        };
        Ok(Self {
            plan: route.plan.handle()?,
            end,
            first_index: route.first_index.integer(0..=usize::MAX)?.unwrap_or(0),
            metered: true,
            is_lent: route.is_lent.is_set()?,
            is_in_save: route.is_in_save.is_set()?,
            opened: None,
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn file(&self) -> Option<&FileSpec> {
        self.plan.file.as_ref()
    }

    /// Leaves `onProgress` to another route of the same job.
    #[must_use]
    pub fn unmetered(self) -> Self {
        Self { metered: false, ..self }
    }

    /// Whether this route's bytes are the ones that `onProgress` reports.
    pub fn is_metered(&self) -> bool {
        self.metered
    }

    /// Whether reading or writing can finish while JavaScript's thread is blocked.
    pub fn is_self_contained(&self) -> bool {
        !self.plan.needs_host() && (self.file().is_some() || matches!(self.end, End::Memory(_)))
    }

    /// Whether the stored bytes pass through a stream in JavaScript.
    pub(super) fn is_stream(&self) -> bool {
        self.file().is_none() && matches!(self.end, End::Stream)
    }

    fn need_of_stages(&self) -> Need {
        if self.plan.needs_host() { Need::JavaScript } else { Need::Nothing }
    }

    /// Takes a read's place in the queue for its file. Call it before the job leaves JavaScript's thread.
    pub fn queue_read(self, job: &Job) -> Result<QueuedRoute> {
        let allows = if job.is_blocking() || self.is_in_save { Need::Nothing } else { Need::JavaScript };
        let read = self.file().map(|spec| QueuedRead::new(spec, allows)).transpose()?;
        Ok(QueuedRoute { route: self, read })
    }

    fn opened(&self) -> Result<OpenFile> {
        self.opened.clone().ok_or_else(|| Error::internal("a file was read without `queue_read`"))
    }

    /// The decoded bytes, from the start.
    pub fn read(&self, job: &Job) -> Result<Flow> {
        Ok(self.read_counted(job)?.0)
    }

    /// Like `read`, with a count of the bytes that have passed either end.
    pub fn read_counted(&self, job: &Job) -> Result<(Flow, Arc<Counts>)> {
        let (stored, size) = match (self.file(), &self.end) {
            (Some(_), _) => self.opened()?.read(job),
            (None, End::Memory(bytes)) => (flow_of(bytes.clone()), Some(bytes.len() as u64)),
            (None, &End::Ranged(size)) => (flow_of_range(Arc::new(HostBytes { size }), 0..size), Some(size)),
            (None, End::Stream) => (host::flow_from_js(job, READ, ()), None),
        };
        if self.metered {
            job.progress(|progress| progress.total_bytes = size);
        }
        self.run(job, Direction::Decode, size.is_some(), stored)
    }

    /// Random access to the stored bytes, if the source has it.
    pub fn stored(&self) -> Result<Option<Arc<dyn ReadAt>>> {
        Ok(match (self.file(), &self.end) {
            (Some(_), _) => self.opened()?.seekable(),
            (None, End::Memory(bytes)) => Some(Arc::new(bytes.clone())),
            (None, &End::Ranged(size)) => Some(Arc::new(HostBytes { size })),
            (None, End::Stream) => None,
        })
    }

    /// Whether one job can read this route twice. A stage in JavaScript runs only once for each job.
    pub fn can_read_again(&self) -> Result<bool> {
        Ok(!self.plan.needs_host() && self.stored()?.is_some())
    }

    /// Random access to the decoded form of `stored`, if every stage has it. The result may outlive
    /// the job. Other jobs read it through `read_shared`.
    pub async fn seek(&self, job: &Job, stored: Arc<dyn ReadAt>) -> Result<Option<Arc<dyn ReadAt>>> {
        Ok(if let Reach::Decoded(decoded) = self.reach(job, stored).await? { Some(decoded) } else { None })
    }

    /// Like `seek`, and also says how far it came if a stage has no random access.
    pub async fn reach(&self, job: &Job, stored: Arc<dyn ReadAt>) -> Result<Reach> {
        job.stay_active(self.plan.reach(stored)).await
    }

    /// Whether the source is `ranged`, so that each byte may have to be downloaded.
    pub fn is_remote(&self) -> bool {
        self.file().is_none() && matches!(self.end, End::Ranged(_)) && !self.is_lent
    }

    /// Decodes a flow of all the stored bytes. The last stage offers its checkpoints to `log`, if there is one.
    pub fn decode_logging(&self, job: &Job, stored: Flow, log: Option<CheckpointLog>) -> Result<Flow> {
        let plan = log.map_or_else(|| Arc::clone(&self.plan), |log| Arc::new(self.plan.logging(log)));
        Ok(Self { plan, ..self.clone() }.run(job, Direction::Decode, true, stored)?.0)
    }

    /// Runs only the last stage, on a part of what `Reach::LastStage` holds. That part starts at a checkpoint of
    /// `codec`, or without one at the beginning.
    pub fn decode_from(
        &self,
        job: &Job,
        codec: &'static str,
        from: Option<&Checkpoint>,
        input: Flow,
    ) -> Result<Flow> {
        let (place, stage) = self.plan.last_stage().ok_or_else(foreign_checkpoint)?;
        let place = Place {
            index: self.first_index + place,
            direction: Direction::Decode,
            path: None,
            is_stored: true,
            appends: false,
            start: from.map_or(Start::Beginning, |from| Start::At(codec, from.clone())),
        };
        Ok(overlapped(job, Driver::wrap(job, stage, place, input)?))
    }

    /// Decodes `stored` from its start: for a chain that cannot seek.
    pub fn decode(&self, job: &Job, stored: Arc<dyn ReadAt>) -> Result<Flow> {
        let size = stored.size();
        Ok(self.run(job, Direction::Decode, true, flow_of_range(stored, 0..size))?.0)
    }

    /// The decoded bytes in `range`, or as many of them as there are.
    pub async fn read_range(&self, job: &Job, range: Range<u64>) -> Result<Flow> {
        let Some(stored) = self.stored()? else { return Ok(self.slice(self.read(job)?, range)) };
        if let Some(decoded) = self.seek(job, stored).await? {
            let size = decoded.size();
            if range.start >= size && !range.is_empty() {
                job.stay_active(decoded.confirm_size()).await?;
            }
            let flow = flow_of_range(decoded, range.start.min(size)..range.end.min(size));
            let job = job.clone();
            return Ok(counted(flow, move |length| job.progress(|progress| progress.bytes += length)));
        }
        // The checksum that covers the range may come last. A stream is not read on for it, since it may never end.
        let flow = self.read(job)?;
        Ok(if self.plan.has_strict_stage() {
            slice_of_flow(flow, range, true)
        } else {
            self.slice(flow, range)
        })
    }

    /// A part of this route's decoded `flow`. A digest is never skipped, so with one the rest is still read.
    pub fn slice(&self, flow: Flow, range: Range<u64>) -> Flow {
        slice_of_flow(flow, range, self.plan.needs_whole())
    }

    /// A range of what `seek` gave, when other jobs read that too. It runs as a task of its own, so that a
    /// stalled consumer cannot leave a shared cache entry half made.
    pub fn read_shared(&self, job: &Job, decoded: Arc<dyn ReadAt>, range: Range<u64>) -> Flow {
        read_ahead(job, flow_of_range(Arc::new(Shared(decoded)), range), QUEUE_BYTES)
    }

    /// All the stored bytes of a file that cannot seek.
    pub async fn read_stored(&self, job: &Job) -> Result<Bytes> {
        self.file().ok_or_else(|| Error::unsupported("this source has no random access"))?;
        collect(self.opened()?.read(job).0, DEFAULT_MAX_BYTES).await
    }

    /// Takes this write's place in the queue for its file. Call it before the job leaves JavaScript's
    /// thread, so that writes land in the order of their calls.
    pub fn take_turn(&self, job: &Job, has_all_input: bool) -> Result<Option<WriteTurn>> {
        self.take_turn_for(job, if has_all_input { Need::Nothing } else { Need::Input }, None)
    }

    /// Queues the read of `from`, and takes the turn of a write to this route that has it as its input.
    pub fn take_turn_to_copy(&self, job: &Job, from: Route) -> Result<(QueuedRoute, Option<WriteTurn>)> {
        let input = from.file().cloned();
        let mut from = from.unmetered().queue_read(job)?;
        let turn = self.take_turn_for(job, from.need_as_input(), input.as_ref())?;
        Ok((from, turn))
    }

    /// Whether a write to this route would add to the file that `other` reads.
    pub fn appends_to(&self, other: &Self) -> bool {
        self.file().zip(other.file()).is_some_and(|(own, other)| own.append && own.is_same_file(other))
    }

    /// `take_turn`, for an input that needs `need` and may be the file `input`.
    pub(super) fn take_turn_for(
        &self,
        job: &Job,
        need: Need,
        input: Option<&FileSpec>,
    ) -> Result<Option<WriteTurn>> {
        let Some(spec) = self.file() else { return Ok(None) };
        if spec.append
            && let Some((name, traits)) = self.plan.traits().find(|(_, traits)| !traits.concatenates)
        {
            let reason = match traits.kind {
                Kind::Transparent => "`expect` is about the whole file: leave that out, or",
                _ => "two such streams cannot be joined:",
            };
            let message = format!("cannot append through {name}, because {reason} write the whole file");
            return Err(Error::unsupported(message).with_stage(name));
        }
        let reads_file = input.is_some_and(|input| input.is_same_file(spec));
        WriteTurn::take(job, spec, need.max(self.need_of_stages()), reads_file, self.is_in_save).map(Some)
    }

    /// Opens the file, if there is one, once it is this write's turn.
    pub async fn open_target(&self, job: &Job, turn: Option<WriteTurn>) -> Result<Option<Target>> {
        match self.file() {
            Some(spec) => Target::open(job, spec, &self.plan, turn).await.map(Some),
            None => Ok(None),
        }
    }

    /// Encodes and stores all of `flow`. A file changes only if all of that succeeds.
    pub async fn write(&self, job: &Job, target: Option<Target>, flow: Flow) -> Result<Written> {
        let (flow, counts) = self.run(job, Direction::Encode, false, flow)?;
        let stored = match (target, &self.end) {
            // Boxed, so that the writes that wait in a burst do not each carry room for it.
            (Some(target), _) => Box::pin(target.store(job, flow)).await.map(|()| None)?,
            (None, End::Memory(_)) => Some(collect(flow, u64::MAX).await?),
            (None, End::Stream) => host::send_to_js(job, flow).await.map(|()| None)?,
            (None, End::Ranged(_)) => return Err(Error::unsupported("a ranged source is read-only")),
        };
        Ok(Written { bytes: counts.bytes(), stored_bytes: counts.stored_bytes(), stored })
    }

    /// Like `write`, for a producer that pushes.
    pub fn writer(&self, job: &Job, target: Option<Target>) -> Writer {
        let (sender, flow) = queue(QUEUE_BYTES);
        let (route, owner) = (self.clone(), job.clone());
        Writer { sender, storing: Some(job.spawn(async move { route.write(&owner, target, flow).await })) }
    }

    fn run(
        &self,
        job: &Job,
        direction: Direction,
        is_stored: bool,
        input: Flow,
    ) -> Result<(Flow, Arc<Counts>)> {
        let counts = Arc::new(Counts::default());
        let count = |flow: Flow, at_source: bool| {
            let (counts, job) = (Arc::clone(&counts), self.metered.then(|| job.clone()));
            counted(flow, move |length| {
                let total = counts.0[usize::from(at_source)].fetch_add(length, Relaxed) + length;
                let Some(job) = &job else { return };
                job.progress(|progress| {
                    *if at_source { &mut progress.stored_bytes } else { &mut progress.bytes } = total;
                    // Files can grow after a pack has counted them.
                    if direction == Direction::Encode {
                        progress.total_bytes = progress.total_bytes.map(|all| all.max(progress.bytes));
                    }
                });
            })
        };
        let decodes = direction == Direction::Decode;
        let output = self.plan.apply(job, direction, self.first_index, is_stored, count(input, decodes))?;
        Ok((count(output, !decodes), counts))
    }
}

/// The bytes that have passed the sink's end and the source's end of a route.
#[derive(Default)]
pub struct Counts([AtomicU64; 2]);

impl Counts {
    pub fn bytes(&self) -> u64 {
        self.0[0].load(Relaxed)
    }

    pub fn stored_bytes(&self) -> u64 {
        self.0[1].load(Relaxed)
    }
}

/// Dropping it without `finish` abandons the write.
pub struct Writer {
    sender: Sender,
    storing: Option<Task<Result<Written>>>,
}

impl Writer {
    /// Waits while the queue is full. Send pieces of about a `CHUNK`.
    pub async fn send(&mut self, packet: Packet) -> Result<()> {
        let Err(closed) = self.sender.send(packet).await else { return Ok(()) };
        match self.storing.take() {
            Some(storing) => storing.await.and(Err(closed)),
            None => Err(closed),
        }
    }

    pub async fn finish(self) -> Result<Written> {
        self.sender.finish();
        self.storing.ok_or_else(Error::aborted)?.await
    }
}
