//! Creates a file, link or special file at one name in an open directory, and sets its attributes. Any thread
//! may do so. `tree` and `writer_pool` decide the order.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::incomplete::{IncompleteEntry, IncompleteFile, Location};
use super::rules::{Overwrite, Rules};
use super::staging::Staging;
use crate::base::{Error, Result, fill_random, is_unsupported};
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{self, Dir, Kind, Stat, Timestamp, Xattr};
use crate::disk::report::Report;

const SET_ID: u32 = 0o6000;
pub const SET_GID: u32 = 0o2000;
/// How often a step is tried again after another extraction has got in its way.
pub const MAX_RACE_RETRIES: usize = 100;

/// The metadata to give an extracted file: the entry's, as far as the `Rules` allow.
pub struct Attributes {
    pub mode: u32,
    pub owner: Option<(u64, u64)>,
    pub modified: Timestamp,
    pub xattrs: Vec<Xattr>,
}

impl Attributes {
    /// Roughly how many bytes of memory these attributes take.
    pub fn memory_size(&self) -> usize {
        size_of::<Self>()
            + self.xattrs.iter().map(|(name, value)| name.len() + value.len() + 64).sum::<usize>()
    }
}

/// The folder being extracted into, as all tasks of one extraction share it. When the last of them drops it,
/// a staging directory that was not published is removed.
pub struct Destination {
    pub rules: Rules,
    pub report: Report,
    pub staging: Option<Staging>,
    extracted: AtomicU64,
    umask: OnceLock<u32>,
    next_temporary: AtomicU64,
    /// The paths of the unfinished directories whose final modes deny their owner some access.
    read_only: Mutex<HashSet<Vec<u8>>>,
}

impl Destination {
    pub fn new(rules: Rules, report: Report, staging: Option<Staging>) -> Result<Arc<Self>> {
        let mut seed = [0; 8];
        fill_random(&mut seed)?;
        let next_temporary = u64::from_le_bytes(seed).into();
        Ok(Arc::new(Self {
            rules,
            report,
            staging,
            extracted: 0.into(),
            umask: OnceLock::new(),
            next_temporary,
            read_only: Mutex::default(),
        }))
    }

    /// How many entries have reached the disk.
    pub fn extracted_count(&self) -> u64 {
        self.extracted.load(Relaxed)
    }

    pub fn count_extracted(&self) {
        self.extracted.fetch_add(1, Relaxed);
    }

    /// Takes back the count of entries that were extracted twice.
    pub fn discount(&self, repeats: u64) {
        self.extracted.fetch_sub(repeats.min(self.extracted_count()), Relaxed);
    }

    /// Adds the system call and the full path to an I/O error.
    pub fn check<T>(
        &self,
        outcome: io::Result<T>,
        syscall: &'static str,
        location: Location<'_>,
    ) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, &location.path()))
    }

    /// Like `check`, but only warns if this user or this file system cannot do the operation. Returns whether
    /// it succeeded.
    pub fn warn_if_unable(
        &self,
        outcome: io::Result<()>,
        syscall: &'static str,
        location: Location<'_>,
    ) -> Result<bool> {
        match outcome {
            Err(cause) if is_unsupported_or_denied(&cause) => {
                self.report.warn(&location.path(), self.report.failure(&cause, syscall, &location.path()));
                Ok(false)
            }
            outcome => self.check(outcome, syscall, location).map(|()| true),
        }
    }

    /// Notes that the directory at `path` is to have `mode` when it is finished.
    pub fn note_final_mode(&self, path: &[u8], mode: u32) {
        if mode & 0o700 != 0o700 {
            self.read_only.lock().insert(path.to_vec());
        }
    }

    /// Runs `call` on `folder`. If access is denied because another extraction has already given the
    /// directory the read-only mode that this one will give it too, it is made writable and the call is tried
    /// again.
    pub fn with_access<T>(
        &self,
        folder: &Folder,
        mut call: impl FnMut(&Dir) -> io::Result<T>,
    ) -> io::Result<T> {
        let make_writable = || {
            let is_expected = self.read_only.lock().contains(&folder.path);
            let now = is_expected.then(|| platform::stat(folder.dir.as_file()).ok()).flatten();
            now.is_some_and(|now| folder.dir.set_own_mode(now.mode | 0o700).is_ok())
        };
        let mut outcome = call(&folder.dir);
        for _ in 0..MAX_RACE_RETRIES {
            if !(outcome.as_ref().is_err_and(is_denied_write) && make_writable()) {
                break;
            }
            outcome = call(&folder.dir);
        }
        outcome
    }

    /// The metadata of what is at `location`, without following a symlink. `None` if nothing is there.
    pub fn stat_if_exists(&self, location: Location<'_>) -> Result<Option<Stat>> {
        match self.with_access(location.folder, |dir| dir.stat(location.name, false)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => self.check(found, "lstat", location).map(Some),
        }
    }

    pub fn temporary_name(&self) -> Vec<u8> {
        format!(".{:016x}.rwchain-tmp", self.next_temporary.fetch_add(1, Relaxed)).into_bytes()
    }

    /// Whether `overwrite` lets an entry of time `modified` replace what is at `location`. If not, it adds a
    /// warning.
    pub fn may_replace(&self, location: Location<'_>, modified: Timestamp) -> Result<bool> {
        let reason = match self.rules.overwrite {
            Overwrite::Always => return Ok(true),
            Overwrite::Never => "skipped, because it exists and `overwrite` is false",
            Overwrite::IfNewer => {
                if self
                    .stat_if_exists(location)?
                    .is_none_or(|old| self.rules.may_replace(old.modified, modified))
                {
                    return Ok(true);
                }
                "skipped, because the existing one is not older and `overwrite` is 'newer'"
            }
        };
        self.report.warn(&location.path(), Error::refusal(ErrorKind::AlreadyExists, "open", reason));
        Ok(false)
    }

    /// Runs `create` at `location` or, if that is taken, at a temporary name beside it. `None` if the
    /// existing file must stay. The inner error is that of `create`.
    fn begin<'a, T>(
        &'a self,
        location: Location<'a>,
        modified: Timestamp,
        create: impl Fn(&Dir, &[u8]) -> io::Result<T>,
    ) -> Result<Option<io::Result<(T, IncompleteEntry<'a>)>>> {
        let (made, temporary) = match self.with_access(location.folder, |dir| create(dir, location.name)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                if !self.may_replace(location, modified)? {
                    return Ok(None);
                }
                let temporary = self.temporary_name();
                (self.with_access(location.folder, |dir| create(dir, &temporary)), Some(temporary))
            }
            made => (made, None),
        };
        Ok(Some(made.map(|made| (made, IncompleteEntry::new(self, location, temporary)))))
    }

    /// Whether the mode is set in a separate step after creation. Until then only the owner has access.
    fn sets_mode_later(&self, attributes: &Attributes) -> bool {
        self.rules.mask.is_some() || attributes.owner.is_some() || !attributes.xattrs.is_empty()
    }

    fn creation_mode(&self, attributes: &Attributes) -> u32 {
        if self.sets_mode_later(attributes) { 0o600 } else { attributes.mode }
    }

    /// `mode` less the umask, unless `mask` replaces that. The umask is learnt from a probe directory made in
    /// `dir`, since `umask()` can only read it by changing it, for all threads. If the probe fails, the group
    /// and others get no more than `granted`.
    fn final_mode(&self, mode: u32, dir: &Dir, granted: u32) -> u32 {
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
        &'a self,
        location: Location<'a>,
        attributes: &Attributes,
    ) -> Result<Option<IncompleteFile<'a>>> {
        let begun = self.begin(location, attributes.modified, |dir, name| {
            dir.create_file(name, self.creation_mode(attributes))
        })?;
        Ok(self
            .check(begun.transpose(), "open", location)?
            .map(|(file, incomplete)| IncompleteFile::new(file, incomplete)))
    }

    pub fn finish_file(&self, file: IncompleteFile<'_>, attributes: &Attributes) -> Result<()> {
        file.commit(|file, location| {
            let mode = self
                .sets_mode_later(attributes)
                .then(|| self.final_mode(attributes.mode, &location.folder.dir, 0));
            self.apply_attributes(file, location, attributes, mode)
        })
    }

    pub fn write_file(&self, location: Location<'_>, attributes: &Attributes, contents: &[u8]) -> Result<()> {
        let Some(file) = self.begin_file(location, attributes)? else { return Ok(()) };
        file.write_at(contents, 0)?;
        self.finish_file(file, attributes)
    }

    /// Sets the owner, extended attributes, mode and time. The owner comes first, because changing it clears
    /// set-ID bits and capabilities.
    fn apply_attributes(
        &self,
        file: &File,
        location: Location<'_>,
        attributes: &Attributes,
        mut mode: Option<u32>,
    ) -> Result<()> {
        if let Some((uid, gid)) = attributes.owner
            && !self.warn_if_unable(platform::set_owner(file, uid, gid), "fchown", location)?
        {
            mode = mode.map(|mode| mode & !SET_ID);
        }
        for (name, value) in &attributes.xattrs {
            // Any failure is only a warning, since each file system has its own bounds on names and sizes,
            // and its own errors for them.
            if let Err(cause) = platform::set_xattr(file, name, value) {
                self.report
                    .warn(&location.path(), self.report.failure(&cause, "fsetxattr", &location.path()));
            }
        }
        if let Some(mode) = mode {
            self.warn_if_unable(platform::set_mode(file, mode), "fchmod", location)?;
        }
        if self.rules.preserve_mtime {
            self.warn_if_unable(platform::set_modified(file, attributes.modified), "futimens", location)?;
        }
        Ok(())
    }

    /// Gives a directory its entry's attributes. `Err(mode)` is for an existing directory that keeps its own,
    /// and only gets that mode back.
    pub fn finish_directory(
        &self,
        folder: &Folder,
        attributes: std::result::Result<&Attributes, u32>,
    ) -> Result<()> {
        let (location, now) = (Location { folder, name: b"" }, folder.stat.mode);
        let opened = self.with_access(folder, Dir::open_self);
        // If the final mode is read-only, `with_access` or another extraction may have changed the mode since
        // the directory was opened, so `now` cannot be trusted.
        let is_read_only = self.read_only.lock().remove(&folder.path);
        let file = match opened {
            Ok(file) => file,
            Err(cause) => return self.warn_if_unable(Err(cause), "open", location).map(drop),
        };
        let attributes = match attributes {
            Ok(attributes) => attributes,
            Err(old_mode) => {
                return self
                    .warn_if_unable(platform::set_mode(&file, old_mode), "fchmod", location)
                    .map(drop);
            }
        };
        if self.rules.is_layer && self.rules.xattrs {
            self.remove_other_xattrs(&file, location, attributes)?;
        }
        let inherited = if self.rules.preserve_permissions { 0 } else { now & SET_GID };
        let mode = self.final_mode(attributes.mode, &folder.dir, now) | inherited;
        let must_set_mode = mode != now || is_read_only || self.sets_mode_later(attributes);
        self.apply_attributes(&file, location, attributes, must_set_mode.then_some(mode))
    }

    /// A layer's entry replaces all attributes of a directory. Labels that the system gives are left alone.
    fn remove_other_xattrs(
        &self,
        file: &File,
        location: Location<'_>,
        attributes: &Attributes,
    ) -> Result<()> {
        for (name, _) in self.check(platform::xattrs(file), "getxattr", location)? {
            if !name.starts_with(b"security.") && attributes.xattrs.iter().all(|(kept, _)| *kept != name) {
                self.warn_if_unable(platform::remove_xattr(file, &name), "fremovexattr", location)?;
            }
        }
        Ok(())
    }

    pub fn symlink(&self, location: Location<'_>, target: &[u8], attributes: &Attributes) -> Result<()> {
        let begun =
            self.begin(location, attributes.modified, |dir, name| dir.create_symlink(name, target))?;
        self.finish_by_name(begun, "symlink", location, attributes, None)
    }

    /// Creates a FIFO or a device.
    pub fn special_file(
        &self,
        location: Location<'_>,
        kind: Kind,
        device: (u32, u32),
        attributes: &Attributes,
    ) -> Result<()> {
        let create =
            |dir: &Dir, name: &[u8]| dir.create_node(name, kind, self.creation_mode(attributes), device);
        let begun = self.begin(location, attributes.modified, create)?;
        let mode = self
            .sets_mode_later(attributes)
            .then(|| self.final_mode(attributes.mode, &location.folder.dir, 0));
        self.finish_by_name(begun, "mknod", location, attributes, mode)
    }

    /// Sets the attributes of a symlink or a special file, and commits it. It works by name, because opening
    /// such a file would follow the link, block or act on a device.
    fn finish_by_name(
        &self,
        begun: Option<io::Result<((), IncompleteEntry<'_>)>>,
        syscall: &'static str,
        location: Location<'_>,
        attributes: &Attributes,
        mode: Option<u32>,
    ) -> Result<()> {
        let incomplete = match begun {
            None => return Ok(()),
            Some(Ok(((), incomplete))) => incomplete,
            Some(Err(cause)) if is_denied_write(&cause) => return self.check(Err(cause), syscall, location),
            Some(Err(cause)) => return self.warn_if_unable(Err(cause), syscall, location).map(drop),
        };
        let (dir, name) = (&location.folder.dir, incomplete.name());
        if let Some((uid, gid)) = attributes.owner {
            self.warn_if_unable(dir.set_owner(name, uid, gid), "lchown", location)?;
        }
        if !attributes.xattrs.is_empty() {
            let reason = "extended attributes are restored only on files and directories";
            self.report.warn(&location.path(), Error::unsupported(reason));
        }
        if let Some(mode) = mode {
            self.warn_if_unable(dir.set_mode(name, mode), "chmod", location)?;
        }
        if self.rules.preserve_mtime {
            self.warn_if_unable(dir.set_modified(name, attributes.modified), "lutimes", location)?;
        }
        incomplete.commit()
    }

    /// Makes a hard link to `target`, whose metadata is `stat`. No attributes are set, since the target
    /// shares them. Returns false if this file system cannot make the link.
    pub fn hard_link(
        &self,
        location: Location<'_>,
        target: Location<'_>,
        stat: &Stat,
        modified: Timestamp,
    ) -> Result<bool> {
        let is_itself = location.name == target.name && location.folder.path == target.folder.path;
        // An existing file that already is this link counts as extracted. Identities can coincide, so they
        // are trusted only where the file would stay in any case, and decide only whether to warn.
        let is_same = |old: Stat| {
            (old.identity, old.size, old.changed) == (stat.identity, stat.size, stat.changed)
                && old.has_own_identity(&location.folder.stat)
                && !self.rules.may_replace(old.modified, modified)
        };
        if is_itself
            || (self.rules.overwrite != Overwrite::Always
                && self.stat_if_exists(location)?.is_some_and(is_same))
        {
            self.count_extracted();
            return Ok(true);
        }
        let link = |dir: &Dir, name: &[u8]| {
            let attempt = || dir.create_hard_link(name, &target.folder.dir, target.name);
            // The link fails as if the target were missing while another extraction replaces that, so retry.
            let is_missing =
                |made: &io::Result<()>| made.as_ref().is_err_and(|e| e.kind() == ErrorKind::NotFound);
            (0..MAX_RACE_RETRIES).map(|_| attempt()).find(|made| !is_missing(made)).unwrap_or_else(attempt)
        };
        match self.begin(location, modified, link)?.transpose() {
            Err(cause) if platform::is_link_refused(&cause) => Ok(false),
            begun => {
                let begun = self.check(begun, "link", location)?;
                begun.map_or(Ok(()), |((), incomplete)| incomplete.commit_link()).map(|()| true)
            }
        }
    }
}

/// Whether the error means that this user or this file system cannot do the operation at all.
pub fn is_unsupported_or_denied(cause: &io::Error) -> bool {
    is_unsupported(cause)
        || matches!(
            cause.kind(),
            ErrorKind::PermissionDenied | ErrorKind::Unsupported | ErrorKind::InvalidInput
        )
}

/// Whether a directory's permissions denied the call. `EPERM` does not count: it means that such a file
/// cannot be made here, or by this user.
fn is_denied_write(cause: &io::Error) -> bool {
    #[cfg(unix)]
    if cause.raw_os_error() == Some(libc::EPERM) {
        return false;
    }
    cause.kind() == ErrorKind::PermissionDenied
}
