//! The options and caches that all tasks of one pack share. It turns a file's metadata into an entry, and
//! reports files that change meanwhile.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use parking_lot::Mutex;

use super::archive_file::{ArchiveFile, Role};
use crate::archive::Writer;
use crate::base::boundary::{Choice, Number, OneOf, PathName, arguments};
use crate::base::{Error, Result};
use crate::disk::budget::JobClass;
use crate::disk::names;
use crate::disk::platform::{self, Kind, Stat};
use crate::disk::report::Report;
use crate::entry::{Attribute, Entry, Kind as EntryKind, Time, paths};

pub struct PackContext {
    pub follow: bool,
    pub sparse: bool,
    pub report: Report,
    pub prefix: Vec<u8>,
    pub class: JobClass,
    pub spool_folder: Option<PathBuf>,
    /// The name of the archive's format, for messages.
    format_name: &'static str,
    /// The time of every entry, if the archive is to be deterministic.
    epoch: Option<i64>,
    precise_times: bool,
    xattrs: bool,
    tolerates_change: bool,
    archive_file: Option<ArchiveFile>,
    /// What `platform::is_local_disk` says of each device.
    local_disks: Mutex<HashMap<u64, bool>>,
    owners: Mutex<HashMap<(u32, u32), (Bytes, Bytes)>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnChange {
    Error,
    Warn,
}

impl Choice for OnChange {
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
        on_change?: OneOf<OnChange>,
        spool_folder?: PathName,
    }
}

impl PackContext {
    pub fn new(
        options: StoreOptions<'_>,
        format_name: &'static str,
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
            format_name,
            epoch: options.deterministic.is_set()?.then_some(epoch),
            precise_times: options.precise_times.is_set()?,
            xattrs: options.xattrs.is_set()?,
            tolerates_change: options.on_change.choice()? == Some(OnChange::Warn),
            archive_file: None,
            local_disks: Mutex::default(),
            owners: Mutex::default(),
        })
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

    pub fn is_local_disk(&self, file: &File, stat: &Stat) -> bool {
        *self.local_disks.lock().entry(stat.identity.device).or_insert_with(|| platform::is_local_disk(file))
    }

    /// Adds the system call and the full path to an I/O error. Each `path` here is relative to the packed
    /// folder.
    pub fn check<T>(&self, outcome: io::Result<T>, syscall: &'static str, path: &[u8]) -> Result<T> {
        outcome.map_err(|cause| self.report.failure(&cause, syscall, path))
    }

    /// Like `check`, for a name that was there a moment ago. `None` if it has gone and that is tolerated.
    pub fn unless_vanished<T>(
        &self,
        outcome: io::Result<T>,
        syscall: &'static str,
        path: &[u8],
    ) -> Result<Option<T>> {
        match outcome {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                self.report_change(path, "vanished").map(|()| None)
            }
            outcome => self.check(outcome, syscall, path).map(Some),
        }
    }

    /// Fails because a file changed while it was being packed or, with `onChange: 'warn'`, warns of it.
    #[cold]
    pub fn report_change(&self, path: &[u8], how: &str) -> Result<()> {
        let full_path = self.report.full_path(path);
        let problem = format!("'{}' {how} while it was being packed", full_path.display());
        if self.tolerates_change {
            self.report.warn(path, Error::file_changed(problem));
            return Ok(());
        }
        let message = format!("{problem}: pack it at rest, or set `onChange: 'warn'` to go on");
        Err(Error::file_changed(message).with_path(full_path.to_string_lossy()))
    }

    /// Says how a file differs from what it was, if it does.
    pub fn difference(before: &Stat, now: &Stat) -> Option<&'static str> {
        match now.size.cmp(&before.size) {
            std::cmp::Ordering::Greater => Some("grew"),
            std::cmp::Ordering::Less => Some("shrank"),
            std::cmp::Ordering::Equal => (now.modified != before.modified).then_some("changed"),
        }
    }

    /// The entry for a file, or `None`, with a warning, for a socket. The caller adds a symlink's target and
    /// the extended attributes.
    pub fn entry(&self, path: &[u8], stat: &Stat) -> Option<Entry> {
        let kind = match stat.kind {
            Kind::File => EntryKind::File,
            Kind::Directory => EntryKind::Directory,
            Kind::Symlink => EntryKind::Symlink,
            Kind::Fifo => EntryKind::Fifo,
            Kind::CharacterDevice => EntryKind::CharacterDevice,
            Kind::BlockDevice => EntryKind::BlockDevice,
            Kind::Socket => {
                let reason = format!("skipped, because {} cannot hold a socket", self.format_name);
                self.report.warn(path, Error::unsupported(reason));
                return None;
            }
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
        if let Some(epoch) = self.epoch {
            entry.mtime = Time::whole(epoch);
            entry.mode = match stat.kind {
                Kind::Symlink => 0o777,
                _ if stat.kind == Kind::Directory || mode & 0o100 != 0 => 0o755,
                _ => 0o644,
            };
        } else {
            entry.mtime = Time {
                seconds: stat.modified.0,
                nanos: if self.precise_times { stat.modified.1 } else { 0 },
            };
            (entry.uid, entry.gid) = (stat.uid.into(), stat.gid.into());
            let look_up = || (platform::user_name(stat.uid).into(), platform::group_name(stat.gid).into());
            (entry.uname, entry.gname) =
                self.owners.lock().entry((stat.uid, stat.gid)).or_insert_with(look_up).clone();
        }
        Some(entry)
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
