//! Puts one thing at one name in an open directory. Any thread may do so; the order is not decided here.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::rules::{Overwrite, Rules, Symlinks};
use super::staging::Staging;
use crate::base::{Error, Result, fill_random};
use crate::disk::names;
use crate::disk::platform::{self, Dir, Kind, Moment, Xattr};
use crate::disk::report::{Report, refusal};
use crate::disk::trail::Folder;

const SET_ID: u32 = 0o6000;
const SET_GID: u32 = 0o2000;

/// What an entry says about its file, as far as the rules let it.
pub struct Attributes {
    pub mode: u32,
    pub owner: Option<(u64, u64)>,
    pub modified: Moment,
    pub xattrs: Vec<Xattr>,
}

impl Attributes {
    /// About how much memory it holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + self.xattrs.iter().map(|(name, value)| name.len() + value.len() + 64).sum::<usize>()
    }
}

/// A name in a directory.
#[derive(Clone, Copy)]
pub struct Spot<'a> {
    pub folder: &'a Folder,
    pub name: &'a [u8],
}

impl Spot<'_> {
    pub fn path(self) -> Vec<u8> {
        names::join(&self.folder.path, self.name)
    }
}

/// Something new that is not complete yet. Dropping it removes it.
pub struct Draft<'a> {
    spot: Spot<'a>,
    /// Its name for now, if another file has the real one.
    temporary: Option<Vec<u8>>,
    is_kept: bool,
}

impl Draft<'_> {
    fn name(&self) -> &[u8] {
        self.temporary.as_deref().unwrap_or(self.spot.name)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        if !self.is_kept {
            // The error that ended the work is the one to report.
            let _ = self.spot.folder.dir.remove_file(self.name());
        }
    }
}

/// What all tasks of one extraction share. The last of them to end clears the staging folder away.
pub struct Site {
    pub rules: Rules,
    pub report: Report,
    pub staging: Option<Staging>,
    placed: AtomicU64,
    umask: OnceLock<u32>,
    next_temporary: AtomicU64,
}

impl Site {
    pub fn new(rules: Rules, report: Report, staging: Option<Staging>) -> Result<Arc<Self>> {
        let mut seed = [0; 8];
        fill_random(&mut seed)?;
        let next_temporary = u64::from_le_bytes(seed).into();
        Ok(Arc::new(Self {
            rules,
            report,
            staging,
            placed: 0.into(),
            umask: OnceLock::new(),
            next_temporary,
        }))
    }

    /// How many entries have reached the disk.
    pub fn placed(&self) -> u64 {
        self.placed.load(Relaxed)
    }

    pub fn count_placed(&self) {
        self.placed.fetch_add(1, Relaxed);
    }

    pub fn check<T>(&self, outcome: io::Result<T>, syscall: &'static str, spot: Spot<'_>) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, &spot.path()))
    }

    /// Makes a warning of what this user or this file system cannot do, and says whether it was done.
    pub fn tolerate(&self, outcome: io::Result<()>, syscall: &'static str, spot: Spot<'_>) -> Result<bool> {
        match outcome {
            Err(cause) if is_inability(&cause) => {
                self.report.warn(&spot.path(), self.report.failure(&cause, syscall, &spot.path()));
                Ok(false)
            }
            outcome => self.check(outcome, syscall, spot).map(|()| true),
        }
    }

    fn temporary_name(&self) -> Vec<u8> {
        format!(".{:016x}.rwchain-tmp", self.next_temporary.fetch_add(1, Relaxed)).into_bytes()
    }

    /// Whether what is at `spot` may make way. If not, that is reported.
    pub fn may_replace(&self, spot: Spot<'_>, modified: Moment) -> Result<bool> {
        let reason = match self.rules.overwrite {
            Overwrite::Always => return Ok(true),
            Overwrite::Never => "skipped, because it exists and `overwrite` is false",
            Overwrite::IfNewer => {
                let old = self.check(spot.folder.dir.stat(spot.name, false), "lstat", spot)?;
                if self.rules.may_replace(old.modified, modified) {
                    return Ok(true);
                }
                "skipped, because the existing one is not older and `overwrite` is 'newer'"
            }
        };
        self.report.warn(&spot.path(), refusal(ErrorKind::AlreadyExists, "open", reason));
        Ok(false)
    }

    /// Creates at `spot`, or beside what is there. `None` if that must stay. The inner error is `create`'s.
    fn begin<'a, T>(
        &self,
        spot: Spot<'a>,
        modified: Moment,
        create: impl Fn(&Dir, &[u8]) -> io::Result<T>,
    ) -> Result<Option<io::Result<(T, Draft<'a>)>>> {
        let (made, temporary) = match create(&spot.folder.dir, spot.name) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                if !self.may_replace(spot, modified)? {
                    return Ok(None);
                }
                let temporary = self.temporary_name();
                (create(&spot.folder.dir, &temporary), Some(temporary))
            }
            made => (made, None),
        };
        Ok(Some(made.map(|made| (made, Draft { spot, temporary, is_kept: false }))))
    }

    fn keep(&self, mut draft: Draft<'_>) -> Result<()> {
        let (spot, dir) = (draft.spot, &draft.spot.folder.dir);
        if let Some(temporary) = &draft.temporary
            && let Err(cause) = dir.rename(temporary, spot.name)
        {
            let is_directory = dir.stat(spot.name, false).is_ok_and(|old| old.kind == Kind::Directory);
            // A link that was found to stay inside may rely on that directory for its `..`.
            if !is_directory || self.rules.symlinks == Symlinks::Inside {
                return self.check(Err(cause), "rename", spot);
            }
            self.check(dir.remove_dir(spot.name), "rmdir", spot)?;
            self.check(dir.rename(temporary, spot.name), "rename", spot)?;
        }
        draft.is_kept = true;
        self.count_placed();
        Ok(())
    }

    /// Whether the mode is set in a step of its own. Until then only the owner has access.
    fn sets_mode_later(&self, attributes: &Attributes) -> bool {
        self.rules.mask.is_some() || attributes.owner.is_some() || !attributes.xattrs.is_empty()
    }

    fn first_mode(&self, attributes: &Attributes) -> u32 {
        if self.sets_mode_later(attributes) { 0o600 } else { attributes.mode }
    }

    /// `mode` less the umask. That is learnt from a directory made in `dir`, since the call that tells it
    /// also changes it, for all threads. Failing that, nobody gets more than `granted`.
    fn last_mode(&self, mode: u32, dir: &Dir, granted: u32) -> u32 {
        if self.rules.mask.is_some() {
            return mode;
        }
        let umask = self.umask.get().copied().or_else(|| {
            let probe = self.temporary_name();
            dir.create_dir(&probe, 0o777).ok()?;
            let made = dir.stat(&probe, false);
            let _ = dir.remove_dir(&probe);
            let umask = !made.ok()?.mode & 0o777;
            Some(*self.umask.get_or_init(|| umask))
        });
        mode & !umask.unwrap_or(!granted & 0o077)
    }

    pub fn begin_file<'a>(
        &self,
        spot: Spot<'a>,
        attributes: &Attributes,
    ) -> Result<Option<(File, Draft<'a>)>> {
        let begun = self.begin(spot, attributes.modified, |dir, name| {
            dir.create_file(name, self.first_mode(attributes))
        })?;
        self.check(begun.transpose(), "open", spot)
    }

    pub fn finish_file(&self, file: File, draft: Draft<'_>, attributes: &Attributes) -> Result<()> {
        let spot = draft.spot;
        let mode =
            self.sets_mode_later(attributes).then(|| self.last_mode(attributes.mode, &spot.folder.dir, 0));
        self.apply(&file, spot, attributes, mode)?;
        self.check(platform::close(file), "close", spot)?;
        self.keep(draft)
    }

    pub fn write_file(&self, spot: Spot<'_>, attributes: &Attributes, contents: &[u8]) -> Result<()> {
        let Some((file, draft)) = self.begin_file(spot, attributes)? else { return Ok(()) };
        self.check(platform::write_at(&file, contents, 0), "write", spot)?;
        self.finish_file(file, draft, attributes)
    }

    /// The owner comes first, because changing it clears set-ID bits and capabilities.
    fn apply(
        &self,
        file: &File,
        spot: Spot<'_>,
        attributes: &Attributes,
        mut mode: Option<u32>,
    ) -> Result<()> {
        if let Some((uid, gid)) = attributes.owner
            && !self.tolerate(platform::set_owner(file, uid, gid), "fchown", spot)?
        {
            mode = mode.map(|mode| mode & !SET_ID);
        }
        for (name, value) in &attributes.xattrs {
            // Each file system has its own bounds on names and sizes, and its own errors for them.
            if let Err(cause) = platform::set_xattr(file, name, value) {
                self.report.warn(&spot.path(), self.report.failure(&cause, "fsetxattr", &spot.path()));
            }
        }
        if let Some(mode) = mode {
            self.tolerate(platform::set_mode(file, mode), "fchmod", spot)?;
        }
        if self.rules.preserve_mtime {
            self.tolerate(platform::set_modified(file, attributes.modified), "futimens", spot)?;
        }
        Ok(())
    }

    /// Gives a directory its attributes or, with none, the mode that it had.
    pub fn finish_directory(
        &self,
        folder: &Folder,
        attributes: std::result::Result<&Attributes, u32>,
    ) -> Result<()> {
        let (spot, now) = (Spot { folder, name: b"" }, folder.stat.mode);
        let file = match folder.dir.open_self() {
            Ok(file) => file,
            Err(cause) => return self.tolerate(Err(cause), "open", spot).map(drop),
        };
        let attributes = match attributes {
            Ok(attributes) => attributes,
            Err(old_mode) => {
                return self.tolerate(platform::set_mode(&file, old_mode), "fchmod", spot).map(drop);
            }
        };
        let inherited = if self.rules.preserve_permissions { 0 } else { now & SET_GID };
        let mode = self.last_mode(attributes.mode, &folder.dir, now) | inherited;
        self.apply(&file, spot, attributes, (mode != now || self.sets_mode_later(attributes)).then_some(mode))
    }

    pub fn symlink(&self, spot: Spot<'_>, target: &[u8], attributes: &Attributes) -> Result<()> {
        let begun = self.begin(spot, attributes.modified, |dir, name| dir.create_symlink(name, target))?;
        self.finish_by_name(begun, "symlink", spot, attributes, None)
    }

    pub fn node(
        &self,
        spot: Spot<'_>,
        kind: Kind,
        device: (u32, u32),
        attributes: &Attributes,
    ) -> Result<()> {
        let create =
            |dir: &Dir, name: &[u8]| dir.create_node(name, kind, self.first_mode(attributes), device);
        let begun = self.begin(spot, attributes.modified, create)?;
        let mode =
            self.sets_mode_later(attributes).then(|| self.last_mode(attributes.mode, &spot.folder.dir, 0));
        self.finish_by_name(begun, "mknod", spot, attributes, mode)
    }

    /// For what must not be opened.
    fn finish_by_name(
        &self,
        begun: Option<io::Result<((), Draft<'_>)>>,
        syscall: &'static str,
        spot: Spot<'_>,
        attributes: &Attributes,
        mode: Option<u32>,
    ) -> Result<()> {
        let draft = match begun {
            None => return Ok(()),
            Some(Ok(((), draft))) => draft,
            Some(Err(cause)) if is_denied_write(&cause) => return self.check(Err(cause), syscall, spot),
            Some(Err(cause)) => return self.tolerate(Err(cause), syscall, spot).map(drop),
        };
        let (dir, name) = (&spot.folder.dir, draft.name());
        if let Some((uid, gid)) = attributes.owner {
            self.tolerate(dir.set_owner(name, uid, gid), "lchown", spot)?;
        }
        if !attributes.xattrs.is_empty() {
            let reason = "extended attributes are restored only on files and directories";
            self.report.warn(&spot.path(), Error::unsupported(reason));
        }
        if let Some(mode) = mode {
            self.tolerate(dir.set_mode(name, mode), "chmod", spot)?;
        }
        if self.rules.preserve_mtime {
            self.tolerate(dir.set_modified(name, attributes.modified), "lutimes", spot)?;
        }
        self.keep(draft)
    }

    /// The file is shared with its target, so its attributes stay as they are.
    pub fn hard_link(&self, spot: Spot<'_>, target: Spot<'_>, modified: Moment) -> Result<()> {
        let identity = |spot: Spot<'_>| spot.folder.dir.stat(spot.name, false).ok().map(|stat| stat.identity);
        // Renaming one name of a file over another does nothing, and would leave the temporary one.
        if identity(spot).is_some_and(|existing| Some(existing) == identity(target)) {
            self.count_placed();
            return Ok(());
        }
        let begun = self
            .begin(spot, modified, |dir, name| dir.create_hard_link(name, &target.folder.dir, target.name))?;
        self.check(begun.transpose(), "link", spot)?.map_or(Ok(()), |((), draft)| self.keep(draft))
    }
}

fn is_inability(cause: &io::Error) -> bool {
    #[cfg(unix)]
    if cause.raw_os_error() == Some(libc::ENOTSUP) {
        return true;
    }
    matches!(cause.kind(), ErrorKind::PermissionDenied | ErrorKind::Unsupported | ErrorKind::InvalidInput)
}

/// As against `EPERM`, which says that such a thing cannot be made here or by this user.
fn is_denied_write(cause: &io::Error) -> bool {
    #[cfg(unix)]
    if cause.raw_os_error() == Some(libc::EPERM) {
        return false;
    }
    cause.kind() == ErrorKind::PermissionDenied
}
