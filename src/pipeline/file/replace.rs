//! Replacing a file all at once, through a temporary sibling.
//!
//! A sibling's name is predictable (`.name.0.rwchain-tmp`, then `1`, …) and its writer holds a lock on
//! it. So the next write finds what a killed process left, and reclaims it without listing the folder.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{FileSpec, Turn, platform, sync_file, sync_folder_of};
use crate::base::{IoContext as _, Result};
use crate::pipeline::Job;

const MAX_SYMLINKS: usize = 40;
/// Leaves room for the additions in a 255-byte name.
const MAX_STEM: usize = 200;

/// The regular file that `path` leads to or would create, and its metadata if it exists.
/// `None` for what must be written in place.
pub(super) fn resolve(path: &Path) -> Result<Option<(PathBuf, Option<Metadata>)>> {
    let mut resolved = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        if platform::names_an_open_file(&resolved) {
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
    // Opening a loop of links reports it.
    Ok(None)
}

pub(super) struct Replacement {
    file: Arc<File>,
    /// `None` once it has been renamed.
    temporary: Option<PathBuf>,
    destination: PathBuf,
    existing: Option<Metadata>,
}

impl Replacement {
    pub fn create(spec: &FileSpec, destination: PathBuf, existing: Option<Metadata>) -> Result<Self> {
        // The final mode may be stricter than the default, so the bytes stay private until it is set.
        let private = existing.is_some() || spec.mode.is_some();
        let (file, temporary) = claim_sibling(&destination, private).during("open", &spec.path)?;
        Ok(Self { file: Arc::new(file), temporary: Some(temporary), destination, existing })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub async fn commit(&mut self, job: &Job, spec: &FileSpec, turn: Option<&Turn>) -> Result<()> {
        platform::inherit_access(&self.file, self.existing.as_ref(), spec.mode)
            .during("fchmod", &spec.path)?;
        if spec.durable {
            sync_file(job, &self.file, &spec.path).await?;
        }
        job.commit().await?;
        let mut rename = || -> Result<()> {
            if let Some(temporary) = &self.temporary {
                fs::rename(temporary, &self.destination).during("rename", &spec.path)?;
            }
            self.temporary = None;
            // The lock must not pass to the finished file, where it would hold up an append.
            let _ = self.file.unlock();
            Ok(())
        };
        match turn {
            Some(turn) => turn.unless_overtaken(rename)?,
            None => rename()?,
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

fn sibling(destination: &Path, slot: u32) -> PathBuf {
    let stem = destination.file_name().unwrap_or_default().to_string_lossy();
    let end = (0..=stem.len().min(MAX_STEM)).rfind(|end| stem.is_char_boundary(*end)).unwrap_or(0);
    destination.with_file_name(OsString::from(format!(".{}.{slot}.rwchain-tmp", &stem[..end])))
}

fn claim_sibling(destination: &Path, private: bool) -> io::Result<(File, PathBuf)> {
    let mut slot = 0;
    let mut reclaimed = false;
    loop {
        let path = sibling(destination, slot);
        match platform::create_locked(&path, private)? {
            Some(file) => {
                // A process that died with several writes under way left a run of siblings.
                if reclaimed {
                    (slot + 1..)
                        .take_while(|later| platform::remove_abandoned(&sibling(destination, *later)))
                        .count();
                }
                return Ok((file, path));
            }
            None if !reclaimed && platform::remove_abandoned(&path) => reclaimed = true,
            None => (slot, reclaimed) = (slot + 1, false),
        }
    }
}
