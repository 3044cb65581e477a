//! Extracts symlinks and hard links, whose targets must pass checks of their own.

use super::{Scope, Tree, WalkEnd, WalkMode, unsafe_entry};
use crate::base::{Error, Result};
use crate::disk::extract::copy;
use crate::disk::extract::destination::Attributes;
use crate::disk::extract::incomplete::Location;
use crate::disk::extract::rules::Symlinks;
use crate::disk::names;
use crate::disk::platform::Kind;
use crate::disk::report::display;
use crate::entry::paths;

impl Tree {
    pub async fn symlink(
        &mut self,
        path: &[u8],
        target: &[u8],
        attributes: &Attributes,
        scope: Scope<'_>,
    ) -> Result<()> {
        if target.is_empty() || target.contains(&0) {
            return Err(unsafe_entry("is a symlink whose target is empty or has a NUL in it"));
        }
        let Some(folder) = self.parent_of(path, attributes).await? else { return Ok(()) };
        let location = Location { folder: &folder, name: paths::split(path).1 };
        if self.allows_symlink(location, target).await? {
            self.make_room(location, scope).await?;
            self.writers.wait_before_replacing(location).await?;
            self.destination.symlink(location, target, attributes)?;
        }
        Ok(())
    }

    /// Whether the `symlinks` option allows this link. If so, the link's directory is left on top of the
    /// stack.
    async fn allows_symlink(&mut self, location: Location<'_>, target: &[u8]) -> Result<bool> {
        match self.destination.rules.symlinks {
            Symlinks::Keep | Symlinks::Inside if !self.destination.rules.may_make_symlinks => {
                Err(Error::access_denied(
                    "Node's permission model allows a symlink only with access to all files: set `symlinks: 'skip'`",
                ))
            }
            Symlinks::Keep => Ok(true),
            Symlinks::Skip => {
                let reason = Error::unsupported("skipped, because it is a symlink and `symlinks` is 'skip'");
                self.destination.report.warn(&location.path(), reason);
                Ok(false)
            }
            Symlinks::Inside => {
                let stays =
                    !names::is_rooted(target) && self.stays_inside(&location.folder.path, target).await?;
                self.dir_stack.rewind_towards(&location.folder.path);
                let reason =
                    || format!("is a symlink to '{}', which may lie outside the folder", display(target));
                if stays { Ok(true) } else { Err(unsafe_entry(reason())) }
            }
        }
    }

    /// Whether a symlink in the directory `from` to `target` stays inside the folder. A later entry can
    /// change where a symlink or a missing name leads, and so where a `..` after it does. Hence only real
    /// directories may come before a `..`.
    async fn stays_inside(&mut self, from: &[u8], target: &[u8]) -> Result<bool> {
        let mut path = from.to_vec();
        let mut last_dot_dot_end = path.len();
        for name in paths::components(target) {
            paths::push(&mut path, name);
            if name == b".." {
                last_dot_dot_end = path.len();
            }
        }
        Ok(matches!(self.walk(&path[..last_dot_dot_end], WalkMode::NoFollow).await?, WalkEnd::Folder(_))
            && !matches!(self.walk(&path, WalkMode::Follow).await?, WalkEnd::Outside))
    }

    /// Extracts a hard link, or a copy where none can be made. Returns false if the folder has no such
    /// target or, with `may_wait`, has a directory there.
    pub async fn hard_link(
        &mut self,
        path: &[u8],
        target: &[u8],
        attributes: &Attributes,
        scope: Scope<'_>,
        may_wait: bool,
    ) -> Result<bool> {
        let (target_parent, name) = paths::split(target);
        let target_folder = match self.walk(target_parent, WalkMode::Find).await? {
            WalkEnd::Folder(folder) if !name.is_empty() => folder,
            WalkEnd::Outside => {
                return Err(unsafe_entry("is a hard link through a symlink that leaves the folder"));
            }
            _ => return Ok(false),
        };
        let original = Location { folder: &target_folder, name };
        self.writers.wait_before_reading(original).await?;
        let Some(stat) = self.destination.stat_if_exists(original)? else { return Ok(false) };
        if stat.kind == Kind::Directory {
            return if may_wait { Ok(false) } else { Err(unsafe_entry("is a hard link to a directory")) };
        }
        let Some(folder) = self.parent_of(path, attributes).await? else { return Ok(true) };
        let location = Location { folder: &folder, name: paths::split(path).1 };
        // A hard link to a symlink is a symlink too, and from another directory its target leads elsewhere.
        // So it must pass the same check as a new symlink.
        let symlink_target = (stat.kind == Kind::Symlink).then(|| target_folder.dir.read_link(name));
        let symlink_target = self.destination.check(symlink_target.transpose(), "readlink", original)?;
        if let Some(symlink_target) = &symlink_target
            && !self.allows_symlink(location, symlink_target).await?
        {
            return Ok(true);
        }
        if self.layer.is_some() && paths::relative_to(&location.path(), &target_folder.path).is_some() {
            return Err(unsafe_entry("is a hard link to a file in the directory that it replaces"));
        }
        self.make_room(location, scope).await?;
        self.writers.wait_before_replacing(location).await?;
        if !self.destination.hard_link(location, original, &stat, attributes.modified)? {
            match symlink_target {
                Some(symlink_target) => self.destination.symlink(
                    location,
                    &symlink_target,
                    &copy::attributes_of(&self.destination, &stat),
                )?,
                None => {
                    copy::copy(&self.destination, location, original, &stat, &mut self.bytes_left).await?
                }
            }
        }
        Ok(true)
    }
}
