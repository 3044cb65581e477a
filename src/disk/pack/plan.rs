//! A list of what to pack, made by walking the whole folder before anything is written. `total` and `prepare` need
//! that to count, and a snapshot to find what has changed. The callbacks run in that walk, and again only for a file
//! that has changed since.

use std::collections::{HashSet, VecDeque};
use std::io::{self, ErrorKind};
use std::num::NonZeroU64;
use std::sync::Arc;

use bytes::Bytes;

use super::change::Change;
use super::context::PackContext;
use super::item::{Inspected, Item, Known};
use super::path_list::{PathReader, PathWriter};
use super::snapshot::{Changes, Condition, Increment};
use super::survey::Survey;
use super::walker::Walker;
use crate::archive::select::hooks::{Hooks, Verdict};
use crate::base::{Error, Result};
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::platform::{self, Kind};
use crate::entry::{Entry, paths};
use crate::pipeline::{Job, Yielder};

/// One thing to pack. It is kept small, since there may be millions.
struct Step {
    kind: Kind,
    condition: Condition,
    /// How many of the directories above it were named in `paths`, and so may be symlinks.
    named_depth: u32,
    /// `None` if the walk had no need to look at it.
    look: Option<NonZeroU64>,
    /// What `map` made of its entry.
    mapped: Option<Box<Entry>>,
}

pub struct Plan {
    steps: Vec<Step>,
    /// The path of each step.
    paths: Bytes,
    pub increment: Option<Increment>,
}

impl Plan {
    pub async fn new(
        job: &Job,
        context: &Arc<PackContext>,
        walker: &mut Walker,
        mut changes: Option<Changes>,
    ) -> Result<Self> {
        let (mut steps, mut paths) = (Vec::new(), PathWriter::default());
        let (mut survey, mut batch) = (Survey::new(job, context, walker), Vec::new().into_iter());
        loop {
            let Some((item, named_depth)) = batch.next() else {
                let Some(next) = survey.next_batch().await? else { break };
                batch = next.into_iter();
                continue;
            };
            let (mut condition, named_depth) = (Condition::Always, named_depth as u32);
            let inspected = match item {
                Item::Bodiless(inspected) | Item::File { known: Known::Inspected(inspected), .. } => {
                    inspected
                }
                Item::File { folder, name, .. } => {
                    paths.path(&paths::join(&folder.path, &name));
                    steps.push(Step { kind: Kind::File, condition, named_depth, look: None, mapped: None });
                    continue;
                }
            };
            if let Some(changes) = &mut changes {
                let Some(needed) = changes.add(&inspected)? else { continue };
                condition = needed;
            }
            let Inspected { entry, stat, path, look, verdict, .. } = *inspected;
            let mapped = matches!(verdict, Verdict::Mapped { .. }).then(|| Box::new(entry));
            paths.path(&path);
            steps.push(Step { kind: stat.kind, condition, named_depth, look: NonZeroU64::new(look), mapped });
        }
        let mut plan = Self { steps, paths: paths.into_bytes().into(), increment: None };
        if let Some(mut changes) = changes {
            let (mut reader, mut yielder) = (PathReader::new(plan.paths.clone()), Yielder::default());
            for step in &plan.steps {
                let path = reader.path().ok_or_else(malformed)?;
                if let Condition::IfLinkChanged(file) = step.condition {
                    changes.add_link(file, || step.name(context, path));
                }
                yielder.yield_if_due().await;
            }
            plan.increment = Some(changes.finish(job, &context.take_missed()).await?);
        }
        Ok(plan)
    }
}

impl Step {
    /// The normalized name of the entry.
    fn name(&self, context: &PackContext, path: &[u8]) -> Vec<u8> {
        self.mapped
            .as_ref()
            .map_or_else(|| paths::join(&context.prefix, path), |own| paths::normalize(&own.path))
    }
}

pub fn malformed() -> Error {
    Error::internal("the list of files to pack is malformed")
}

/// Gives the items of a plan, looking at each file afresh.
pub struct Replay<'a> {
    context: &'a PackContext,
    plan: &'a Plan,
    hooks: Option<&'a Hooks>,
    pub dir_stack: &'a mut DirStack,
    steps: std::slice::Iter<'a, Step>,
    paths: PathReader,
    /// The whiteouts that come next.
    whiteouts: VecDeque<&'a [u8]>,
    /// The directories whose whiteouts have been given.
    whited_out: HashSet<Vec<u8>>,
    named_depth: u32,
    yielder: Yielder,
}

impl<'a> Replay<'a> {
    pub fn new(context: &'a PackContext, plan: &'a Plan, walker: &'a mut Walker) -> Self {
        let (hooks, dir_stack) = (walker.hooks.as_ref(), &mut walker.dir_stack);
        let whiteouts = plan.increment.iter().flat_map(|increment| increment.whiteouts_after(b"")).collect();
        let (steps, paths) = (plan.steps.iter(), PathReader::new(plan.paths.clone()));
        Self {
            context,
            plan,
            hooks,
            dir_stack,
            steps,
            paths,
            whiteouts,
            whited_out: HashSet::new(),
            named_depth: 0,
            yielder: Yielder::default(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<Item>> {
        loop {
            self.yielder.yield_if_due().await;
            if let Some(whiteout) = self.whiteouts.pop_front() {
                return Ok(Some(self.whiteout(whiteout)));
            }
            let Some(step) = self.steps.next() else { return Ok(None) };
            let path = self.paths.path().ok_or_else(malformed)?.to_vec();
            if let Some(increment) = &self.plan.increment {
                let name = (step.kind == Kind::Directory).then(|| step.name(self.context, &path));
                if !increment.has(step.condition, name.as_deref()) {
                    continue;
                }
                // `map` can give several directories one name, and only the first has its whiteouts.
                if let Some(name) = name.filter(|name| !name.is_empty()) {
                    let mut whiteouts = increment.whiteouts_after(&name).peekable();
                    if whiteouts.peek().is_some() && self.whited_out.insert(name) {
                        self.whiteouts.extend(whiteouts);
                    }
                }
            }
            self.named_depth = step.named_depth;
            if let Some(item) = self.item(step, &path).await? {
                return Ok(Some(item));
            }
        }
    }

    fn whiteout(&self, path: &[u8]) -> Item {
        let entry = Entry { path: Bytes::copy_from_slice(path), mode: 0o644, ..Entry::default() };
        Item::Bodiless(Box::new(Inspected::of_entry(entry, self.dir_stack.root().stat)))
    }

    /// How many of the directories above the latest item were named in `paths`.
    pub fn named_depth(&self) -> u32 {
        self.named_depth
    }

    /// `None` if the file is left out.
    async fn item(&mut self, step: &Step, path: &[u8]) -> Result<Option<Item>> {
        let (context, (parent, name)) = (self.context, paths::split(path));
        let Some(folder) = go_to(context, self.dir_stack, parent, step.named_depth, path)? else {
            return Ok(None);
        };
        if step.kind == Kind::File && self.hooks.is_none() {
            let known = step.look.map_or(Known::Nothing, |look| Known::Look(look.get()));
            return Ok(Some(Item::File { folder, name: name.to_vec(), known }));
        }
        let follow = context.follow && step.kind != Kind::Symlink;
        let stat = if name.is_empty() { Ok(folder.stat) } else { folder.dir.stat(name, follow) };
        let Some(stat) = context.unless_missed(stat, "lstat", path)? else { return Ok(None) };
        if stat.kind != step.kind {
            return context.report_change(path, Change::Replaced).map(|()| None);
        }
        let Some(mut inspected) = Inspected::new(context, &folder, path.to_vec(), stat)? else {
            return Ok(None);
        };
        if NonZeroU64::new(inspected.look) == step.look {
            step.mapped.iter().for_each(|mapped| inspected.entry.clone_from(mapped));
        } else if !self.accepts_changed(step, &mut inspected).await? {
            return Ok(None);
        }
        if stat.kind == Kind::File {
            return Ok(Some(Item::File { folder, name: name.to_vec(), known: Known::Inspected(inspected) }));
        }
        if stat.kind == Kind::Directory && context.xattrs {
            let Some(own) = go_to(context, self.dir_stack, path, step.named_depth, path)? else {
                return Ok(None);
            };
            let added = context.add_xattrs(&mut inspected.entry, own.dir.as_file(), path);
            return Ok(context.unless_unreadable(added, path)?.map(|()| Item::Bodiless(inspected)));
        }
        Ok(Some(Item::Bodiless(inspected)))
    }

    /// Asks the callbacks about a file that has changed since the walk. A snapshot has its name already, so there
    /// that must stay.
    async fn accepts_changed(&self, step: &Step, inspected: &mut Inspected) -> Result<bool> {
        let (context, Inspected { entry, stat, path, .. }) = (self.context, inspected);
        context.note_missed(path);
        let Some(hooks) = self.hooks else { return Ok(true) };
        if context.apply_hooks(hooks, vec![(&mut *entry, stat)]).await? == [Verdict::Dropped] {
            return Ok(false);
        }
        if context.makes_snapshot() && paths::normalize(&entry.path) != step.name(context, path) {
            return context.report_change(path, Change::Modified).map(|()| false);
        }
        Ok(true)
    }
}

/// Goes to the directory `to`, for the file at `path`. `None` if that is left out, with a warning.
pub fn go_to(
    context: &PackContext,
    dir_stack: &mut DirStack,
    to: &[u8],
    named_depth: u32,
    path: &[u8],
) -> Result<Option<Arc<Folder>>> {
    let known = dir_stack.rewind_towards(to);
    let enter =
        |(depth, name)| dir_stack.enter(name, context.follow || depth < named_depth as usize).map(drop);
    let entered = paths::components(to).enumerate().skip(known).try_for_each(enter);
    match entered.and_then(|()| dir_stack.current()) {
        Err(cause) if is_no_directory(&cause) => context.report_change(path, Change::Replaced).map(|()| None),
        entered => context.unless_missed(entered, "open", path),
    }
}

pub fn is_no_directory(cause: &io::Error) -> bool {
    cause.kind() == ErrorKind::NotADirectory || platform::is_symlink_loop(cause)
}
