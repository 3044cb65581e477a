//! A list of what to pack, made by walking the whole folder before anything is written. `total` needs that to
//! count, and a snapshot to find what has changed. The callbacks run only in that walk.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

use super::context::PackContext;
use super::item::{Inspected, Item};
use super::path_list::{PathReader, PathWriter};
use super::snapshot::{Changes, Condition, Increment};
use super::walker::Walker;
use crate::archive::select::hooks::Verdict;
use crate::base::{Error, Result};
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::platform::Kind;
use crate::entry::{Entry, paths};
use crate::pipeline::{Job, Yielder};

/// One thing to pack. It is kept small, since there may be millions.
struct Step {
    kind: Kind,
    condition: Condition,
    /// How many of the directories above it were named in `paths`, and so may be symlinks.
    named_depth: u32,
    mapped: Option<Box<Mapped>>,
}

/// What `map` made of an entry.
struct Mapped {
    entry: Entry,
    sets_time: bool,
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
        context: &PackContext,
        walker: &mut Walker,
        mut changes: Option<Changes>,
    ) -> Result<Self> {
        let (mut steps, mut paths) = (Vec::new(), PathWriter::default());
        while let Some(item) = walker.next().await? {
            context.class.note_progress();
            let (mut condition, named_depth) = (Condition::Always, walker.named_depth() as u32);
            let inspected = match item {
                Item::Bodiless(inspected) | Item::File { inspected: Some(inspected), .. } => inspected,
                Item::File { folder, name, inspected: None } => {
                    paths.path(&paths::join(&folder.path, &name));
                    steps.push(Step { kind: Kind::File, condition, named_depth, mapped: None });
                    continue;
                }
            };
            if let Some(changes) = &mut changes {
                let Some(needed) = changes.add(&inspected)? else { continue };
                condition = needed;
            }
            let Inspected { entry, stat, path, verdict, .. } = *inspected;
            let mapped = match verdict {
                Verdict::Mapped { sets_time } => Some(Box::new(Mapped { entry, sets_time })),
                _ => None,
            };
            paths.path(&path);
            steps.push(Step { kind: stat.kind, condition, named_depth, mapped });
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
            .map_or_else(|| paths::join(&context.prefix, path), |own| paths::normalize(&own.entry.path))
    }
}

fn malformed() -> Error {
    Error::internal("the list of files to pack is malformed")
}

/// Gives the items of a plan, looking at each file afresh.
pub struct Replay<'a> {
    context: &'a PackContext,
    plan: &'a Plan,
    pub dir_stack: &'a mut DirStack,
    steps: std::slice::Iter<'a, Step>,
    paths: PathReader,
    /// The whiteouts that come next.
    whiteouts: VecDeque<&'a [u8]>,
    /// The directories whose whiteouts have been given.
    whited_out: HashSet<Vec<u8>>,
    yielder: Yielder,
}

impl<'a> Replay<'a> {
    pub fn new(context: &'a PackContext, plan: &'a Plan, dir_stack: &'a mut DirStack) -> Self {
        let whiteouts = plan.increment.iter().flat_map(|increment| increment.whiteouts_after(b"")).collect();
        let (steps, paths) = (plan.steps.iter(), PathReader::new(plan.paths.clone()));
        Self {
            context,
            plan,
            dir_stack,
            steps,
            paths,
            whiteouts,
            whited_out: HashSet::new(),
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
            if let Some(item) = self.item(step, &path)? {
                return Ok(Some(item));
            }
        }
    }

    fn whiteout(&self, path: &[u8]) -> Item {
        let entry = Entry { path: Bytes::copy_from_slice(path), mode: 0o644, ..Entry::default() };
        let stat = self.dir_stack.root().stat;
        Item::Bodiless(Box::new(Inspected {
            entry,
            stat,
            path: Vec::new(),
            may_be_linked: false,
            verdict: Verdict::Kept,
        }))
    }

    fn go_to(&mut self, path: &[u8], named_depth: u32) -> std::io::Result<Arc<Folder>> {
        let known = self.dir_stack.rewind_towards(path);
        for (depth, name) in paths::components(path).enumerate().skip(known) {
            self.dir_stack.enter(name, self.context.follow || depth < named_depth as usize)?;
        }
        self.dir_stack.current()
    }

    /// `None` if the file is left out, with a warning.
    fn item(&mut self, step: &Step, path: &[u8]) -> Result<Option<Item>> {
        let (context, (parent, name)) = (self.context, paths::split(path));
        let entered = self.go_to(parent, step.named_depth);
        let Some(folder) = context.unless_missed(entered, "open", path)? else { return Ok(None) };
        if step.kind == Kind::File && step.mapped.is_none() {
            return Ok(Some(Item::File { folder, name: name.to_vec(), inspected: None }));
        }
        let follow = context.follow && step.kind != Kind::Symlink;
        let stat = if name.is_empty() { Ok(folder.stat) } else { folder.dir.stat(name, follow) };
        let Some(stat) = context.unless_missed(stat, "lstat", path)? else { return Ok(None) };
        if stat.kind != step.kind {
            return context.report_change(path, "was replaced").map(|()| None);
        }
        let Some(mut inspected) = Inspected::new(context, &folder, name, stat)? else { return Ok(None) };
        if let Some(Mapped { entry, sets_time }) = step.mapped.as_deref() {
            let mtime = if *sets_time { entry.mtime } else { inspected.entry.mtime };
            inspected.entry = Entry { mtime, size: inspected.entry.size, ..entry.clone() };
        }
        if stat.kind == Kind::File {
            return Ok(Some(Item::File { folder, name: name.to_vec(), inspected: Some(inspected) }));
        }
        if stat.kind == Kind::Directory && context.xattrs {
            let entered = self.go_to(path, step.named_depth);
            let Some(own) = context.unless_missed(entered, "open", path)? else { return Ok(None) };
            let added = context.add_xattrs(&mut inspected.entry, own.dir.as_file(), path);
            return Ok(context.unless_unreadable(added, path)?.map(|()| Item::Bodiless(inspected)));
        }
        Ok(Some(Item::Bodiless(inspected)))
    }
}
