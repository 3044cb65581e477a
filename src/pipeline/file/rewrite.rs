//! Writing a regular file in place, for `inPlace` and for descriptors.
//!
//! Such a write cannot be taken back, so it starts as late as it can. Output is held until the write has succeeded,
//! the caller flushes, or there is no room for more.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

use futures_lite::StreamExt as _;

use super::buffered::BufferedOutput;
use super::readers::Readers;
use super::rewrite_lock::RewriteLock;
use super::turn::ChangeToken;
use super::{FileSpec, WriteTurn, platform, sync_and_check_close, sync_folder_of};
use crate::base::{Error, IoContext as _, Result, is_unsupported};
use crate::pipeline::topics::FLUSHED;
use crate::pipeline::{Flow, Job, Packet};

const MAX_BYTES_IN_MEMORY: u64 = 16 << 20;

pub(super) struct Rewrite {
    file: Arc<File>,
    token: ChangeToken,
    /// The path, if this write created the file. It is then removed if the write fails before its first byte.
    created: Option<PathBuf>,
    buffered: BufferedOutput,
    /// How many bytes have been written. `None` while the file still has its old contents.
    written: Option<u64>,
}

impl Rewrite {
    /// `missing` is where the file is to be made, if it does not exist.
    pub fn open(spec: &FileSpec, turn: &WriteTurn, missing: Option<PathBuf>) -> Result<Self> {
        let token = turn.change_token();
        let mut history = token.history.lock();
        let opened = match (spec.held_descriptor()?, missing) {
            (Some(file), _) => Ok((check_descriptor(file, spec)?, None)),
            (None, missing) => open_or_create(spec, missing).map(|(file, created)| (Arc::new(file), created)),
        };
        let (file, created) = opened.during("open", &spec.path)?;
        history.opened_by = token.ticket;
        drop(history);
        Ok(Self { file, token, created, buffered: BufferedOutput::default(), written: None })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub async fn store(
        &mut self,
        job: &Job,
        spec: &FileSpec,
        turn: &WriteTurn,
        mut flow: Flow,
    ) -> Result<()> {
        while let Some(packet) = flow.try_next().await? {
            match packet {
                Packet::Data(bytes) => {
                    // Check the limit before adding these bytes: they are in memory already, and may be the
                    // last.
                    let must_write = self.written.is_some()
                        || (self.buffered.length_in_memory() > MAX_BYTES_IN_MEMORY && !self.spool(spec)?);
                    self.buffered.push(bytes);
                    if must_write {
                        self.write_buffered(job, spec, turn).await?;
                    }
                }
                Packet::Flush(_) | Packet::Finish => {
                    if self.buffered.length() > 0 {
                        self.write_buffered(job, spec, turn).await?;
                    }
                    job.tell(FLUSHED, ());
                }
                Packet::Annex(_) => {}
            }
        }
        drop(flow);
        job.commit().await?;
        let length = self.written.unwrap_or(self.buffered.length());
        if self.written.is_none() {
            let rewrite_lock = self.prepare(job, spec, turn).await?;
            self.write_whole(job, spec, rewrite_lock).await?;
        }
        sync_and_check_close(job, &self.file, spec, length).await?;
        match self.created.take() {
            Some(path) if spec.durable => sync_folder_of(job, &path).await,
            _ => Ok(()),
        }
    }

    /// Tries to move the buffered output to a temporary file, and returns whether it did. That keeps the old
    /// contents whole, which may be this write's own input in a way that cannot be seen from here, such as an
    /// `fs` stream. An empty file has no contents to protect, so nothing is spooled for it.
    fn spool(&mut self, spec: &FileSpec) -> Result<bool> {
        let has_contents = self.file.metadata().during("fstat", &spec.path)?.len() > 0;
        Ok(has_contents
            && spec.spool_folder.as_ref().is_some_and(|folder| self.buffered.spool(folder).is_ok()))
    }

    /// Does all that must succeed before the old contents are touched: waits for reads that are opening the
    /// file, takes the lock, and moves open readers to copies.
    async fn prepare(&self, job: &Job, spec: &FileSpec, turn: &WriteTurn) -> Result<RewriteLock> {
        turn.wait_to_change(job).await;
        let rewrite_lock =
            RewriteLock::acquire(job, &self.file.metadata().during("fstat", &spec.path)?).await;
        let readers = Readers::of(&self.file.metadata().during("fstat", &spec.path)?);
        if !readers.is_empty() {
            let folder = spec.spool_folder.clone();
            let copied = job.wait_for_disk(move || readers.move_to_copies(folder.as_deref())).await;
            copied.during("copyfile", &spec.path).map_err(|error| {
                error.with_advice(
                    "the file is still being read, and there was no way to keep its old contents",
                )
            })?;
        }
        Ok(rewrite_lock)
    }

    /// Replaces the contents with all of the output.
    async fn write_whole(&mut self, job: &Job, spec: &FileSpec, rewrite_lock: RewriteLock) -> Result<()> {
        let (file, token, spec) = (Arc::clone(&self.file), self.token.clone(), spec.clone());
        let (length, buffered) = (self.buffered.length(), std::mem::take(&mut self.buffered));
        let write = move || {
            let _rewrite_lock = rewrite_lock;
            token.unless_superseded(|history| {
                history.changed_by = token.ticket;
                set_mode(&file, &spec)?;
                let old_length = file.metadata().during("fstat", &spec.path)?.len();
                // Write the part past the old end first, so that a full disk shows while the old contents are
                // whole.
                if let Err(error) = buffered.write_part(&file, 0, old_length..length) {
                    let _ = file.set_len(old_length);
                    return Err(error).during("write", &spec.path);
                }
                buffered.write_part(&file, 0, 0..old_length).during("write", &spec.path)?;
                // Truncate even if the file seems to have grown, since some file systems give every size as
                // 0.
                match file.set_len(length) {
                    Err(error) if length >= old_length && is_unsupported(&error) => Ok(()),
                    outcome => outcome.during("ftruncate", &spec.path),
                }
            })
        };
        job.wait_for_disk(write).await
    }

    /// Writes the output so far. The first time, it empties the file, so that a failure leaves no old bytes behind
    /// new ones.
    async fn write_buffered(&mut self, job: &Job, spec: &FileSpec, turn: &WriteTurn) -> Result<()> {
        let _rewrite_lock =
            if self.written.is_none() { Some(self.prepare(job, spec, turn).await?) } else { None };
        let (length, buffered) = (self.buffered.length(), std::mem::take(&mut self.buffered));
        let mut history = self.token.history.lock();
        let ticket = self.token.ticket;
        let offset = match self.written {
            Some(written) if history.changed_by == ticket => written,
            Some(_) => {
                let message = "a later write to this file has overwritten what this one had stored";
                return Err(Error::file_changed(message).with_path(spec.path.to_string_lossy()));
            }
            // A later call has passed this one and replaced the contents, and those must stay.
            None if history.replaced_by > ticket => return Ok(()),
            None => {
                set_mode(&self.file, spec)?;
                self.file.set_len(0).during("ftruncate", &spec.path)?;
                (history.replaced_by, history.changed_by) = (ticket, ticket);
                0
            }
        };
        self.written = Some(offset + length);
        buffered.write_part(&self.file, offset, offset..offset + length).during("write", &spec.path)
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        let Some(path) = &self.created else { return };
        let history = self.token.history.lock();
        // Remove the file that this write created, unless another write, in this process or not, has used it
        // meanwhile.
        if history.opened_by == self.token.ticket
            && history.replaced_by < self.token.ticket
            && fs::symlink_metadata(path).is_ok_and(|metadata| metadata.len() == 0)
        {
            let _ = fs::remove_file(path);
        }
    }
}

fn open_or_create(spec: &FileSpec, missing: Option<PathBuf>) -> io::Result<(File, Option<PathBuf>)> {
    if let Some(path) = missing {
        match platform::create_new(&path, spec.mode.is_some()) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => return Ok((created?, Some(path))),
        }
    }
    Ok((File::options().write(true).open(&spec.path)?, None))
}

fn check_descriptor(file: Arc<File>, spec: &FileSpec) -> Result<Arc<File>> {
    platform::check_access(&file, true).during("write", &spec.path)?;
    if platform::opens_for_append(&file).during("fcntl", &spec.path)? {
        let message =
            "the file is open for appending, so it cannot be rewritten: open it with 'r+', or set `append`";
        return Err(Error::invalid_arg(message).with_path(spec.path.to_string_lossy()));
    }
    Ok(file)
}

fn set_mode(file: &File, spec: &FileSpec) -> Result<()> {
    spec.mode.map_or(Ok(()), |mode| platform::set_mode(file, mode)).during("fchmod", &spec.path)
}
