//! Walks a folder, following no symlink, and looks up each name among those that are expected.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::check::{Findings, Shared, check_all};
use super::expected::{Expected, Name, Scope};
use crate::base::{IoContext as _, Result};
use crate::disk::budget::JobClass;
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::platform::{self, Dir, Kind};
use crate::disk::report::{Report, display};
use crate::entry::paths;
use crate::pipeline::{Job, Task, Yielder, pool};

const FILES_PER_TASK: usize = 128;
const MAX_TASKS: usize = 16;

pub struct Place<'a> {
    pub root: Dir,
    pub path: &'a Path,
    /// The archive's own file, which `pack` leaves out if it is in the folder.
    pub archive: Option<&'a Path>,
}

struct Walk<'a> {
    job: &'a Job,
    shared: Arc<Shared>,
    archive: Option<&'a Path>,
    dir_stack: DirStack,
    /// Each name is removed once it has been found.
    expected: Expected,
    running: VecDeque<Task<Result<Findings>>>,
    found: Findings,
}

/// Each path with a kind of difference, sorted.
pub async fn differences(
    job: &Job,
    class: JobClass,
    place: Place<'_>,
    mut expected: Expected,
    scope: &Scope,
) -> Result<Vec<(Vec<u8>, &'static str)>> {
    let files = std::mem::take(&mut expected.files);
    let shared = Arc::new(Shared { class, report: Report::new(place.path), files });
    let dir_stack = DirStack::new(place.root).during("fstat", place.path)?;
    let (running, found) = Default::default();
    let mut walk = Walk { job, shared, archive: place.archive, dir_stack, expected, running, found };
    walk.run(scope).await?;
    let Findings { mut differences, mut linked } = walk.found;
    differences.extend(walk.expected.names.into_keys().map(|path| (path, "missing")));
    // Each name must lead where the file's first does.
    linked.sort_unstable_by(|one, other| {
        (one.0.file, one.0.is_link, &one.1).cmp(&(other.0.file, other.0.is_link, &other.1))
    });
    for names in linked.chunk_by(|one, other| one.0.file == other.0.file) {
        let apart = names.iter().filter(|(_, _, identity)| *identity != names[0].2);
        differences.extend(apart.map(|(_, path, _)| (path.clone(), "link")));
    }
    differences.sort_unstable();
    differences.dedup();
    Ok(differences)
}

impl Walk<'_> {
    async fn run(&mut self, scope: &Scope) -> Result<()> {
        let (shared, mut directories, mut yielder) =
            (Arc::clone(&self.shared), vec![Vec::new()], Yielder::default());
        while let Some(directory) = directories.pop() {
            let folder = shared.check(self.dir_stack.go_to(&directory, false), "open", &directory)?;
            let listing = folder.dir.list().and_then(Iterator::collect::<io::Result<Vec<_>>>);
            let mut files = Vec::new();
            for (name, kind) in shared.check(listing, "scandir", &directory)? {
                shared.class.note_progress();
                yielder.yield_if_due().await;
                let path = paths::join(&directory, &name);
                let (expected, is_parent) =
                    (self.expected.names.remove(&path), self.expected.parents.contains(&path));
                let may_hold_more = || is_parent || scope.may_cover_below(&path);
                if expected.is_none() && !may_hold_more() {
                    continue;
                }
                let kind = kind.map_or_else(|| folder.dir.stat(&name, false).map(|stat| stat.kind), Ok);
                let is_directory = shared.check(kind, "lstat", &path)? == Kind::Directory;
                if is_directory && may_hold_more() {
                    directories.push(path.clone());
                }
                match expected {
                    Some(expected) => files.push((path, expected)),
                    None if is_parent && !is_directory => self.found.differences.push((path, "type")),
                    None if !is_parent && scope.covers(&path) && !self.is_the_archive(&path) => {
                        self.found.differences.push((path, "extra"));
                    }
                    None => {}
                }
                if files.len() == FILES_PER_TASK {
                    self.check(&folder, std::mem::take(&mut files)).await?;
                }
            }
            self.check(&folder, files).await?;
        }
        self.collect_while(|_| true).await
    }

    /// Starts a task for `files`, and waits until there is room for another.
    async fn check(&mut self, folder: &Arc<Folder>, files: Vec<(Vec<u8>, Name)>) -> Result<()> {
        let Some((path, _)) = files.first() else { return Ok(()) };
        self.job.progress(|progress| progress.path = Some(display(path)));
        self.running.push_back(self.job.spawn(check_all(
            Arc::clone(&self.shared),
            Arc::clone(folder),
            files,
        )));
        let window = (2 * pool::threads()).min(MAX_TASKS);
        self.collect_while(|walk| walk.running.len() >= window || walk.dir_stack.has_too_many_open()).await
    }

    async fn collect_while(&mut self, is_needed: impl Fn(&Self) -> bool) -> Result<()> {
        while is_needed(self)
            && let Some(task) = self.running.pop_front()
        {
            let Findings { differences, linked } = task.await?;
            self.found.differences.extend(differences);
            self.found.linked.extend(linked);
        }
        Ok(())
    }

    fn is_the_archive(&self, path: &[u8]) -> bool {
        let (own, real) = (self.shared.report.full_path(path), |path: &Path| platform::real_path(path).ok());
        self.archive.is_some_and(|archive| {
            archive.file_name() == own.file_name()
                && real(archive).is_some_and(|archive| Some(archive) == real(&own))
        })
    }
}
