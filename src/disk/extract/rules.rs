//! The extraction options that say what may be written, and how.

use crate::base::boundary::{Choice, Number, OneOf, Or, arguments};
use crate::base::{Error, Result};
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnUnsafe {
    Error,
    Skip,
}

impl Choice for Overwrite {
    /// The other two are given as `true` and `false`.
    const NAMES: &[(&str, Self)] = &[("newer", Self::IfNewer)];
}

impl Choice for Symlinks {
    const NAMES: &[(&str, Self)] = &[("keep", Self::Keep), ("inside", Self::Inside), ("skip", Self::Skip)];
}

impl Choice for OnUnsafe {
    const NAMES: &[(&str, Self)] = &[("error", Self::Error), ("skip", Self::Skip)];
}

arguments! {
    pub struct RuleOptions<'a> {
        overwrite?: Or<bool, OneOf<Overwrite>>,
        mask?: Number,
        preserve_permissions?: bool,
        preserve_mtime?: bool,
        preserve_owner?: bool,
        xattrs?: bool,
        devices?: bool,
        symlinks?: OneOf<Symlinks>,
        may_make_symlinks: bool,
        on_unsafe?: OneOf<OnUnsafe>,
        layer?: bool,
        through_symlinks?: bool,
    }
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
    pub is_layer: bool,
    pub through_symlinks: bool,
}

impl Rules {
    pub fn new(options: RuleOptions<'_>) -> Result<Self> {
        let (flag, word) = options.overwrite.split();
        let overwrite = match (flag.flag(), word.choice()) {
            (Ok(None | Some(true)), _) => Overwrite::Always,
            (Ok(Some(false)), _) => Overwrite::Never,
            (_, Ok(Some(chosen))) => chosen,
            _ => return Err(options.overwrite.wrong("true, false or 'newer'")),
        };
        let preserve_permissions = options.preserve_permissions.is_set()?;
        let (is_layer, symlinks) =
            (options.layer.is_set()?, options.symlinks.choice()?.unwrap_or(Symlinks::Keep));
        if is_layer && overwrite != Overwrite::Always {
            return Err(Error::invalid_arg(
                "extract: a `layer` replaces and deletes files: leave out `overwrite`",
            ));
        }
        // `Inside` relies on directories staying what they are.
        if is_layer && symlinks == Symlinks::Inside {
            return Err(Error::invalid_arg(
                "extract: a `layer` can change where any symlink leads: use `symlinks: 'skip'`, or leave it out",
            ));
        }
        Ok(Self {
            overwrite,
            mask: options.mask.integer(0..=0o7777)?.or(preserve_permissions.then_some(0)),
            preserve_permissions,
            preserve_mtime: options.preserve_mtime.flag()?.unwrap_or(true),
            preserve_owner: options.preserve_owner.is_set()?,
            xattrs: options.xattrs.is_set()?,
            devices: options.devices.is_set()?,
            symlinks,
            may_make_symlinks: options.may_make_symlinks.flag()?.unwrap_or(true),
            skips_unsafe: options.on_unsafe.choice()? == Some(OnUnsafe::Skip),
            is_layer,
            through_symlinks: options.through_symlinks.flag()?.unwrap_or(true),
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
