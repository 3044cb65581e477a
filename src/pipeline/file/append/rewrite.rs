//! Replaces the end of a file within that file, so that a kill at any moment loses nothing.
//!
//! A copy of the new end is first written past the old one, followed by a `RepairNote`. Once the copy is on
//! the disk, the note is updated to say so. The copy is then moved into place, and the rest cut off. An
//! append that finds a note left by a killed process undoes or finishes the work. docs/formats.md has the
//! layout.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek as _, SeekFrom, Write as _};
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf as _, BufMut as _};

use super::stored::{StoredFile, may_be_same_file};
use crate::base::{CHUNK, IoContext as _, Result, check_close, sync_if_supported};
use crate::pipeline::file::sync_file;
use crate::pipeline::{Flow, FlowExt as _, Job};
use crate::stage::pause;

const MAGIC: &[u8; 16] = b"rwchain repair\0\x01";
/// A note starts at a multiple of its size. It then lies in one sector, and is written whole or not at all.
const NOTE_SIZE: u64 = 64;
/// How many zeros precede a note. No codec stores so many uncompressed, so a log's contents cannot pass for a
/// note.
const GAP_SIZE: u64 = 128 << 10;

/// The record at the end of the file that says how far a rewrite has come.
#[derive(Clone)]
struct RepairNote {
    /// The bytes to replace.
    old: Range<u64>,
    /// Where the copy of the new end is. It is empty until that copy is complete.
    copy: Range<u64>,
}

impl RepairNote {
    fn encode(&self, position: u64) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        for number in [position, self.old.start, self.old.end, self.copy.start, self.copy.end] {
            bytes.put_u64_le(number);
        }
        bytes.put_u64_le(crc32fast::hash(&bytes).into());
        bytes
    }

    /// The note at the end of `stored`, if there is a valid one.
    fn find(stored: &StoredFile) -> Result<Option<Self>> {
        if stored.size < GAP_SIZE + NOTE_SIZE || !stored.size.is_multiple_of(NOTE_SIZE) {
            return Ok(None);
        }
        let position = stored.size - NOTE_SIZE;
        let bytes = stored.read(position..stored.size)?;
        let mut fields = &bytes[MAGIC.len() + 8..];
        let mut range = || fields.get_u64_le()..fields.get_u64_le();
        let note = Self { old: range(), copy: range() };
        let is_note = note.encode(position) == bytes
            && [note.old.start, note.old.end, note.copy.start, note.copy.end, position - GAP_SIZE]
                .is_sorted()
            && note.is_move_repeatable()
            && stored.read(position - GAP_SIZE..position)?.iter().all(|byte| *byte == 0);
        Ok(is_note.then_some(note))
    }

    fn new_end(&self) -> u64 {
        self.old.start + (self.copy.end - self.copy.start)
    }

    /// Whether moving the copy into place leaves the copy intact, so that the move can be repeated after a
    /// kill.
    fn is_move_repeatable(&self) -> bool {
        self.new_end() <= self.copy.start
    }
}

/// Finishes or takes back a rewrite that a killed process left.
pub async fn resume(job: &Job, stored: &mut StoredFile) -> Result<()> {
    match RepairNote::find(stored)? {
        None => Ok(()),
        Some(note) if note.copy.is_empty() => stored.cut(note.old.end),
        Some(note) => TailRewrite::open(stored, note).complete(job).await,
    }
}

/// Replaces the file from `start` on with the bytes of the flow that `new_end` makes, which must not be
/// empty. `new_end` is called again if the copy has to be placed further out.
pub async fn replace_end(
    job: &Job,
    stored: &mut StoredFile,
    start: u64,
    new_end: impl Fn() -> Result<Flow>,
) -> Result<()> {
    let old = start..stored.size;
    let mut copy_start = old.end + (old.end - old.start) / 8 + 4096;
    let mut rewrite = TailRewrite::open(stored, RepairNote { copy: old.end..old.end, old });
    loop {
        let copy = rewrite.write_copy(copy_start, new_end()?).await?;
        let note = RepairNote { copy, ..rewrite.note.clone() };
        if note.is_move_repeatable() {
            rewrite.sync_and_check(job).await?;
            rewrite.write_note(&note, rewrite.stored.size - NOTE_SIZE)?;
            rewrite.note = note;
            return rewrite.complete(job).await;
        }
        copy_start = note.new_end();
    }
}

/// A rewrite in progress. Dropping it leaves the old end or the new one, and no note, if the file system
/// allows.
struct TailRewrite<'a> {
    stored: &'a mut StoredFile,
    /// A descriptor for writing at an offset, which one in append mode cannot do.
    writer: Arc<File>,
    note: RepairNote,
    /// How much of a complete copy is in place.
    moved: u64,
    skips_cleanup: bool,
}

impl<'a> TailRewrite<'a> {
    fn open(stored: &'a mut StoredFile, note: RepairNote) -> Self {
        let writer = match OpenOptions::new().write(true).open(&stored.path) {
            Ok(reopened) if may_be_same_file(&reopened, &stored.file) => Arc::new(reopened),
            // The file has been renamed, or was given as a descriptor.
            _ => Arc::clone(&stored.file),
        };
        Self { stored, writer, note, moved: 0, skips_cleanup: false }
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let write = || {
            let mut file = &*self.writer;
            file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes))
        };
        without_append_flag(&self.writer, write).during("write", &self.stored.path)
    }

    fn write_note(&mut self, note: &RepairNote, position: u64) -> Result<()> {
        self.stored.check_size()?;
        self.write_at(position, &note.encode(position))?;
        self.stored.size = position + NOTE_SIZE;
        self.stored.check_size()
    }

    async fn write_copy(&mut self, start: u64, mut flow: Flow) -> Result<Range<u64>> {
        let mut end = start;
        while let Some(bytes) = flow.next_data().await? {
            let next = end + bytes.len() as u64;
            // Move the note further out first, so that the file always ends with one.
            if next + GAP_SIZE + NOTE_SIZE > self.stored.size {
                let position = (next.max(self.stored.size) + GAP_SIZE).next_multiple_of(NOTE_SIZE);
                self.write_note(&self.note.clone(), position)?;
            }
            self.write_at(end, &bytes)?;
            end = next;
        }
        Ok(start..end)
    }

    /// Moves the next piece of the copy into place. Returns false if none was left.
    fn move_next_piece(&mut self) -> Result<bool> {
        let from = self.note.copy.start + self.moved;
        let piece = self.stored.read(from..self.note.copy.end.min(from + 4 * CHUNK as u64))?;
        self.write_at(self.note.old.start + self.moved, &piece)?;
        self.moved += piece.len() as u64;
        Ok(!piece.is_empty())
    }

    async fn complete(mut self, job: &Job) -> Result<()> {
        self.sync_or_give_up(job).await?;
        while self.move_next_piece()? {
            pause().await;
        }
        self.sync_or_give_up(job).await?;
        self.stored.cut(self.note.new_end())?;
        self.skips_cleanup = true;
        check_close(&self.writer).during("close", &self.stored.path)
    }

    async fn sync_and_check(&self, job: &Job) -> Result<()> {
        sync_file(job, &self.writer, &self.stored.path).await?;
        check_close(&self.writer).during("close", &self.stored.path)
    }

    fn sync_and_check_blocking(&self) -> Result<()> {
        sync_if_supported(&self.writer).during("fsync", &self.stored.path)?;
        check_close(&self.writer).during("close", &self.stored.path)
    }

    /// Syncs the file. If that fails, what is on the disk is unknown, so the note is left for the next
    /// append.
    async fn sync_or_give_up(&mut self, job: &Job) -> Result<()> {
        let outcome = self.sync_and_check(job).await;
        self.skips_cleanup = outcome.is_err();
        outcome
    }

    fn finish_or_undo(&mut self) -> Result<()> {
        if self.note.copy.is_empty() {
            return self.stored.cut(self.note.old.end);
        }
        self.sync_and_check_blocking()?;
        while self.move_next_piece()? {}
        self.sync_and_check_blocking()?;
        self.stored.cut(self.note.new_end())
    }
}

impl Drop for TailRewrite<'_> {
    fn drop(&mut self) {
        if !self.skips_cleanup {
            // The error or the abort that ended the rewrite is the one to report.
            let _ = self.finish_or_undo();
        }
    }
}

#[cfg(unix)]
fn without_append_flag(file: &File, write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
    let flags = fcntl_getfl(file)?;
    if !flags.contains(OFlags::APPEND) {
        return write();
    }
    fcntl_setfl(file, flags - OFlags::APPEND)?;
    let written = write();
    fcntl_setfl(file, flags)?;
    written
}

/// On Windows an append's handle has no such flag.
#[cfg(windows)]
fn without_append_flag(_file: &File, write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    write()
}
