//! Walks the folder and yields what to pack, sorted by stored name.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::ErrorKind;
use std::sync::Arc;

use super::context::PackContext;
use super::links::may_be_linked;
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::{self, Hooks};
use crate::base::{Error, Result};
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::names;
use crate::disk::platform::{self, Kind, Stat};
use crate::entry::{Entry, paths};
use crate::pipeline::Yielder;

/// Something to pack.
pub enum Item {
    /// A regular file, which has not been opened. `inspected` is set only if the walker had to look at it:
    /// for a callback, or because it was not listed as a regular file.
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
    pub may_be_linked: bool,
}

/// A name in a directory, and whether its entry is stored. A directory that is not stored may still hold
/// files that are.
struct Child {
    name: Vec<u8>,
    inspected: Option<Box<Inspected>>,
    is_stored: bool,
}

/// What is left to visit in one directory.
struct Level {
    /// The names not yet looked at, each with whether it is a regular file. A directory's name ends in a
    /// slash, so that it sorts as it will in the archive. A heap spreads the sorting over the walk, with no
    /// long pause.
    names: BinaryHeap<Reverse<(Vec<u8>, bool)>>,
    /// The names that have passed the globs and the callbacks, in order.
    next: VecDeque<Child>,
    depth: usize,
}

pub struct Walker {
    context: Arc<PackContext>,
    globs: Globs,
    hooks: Option<Hooks>,
    pub dir_stack: DirStack,
    /// The paths left to walk: normalized, sorted, and none inside another. The empty path is the whole
    /// folder.
    starts: VecDeque<Vec<u8>>,
    levels: Vec<Level>,
    yielder: Yielder,
}

impl Walker {
    pub fn new(
        context: &Arc<PackContext>,
        dir_stack: DirStack,
        starts: Vec<Vec<u8>>,
        globs: Globs,
        hooks: Option<Hooks>,
    ) -> Self {
        let (context, starts) = (Arc::clone(context), outermost(starts));
        Self { context, globs, hooks, dir_stack, starts, levels: Vec::new(), yielder: Yielder::new() }
    }

    /// The entry of the folder itself, which has one only under a prefix.
    pub async fn root(&mut self) -> Result<Option<Item>> {
        let root = Arc::clone(self.dir_stack.root());
        let Some(mut entry) = self.context.entry(b"", &root.stat).filter(|_| !self.context.prefix.is_empty())
        else {
            return Ok(None);
        };
        self.context.add_xattrs(&mut entry, root.dir.as_file(), b"")?;
        if let Some(hooks) = &self.hooks
            && hooks.apply(vec![&mut entry]).await? != [true]
        {
            return Ok(None);
        }
        Ok(Some(Item::Bodiless(Box::new(Inspected { entry, stat: root.stat, may_be_linked: false }))))
    }

    pub async fn next(&mut self) -> Result<Option<Item>> {
        loop {
            let Some(level) = self.levels.last_mut() else {
                if self.starts.is_empty() {
                    return Ok(None);
                }
                self.start().await?;
                continue;
            };
            if level.next.is_empty() && level.names.is_empty() {
                self.levels.pop();
                continue;
            }
            self.dir_stack.truncate(level.depth);
            let folder = match self.dir_stack.current() {
                Ok(folder) => folder,
                gone => {
                    self.context.unless_vanished(gone, "open", &self.dir_stack.path())?;
                    self.levels.pop();
                    continue;
                }
            };
            let Some(child) = level.next.pop_front() else {
                self.look_ahead(&folder).await?;
                continue;
            };
            match child.inspected {
                Some(inspected) if inspected.stat.kind == Kind::Directory => {
                    if let Some(inspected) =
                        self.descend(&folder, &child.name, inspected).await?.filter(|_| child.is_stored)
                    {
                        return Ok(Some(Item::Bodiless(inspected)));
                    }
                }
                _ if !child.is_stored => {}
                Some(inspected) if inspected.stat.kind != Kind::File => {
                    return Ok(Some(Item::Bodiless(inspected)));
                }
                inspected => return Ok(Some(Item::File { folder, name: child.name, inspected })),
            }
        }
    }

    /// Pushes a level for the next paths in `starts` that share a parent directory.
    async fn start(&mut self) -> Result<()> {
        let first = self.starts.front().cloned().unwrap_or_default();
        let above = paths::split(&first).0;
        let folder = self.context.check(self.dir_stack.go_to(above, true), "open", &first)?;
        if first.is_empty() {
            self.starts.clear();
            return self.list(&folder).await;
        }
        let mut names = BinaryHeap::new();
        while self.starts.front().is_some_and(|path| paths::split(path).0 == above) {
            let path = self.starts.pop_front().unwrap_or_default();
            let name = paths::split(&path).1;
            let kind = self.context.check(folder.dir.stat(name, false), "lstat", &path)?.kind;
            names.push(self.sort_key(&folder, name.to_vec(), Some(kind)));
            self.yielder.yield_if_due().await;
        }
        self.levels.push(Level { names, next: VecDeque::new(), depth: self.dir_stack.depth() });
        Ok(())
    }

    /// The element of `Level::names` for `name`. `listed` is its kind, if the directory listing told it.
    fn sort_key(&self, folder: &Folder, mut name: Vec<u8>, listed: Option<Kind>) -> Reverse<(Vec<u8>, bool)> {
        let is_sure = listed.is_some_and(|kind| kind != Kind::Symlink || !self.context.follow);
        let kind = if is_sure {
            listed
        } else {
            folder.dir.stat(&name, self.context.follow).ok().map(|stat| stat.kind)
        };
        if kind == Some(Kind::Directory) {
            name.push(b'/');
        }
        Reverse((name, kind == Some(Kind::File)))
    }

    async fn list(&mut self, folder: &Folder) -> Result<()> {
        let Some(listing) = self.context.unless_vanished(folder.dir.list(), "scandir", &folder.path)? else {
            return Ok(());
        };
        let mut names = BinaryHeap::new();
        for found in listing {
            let Some((name, kind)) = self.context.unless_vanished(found, "scandir", &folder.path)? else {
                break;
            };
            names.push(self.sort_key(folder, name, kind));
            self.yielder.yield_if_due().await;
        }
        self.levels.push(Level { names, next: VecDeque::new(), depth: self.dir_stack.depth() });
        Ok(())
    }

    /// Applies the globs and the callbacks to the next names of the current directory, with one call to
    /// JavaScript for all of them.
    async fn look_ahead(&mut self, folder: &Folder) -> Result<()> {
        let mut next = VecDeque::new();
        while next.len() < hooks::BATCH_SIZE
            && let Some(Reverse((mut name, is_file))) =
                self.levels.last_mut().and_then(|level| level.names.pop())
        {
            self.yielder.yield_if_due().await;
            let is_directory = name.pop_if(|last| *last == b'/').is_some();
            let mut is_stored = true;
            if !self.globs.is_empty() {
                let path = paths::join(&folder.path, &name);
                is_stored = self.globs.includes(&path);
                if self.globs.excludes(&path)
                    || !(is_stored || (is_directory && self.globs.may_include_below(&path)))
                {
                    continue;
                }
            }
            if is_file && self.hooks.is_none() {
                next.push_back(Child { name, inspected: None, is_stored });
            } else if let Some(inspected) = self.inspect(folder, &name)? {
                next.push_back(Child { name, inspected: Some(inspected), is_stored });
            }
        }
        if let Some(hooks) = &self.hooks {
            let asked =
                next.iter_mut().filter(|child| child.is_stored).filter_map(|child| child.inspected.as_mut());
            let mut verdicts =
                hooks.apply(asked.map(|inspected| &mut inspected.entry).collect()).await?.into_iter();
            next.retain(|child| !child.is_stored || verdicts.next() == Some(true));
        }
        if let Some(level) = self.levels.last_mut() {
            level.next = next;
        }
        Ok(())
    }

    fn inspect(&self, folder: &Folder, name: &[u8]) -> Result<Option<Box<Inspected>>> {
        let (context, path) = (&self.context, paths::join(&folder.path, name));
        let Some(mut stat) = context.unless_vanished(folder.dir.stat(name, false), "lstat", &path)? else {
            return Ok(None);
        };
        if stat.kind == Kind::Symlink && context.follow {
            let is_loop =
                |target: &Stat| target.kind == Kind::Directory && self.is_being_walked(&path, target);
            match folder
                .dir
                .stat(name, true)
                .and_then(|to| if is_loop(&to) { Err(platform::symlink_loop()) } else { Ok(to) })
            {
                Ok(target) => stat = target,
                Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                    return context.check(Err(cause), "stat", &path);
                }
                // The target cannot be reached, so warn and store the link itself.
                Err(cause) => context.report.warn(&path, context.report.failure(&cause, "stat", &path)),
            }
        }
        if context.is_the_archive(&path, &stat)? {
            return Ok(None);
        }
        let Some(mut entry) = context.entry(&path, &stat) else { return Ok(None) };
        if stat.kind == Kind::Symlink {
            let Some(target) = context.unless_vanished(folder.dir.read_link(name), "readlink", &path)? else {
                return Ok(None);
            };
            entry.link = target.into();
        }
        Ok(Some(Box::new(Inspected { entry, stat, may_be_linked: may_be_linked(&stat, &folder.stat) })))
    }

    /// Whether the symlink at `path` leads to a directory that is being walked. Identities can coincide, so
    /// the real paths decide. Where those cannot be had it counts as a loop, which gives a warning.
    fn is_being_walked(&self, path: &[u8], target: &Stat) -> bool {
        let real = |path: &[u8]| self.context.report.full_path(path).canonicalize().ok();
        let mut candidates = self.dir_stack.paths_of(target.identity).peekable();
        candidates.peek().is_some()
            && real(path)
                .is_none_or(|end| candidates.any(|above| real(&above).is_none_or(|above| above == end)))
    }

    async fn descend(
        &mut self,
        parent: &Folder,
        name: &[u8],
        mut inspected: Box<Inspected>,
    ) -> Result<Option<Box<Inspected>>> {
        let (context, path) = (Arc::clone(&self.context), paths::join(&parent.path, name));
        let folder = match self.dir_stack.enter(name, context.follow) {
            Err(_) if parent.dir.stat(name, context.follow).is_ok_and(|now| now.kind != Kind::Directory) => {
                return context.report_change(&path, "was replaced").map(|()| None);
            }
            entered => context.unless_vanished(entered, "open", &path)?,
        };
        let Some(folder) = folder else { return Ok(None) };
        self.list(&folder).await?;
        context.add_xattrs(&mut inspected.entry, folder.dir.as_file(), &path)?;
        Ok(Some(inspected))
    }
}

/// Normalizes one of the `paths` to pack, and refuses it if it is empty, absolute or has a `..`.
pub fn normalize_start(path: &[u8]) -> Result<Vec<u8>> {
    let path = paths::from_native(path);
    if path.is_empty() || names::is_rooted(&path) || names::refusal_reason(&path).is_some() {
        let path = String::from_utf8_lossy(&path);
        return Err(Error::invalid_arg(format!(
            "pack: `paths` must be relative, with no `..`, but has '{path}'"
        )));
    }
    Ok(paths::normalize(&path))
}

/// Sorts `paths`, and drops each that repeats another or lies inside one.
fn outermost(mut paths: Vec<Vec<u8>>) -> VecDeque<Vec<u8>> {
    // With a slash at its end, a path sorts just before all that is in it.
    paths.iter_mut().filter(|path| !path.is_empty()).for_each(|path| path.push(b'/'));
    paths.sort_unstable();
    paths.dedup_by(|path, earlier| path.starts_with(earlier));
    paths.iter_mut().for_each(|path| _ = path.pop());
    paths.into()
}
