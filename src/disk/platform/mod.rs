//! The file system as a set of open directories. Each call takes one name in one directory, never a
//! path, and follows a symlink only where it has a `follow` argument that says so.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub use system::*;

/// The same for all names of one file, and for no two files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub device: u64,
    /// ReFS needs all 128 bits.
    pub inode: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(windows, allow(dead_code, reason = "Windows has only the first three"))]
pub enum Kind {
    File,
    Directory,
    Symlink,
    Fifo,
    CharacterDevice,
    BlockDevice,
    Socket,
}

/// Seconds since 1970, and nanoseconds after that second.
pub type Moment = (i64, u32);

#[derive(Clone, Copy, Debug)]
pub struct Stat {
    pub identity: Identity,
    pub kind: Kind,
    pub mode: u32,
    pub links: u64,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub may_have_holes: bool,
    pub modified: Moment,
    /// A device's major and minor number.
    pub device: (u32, u32),
}

pub type Xattr = (Vec<u8>, Vec<u8>);
