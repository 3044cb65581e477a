//! The options and caches that all tasks of one pack share. It turns a file's metadata into an entry, and
//! reports files that change meanwhile or cannot be read.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::Mutex;

use super::archive_file::{ArchiveFile, Role};
use super::change::Change;
use crate::archive::select::hooks::{Hooks, Verdict};
use crate::archive::{ArchiveFormat, Writer};
use crate::base::boundary::{Choice, Number, OneOf, PathName, arguments};
use crate::base::{Code, Error, Result};
use crate::disk::budget::JobClass;
use crate::disk::names;
use crate::disk::platform::{self, Kind, Stat};
use crate::disk::report::Report;
use crate::entry::{Attribute, Entry, Kind as EntryKind, Time, paths};

pub struct PackContext {
    pub follow: bool,
    pub sparse: bool,
    pub xattrs: bool,
    pub hard_links: bool,
    pub tolerates_unreadable: bool,
    pub report: Report,
    pub prefix: Vec<u8>,
    pub class: JobClass,
    pub spool_folder: Option<PathBuf>,
    format: Arc<dyn ArchiveFormat>,
    /// The time of every entry, if the archive is to be deterministic.
    epoch: Option<i64>,
    precise_times: bool,
    pub tolerates_change: bool,
    /// Every entry was made by `prepare`, so none can be left out or get another size.
    pub is_prepared: bool,
    /// `Some` if a snapshot is being made.
    missed: Option<Mutex<Missed>>,
    /// Set while files are only counted, so that each problem is reported once.
    is_quiet: AtomicBool,
    archive_file: Option<ArchiveFile>,
    /// What `platform::is_local_disk` says of each device.
    local_disks: Mutex<HashMap<u64, bool>>,
    owners: Mutex<HashMap<(u32, u32), (Bytes, Bytes)>>,
}

/// The paths that could not be looked at, or may not be stored as the walk saw them.
#[derive(Default)]
pub struct Missed(HashSet<Vec<u8>>);

impl Missed {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `path`, or a directory above it, is one of them.
    pub fn covers(&self, path: &[u8]) -> bool {
        paths::prefixes(path).any(|above| self.0.contains(above))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnProblem {
    Error,
    Warn,
}

impl Choice for OnProblem {
    const NAMES: &[(&str, Self)] = &[("error", Self::Error), ("warn", Self::Warn)];
}

arguments! {
    pub struct StoreOptions<'a> {
        follow?: bool,
        sparse?: bool,
        deterministic?: bool,
        epoch?: Number,
        precise_times?: bool,
        xattrs?: bool,
        hard_links?: bool,
        on_change?: OneOf<OnProblem>,
        on_unreadable?: OneOf<OnProblem>,
        spool_folder?: PathName,
    }
}

impl PackContext {
    pub fn new(
        options: StoreOptions<'_>,
        format: &Arc<dyn ArchiveFormat>,
        base: &Path,
        prefix: Vec<u8>,
    ) -> Result<Self> {
        let epoch = options.epoch.integer(0..=i64::MAX)?.unwrap_or(0);
        Ok(Self {
            follow: options.follow.is_set()?,
            sparse: options.sparse.is_set()?,
            report: Report::new(base),
            prefix,
            class: JobClass::Pack,
            spool_folder: options.spool_folder.optional_path()?,
            format: Arc::clone(format),
            epoch: options.deterministic.is_set()?.then_some(epoch),
            precise_times: options.precise_times.is_set()?,
            xattrs: options.xattrs.is_set()?,
            tolerates_change: options.on_change.choice()? == Some(OnProblem::Warn),
            tolerates_unreadable: options.on_unreadable.choice()? == Some(OnProblem::Warn),
            hard_links: options.hard_links.flag()?.unwrap_or(true) && format.holds(EntryKind::Hardlink),
            is_prepared: false,
            missed: None,
            is_quiet: false.into(),
            archive_file: None,
            local_disks: Mutex::default(),
            owners: Mutex::default(),
        })
    }

    /// The context for one stream of what was prepared in this one. The entries have their holes, attributes and
    /// links already.
    pub fn for_prepared_stream(&self) -> Self {
        Self {
            sparse: false,
            xattrs: false,
            hard_links: false,
            tolerates_unreadable: false,
            is_prepared: true,
            report: self.report.duplicate(),
            prefix: self.prefix.clone(),
            class: JobClass::Pack,
            spool_folder: self.spool_folder.clone(),
            format: Arc::clone(&self.format),
            missed: self.makes_snapshot().then(Mutex::default),
            is_quiet: false.into(),
            archive_file: None,
            local_disks: Mutex::default(),
            // An owner's name is part of a header's length, so it must not be looked up again.
            owners: Mutex::new(self.owners.lock().clone()),
            ..*self
        }
    }

    pub fn start_snapshot(&mut self) {
        self.missed = Some(Mutex::default());
    }

    pub fn makes_snapshot(&self) -> bool {
        self.missed.is_some()
    }

    pub fn take_missed(&self) -> Missed {
        self.missed.as_ref().map(|missed| std::mem::take(&mut *missed.lock())).unwrap_or_default()
    }

    pub fn set_quiet(&self, is_quiet: bool) {
        self.is_quiet.store(is_quiet, Relaxed);
    }

    fn miss(&self, path: &[u8], reason: Error) {
        if !self.is_quiet.load(Relaxed) {
            self.report.warn(path, reason);
            self.note_missed(path);
        }
    }

    /// Keeps a snapshot from taking `path` for deleted, or for stored as it was seen.
    pub fn note_missed(&self, path: &[u8]) {
        self.missed.iter().for_each(|missed| _ = missed.lock().0.insert(path.to_vec()));
    }

    /// Notes which file `writer` writes to, so that the archive is not packed into itself.
    pub fn exclude_archive(&mut self, writer: &Writer) -> Result<()> {
        self.archive_file = self.check(ArchiveFile::of(writer), "fstat", b"")?;
        Ok(())
    }

    /// Whether the file is the archive that is being written. For a context whose base path is that one file.
    pub fn is_being_written(&self, stat: &Stat) -> Result<bool> {
        Ok(self.role(b"", stat, true)? == Some(Role::Written))
    }

    pub fn is_the_archive(&self, path: &[u8], stat: &Stat) -> Result<bool> {
        Ok(self.role(path, stat, self.follow)?.is_some())
    }

    fn role(&self, path: &[u8], stat: &Stat, follow: bool) -> Result<Option<Role>> {
        match &self.archive_file {
            Some(own) if stat.kind == Kind::File && own.has_identity_of(stat) => {
                self.check(own.role(&self.report.full_path(path), stat, follow), "realpath", path)
            }
            _ => Ok(None),
        }
    }

    /// Whether hard links are stored, and the file has several, with an identity that can be used to match them.
    /// `folder` is the directory that it is in.
    pub fn may_be_linked(&self, stat: &Stat, folder: &Stat) -> bool {
        self.hard_links && stat.links > 1 && stat.kind != Kind::Directory && stat.has_own_identity(folder)
    }

    pub fn is_local_disk(&self, file: &File, stat: &Stat) -> bool {
        *self.local_disks.lock().entry(stat.identity.device).or_insert_with(|| platform::is_local_disk(file))
    }

    /// Adds the system call and the full path to an I/O error. Each `path` here is relative to the packed
    /// folder.
    pub fn check<T>(&self, outcome: io::Result<T>, syscall: &'static str, path: &[u8]) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, path))
    }

    /// Like `check`, for a name that was there a moment ago. `None` if it has gone or cannot be read, and that is
    /// tolerated.
    pub fn unless_missed<T>(
        &self,
        outcome: io::Result<T>,
        syscall: &'static str,
        path: &[u8],
    ) -> Result<Option<T>> {
        match outcome {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                self.report_change(path, Change::Vanished).map(|()| None)
            }
            Err(cause) if self.is_prepared && cause.kind() == ErrorKind::PermissionDenied => {
                self.report_change(path, Change::BecameUnreadable).map(|()| None)
            }
            outcome => self.unless_unreadable(self.check(outcome, syscall, path), path),
        }
    }

    /// Turns a failure to read `path` into a warning and `None`, if that is tolerated. The folder itself must be
    /// readable.
    pub fn unless_unreadable<T>(&self, outcome: Result<T>, path: &[u8]) -> Result<Option<T>> {
        match outcome {
            Err(error) if self.tolerates(&error) && !path.is_empty() => {
                self.miss(path, error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Whether `onUnreadable` covers this failure to read a file. A process that is out of descriptors or memory
    /// would leave out files at random, so that is never covered.
    pub fn tolerates(&self, error: &Error) -> bool {
        let Code::System { errno, kind, .. } = error.code() else { return false };
        self.tolerates_unreadable
            && kind != ErrorKind::OutOfMemory
            && !errno.is_some_and(platform::is_out_of_descriptors)
    }

    /// Fails because a file changed while it was being packed or, with `onChange: 'warn'`, warns of it.
    #[cold]
    pub fn report_change(&self, path: &[u8], change: Change) -> Result<()> {
        let full_path = self.report.full_path(path);
        let (when, cure) = match self.is_prepared {
            true => ("after prepare()", "prepare the folder again"),
            false => ("while it was being packed", "pack it at rest, or set `onChange: 'warn'` to go on"),
        };
        let problem = format!("'{}' {} {when}", full_path.display(), change.verb());
        if self.tolerates_change && (!self.is_prepared || change.fills_header()) {
            self.miss(path, Error::file_changed(problem));
            return Ok(());
        }
        Err(Error::file_changed(format!("{problem}: {cure}")).with_path(full_path.to_string_lossy()))
    }

    /// The entry for a file, or `None`, with a warning, for one that the format cannot hold. The caller adds a symlink's target and
    /// the extended attributes.
    pub fn entry(&self, path: &[u8], stat: &Stat) -> Option<Entry> {
        let Some(kind) = stat.kind.of_entry().filter(|kind| self.format.holds(*kind)) else {
            let what = stat.kind.of_entry().map_or("a socket", EntryKind::description);
            let reason = format!("skipped, because {} cannot hold {what}", self.format.name());
            self.report.warn(path, Error::unsupported(reason));
            return None;
        };
        let mut name = paths::join(&self.prefix, path);
        let mode = if cfg!(windows) { names::windows_mode(stat.mode, &name) } else { stat.mode };
        if stat.kind == Kind::Directory {
            name.push(b'/');
        }
        let (dev_major, dev_minor) = if kind.is_device() { stat.device } else { (0, 0) };
        let size = if kind.has_body() { stat.size } else { 0 };
        let mut entry =
            Entry { path: name.into(), kind, size, mode, dev_major, dev_minor, ..Entry::default() };
        entry.origin.stored_size = size;
        (entry.mtime, entry.is_deterministic) = (self.stored_time(stat), self.epoch.is_some());
        if self.epoch.is_some() {
            entry.mode = match stat.kind {
                Kind::Symlink => 0o777,
                _ if stat.kind == Kind::Directory || mode & 0o100 != 0 => 0o755,
                _ => 0o644,
            };
        } else {
            (entry.uid, entry.gid) = (stat.uid.into(), stat.gid.into());
            let look_up = || (platform::user_name(stat.uid).into(), platform::group_name(stat.gid).into());
            (entry.uname, entry.gname) =
                self.owners.lock().entry((stat.uid, stat.gid)).or_insert_with(look_up).clone();
        }
        Some(entry)
    }

    fn stored_time(&self, stat: &Stat) -> Time {
        let (seconds, nanos) = stat.modified;
        self.epoch.map_or(Time { seconds, nanos: if self.precise_times { nanos } else { 0 } }, Time::whole)
    }

    /// Runs the callbacks on entries. They see each file's true time, which is stored only if `map` sets it.
    pub async fn apply_hooks(
        &self,
        hooks: &Hooks,
        mut asked: Vec<(&mut Entry, &Stat)>,
    ) -> Result<Vec<Verdict>> {
        for (entry, stat) in &mut asked {
            entry.mtime = Time { seconds: stat.modified.0, nanos: stat.modified.1 };
        }
        let verdicts = hooks.apply(asked.iter_mut().map(|(entry, _)| &mut **entry).collect()).await?;
        for ((entry, stat), verdict) in asked.into_iter().zip(&verdicts) {
            entry.is_deterministic = self.epoch.is_some();
            if *verdict != (Verdict::Mapped { sets_time: true }) {
                entry.mtime = self.stored_time(stat);
            }
        }
        Ok(verdicts)
    }

    /// Adds the file's extended attributes if `xattrs` is on. Those that `map` gave stay last, and so win.
    pub fn add_xattrs(&self, entry: &mut Entry, file: &File, path: &[u8]) -> Result<()> {
        if self.xattrs {
            let found = self.check(platform::xattrs(file), "getxattr", path)?;
            let found =
                found.into_iter().map(|(key, value)| Attribute { key: key.into(), value: value.into() });
            entry.xattrs.splice(..0, found);
        }
        Ok(())
    }
}
