//! The `atomic` option: extraction goes into a hidden staging directory, which becomes the destination only
//! at the end.
//!
//! The staging directory is a sibling of the destination, and one rename puts it in place. Where the
//! destination cannot be replaced, as when it is a mount point, the staging directory is made inside it, and
//! its contents are moved up name by name.

mod removal;
mod temp_dir;

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use self::temp_dir::TempDir;
use super::destination::{SET_GID, is_unsupported_or_denied};
use crate::base::{Error, IoContext as _, Result};
use crate::disk::platform::{self, Dir, Kind, Stat};

/// How many characters of the destination's name go into the sibling's. It leaves room for the rest in 255
/// bytes.
const MAX_STEM: usize = 48;
/// The stem of a staging directory inside the destination. It is fixed, so that two jobs cannot both fill one
/// destination.
const INNER_STEM: &str = "staging";
/// A new ext4 volume has this directory, and still counts as empty.
const LOST_AND_FOUND: &[u8] = b"lost+found";

/// A staging directory. Dropping it before `publish` removes it, with all that is in it.
pub struct Staging {
    temp_dir: TempDir,
    destination: PathBuf,
    placement: Placement,
    created_parents: CreatedParents,
}

enum Placement {
    /// A sibling of the destination. It holds the metadata of the empty directory to replace, if there is
    /// one.
    Beside(Option<Stat>),
    Inside {
        is_mount_point: bool,
    },
}

/// The directories that had to be made above the destination, deepest first, and whether to keep them. Unless
/// that is set, dropping this removes them.
#[derive(Default)]
struct CreatedParents(Vec<PathBuf>, AtomicBool);

impl Drop for CreatedParents {
    fn drop(&mut self) {
        if !*self.1.get_mut() {
            self.0.iter().for_each(|path| _ = fs::remove_dir(path));
        }
    }
}

impl Staging {
    /// Makes the staging directory for the destination `wanted`, and also returns it open, to extract into.
    pub fn create(wanted: &Path) -> Result<(Self, Dir)> {
        let staging = match Dir::open(wanted) {
            Err(error) if error.kind() == ErrorKind::NotFound => Self::for_new(wanted)?,
            existing => Self::for_existing(existing.during("open", wanted)?, wanted)?,
        };
        let root = staging.temp_dir.open().during("open", wanted)?;
        Ok((staging, root))
    }

    fn for_new(destination: &Path) -> Result<Self> {
        let Some(parent_path) = destination.parent().filter(|_| destination.file_name().is_some()) else {
            return Err(Error::invalid_arg("extract: with `atomic`, the path must end in the folder's name"));
        };
        let is_missing =
            |path: &&Path| fs::symlink_metadata(path).is_err_and(|e| e.kind() == ErrorKind::NotFound);
        let created_parents = CreatedParents(
            parent_path.ancestors().take_while(is_missing).map(Path::to_owned).collect(),
            false.into(),
        );
        fs::create_dir_all(parent_path).during("mkdir", parent_path)?;
        let parent = Dir::open(parent_path).during("open", parent_path)?;
        let temp_dir = temp_dir_beside(parent, destination, 0o777).during("mkdir", destination)?;
        Ok(Self {
            temp_dir,
            destination: destination.to_owned(),
            placement: Placement::Beside(None),
            created_parents,
        })
    }

    fn for_existing(dir: Dir, wanted: &Path) -> Result<Self> {
        let existing = platform::stat(dir.as_file()).during("stat", wanted)?;
        let destination = platform::real_path(wanted).during("realpath", wanted)?;
        let parent =
            unless_denied(destination.parent().map(Dir::open).transpose()).during("open", wanted)?.flatten();
        let is_mount_point =
            parent.as_ref().map_or(Ok(true), |parent| dir.is_mounted_in(parent)).during("stat", wanted)?;
        let was_staged_inside = check_empty(&dir, is_mount_point, wanted)?;
        let sibling = match parent.filter(|_| !is_mount_point && !was_staged_inside) {
            Some(parent) => temp_dir_to_replace(parent, &destination, &existing).during("mkdir", wanted)?,
            None => None,
        };
        let (temp_dir, placement) = match sibling {
            Some(temp_dir) => (temp_dir, Placement::Beside(Some(existing))),
            None => (temp_dir_inside(dir, wanted)?, Placement::Inside { is_mount_point }),
        };
        Ok(Self { temp_dir, destination, placement, created_parents: CreatedParents::default() })
    }

    /// Makes the extracted files appear at the destination.
    pub fn publish(&self) -> Result<()> {
        let (Self { temp_dir, destination, .. }, name) = (self, self.destination.file_name());
        let name = name.unwrap_or_default().as_encoded_bytes();
        let existing = match &self.placement {
            Placement::Inside { is_mount_point } => {
                return self.move_contents(&temp_dir.parent, *is_mount_point);
            }
            Placement::Beside(existing) => existing,
        };
        if let Some(existing) = existing {
            // Take on the owner and mode of the directory being replaced, where allowed: only root may give a
            // directory away.
            let owner = temp_dir.parent.set_owner(&temp_dir.name, existing.uid.into(), existing.gid.into());
            unless_denied(owner).during("chown", destination)?;
            let root = temp_dir.open().during("open", destination)?;
            unless_denied(root.set_own_mode(existing.mode)).during("chmod", destination)?;
        }
        match self.replace(name, existing.is_some()) {
            Ok(()) => temp_dir.keep(),
            Err(error) if matches!(error.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::IsADirectory) => {
                return Err(not_empty_error(destination));
            }
            // The destination cannot be replaced, say because its parent is sticky or the file system cannot
            // rename over a directory. Move the contents into it instead.
            Err(error) if existing.is_some() && is_irreplaceable(&error) => {
                let dir =
                    temp_dir.parent.open_dir(name, false).map_err(|_| error).during("rename", destination)?;
                // Other jobs may have siblings of their own. Holding the inner staging name ensures that only
                // one moves its files in.
                check_empty(&dir, false, destination)?;
                let exclusive = temp_dir_inside(dir, destination)?;
                self.move_contents(&exclusive.parent, false)?;
            }
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(not_empty_error(destination));
            }
            failed => failed.during("rename", destination)?,
        }
        self.created_parents.1.store(true, Relaxed);
        Ok(())
    }

    /// Renames the staging directory to `name`. Windows cannot rename over a directory, so there the empty
    /// one is removed first.
    fn replace(&self, name: &[u8], exists: bool) -> io::Result<()> {
        let TempDir { parent, name: own_name, .. } = &self.temp_dir;
        if !(cfg!(windows) && exists) {
            return parent.rename(own_name, name);
        }
        parent.remove_dir(name)?;
        parent.rename(own_name, name).inspect_err(|_| drop(parent.create_dir(name, 0o777)))
    }

    /// Moves all that is in the staging directory into `to`. After a failure, what was moved is moved back.
    fn move_contents(&self, to: &Dir, is_mount_point: bool) -> Result<()> {
        check_empty(to, is_mount_point, &self.destination)?;
        let from = self.temp_dir.open().during("open", &self.destination)?;
        let mut names = names_in(&from).during("scandir", &self.destination)?;
        // Move `lost+found` last: it replaces the volume's own, which could not be undone.
        names.sort_by_key(|name| name == LOST_AND_FOUND);
        for (index, name) in names.iter().enumerate() {
            if let Err(cause) = check_free(to, name).and_then(|()| move_entry(&from, name, to)) {
                names[..index].iter().for_each(|moved| _ = move_entry(to, moved, &from));
                return Err(cause).during("rename", &self.destination.join(platform::path_of(name)));
            }
        }
        Ok(())
    }
}

fn is_irreplaceable(cause: &io::Error) -> bool {
    // Windows reports a sharing violation for a directory that is some process's current one.
    let is_held = cfg!(windows) && cause.raw_os_error() == Some(32);
    is_held
        || is_unsupported_or_denied(cause)
        || matches!(cause.kind(), ErrorKind::ResourceBusy | ErrorKind::AlreadyExists)
}

/// Turns an error into `None` if it means that this user or this file system cannot do the operation.
fn unless_denied<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if is_unsupported_or_denied(&cause) || cause.kind() == ErrorKind::ReadOnlyFilesystem => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

fn not_empty_error(destination: &Path) -> Error {
    let message =
        format!("`atomic` needs a new or empty folder, but '{}' has files in it", destination.display());
    Error::refusal(ErrorKind::AlreadyExists, "mkdir", message).with_path(destination.to_string_lossy())
}

fn names_in(dir: &Dir) -> io::Result<Vec<Vec<u8>>> {
    dir.list()?.map(|found| found.map(|(name, _)| name)).collect()
}

/// Fails unless `dir` is empty. An inner staging directory and its lock file do not count, and the result
/// says whether either is there.
fn check_empty(dir: &Dir, is_mount_point: bool, path: &Path) -> Result<bool> {
    let own = [temp_dir::directory_name(INNER_STEM), temp_dir::lock_file_name(INNER_STEM)];
    let mut has_own = false;
    for found in dir.list().during("scandir", path)? {
        let (name, _) = found.during("scandir", path)?;
        if own.contains(&name) {
            has_own = true;
        } else if !(is_mount_point && name == LOST_AND_FOUND) {
            return Err(not_empty_error(path));
        }
    }
    Ok(has_own)
}

fn temp_dir_inside(dir: Dir, path: &Path) -> Result<TempDir> {
    TempDir::create_locked(&Arc::new(dir), INNER_STEM, 0o700)
        .during("mkdir", path)?
        .ok_or_else(|| not_empty_error(path))
}

/// Makes a staging directory under the first free name beside `destination`.
fn temp_dir_beside(parent: Dir, destination: &Path, mode: u32) -> io::Result<TempDir> {
    let stem: String =
        destination.file_name().unwrap_or_default().to_string_lossy().chars().take(MAX_STEM).collect();
    let parent = Arc::new(parent);
    let mut attempts =
        (0..u16::MAX).map(|slot| TempDir::create_locked(&parent, &format!("{stem}.{slot}"), mode));
    attempts.find_map(io::Result::transpose).unwrap_or_else(|| Err(ErrorKind::AlreadyExists.into()))
}

/// Makes a sibling in which new files get the same group as they would in `existing`. `None` if no such
/// sibling can be made.
fn temp_dir_to_replace(parent: Dir, destination: &Path, existing: &Stat) -> io::Result<Option<TempDir>> {
    let Some(temp_dir) = unless_denied(temp_dir_beside(parent, destination, 0o700))? else { return Ok(None) };
    let root = temp_dir.open()?;
    let inherited = |stat: &Stat| (stat.mode & SET_GID != 0).then_some(stat.gid);
    let made = platform::stat(root.as_file())?;
    if made.gid != existing.gid || inherited(&made) != inherited(existing) {
        unless_denied(platform::set_owner(root.as_file(), made.uid.into(), existing.gid.into()))?;
        unless_denied(root.set_own_mode(0o700 | existing.mode & SET_GID))?;
    }
    let now = platform::stat(root.as_file())?;
    drop(root);
    Ok((inherited(&now) == inherited(existing)).then_some(temp_dir))
}

/// Fails if `name` exists in `dir`, since a rename would silently replace a file. The directory `lost+found`
/// passes, because a rename replaces a directory only if that is empty.
fn check_free(dir: &Dir, name: &[u8]) -> io::Result<()> {
    match dir.stat(name, false) {
        Ok(old) if name == LOST_AND_FOUND && old.kind == Kind::Directory => Ok(()),
        Ok(_) => Err(ErrorKind::AlreadyExists.into()),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        Err(cause) => Err(cause),
    }
}

/// Moves `name` between directories. Moving a directory rewrites its `..`, so a read-only one is made
/// writable meanwhile.
fn move_entry(from: &Dir, name: &[u8], to: &Dir) -> io::Result<()> {
    let Err(cause) = from.move_to(name, to) else { return Ok(()) };
    match from.stat(name, false) {
        Ok(stat) if cause.kind() == ErrorKind::PermissionDenied && stat.kind == Kind::Directory => {
            from.set_mode(name, stat.mode | 0o700).map_err(|_| cause)?;
            from.move_to(name, to)?;
            to.set_mode(name, stat.mode).inspect_err(|_| drop(to.move_to(name, from)))
        }
        _ => Err(cause),
    }
}
