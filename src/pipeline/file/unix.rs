//! What a file end needs from Unix.

use std::fs::{self, File, Metadata, OpenOptions, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{
    FileExt as _, FileTypeExt as _, MetadataExt as _, OpenOptionsExt as _, PermissionsExt as _,
};
use std::path::Path;

use rustix::event::{PollFd, PollFlags, Timespec};

/// Never waits for a FIFO's writer.
pub fn open_for_reading(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)
}

/// `None` while a FIFO has no reader.
pub fn open_in_place(path: &Path, append: bool) -> io::Result<Option<File>> {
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

/// Gives up with `WouldBlock` after a moment, so that a cancelled job's thread ends.
pub fn wait_until_ready(file: &File, to_write: bool) -> io::Result<()> {
    let mut waits = [PollFd::new(file, if to_write { PollFlags::OUT } else { PollFlags::IN })];
    match rustix::event::poll(&mut waits, Some(&Timespec { tv_sec: 0, tv_nsec: 50_000_000 }))? {
        0 => Err(ErrorKind::WouldBlock.into()),
        _ => Ok(()),
    }
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(into, offset)
}

/// Such a path stands for a descriptor, so renaming over what it leads to would miss the point.
pub fn names_an_open_file(path: &Path) -> bool {
    path.starts_with("/proc") || path.starts_with("/dev/fd")
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |metadata: Metadata| (metadata.dev(), metadata.ino());
    matches!((file.metadata().map(identity), fs::symlink_metadata(path).map(identity)), (Ok(open), Ok(named)) if open == named)
}

/// `None` if the name is taken, or if another process reclaimed the file before it was locked.
pub fn create_locked(path: &Path, private: bool) -> io::Result<Option<File>> {
    let file = match OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(if private { 0o600 } else { 0o666 })
        .open(path)
    {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(None),
        created => created?,
    };
    Ok(match file.try_lock() {
        Ok(()) => is_at(&file, path).then_some(file),
        Err(TryLockError::WouldBlock) => None,
        // Where there are no locks, nobody can reclaim it either.
        Err(TryLockError::Error(_)) => Some(file),
    })
}

/// Removes a temporary file that no live writer holds.
pub fn remove_abandoned(path: &Path) -> bool {
    let opened = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW).open(path);
    opened.is_ok_and(|file| file.try_lock().is_ok() && is_at(&file, path) && fs::remove_file(path).is_ok())
}

/// Gives `file` the owner and mode of the one it replaces, unless the caller chose a `mode`.
pub fn inherit_access(file: &File, existing: Option<&Metadata>, mode: Option<u32>) -> io::Result<()> {
    let mut inherited = None;
    if let Some(existing) = existing {
        // Only root may give a file away. For others the group may still be theirs to keep.
        let same_owner = std::os::unix::fs::fchown(file, Some(existing.uid()), Some(existing.gid())).is_ok();
        if !same_owner {
            let _ = std::os::unix::fs::fchown(file, None, Some(existing.gid()));
        }
        inherited = Some(existing.mode() & if same_owner { 0o7777 } else { 0o777 });
    }
    match mode.or(inherited).map(|mode| file.set_permissions(Permissions::from_mode(mode))) {
        // The file is ours, so this is a file system with no modes, such as FAT.
        Some(Err(error)) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::Unsupported) => {
            Ok(())
        }
        outcome => outcome.unwrap_or(Ok(())),
    }
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and a folder can be writable yet unreadable.
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::InvalidInput | ErrorKind::Unsupported | ErrorKind::PermissionDenied
            ) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}
