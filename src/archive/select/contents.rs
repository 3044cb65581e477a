//! Tracks which contents each name has: in the archive so far, and in the result that is made of it.
//!
//! Contents are known by the number of the entry that stores them, so that a name which is used again cannot
//! be taken for its earlier file. Names are kept as hashes, since there is a slot for every entry.

use std::collections::HashMap;
use std::hash::{BuildHasher as _, Hash as _, Hasher as _, RandomState};

use bytes::Bytes;

use crate::entry::paths;

/// The number of an entry, from 1.
pub type Id = u32;

/// A field that is 0 is not set.
#[derive(Clone, Copy, Default)]
struct Slot {
    /// The contents of this name in the archive.
    stored: Id,
    /// The contents at this path of the result.
    given: Id,
    /// The entry that last took this path of the result.
    taken_by: Id,
    is_directory: bool,
}

pub struct ContentsTable {
    hasher: RandomState,
    strip: u64,
    slots: HashMap<u64, Slot>,
    /// A path of the result for some contents, where the name in a link to them would not find it.
    holders: HashMap<Id, Bytes>,
    /// Contents that were awaited under the number of a link, and those that they turned out to be.
    merged: HashMap<Id, Id>,
}

impl ContentsTable {
    /// The result's paths are those of its entries, less `strip` names.
    pub fn new(strip: u64) -> Self {
        let (hasher, slots, holders, merged) = Default::default();
        Self { hasher, strip, slots, holders, merged }
    }

    pub fn key(&self, name: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        paths::components(name).for_each(|part| part.hash(&mut hasher));
        hasher.finish()
    }

    fn result_key(&self, path: &[u8]) -> u64 {
        self.key(paths::strip(path, self.strip))
    }

    fn slot(&self, key: u64) -> Slot {
        self.slots.get(&key).copied().unwrap_or_default()
    }

    /// The contents of the stored name with this key.
    pub fn stored(&mut self, key: u64) -> Option<Id> {
        Some(self.slot(key).stored).filter(|id| *id != 0).map(|id| self.resolve(id))
    }

    pub fn set_stored(&mut self, key: u64, id: Id) {
        self.slots.entry(key).or_default().stored = id;
    }

    /// The contents at the place of the entry named `path`.
    pub fn given(&self, path: &[u8]) -> Option<Id> {
        Some(self.slot(self.result_key(path)).given).filter(|id| *id != 0)
    }

    /// Notes that the entry `number` takes the place of `path`, with these contents if it has any yet.
    pub fn take(&mut self, path: &[u8], number: Id, contents: Option<Id>, is_directory: bool) {
        let slot = self.slots.entry(self.result_key(path)).or_default();
        *slot = Slot { stored: slot.stored, given: contents.unwrap_or(0), taken_by: number, is_directory };
    }

    /// Whether an entry after `number` has replaced `path`, or a directory above it.
    pub fn is_replaced(&self, path: &[u8], number: Id) -> bool {
        let path = paths::normalize(paths::strip(path, self.strip));
        paths::prefixes(&path).any(|part| {
            let slot = self.slot(self.key(part));
            slot.taken_by > number && (!slot.is_directory || part.len() == path.len())
        })
    }

    /// A path of the result that has these contents now: `likely`, or the one that was noted.
    pub fn holder(&self, id: Id, likely: &Bytes) -> Option<Bytes> {
        [Some(likely), self.holders.get(&id)]
            .into_iter()
            .flatten()
            .find(|path| self.given(path) == Some(id))
            .cloned()
    }

    /// Returns whether these contents had none before.
    pub fn set_holder(&mut self, id: Id, path: &[u8]) -> bool {
        // The name is copied, since one from `map` would keep a whole batch in memory.
        self.holders.insert(id, Bytes::copy_from_slice(path)).is_none()
    }

    pub fn merge(&mut self, awaited: Id, found: Id) {
        self.merged.insert(awaited, found);
    }

    /// What `id` has been merged into. The way there is shortened, so that a long chain of links stays cheap.
    fn resolve(&mut self, id: Id) -> Id {
        let last = std::iter::successors(Some(id), |id| self.merged.get(id).copied()).last().unwrap_or(id);
        let mut next = id;
        while next != last {
            next = self.merged.insert(next, last).unwrap_or(last);
        }
        last
    }
}
