//! Appends to a file. docs/logs.md says what is guaranteed.
//!
//! `lock` keeps appends to one file apart, and `undoable` writes the bytes so that a failure can take them
//! back. Before that, `tail` checks the end of a compressed file, and `rewrite` replaces a torn end safely.
//! `stored` reads the open file for them.

mod lock;
mod rewrite;
mod stored;
mod tail;
mod undoable;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::{StreamExt as _, future};

pub use self::lock::{unless_deadlocked, waits_for_javascript};

use self::lock::Lock;
use self::stored::{StoredFile, may_be_same_file};
use self::tail::Kept;
use self::undoable::UndoableAppend;
use super::{FileSpec, platform, sleep_briefly, sync_file, sync_folder_of};
use crate::base::{Code, Error, IoContext as _, Result, check_close};
use crate::pipeline::topics::FLUSHED;
use crate::pipeline::{Flow, Job, Packet, Plan};
use crate::stage::ReadAt;

/// How many times the end of a file is checked before giving up, if another program keeps changing it.
const MAX_CHECKS: usize = 20;

/// A file that is open and locked for an append. Dropping it removes the bytes that no flush or commit has
/// acknowledged.
pub struct Appender {
    undoable: UndoableAppend,
    /// Declared after `undoable`, so that the file stays locked during the undo.
    _lock: Lock,
    file: Arc<File>,
    path: Arc<Path>,
    /// Set where the file is made of compressed members.
    codecs: Option<Plan>,
    is_checked: bool,
    is_new: bool,
}

impl Appender {
    pub(super) async fn open(job: &Job, spec: &FileSpec, plan: &Arc<Plan>) -> Result<Self> {
        let path = Arc::clone(&spec.path);
        let is_new = !path.exists();
        let file = Arc::new(spec.open_for_append()?);
        let lock = Lock::take(job, plan.thread, &file, &path).await?;
        let codecs = Some(plan.codecs()).filter(|codecs| codecs.framing().is_some());
        let undoable = UndoableAppend::new(&file, codecs.is_some());
        Ok(Self { undoable, _lock: lock, file, path, codecs, is_checked: false, is_new })
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    /// Whether the file has been moved, removed or replaced since it was opened.
    pub(super) fn has_lost_its_name(&self) -> bool {
        match platform::open_for_reading(&self.path) {
            Ok(now) => !may_be_same_file(&self.file, &now),
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        }
    }

    /// What the file holds now.
    pub fn stored(&self) -> Result<Arc<dyn ReadAt>> {
        Ok(Arc::new(StoredFile::new(&self.file, &self.path)?))
    }

    /// Cuts off the short trailer that starts at `offset`, and writes from there. If the append fails, the
    /// trailer is restored.
    pub fn rewind(&mut self, offset: u64) -> Result<()> {
        let stored = StoredFile::new(&self.file, &self.path)?;
        let trailer = stored.read(offset.min(stored.size)..stored.size)?;
        self.is_checked = true;
        self.undoable.replace_trailer(offset, trailer).during("ftruncate", &self.path)
    }

    /// Has the append undone if the process exits meanwhile, for a file that cannot be read without its trailer.
    pub(super) fn undo_at_exit(&self) {
        self.undoable.undo_at_exit();
    }

    /// Repairs a torn last member whose contents are records, such as tar entries. `whole_length` is given
    /// what can be decoded of them, and says how much of that to keep.
    pub async fn repair_records<F: Future<Output = Result<u64>>>(
        &mut self,
        job: &Job,
        whole_length: impl Fn(Flow) -> F,
    ) -> Result<()> {
        let to_keep = |flow| {
            let length = whole_length(flow);
            async { Ok(Kept { length: length.await?, ends_line: false }) }
        };
        self.repair(job, true, to_keep).await
    }

    async fn repair<F: Future<Output = Result<Kept>>>(
        &mut self,
        job: &Job,
        has_records: bool,
        to_keep: impl Fn(Flow) -> F,
    ) -> Result<()> {
        if std::mem::replace(&mut self.is_checked, true) {
            return Ok(());
        }
        let mut checks = 0;
        let size = loop {
            let stored = StoredFile::new(&self.file, &self.path)?;
            let Some(codecs) = &self.codecs else { break stored.size };
            checks += 1;
            match tail::repair_end(job, stored, codecs, has_records, &to_keep).await {
                // The file changed, so what looked torn was another program's write in progress.
                Err(error) if error.code() == Code::FileChanged && checks < MAX_CHECKS => {
                    sleep_briefly(job).await
                }
                outcome => break outcome?,
            }
        };
        self.undoable.expect_start(size);
        Ok(())
    }

    pub(super) async fn store(&mut self, job: &Job, spec: &FileSpec, mut flow: Flow) -> Result<()> {
        let first_block =
            self.codecs.as_ref().and_then(Plan::framing).map_or(0, |framing| framing.first_block());
        self.repair(job, false, |flow| tail::keep_whole_lines(flow, first_block)).await?;
        // The last chunk is held back until the commit, so that a small append that fails never touches the
        // file.
        let mut last_chunk = Bytes::new();
        loop {
            let next = match future::poll_once(flow.try_next()).await {
                Some(next) => next?,
                None => {
                    self.write(&std::mem::take(&mut last_chunk))?;
                    flow.try_next().await?
                }
            };
            let Some(packet) = next else { break };
            self.write(&std::mem::take(&mut last_chunk))?;
            match packet {
                Packet::Data(bytes) => last_chunk = bytes,
                Packet::Annex(_) => {}
                Packet::Flush(_) | Packet::Finish => {
                    if matches!(packet, Packet::Finish) {
                        self.sync_and_check(job, spec).await?;
                    }
                    self.acknowledge()?;
                    job.tell(FLUSHED, ());
                }
            }
        }
        drop(flow);
        job.commit().await?;
        self.write(&last_chunk)?;
        self.sync_and_check(job, spec).await?;
        self.acknowledge()?;
        if let Some((framing, end)) =
            self.codecs.as_ref().and_then(Plan::framing).zip(self.undoable.contiguous_end())
        {
            tail::remember(&self.file, &self.path, &*framing, end);
        }
        Ok(())
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        let is_split = self.undoable.write(bytes).during("write", &self.path)?;
        // A file system that gives every size as 0 misstates positions too, so there a split proves nothing.
        if is_split && self.codecs.is_some() && self.file.metadata().is_ok_and(|metadata| metadata.len() > 0)
        {
            let message = "another program added to the file in the middle of a compressed member, which is now \
                           unreadable: move the file aside, and flush more often or let both take its lock";
            return Err(Error::file_changed(message).with_path(self.path.to_string_lossy()));
        }
        Ok(())
    }

    fn acknowledge(&self) -> Result<()> {
        self.undoable.acknowledge().during("write", &self.path)
    }

    /// Waits for the disk if `durable`, and reports the errors that a file system gives only on close.
    async fn sync_and_check(&mut self, job: &Job, spec: &FileSpec) -> Result<()> {
        if spec.durable {
            sync_file(job, &self.file, &self.path).await?;
            if std::mem::take(&mut self.is_new) {
                sync_folder_of(job, &self.path).await?;
            }
        }
        check_close(&self.file).during("close", &self.path)
    }
}
