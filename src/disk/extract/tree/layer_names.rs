//! What a layer has done so far, which its later entries must take into account. Paths are kept as hashes.

use std::collections::hash_map::Entry::{Occupied, Vacant};
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher as _, RandomState};
use std::io;

use crate::disk::dir_stack::Folder;
use crate::disk::extract::incomplete::Location;
use crate::disk::{names, platform};
use crate::entry::paths;

#[derive(Default)]
pub struct LayerNames {
    hasher: RandomState,
    /// The names that were written, each with the directory that it really went into.
    written: HashSet<u64>,
    /// The same by their folded names, with the spelling if there is only one.
    spellings: HashMap<u64, Option<Box<[u8]>>>,
    /// Where a whiteout has been applied.
    cleared: HashSet<u64>,
    /// The stored paths of the directories that the selection left out.
    left_out: HashSet<u64>,
    /// The paths in the folder of those among them that lie above a chosen entry.
    due_directories: HashSet<u64>,
}

impl LayerNames {
    fn key(&self, folder: &Folder, name: &[u8]) -> u64 {
        self.hasher.hash_one((folder.stat.identity, names::fold(&folder.path), name))
    }

    pub fn note_written(&mut self, Location { folder, name }: Location<'_>) {
        if self.written.insert(self.key(folder, name)) {
            match self.spellings.entry(self.key(folder, &names::fold(name))) {
                Vacant(slot) => _ = slot.insert(Some(name.into())),
                Occupied(mut several) => _ = several.insert(None),
            }
        }
    }

    /// Whether the layer wrote what is at `location`, perhaps under another spelling. Two spellings are different
    /// files if their identities differ, or if the directory lists both.
    pub fn has_written(&self, Location { folder, name }: Location<'_>) -> io::Result<bool> {
        let is_exact = |name: &[u8]| self.written.contains(&self.key(folder, name));
        let folded = names::fold(name);
        let Some(spelling) = self.spellings.get(&self.key(folder, &folded)).filter(|_| !is_exact(name))
        else {
            return Ok(is_exact(name));
        };
        let identity_of = |name: &[u8]| folder.dir.stat(name, false).ok().map(|stat| stat.identity);
        // Some file systems give each spelling a number of its own, but no local disk does.
        if spelling.as_ref().is_some_and(|written| identity_of(written) != identity_of(name))
            && platform::is_local_disk(folder.dir.as_file())
        {
            return Ok(false);
        }
        let (mut lists_name, mut lists_written) = (false, false);
        for found in folder.dir.list()? {
            let other = found?.0;
            lists_name |= other == name;
            lists_written |= is_exact(&other) && names::fold(&other) == folded;
        }
        Ok(!(lists_name && lists_written))
    }

    /// Returns whether this is the first whiteout of `location`, whose name is empty for an opaque directory.
    pub fn note_cleared(&mut self, Location { folder, name }: Location<'_>) -> bool {
        self.cleared.insert(self.hasher.hash_one((&folder.path, name)))
    }

    pub fn note_left_out(&mut self, stored_path: &[u8]) {
        self.left_out.insert(self.hasher.hash_one(stored_path));
    }

    /// The two paths are matched from their ends, since `strip` and `map` mostly change their starts.
    pub fn note_chosen(&mut self, stored_path: &[u8], path: &[u8]) {
        let above = paths::prefixes(stored_path).rev().zip(paths::prefixes(path).rev()).skip(1);
        for (stored, own) in above.take_while(|_| !self.left_out.is_empty()) {
            if self.left_out.contains(&self.hasher.hash_one(stored)) {
                self.due_directories.insert(self.hasher.hash_one(own));
            }
        }
    }

    pub fn is_due_directory(&self, path: &[u8]) -> bool {
        self.due_directories.contains(&self.hasher.hash_one(path))
    }
}
