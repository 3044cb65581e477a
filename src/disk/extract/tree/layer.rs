//! The deletions of an OCI layer: whiteouts, opaque directories, and directories that an entry replaces.
//!
//! A deletion starts at one name in an open directory, and goes down through handles that follow no symlink.
//! So it stays inside the folder, and cannot name the folder itself. It spares three things: what this layer
//! wrote, what the caller's selection leaves out, and whatever is mounted below its start.

use std::collections::HashSet;
use std::hash::{BuildHasher as _, RandomState};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use super::{Tree, UnfinishedDir, WalkEnd, WalkMode, unsafe_entry};
use crate::archive::select::NameFilter;
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::extract::incomplete::Location;
use crate::disk::names;
use crate::disk::platform::Kind;
use crate::disk::report::display;
use crate::entry::paths;

/// What a deletion may remove.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub names: &'a NameFilter,
    /// The deleted path as the archive has it, since `names` sees paths before `map` and `strip`.
    pub stored_path: &'a [u8],
}

/// The names that this layer has written. They are hashed with the directory that they really went into.
#[derive(Default)]
pub(super) struct WrittenNames {
    hasher: RandomState,
    exact: HashSet<u64>,
    folded: HashSet<u64>,
}

impl WrittenNames {
    fn key(&self, folder: &Folder, name: &[u8]) -> u64 {
        self.hasher.hash_one((folder.stat.identity, names::fold(&folder.path), name))
    }

    pub fn add(&mut self, Location { folder, name }: Location<'_>) {
        self.exact.insert(self.key(folder, name));
        self.folded.insert(self.key(folder, &names::fold(name)));
    }

    /// Whether the layer wrote what is at `location`, perhaps under another spelling. Two spellings are
    /// different files only if the directory lists both.
    pub fn has(&self, Location { folder, name }: Location<'_>) -> io::Result<bool> {
        let is_exact = |name: &[u8]| self.exact.contains(&self.key(folder, name));
        let folded = names::fold(name);
        if is_exact(name) || !self.folded.contains(&self.key(folder, &folded)) {
            return Ok(is_exact(name));
        }
        let (mut lists_name, mut lists_written) = (false, false);
        for found in folder.dir.list()? {
            let other = found?.0;
            lists_name |= other == name;
            lists_written |= is_exact(&other) && names::fold(&other) == folded;
        }
        Ok(!(lists_name && lists_written))
    }
}

/// A directory that is being emptied.
struct Level {
    remaining: Vec<Vec<u8>>,
    has_spared: bool,
}

impl Tree {
    /// Applies the whiteout of `name` in the directory `parent` or, with no name, makes that directory opaque.
    pub async fn white_out(&mut self, parent: &[u8], name: Option<&[u8]>, scope: Scope<'_>) -> Result<()> {
        let folder = match self.walk(parent, WalkMode::FindOlder).await? {
            WalkEnd::Folder(folder) => folder,
            WalkEnd::Outside => return Err(unsafe_entry("leads through a symlink that leaves the folder")),
            WalkEnd::Missing => return Ok(()),
        };
        self.writers.finish().await?;
        let start = paths::join(&folder.path, name.unwrap_or_default());
        let names = name.map_or_else(|| self.list(&folder), |name| Ok(vec![name.to_vec()]))?;
        drop(folder);
        self.remove(names, &start, scope, true).await
    }

    /// In a layer, removes a directory that is at `location`, which must be in the one on top of the stack.
    pub async fn make_room(&mut self, location: Location<'_>, scope: Scope<'_>) -> Result<()> {
        if self.written.is_none() {
            return Ok(());
        }
        self.writers.wait_before_reading(location).await?;
        if self.destination.stat_if_exists(location)?.is_none_or(|old| old.kind != Kind::Directory) {
            return Ok(());
        }
        self.writers.finish().await?;
        self.remove(vec![location.name.to_vec()], &location.path(), scope, false).await
    }

    /// A layer need not have entries for the directories that it changes. So one whose owner lacks some access
    /// gets that until the end.
    pub(super) fn make_writable(&mut self, folder: &Folder) {
        let mode = folder.stat.mode;
        if mode & 0o700 != 0o700
            && !folder.path.is_empty()
            && !self.unfinished.contains_key(&folder.path)
            && folder.dir.set_own_mode(mode | 0o700).is_ok()
        {
            let kept = UnfinishedDir { identity: folder.stat.identity, number: 0, attributes: Err(mode) };
            self.unfinished.insert(folder.path.clone(), kept);
        }
    }

    /// All names are taken first, since some file systems skip names if a directory changes during a listing.
    fn list(&self, folder: &Folder) -> Result<Vec<Vec<u8>>> {
        let names = folder.dir.list().and_then(|all| all.map(|found| Ok(found?.0)).collect());
        self.destination.check(names, "scandir", Location { folder, name: b"" })
    }

    fn top(&mut self) -> Result<Arc<Folder>> {
        let top = self.dir_stack.current();
        top.map_err(|cause| self.destination.report.failure(&cause, "open", &self.dir_stack.path()))
    }

    /// Removes `names` from the directory on top of the stack, with all that is in them. `start` is the path on
    /// the disk that `scope.stored_path` stands for. No file may be queued for writing.
    async fn remove(
        &mut self,
        names: Vec<Vec<u8>>,
        start: &[u8],
        scope: Scope<'_>,
        spares_written: bool,
    ) -> Result<()> {
        let stored_path = |location: Location<'_>| {
            paths::join(scope.stored_path, paths::relative_to(start, &location.path()).unwrap_or_default())
        };
        let (mut levels, mut mount) = (vec![Level { remaining: names, has_spared: false }], None);
        while let Some(level) = levels.last_mut() {
            self.yielder.yield_if_due().await;
            self.writers.class.note_progress();
            let (name, is_directory, mut is_spared) = if let Some(name) = level.remaining.pop() {
                let folder = self.top()?;
                let location = Location { folder: &folder, name: &name };
                let Some(stat) = self.destination.stat_if_exists(location)? else { continue };
                let is_directory = stat.kind == Kind::Directory;
                if is_directory && scope.names.may_choose_within(&stored_path(location)) {
                    match self.enter_unless_mounted(location)? {
                        Some(remaining) => {
                            levels.push(Level { remaining, has_spared: false });
                            continue;
                        }
                        None => mount = Some(location.path()),
                    }
                }
                (name, is_directory, is_directory)
            } else {
                let has_spared = level.has_spared;
                levels.pop();
                if levels.is_empty() {
                    break;
                }
                let name = paths::split(&self.dir_stack.path()).1.to_vec();
                self.dir_stack.truncate(self.dir_stack.depth() - 1);
                (name, true, has_spared)
            };
            let folder = self.top()?;
            let location = Location { folder: &folder, name: &name };
            is_spared = is_spared
                || !scope.names.chooses(&stored_path(location))
                || (spares_written && self.is_written(location)?);
            match levels.last_mut() {
                Some(level) if is_spared => level.has_spared = true,
                _ => self.remove_one(location, is_directory)?,
            }
        }
        let refusal = |path: Vec<u8>| format!("would delete what is mounted at '{}'", display(&path));
        mount.map_or(Ok(()), |path| Err(unsafe_entry(refusal(path))))
    }

    /// Pushes the directory at `location`, and lists it. `None`, with the stack as it was, for a mount point.
    fn enter_unless_mounted(&mut self, location: Location<'_>) -> Result<Option<Vec<Vec<u8>>>> {
        let entered = self.enter_or_fail(location)?;
        if self.destination.check(entered.dir.is_mounted_in(&location.folder.dir), "fstat", location)? {
            self.dir_stack.truncate(self.dir_stack.depth() - 1);
            return Ok(None);
        }
        self.make_writable(&entered);
        self.list(&entered).map(Some)
    }

    pub(super) fn is_written(&self, location: Location<'_>) -> Result<bool> {
        let found = self.written.as_ref().map_or(Ok(false), |written| written.has(location));
        self.destination.check(found, "scandir", location)
    }

    fn remove_one(&mut self, location: Location<'_>, is_directory: bool) -> Result<()> {
        let (dir, name) = (&location.folder.dir, location.name);
        let (removed, syscall) =
            if is_directory { (dir.remove_dir(name), "rmdir") } else { (dir.remove_file(name), "unlink") };
        match removed {
            Err(gone) if gone.kind() == ErrorKind::NotFound => {}
            removed => self.destination.check(removed, syscall, location)?,
        }
        // A directory that is made here later may get the same inode number, and must not get this one's mode.
        if is_directory {
            self.unfinished.remove(&location.path());
        }
        Ok(())
    }
}
