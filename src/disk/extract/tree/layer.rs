//! The deletions of an OCI layer: whiteouts, opaque directories, and directories that an entry replaces.
//!
//! A deletion starts at one name in an open directory, and goes down through handles that follow no symlink.
//! So it stays inside the folder, and cannot name the folder itself. It spares three things: what this layer
//! wrote, what the caller's selection leaves out, and whatever is mounted below its start.

use std::io::ErrorKind;
use std::sync::Arc;

use super::{Tree, UnfinishedDir, WalkEnd, WalkMode, unsafe_entry};
use crate::archive::select::NameFilter;
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::extract::incomplete::Location;
use crate::disk::platform::Kind;
use crate::disk::report::display;
use crate::entry::paths;

/// What a deletion may remove.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub names: &'a NameFilter,
    /// The deleted path as the archive has it, since `names` sees paths before `map` and `strip`.
    pub stored_path: &'a [u8],
    /// The same after those, with no symlink resolved.
    pub path: &'a [u8],
}

impl Scope<'_> {
    /// Whether `test` holds for the file at `real_path`, which lies at or below `start`, where `path` leads. If a
    /// symlink is on the way, the selection must have the file under both names.
    fn passes(&self, start: &[u8], real_path: &[u8], test: fn(&NameFilter, &[u8]) -> bool) -> bool {
        if self.names.is_empty() {
            return true;
        }
        let named = paths::join(self.stored_path, paths::relative_to(start, real_path).unwrap_or_default());
        let stripped = paths::normalize(self.stored_path.strip_suffix(self.path).unwrap_or_default());
        test(self.names, &named)
            && (start == self.path || test(self.names, &paths::join(&stripped, real_path)))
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
        let location = Location { folder: &folder, name: name.unwrap_or_default() };
        // Nothing older is left the second time, and each look at what the layer wrote would cost as much again.
        if !self.layer.as_mut().is_some_and(|layer| layer.note_cleared(location)) {
            return Ok(());
        }
        self.writers.finish().await?;
        let start = location.path();
        let names = name.map_or_else(|| self.list(&folder), |name| Ok(vec![name.to_vec()]))?;
        drop(folder);
        self.remove(names, &start, scope, true).await
    }

    /// Call it just before anything but a directory is written at `location`, which must be in the directory on top
    /// of the stack. In a layer, it removes a directory that is there.
    pub async fn make_room(&mut self, location: Location<'_>, scope: Scope<'_>) -> Result<()> {
        let Some(layer) = &mut self.layer else { return Ok(()) };
        layer.note_written(location);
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
        let (mut levels, mut mount) = (vec![Level { remaining: names, has_spared: false }], None);
        while let Some(level) = levels.last_mut() {
            self.yielder.yield_if_due().await;
            self.writers.class.note_progress();
            let (name, is_directory, mut is_spared) = if let Some(name) = level.remaining.pop() {
                let folder = self.top()?;
                let location = Location { folder: &folder, name: &name };
                let Some(stat) = self.destination.stat_if_exists(location)? else { continue };
                let is_directory = stat.kind == Kind::Directory;
                if is_directory && scope.passes(start, &location.path(), NameFilter::may_choose_within) {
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
                || !scope.passes(start, &location.path(), NameFilter::chooses)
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
        let found = self.layer.as_ref().map_or(Ok(false), |layer| layer.has_written(location));
        self.destination.check(found, "scandir", location)
    }

    pub fn note_left_out_directory(&mut self, stored_path: &[u8]) {
        self.layer.iter_mut().for_each(|layer| layer.note_left_out(&paths::normalize(stored_path)));
    }

    /// Call it before the entry that the archive has as `stored_path` is applied at `path`.
    pub fn note_chosen(&mut self, stored_path: &[u8], path: &[u8]) {
        self.layer.iter_mut().for_each(|layer| layer.note_chosen(stored_path, path));
    }

    /// Whether what is at `location` is from before the layer, whose entry for a directory there was left out.
    pub(super) fn is_left_out_directory(&self, location: Location<'_>) -> Result<bool> {
        let is_due = self.layer.as_ref().is_some_and(|layer| layer.is_due_directory(&location.path()));
        Ok(is_due && !self.is_written(location)?)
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
