//! The extraction options that say what may be written, and how.

use crate::base::{Options, Result};
use crate::disk::platform::Timestamp;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    Always,
    Never,
    IfNewer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symlinks {
    Keep,
    Inside,
    Skip,
}

pub struct Rules {
    pub overwrite: Overwrite,
    /// The mode bits to clear. `None` leaves that to the umask.
    pub mask: Option<u32>,
    pub preserve_permissions: bool,
    pub preserve_mtime: bool,
    pub preserve_owner: bool,
    pub xattrs: bool,
    pub devices: bool,
    pub symlinks: Symlinks,
    /// False under Node's permission model.
    pub may_make_symlinks: bool,
    pub skips_unsafe: bool,
}

impl Rules {
    pub fn new(options: Options<'_>) -> Result<Self> {
        let is_on = |name| options.flag(name).map(|flag| flag == Some(true));
        let overwrite = match (options.flag("overwrite"), options.text("overwrite")) {
            (Ok(None | Some(true)), _) => Overwrite::Always,
            (Ok(Some(false)), _) => Overwrite::Never,
            (_, Ok(Some("newer"))) => Overwrite::IfNewer,
            _ => return Err(options.wrong("overwrite", "true, false or 'newer'")),
        };
        let symlinks = [("keep", Symlinks::Keep), ("inside", Symlinks::Inside), ("skip", Symlinks::Skip)];
        let preserve_permissions = is_on("preservePermissions")?;
        Ok(Self {
            overwrite,
            mask: options.integer("mask", 0..=0o7777)?.or(preserve_permissions.then_some(0)),
            preserve_permissions,
            preserve_mtime: options.flag("preserveMtime")?.unwrap_or(true),
            preserve_owner: is_on("preserveOwner")?,
            xattrs: is_on("xattrs")?,
            devices: is_on("devices")?,
            symlinks: options.choice("symlinks", &symlinks)?.unwrap_or(Symlinks::Keep),
            may_make_symlinks: options.flag("mayMakeSymlinks")?.unwrap_or(true),
            skips_unsafe: options.choice("onUnsafe", &[("error", false), ("skip", true)])?.unwrap_or(false),
        })
    }

    /// The bits of an entry's mode that may reach the disk. The umask has yet to be applied.
    pub fn allowed_mode(&self, mut mode: u32, is_directory: bool) -> u32 {
        // Windows tools store directories as 666 or 644, so add an execute bit for each read bit.
        if is_directory && !self.preserve_permissions && mode & 0o100 == 0 {
            mode |= (mode & 0o444) >> 2;
        }
        let allowed = match (self.preserve_permissions, is_directory) {
            (true, _) => 0o7777,
            // The sticky bit is safe to keep, since it only takes rights away.
            (false, true) => 0o1777,
            (false, false) => 0o777,
        };
        mode & allowed & !self.mask.unwrap_or(0)
    }

    pub fn may_replace(&self, old: Timestamp, new: Timestamp) -> bool {
        self.overwrite == Overwrite::Always || (self.overwrite == Overwrite::IfNewer && new > old)
    }
}
