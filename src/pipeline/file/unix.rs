//! The system calls behind reading and writing a file on Unix. `windows.rs` has the same functions.

use std::fs::{self, File, Metadata, OpenOptions, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd as _, FromRawFd as _};
use std::os::unix::fs::{
    FileExt as _, FileTypeExt as _, MetadataExt as _, OpenOptionsExt as _, PermissionsExt as _,
};
use std::path::{Path, PathBuf};

use rustix::event::Timespec;
use rustix::fs::{OFlags, fcntl_getfl};

use crate::base::{is_unsupported, sync_if_supported};

/// A file's device and inode number. On some file systems, different files share them.
pub type Identity = (u64, u64);

pub fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

/// A descriptor of our own for the file that the caller has open as `number`.
pub fn duplicate(number: i32) -> io::Result<File> {
    // SAFETY: the call takes no pointer, and fails with EBADF for a number that is not open.
    match unsafe { libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new, so nothing else owns it.
        new => Ok(unsafe { File::from_raw_fd(new) }),
    }
}

/// Fails with `EBADF`, as the read or write would, if `file` is not open for it. Polling the wrong end of a
/// pipe would wait for ever instead.
pub fn check_access(file: &File, to_write: bool) -> io::Result<()> {
    let wrong = if to_write { OFlags::RDONLY } else { OFlags::WRONLY };
    if fcntl_getfl(file)? & OFlags::RWMODE == wrong {
        Err(io::Error::from_raw_os_error(libc::EBADF))
    } else {
        Ok(())
    }
}

pub fn opens_for_append(file: &File) -> io::Result<bool> {
    Ok(fcntl_getfl(file)?.contains(OFlags::APPEND))
}

/// Opens the file anew where it can, which gives the append a lock and a position of its own, and lets it read.
pub fn reopen_for_append(file: &File) -> io::Result<File> {
    check_access(file, true)?;
    let reopened = path_of(file).and_then(|path| OpenOptions::new().read(true).append(true).open(path));
    reopened.or_else(|_| file.try_clone())
}

#[cfg(target_vendor = "apple")]
fn path_of(file: &File) -> io::Result<PathBuf> {
    use std::os::unix::ffi::OsStringExt as _;
    let path = PathBuf::from(std::ffi::OsString::from_vec(rustix::fs::getpath(file)?.into_bytes()));
    // The name may be another file's by now.
    if is_at(file, &path)? { Ok(path) } else { Err(ErrorKind::NotFound.into()) }
}

#[cfg(not(target_vendor = "apple"))]
fn path_of(file: &File) -> io::Result<PathBuf> {
    Ok(format!("/proc/self/fd/{}", file.as_raw_fd()).into())
}

pub fn is_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

pub fn metadata_unless_device(file: &File) -> io::Result<Option<Metadata>> {
    Ok(Some(file.metadata()?).filter(|metadata| metadata.is_file() || metadata.is_dir()))
}

/// Opens `path` without waiting for a FIFO's writer.
pub fn open_for_reading(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)
}

/// Opens a device or a FIFO for writing. `None` while a FIFO has no reader.
pub fn open_device(path: &Path, append: bool) -> io::Result<Option<File>> {
    // A regular file gets here as `/dev/stdout` or the like, where earlier output must stay.
    let file_type = fs::metadata(path)?.file_type();
    let append = append || file_type.is_file();
    match OpenOptions::new()
        .write(true)
        .append(append)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)
    {
        Err(error) if error.raw_os_error() == Some(libc::ENXIO) && file_type.is_fifo() => Ok(None),
        opened => opened.map(Some),
    }
}

pub fn open_for_append(path: &Path, mode: Option<u32>) -> io::Result<File> {
    OpenOptions::new().read(true).append(true).create(true).mode(mode.unwrap_or(0o666)).open(path)
}

pub fn try_lock_for_append(file: &File) -> std::result::Result<(), TryLockError> {
    file.try_lock()
}

/// Waits until `file` can be read or written. It gives up with `WouldBlock` after 50 ms, so that a cancelled
/// job's thread ends.
pub fn wait_until_ready(file: &File, to_write: bool) -> io::Result<()> {
    // On macOS `poll` never tells that a FIFO's last writer has closed, and refuses terminals. `select` does both.
    let wait = if cfg!(target_vendor = "apple") { select } else { poll };
    match wait(file, to_write, &Timespec { tv_sec: 0, tv_nsec: 50_000_000 })? {
        true => Ok(()),
        false => Err(ErrorKind::WouldBlock.into()),
    }
}

fn poll(file: &File, to_write: bool, timeout: &Timespec) -> io::Result<bool> {
    use rustix::event::{PollFd, PollFlags};
    let mut waits = [PollFd::new(file, if to_write { PollFlags::OUT } else { PollFlags::IN })];
    Ok(rustix::event::poll(&mut waits, Some(timeout))? > 0)
}

fn select(file: &File, to_write: bool, timeout: &Timespec) -> io::Result<bool> {
    use rustix::event::{FdSetElement, fd_set_insert, fd_set_num_elements};
    let bound = file.as_raw_fd() + 1;
    let mut set = vec![FdSetElement::default(); fd_set_num_elements(1, bound)];
    fd_set_insert(&mut set, file.as_raw_fd());
    let (readable, writable) = if to_write { (None, Some(&mut set[..])) } else { (Some(&mut set[..]), None) };
    // SAFETY: the set holds one descriptor, which is open while `file` is borrowed.
    Ok(unsafe { rustix::event::select(bound, readable, writable, None, Some(timeout)) }? > 0)
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(into, offset)
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    file.write_at(bytes, offset)
}

/// Whether `path` is in /proc or /dev/fd. Such a path may stand for an open descriptor, whose holder would
/// not see a new file that was renamed over the old one.
pub fn is_special_path(path: &Path) -> bool {
    path.starts_with("/proc") || path.starts_with("/dev/fd")
}

/// Whether `path` still names `file`. Where inode numbers are all alike, the length and the links tell.
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    let describe = |metadata: Metadata| (identity(&metadata), metadata.len(), metadata.nlink());
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        named => Ok(describe(named?) == describe(file.metadata()?)),
    }
}

pub fn create_new(path: &Path, private: bool) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(if private { 0o600 } else { 0o666 })
        .open(path)
}

/// Marks a new temporary file as in use. False if another process reclaimed it first.
pub fn lock_temporary(file: &File, path: &Path) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => is_at(file, path),
        Err(TryLockError::WouldBlock) => Ok(false),
        // Where there are no locks, nobody can reclaim it either.
        Err(TryLockError::Error(_)) => Ok(true),
    }
}

/// Removes a temporary file that no live writer holds.
pub fn remove_abandoned(path: &Path) -> bool {
    let open = |to_write: bool| {
        let flags = libc::O_NONBLOCK | libc::O_NOFOLLOW;
        OpenOptions::new().read(!to_write).write(to_write).custom_flags(flags).open(path)
    };
    let is_still_there = |file: &File| is_at(file, path).unwrap_or(false);
    // NFS gives an exclusive lock only to a descriptor that is open for writing.
    let opened = open(true).or_else(|_| {
        // The file may have had its final mode already, such as 444. A shared lock shows that its writer is gone.
        let file = open(false)?;
        if file.try_lock_shared().is_ok() && is_still_there(&file) {
            let _ = file.set_permissions(Permissions::from_mode(0o600));
            file.unlock()?;
        }
        open(true).or(Ok::<_, io::Error>(file))
    });
    opened.is_ok_and(|file| file.try_lock().is_ok() && is_still_there(&file) && fs::remove_file(path).is_ok())
}

/// Gives `file` the owner of the one it replaces, as far as that is allowed. Returns the mode that goes with it.
pub fn inherit_owner(file: &File, existing: Option<&Metadata>) -> io::Result<Option<u32>> {
    let Some(existing) = existing else { return Ok(None) };
    let try_chown = |user: Option<u32>| match std::os::unix::fs::fchown(file, user, Some(existing.gid())) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied || is_unsupported(&error) => Ok(false),
        outcome => outcome.map(|()| true),
    };
    let new = file.metadata()?;
    let same_owner =
        (new.uid(), new.gid()) == (existing.uid(), existing.gid()) || try_chown(Some(existing.uid()))?;
    if !same_owner {
        // Only root may give a file away, but another user may still be allowed to keep its group.
        try_chown(None)?;
    }
    Ok(Some(existing.mode() & if same_owner { 0o7777 } else { 0o777 }))
}

/// Sets the file's mode. It is not an error if the file system has no modes.
pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    match file.set_permissions(Permissions::from_mode(mode)) {
        Err(error) if is_unsupported(&error) => Ok(()),
        // Only its owner may set a file's mode, even to what it is.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            let metadata = file.metadata()?;
            let is_ours = metadata.uid() == rustix::process::geteuid().as_raw();
            if is_ours || metadata.mode() & 0o7777 == mode { Ok(()) } else { Err(error) }
        }
        outcome => outcome,
    }
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder).and_then(|folder| sync_if_supported(&folder)) {
        // A folder can be writable yet unreadable, and some systems sync only what is open for writing.
        Err(error)
            if is_unsupported(&error)
                || matches!(
                    error.raw_os_error(),
                    Some(libc::EACCES | libc::EPERM | libc::EBADF | libc::EISDIR)
                ) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read as _, Write as _};
    use std::os::fd::OwnedFd;

    use super::*;

    #[test]
    fn select_tells_of_bytes_and_of_the_last_close() -> io::Result<()> {
        let (reader, mut writer) = io::pipe()?;
        let mut reader = File::from(OwnedFd::from(reader));
        let at_once = Timespec { tv_sec: 0, tv_nsec: 0 };
        assert!(select(&File::from(OwnedFd::from(writer.try_clone()?)), true, &at_once)?);
        assert!(!select(&reader, false, &at_once)?);
        writer.write_all(b"x")?;
        assert!(select(&reader, false, &at_once)?);
        reader.read_exact(&mut [0])?;
        drop(writer);
        assert!(select(&reader, false, &Timespec { tv_sec: 60, tv_nsec: 0 })?);
        Ok(())
    }
}
