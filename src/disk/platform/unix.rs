//! Directory handles on Unix.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt as _;
use std::os::unix::fs::FileExt as _;
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, SeekFrom, Timespec, Timestamps, Uid};
use rustix::io::{Errno, retry_on_intr};

use super::{Identity, Kind, Stat, Timestamp, Xattr};

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
/// The flags for reading a file. If a FIFO or a terminal has taken its place, opening it neither blocks nor
/// makes it the controlling terminal.
const READING: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

pub fn path_of(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

fn mode_of(bits: u32) -> Mode {
    Mode::from_bits_truncate(bits as _)
}

fn follow_flag(follow: bool) -> OFlags {
    if follow { OFlags::empty() } else { OFlags::NOFOLLOW }
}

fn kind_of(file_type: FileType) -> Option<Kind> {
    Some(match file_type {
        FileType::RegularFile => Kind::File,
        FileType::Directory => Kind::Directory,
        FileType::Symlink => Kind::Symlink,
        FileType::Fifo => Kind::Fifo,
        FileType::CharacterDevice => Kind::CharacterDevice,
        FileType::BlockDevice => Kind::BlockDevice,
        FileType::Socket => Kind::Socket,
        FileType::Unknown => return None,
    })
}

#[allow(clippy::unnecessary_cast, reason = "the widths differ between systems")]
fn convert_stat(stat: fs::Stat) -> Stat {
    Stat {
        identity: Identity { device: stat.st_dev as u64, inode: stat.st_ino.into() },
        kind: kind_of(FileType::from_raw_mode(stat.st_mode)).unwrap_or(Kind::Socket),
        mode: stat.st_mode as u32 & 0o7777,
        links: stat.st_nlink as u64,
        uid: stat.st_uid,
        gid: stat.st_gid,
        size: stat.st_size as u64,
        may_have_holes: (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64,
        allocated: (stat.st_blocks as u64).saturating_mul(512),
        modified: (stat.st_mtime as i64, stat.st_mtime_nsec as u32),
        changed: (stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        device: (fs::major(stat.st_rdev), fs::minor(stat.st_rdev)),
    }
}

fn timestamps((seconds, nanoseconds): Timestamp) -> Timestamps {
    Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
        last_modification: Timespec { tv_sec: seconds, tv_nsec: nanoseconds.into() },
    }
}

/// Converts the IDs for `chown`. `u32::MAX` is refused, because to the system it means "leave unchanged".
fn owner_of(uid: u64, gid: u64) -> io::Result<(Option<Uid>, Option<Gid>)> {
    let narrow = |id| u32::try_from(id).ok().filter(|id| *id != u32::MAX).ok_or(Errno::INVAL);
    Ok((Some(Uid::from_raw(narrow(uid)?)), Some(Gid::from_raw(narrow(gid)?))))
}

pub struct Dir(File);

impl Dir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_at(fs::CWD, path, DIRECTORY)
    }

    pub fn open_dir(&self, name: &[u8], follow: bool) -> io::Result<Self> {
        Self::open_at(&self.0, OsStr::from_bytes(name).as_ref(), DIRECTORY | follow_flag(follow))
    }

    fn open_at(parent: impl std::os::fd::AsFd, path: &Path, flags: OFlags) -> io::Result<Self> {
        let open = |flags| retry_on_intr(|| fs::openat(&parent, path, flags, Mode::empty()));
        let opened = match open(flags) {
            // A directory that cannot be listed may still be passed through and written to.
            #[cfg(target_os = "linux")]
            Err(Errno::ACCESS) => open(flags | OFlags::PATH),
            opened => opened,
        };
        Ok(Self(opened?.into()))
    }

    /// The handle, for reading the directory's own attributes.
    pub fn as_file(&self) -> &File {
        &self.0
    }

    /// Opens the directory again, with a handle that can change its attributes.
    pub fn open_self(&self) -> io::Result<File> {
        Ok(fs::openat(&self.0, c".", DIRECTORY, Mode::empty())?.into())
    }

    /// Sets this directory's mode. On Linux that works even if its owner may not read it.
    pub fn set_own_mode(&self, mode: u32) -> io::Result<()> {
        match fs::fchmod(&self.0, mode_of(mode)) {
            #[cfg(target_os = "linux")]
            Err(Errno::BADF) => set_pinned_mode(&self.0, mode),
            outcome => Ok(outcome?),
        }
    }

    /// Whether this directory, which is in `parent`, is a mount point.
    pub fn is_mounted_in(&self, parent: &Self) -> io::Result<bool> {
        // A bind mount can have the same device number as its parent. A rename of `.` detects it harmlessly:
        // that always fails, but Linux first checks for different mounts, and then gives `EXDEV`.
        let is_bind_mount =
            || cfg!(target_os = "linux") && fs::renameat(&self.0, c".", &parent.0, c".") == Err(Errno::XDEV);
        Ok(stat(&self.0)?.identity.device != stat(&parent.0)?.identity.device || is_bind_mount())
    }

    /// Opens or creates a file to lock. NFS locks only what is open for writing.
    pub fn open_lock_file(&self, name: &[u8]) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | READING;
        Ok(retry_on_intr(|| fs::openat(&self.0, name, flags, mode_of(0o666)))?.into())
    }

    /// Each name, with its kind if the listing tells it.
    pub fn list(&self) -> io::Result<impl Iterator<Item = io::Result<(Vec<u8>, Option<Kind>)>> + use<>> {
        Ok(fs::Dir::new(self.open_self()?)?.filter_map(|entry| match entry {
            Ok(entry) if matches!(entry.file_name().to_bytes(), b"." | b"..") => None,
            Ok(entry) => Some(Ok((entry.file_name().to_bytes().to_vec(), kind_of(entry.file_type())))),
            Err(error) => Some(Err(error.into())),
        }))
    }

    pub fn stat(&self, name: &[u8], follow: bool) -> io::Result<Stat> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(convert_stat(fs::statat(&self.0, name, flags)?))
    }

    /// When the contents or the metadata of `name`, whose metadata is `stat`, last changed.
    pub fn last_change(&self, _name: &[u8], stat: &Stat) -> io::Result<Timestamp> {
        Ok(stat.changed)
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(&self.0, name, Vec::new())?.into_bytes())
    }

    pub fn open_file(&self, name: &[u8], follow: bool) -> io::Result<File> {
        Ok(retry_on_intr(|| fs::openat(&self.0, name, READING | follow_flag(follow), Mode::empty()))?.into())
    }

    /// Creates a file. Like each `create_…`, it fails if the name is taken, even by a dangling symlink.
    pub fn create_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(retry_on_intr(|| fs::openat(&self.0, name, flags, mode_of(mode)))?.into())
    }

    pub fn create_dir(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, name, mode_of(mode))?)
    }

    pub fn create_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.0, name)?)
    }

    pub fn create_hard_link(&self, name: &[u8], target_dir: &Self, target: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(&target_dir.0, target, &self.0, name, AtFlags::empty())?)
    }

    #[cfg(not(target_vendor = "apple"))]
    pub fn create_node(&self, name: &[u8], kind: Kind, mode: u32, device: (u32, u32)) -> io::Result<()> {
        let device = fs::makedev(device.0, device.1);
        Ok(fs::mknodat(&self.0, name, node_type(kind), mode_of(mode), device)?)
    }

    /// macOS has these calls from version 13 on, so they are looked up at run time.
    #[cfg(target_vendor = "apple")]
    pub fn create_node(&self, name: &[u8], kind: Kind, mode: u32, device: (u32, u32)) -> io::Result<()> {
        use std::mem::transmute;
        use std::os::fd::AsRawFd as _;

        type MakeFifo = unsafe extern "C" fn(c_int, *const c_char, libc::mode_t) -> c_int;
        type MakeNode = unsafe extern "C" fn(c_int, *const c_char, libc::mode_t, libc::dev_t) -> c_int;

        let (dir, name, mode) = (self.0.as_raw_fd(), std::ffi::CString::new(name)?, mode as libc::mode_t);
        let symbol = if kind == Kind::Fifo { c"mkfifoat" } else { c"mknodat" };
        // SAFETY: the strings end in NUL, and each symbol is called with its type from <sys/stat.h>.
        let status = unsafe {
            let call = libc::dlsym(libc::RTLD_DEFAULT, symbol.as_ptr());
            if call.is_null() {
                return Err(Errno::NOTSUP.into());
            } else if kind == Kind::Fifo {
                transmute::<*mut libc::c_void, MakeFifo>(call)(dir, name.as_ptr(), mode)
            } else {
                let (mode, device) = (mode | node_type(kind).as_raw_mode(), fs::makedev(device.0, device.1));
                transmute::<*mut libc::c_void, MakeNode>(call)(dir, name.as_ptr(), mode, device)
            }
        };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    /// Moves `name` from this directory into `other`, under the same name.
    pub fn move_to(&self, name: &[u8], other: &Self) -> io::Result<()> {
        Ok(fs::renameat(&self.0, name, &other.0, name)?)
    }

    /// Removes anything but a directory.
    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    pub fn set_modified(&self, name: &[u8], time: Timestamp) -> io::Result<()> {
        Ok(fs::utimensat(&self.0, name, &timestamps(time), AtFlags::SYMLINK_NOFOLLOW)?)
    }

    pub fn set_owner(&self, name: &[u8], uid: u64, gid: u64) -> io::Result<()> {
        let (uid, gid) = owner_of(uid, gid)?;
        Ok(fs::chownat(&self.0, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// Sets the mode of `name`, and refuses a symlink. Before Linux 6.6, `fchmodat` always follows one, so
    /// the file is checked and changed through one descriptor, which cannot be swapped in between.
    #[cfg(target_os = "linux")]
    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        let pinned =
            fs::openat(&self.0, name, OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())?;
        if convert_stat(fs::fstat(&pinned)?).kind == Kind::Symlink {
            return Err(Errno::NOTSUP.into());
        }
        set_pinned_mode(&pinned, mode)
    }

    #[cfg(not(target_os = "linux"))]
    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fs::chmodat(&self.0, name, mode_of(mode), AtFlags::SYMLINK_NOFOLLOW)?)
    }
}

/// Sets the mode through /proc, since `fchmod` refuses a descriptor that was opened with `O_PATH`.
#[cfg(target_os = "linux")]
fn set_pinned_mode(pinned: &impl std::os::fd::AsRawFd, mode: u32) -> io::Result<()> {
    match fs::chmod(format!("/proc/self/fd/{}", pinned.as_raw_fd()), mode_of(mode)) {
        Err(Errno::NOENT) => Err(Errno::NOTSUP.into()),
        outcome => Ok(outcome?),
    }
}

/// Whether `file` is on a file system whose identities, sizes, holes and locks are known to be exact.
#[cfg(target_os = "linux")]
pub fn is_local_disk(file: &File) -> bool {
    // The numbers of ext2 to ext4, XFS, Btrfs, F2FS, tmpfs and overlayfs in <linux/magic.h>.
    const KNOWN: [u32; 6] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x0102_1994, 0x794c_7630];
    fs::fstatfs(file).is_ok_and(|found| KNOWN.contains(&(found.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
pub fn is_local_disk(_file: &File) -> bool {
    false
}

/// Whether a hard link failed because the file system or the file allows none, or no more. A copy may still
/// work.
pub fn is_link_refused(cause: &io::Error) -> bool {
    let refusals = [Errno::PERM, Errno::ACCESS, Errno::XDEV, Errno::MLINK];
    crate::base::is_unsupported(cause)
        || Errno::from_io_error(cause).is_some_and(|code| refusals.contains(&code))
}

/// Whether a rename may have failed only because its new name is taken, as over SFTP.
pub fn is_replacing_refused(cause: &io::Error) -> bool {
    matches!(Errno::from_io_error(cause), Some(Errno::EXIST | Errno::PERM))
}

/// The absolute form of `path`, with all symlinks resolved.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

fn node_type(kind: Kind) -> FileType {
    match kind {
        Kind::CharacterDevice => FileType::CharacterDevice,
        Kind::BlockDevice => FileType::BlockDevice,
        _ => FileType::Fifo,
    }
}

pub fn stat(file: &File) -> io::Result<Stat> {
    Ok(convert_stat(fs::fstat(file)?))
}

/// The metadata of the file at `path`, following symlinks.
pub fn stat_path(path: &Path) -> io::Result<Stat> {
    Ok(convert_stat(fs::stat(path)?))
}

/// Opens `path` for reading, following symlinks.
pub fn open_path(path: &Path) -> io::Result<File> {
    Ok(retry_on_intr(|| fs::open(path, READING, Mode::empty()))?.into())
}

pub fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    Ok(retry_on_intr(|| rustix::io::pread(file, &mut *into, offset))?)
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

pub fn set_modified(file: &File, time: Timestamp) -> io::Result<()> {
    Ok(fs::futimens(file, &timestamps(time))?)
}

pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    Ok(fs::fchmod(file, mode_of(mode))?)
}

pub fn set_owner(file: &File, uid: u64, gid: u64) -> io::Result<()> {
    let (uid, gid) = owner_of(uid, gid)?;
    Ok(fs::fchown(file, uid, gid)?)
}

pub fn set_xattr(file: &File, name: &[u8], value: &[u8]) -> io::Result<()> {
    Ok(fs::fsetxattr(file, name, value, fs::XattrFlags::empty())?)
}

pub fn remove_xattr(file: &File, name: &[u8]) -> io::Result<()> {
    Ok(fs::fremovexattr(file, name)?)
}

/// The extended attributes, sorted by name. The list is empty on a file system that does not support them.
pub fn xattrs(file: &File) -> io::Result<Vec<Xattr>> {
    let names = match read_growing(|into| fs::flistxattr(file, into)) {
        Err(Errno::NOTSUP) => Vec::new(),
        names => names?,
    };
    let mut all = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        all.push((name.to_vec(), read_growing(|into| fs::fgetxattr(file, name, into))?));
    }
    all.sort();
    Ok(all)
}

/// Calls `read` with ever larger buffers until the result fits.
fn read_growing(read: impl Fn(&mut [u8]) -> rustix::io::Result<usize>) -> rustix::io::Result<Vec<u8>> {
    let mut bytes = vec![0; 256];
    loop {
        match read(&mut bytes) {
            // A full buffer counts as too small, because macOS cuts a resource fork short instead of failing.
            Ok(length) if length < bytes.len() => {
                bytes.truncate(length);
                return Ok(bytes);
            }
            Ok(_) | Err(Errno::RANGE) if bytes.len() < 64 << 20 => bytes = vec![0; bytes.len() * 8],
            outcome => return Err(outcome.err().unwrap_or(Errno::RANGE)),
        }
    }
}

/// Does nothing: on Unix, writing past the end of any file leaves a hole.
pub fn allow_holes(_file: &File) {}

/// The first stretch of data in `within`. Where holes cannot be found, all of it is data.
pub fn next_data(file: &File, within: Range<u64>) -> Option<Range<u64>> {
    let start = match fs::seek(file, SeekFrom::Data(within.start)) {
        Ok(start) => start,
        Err(Errno::NXIO) => return None,
        Err(_) => return Some(within),
    };
    let end = fs::seek(file, SeekFrom::Hole(start)).ok().filter(|end| *end > start).unwrap_or(within.end);
    Some(start..end.min(within.end)).filter(|data| !data.is_empty())
}

/// How many descriptors the process may have.
pub fn descriptor_limit() -> u64 {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// How many descriptors the process has open, or 0 where that cannot be told.
pub fn open_descriptors() -> u64 {
    match std::fs::read_dir(if cfg!(target_os = "linux") { "/proc/self/fd" } else { "/dev/fd" }) {
        Ok(listing) => listing.count() as u64,
        Err(error) if error.raw_os_error() == Some(libc::EMFILE) => descriptor_limit(),
        Err(_) => 0,
    }
}

pub fn is_out_of_descriptors(errno: i32) -> bool {
    matches!(errno, libc::EMFILE | libc::ENFILE)
}

pub fn symlink_loop() -> io::Error {
    Errno::LOOP.into()
}

pub fn is_symlink_loop(cause: &io::Error) -> bool {
    Errno::from_io_error(cause) == Some(Errno::LOOP)
}

pub fn user_name(uid: u32) -> Vec<u8> {
    account_name(uid, libc::getpwuid_r, |user| user.pw_name)
}

pub fn group_name(gid: u32) -> Vec<u8> {
    account_name(gid, libc::getgrgid_r, |group| group.gr_name)
}

type LookUp<Record> = unsafe extern "C" fn(u32, *mut Record, *mut c_char, usize, *mut *mut Record) -> c_int;

/// The name of a user or a group, or an empty one if the ID has none.
fn account_name<Record>(id: u32, look_up: LookUp<Record>, name: fn(&Record) -> *mut c_char) -> Vec<u8> {
    for size in [4 << 10, 64 << 10, 1 << 20] {
        let (mut record, mut text, mut found) = (MaybeUninit::uninit(), vec![0; size], std::ptr::null_mut());
        // SAFETY: `text` has `size` bytes. On success `found` is null or points to `record`, whose
        // strings end in NUL and lie in `text`.
        unsafe {
            match look_up(id, record.as_mut_ptr(), text.as_mut_ptr(), size, &raw mut found) {
                0 if !found.is_null() => return CStr::from_ptr(name(&*found)).to_bytes().to_vec(),
                libc::ERANGE => {}
                _ => break,
            }
        }
    }
    Vec::new()
}
