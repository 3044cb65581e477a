//! A chain as plain data: its stages and, if it has one, its file.

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use bytes::Bytes;

use super::driver::{Driver, Place, Start};
use super::file::{FileArguments, FileSpec};
use super::flow::{QUEUE_BYTES, overlapped, read_ahead};
use super::log_flow::in_members;
use super::{Direction, Flow, Job, collect, flow_of, host};
use crate::base::Result;
use crate::base::boundary::{Handle, List, Null, Or, arguments};
use crate::stage::members::Framing;
use crate::stage::{Checkpoint, CheckpointLog, Context, Declared, Kind, ReadAt, Traits, foreign_checkpoint};

arguments! {
    pub struct PlanArguments<'a> {
        stages: List<Or<Handle<Declared>, Null>>,
        file?: FileArguments<'a>,
    }
}

pub struct Plan {
    /// From the source to the sink. `None` is a stage that runs in JavaScript.
    stages: Vec<Option<Arc<Declared>>>,
    pub(super) file: Option<FileSpec>,
    /// The JavaScript thread that declared the chain. No other can use it.
    pub(super) thread: ThreadId,
    /// Set for one scan: where the last stage that changes the bytes offers its checkpoints.
    checkpoints: Option<CheckpointLog>,
}

/// How far into a chain random access reaches.
#[derive(Clone)]
pub enum Reach {
    /// Through every stage, to these decoded bytes.
    Decoded(Arc<dyn ReadAt>),
    /// To the input of the last stage that changes the bytes, which may be able to start at a checkpoint.
    LastStage(Arc<dyn ReadAt>),
    /// Not that far.
    Stored,
}

impl Plan {
    pub fn new(arguments: PlanArguments<'_>) -> Result<Self> {
        let stages = arguments.stages.items()?.map(|stage| stage.value().downcast()).collect();
        let file = arguments.file.nested()?.map(FileSpec::new).transpose()?;
        Ok(Self { stages, file, thread: thread::current().id(), checkpoints: None })
    }

    fn path(&self) -> Option<&Arc<Path>> {
        self.file.as_ref().map(|file| &file.path)
    }

    fn context(&self) -> Context<'_> {
        Context { path: self.path().map(|path| &**path), ..Context::default() }
    }

    fn appends(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.append)
    }

    /// Each stage's name and traits, from the source to the sink.
    pub fn traits(&self) -> impl DoubleEndedIterator<Item = (&'static str, Traits)> {
        let context = self.context();
        self.stages.iter().map(move |stage| match stage {
            Some(stage) => (stage.name, stage.format.traits(context)),
            None => ("through", Traits::of(Kind::Encoding)),
        })
    }

    /// The name of a stage that lacks a trait.
    pub fn lacking(&self, has: impl Fn(Traits) -> bool) -> Option<&'static str> {
        self.traits().find(|(_, traits)| !has(*traits)).map(|(name, _)| name)
    }

    pub(super) fn has_strict_stage(&self) -> bool {
        self.stages.iter().flatten().any(|stage| stage.is_strict)
    }

    /// Whether a `Packet::Annex` written at the sink's end is stored, and readable from there.
    pub fn takes_annex(&self) -> bool {
        let mut stages = self.traits().rev().map(|(_, traits)| traits);
        stages.find(|traits| traits.kind != Kind::Transparent).is_some_and(|traits| traits.takes_annex)
    }

    /// Fails as a write would at its start, if a stage cannot encode.
    pub fn check_encoders(&self) -> Result<()> {
        self.stages.iter().flatten().try_for_each(|stage| {
            stage.format.encoder(self.context()).map(drop).map_err(|error| error.with_stage(stage.name))
        })
    }

    /// How many bytes are stored for `length` bytes at the sink's end, if every stage can tell.
    pub fn encoded_length(&self, length: u64) -> Option<u64> {
        self.stages
            .iter()
            .rev()
            .try_fold(length, |length, stage| stage.as_ref()?.format.encoded_length(length))
    }

    pub(super) fn needs_host(&self) -> bool {
        self.stages.iter().any(Option::is_none)
    }

    /// The stages that change the bytes, without digests and buffers.
    pub(super) fn codecs(&self) -> Self {
        let changes = |stage: &&Arc<Declared>| stage.format.traits(self.context()).kind != Kind::Transparent;
        let stages = self.stages.iter().flatten().filter(changes).cloned().map(Some).collect();
        Self { stages, file: self.file.clone(), thread: self.thread, checkpoints: None }
    }

    /// The same plan, whose decoding offers checkpoints to `log`.
    pub(super) fn logging(&self, log: CheckpointLog) -> Self {
        Self {
            stages: self.stages.clone(),
            file: self.file.clone(),
            thread: self.thread,
            checkpoints: Some(log),
        }
    }

    /// The last stage and its place, not counting buffers. `None` if it runs in JavaScript.
    pub(super) fn last_stage(&self) -> Option<(usize, &Declared)> {
        let is_buffer =
            |stage: &Option<Arc<Declared>>| stage.as_ref().is_some_and(|stage| stage.name == "buffered");
        let place = self.stages.iter().rposition(|stage| !is_buffer(stage))?;
        Some((place, self.stages[place].as_deref()?))
    }

    /// Fails unless the last stage can start at a checkpoint of `codec`.
    pub fn check_resumes(&self, codec: &str, from: &Checkpoint) -> Result<()> {
        let (_, stage) = self.last_stage().ok_or_else(foreign_checkpoint)?;
        stage.format.resume(codec, from).map(drop).map_err(|error| error.with_stage(stage.name))
    }

    fn start_of(&self, place: usize) -> Start {
        match &self.checkpoints {
            Some(log) if self.last_stage().is_some_and(|(last, _)| last == place) => {
                Start::Logging(log.clone())
            }
            _ => Start::Beginning,
        }
    }

    /// Whether a stage checks or reports something about the whole stream, as a digest does.
    pub fn needs_whole(&self) -> bool {
        self.lacking(|traits| !traits.needs_whole).is_some()
    }

    /// Whether the caller may count on a stage to see every byte: a digest, one with `trailing: 'error'`, or their own.
    pub fn checks_every_byte(&self) -> bool {
        self.needs_whole() || self.has_strict_stage() || self.needs_host()
    }

    pub(super) fn stage_count(&self) -> usize {
        self.stages.len()
    }

    /// How the members are told apart in the stage nearest the source.
    pub(super) fn framing(&self) -> Option<Box<dyn Framing>> {
        self.stages.first()?.as_ref()?.format.framing(self.context())
    }

    /// Runs `flow` through every stage. `first_index` numbers the stages for JavaScript.
    pub(super) fn apply(
        &self,
        job: &Job,
        direction: Direction,
        first_index: usize,
        is_stored: bool,
        flow: Flow,
    ) -> Result<Flow> {
        let stages = |flow| self.apply_stages(job, direction, first_index, is_stored, flow);
        if direction == Direction::Encode && self.appends() {
            let codecs = self.codecs();
            // Seekable zstd ends a frame at a flush anyway, and finishing it would cost the file its one seek table.
            let flush_ends_member = !(codecs.takes_annex() && codecs.stage_count() == 1);
            if codecs.framing().is_some() {
                return in_members(flow, flush_ends_member, stages);
            }
        }
        stages(flow)
    }

    fn apply_stages(
        &self,
        job: &Job,
        direction: Direction,
        first_index: usize,
        is_stored: bool,
        mut flow: Flow,
    ) -> Result<Flow> {
        for step in 0..self.stages.len() {
            let place = if direction == Direction::Decode { step } else { self.stages.len() - 1 - step };
            let index = first_index + place;
            flow = match &self.stages[place] {
                None => host::through(job, index, direction, flow),
                Some(stage) => {
                    let upstream = match stage.format.traits(Context::default()).read_ahead {
                        ahead if ahead > 0 && direction == Direction::Decode => {
                            read_ahead(job, flow, ahead.max(QUEUE_BYTES))
                        }
                        _ => overlapped(job, flow),
                    };
                    Driver::wrap(
                        job,
                        stage,
                        Place {
                            index,
                            direction,
                            path: self.path().cloned(),
                            is_stored,
                            appends: self.appends(),
                            start: self.start_of(place),
                        },
                        upstream,
                    )?
                }
            };
        }
        Ok(overlapped(job, flow))
    }

    /// From bytes to bytes, with nothing to count or report: the fast path for a message.
    pub async fn transform(
        &self,
        job: &Job,
        direction: Direction,
        input: Bytes,
        max_bytes: u64,
    ) -> Result<Bytes> {
        collect(self.apply(job, direction, 0, true, flow_of(input))?, max_bytes).await
    }

    /// Random access through as many stages as allow it.
    pub(super) async fn reach(&self, mut stored: Arc<dyn ReadAt>) -> Result<Reach> {
        for (place, stage) in self.stages.iter().enumerate() {
            let Some(stage) = stage else { return Ok(Reach::Stored) };
            match stage
                .format
                .seek(Arc::clone(&stored))
                .await
                .map_err(|error| error.with_stage(stage.name))?
            {
                Some(decoded) => stored = decoded,
                None if self.last_stage().is_some_and(|(last, _)| last == place) => {
                    return Ok(Reach::LastStage(stored));
                }
                None => return Ok(Reach::Stored),
            }
        }
        Ok(Reach::Decoded(stored))
    }
}
