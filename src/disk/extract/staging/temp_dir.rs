//! A temporary directory that one job owns.
//!
//! As with the temporary file of a write, its name is predictable and its job holds a lock on it. So the next
//! extraction can find and remove one that a killed process left.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::removal::remove_tree;
use crate::disk::platform::{self, Dir};

pub fn directory_name(stem: &str) -> Vec<u8> {
    format!(".{stem}.rwchain-tmp").into_bytes()
}

pub fn lock_file_name(stem: &str) -> Vec<u8> {
    directory_name(&format!("{stem}.lock"))
}

/// A locked temporary directory. Dropping it before `keep` removes it, with all that is in it.
pub struct TempDir {
    pub parent: Arc<Dir>,
    pub name: Vec<u8>,
    is_kept: AtomicBool,
    _locked: Option<Dir>,
    _lock_file: Option<LockFile>,
}

/// A locked file beside the directory, used unless the disk is known to be local. NFS does not show a
/// directory's lock to other machines.
struct LockFile {
    parent: Arc<Dir>,
    name: Vec<u8>,
    _locked: File,
}

#[derive(PartialEq, Eq)]
enum Lock {
    Acquired,
    /// Another job holds the lock, or held it and has since removed or replaced the name.
    Lost,
    Unavailable,
}

/// Tries to lock `file`, and then checks that `name` in `parent` still refers to it.
fn lock(file: &File, parent: &Dir, name: &[u8]) -> Lock {
    // Nothing is locked on Windows, where the open handle would keep the directory from being renamed.
    match (!cfg!(windows)).then(|| file.try_lock()) {
        None | Some(Err(TryLockError::Error(_))) => Lock::Unavailable,
        Some(Err(TryLockError::WouldBlock)) => Lock::Lost,
        Some(Ok(())) => match (parent.stat(name, false), platform::stat(file)) {
            (Ok(named), Ok(open)) if named.identity != open.identity => Lock::Lost,
            (Err(error), _) if error.kind() == ErrorKind::NotFound => Lock::Lost,
            _ => Lock::Acquired,
        },
    }
}

impl TempDir {
    /// Makes the directory, after removing an abandoned one, and locks it where that can be done. `None` if
    /// another job has the name.
    pub fn create_locked(parent: &Arc<Dir>, stem: &str, mode: u32) -> io::Result<Option<Self>> {
        let mut lock_file = None;
        if !cfg!(windows) && !platform::is_local_disk(parent.as_file()) {
            let name = lock_file_name(stem);
            let file = match parent.open_lock_file(&name) {
                // The name exists, but belongs to another user or is not a file.
                Err(_) if parent.stat(&name, false).is_ok() => return Ok(None),
                opened => opened?,
            };
            match lock(&file, parent, &name) {
                Lock::Acquired => {
                    lock_file = Some(LockFile { parent: Arc::clone(parent), name, _locked: file })
                }
                Lock::Lost => return Ok(None),
                Lock::Unavailable => _ = parent.remove_file(&name),
            }
        }
        let name = directory_name(stem);
        if let Ok(old) = parent.open_dir(&name, false) {
            let lock = lock(old.as_file(), parent, &name);
            if lock == Lock::Acquired || (lock == Lock::Unavailable && lock_file.is_some()) {
                let _ = remove_tree(parent, &name);
            }
        }
        match parent.create_dir(&name, mode) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(None),
            made => made?,
        }
        // Until the directory is locked, another job can take it for abandoned and remove it.
        let dir = match parent.open_dir(&name, false) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.inspect_err(|_| drop(parent.remove_dir(&name)))?,
        };
        let locked = match lock(dir.as_file(), parent, &name) {
            Lock::Acquired => Some(dir),
            Lock::Lost => return Ok(None),
            Lock::Unavailable => None,
        };
        let parent = Arc::clone(parent);
        Ok(Some(Self { parent, name, is_kept: false.into(), _locked: locked, _lock_file: lock_file }))
    }

    pub fn open(&self) -> io::Result<Dir> {
        self.parent.open_dir(&self.name, false)
    }

    /// Turns off the removal on drop. Call it once the directory has been renamed into place.
    pub fn keep(&self) {
        self.is_kept.store(true, Relaxed);
    }
}

impl Drop for TempDir {
    fn drop(&mut self) {
        if !*self.is_kept.get_mut() {
            // If this fails, the next extraction removes the rest.
            let _ = remove_tree(&self.parent, &self.name);
        }
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        let _ = self.parent.remove_file(&self.name);
    }
}
