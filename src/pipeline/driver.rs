//! The one driver. It feeds a stage, runs the blocks that it defers, and passes results on in order.

use std::collections::VecDeque;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_lite::{Stream, StreamExt as _, stream};

use super::block_limiter::BlockLimiter;
use super::caller::{self, StepCost};
use super::flow::yield_to_others;
use super::{Flow, Job, Packet, Task, collect, pool};
use crate::base::{CHUNK, Error, Result, Value};
use crate::stage::{
    self, Checkpoint, CheckpointLog, Declared, Flush, Kind, Output, Piece, Stage, Step, Work, WorkResult,
};

/// A stage never sees more input in one call.
const MAX_INPUT: usize = 4 * CHUNK;
/// Up to this much input, the next block starts in the driver's own task, which is cheaper than handing it to
/// another thread.
const SMALL_INPUT: u64 = 128 << 10;
/// The most results that may queue behind an unfinished block.
const MAX_SLOTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Encode,
    Decode,
}

/// The call that is being repeated until it is done.
enum Call {
    Push {
        input: Bytes,
        rest: Bytes,
    },
    Flush(Flush),
    Finish {
        is_end: bool,
    },
    /// Holds the error from upstream, which follows what the stage still gives.
    Salvage(Error),
}

impl Call {
    fn input_length(&self) -> usize {
        if let Self::Push { input, .. } = self { input.len() } else { 0 }
    }
}

/// One result in the stage's output, which is passed on in order.
enum Slot {
    Packet(Packet),
    Unstarted(Work),
    Running(Task<WorkResult>),
    Event(Value),
    End(Result<()>),
}

/// Where in its stream a decoder starts.
#[derive(Clone, Default)]
pub(super) enum Start {
    #[default]
    Beginning,
    /// At the beginning, and it offers its checkpoints to the log.
    Logging(CheckpointLog),
    /// At a checkpoint of the named codec.
    At(&'static str, Checkpoint),
}

/// Where a stage runs.
pub(super) struct Place {
    /// The stage's number, by which JavaScript finds its callback.
    pub index: usize,
    pub direction: Direction,
    pub path: Option<Arc<Path>>,
    pub is_stored: bool,
    pub appends: bool,
    pub start: Start,
}

pub(super) struct Driver {
    job: Job,
    declared: Declared,
    place: Place,
    upstream: Flow,
    /// `None` after a `Packet::Finish`, until more data starts another member.
    stage: Option<Box<dyn Stage>>,
    call: Option<Call>,
    output: Output,
    slots: VecDeque<Slot>,
    blocks: usize,
    limiter: Option<BlockLimiter>,
    consumed: u64,
    draining: bool,
    ended: bool,
    pause_due: bool,
    /// Kept only for a job that takes steps on its caller's thread.
    cost: Option<StepCost>,
}

impl Driver {
    pub fn wrap(job: &Job, declared: &Declared, place: Place, upstream: Flow) -> Result<Flow> {
        let is_predictable = || {
            place.direction == Direction::Encode
                || !declared.format.traits(stage::Context::default()).decodes_in_bursts
        };
        let cost = (job.allows_steps_on_caller() && is_predictable()).then(StepCost::default);
        let mut driver = Self {
            job: job.clone(),
            declared: declared.clone(),
            place,
            upstream,
            stage: None,
            call: None,
            output: Output::default(),
            slots: VecDeque::new(),
            blocks: 0,
            limiter: None,
            consumed: 0,
            draining: false,
            ended: false,
            pause_due: false,
            cost,
        };
        driver.stage = Some(driver.new_stage().map_err(|error| error.with_stage(declared.name))?);
        Ok(Box::pin(driver))
    }

    fn context(&self) -> stage::Context<'_> {
        stage::Context {
            path: self.place.path.as_deref(),
            is_stored: self.place.is_stored,
            appends: self.place.appends,
            checkpoints: if let Start::Logging(log) = &self.place.start { Some(log) } else { None },
        }
    }

    fn new_stage(&self) -> Result<Box<dyn Stage>> {
        match (self.place.direction, &self.place.start) {
            (Direction::Encode, _) => self.declared.format.encoder(self.context()),
            (Direction::Decode, Start::At(codec, from)) => self.declared.format.resume(codec, from),
            (Direction::Decode, _) => self.declared.format.decoder(self.context()),
        }
    }

    /// The most blocks in flight. It is a little over the number of workers, so that they stay busy while finished
    /// blocks wait for earlier ones.
    fn max_blocks(&self) -> usize {
        let wanted = self.declared.threads.filter(|threads| *threads == 1 || *threads < pool::threads());
        let affordable = self.stage.as_ref().map_or(1, |stage| stage.max_blocks());
        wanted.unwrap_or(pool::threads() + 2).min(affordable).max(1)
    }

    fn can_step(&self) -> bool {
        let has_room = self.blocks == 0 || (!self.draining && self.blocks < self.max_blocks());
        has_room && !self.ended && self.slots.len() < MAX_SLOTS + self.blocks
    }

    /// Turns the next packet from upstream into a call of the stage.
    fn accept(&mut self, next: Option<Result<Packet>>) -> Result<()> {
        let traits = |driver: &Self| driver.declared.format.traits(driver.context());
        self.call = match next {
            None => Some(Call::Finish { is_end: true }),
            Some(Err(error)) if self.place.direction == Direction::Decode => Some(Call::Salvage(error)),
            Some(Err(error)) => {
                self.end(Err(error));
                None
            }
            Some(Ok(Packet::Data(bytes))) if bytes.is_empty() => None,
            Some(Ok(Packet::Data(mut rest))) => {
                if self.stage.is_none() {
                    if !traits(self).concatenates {
                        let name = self.declared.name;
                        return Err(Error::unsupported(format!(
                            "{name} cannot take more data after flush('finish')"
                        )));
                    }
                    self.stage = Some(self.new_stage()?);
                }
                Some(Call::Push { input: rest.split_to(rest.len().min(MAX_INPUT)), rest })
            }
            Some(Ok(Packet::Flush(mode))) => Some(Call::Flush(mode)),
            Some(Ok(Packet::Finish)) => Some(Call::Finish { is_end: false }),
            Some(Ok(Packet::Annex(bytes))) => {
                let takes_annex = traits(self).takes_annex;
                match &mut self.stage {
                    Some(stage) if takes_annex => stage.annex(bytes),
                    _ => self.slots.push_back(Slot::Packet(Packet::Annex(bytes))),
                }
                None
            }
        };
        Ok(())
    }

    /// Makes the current call once.
    fn step(&mut self, mut call: Call) -> Result<()> {
        // A digest covers the whole stream, across the members of its neighbours.
        let outlives_member = matches!(call, Call::Finish { is_end: false })
            && self.declared.format.traits(self.context()).kind == Kind::Transparent;
        let (out, consumed_before, offered) = (&mut self.output, self.consumed, call.input_length());
        let step = measured(&mut self.cost, offered, || match (&mut self.stage, &mut call) {
            (None, _) => Ok(Step::Done),
            (Some(stage), Call::Push { input, .. }) => {
                let before = input.len();
                let step = stage.push(input, out);
                self.consumed += (before - input.len()) as u64;
                step
            }
            (Some(stage), Call::Flush(mode)) => stage.flush(*mode, out),
            (Some(stage), Call::Finish { .. }) if outlives_member => stage.flush(Flush::Sync, out),
            (Some(stage), Call::Finish { .. }) => stage.finish(out),
            // The error from upstream is the likely cause of any that the stage meets now.
            (Some(stage), Call::Salvage(_)) => stage.salvage(out).or(Ok(Step::Done)),
        });
        self.queue_output(&call);
        let step = step?;
        self.draining = step == Step::Drain;
        self.pause_due = step == Step::Again || self.consumed - consumed_before >= CHUNK as u64;
        self.call = match call {
            unfinished if step != Step::Done => Some(unfinished),
            Call::Push { input, .. } if !input.is_empty() => {
                return Err(Error::internal("a stage left input unread"));
            }
            Call::Push { rest, .. } => {
                // A decoder is never flushed, and has given or deferred all it can by now.
                if self.place.direction == Direction::Decode {
                    self.cost.iter_mut().for_each(StepCost::settle);
                }
                return self.accept(Some(Ok(Packet::Data(rest))));
            }
            Call::Flush(mode) => {
                self.slots.push_back(Slot::Packet(Packet::Flush(mode)));
                None
            }
            Call::Finish { is_end: true } => {
                self.end(Ok(()));
                None
            }
            Call::Salvage(error) => {
                self.end(Err(error));
                None
            }
            Call::Finish { is_end: false } => {
                // The stage stays until this packet leaves, to collect its last blocks.
                self.draining = true;
                self.slots.push_back(Slot::Packet(Packet::Finish));
                None
            }
        };
        Ok(())
    }

    /// Whether the next call may be made on the caller's thread.
    fn is_call_light(&self) -> bool {
        match (&self.call, &self.cost) {
            (None, _) => true,
            (Some(call @ (Call::Push { .. } | Call::Flush(_))), Some(cost)) => {
                self.blocks == 0 && cost.is_light(call.input_length())
            }
            _ => false,
        }
    }

    /// The same for a deferred block. A decoder's may be slow, however little input completed it.
    fn is_block_light(&self) -> bool {
        self.place.direction == Direction::Encode && self.cost.as_ref().is_some_and(|cost| cost.is_light(0))
    }

    /// Whether a block that `call` deferred should start in this task, if it is the only one.
    fn starts_block_here(&self, call: &Call) -> bool {
        let is_worthwhile = match call {
            Call::Flush(_) => self.cost.as_ref().is_some_and(|cost| cost.is_small(0)),
            // A sync call has nothing else to do, and would only wait for a worker to wake it.
            Call::Finish { is_end: true } => self.job.is_blocking(),
            _ => false,
        };
        is_worthwhile || self.consumed <= SMALL_INPUT || self.declared.threads == Some(1)
    }

    fn queue_output(&mut self, call: &Call) {
        let runs_inline = self.starts_block_here(call);
        for piece in self.output.drain() {
            self.slots.push_back(match piece {
                Piece::Bytes(bytes) => Slot::Packet(Packet::Data(bytes)),
                Piece::Event(value) => Slot::Event(value),
                Piece::Work(work) => {
                    self.blocks += 1;
                    if runs_inline && self.blocks == 1 {
                        Slot::Unstarted(work)
                    } else {
                        launch(&self.job, &mut self.limiter, work)
                    }
                }
            });
        }
    }

    fn end(&mut self, end: Result<()>) {
        self.ended = true;
        self.slots.push_back(Slot::End(end));
    }

    /// Adds the stage's name to an error, and for a decoder the offset in its input.
    fn locate(&self, error: Error) -> Error {
        let error = error.with_stage(self.declared.name);
        if self.place.direction == Direction::Decode { error.with_offset(self.consumed) } else { error }
    }

    /// The oldest result, if it is ready.
    fn poll_front(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Packet>>> {
        loop {
            match self.slots.pop_front() {
                None => return Poll::Pending,
                Some(Slot::End(end)) => return Poll::Ready(end.err().map(Err)),
                Some(Slot::Event(value)) => self.job.event(self.place.index, value),
                Some(Slot::Packet(Packet::Data(bytes))) if bytes.is_empty() => {}
                Some(Slot::Packet(packet)) => {
                    if matches!(packet, Packet::Flush(_)) {
                        self.cost.iter_mut().for_each(StepCost::settle);
                    }
                    if matches!(packet, Packet::Finish)
                        && self.declared.format.traits(self.context()).kind != Kind::Transparent
                    {
                        self.stage = None;
                    }
                    return Poll::Ready(Some(Ok(packet)));
                }
                Some(Slot::Unstarted(work)) if caller::is_here() && !self.is_block_light() => {
                    self.slots.push_front(launch(&self.job, &mut self.limiter, work));
                }
                Some(Slot::Unstarted(mut work)) => {
                    match measured(&mut self.cost, 0, || work.as_mut().poll(context)) {
                        Poll::Ready(result) => self.collect(result),
                        Poll::Pending => self.slots.push_front(launch(&self.job, &mut self.limiter, work)),
                    }
                }
                Some(Slot::Running(mut task)) => {
                    self.cost.iter_mut().for_each(StepCost::note_slow);
                    let Poll::Ready(result) = Pin::new(&mut task).poll(context) else {
                        self.slots.push_front(Slot::Running(task));
                        return Poll::Pending;
                    };
                    self.collect(result);
                }
            }
        }
    }

    /// Puts a block's bytes, and its error if it has one, at the front.
    fn collect(&mut self, (mut block, outcome): WorkResult) {
        self.blocks -= 1;
        let outcome =
            outcome.and_then(|()| self.stage.as_mut().map_or(Ok(()), |stage| stage.collect(&mut block)));
        if let Err(error) = outcome {
            self.slots.push_front(Slot::End(Err(self.locate(error))));
            let is_compression = self.declared.format.traits(self.context()).kind == Kind::Compression;
            if !(is_compression && self.place.direction == Direction::Decode) {
                return;
            }
        }
        self.slots.push_front(Slot::Packet(Packet::Data(block.bytes)));
    }
}

fn measured<T>(cost: &mut Option<StepCost>, input_length: usize, step: impl FnOnce() -> T) -> T {
    match cost {
        Some(cost) => cost.measure(input_length, step),
        None => step(),
    }
}

/// The job stays active throughout, because a block may wait for a thread of its own, as scrypt does.
fn launch(job: &Job, limiter: &mut Option<BlockLimiter>, work: Work) -> Slot {
    let work = limiter.get_or_insert_with(|| BlockLimiter::new(pool::threads())).limit(work);
    Slot::Running(job.compute(job.stay_active(work)))
}

impl Stream for Driver {
    type Item = Result<Packet>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Poll::Ready(next) = self.poll_front(context) {
                return Poll::Ready(next);
            }
            if !self.can_step() {
                return Poll::Pending;
            }
            if std::mem::take(&mut self.pause_due) || (caller::is_here() && !self.is_call_light()) {
                return yield_to_others(context);
            }
            let outcome = if let Some(call) = self.call.take() {
                self.step(call)
            } else {
                let next = ready!(self.upstream.poll_next(context));
                self.accept(next)
            };
            if let Err(error) = outcome {
                let error = self.locate(error);
                self.end(Err(error));
            }
        }
    }
}

/// Runs `input` through a stage that is no part of a chain, such as the codec of one entry of an archive.
pub fn apply_stage(job: &Job, stage: &Declared, direction: Direction, input: Flow) -> Result<Flow> {
    Driver::wrap(
        job,
        stage,
        Place { index: 0, direction, path: None, is_stored: false, appends: false, start: Start::Beginning },
        input,
    )
}

/// Runs one stage over `packets` on this thread, for tests, fuzzing and benchmarks.
pub fn run_stage(stage: &Declared, direction: Direction, packets: Vec<Packet>) -> Result<Vec<u8>> {
    let job = Job::detached();
    let input = Box::pin(stream::iter(packets.into_iter().map(Ok)));
    job.block_on(async { Ok(collect(apply_stage(&job, stage, direction, input)?, u64::MAX).await?.into()) })
}
