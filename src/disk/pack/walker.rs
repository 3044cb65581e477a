//! Walks the folder and yields what to pack, sorted by stored name.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use super::change::Change;
use super::context::PackContext;
use super::ignore::{IgnoreFiles, IgnoreRules};
use super::item::{Inspected, Item, Known};
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::{self, Hooks, Verdict};
use crate::base::{Code, Error, Result};
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::names;
use crate::disk::platform::{self, Kind, Stat};
use crate::entry::paths;
use crate::pipeline::Yielder;

/// A name in a directory, and whether its entry is stored. A directory that is not stored may still hold
/// files that are.
struct Child {
    name: Vec<u8>,
    inspected: Option<Box<Inspected>>,
    is_stored: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Listed {
    File,
    Other,
    /// It could not be looked at, and may be a directory.
    Unknown,
}

/// What is left to visit in one directory.
struct Level {
    /// The names not yet looked at, each with what is known of its kind. A directory's name ends in a
    /// slash, so that it sorts as it will in the archive. A heap spreads the sorting over the walk, with no
    /// long pause.
    names: BinaryHeap<Reverse<(Vec<u8>, Listed)>>,
    /// The names that have passed the globs and the callbacks, in order.
    next: VecDeque<Child>,
    depth: usize,
    ignore_rules: Option<Arc<IgnoreRules>>,
}

/// What the ignore files above one of the `paths` say.
enum Inherited {
    Rules(Option<Arc<IgnoreRules>>),
    /// A directory above it is ignored, and no later rule can bring back what is in that.
    Ignored,
}

/// The options that choose what is packed.
pub struct Choice {
    /// The paths to walk. The empty path is the whole folder.
    pub starts: Vec<Vec<u8>>,
    pub globs: Globs,
    pub ignore_files: IgnoreFiles,
    pub hooks: Option<Hooks>,
}

pub struct Walker {
    context: Arc<PackContext>,
    globs: Globs,
    ignore_files: IgnoreFiles,
    pub hooks: Option<Hooks>,
    pub dir_stack: DirStack,
    /// The paths left to walk: normalized, sorted, and none inside another.
    starts: VecDeque<Vec<u8>>,
    levels: Vec<Level>,
    has_begun: bool,
    /// Whether the items only go into a `Plan`, and so need no extended attributes.
    is_planning: bool,
    yielder: Yielder,
}

impl Walker {
    pub fn new(context: &Arc<PackContext>, dir_stack: DirStack, choice: Choice, is_planning: bool) -> Self {
        let Choice { starts, globs, ignore_files, hooks } = choice;
        Self {
            context: Arc::clone(context),
            globs,
            ignore_files,
            hooks,
            dir_stack,
            starts: outermost(starts),
            levels: Vec::new(),
            has_begun: false,
            is_planning,
            yielder: Yielder::default(),
        }
    }

    /// How many of the directories above the latest item were named in `paths`.
    pub fn named_depth(&self) -> usize {
        self.levels.first().map_or(0, |level| level.depth)
    }

    /// The entry of the folder itself, which has one only under a prefix.
    async fn root(&mut self) -> Result<Option<Item>> {
        let (context, root) = (&self.context, self.dir_stack.root());
        let Some(mut inspected) = Inspected::new(context, root, Vec::new(), root.stat)? else {
            return Ok(None);
        };
        if !self.is_planning {
            context.add_xattrs(&mut inspected.entry, root.dir.as_file(), b"")?;
        }
        if let Some(hooks) = &self.hooks {
            let verdicts = context.apply_hooks(hooks, vec![(&mut inspected.entry, &root.stat)]).await?;
            inspected.verdict = verdicts.first().copied().unwrap_or(Verdict::Dropped);
        }
        Ok((inspected.verdict != Verdict::Dropped).then_some(Item::Bodiless(inspected)))
    }

    pub async fn next(&mut self) -> Result<Option<Item>> {
        if !std::mem::replace(&mut self.has_begun, true)
            && !self.context.prefix.is_empty()
            && let Some(root) = self.root().await?
        {
            return Ok(Some(root));
        }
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
                    self.context.unless_missed(gone, "open", &self.dir_stack.path())?;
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
                inspected => {
                    let known = inspected.map_or(Known::Nothing, Known::Inspected);
                    return Ok(Some(Item::File { folder, name: child.name, known }));
                }
            }
        }
    }

    /// Pushes a level for the next paths in `starts` that share a parent directory.
    async fn start(&mut self) -> Result<()> {
        let first = self.starts.front().cloned().unwrap_or_default();
        let above = paths::split(&first).0;
        let (context, mut names) = (Arc::clone(&self.context), BinaryHeap::new());
        if first.is_empty() {
            self.starts.clear();
            let root = context.check(self.dir_stack.go_to(b"", true), "open", b"")?;
            return self.list(&root).await.map(drop);
        }
        let opened = self.go_to_start(above, &first);
        while self.starts.front().is_some_and(|path| paths::split(path).0 == above) {
            let path = self.starts.pop_front().unwrap_or_default();
            let name = paths::split(&path).1;
            let found = opened.as_ref().map_err(Error::clone).and_then(|(folder, _)| {
                let kind = context.check(folder.dir.stat(name, false), "lstat", &path)?.kind;
                Ok(self.sort_key(folder, name.to_vec(), Some(kind)))
            });
            match found {
                Err(error) if is_missing(&error) => return Err(error),
                found => names.extend(context.unless_unreadable(found, &path)?),
            }
            self.yielder.yield_if_due().await;
        }
        if let Ok((_, Inherited::Rules(ignore_rules))) = opened {
            self.levels.push(Level {
                names,
                next: VecDeque::new(),
                depth: self.dir_stack.depth(),
                ignore_rules,
            });
        }
        Ok(())
    }

    /// Goes to the directory `above`, which `start` is in, and reads the ignore files on the way.
    fn go_to_start(&mut self, above: &[u8], start: &[u8]) -> Result<(Arc<Folder>, Inherited)> {
        let mut inherited = Inherited::Rules(None);
        for path in paths::prefixes_from_root(above).take_while(|_| !self.ignore_files.is_empty()) {
            let folder = self.context.check(self.dir_stack.go_to(path, true), "open", start)?;
            inherited = match inherited {
                Inherited::Rules(rules) if rules.as_ref().is_none_or(|rules| !rules.ignores(path, true)) => {
                    Inherited::Rules(self.ignore_files.rules_in(&self.context, &folder, rules)?)
                }
                _ => Inherited::Ignored,
            };
        }
        Ok((self.context.check(self.dir_stack.go_to(above, true), "open", start)?, inherited))
    }

    /// The element of `Level::names` for `name`. `listed` is its kind, if the directory listing told it.
    fn sort_key(
        &self,
        folder: &Folder,
        mut name: Vec<u8>,
        listed: Option<Kind>,
    ) -> Reverse<(Vec<u8>, Listed)> {
        let is_sure = listed.is_some_and(|kind| kind != Kind::Symlink || !self.context.follow);
        let look = || folder.dir.stat(&name, self.context.follow).map(|stat| stat.kind);
        let listed = match listed.filter(|_| is_sure).map_or_else(look, Ok) {
            Ok(Kind::File) => Listed::File,
            Ok(Kind::Directory) => {
                name.push(b'/');
                Listed::Other
            }
            Err(cause) if !platform::leads_nowhere(&cause) => Listed::Unknown,
            _ => Listed::Other,
        };
        Reverse((name, listed))
    }

    /// Pushes a level for `folder`. False if it is left out, with a warning.
    async fn list(&mut self, folder: &Folder) -> Result<bool> {
        let Some(listing) = self.context.unless_missed(folder.dir.list(), "scandir", &folder.path)? else {
            return Ok(false);
        };
        let mut names = BinaryHeap::new();
        for found in listing {
            let Some((name, kind)) = self.context.unless_missed(found, "scandir", &folder.path)? else {
                return Ok(false);
            };
            names.push(self.sort_key(folder, name, kind));
            self.yielder.yield_if_due().await;
        }
        let above = self.levels.last().and_then(|level| level.ignore_rules.clone());
        let ignore_rules = self.ignore_files.rules_in(&self.context, folder, above)?;
        self.levels.push(Level { names, next: VecDeque::new(), depth: self.dir_stack.depth(), ignore_rules });
        Ok(true)
    }

    /// Applies the ignore files, the globs and the callbacks to the next names of the current directory, with
    /// one call to JavaScript for all of them.
    async fn look_ahead(&mut self, folder: &Folder) -> Result<()> {
        let mut next = VecDeque::new();
        let ignore_rules = self.levels.last().and_then(|level| level.ignore_rules.clone());
        while next.len() < hooks::BATCH_SIZE
            && let Some(Reverse((mut name, listed))) =
                self.levels.last_mut().and_then(|level| level.names.pop())
        {
            self.yielder.yield_if_due().await;
            let is_directory = name.pop_if(|last| *last == b'/').is_some();
            let mut is_stored = true;
            if !self.globs.is_empty() || ignore_rules.is_some() {
                // A directory that is passed over because it cannot be looked at would count as deleted.
                let must_be_sure = self.context.makes_snapshot() || self.context.tolerates_unreadable;
                let may_be_directory = is_directory || (listed == Listed::Unknown && must_be_sure);
                let path = paths::join(&folder.path, &name);
                let is_ignored = |as_directory| {
                    ignore_rules.as_ref().is_some_and(|rules| rules.ignores(&path, as_directory))
                };
                let is_out = is_ignored(is_directory);
                if is_out && ignore_rules.as_ref().is_some_and(|rules| rules.is_incomplete) {
                    self.context.note_missed(&path);
                }
                is_stored = !is_out && self.globs.includes(&path);
                let may_hold_more =
                    || may_be_directory && self.globs.may_include_below(&path) && !is_ignored(true);
                if self.globs.excludes(&path) || !(is_stored || may_hold_more()) {
                    continue;
                }
            }
            if listed == Listed::File && self.hooks.is_none() {
                next.push_back(Child { name, inspected: None, is_stored });
            } else if let Some(inspected) = self.inspect(folder, &name)? {
                next.push_back(Child { name, inspected: Some(inspected), is_stored });
            }
        }
        if let Some(hooks) = &self.hooks {
            let stored = next.iter_mut().filter(|child| child.is_stored);
            let mut asked: Vec<_> = stored.filter_map(|child| child.inspected.as_deref_mut()).collect();
            let entries = asked.iter_mut().map(|inspected| (&mut inspected.entry, &inspected.stat)).collect();
            let verdicts = self.context.apply_hooks(hooks, entries).await?;
            asked.into_iter().zip(verdicts).for_each(|(inspected, verdict)| inspected.verdict = verdict);
            next.retain(|child| {
                child.inspected.as_ref().is_none_or(|found| found.verdict != Verdict::Dropped)
            });
        }
        if let Some(level) = self.levels.last_mut() {
            level.next = next;
        }
        Ok(())
    }

    fn inspect(&self, folder: &Folder, name: &[u8]) -> Result<Option<Box<Inspected>>> {
        let (context, path) = (&self.context, paths::join(&folder.path, name));
        let Some(mut stat) = context.unless_missed(folder.dir.stat(name, false), "lstat", &path)? else {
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
                Err(cause) if is_target_unreadable(context, &cause) => {
                    return context.unless_unreadable(context.check(Err(cause), "stat", &path), &path);
                }
                // The target cannot be reached, so warn and store the link itself.
                Err(cause) => context.report.warn(&path, context.report.failure(&cause, "stat", &path)),
            }
        }
        Inspected::in_walk(context, folder, path, stat)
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
                return context.report_change(&path, Change::Replaced).map(|()| None);
            }
            entered => context.unless_missed(entered, "open", &path)?,
        };
        let Some(folder) = folder else { return Ok(None) };
        let depth = self.levels.len();
        if !self.list(&folder).await? {
            return Ok(None);
        }
        if !self.is_planning {
            let added = context.add_xattrs(&mut inspected.entry, folder.dir.as_file(), &path);
            if context.unless_unreadable(added, &path)?.is_none() {
                self.levels.truncate(depth);
                return Ok(None);
            }
        }
        Ok(Some(inspected))
    }
}

fn is_missing(error: &Error) -> bool {
    matches!(error.code(), Code::System { kind: ErrorKind::NotFound | ErrorKind::NotADirectory, .. })
}

/// Whether a symlink leads to something that cannot be read. If it leads nowhere, the link itself is stored. In
/// an increment that would delete what was stored before, so there any other failure counts.
fn is_target_unreadable(context: &PackContext, cause: &io::Error) -> bool {
    cause.kind() == ErrorKind::PermissionDenied
        || (context.makes_snapshot() && !platform::leads_nowhere(cause))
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
