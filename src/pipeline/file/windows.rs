//! What a file end needs from Windows.

use std::fs::{File, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileExt as _, OpenOptionsExt as _};
use std::os::windows::io::AsRawHandle as _;
use std::path::{Component, Path, Prefix};

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::LockFile;

const DELETE: u32 = 0x0001_0000;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

pub fn open_for_reading(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn open_in_place(path: &Path, _append: bool) -> io::Result<Option<File>> {
    OpenOptions::new().write(true).open(path).map(Some)
}

pub fn open_for_append(path: &Path, _mode: Option<u32>) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)
}

/// A lock here is mandatory, so it covers one byte far past any end, where it shuts out no reader.
/// Closing the file releases it.
pub fn try_lock_for_append(file: &File) -> std::result::Result<(), TryLockError> {
    // SAFETY: the handle is open while `file` is borrowed, and the call takes no pointer.
    if unsafe { LockFile(file.as_raw_handle(), 0, 1 << 30, 1, 0) } != 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    let is_held = error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32);
    Err(if is_held { TryLockError::WouldBlock } else { TryLockError::Error(error) })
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
