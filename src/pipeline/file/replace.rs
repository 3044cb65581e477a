//! Replacing a file all at once, through a temporary sibling.
//!
//! A sibling's name is predictable (`.name.0.rwchain-tmp`, then `1`, …) and its writer holds a lock on
//! it. So the next write finds what a killed process left, and reclaims it without listing the folder.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::hash::{BuildHasher as _, BuildHasherDefault, DefaultHasher};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::{FileSpec, WriteTurn, platform, sync_and_check_close, sync_folder_of};
use crate::base::{Error, IoContext as _, Result, is_unsupported, retry_while_held};
use crate::pipeline::Job;

const MAX_SYMLINKS: usize = 40;
/// How many bytes of the file's name go into its sibling's. It leaves room for the rest in 255 bytes.
const MAX_STEM: usize = 200;
/// How often to try again when another process takes a new sibling for abandoned before it is locked.
const MAX_LOST_SIBLINGS: u32 = 16;
const USE_IN_PLACE: &str = "If the file itself can be written, set `inPlace: true`";

/// The regular file that `path` leads to or would create, and its metadata if it exists. `None` for anything
/// that cannot be replaced by a rename, such as a device.
pub(super) fn resolve(path: &Path) -> Result<Option<(PathBuf, Option<Metadata>)>> {
    let mut resolved = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        if platform::is_special_path(&resolved) {
            break;
        }
        match fs::symlink_metadata(&resolved) {
            Ok(metadata) if metadata.is_symlink() => {
                let link = fs::read_link(&resolved).during("readlink", path)?;
                resolved.pop();
                resolved.push(link);
            }
            Ok(metadata) => return Ok(metadata.is_file().then_some((resolved, Some(metadata)))),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Some((resolved, None))),
            Err(error) => return Err(error).during("open", path),
        }
    }
    // If the links form a loop, the caller's attempt to open the path reports that.
    Ok(None)
}

pub(super) struct Replacement {
    file: Arc<File>,
    /// The sibling's path, or `None` once it has been renamed.
    temporary: Option<PathBuf>,
    destination: PathBuf,
    existing: Option<Metadata>,
}

impl Replacement {
    pub fn create(spec: &FileSpec, destination: PathBuf, existing: Option<Metadata>) -> Result<Self> {
        // The final mode may be stricter than the default, so the bytes stay private until it is set.
        let private = existing.is_some() || spec.mode.is_some();
        let (file, temporary) = create_sibling(&destination, private).map_err(|cause| {
            let error = Error::system(&cause, "open", &spec.path);
            match cause.kind() {
                ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                    error.with_advice(&format!("a save makes a temporary file in the folder. {USE_IN_PLACE}"))
                }
                _ => error,
            }
        })?;
        Ok(Self { file: Arc::new(file), temporary: Some(temporary), destination, existing })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub async fn commit(
        &mut self,
        job: &Job,
        spec: &FileSpec,
        turn: Option<&WriteTurn>,
        length: u64,
    ) -> Result<()> {
        let owner_mode =
            platform::inherit_owner(&self.file, self.existing.as_ref()).during("fchown", &spec.path)?;
        if let Some(mode) = spec.mode.or(owner_mode) {
            match platform::set_mode(&self.file, mode) {
                // We own the file, so a denial means a file system that gives all files one owner and mode,
                // such as FAT.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
                outcome => outcome.during("fchmod", &spec.path)?,
            }
        }
        // The sibling itself stays open, since its lock must last until it has its new name.
        sync_and_check_close(job, &self.file, spec, length).await?;
        job.commit().await?;
        let token = turn.map(WriteTurn::change_token).unwrap_or_default();
        let (from, to, path) = (self.temporary.clone(), self.destination.clone(), Arc::clone(&spec.path));
        let rename = move || {
            let mut left_over = from;
            token.unless_superseded(|_| left_over.take().map_or(Ok(()), |from| rename(&from, &to, &path)))?;
            Ok::<_, Error>(left_over)
        };
        // Only on Windows can a rename sleep and retry, so only there does it leave the pool.
        self.temporary = if cfg!(windows) { job.wait_for_disk(rename).await } else { rename() }?;
        if self.temporary.is_none() {
            // The lock must not pass to the finished file, where it would hold up an append.
            let _ = self.file.unlock();
        }
        if spec.durable { sync_folder_of(job, &self.destination).await } else { Ok(()) }
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some(temporary) = &self.temporary {
            // If this fails, the next write reclaims the file.
            let _ = fs::remove_file(temporary);
        }
    }
}

/// Renames `from` over `to`, with advice in the error. `path` is the caller's name for the file, for that
/// message.
fn rename(from: &Path, to: &Path, path: &Path) -> Result<()> {
    retry_while_held(|| fs::rename(from, to)).map_err(|cause| {
        let error = Error::system(&cause, "rename", path);
        let reason = match cause.kind() {
            ErrorKind::ResourceBusy | ErrorKind::CrossesDevices => {
                "a file that is a mount point cannot be replaced"
            }
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                "a save replaces the file by a rename"
            }
            _ if is_unsupported(&cause) => "this file system cannot replace a file by a rename",
            _ => return error,
        };
        error.with_advice(&format!("{reason}. {USE_IN_PLACE}"))
    })
}

fn sibling(destination: &Path, slot: u32) -> PathBuf {
    let stem = destination.file_name().unwrap_or_default().to_string_lossy();
    let end = (0..=stem.len().min(MAX_STEM)).rfind(|end| stem.is_char_boundary(*end)).unwrap_or(0);
    destination.with_file_name(OsString::from(format!(".{}.{slot}.rwchain-tmp", &stem[..end])))
}

/// Keeps two threads from creating siblings for one name at once. A new sibling looks abandoned until it is
/// locked, and on a file system with neither inode numbers nor link counts its creator could not tell that it
/// was reclaimed.
fn lock_sibling_creation(destination: &Path) -> MutexGuard<'static, ()> {
    static LOCKS: [Mutex<()>; 64] = [const { Mutex::new(()) }; 64];
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(destination.file_name());
    LOCKS[hash as usize % LOCKS.len()].lock()
}

/// Creates and locks a sibling in the first slot that is free or abandoned.
fn create_sibling(destination: &Path, private: bool) -> io::Result<(File, PathBuf)> {
    let _guard = lock_sibling_creation(destination);
    let (mut slot, mut lost) = (0, 0);
    let mut reclaimed = false;
    loop {
        let path = sibling(destination, slot);
        let created = match platform::create_new(&path, private) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => None,
            created => Some(created?),
        };
        match created.map(|file| (platform::lock_temporary(&file, &path), file)) {
            Some((Ok(true), file)) => {
                // A process that died with several writes under way left siblings in the next slots too.
                if reclaimed {
                    (slot + 1..)
                        .take_while(|later| platform::remove_abandoned(&sibling(destination, *later)))
                        .count();
                }
                return Ok((file, path));
            }
            Some((Ok(false), _)) if lost < MAX_LOST_SIBLINGS => (slot, lost) = (slot + 1, lost + 1),
            Some((locked, _)) => {
                let _ = fs::remove_file(&path);
                return Err(locked.err().unwrap_or_else(|| ErrorKind::ResourceBusy.into()));
            }
            None if !reclaimed && platform::remove_abandoned(&path) => reclaimed = true,
            None => (slot, reclaimed) = (slot + 1, false),
        }
    }
}
