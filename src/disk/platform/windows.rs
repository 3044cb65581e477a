//! Directory handles on Windows. A directory is opened without `FILE_SHARE_DELETE`, so neither it nor one
//! above it can be renamed or swapped while the handle lives, and its path can stand for it.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::mem::size_of;
use std::ops::Range;
use std::os::windows::fs::{FileExt as _, OpenOptionsExt as _};
use std::os::windows::io::AsRawHandle as _;
use std::path::{Component, Path, PathBuf};
use std::ptr::{null, null_mut};
use std::time::{Duration, UNIX_EPOCH};

use windows_sys::Win32::Foundation::{
    ERROR_CANT_RESOLVE_FILENAME, ERROR_MORE_DATA, ERROR_PRIVILEGE_NOT_HELD,
};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ATTRIBUTE_DIRECTORY, FILE_ATTRIBUTE_READONLY,
    FILE_ATTRIBUTE_REPARSE_POINT, FILE_ATTRIBUTE_SPARSE_FILE, FILE_BASIC_INFO, FILE_FLAG_BACKUP_SEMANTICS,
    FILE_FLAG_OPEN_REPARSE_POINT, FILE_GENERIC_READ, FILE_ID_INFO, FILE_READ_ATTRIBUTES, FILE_SHARE_READ,
    FILE_SHARE_WRITE, FILE_WRITE_ATTRIBUTES, FileBasicInfo, FileIdInfo, GetFileInformationByHandle,
    GetFileInformationByHandleEx,
};
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::{FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE};

use super::{Identity, Kind, Stat, Timestamp, Xattr};
use crate::base::{is_unsupported, retry_while_held};
use crate::disk::names::{portable_link_target, verbatim};

const TICKS_PER_SECOND: u64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

pub fn path_of(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).replace('/', "\\").into()
}

fn as_utf8(name: &[u8]) -> io::Result<&str> {
    str::from_utf8(name).map_err(|_| io::Error::new(ErrorKind::InvalidInput, "the name is not valid Unicode"))
}

fn unsupported(what: &str) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, format!("Windows has no {what}"))
}

/// Options that open a file, a directory or, unless `follow`, a link itself.
fn options_for_any(access: u32, follow: bool) -> OpenOptions {
    let flags = FILE_FLAG_BACKUP_SEMANTICS | if follow { 0 } else { FILE_FLAG_OPEN_REPARSE_POINT };
    let mut options = OpenOptions::new();
    options.access_mode(access).custom_flags(flags);
    options
}

fn open_any(path: &Path, access: u32, follow: bool) -> io::Result<File> {
    options_for_any(access, follow).open(path)
}

/// The verbatim form of `path`, with links resolved where the drive can do that. A drive that bypasses the
/// mount manager, as some RAM disks and virtual drives do, fails with any of several errors, and the path is
/// then only made absolute.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| {
        fs::metadata(path)?;
        let absolute = std::path::absolute(path)?;
        Ok(absolute.to_str().map(verbatim).map_or(absolute, PathBuf::from))
    })
}

pub struct Dir {
    file: File,
    /// In verbatim form. It stays valid, because the open handle prevents renames.
    path: PathBuf,
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_pinned(real_path(path)?, true)
    }

    fn open_pinned(path: PathBuf, follow: bool) -> io::Result<Self> {
        let mut options = options_for_any(FILE_GENERIC_READ, follow);
        let file = options.share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE).open(&path)?;
        // A symlink or a junction that was opened itself does not count as a directory.
        if file.metadata()?.is_dir() { Ok(Self { file, path }) } else { Err(ErrorKind::NotADirectory.into()) }
    }

    fn child(&self, name: &[u8]) -> io::Result<PathBuf> {
        // Not `join`, which would take a name such as `C:` for a new root.
        let mut path = self.path.clone().into_os_string();
        if !path.as_encoded_bytes().ends_with(b"\\") {
            path.push("\\");
        }
        path.push(as_utf8(name)?);
        Ok(path.into())
    }

    pub fn open_dir(&self, name: &[u8], follow: bool) -> io::Result<Self> {
        let path = self.child(name)?;
        if follow { Self::open(&path) } else { Self::open_pinned(path, false) }
    }

    /// The handle, for reading the directory's own attributes.
    pub fn as_file(&self) -> &File {
        &self.file
    }

    /// Opens the directory again, with a handle that can change its attributes.
    pub fn open_self(&self) -> io::Result<File> {
        open_any(&self.path, FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES, false)
    }

    pub fn set_own_mode(&self, _mode: u32) -> io::Result<()> {
        Err(unsupported("modes for directories"))
    }

    /// Whether this directory, which is in `parent`, is a mount point.
    pub fn is_mounted_in(&self, parent: &Self) -> io::Result<bool> {
        Ok(stat(&self.file)?.identity.device != stat(&parent.file)?.identity.device)
    }

    pub fn open_lock_file(&self, _name: &[u8]) -> io::Result<File> {
        Err(unsupported("locks on directories"))
    }

    /// Each name, with its kind if the listing tells it.
    pub fn list(&self) -> io::Result<impl Iterator<Item = io::Result<(Vec<u8>, Option<Kind>)>> + use<>> {
        Ok(fs::read_dir(&self.path)?.map(|entry| {
            let entry = entry?;
            let kind = match entry.file_type()? {
                file_type if file_type.is_symlink() => Kind::Symlink,
                file_type if file_type.is_dir() => Kind::Directory,
                _ => Kind::File,
            };
            Ok((entry.file_name().into_encoded_bytes(), Some(kind)))
        }))
    }

    pub fn stat(&self, name: &[u8], follow: bool) -> io::Result<Stat> {
        stat(&open_any(&self.child(name)?, FILE_READ_ATTRIBUTES, follow)?)
    }

    /// When the contents or the metadata of `name`, whose metadata is `stat`, last changed. `stat` lacks that
    /// time, since it costs another call.
    pub fn last_change(&self, name: &[u8], stat: &Stat) -> io::Result<Timestamp> {
        let file = open_any(&self.child(name)?, FILE_READ_ATTRIBUTES, stat.kind != Kind::Symlink)?;
        let (mut found, size) = (FILE_BASIC_INFO::default(), size_of::<FILE_BASIC_INFO>() as u32);
        // SAFETY: the handle is open, and `found` is the structure of this class, of that size.
        match unsafe {
            GetFileInformationByHandleEx(file.as_raw_handle(), FileBasicInfo, (&raw mut found).cast(), size)
        } {
            0 => Err(io::Error::last_os_error()),
            _ => Ok(timestamp_of(found.ChangeTime as u64)),
        }
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(portable_link_target(fs::read_link(self.child(name)?)?.as_os_str().as_encoded_bytes()))
    }

    pub fn open_file(&self, name: &[u8], follow: bool) -> io::Result<File> {
        let path = self.child(name)?;
        let file = open_any(&path, FILE_GENERIC_READ, follow)?;
        // Cloud and deduplicated files are reparse points too, and have contents only when followed.
        let is_indirect = !follow && information(&file)?.dwFileAttributes & FILE_ATTRIBUTE_REPARSE_POINT != 0;
        if is_indirect && !file.metadata()?.is_symlink() { File::open(path) } else { Ok(file) }
    }

    /// Creates a file. Like each `create_…`, it fails if the name is taken, even by a dangling symlink.
    pub fn create_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        // With `create_new`, std does not follow a link, and the handle may write to a read-only file.
        let attributes = if mode & 0o200 == 0 { FILE_ATTRIBUTE_READONLY } else { 0 };
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true).attributes(attributes);
        self.check_name_taken(name, options.open(self.child(name)?))
    }

    /// Turns "access denied" into `AlreadyExists` if `name` exists. Windows gives the former when a directory
    /// has the name.
    fn check_name_taken<T>(&self, name: &[u8], outcome: io::Result<T>) -> io::Result<T> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::PermissionDenied && self.stat(name, false).is_ok() => {
                Err(ErrorKind::AlreadyExists.into())
            }
            outcome => outcome,
        }
    }

    pub fn create_dir(&self, name: &[u8], _mode: u32) -> io::Result<()> {
        self.check_name_taken(name, fs::create_dir(self.child(name)?))
    }

    /// Windows has separate kinds of symlink for files and directories. If the target does not exist yet, the
    /// kind for files is made.
    pub fn create_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        let (path, target) = (self.child(name)?, path_of(as_utf8(target)?.as_bytes()));
        let made = if self.leads_to_directory(&target) {
            std::os::windows::fs::symlink_dir(target, path)
        } else {
            std::os::windows::fs::symlink_file(target, path)
        };
        match made {
            Err(error) if error.raw_os_error() == Some(ERROR_PRIVILEGE_NOT_HELD as i32) => {
                Err(unsupported("symlinks for this user: turn on Developer Mode"))
            }
            made => self.check_name_taken(name, made),
        }
    }

    /// Whether `target` names a directory. The check follows no link and no rooted path, since either could
    /// make Windows contact a server that the archive names.
    fn leads_to_directory(&self, target: &Path) -> bool {
        let (mut path, mut was_link) = (self.path.clone(), false);
        target.components().all(|component| {
            let is_local = match component {
                Component::Prefix(_) | Component::RootDir => false,
                Component::Normal(name) => !name.as_encoded_bytes().contains(&b':'),
                Component::CurDir | Component::ParentDir => true,
            };
            path.push(component);
            let found = (is_local && !was_link).then(|| fs::symlink_metadata(&path).ok()).flatten();
            was_link = found.as_ref().is_some_and(fs::Metadata::is_symlink);
            found.as_ref().is_some_and(is_directory_like)
        })
    }

    pub fn create_hard_link(&self, name: &[u8], target_dir: &Self, target: &[u8]) -> io::Result<()> {
        self.check_name_taken(name, fs::hard_link(target_dir.child(target)?, self.child(name)?))
    }

    pub fn create_node(&self, _name: &[u8], _kind: Kind, _mode: u32, _device: (u32, u32)) -> io::Result<()> {
        Err(unsupported("FIFOs or device nodes"))
    }

    /// Renames within this directory. Like each call that removes a name, it retries for a while if another
    /// program, such as a virus scanner, holds the file.
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let rename = || fs::rename(self.child(from)?, self.child(to)?);
        if rename().is_ok() {
            return Ok(());
        }
        match self.stat(to, false) {
            Ok(old) if old.kind == Kind::Directory => return Err(ErrorKind::IsADirectory.into()),
            // Neither a link to a directory nor a read-only file can be renamed over.
            Ok(old) if old.kind == Kind::Symlink => self.remove_file(to)?,
            // Making the file writable would affect its other hard links, which may lie outside the folder.
            // On this error the caller moves it aside instead.
            Ok(old) if old.mode & 0o200 == 0 && old.links > 1 => return Err(ErrorKind::AlreadyExists.into()),
            Ok(old) if old.mode & 0o200 == 0 => return self.while_writable(to, rename),
            _ => {}
        }
        retry_while_held(rename)
    }

    /// Moves `name` from this directory into `other`, under the same name.
    pub fn move_to(&self, name: &[u8], other: &Self) -> io::Result<()> {
        retry_while_held(|| fs::rename(self.child(name)?, other.child(name)?))
    }

    /// Removes anything but a directory.
    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        let path = self.child(name)?;
        let remove = || fs::remove_file(&path);
        let Err(error) = remove() else { return Ok(()) };
        match fs::symlink_metadata(&path) {
            Ok(old) if old.is_dir() => Err(error),
            Ok(old) if old.is_file() && old.permissions().readonly() => self.while_writable(name, remove),
            Ok(old) if is_directory_like(&old) => self.remove_dir(name),
            _ => retry_while_held(remove),
        }
    }

    /// Makes the read-only file `name` writable for a call that removes or replaces it. If the call fails,
    /// the file is made read-only again.
    fn while_writable(&self, name: &[u8], call: impl FnMut() -> io::Result<()>) -> io::Result<()> {
        self.set_mode(name, 0o666)?;
        retry_while_held(call).inspect_err(|_| drop(self.set_mode(name, 0o444)))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        retry_while_held(|| fs::remove_dir(self.child(name)?))
    }

    fn open_attributes(&self, name: &[u8]) -> io::Result<File> {
        open_any(&self.child(name)?, FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES, false)
    }

    pub fn set_modified(&self, name: &[u8], time: Timestamp) -> io::Result<()> {
        set_modified(&self.open_attributes(name)?, time)
    }

    pub fn set_owner(&self, _name: &[u8], _uid: u64, _gid: u64) -> io::Result<()> {
        Err(unsupported("numeric owners"))
    }

    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        set_mode(&self.open_attributes(name)?, mode)
    }
}

fn is_directory_like(metadata: &fs::Metadata) -> bool {
    std::os::windows::fs::MetadataExt::file_attributes(metadata) & FILE_ATTRIBUTE_DIRECTORY != 0
}

fn information(file: &File) -> io::Result<BY_HANDLE_FILE_INFORMATION> {
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and `found` is the structure that the call fills.
    match unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut found) } {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(found),
    }
}

/// The 128-bit file ID, or `None` on a file system that has only the 64-bit kind.
fn wide_id(file: &File) -> Option<u128> {
    let (mut found, size) = (FILE_ID_INFO::default(), size_of::<FILE_ID_INFO>() as u32);
    // SAFETY: the handle is open, and `found` is the structure of this class, of that size.
    let status = unsafe {
        GetFileInformationByHandleEx(file.as_raw_handle(), FileIdInfo, (&raw mut found).cast(), size)
    };
    (status != 0).then(|| u128::from_le_bytes(found.FileId.Identifier))
}

fn timestamp_of(ticks: u64) -> Timestamp {
    ((ticks / TICKS_PER_SECOND) as i64 - SECONDS_FROM_1601_TO_1970, (ticks % TICKS_PER_SECOND) as u32 * 100)
}

pub fn stat(file: &File) -> io::Result<Stat> {
    let found = information(file)?;
    let join = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
    let has = |attribute: u32| found.dwFileAttributes & attribute != 0;
    let (kind, mode) = if has(FILE_ATTRIBUTE_REPARSE_POINT) && file.metadata()?.is_symlink() {
        (Kind::Symlink, 0o777)
    } else if has(FILE_ATTRIBUTE_DIRECTORY) {
        (Kind::Directory, 0o755)
    } else {
        (Kind::File, if has(FILE_ATTRIBUTE_READONLY) { 0o444 } else { 0o644 })
    };
    let [modified, changed] = [found.ftLastWriteTime, found.ftCreationTime]
        .map(|time| timestamp_of(join(time.dwHighDateTime, time.dwLowDateTime)));
    Ok(Stat {
        identity: Identity {
            device: found.dwVolumeSerialNumber.into(),
            inode: wide_id(file).unwrap_or(join(found.nFileIndexHigh, found.nFileIndexLow).into()),
        },
        kind,
        mode,
        links: found.nNumberOfLinks.into(),
        uid: 0,
        gid: 0,
        size: join(found.nFileSizeHigh, found.nFileSizeLow),
        may_have_holes: has(FILE_ATTRIBUTE_SPARSE_FILE),
        allocated: 0,
        modified,
        changed,
        device: (0, 0),
    })
}

/// The metadata of the file at `path`, following symlinks.
pub fn stat_path(path: &Path) -> io::Result<Stat> {
    stat(&open_any(path, FILE_READ_ATTRIBUTES, true)?)
}

/// Opens `path` for reading, following symlinks.
pub fn open_path(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(into, offset)
}

pub fn write_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match file.seek_write(bytes, offset)? {
            0 => return Err(ErrorKind::StorageFull.into()),
            written => (bytes, offset) = (&bytes[written..], offset + written as u64),
        }
    }
    Ok(())
}

/// Always false, since neither holes nor identities are exact here: a mapped file's unflushed pages may be
/// missing from its allocated ranges, and FAT has no lasting IDs.
pub fn is_local_disk(_file: &File) -> bool {
    false
}

/// Whether a hard link failed because the file system or the file allows none, or no more. A copy may still
/// work.
pub fn is_link_refused(cause: &io::Error) -> bool {
    use ErrorKind::{CrossesDevices, InvalidInput, PermissionDenied, TooManyLinks, Unsupported};
    matches!(cause.kind(), CrossesDevices | InvalidInput | PermissionDenied | TooManyLinks | Unsupported)
        || is_unsupported(cause)
}

/// Whether a rename may have failed only because its new name is taken, as on some network drives.
pub fn is_replacing_refused(cause: &io::Error) -> bool {
    cause.kind() == ErrorKind::AlreadyExists
}

pub fn set_modified(file: &File, (seconds, nanoseconds): Timestamp) -> io::Result<()> {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time = if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    let time = time.and_then(|time| time.checked_add(Duration::from_nanos(nanoseconds.into())));
    file.set_modified(time.filter(|_| seconds > -SECONDS_FROM_1601_TO_1970).ok_or(ErrorKind::InvalidInput)?)
}

/// Sets a file's read-only attribute from the owner's write bit. Windows has nothing for the other bits.
pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    let metadata = file.metadata()?;
    let mut permissions = metadata.permissions();
    if !metadata.is_file() || permissions.readonly() == (mode & 0o200 == 0) {
        return Ok(());
    }
    permissions.set_readonly(mode & 0o200 == 0);
    file.set_permissions(permissions)
}

pub fn set_owner(_file: &File, _uid: u64, _gid: u64) -> io::Result<()> {
    Err(unsupported("numeric owners"))
}

pub fn set_xattr(_file: &File, _name: &[u8], _value: &[u8]) -> io::Result<()> {
    Err(unsupported("extended attributes"))
}

pub fn remove_xattr(_file: &File, _name: &[u8]) -> io::Result<()> {
    Err(unsupported("extended attributes"))
}

pub fn xattrs(_file: &File) -> io::Result<Vec<Xattr>> {
    Ok(Vec::new())
}

/// Marks the file as sparse. Where that fails, as on FAT, its holes are filled with zeros.
pub fn allow_holes(file: &File) {
    let mut returned = 0;
    // SAFETY: the handle is open and not overlapped, and this request takes no buffers.
    unsafe {
        DeviceIoControl(
            file.as_raw_handle(),
            FSCTL_SET_SPARSE,
            null(),
            0,
            null_mut(),
            0,
            &raw mut returned,
            null_mut(),
        )
    };
}

/// The first stretch of data in `within`. Where holes cannot be found, all of it is data.
pub fn next_data(file: &File, within: Range<u64>) -> Option<Range<u64>> {
    // Each is a FILE_ALLOCATED_RANGE_BUFFER: an offset and a length.
    let (asked, mut found, mut returned) = ([within.start, within.end - within.start], [0u64; 2], 0);
    let size = size_of::<[u64; 2]>() as u32;
    // SAFETY: the handle is open and not overlapped, and both buffers have that size and alignment.
    let status = unsafe {
        let (input, output) = (asked.as_ptr().cast(), found.as_mut_ptr().cast());
        let request = FSCTL_QUERY_ALLOCATED_RANGES;
        DeviceIoControl(
            file.as_raw_handle(),
            request,
            input,
            size,
            output,
            size,
            &raw mut returned,
            null_mut(),
        )
    };
    if status == 0 && io::Error::last_os_error().raw_os_error() != Some(ERROR_MORE_DATA as i32) {
        return Some(within);
    }
    let data = found[0].max(within.start)..(found[0] + found[1]).min(within.end);
    (returned == size).then_some(if data.is_empty() { within } else { data })
}

pub fn descriptor_limit() -> u64 {
    u64::MAX
}

pub fn open_descriptors() -> u64 {
    0
}

/// Errors have no such numbers here.
pub fn is_out_of_descriptors(_errno: i32) -> bool {
    false
}

pub fn symlink_loop() -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, "too many levels of symbolic links")
}

pub fn is_symlink_loop(cause: &io::Error) -> bool {
    cause.kind() == symlink_loop().kind() || cause.raw_os_error() == Some(ERROR_CANT_RESOLVE_FILENAME as i32)
}

pub fn user_name(_uid: u32) -> Vec<u8> {
    Vec::new()
}

pub fn group_name(_gid: u32) -> Vec<u8> {
    Vec::new()
}
