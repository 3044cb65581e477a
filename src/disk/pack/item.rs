//! What a walk gives to be packed.

use std::hash::BuildHasher as _;
use std::sync::{Arc, LazyLock};

use hashbrown::DefaultHashBuilder;

use super::context::PackContext;
use crate::archive::select::hooks::Verdict;
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{Kind, Stat, Timestamp};
use crate::entry::{Entry, paths};

pub enum Item {
    /// A regular file, which has not been opened.
    File {
        folder: Arc<Folder>,
        name: Vec<u8>,
        known: Known,
    },
    Bodiless(Box<Inspected>),
}

/// What is known of a regular file before it is opened.
pub enum Known {
    Nothing,
    /// The `look_of` that a snapshot has for it.
    Look(u64),
    /// It was looked at for a callback or a snapshot, or because it was not listed as a regular file.
    Inspected(Box<Inspected>),
    /// Its entry is final, since the archive's length was counted from it.
    Prepared(Box<Inspected>),
}

impl Known {
    /// Whether the body to store is all of a file with this metadata.
    pub fn is_whole_file(&self, stat: &Stat) -> bool {
        let Self::Prepared(prepared) = self else { return true };
        prepared.entry.sparse.is_none() && prepared.entry.size == stat.size
    }
}

/// A hash that tells whether a name still leads to the file that it did, as it was. A directory's size and times
/// do not count, since they only follow what is in it.
pub fn look_of(stat: &Stat, link: &[u8]) -> u64 {
    static HASHER: LazyLock<DefaultHashBuilder> = LazyLock::new(DefaultHashBuilder::default);
    let contents = (stat.kind != Kind::Directory).then_some((stat.size, stat.modified, stat.changed));
    HASHER.hash_one((stat.identity.inode, stat.kind, stat.mode, stat.uid, stat.gid, link, contents))
}

/// A file's metadata, and the entry made from it.
pub struct Inspected {
    pub entry: Entry,
    pub stat: Stat,
    /// Where the file is, relative to the packed folder.
    pub path: Vec<u8>,
    /// Its `look_of`, before `map`.
    pub look: u64,
    /// When its contents or metadata last changed. On Windows it is right only for a snapshot.
    pub last_change: Timestamp,
    pub may_be_linked: bool,
    pub verdict: Verdict,
}

impl Inspected {
    /// Like `new`, for a file that the walk has just found. That may be the archive itself, which is left out.
    pub fn in_walk(
        context: &PackContext,
        folder: &Folder,
        path: Vec<u8>,
        stat: Stat,
    ) -> Result<Option<Box<Self>>> {
        if context.is_the_archive(&path, &stat)? {
            return Ok(None);
        }
        let Some(mut inspected) = Self::new(context, folder, path, stat)? else { return Ok(None) };
        if context.makes_snapshot() {
            let found = folder.dir.last_change(paths::split(&inspected.path).1, &stat);
            let Some(last_change) = context.unless_missed(found, "lstat", &inspected.path)? else {
                return Ok(None);
            };
            inspected.last_change = last_change;
        }
        Ok(Some(inspected))
    }

    /// For the file at `path`, which is in `folder` or is the packed folder itself. `None` if it is left out, with a
    /// warning.
    pub fn new(
        context: &PackContext,
        folder: &Folder,
        path: Vec<u8>,
        stat: Stat,
    ) -> Result<Option<Box<Self>>> {
        let Some(mut entry) = context.entry(&path, &stat) else { return Ok(None) };
        if stat.kind == Kind::Symlink {
            let Some(target) =
                context.unless_missed(folder.dir.read_link(paths::split(&path).1), "readlink", &path)?
            else {
                return Ok(None);
            };
            entry.link = target.into();
        }
        let may_be_linked = context.may_be_linked(&stat, &folder.stat);
        Ok(Some(Box::new(Self { path, may_be_linked, ..Self::of_entry(entry, stat) })))
    }

    pub fn of_entry(entry: Entry, stat: Stat) -> Self {
        let (look, last_change) = (look_of(&stat, &entry.link), stat.changed);
        Self {
            entry,
            stat,
            path: Vec::new(),
            look,
            last_change,
            may_be_linked: false,
            verdict: Verdict::Kept,
        }
    }
}
