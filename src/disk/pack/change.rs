//! The ways in which a file can differ from what a pack has seen of it.

use std::cmp::Ordering;

use crate::disk::platform::{Kind, Stat};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Grew,
    Shrank,
    /// It has the same size as before.
    Modified,
    /// A file that misstates its size now has another true one.
    Resized,
    Replaced,
    Vanished,
    BecameUnreadable,
}

impl Change {
    /// How a file's size or time differs from what it was, if it does.
    pub fn between(before: &Stat, now: &Stat) -> Option<Self> {
        match now.size.cmp(&before.size) {
            Ordering::Greater => Some(Self::Grew),
            Ordering::Less => Some(Self::Shrank),
            Ordering::Equal => (now.modified != before.modified).then_some(Self::Modified),
        }
    }

    /// Like `between`, for a name that may have been given to another file since `prepare` saw it.
    pub fn since_prepared(before: &Stat, now: &Stat, is_local_disk: impl FnOnce() -> bool) -> Option<Self> {
        // Other file systems may number a file anew when it has left their cache, so there the number does not
        // decide alone.
        let is_other =
            now.identity.inode != before.identity.inode && (now.changed != before.changed || is_local_disk());
        match Self::between(before, now) {
            _ if now.kind != before.kind => Some(Self::Replaced),
            // A directory's size and times only follow what is in it.
            _ if now.kind == Kind::Directory => None,
            Some(Self::Grew | Self::Shrank) if is_other => Some(Self::Replaced),
            // A new hard link brings in a file from anywhere on the disk.
            _ if is_other && now.links > 1 => Some(Self::Replaced),
            change => change.or(is_other.then_some(Self::Modified)),
        }
    }

    /// Whether the file still has as many bytes as a header that was made before the change states.
    pub fn fills_header(self) -> bool {
        matches!(self, Self::Grew | Self::Modified)
    }

    pub fn verb(self) -> &'static str {
        match self {
            Self::Grew => "grew",
            Self::Shrank => "shrank",
            Self::Modified => "changed",
            Self::Resized => "changed its size",
            Self::Replaced => "was replaced",
            Self::Vanished => "vanished",
            Self::BecameUnreadable => "became unreadable",
        }
    }
}
