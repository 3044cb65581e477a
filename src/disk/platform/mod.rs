//! The system calls that packing and extraction need, with the same interface on Unix and Windows.
//!
//! Each method of an open `Dir` takes one name in that directory, never a path, and follows a symlink only
//! where it has a `follow` argument that says so. Confined extraction relies on this.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::io::{self, ErrorKind};

pub use system::*;

use crate::entry::Kind as EntryKind;

/// A file's device and inode number, which all its hard links share. Equal identities do not prove that two
/// files are one: some file systems give the same to different files, or to all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub device: u64,
    /// ReFS needs all 128 bits.
    pub inode: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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

impl Kind {
    /// The kind of entry that stores such a file. No format has one for a socket.
    pub fn of_entry(self) -> Option<EntryKind> {
        Some(match self {
            Self::File => EntryKind::File,
            Self::Directory => EntryKind::Directory,
            Self::Symlink => EntryKind::Symlink,
            Self::Fifo => EntryKind::Fifo,
            Self::CharacterDevice => EntryKind::CharacterDevice,
            Self::BlockDevice => EntryKind::BlockDevice,
            Self::Socket => return None,
        })
    }
}

/// Seconds since 1970, and nanoseconds after that second.
pub type Timestamp = (i64, u32);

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
    /// The bytes that the file takes on the disk, or 0 where the system does not say.
    pub allocated: u64,
    pub modified: Timestamp,
    /// The ctime, or on Windows the creation time. Unlike `modified`, programs do not copy it from file to
    /// file.
    pub changed: Timestamp,
    /// A device's major and minor number.
    pub device: (u32, u32),
}

impl Stat {
    /// False if the identity is plainly meaningless: the inode number is a placeholder, or the identity is
    /// that of `folder`, the directory that the file is in.
    pub fn has_own_identity(&self, folder: &Self) -> bool {
        let unknown = [0, u32::MAX.into(), u64::MAX.into(), u128::MAX];
        !unknown.contains(&self.identity.inode) && self.identity != folder.identity
    }
}

/// Whether a path could not be followed because nothing is at its end.
pub fn leads_nowhere(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) || is_symlink_loop(cause)
}

/// An extended attribute's name and value.
pub type Xattr = (Vec<u8>, Vec<u8>);
