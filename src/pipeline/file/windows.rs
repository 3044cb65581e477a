//! What a file end needs from Windows.

use std::fs::{File, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileExt as _, OpenOptionsExt as _};
use std::path::{Component, Path, Prefix};

const FILE_SHARE_READ: u32 = 1;
const FILE_SHARE_DELETE: u32 = 4;
const DELETE: u32 = 0x0001_0000;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

pub fn open_for_reading(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn open_in_place(path: &Path, _append: bool) -> io::Result<Option<File>> {
    OpenOptions::new().write(true).open(path).map(Some)
}

/// Shared with readers only, which keeps out other writers without a lock.
pub fn open_for_append(path: &Path, _mode: Option<u32>) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE)
        .open(path)
}

/// A lock here is mandatory, and would shut out readers.
pub fn try_lock_for_append(_file: &File) -> std::result::Result<(), TryLockError> {
    Ok(())
}

/// The transfer itself waits.
pub fn wait_until_ready(_file: &File, _to_write: bool) -> io::Result<()> {
    Ok(())
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(into, offset)
}

/// Pipes and devices, such as `\\.\pipe\name`.
pub fn names_an_open_file(path: &Path) -> bool {
    matches!(path.components().next(), Some(Component::Prefix(prefix)) if matches!(prefix.kind(), Prefix::DeviceNS(_)))
}

/// The open handle is the lock. `None` if the name is taken.
pub fn create_locked(path: &Path, _private: bool) -> io::Result<Option<File>> {
    match OpenOptions::new().write(true).create_new(true).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
        created => created.map(Some),
    }
}

/// Opening with no sharing succeeds only when no live writer holds the file.
pub fn remove_abandoned(path: &Path) -> bool {
    let flags = FILE_FLAG_DELETE_ON_CLOSE | FILE_FLAG_OPEN_REPARSE_POINT;
    OpenOptions::new().access_mode(DELETE).share_mode(0).custom_flags(flags).open(path).is_ok()
}

/// A new file takes its folder's access list; there are no modes to keep.
pub fn inherit_access(_file: &File, _existing: Option<&Metadata>, _mode: Option<u32>) -> io::Result<()> {
    Ok(())
}

/// Windows has no call to sync a folder; NTFS journals the rename.
pub fn sync_folder(_folder: &Path) -> io::Result<()> {
    Ok(())
}
