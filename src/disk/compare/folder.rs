//! Walks a folder, following no symlink, and checks each file against what is expected there.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use super::digest::{ContentsHasher, Digest};
use super::expected::{Expected, File, Name, Scope};
use crate::base::{Buf, CHUNK, IoContext as _, Result};
use crate::disk::budget::JobClass;
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::holes;
use crate::disk::platform::{self, Dir, Identity, Kind, Stat};
use crate::disk::report::{Report, display};
use crate::entry::{Extent, Kind as EntryKind, Time, paths};
use crate::pipeline::{Job, Yielder};

/// Each path with a kind of difference.
pub type Differences = Vec<(Vec<u8>, &'static str)>;

pub struct Place<'a> {
    pub root: Dir,
    pub path: &'a Path,
    /// The archive's own file, which `pack` leaves out if it is in the folder.
    pub archive: Option<&'a Path>,
}

/// A file with several names, as it was found under one.
struct FoundName {
    path: Vec<u8>,
    identity: Identity,
    is_link: bool,
}

struct Comparison<'a> {
    job: &'a Job,
    class: JobClass,
    report: Report,
    archive: Option<&'a Path>,
    /// Each name is removed once it has been found.
    expected: Expected,
    /// Has a key for each file that the archive has hard links to.
    linked: HashMap<usize, Vec<FoundName>>,
    found: Differences,
    hasher: Box<ContentsHasher>,
    buffer: Buf,
    yielder: Yielder,
}

/// The differences, sorted.
pub async fn differences(
    job: &Job,
    class: JobClass,
    place: Place<'_>,
    expected: Expected,
    scope: &Scope,
) -> Result<Differences> {
    let links = expected.names.values().filter(|name| name.is_link);
    let mut comparison = Comparison {
        job,
        class,
        report: Report::new(place.path),
        archive: place.archive,
        linked: links.map(|name| (name.file, Vec::new())).collect(),
        expected,
        found: Vec::new(),
        hasher: Box::default(),
        buffer: Buf::with_capacity(CHUNK),
        yielder: Yielder::default(),
    };
    comparison.walk(DirStack::new(place.root).during("fstat", place.path)?, scope).await?;
    let Comparison { expected, linked, mut found, .. } = comparison;
    found.extend(expected.names.into_keys().map(|path| (path, "missing")));
    for names in linked.into_values() {
        let first = names.iter().min_by_key(|name| (name.is_link, &name.path)).map(|name| name.identity);
        let apart = names.into_iter().filter(|name| Some(name.identity) != first);
        found.extend(apart.map(|name| (name.path, "link")));
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

impl Comparison<'_> {
    fn check<T>(&self, outcome: io::Result<T>, syscall: &'static str, path: &[u8]) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, path))
    }

    async fn walk(&mut self, mut dir_stack: DirStack, scope: &Scope) -> Result<()> {
        let mut directories = vec![Vec::new()];
        while let Some(directory) = directories.pop() {
            let folder = self.check(dir_stack.go_to(&directory, false), "open", &directory)?;
            let listing = folder.dir.list().and_then(Iterator::collect::<io::Result<Vec<_>>>);
            for (name, _) in self.check(listing, "scandir", &directory)? {
                self.class.note_progress();
                self.yielder.yield_if_due().await;
                let path = paths::join(&directory, &name);
                let (expected, is_parent) =
                    (self.expected.names.remove(&path), self.expected.parents.contains(&path));
                let may_matter = is_parent || scope.may_cover_below(&path);
                if expected.is_none() && !may_matter {
                    continue;
                }
                let stat = self.check(folder.dir.stat(&name, false), "lstat", &path)?;
                match expected {
                    Some(expected) => self.compare(&folder, &path, &stat, expected).await?,
                    None if is_parent && stat.kind != Kind::Directory => {
                        self.found.push((path.clone(), "type"))
                    }
                    None if !is_parent && scope.covers(&path) && !self.is_the_archive(&path) => {
                        self.found.push((path.clone(), "extra"));
                    }
                    None => {}
                }
                if stat.kind == Kind::Directory && may_matter {
                    directories.push(path);
                }
            }
        }
        Ok(())
    }

    fn is_the_archive(&self, path: &[u8]) -> bool {
        let (own, real) = (self.report.full_path(path), |path: &Path| platform::real_path(path).ok());
        self.archive.is_some_and(|archive| {
            archive.file_name() == own.file_name()
                && real(archive).is_some_and(|archive| Some(archive) == real(&own))
        })
    }

    async fn compare(&mut self, folder: &Folder, path: &[u8], stat: &Stat, expected: Name) -> Result<()> {
        self.job.progress(|progress| progress.path = Some(display(path)));
        let name = paths::split(path).1;
        if !is_of_kind(stat.kind, self.expected.files[expected.file].kind) {
            self.found.push((path.to_vec(), "type"));
            return Ok(());
        }
        if let Some(names) = self.linked.get_mut(&expected.file) {
            names.push(FoundName { path: path.to_vec(), identity: stat.identity, is_link: expected.is_link });
        }
        let &File { kind, size, mode, mtime, device, digest, .. } = &self.expected.files[expected.file];
        let difference = match kind {
            // The archive says nothing of a file that it only links to.
            EntryKind::Hardlink => return Ok(()),
            EntryKind::Symlink => {
                let target = self.check(folder.dir.read_link(name), "readlink", path)?;
                (target != self.expected.files[expected.file].link).then_some("link")
            }
            EntryKind::Directory => None,
            EntryKind::File if self.digest(folder, path, size).await? != digest => Some("contents"),
            _ if kind.is_device() && device != stat.device => Some("contents"),
            _ => (!is_same_time(mtime, stat)).then_some("mtime"),
        };
        let mode_differs = kind != EntryKind::Symlink && !is_same_mode(mode, stat);
        let kinds = difference.into_iter().chain(mode_differs.then_some("mode"));
        self.found.extend(kinds.map(|kind| (path.to_vec(), kind)));
        Ok(())
    }

    /// The digest of a file. It is read to its end, whatever size it states, but stops once it is past `size`.
    async fn digest(&mut self, folder: &Folder, path: &[u8], size: u64) -> Result<Digest> {
        let file = self.check(folder.dir.open_file(paths::split(path).1, false), "open", path)?;
        let stat = self.check(platform::stat(&file), "fstat", path)?;
        let mut extents = vec![Extent { offset: 0, length: size + 1 }];
        if stat.may_have_holes && stat.size == size && size > CHUNK as u64 {
            extents = self.check(holes::data_extents(&file, &stat).await, "read", path)?;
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
                match self.check(got, "read", path)? {
                    0 => return Ok(self.hasher.finish()),
                    got => offset += got as u64,
                }
                self.class.note_progress();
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
