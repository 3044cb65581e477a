//! The system calls behind reading and writing a file on Windows. `unix.rs` has the same functions.

use std::fs::{File, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileExt as _, MetadataExt as _, OpenOptionsExt as _};
use std::os::windows::io::{AsRawHandle as _, BorrowedHandle, FromRawHandle as _, RawHandle};
use std::path::Path;

use windows_sys::Wdk::Storage::FileSystem::{FileAccessInformation, NtQueryInformationFile};
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_INVALID_HANDLE, ERROR_LOCK_VIOLATION, INVALID_HANDLE_VALUE,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_APPEND_DATA, FILE_GENERIC_READ, FILE_GENERIC_WRITE, FILE_READ_DATA, FILE_SHARE_DELETE,
    FILE_SHARE_READ, FILE_SHARE_WRITE, FILE_TYPE_DISK, FILE_WRITE_DATA, GetFileType, LockFile, ReOpenFile,
};
use windows_sys::Win32::System::IO::IO_STATUS_BLOCK;
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};

use super::windows_names::is_device_path;

const DELETE: u32 = 0x0001_0000;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

/// A file's creation time, which now and then another file shares.
pub type Identity = u64;

pub fn identity(metadata: &Metadata) -> Identity {
    metadata.creation_time()
}

/// A handle of our own for the file that the caller has open as `number`. That number belongs to the C runtime
/// inside Node's executable, so only its libuv can look it up.
pub fn duplicate(number: i32) -> io::Result<File> {
    // SAFETY: a null name means the executable, and the symbol's name ends in a NUL.
    let symbol =
        unsafe { GetProcAddress(GetModuleHandleW(std::ptr::null()), c"uv_get_osfhandle".as_ptr().cast()) };
    let symbol = symbol.ok_or_else(|| {
        io::Error::new(
            ErrorKind::Unsupported,
            "this runtime does not let an addon use its descriptors: pass a path",
        )
    })?;
    type LookUp = unsafe extern "C" fn(i32) -> RawHandle;
    // SAFETY: that is how libuv declares the function, which gives a negative handle for a number that is not open.
    let handle =
        unsafe { std::mem::transmute::<unsafe extern "system" fn() -> isize, LookUp>(symbol)(number) };
    if handle as isize <= 0 {
        return Err(io::Error::from_raw_os_error(ERROR_INVALID_HANDLE as i32));
    }
    // SAFETY: the caller's descriptor keeps the handle open during this call, which is on JavaScript's thread.
    Ok(unsafe { BorrowedHandle::borrow_raw(handle) }.try_clone_to_owned()?.into())
}

/// The access rights that `file` was opened with, or `None` where the file system does not tell.
fn rights_of(file: &File) -> Option<u32> {
    let (mut status, mut rights) = (IO_STATUS_BLOCK::default(), 0u32);
    // SAFETY: the handle is open while `file` is borrowed, and this class of information is one `u32`.
    let outcome = unsafe {
        NtQueryInformationFile(
            file.as_raw_handle(),
            &mut status,
            (&raw mut rights).cast(),
            4,
            FileAccessInformation,
        )
    };
    (outcome >= 0).then_some(rights)
}

/// Fails, as the read or write would, if `file` is not open for it.
pub fn check_access(file: &File, to_write: bool) -> io::Result<()> {
    let wanted = if to_write { FILE_WRITE_DATA | FILE_APPEND_DATA } else { FILE_READ_DATA };
    match rights_of(file) {
        Some(rights) if rights & wanted == 0 => Err(io::Error::from_raw_os_error(ERROR_ACCESS_DENIED as i32)),
        _ => Ok(()),
    }
}

/// libuv's `'a'` asks for the right to append without the right to write, and each write then goes to the end.
pub fn opens_for_append(file: &File) -> io::Result<bool> {
    Ok(rights_of(file)
        .is_some_and(|rights| rights & (FILE_APPEND_DATA | FILE_WRITE_DATA) == FILE_APPEND_DATA))
}

/// Opens the file anew where it can, which gives the append a lock and a position of its own, and lets it read.
pub fn reopen_for_append(file: &File) -> io::Result<File> {
    check_access(file, true)?;
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: the handle is open while `file` is borrowed, and the call takes no pointer.
    match unsafe { ReOpenFile(file.as_raw_handle(), FILE_GENERIC_READ | FILE_GENERIC_WRITE, sharing, 0) } {
        INVALID_HANDLE_VALUE => file.try_clone(),
        // SAFETY: the handle is new, so nothing else owns it.
        reopened => Ok(unsafe { File::from_raw_handle(reopened) }),
    }
}

pub fn is_device(path: &Path) -> bool {
    is_special_path(path)
}

/// The metadata of a file on a disk, or `None`. It asks for the handle's type, because a pipe's metadata can
/// pass for a regular file's.
pub fn metadata_unless_device(file: &File) -> io::Result<Option<Metadata>> {
    // SAFETY: the handle is open while `file` is borrowed, and the call takes no pointer.
    let is_on_disk = unsafe { GetFileType(file.as_raw_handle()) } == FILE_TYPE_DISK;
    // A whole volume is on a disk, and has no metadata.
    Ok(is_on_disk.then(|| file.metadata().ok()).flatten())
}

pub fn open_for_reading(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn open_device(path: &Path, _append: bool) -> io::Result<Option<File>> {
    OpenOptions::new().write(true).open(path).map(Some)
}

pub fn open_for_append(path: &Path, _mode: Option<u32>) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)
}

/// Takes the append lock, which closing the file releases. Windows's locks are mandatory, so it covers one
/// byte far past any file's end, where it blocks no reader.
pub fn try_lock_for_append(file: &File) -> std::result::Result<(), TryLockError> {
    // SAFETY: the handle is open while `file` is borrowed, and the call takes no pointer.
    if unsafe { LockFile(file.as_raw_handle(), 0, 1 << 30, 1, 0) } != 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    let is_held = error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32);
    Err(if is_held { TryLockError::WouldBlock } else { TryLockError::Error(error) })
}

/// Does nothing: on Windows the read or write itself blocks.
pub fn wait_until_ready(_file: &File, _to_write: bool) -> io::Result<()> {
    Ok(())
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(into, offset)
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    file.seek_write(bytes, offset)
}

/// Whether `path` names a pipe or a device, such as `\\.\pipe\name`.
pub fn is_special_path(path: &Path) -> bool {
    path.to_str().is_some_and(is_device_path)
}

pub fn create_new(path: &Path, _private: bool) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).open(path)
}

/// Does nothing: the open handle already keeps `remove_abandoned` from removing the file.
pub fn lock_temporary(_file: &File, _path: &Path) -> io::Result<bool> {
    Ok(true)
}

/// Removes a temporary file that no live writer holds. Only then can it be opened with no sharing.
pub fn remove_abandoned(path: &Path) -> bool {
    let flags = FILE_FLAG_DELETE_ON_CLOSE | FILE_FLAG_OPEN_REPARSE_POINT;
    OpenOptions::new().access_mode(DELETE).share_mode(0).custom_flags(flags).open(path).is_ok()
}

/// A new file takes its folder's access list; there are no modes to keep.
pub fn inherit_owner(_file: &File, _existing: Option<&Metadata>) -> io::Result<Option<u32>> {
    Ok(None)
}

pub fn set_mode(_file: &File, _mode: u32) -> io::Result<()> {
    Ok(())
}

/// Windows has no call to sync a folder; NTFS journals the rename.
pub fn sync_folder(_folder: &Path) -> io::Result<()> {
    Ok(())
}
