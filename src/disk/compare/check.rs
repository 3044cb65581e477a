//! Checks files of the folder against what the archive says of them. It runs on several tasks at once.

use std::io;
use std::sync::Arc;

use super::digest::{ContentsHasher, Digest};
use super::expected::{File, Name};
use crate::base::{Buf, CHUNK, Result};
use crate::disk::budget::JobClass;
use crate::disk::dir_stack::Folder;
use crate::disk::holes;
use crate::disk::platform::{self, Identity, Kind, Stat};
use crate::disk::report::Report;
use crate::entry::{Extent, Kind as EntryKind, Time, paths};
use crate::pipeline::Yielder;

/// What all tasks of one comparison share.
pub struct Shared {
    pub class: JobClass,
    pub report: Report,
    pub files: Vec<File>,
}

impl Shared {
    pub fn check<T>(&self, outcome: io::Result<T>, syscall: &'static str, path: &[u8]) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, path))
    }
}

#[derive(Default)]
pub struct Findings {
    /// Each path with a kind of difference.
    pub differences: Vec<(Vec<u8>, &'static str)>,
    /// The names of the files that the archive has hard links to, and what each leads to in the folder.
    pub linked: Vec<(Name, Vec<u8>, Identity)>,
}

struct Checker {
    shared: Arc<Shared>,
    found: Findings,
    hasher: Box<ContentsHasher>,
    buffer: Buf,
    yielder: Yielder,
}

/// Checks some of the files in `folder`, given by their paths.
pub async fn check_all(
    shared: Arc<Shared>,
    folder: Arc<Folder>,
    files: Vec<(Vec<u8>, Name)>,
) -> Result<Findings> {
    let (found, hasher, yielder) = Default::default();
    let mut checker = Checker { shared, found, hasher, buffer: Buf::with_capacity(CHUNK), yielder };
    for (path, expected) in files {
        checker.shared.class.note_progress();
        checker.yielder.yield_if_due().await;
        checker.compare(&folder, &path, expected).await?;
    }
    Ok(checker.found)
}

impl Checker {
    async fn compare(&mut self, folder: &Folder, path: &[u8], expected: Name) -> Result<()> {
        let name = paths::split(path).1;
        let stat = &self.shared.check(folder.dir.stat(name, false), "lstat", path)?;
        if !is_of_kind(stat.kind, self.shared.files[expected.file].kind) {
            self.found.differences.push((path.to_vec(), "type"));
            return Ok(());
        }
        if self.shared.files[expected.file].is_linked {
            self.found.linked.push((expected, path.to_vec(), stat.identity));
        }
        let &File { kind, size, mode, mtime, device, digest, .. } = &self.shared.files[expected.file];
        let difference = match kind {
            // The archive says nothing of a file that it only links to.
            EntryKind::Hardlink => return Ok(()),
            EntryKind::Symlink => {
                let target = self.shared.check(folder.dir.read_link(name), "readlink", path)?;
                (target != self.shared.files[expected.file].link).then_some("link")
            }
            EntryKind::Directory => None,
            EntryKind::File if self.digest(folder, path, size).await? != digest => Some("contents"),
            _ if kind.is_device() && device != stat.device => Some("contents"),
            _ => (!is_same_time(mtime, stat)).then_some("mtime"),
        };
        let mode_differs = kind != EntryKind::Symlink && !is_same_mode(mode, stat);
        let kinds = difference.into_iter().chain(mode_differs.then_some("mode"));
        self.found.differences.extend(kinds.map(|kind| (path.to_vec(), kind)));
        Ok(())
    }

    /// The digest of a file. It is read to its end, whatever size it states, but stops once it is past `size`.
    async fn digest(&mut self, folder: &Folder, path: &[u8], size: u64) -> Result<Digest> {
        let file = self.shared.check(folder.dir.open_file(paths::split(path).1, false), "open", path)?;
        let stat = self.shared.check(platform::stat(&file), "fstat", path)?;
        let mut extents = vec![Extent { offset: 0, length: size + 1 }];
        if stat.may_have_holes && stat.size == size && size > CHUNK as u64 {
            extents = self.shared.check(holes::data_extents(&file, &stat).await, "read", path)?;
            extents.push(Extent { offset: size, length: 1 });
        }
        let mut offset = 0;
        for extent in extents {
            self.hasher.zeros(extent.offset - offset);
            offset = extent.offset;
            while offset < extent.end() {
                let spare = self.buffer.spare((extent.end() - offset).min(CHUNK as u64) as usize);
                let got =
                    platform::read_at(&file, spare, offset).inspect(|got| self.hasher.data(&spare[..*got]));
                match self.shared.check(got, "read", path)? {
                    0 => return Ok(self.hasher.finish()),
                    got => offset += got as u64,
                }
                self.shared.class.note_progress();
                self.yielder.yield_if_due().await;
            }
        }
        Ok(self.hasher.finish())
    }
}

fn is_of_kind(found: Kind, expected: EntryKind) -> bool {
    match expected {
        EntryKind::Hardlink => found != Kind::Directory,
        expected => found.of_entry() == Some(expected),
    }
}

/// Windows has only the owner's write bit, and only for files.
fn is_same_mode(mode: u32, stat: &Stat) -> bool {
    let compared = match stat.kind {
        _ if !cfg!(windows) => 0o7777,
        Kind::File => 0o200,
        _ => 0,
    };
    (mode ^ stat.mode) & compared == 0
}

/// Compares as precisely as the archive has the time. Windows counts in steps of 100 ns.
fn is_same_time(time: Time, stat: &Stat) -> bool {
    let ((seconds, nanos), step) = (stat.modified, if cfg!(windows) { 100 } else { 1 });
    time.seconds == seconds && (time.nanos == 0 || time.nanos / step == nanos / step)
}
