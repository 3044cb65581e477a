//! Applies the entries to the destination's tree of directories, in archive order.
//!
//! This is where extraction is confined. A path is walked one name at a time from the root's handle, and the
//! system never follows a symlink or a `..` for us: `walk` resolves both itself, and stops if they lead
//! outside. In a layer the root is `/` to them, so they cannot.

mod layer;
mod layer_names;
mod links;

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

pub use self::layer::Scope;
use self::layer_names::LayerNames;
use super::destination::{Attributes, Destination, MAX_RACE_RETRIES};
use super::incomplete::Location;
use super::rules::Overwrite;
use super::writer_pool::WriterPool;
use crate::base::{Error, Result};
use crate::disk::budget::JobClass;
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::names;
use crate::disk::platform::{self, Dir, Identity, Kind, Stat, Timestamp};
use crate::entry::{Limits, paths};
use crate::pipeline::{Job, Yielder};

/// The most symlinks that one path may go through, as on Linux.
const MAX_SYMLINKS: usize = 40;
/// The memory for unfinished directories, enough for some 200,000. Past that, all but the current one and
/// those above it are finished early.
const MAX_UNFINISHED_BYTES: usize = 48 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum WalkMode {
    /// Makes what is missing, for an entry of this time. It follows symlinks while they stay inside or, without
    /// `throughSymlinks`, replaces them.
    Create(Timestamp),
    /// Finds what `Create` would, and makes nothing.
    Find,
    /// Like `Find`, but not through a symlink of this layer: a whiteout is about what was there before.
    FindOlder,
    /// Follows symlinks while they stay inside, and makes nothing.
    Follow,
    /// Passes through real directories only.
    NoFollow,
}

enum WalkEnd {
    Folder(Arc<Folder>),
    /// With `Create`: a symlink is in the way, and `overwrite` keeps it.
    Missing,
    Outside,
}

enum EnsuredDir {
    New,
    Existing(Stat),
    /// Something else is there, and must stay.
    Refused,
}

/// A directory that gets its mode and time at the end, since writing into it would change the time, and the
/// mode may forbid writing.
struct UnfinishedDir {
    identity: Identity,
    /// Its position among the archive's directories.
    number: u64,
    /// The entry's attributes, or the mode to give back to a directory that keeps its own.
    attributes: std::result::Result<Attributes, u32>,
}

pub struct Tree {
    dir_stack: DirStack,
    pub writers: WriterPool,
    /// By path.
    unfinished: HashMap<Vec<u8>, UnfinishedDir>,
    unfinished_bytes: usize,
    directories: u64,
    /// The directories that this extraction made as missing parents, which `overwrite` does not protect from
    /// their own entries. The path is part of the key, because identities alone can coincide.
    created: HashSet<(Identity, Vec<u8>)>,
    /// `Some` in a layer.
    layer: Option<LayerNames>,
    /// What `limits.maxBytes` leaves for copies in place of hard links.
    pub bytes_left: u64,
    pub max_depth: usize,
    yielder: Yielder,
    /// Declared last, so that the handles above are closed before a staging directory is removed.
    destination: Arc<Destination>,
}

pub fn unsafe_entry(reason: impl std::fmt::Display) -> Error {
    Error::unsafe_entry(reason.to_string())
}

impl Tree {
    pub fn new(
        job: &Job,
        class: JobClass,
        destination: &Arc<Destination>,
        root: Dir,
        limits: Limits,
    ) -> Result<Self> {
        Ok(Self {
            dir_stack: DirStack::new(root)
                .map_err(|cause| destination.report.failure(&cause, "fstat", b""))?,
            writers: WriterPool::new(job, class, destination),
            unfinished: HashMap::new(),
            unfinished_bytes: 0,
            directories: 0,
            created: HashSet::new(),
            layer: destination.rules.is_layer.then(LayerNames::default),
            bytes_left: limits.max_bytes,
            max_depth: usize::try_from(limits.max_depth).unwrap_or(usize::MAX),
            yielder: Yielder::default(),
            destination: Arc::clone(destination),
        })
    }

    /// The directory that `path` goes in, made if need be. It is left on top of the stack, so replacing a
    /// name in it cannot leave a stale handle on the stack. `None`, with a warning, if the entry is to be skipped.
    pub async fn parent_of(&mut self, path: &[u8], attributes: &Attributes) -> Result<Option<Arc<Folder>>> {
        self.yielder.yield_if_due().await;
        match self.walk(paths::split(path).0, WalkMode::Create(attributes.modified)).await? {
            WalkEnd::Folder(folder) => Ok(Some(folder)),
            WalkEnd::Missing => {
                let reason = "skipped, because a symlink is in its way, which `overwrite` keeps";
                self.destination.report.warn(path, Error::refusal(ErrorKind::AlreadyExists, "mkdir", reason));
                Ok(None)
            }
            WalkEnd::Outside => Err(unsafe_entry("leads through a symlink that leaves the folder")),
        }
    }

    /// Goes to the directory `path`, one name at a time. A symlink is read and its target walked in its
    /// place, and `..` pops the stack, so neither can get above the root. A rooted target counts as outside,
    /// except in a layer.
    async fn walk(&mut self, path: &[u8], walk_mode: WalkMode) -> Result<WalkEnd> {
        let known = self.dir_stack.rewind_towards(path);
        let mut remaining: Vec<_> = paths::components(path).skip(known).map(<[u8]>::to_vec).collect();
        remaining.reverse();
        let (mut symlinks, is_layer) = (0, self.layer.is_some());
        let creates = matches!(walk_mode, WalkMode::Create(_));
        loop {
            if !remaining.is_empty() || !self.dir_stack.is_current_open() {
                self.writers.wait_before_opening(&self.dir_stack).await?;
            }
            let folder = self
                .dir_stack
                .current()
                .map_err(|cause| self.destination.report.failure(&cause, "open", path))?;
            if is_layer && walk_mode != WalkMode::NoFollow {
                self.make_writable(&folder);
            }
            let Some(name) = remaining.pop() else { return Ok(WalkEnd::Folder(folder)) };
            self.yielder.yield_if_due().await;
            if name == b".." {
                if self.dir_stack.depth() == 0 && !is_layer {
                    return Ok(WalkEnd::Outside);
                }
                self.dir_stack.truncate(self.dir_stack.depth().saturating_sub(1));
                continue;
            }
            if self.dir_stack.depth() >= self.max_depth {
                return Err(too_deep(self.max_depth));
            }
            let location = Location { folder: &folder, name: &name };
            self.writers.wait_before_reading(location).await?;
            let Err(cause) = self.enter(location) else { continue };
            match self.destination.with_access(&folder, |dir| dir.stat(&name, false)).map(|stat| stat.kind) {
                // The layer makes this a directory, by an entry that was left out.
                Ok(kind) if kind != Kind::Directory && self.is_left_out_directory(location)? => {
                    if !creates {
                        return Ok(WalkEnd::Missing);
                    }
                    self.destination.check(folder.dir.remove_file(&name), "unlink", location)?;
                    self.make_parent(location)?;
                }
                Ok(Kind::Symlink) if self.follows(location, walk_mode)? => {
                    symlinks += 1;
                    let target = if symlinks > MAX_SYMLINKS {
                        Err(platform::symlink_loop())
                    } else {
                        folder.dir.read_link(&name)
                    };
                    let target = match target {
                        Err(_) if symlinks > MAX_SYMLINKS && !creates => {
                            return Ok(WalkEnd::Missing);
                        }
                        target => self.destination.check(target, "open", location)?,
                    };
                    if is_layer && target.starts_with(b"/") && !names::is_rooted(&paths::normalize(&target)) {
                        self.dir_stack.truncate(0);
                    } else if names::is_rooted(&target) {
                        return Ok(WalkEnd::Outside);
                    }
                    remaining.extend(paths::components(&target).rev().map(<[u8]>::to_vec));
                }
                Ok(Kind::Symlink) => match walk_mode {
                    WalkMode::Create(modified) if self.remove_symlink(location, modified)? => {
                        self.make_parent(location)?
                    }
                    _ => return Ok(WalkEnd::Missing),
                },
                Err(error) if error.kind() == ErrorKind::NotFound && creates => self.make_parent(location)?,
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(WalkEnd::Missing),
                // Another process has just made it, or it cannot be opened.
                Ok(Kind::Directory) => _ = self.enter_or_fail(location)?,
                Ok(_) if !creates => return Ok(WalkEnd::Missing),
                _ => return self.destination.check(Err(cause), "open", location),
            }
        }
    }

    fn follows(&self, symlink: Location<'_>, walk_mode: WalkMode) -> Result<bool> {
        let is_allowed = self.destination.rules.through_symlinks;
        Ok(match walk_mode {
            WalkMode::Create(_) | WalkMode::Find => is_allowed,
            WalkMode::FindOlder => is_allowed && !self.is_written(symlink)?,
            WalkMode::Follow => true,
            WalkMode::NoFollow => false,
        })
    }

    /// Removes a symlink where an entry of time `modified` needs a directory. False if `overwrite` keeps it.
    fn remove_symlink(&self, location: Location<'_>, modified: Timestamp) -> Result<bool> {
        let is_symlink = |old: &Stat| old.kind == Kind::Symlink;
        let Some(old) = self.destination.stat_if_exists(location)?.filter(is_symlink) else {
            return Ok(true);
        };
        if !self.destination.rules.may_replace(old.modified, modified) {
            return Ok(false);
        }
        let removed = self.destination.with_access(location.folder, |dir| dir.remove_file(location.name));
        // Another extraction may have replaced it first.
        if removed.is_err() && self.destination.stat_if_exists(location)?.as_ref().is_some_and(is_symlink) {
            self.destination.check(removed, "unlink", location)?;
        }
        Ok(true)
    }

    /// Pushes the directory at `location`, which must be in the directory on top of the stack.
    fn enter(&mut self, location: Location<'_>) -> io::Result<Arc<Folder>> {
        self.destination.with_access(location.folder, |_| self.dir_stack.enter(location.name, false))
    }

    fn enter_or_fail(&mut self, location: Location<'_>) -> Result<Arc<Folder>> {
        let entered = self.enter(location);
        self.destination.check(entered, "open", location)
    }

    /// Makes a directory that its owner has full access to. Returns false if the name is taken.
    fn create_dir(&self, location: Location<'_>, mode: u32) -> Result<bool> {
        match self.destination.with_access(location.folder, |dir| dir.create_dir(location.name, mode | 0o700))
        {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            created => self.destination.check(created, "mkdir", location).map(|()| true),
        }
    }

    /// Makes and enters a missing parent directory, for which the archive has had no entry so far.
    fn make_parent(&mut self, location: Location<'_>) -> Result<()> {
        self.create_dir(location, self.destination.rules.allowed_mode(0o777, true))?;
        let folder = self.enter_or_fail(location)?;
        if self.destination.rules.overwrite != Overwrite::Always {
            self.created.insert((folder.stat.identity, folder.path.clone()));
        }
        Ok(())
    }

    /// Makes sure that a directory is at `location`, replacing another kind of file if `overwrite` allows. It
    /// retries, because another extraction may be doing the same.
    fn ensure_directory(&self, location: Location<'_>, attributes: &Attributes) -> Result<EnsuredDir> {
        let mut removed = Err(ErrorKind::AlreadyExists.into());
        for attempt in 0..MAX_RACE_RETRIES {
            // On Windows a removed file keeps its name until its last handle is closed.
            if cfg!(windows) && attempt > 1 {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
            if self.create_dir(location, attributes.mode & 0o777)? {
                return Ok(EnsuredDir::New);
            }
            match self.destination.stat_if_exists(location)? {
                Some(old) if old.kind == Kind::Directory => return Ok(EnsuredDir::Existing(old)),
                Some(_) if !self.destination.may_replace(location, attributes.modified)? => {
                    return Ok(EnsuredDir::Refused);
                }
                Some(_) => {
                    removed =
                        self.destination.with_access(location.folder, |dir| dir.remove_file(location.name))
                }
                None => {}
            }
        }
        self.destination.check(removed.and(Err(ErrorKind::AlreadyExists.into())), "unlink", location)
    }

    /// Extracts a directory entry. Its owner keeps full access until `finish` sets the final mode.
    pub async fn directory(&mut self, path: &[u8], attributes: Attributes) -> Result<()> {
        let Some(folder) = self.parent_of(path, &attributes).await? else { return Ok(()) };
        let destination = Arc::clone(&self.destination);
        let location = Location { folder: &folder, name: paths::split(path).1 };
        self.writers.wait_before_reading(location).await?;
        self.writers.wait_before_opening(&self.dir_stack).await?;
        self.layer.iter_mut().for_each(|layer| layer.note_written(location));
        let mut kept_mode = None;
        match self.ensure_directory(location, &attributes)? {
            EnsuredDir::New => {}
            EnsuredDir::Refused => return Ok(()),
            EnsuredDir::Existing(old) => {
                // A failure to make it writable is ignored here, since the first write into it reports that.
                let was_made_writable =
                    old.mode & 0o700 != 0o700 && folder.dir.set_mode(location.name, old.mode | 0o700).is_ok();
                let was_made =
                    !self.created.is_empty() && self.created.remove(&(old.identity, location.path()));
                if !was_made && !destination.rules.may_replace(old.modified, attributes.modified) {
                    if !was_made_writable {
                        return Ok(());
                    }
                    kept_mode = Some(old.mode);
                }
            }
        }
        let entered = self.enter_or_fail(location)?;
        if kept_mode.is_none() {
            destination.count_extracted();
        }
        destination.note_final_mode(&entered.path, kept_mode.unwrap_or(attributes.mode));
        self.unfinished_bytes += 2 * entered.path.len() + attributes.memory_size() + 128;
        self.directories += 1;
        let (identity, attributes) = (entered.stat.identity, kept_mode.map_or(Ok(attributes), Err));
        self.unfinished
            .insert(entered.path.clone(), UnfinishedDir { identity, number: self.directories, attributes });
        if self.unfinished_bytes > MAX_UNFINISHED_BYTES {
            self.finish_except(Some(&entered.path)).await?;
        }
        Ok(())
    }

    /// Waits for all files, then gives the directories their modes and times, the deepest first.
    pub async fn finish(&mut self) -> Result<()> {
        self.finish_except(None).await
    }

    /// Like `finish`, but leaves `current` and the directories above it unfinished.
    async fn finish_except(&mut self, current: Option<&[u8]>) -> Result<()> {
        self.writers.finish().await?;
        self.unfinished_bytes = 0;
        let mut all: Vec<_> = self.unfinished.drain().collect();
        // Sort by folded path, in reverse, so that a directory comes after what is in it under any spelling.
        all.sort_by_cached_key(|(path, directory)| (Reverse(names::fold(path)), directory.number));
        for (path, directory) in all {
            if current.is_some_and(|current| paths::relative_to(&path, current).is_some()) {
                self.unfinished.insert(path, directory);
                continue;
            }
            self.yielder.yield_if_due().await;
            // A later entry, or another process, may have put something else there.
            if let WalkEnd::Folder(folder) = self.walk(&path, WalkMode::NoFollow).await?
                && folder.stat.identity == directory.identity
            {
                self.destination
                    .finish_directory(&folder, directory.attributes.as_ref().map_err(|mode| *mode))?;
            }
        }
        Ok(())
    }
}

pub fn too_deep(max_depth: usize) -> Error {
    Error::limit(format!("a path is more than {max_depth} levels deep: raise `limits.maxDepth`"))
}
