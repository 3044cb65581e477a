//! Recognises the second and later names of a file, which are stored as hard links.

use std::collections::HashMap;
use std::collections::hash_map::Entry::{Occupied, Vacant};

use bytes::Bytes;

use crate::disk::platform::{Identity, Kind, Stat, Timestamp};
use crate::entry::{Entry, Kind as EntryKind};

/// What two names must share to count as one file. Identities alone can coincide, and a wrong link
/// would lose a file's contents.
#[derive(PartialEq, Eq, Hash)]
struct Fingerprint {
    identity: Identity,
    kind: Kind,
    size: u64,
    times: [Timestamp; 2],
    access: [u32; 3],
    device: (u32, u32),
    digest: u64,
}

impl Fingerprint {
    fn of(stat: &Stat, digest: u64) -> Self {
        let Stat { identity, kind, size, modified, changed, mode, uid, gid, device, .. } = *stat;
        Self { identity, kind, size, times: [modified, changed], access: [mode, uid, gid], device, digest }
    }
}

/// The stored name of each file that has several, and how many of the others are yet to come.
#[derive(Default)]
pub struct FirstNames(HashMap<Fingerprint, (Bytes, u64)>);

impl FirstNames {
    /// The name under which this file is in the archive already. If there is none, it will be `name`.
    /// `digest` is that of its contents, or of a symlink's target.
    pub fn find_or_add(&mut self, name: &[u8], stat: &Stat, digest: u64) -> Option<Bytes> {
        match self.0.entry(Fingerprint::of(stat, digest)) {
            Vacant(slot) => {
                // Copy the name, since one that came from `map` would keep a whole batch in memory.
                slot.insert((Bytes::copy_from_slice(name), stat.links - 1));
                None
            }
            Occupied(first) if first.get().1 <= 1 => Some(first.remove().0),
            Occupied(mut first) => {
                first.get_mut().1 -= 1;
                Some(first.get().0.clone())
            }
        }
    }

    /// Forgets a file that could not be stored after all.
    pub fn remove(&mut self, stat: &Stat, digest: u64) {
        self.0.remove(&Fingerprint::of(stat, digest));
    }
}

/// `entry` as a hard link to `target`.
pub fn link_entry(entry: &Entry, target: Bytes) -> Entry {
    Entry {
        kind: EntryKind::Hardlink,
        link: target,
        size: 0,
        sparse: None,
        xattrs: Vec::new(),
        ..entry.clone()
    }
}
