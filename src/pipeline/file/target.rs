//! Opens a file for one write, picks the method that its kind and its options call for, and stores the
//! output.

use std::fs::{self, File};
use std::io::{self, Read as _, Seek as _, Write as _};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::{FutureExt as _, StreamExt as _, future};

use super::device::Device;
use super::readers::Readers;
use super::replace::{self, Replacement};
use super::rewrite::Rewrite;
use super::turn::OpenFilePermit;
use super::{Appender, FileSpec, WriteTurn, append, platform, sleep_briefly, sync_folder_of};
use crate::base::{Error, IoContext as _, Result, retry_interrupted};
use crate::pipeline::topics::FLUSHED;
use crate::pipeline::{Flow, FlowExt as _, Job, Packet, Plan};
use crate::stage::pause;

/// How long an append waits for the file's lock before it counts as stalled: about a second. Only the length
/// of the wait tells another process's open `writer()` from its brief append.
const LOCK_POLLS_BEFORE_STALL: usize = 200;
/// How many other appends may replace a file while one waits for it.
const MAX_REOPENINGS: usize = 1000;
/// How much of a file is copied between two pauses.
const COPY_STEP: u64 = 4 << 20;

/// A file that is open for one write. Dropping it undoes the write, where that can be done.
pub struct Target {
    spec: FileSpec,
    plan: Arc<Plan>,
    method: WriteMethod,
    /// An append that has become a replacement still holds the old file's lock.
    replaced: Option<Appender>,
    _permit: Option<OpenFilePermit>,
    /// Declared last, so that the next write starts only after this one has cleaned up.
    turn: Option<WriteTurn>,
}

enum WriteMethod {
    Replace(Replacement),
    Rewrite(Rewrite),
    Append(Appender),
    Device(Device),
    /// Stores nothing. It is for an append that a later sync write has passed: in call order, that write
    /// would have replaced the appended bytes.
    Discard,
}

impl Target {
    pub(in crate::pipeline) async fn open(
        job: &Job,
        spec: &FileSpec,
        plan: &Arc<Plan>,
        turn: Option<WriteTurn>,
    ) -> Result<Self> {
        if let Some(turn) = &turn {
            append::unless_deadlocked(job, &spec.path, turn.wait(job)).await?;
        }
        let resolved = match &spec.descriptor {
            None => replace::resolve(&spec.path)?,
            Some(_) => None,
        };
        let is_regular = match &spec.descriptor {
            Some(descriptor) => !descriptor.is_stream,
            // A path in /proc is never replaced, but may lead to a file that can be rewritten.
            None => {
                resolved.is_some() || (cfg!(unix) && spec.in_place && !spec.append && spec.path.is_file())
            }
        };
        let mut permit = None;
        match &turn {
            Some(turn) if is_regular => permit = turn.wait_for_permit(job).await,
            Some(turn) => turn.wait_for_device(job).await,
            None => {}
        }
        let missing =
            resolved.as_ref().filter(|(_, existing)| existing.is_none()).map(|(path, _)| path.clone());
        if let Some(path) = missing.as_ref().filter(|_| spec.parents) {
            make_parents(job, spec, path).await?;
        }
        let method = match resolved {
            _ if !is_regular => WriteMethod::Device(Device::open_for_writing(job, spec).await?),
            _ if spec.append => {
                let turn = require_turn(&turn)?;
                let appender = Box::pin(open_appender(job, spec, plan, turn)).await?;
                // Check only now that the file is open: a later rename discards the appended bytes by itself.
                if turn.is_superseded() { WriteMethod::Discard } else { WriteMethod::Append(appender) }
            }
            Some((path, existing)) if !spec.in_place => {
                WriteMethod::Replace(Replacement::create(spec, path, existing)?)
            }
            _ => WriteMethod::Rewrite(Rewrite::open(spec, require_turn(&turn)?, missing)?),
        };
        Ok(Self { spec: spec.clone(), plan: Arc::clone(plan), method, replaced: None, _permit: permit, turn })
    }

    /// The regular file being written, which is a temporary one if it is to replace another.
    pub fn file(&self) -> Option<&File> {
        match &self.method {
            WriteMethod::Replace(replacement) => Some(replacement.file()),
            WriteMethod::Rewrite(rewrite) => Some(rewrite.file()),
            WriteMethod::Append(appender) => Some(appender.file()),
            WriteMethod::Device(_) | WriteMethod::Discard => None,
        }
    }

    pub fn appender(&mut self) -> Option<&mut Appender> {
        if let WriteMethod::Append(appender) = &mut self.method { Some(appender) } else { None }
    }

    /// `appender`, for a format that adds by `continue_from`. An append that held the lock before may then have
    /// replaced the file, so this first moves to the one that has the name now.
    pub async fn current_appender(&mut self, job: &Job) -> Result<Option<&mut Appender>> {
        for _ in 0..MAX_REOPENINGS {
            if self.spec.descriptor.is_some()
                || self.appender().is_none_or(|appender| !appender.has_lost_its_name())
            {
                return Ok(self.appender());
            }
            self.method = WriteMethod::Discard;
            let turn = require_turn(&self.turn)?;
            let appender = Box::pin(open_appender(job, &self.spec, &self.plan, turn)).await?;
            if !turn.is_superseded() {
                self.method = WriteMethod::Append(appender);
            }
        }
        let message = "the file is replaced again and again, so nothing can be added to it: try again, or set `inPlace`";
        Err(Error::file_changed(message).with_path(self.spec.path.to_string_lossy()))
    }

    /// Has an append write from `offset` on, for a file that cannot be read without what follows there. It writes to a
    /// copy that replaces the file, so that a kill loses nothing, unless the file must be written in place.
    pub async fn continue_from(&mut self, offset: u64) -> Result<()> {
        let spec = &self.spec;
        let WriteMethod::Append(appender) = &mut self.method else { return Ok(()) };
        let may_replace = spec.descriptor.is_none() && !spec.in_place;
        let Some((path, existing)) = may_replace.then(|| replace::resolve(&spec.path)).transpose()?.flatten()
        else {
            appender.undo_at_exit();
            return appender.rewind(offset);
        };
        let (replacement, mut old) = (Replacement::create(spec, path, existing)?, appender.file());
        old.rewind().during("lseek", &spec.path)?;
        for start in (0..offset).step_by(COPY_STEP as usize) {
            let length = COPY_STEP.min(offset - start);
            if io::copy(&mut old.take(length), &mut replacement.file()).during("write", &spec.path)? < length
            {
                return Err(Error::file_changed("the file shrank while it was being added to")
                    .with_path(spec.path.to_string_lossy()));
            }
            pause().await;
        }
        if let WriteMethod::Append(appender) =
            std::mem::replace(&mut self.method, WriteMethod::Replace(replacement))
        {
            self.replaced = Some(appender);
        }
        // An append's `mode` is only for a new file, which has it by now.
        self.spec.mode = None;
        Ok(())
    }

    /// Whether this appends to a file that has bytes and does not end in `ending`. False if it cannot be read.
    pub(in crate::pipeline) fn lacks_ending(&self, ending: &[u8]) -> Result<bool> {
        let WriteMethod::Append(appender) = &self.method else { return Ok(false) };
        let (file, path) = (appender.file(), &self.spec.path);
        let length = file.metadata().during("fstat", path)?.len();
        if length == 0 || platform::check_access(file, false).is_err() {
            return Ok(false);
        }
        let (mut last, offset) = (vec![0; ending.len()], length.saturating_sub(ending.len() as u64));
        let read = retry_interrupted(|| platform::read_at(file, &mut last, offset)).during("read", path)?;
        Ok(last[..read] != *ending)
    }

    pub(in crate::pipeline) async fn store(self, job: &Job, mut flow: Flow) -> Result<()> {
        // Locals drop in reverse order, so the turn goes last here too.
        let turn = self.turn;
        let (spec, _permit) = (&self.spec, self._permit);
        let mut replaced = self.replaced;
        let method = self.method;
        match method {
            WriteMethod::Append(mut appender) => {
                require_turn(&turn)?.wait_to_change(job).await;
                Readers::of(&appender.file().metadata().during("fstat", &spec.path)?).stop_at_end();
                appender.store(job, spec, flow).await
            }
            WriteMethod::Rewrite(mut rewrite) => rewrite.store(job, spec, require_turn(&turn)?, flow).await,
            WriteMethod::Replace(mut replacement) => {
                let mut length = 0;
                while let Some(bytes) = next_bytes(job, &mut flow).await? {
                    length += bytes.len() as u64;
                    replacement.file().write_all(&bytes).during("write", &spec.path)?;
                }
                drop(flow);
                // After a later write of this process has passed this one, the commit discards it anyway.
                if replaced.as_ref().is_some_and(Appender::has_lost_its_name)
                    && !require_turn(&turn)?.is_superseded()
                {
                    let message =
                        "the file was moved or replaced while it was being added to, so nothing was added";
                    return Err(Error::file_changed(message).with_path(spec.path.to_string_lossy()));
                }
                // Not every Windows can rename over a file that is open.
                replaced.take_if(|_| cfg!(windows));
                replacement.commit(job, spec, turn.as_ref(), length).await
            }
            WriteMethod::Device(device) => {
                while let Some(bytes) = next_bytes(job, &mut flow).await? {
                    device.write(job, bytes).await?;
                }
                device.close(job).await
            }
            WriteMethod::Discard => flow.verify_rest().await,
        }
    }
}

fn require_turn(turn: &Option<WriteTurn>) -> Result<&WriteTurn> {
    turn.as_ref().ok_or_else(|| Error::internal("a write in place has no turn"))
}

/// Opens and locks the file for an append. The lock may be held for long by an open `writer()`, under another
/// name or in another process. The append is then marked as stalled, so that reads do not wait for it.
async fn open_appender(job: &Job, spec: &FileSpec, plan: &Arc<Plan>, turn: &WriteTurn) -> Result<Appender> {
    let mut is_stalled = false;
    let watch = async {
        for _ in 0..LOCK_POLLS_BEFORE_STALL {
            if append::waits_for_javascript(&spec.path) {
                break;
            }
            sleep_briefly(job).await;
        }
        is_stalled = true;
        turn.set_stalled(true);
        future::pending().await
    };
    let opened = Appender::open(job, spec, plan).or(watch).await;
    if is_stalled {
        turn.set_stalled(false);
    }
    opened
}

/// Makes the folders above `path`. A new folder's name is synced too, or the file would not be durable.
async fn make_parents(job: &Job, spec: &FileSpec, path: &Path) -> Result<()> {
    let missing: Vec<_> = path.ancestors().skip(1).take_while(|folder| !folder.exists()).collect();
    if let Some(deepest) = missing.first() {
        fs::create_dir_all(deepest).during("mkdir", deepest)?;
    }
    if spec.durable {
        for folder in missing {
            sync_folder_of(job, folder).await?;
        }
    }
    Ok(())
}

/// The next bytes to store. A flush on the way is acknowledged, since all before it has been written.
async fn next_bytes(job: &Job, flow: &mut Flow) -> Result<Option<Bytes>> {
    while let Some(packet) = flow.try_next().await? {
        match packet {
            Packet::Data(bytes) => return Ok(Some(bytes)),
            Packet::Flush(_) | Packet::Finish => job.tell(FLUSHED, ()),
            Packet::Annex(_) => {}
        }
    }
    Ok(None)
}
