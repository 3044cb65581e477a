//! The names of the result that an increment leads to, kept as hashes.

use std::hash::{BuildHasher as _, RandomState};

use hashbrown::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::entry::paths;

pub struct Directory {
    /// False if this pack has no entry for it, or only after one that is in it.
    pub has_entry: bool,
    pub is_needed: bool,
}

pub struct Names {
    seed: u64,
    /// All but directories.
    files: HashSet<u64>,
    directories: HashMap<u64, Directory>,
}

impl Default for Names {
    fn default() -> Self {
        Self { seed: RandomState::new().hash_one(()), files: HashSet::new(), directories: HashMap::new() }
    }
}

impl Names {
    fn key(&self, name: &[u8]) -> u64 {
        xxh3_64_with_seed(name, self.seed)
    }

    /// Frees the memory of all but the directories.
    pub fn forget_files(&mut self) {
        self.files = HashSet::new();
    }

    pub fn has_file(&self, name: &[u8]) -> bool {
        self.files.contains(&self.key(name))
    }

    pub fn directory(&self, name: &[u8]) -> Option<&Directory> {
        self.directories.get(&self.key(name))
    }

    /// Adds a name and the directories above it. False if another entry is in its way.
    pub fn add(&mut self, name: &[u8], is_directory: bool, has_entry: bool) -> bool {
        let key = self.key(name);
        if self.files.contains(&key)
            || (!is_directory && self.directories.contains_key(&key))
            || !self.add_above(name)
        {
            return false;
        }
        if is_directory {
            self.directories.entry(key).or_insert(Directory { has_entry, is_needed: false });
        } else {
            self.files.insert(key);
        }
        true
    }

    /// Adds only the directories above a name. False if a file is in their way.
    pub fn add_above(&mut self, name: &[u8]) -> bool {
        let above = paths::prefixes(paths::split(name).0).rev().map(|above| self.key(above));
        let missing: Vec<_> = above.take_while(|key| !self.directories.contains_key(key)).collect();
        if missing.iter().any(|key| self.files.contains(key)) {
            return false;
        }
        self.directories
            .extend(missing.into_iter().map(|key| (key, Directory { has_entry: false, is_needed: false })));
        true
    }

    /// Has `directory` and those above it stored.
    pub fn need(&mut self, directory: &[u8]) {
        for name in paths::prefixes(directory).rev() {
            let key = self.key(name);
            if let Some(found) = self.directories.get_mut(&key)
                && std::mem::replace(&mut found.is_needed, true)
            {
                break;
            }
        }
    }
}
