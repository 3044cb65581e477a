//! An anchor is a directory that a pack reaches through any symlinks: the folder itself, or one above a name in
//! `paths`. A stream may start long after `prepare`, and must not follow a link that was put there since.

use std::path::PathBuf;

use super::change::Change;
use super::context::PackContext;
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{self, Stat};
use crate::entry::paths;

/// Where an anchor's path led in `prepare`.
pub struct Anchor {
    /// `None` on a file system that cannot tell.
    real_path: Option<PathBuf>,
    stat: Stat,
}

/// The path of the deepest anchor above `path`.
pub fn anchor_of(path: &[u8], named_depth: u32) -> &[u8] {
    paths::prefixes(paths::split(path).0).take(named_depth as usize).last().unwrap_or_default()
}

impl Anchor {
    pub fn at(context: &PackContext, path: &[u8]) -> Result<Self> {
        let full_path = context.report.full_path(path);
        let stat = context.check(platform::stat_path(&full_path), "stat", path)?;
        Ok(Self { real_path: platform::real_path(&full_path).ok(), stat })
    }

    /// Fails unless `folder`, which was opened by the same path, is the same directory.
    pub fn check(&self, context: &PackContext, folder: &Folder) -> Result<()> {
        let leads_elsewhere = self.real_path.is_some()
            && self.real_path != platform::real_path(&context.report.full_path(&folder.path)).ok();
        // This also sees a link that was there only while `folder` was opened. A directory's number alone would not
        // do, since overlayfs may give it a new one.
        let is_other = folder.stat.identity != self.stat.identity
            && folder.stat.changed != self.stat.changed
            && context.is_local_disk(folder.dir.as_file(), &folder.stat);
        if leads_elsewhere || is_other {
            context.report_change(&folder.path, Change::Replaced)?;
        }
        Ok(())
    }
}
