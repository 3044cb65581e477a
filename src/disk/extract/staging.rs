//! `atomic`: a hidden sibling that becomes the destination only at the end.
//!
//! As with a file's temporary sibling, its name is predictable and its job holds a lock on it, so the
//! next extraction reclaims what a killed process left.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::base::{Error, IoContext as _, Result};
use crate::disk::platform::{self, Dir, Kind, Stat};
use crate::disk::report::refusal;
use crate::disk::trail::Trail;

/// Leaves room for the additions in a 255-byte name.
const MAX_STEM: usize = 48;

/// Dropping it before `publish` removes it, with all that is in it.
pub struct Staging {
    parent: Dir,
    name: Vec<u8>,
    destination: PathBuf,
    /// The empty directory that is there already.
    existing: Option<Stat>,
    is_published: AtomicBool,
    _lock: Option<Dir>,
    made_parents: MadeParents,
}

/// The directories that had to be made above the destination, deepest first.
struct MadeParents(Vec<PathBuf>, AtomicBool);

impl Drop for MadeParents {
    fn drop(&mut self) {
        if !*self.1.get_mut() {
            self.0.iter().for_each(|path| _ = fs::remove_dir(path));
        }
    }
}

impl Staging {
    /// Also gives the directory to extract into.
    pub fn create(wanted: &Path) -> Result<(Self, Dir)> {
        let (destination, existing) = match fs::read_dir(wanted).map(|mut names| names.next()) {
            Err(error) if error.kind() == ErrorKind::NotFound => (wanted.to_owned(), None),
            Err(error) => return Err(error).during("open", wanted),
            Ok(None) => {
                let existing = platform::stat_path(wanted).during("stat", wanted)?;
                (fs::canonicalize(wanted).during("realpath", wanted)?, Some(existing))
            }
            Ok(Some(_)) => {
                let message = format!(
                    "`atomic` needs a new or empty folder, but '{}' has files in it",
                    wanted.display()
                );
                return Err(
                    refusal(ErrorKind::AlreadyExists, "mkdir", message).with_path(wanted.to_string_lossy())
                );
            }
        };
        let (Some(above), Some(last)) = (destination.parent(), destination.file_name()) else {
            return Err(Error::invalid_arg("extract: with `atomic`, the path must end in the folder's name"));
        };
        let missing = above.ancestors().take_while(|path| fs::symlink_metadata(path).is_err());
        let made_parents = MadeParents(missing.map(Path::to_owned).collect(), false.into());
        fs::create_dir_all(above).during("mkdir", above)?;
        let parent = Dir::open(above).during("open", above)?;
        let stem: String = last.to_string_lossy().chars().take(MAX_STEM).collect();
        let mode = if existing.is_some() { 0o700 } else { 0o777 };
        let (name, lock) = claim(&parent, &stem, mode).during("mkdir", wanted)?;
        let is_published = false.into();
        let staging = Self { parent, name, destination, existing, is_published, _lock: lock, made_parents };
        let root = staging.parent.open_dir(&staging.name, false).during("open", wanted)?;
        Ok((staging, root))
    }

    pub fn publish(&self) -> Result<()> {
        let name = self.destination.file_name().unwrap_or_default().as_encoded_bytes();
        if let Some(existing) = self.existing {
            // Only root may give a directory away.
            let _ = self.parent.set_owner(&self.name, existing.uid.into(), existing.gid.into());
            let root = self.parent.open_dir(&self.name, false).and_then(|root| root.open_self());
            let _ = root.and_then(|root| platform::set_mode(&root, existing.mode));
            if cfg!(windows) {
                self.parent.remove_dir(name).during("rmdir", &self.destination)?;
            }
        }
        self.parent.rename(&self.name, name).during("rename", &self.destination)?;
        self.is_published.store(true, Relaxed);
        self.made_parents.1.store(true, Relaxed);
        Ok(())
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if !*self.is_published.get_mut() {
            // If this fails, the next extraction reclaims the rest.
            let _ = remove_tree(&self.parent, &self.name);
        }
    }
}

/// Makes a directory under the first free name, and locks it where that can be done.
fn claim(parent: &Dir, stem: &str, mode: u32) -> io::Result<(Vec<u8>, Option<Dir>)> {
    let mut slot = 0u32;
    loop {
        let name = format!(".{stem}.{slot}.rwchain-tmp").into_bytes();
        let lock = |dir: Dir| -> io::Result<Option<Dir>> {
            let is_there = || {
                Some(parent.stat(&name, false).ok()?.identity == platform::stat(dir.as_file()).ok()?.identity)
            };
            Ok((dir.try_lock()? && is_there() == Some(true)).then_some(dir))
        };
        if let Ok(Some(_abandoned)) = parent.open_dir(&name, false).and_then(lock) {
            let _ = remove_tree(parent, &name);
        }
        match parent.create_dir(&name, mode) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error),
            Ok(()) => match parent.open_dir(&name, false).and_then(lock) {
                Ok(Some(locked)) => return Ok((name, Some(locked))),
                // Another job took it for abandoned before it was locked.
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                // Where there are no locks, nobody can reclaim it either.
                Err(_) => return Ok((name, None)),
            },
        }
        slot += 1;
    }
}

/// Follows no symlink, copes with read-only directories, and needs few descriptors at any depth.
fn remove_tree(parent: &Dir, name: &[u8]) -> io::Result<()> {
    if parent.remove_dir(name).is_ok() {
        return Ok(());
    }
    let mut trail = Trail::new(parent.open_dir(name, false)?)?;
    // For each directory on the trail, those in it that are left. The last is the one entered.
    let mut left = vec![remove_files(&trail.root().dir)?];
    while let Some(directories) = left.last() {
        if let Some(next) = directories.last() {
            let _ = trail.here()?.dir.set_mode(next, 0o700);
            let inner = remove_files(&trail.enter(next, false)?.dir)?;
            left.push(inner);
            continue;
        }
        left.pop();
        if let Some(emptied) = left.last_mut().and_then(Vec::pop) {
            trail.truncate(left.len() - 1);
            trail.here()?.dir.remove_dir(&emptied)?;
        }
    }
    drop(trail);
    parent.remove_dir(name)
}

/// Gives the names of the directories, which it leaves.
fn remove_files(dir: &Dir) -> io::Result<Vec<Vec<u8>>> {
    let mut directories = Vec::new();
    // Some file systems skip names in a listing that changes.
    for (name, kind) in dir.list()?.collect::<io::Result<Vec<_>>>()? {
        match kind.map_or_else(|| dir.stat(&name, false).map(|stat| stat.kind), Ok)? {
            Kind::Directory => directories.push(name),
            _ => dir.remove_file(&name)?,
        }
    }
    Ok(directories)
}
