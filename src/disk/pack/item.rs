//! What a walk gives to be packed.

use std::sync::Arc;

use super::context::PackContext;
use super::links::may_be_linked;
use crate::archive::select::hooks::Verdict;
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{Kind, Stat};
use crate::entry::{Entry, paths};

pub enum Item {
    /// A regular file, which has not been opened. `inspected` is set only if the walker had to look at it:
    /// for a callback or a snapshot, or because it was not listed as a regular file.
    File {
        folder: Arc<Folder>,
        name: Vec<u8>,
        inspected: Option<Box<Inspected>>,
    },
    Bodiless(Box<Inspected>),
}

/// A file's metadata, and the entry made from it.
pub struct Inspected {
    pub entry: Entry,
    pub stat: Stat,
    /// Where the file is, relative to the packed folder.
    pub path: Vec<u8>,
    pub may_be_linked: bool,
    pub verdict: Verdict,
}

impl Inspected {
    /// For `name` in `folder`, or for the folder itself if that is empty. `None` if it is left out, with a
    /// warning.
    pub fn new(context: &PackContext, folder: &Folder, name: &[u8], stat: Stat) -> Result<Option<Box<Self>>> {
        let path = paths::join(&folder.path, name);
        let Some(mut entry) = context.entry(&path, &stat) else { return Ok(None) };
        if stat.kind == Kind::Symlink {
            let Some(target) = context.unless_missed(folder.dir.read_link(name), "readlink", &path)? else {
                return Ok(None);
            };
            entry.link = target.into();
        }
        let may_be_linked = context.hard_links && may_be_linked(&stat, &folder.stat);
        Ok(Some(Box::new(Self { entry, stat, path, may_be_linked, verdict: Verdict::Kept })))
    }
}
