//! Guards for files and links that are being created. One that is dropped before `commit` is removed. If its
//! name is taken, it is made under a temporary name, and replaces the old file only once it is complete.
//!
//! Another extraction may be writing to the same name, so a step that loses a race is tried again.

use std::fs::File;
use std::io::{self, ErrorKind};

use super::destination::{Destination, MAX_RACE_RETRIES, is_unsupported_or_denied};
use super::rules::Symlinks;
use crate::base::{Result, close_checked};
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{self, Dir, Kind};
use crate::entry::paths;

/// A name in an open directory.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub folder: &'a Folder,
    pub name: &'a [u8],
}

impl Location<'_> {
    pub fn path(self) -> Vec<u8> {
        paths::join(&self.folder.path, self.name)
    }
}

/// A file, link or special file that exists but is not complete yet. Dropping it removes it.
pub struct IncompleteEntry<'a> {
    destination: &'a Destination,
    pub location: Location<'a>,
    /// The name that it has until `commit`, if another file has the final one.
    temporary_name: Option<Vec<u8>>,
    should_keep: bool,
}

impl<'a> IncompleteEntry<'a> {
    pub fn new(
        destination: &'a Destination,
        location: Location<'a>,
        temporary_name: Option<Vec<u8>>,
    ) -> Self {
        Self { destination, location, temporary_name, should_keep: false }
    }

    pub fn name(&self) -> &[u8] {
        self.temporary_name.as_deref().unwrap_or(self.location.name)
    }

    fn with_access<T>(&self, call: impl Fn(&Dir) -> io::Result<T>) -> io::Result<T> {
        self.destination.with_access(self.location.folder, call)
    }

    pub fn commit(mut self) -> Result<()> {
        self.move_into_place()?;
        self.should_keep = true;
        Ok(())
    }

    /// `commit` for a hard link. Renaming one name of a file over another name of the same file does nothing,
    /// so the temporary name may remain, and is left for `drop` to remove.
    pub fn commit_link(mut self) -> Result<()> {
        self.move_into_place()?;
        self.should_keep = self.temporary_name.is_none();
        Ok(())
    }

    /// Renames the entry to its final name, if it has a temporary one. An empty directory there is removed.
    fn move_into_place(&self) -> Result<()> {
        let (destination, location) = (self.destination, self.location);
        if let Some(temporary_name) = &self.temporary_name {
            let mut outcome = self.with_access(|dir| dir.rename(temporary_name, location.name));
            for _ in 0..MAX_RACE_RETRIES {
                let Err(cause) = &outcome else { break };
                let old = self.with_access(|dir| dir.stat(location.name, false));
                if old.is_ok_and(|old| old.kind == Kind::Directory) {
                    // With `symlinks: 'inside'` a directory is never replaced. An accepted symlink may go
                    // through it and then `..`, and could lead outside if it became a symlink.
                    if destination.rules.symlinks == Symlinks::Inside {
                        break;
                    }
                    match self.with_access(|dir| dir.remove_dir(location.name)) {
                        Err(gone)
                            if matches!(gone.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                        removed => destination.check(removed, "rmdir", location)?,
                    }
                } else if platform::is_replacing_refused(cause) {
                    outcome = self.replace_in_two_steps(temporary_name);
                    break;
                } else if cause.kind() != ErrorKind::IsADirectory {
                    break;
                }
                outcome = self.with_access(|dir| dir.rename(temporary_name, location.name));
            }
            destination.check(outcome, "rename", location)?;
        }
        destination.count_extracted();
        Ok(())
    }

    /// For a file system that cannot rename over a file. The old file is moved aside first, and not removed,
    /// so that it can be put back if the second rename fails.
    fn replace_in_two_steps(&self, temporary_name: &[u8]) -> io::Result<()> {
        let (dir, name, aside) =
            (&self.location.folder.dir, self.location.name, self.destination.temporary_name());
        dir.rename(name, &aside)?;
        dir.rename(temporary_name, name).inspect_err(|_| drop(dir.rename(&aside, name)))?;
        dir.remove_file(&aside)
    }
}

impl Drop for IncompleteEntry<'_> {
    fn drop(&mut self) {
        if !self.should_keep {
            // A failure here is ignored: the error to report is the one that ended the work.
            let _ = self.with_access(|dir| dir.remove_file(self.name()));
        }
    }
}

/// A regular file that is being written. Dropping it removes it.
pub struct IncompleteFile<'a>(Option<(File, IncompleteEntry<'a>)>);

impl<'a> IncompleteFile<'a> {
    pub fn new(file: File, incomplete: IncompleteEntry<'a>) -> Self {
        Self(Some((file, incomplete)))
    }

    fn with_file(&self, syscall: &'static str, call: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |(file, incomplete)| {
            incomplete.destination.check(call(file), syscall, incomplete.location)
        })
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.with_file("write", |file| platform::write_at(file, bytes, offset))
    }

    /// Extends the empty file to `size` bytes: a hole, or zeros where the file system has no holes.
    pub fn make_sparse(&self, size: u64) -> Result<()> {
        self.with_file("ftruncate", |file| {
            platform::allow_holes(file);
            match file.set_len(size) {
                Err(cause) if is_unsupported_or_denied(&cause) => {
                    size.checked_sub(1).map_or(Ok(()), |last| platform::write_at(file, &[0], last))
                }
                outcome => outcome,
            }
        })
    }

    /// Calls `complete` on the file, closes it, and commits it if neither failed.
    pub fn commit(mut self, complete: impl FnOnce(&File, Location<'_>) -> Result<()>) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |(file, incomplete)| complete(file, incomplete.location))?;
        let Some((file, incomplete)) = self.0.take() else { return Ok(()) };
        incomplete.destination.check(close_checked(file), "close", incomplete.location)?;
        incomplete.commit()
    }
}

impl Drop for IncompleteFile<'_> {
    fn drop(&mut self) {
        let Some((file, mut incomplete)) = self.0.take() else { return };
        // Another extraction may have put a complete file of its own at the name, which must not be removed.
        let both = platform::stat(&file)
            .ok()
            .zip(incomplete.location.folder.dir.stat(incomplete.name(), false).ok());
        incomplete.should_keep = incomplete.temporary_name.is_none()
            && both.is_some_and(|(own, named)| own.identity != named.identity);
        drop(file);
    }
}
