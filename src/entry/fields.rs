//! What an archive says about one entry, and the events in which a reader gives entries and their bodies.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;

use super::{Extent, Layout};
use crate::base::{Error, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    File,
    Directory,
    Symlink,
    Hardlink,
    CharacterDevice,
    BlockDevice,
    Fifo,
    /// Anything else, such as a volume label, with the format's own code for it. It can have a body.
    Other(u8),
}

impl Kind {
    pub fn has_body(self) -> bool {
        matches!(self, Self::File | Self::Other(_))
    }

    /// By the type flag of a tar header. Batches for JavaScript use the same codes, in every format.
    pub fn from_flag(flag: u8) -> Self {
        match flag {
            0 | b'0' | b'7' | b'S' => Self::File,
            b'1' => Self::Hardlink,
            b'2' => Self::Symlink,
            b'3' => Self::CharacterDevice,
            b'4' => Self::BlockDevice,
            b'5' | b'D' => Self::Directory,
            b'6' => Self::Fifo,
            other => Self::Other(other),
        }
    }

    pub fn flag(self) -> u8 {
        match self {
            Self::File => b'0',
            Self::Hardlink => b'1',
            Self::Symlink => b'2',
            Self::CharacterDevice => b'3',
            Self::BlockDevice => b'4',
            Self::Directory => b'5',
            Self::Fifo => b'6',
            Self::Other(flag) => flag,
        }
    }

    /// For messages.
    pub fn description(self) -> &'static str {
        match self {
            Self::File => "a file",
            Self::Directory => "a directory",
            Self::Symlink => "a symlink",
            Self::Hardlink => "a hard link",
            Self::CharacterDevice | Self::BlockDevice => "a device",
            Self::Fifo => "a FIFO",
            Self::Other(_) => "an entry of this type",
        }
    }

    pub fn is_link(self) -> bool {
        matches!(self, Self::Symlink | Self::Hardlink)
    }

    pub fn is_device(self) -> bool {
        matches!(self, Self::CharacterDevice | Self::BlockDevice)
    }
}

/// A time since 1970. `nanos` always counts forward, so half a second before 1970 is -1 and 500,000,000.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    pub seconds: i64,
    pub nanos: u32,
}

impl Time {
    pub const fn whole(seconds: i64) -> Self {
        Self { seconds, nanos: 0 }
    }
}

/// A named value, such as an extended attribute of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub key: Bytes,
    pub value: Bytes,
}

/// A file, directory, link or device in an archive. Readers copy its names out of their input, so keeping an
/// entry does not keep a chunk of the archive alive.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    /// As stored, or in UTF-8 if a `NameEncoding` applied. So are `link`, `uname` and `gname`.
    pub path: Bytes,
    pub link: Bytes,
    pub kind: Kind,
    /// The logical size, holes included. 0 for a kind with no body.
    pub size: u64,
    /// Permission, setuid, setgid and sticky bits.
    pub mode: u32,
    pub uid: u64,
    pub gid: u64,
    /// The format has no owners, so `uid` and `gid` mean nothing.
    pub has_no_owner: bool,
    pub uname: Bytes,
    pub gname: Bytes,
    /// A format may need an extra header to store `nanos`, so leave them 0 unless they are wanted.
    pub mtime: Time,
    pub atime: Option<Time>,
    pub ctime: Option<Time>,
    pub dev_major: u32,
    pub dev_minor: u32,
    /// Where a sparse file has data: ascending, and with no empty extent.
    pub sparse: Option<Vec<Extent>>,
    pub xattrs: Vec<Attribute>,
    /// Keeps the encoder from adding a slash to a directory's path.
    pub exact_path: bool,
    /// Keeps the time zone out of what is stored.
    pub is_deterministic: bool,
    pub origin: Origin,
    /// What only one format has, in a type of that format's own. Other code passes it along unread.
    pub details: Option<Arc<dyn Any + Send + Sync>>,
}

/// Where and how a reader found an entry. Encoders ignore it.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The offset of the entry's own header in the archive.
    pub header_offset: u64,
    /// The offset of the stored body, after any sparse map.
    pub data_offset: u64,
    /// The length of the body as it is stored at `data_offset`, without padding.
    pub stored_size: u64,
    /// The stored bytes of a name that a `NameEncoding` changed.
    pub raw_path: Option<Bytes>,
    pub raw_link: Option<Bytes>,
    /// Why the body, or a symlink's target, cannot be read. The other entries still can.
    pub fault: Option<Error>,
}

impl Entry {
    /// The path, for messages.
    pub fn display_path(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.path)
    }

    /// Fails if a reader has found that the body or the link's target cannot be read.
    pub fn check_readable(&self) -> Result<()> {
        self.origin.fault.clone().map_or(Ok(()), Err)
    }

    /// The logical size less the holes.
    pub fn data_size(&self) -> u64 {
        self.sparse.as_ref().map_or(self.size, |extents| extents.iter().map(|extent| extent.length).sum())
    }

    /// A walk through the body's data and holes, from its start.
    pub fn layout(&self) -> Layout {
        Layout::new(self.size, self.sparse.as_deref())
    }

    /// The format's own part of the entry, if it has one of type `T`.
    pub fn details<T: Any>(&self) -> Option<&T> {
        self.details.as_deref()?.downcast_ref()
    }
}

/// One step of reading an archive. Each `Entry` is followed by its `Data` and `Hole`s in order, and then by
/// `EntryEnd` or `Fault`.
#[derive(Debug)]
pub enum Event {
    Entry(Box<Entry>),
    /// A piece of the body, never empty.
    Data(Bytes),
    /// This many zeros of a sparse file, which the archive does not store.
    Hole(u64),
    EntryEnd,
    /// The rest of this body cannot be read. The entries after it still can.
    Fault(Error),
    /// The archive has no more entries.
    End,
}
