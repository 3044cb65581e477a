//! Tracks which contents each name has: in the archive so far, and in the result that is made of it.
//!
//! Contents are known by the number of the entry that stores them, so that a name which is used again cannot
//! be taken for its earlier file. Names are kept as hashes, since there is a slot for every entry.

use std::hash::{BuildHasher as _, Hash as _, Hasher as _, RandomState};
use std::sync::OnceLock;

use bytes::Bytes;
use hashbrown::HashMap;

use crate::entry::paths;

/// The number of an entry, from 1.
pub type Id = u32;

/// A table that grows holds its old and its new memory at once, so there are many small ones.
const SHARDS: usize = 32;

/// A field that is 0 is not set.
#[derive(Clone, Copy, Default)]
struct Slot {
    /// The contents of this name in the archive.
    stored: Id,
    /// The contents at this path of the result.
    given: Id,
}

pub struct ContentsTable {
    hasher: RandomState,
    strip: u64,
    /// The hash of what `strip` takes from the first name.
    usual_prefix: OnceLock<u64>,
    slots: Box<[HashMap<u64, Slot>; SHARDS]>,
    /// How many links wait. Only they need `taken`.
    pub waiting: usize,
    /// The entry that last took each path of the result, and whether it is a directory.
    taken: HashMap<u64, (Id, bool)>,
    /// A path of the result for some contents, where the name in a link to them would not find it.
    holders: HashMap<Id, Bytes>,
    /// Contents that were awaited under the number of a link, and those that they turned out to be.
    merged: HashMap<Id, Id>,
}

impl ContentsTable {
    /// The result's paths are those of its entries, less `strip` names.
    pub fn new(strip: u64) -> Self {
        let (hasher, usual_prefix, slots, taken, holders, merged) = Default::default();
        Self { hasher, strip, usual_prefix, slots, waiting: 0, taken, holders, merged }
    }

    fn hash(&self, path: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        paths::components(path).for_each(|part| part.hash(&mut hasher));
        hasher.finish()
    }

    /// The key of a stored name. Under the usual prefix it is that of the name's path in the result, so that most
    /// entries need only one slot.
    pub fn key(&self, name: &[u8]) -> u64 {
        if self.strip == 0 {
            return self.hash(name);
        }
        // A leading `.` counts for `strip`, and is no part of a name.
        let name = paths::normalize(name);
        let rest = paths::strip(&name, self.strip);
        let prefix = self.hash(&name[..name.len() - rest.len()]);
        self.hash(rest) ^ (prefix ^ self.usual_prefix.get_or_init(|| prefix)).rotate_left(1)
    }

    fn result_key(&self, path: &[u8]) -> u64 {
        self.hash(paths::strip(path, self.strip))
    }

    fn slot(&self, key: u64) -> Slot {
        self.slots[key as usize % SHARDS].get(&key).copied().unwrap_or_default()
    }

    fn slot_mut(&mut self, key: u64) -> &mut Slot {
        self.slots[key as usize % SHARDS].entry(key).or_default()
    }

    /// The contents of the stored name with this key.
    pub fn stored(&mut self, key: u64) -> Option<Id> {
        Some(self.slot(key).stored).filter(|id| *id != 0).map(|id| self.resolve(id))
    }

    pub fn set_stored(&mut self, key: u64, id: Id) {
        self.slot_mut(key).stored = id;
    }

    /// The contents at the place of the entry named `path`.
    pub fn given(&self, path: &[u8]) -> Option<Id> {
        Some(self.slot(self.result_key(path)).given).filter(|id| *id != 0)
    }

    /// Notes that the entry `number` takes the place of `path`, with these contents if it has any yet.
    pub fn take(&mut self, path: &[u8], number: Id, contents: Option<Id>, is_directory: bool) {
        let key = self.result_key(path);
        if !is_directory {
            self.slot_mut(key).given = contents.unwrap_or(0);
        }
        if self.waiting > 0 {
            self.taken.insert(key, (number, is_directory));
        }
    }

    /// Whether an entry after `number` has replaced `path`, or a directory above it.
    pub fn is_replaced(&self, path: &[u8], number: Id) -> bool {
        let path = paths::normalize(paths::strip(path, self.strip));
        paths::prefixes(&path).any(|part| {
            let taken = self.taken.get(&self.hash(part));
            taken
                .is_some_and(|(by, is_directory)| *by > number && (!is_directory || part.len() == path.len()))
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
