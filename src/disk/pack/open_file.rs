//! Reads one regular file, and notices if it changes or is not of the size that the system states.
//!
//! Where a method gives `None` or false, the file is left out, and a warning says why.

use std::fs::File;
use std::path::Path;

use xxhash_rust::xxh64::Xxh64;

use super::change::Change;
use super::context::PackContext;
use super::item::{Inspected, Known, look_of};
use crate::archive::{Spool, Writer};
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result};
use crate::disk::dir_stack::Folder;
use crate::disk::holes;
use crate::disk::platform::{self, Kind, Stat};
use crate::entry::{Entry, Extent, paths};
use crate::pipeline::Yielder;
use crate::stage::{ReadAt as _, pause};

/// The size of a read that tests for more data. Some files in /proc return nothing unless the buffer has room
/// for all they hold.
const PROBE_BYTES: usize = 4096;
/// The most that is spooled of a file whose size is unknown, since some in /proc would fill any disk.
const MAX_SPOOLED_BYTES: u64 = 1 << 30;

/// With `onUnreadable`, this much of a file is read before its header is written, which cannot be taken back. It is
/// then read again from the system's cache.
const MAX_TRIAL_BYTES: u64 = 64 << 20;

/// A regular file that is open for packing.
pub struct OpenFile {
    file: File,
    path: Vec<u8>,
    pub stat: Stat,
}

impl OpenFile {
    /// Opens `name` in `folder`. `None` for a file that is left out: it has vanished, was replaced, cannot
    /// be read, or is the archive.
    pub fn new(context: &PackContext, folder: &Folder, name: &[u8]) -> Result<Option<Self>> {
        let path = paths::join(&folder.path, name);
        let opened = folder.dir.open_file(name, context.follow);
        if opened.is_err()
            && let Ok(now) = folder.dir.stat(name, context.follow)
        {
            if now.kind != Kind::File {
                return context.report_change(&path, Change::Replaced).map(|()| None);
            }
            // The archive itself may fail to open: it can be write-only or, on Windows, held for writing.
            if context.is_the_archive(&path, &now)? {
                return Ok(None);
            }
        }
        let Some(file) = context.unless_missed(opened, "open", &path)? else { return Ok(None) };
        let Some(stat) = context.unless_missed(platform::stat(&file), "fstat", &path)? else {
            return Ok(None);
        };
        if stat.kind != Kind::File {
            return context.report_change(&path, Change::Replaced).map(|()| None);
        }
        Ok((!context.is_the_archive(&path, &stat)?).then_some(Self { file, path, stat }))
    }

    /// Opens a single file by its path. For a context whose base path is that one file.
    pub fn at(path: &Path) -> Result<Self> {
        let file = platform::open_path(path).during("open", path)?;
        Ok(Self { stat: platform::stat(&file).during("fstat", path)?, file, path: Vec::new() })
    }

    /// The file's entry. If the walker made one, which `map` may have changed, that is used with the current
    /// size.
    pub fn entry(&self, context: &PackContext, known: &Known) -> Result<Option<Entry>> {
        let look = match known {
            Known::Nothing => None,
            Known::Look(look) => Some(*look),
            Known::Inspected(inspected) | Known::Prepared(inspected) => Some(inspected.look),
        };
        if context.makes_snapshot() && look != Some(look_of(&self.stat, b"")) {
            context.note_missed(&self.path);
        }
        let mut entry = match known {
            Known::Nothing | Known::Look(_) => context.entry(&self.path, &self.stat).unwrap_or_default(),
            Known::Inspected(inspected) => {
                if let Some(how) = Change::between(&inspected.stat, &self.stat) {
                    context.report_change(&self.path, how)?;
                }
                Entry { size: self.stat.size, ..inspected.entry.clone() }
            }
            Known::Prepared(prepared) => {
                if let Some(change) = self.change_since(context, prepared) {
                    context.report_change(&self.path, change)?;
                }
                prepared.entry.clone()
            }
        };
        Ok(context.unless_unreadable(self.add_xattrs(context, &mut entry), &self.path)?.map(|()| entry))
    }

    fn change_since(
        &self,
        context: &PackContext,
        Inspected { entry, stat, .. }: &Inspected,
    ) -> Option<Change> {
        match Change::since_prepared(stat, &self.stat, || context.is_local_disk(&self.file, &self.stat)) {
            // A file that misstates its size has no meaningful time either. `store_spooled` checks its true size.
            Some(Change::Modified) if entry.size != stat.size => None,
            // Data that was put in a hole would be lost, even if the modification time was set back.
            None if entry.sparse.is_some() && stat.changed != self.stat.changed => Some(Change::Modified),
            change => change,
        }
    }

    /// Gives `entry` the size and the holes that `store` would find, and makes the same trial of reading.
    pub async fn complete_entry(&self, context: &PackContext, entry: &mut Entry) -> Result<bool> {
        if !context.is_local_disk(&self.file, &self.stat) {
            let Some(is_untrue) = context.unless_unreadable(self.has_untrue_size(context), &self.path)?
            else {
                return Ok(false);
            };
            if is_untrue {
                entry.size = 0;
                let count = |bytes: &[u8]| {
                    entry.size += bytes.len() as u64;
                    Ok(())
                };
                return Ok(context
                    .unless_unreadable(self.read_to_end(context, count).await, &self.path)?
                    .is_some());
            }
        }
        Ok(self.add_holes(context, entry).await? && self.passes_trial(context, &extents_of(entry)).await?)
    }

    pub fn add_xattrs(&self, context: &PackContext, entry: &mut Entry) -> Result<()> {
        context.add_xattrs(entry, &self.file, &self.path)
    }

    /// Gives `entry` the file's map of holes, if it has any and they are wanted.
    pub async fn add_holes(&self, context: &PackContext, entry: &mut Entry) -> Result<bool> {
        if self.is_sparse(context) {
            let found = context.check(holes::data_extents(&self.file, &self.stat).await, "read", &self.path);
            let Some(extents) = context.unless_unreadable(found, &self.path)? else { return Ok(false) };
            entry.sparse = Some(extents).filter(|found| *found != [Extent { offset: 0, length: entry.size }]);
        }
        Ok(true)
    }

    pub fn is_small(&self) -> bool {
        self.stat.size <= CHUNK as u64
    }

    pub fn is_sparse(&self, context: &PackContext) -> bool {
        context.sparse && self.stat.may_have_holes
    }

    /// Adds `length` bytes to `out`, with zeros for those that are missing. It asks for one more in the
    /// same call, and returns how many it got, so that a small file's growth shows at no cost.
    fn read(&self, context: &PackContext, offset: u64, length: usize, out: &mut Buf) -> Result<usize> {
        let spare = out.spare(if length == 0 { PROBE_BYTES } else { length + 1 });
        let mut got = 0;
        loop {
            let read = platform::read_at(&self.file, &mut spare[got..], offset + got as u64);
            let read = context.check(read, "read", &self.path)?;
            got += read;
            if read == 0 || got >= length {
                break;
            }
        }
        spare[got.min(length)..length].fill(0);
        out.advance(length);
        Ok(got)
    }

    /// Adds a small file's body to `out`. `Some(false)` if its stated size is untrue, so that it needs `store`.
    pub fn read_whole(&self, context: &PackContext, out: &mut Buf) -> Result<Option<bool>> {
        let size = self.stat.size as usize;
        let outcome = self.read(context, 0, size, out).and_then(|got| {
            if got == size || self.looks_unchanged(context)? {
                return Ok(got == size);
            }
            context
                .report_change(&self.path, if got > size { Change::Grew } else { Change::Shrank })
                .map(|()| true)
        });
        context.unless_unreadable(outcome, &self.path)
    }

    /// Whether the size and time are as they were on opening. The time is ignored if the size is 0, since a
    /// file that states no size may have no meaningful time either.
    fn looks_unchanged(&self, context: &PackContext) -> Result<bool> {
        let now = context.check(platform::stat(&self.file), "fstat", &self.path)?;
        Ok(now.size == self.stat.size && (now.size == 0 || now.modified == self.stat.modified))
    }

    /// Whether the file ends elsewhere than its size says although it has not changed, as in /proc and /sys.
    fn has_untrue_size(&self, context: &PackContext) -> Result<bool> {
        if !self.is_small() && context.is_local_disk(&self.file, &self.stat) {
            return Ok(false);
        }
        let last = self.stat.size.saturating_sub(1);
        let got =
            context.check(platform::read_at(&self.file, &mut [0; PROBE_BYTES], last), "read", &self.path)?;
        Ok(last + got as u64 != self.stat.size && self.looks_unchanged(context)?)
    }

    /// Passes the bytes of `extent` to `take`, a chunk at a time, and stops early at the end of the file.
    async fn read_through(
        &self,
        context: &PackContext,
        extent: Extent,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut buffer, mut offset, mut yielder) =
            (Buf::with_capacity(CHUNK), extent.offset, Yielder::default());
        while offset < extent.end() {
            let spare = buffer.spare((extent.end() - offset).min(CHUNK as u64) as usize);
            let got = context.check(platform::read_at(&self.file, spare, offset), "read", &self.path)?;
            if got == 0 {
                break;
            }
            take(&spare[..got])?;
            offset += got as u64;
            context.class.note_progress();
            yielder.yield_if_due().await;
        }
        Ok(())
    }

    /// A hash of the contents, to tell this file from another with the same identity, size and times. A local
    /// disk has no such pair, so a large file there is not read.
    pub async fn digest(&self, context: &PackContext) -> Result<Option<u64>> {
        if !self.is_small() && context.is_local_disk(&self.file, &self.stat) {
            return Ok(Some(0));
        }
        let (mut hasher, length) = (Xxh64::new(0), self.stat.size.saturating_add(MAX_SPOOLED_BYTES));
        let update = |bytes: &[u8]| {
            hasher.update(bytes);
            Ok(())
        };
        let read = self.read_through(context, Extent { offset: 0, length }, update).await;
        Ok(context.unless_unreadable(read, &self.path)?.map(|()| hasher.digest()))
    }

    /// With `onUnreadable`, reads the start of the data in `extents`, to see that it can be.
    async fn passes_trial(&self, context: &PackContext, extents: &[Extent]) -> Result<bool> {
        let mut left = MAX_TRIAL_BYTES;
        for extent in extents.iter().filter(|_| context.tolerates_unreadable) {
            let length = extent.length.min(left);
            let read = self.read_through(context, Extent { length, ..*extent }, |_| Ok(())).await;
            if context.unless_unreadable(read, &self.path)?.is_none() {
                return Ok(false);
            }
            left -= length;
        }
        Ok(true)
    }

    /// Shows the format as much of the file as it wants to see before it writes a header.
    async fn preview(&self, context: &PackContext, writer: &mut Writer) -> Result<()> {
        let mut offset = 0;
        while offset < self.stat.size
            && let Some(encoder) = writer.encoder_wanting_preview()
        {
            let extent = Extent { offset, length: (self.stat.size - offset).min(CHUNK as u64) };
            self.read_through(context, extent, |bytes| encoder.preview(bytes)).await?;
            offset = extent.end();
            pause().await;
        }
        Ok(())
    }

    /// Writes the file's entry, and then its body a chunk at a time.
    pub async fn store(&self, context: &PackContext, mut entry: Entry, writer: &mut Writer) -> Result<bool> {
        match context.unless_unreadable(self.has_untrue_size(context), &self.path)? {
            Some(true) => return self.store_spooled(context, entry, writer).await,
            Some(false) if self.add_holes(context, &mut entry).await? => {}
            _ => return Ok(false),
        }
        let extents = extents_of(&entry);
        if !self.passes_trial(context, &extents).await? {
            return Ok(false);
        }
        // A prepared file that had grown before it was opened has had its warning.
        let known_size = if context.tolerates_change { self.stat.size } else { entry.size };
        writer.start_entry(&entry)?;
        // What the preview saw goes into the header, so a change after it could not be tolerated.
        if !context.tolerates_change && entry.sparse.is_none() {
            self.preview(context, writer).await?;
        }
        let (mut fell_short, mut ran_over, mut yielder) = (false, false, Yielder::default());
        for extent in extents {
            for offset in (extent.offset..extent.end()).step_by(CHUNK) {
                let length = (extent.end() - offset).min(CHUNK as u64) as usize;
                let mut piece = Buf::with_capacity(length + 1);
                let got = self.read(context, offset, length, &mut piece).map_err(|error| {
                    match context.tolerates(&error) {
                        true => error.with_advice(
                            "part of the file is stored already, so it cannot be left out: exclude it",
                        ),
                        false => error,
                    }
                })?;
                if got < length && !fell_short {
                    fell_short = true;
                    context.report_change(&self.path, Change::Shrank)?;
                }
                ran_over = offset + got as u64 > known_size;
                writer.data(piece.freeze()).await?;
                context.class.note_progress();
                yielder.yield_if_due().await;
            }
        }
        let now = context.check(platform::stat(&self.file), "fstat", &self.path)?;
        let difference = Change::between(&self.stat, &now).or(ran_over.then_some(Change::Grew));
        if let Some(how) = difference.filter(|_| !fell_short) {
            context.report_change(&self.path, how)?;
        }
        writer.end_entry().await.map(|()| true)
    }

    /// Stores a file whose stated size is untrue. It is spooled to its end first, since the header must state
    /// the size.
    async fn store_spooled(&self, context: &PackContext, entry: Entry, writer: &mut Writer) -> Result<bool> {
        let mut spool = Spool::new(context.spool_folder.as_deref());
        // A failure of the spool is none of this file's, and so is never tolerated.
        let mut has_spool_failed = false;
        let write = |bytes: &[u8]| spool.write(bytes).inspect_err(|_| has_spool_failed = true);
        match self.read_to_end(context, write).await {
            Err(error) if !has_spool_failed => {
                return context.unless_unreadable::<()>(Err(error), &self.path).map(|_| false);
            }
            read => read?,
        }
        if context.is_prepared && spool.size() != entry.size {
            context.report_change(&self.path, Change::Resized)?;
        }
        spool.start_in(writer, entry).await?;
        writer.end_entry().await.map(|()| true)
    }

    /// Passes all the bytes of a file whose stated size is untrue to `take`.
    async fn read_to_end(
        &self,
        context: &PackContext,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (most, mut size) = (MAX_SPOOLED_BYTES.max(self.stat.size), 0);
        let count = |bytes: &[u8]| {
            size += bytes.len() as u64;
            take(bytes)
        };
        self.read_through(context, Extent { offset: 0, length: most + 1 }, count).await?;
        if size > most {
            let full_path = context.report.full_path(&self.path);
            let message = format!(
                "'{}' states a size of {} but holds over {most} bytes: exclude it, or give append() a stream",
                full_path.display(),
                self.stat.size
            );
            return Err(Error::limit(message).with_path(full_path.to_string_lossy()));
        }
        Ok(())
    }
}

/// Where the body of `entry` has data.
fn extents_of(entry: &Entry) -> Vec<Extent> {
    entry.sparse.clone().unwrap_or_else(|| vec![Extent { offset: 0, length: entry.size }])
}
