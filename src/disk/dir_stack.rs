//! The chain of directories from a root down to the current one, each opened through its parent's handle.
//! Only the root and the deepest few stay open, so any depth needs few descriptors.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::budget;
use super::platform::{self, Dir, Stat};
use crate::entry::paths;

/// How many directories one stack should have open at most. With Node's own descriptors, this keeps a process
/// below 64. Past that, Linux stalls every thread that opens a file for some milliseconds, to enlarge its
/// table.
const MAX_OPEN: u64 = 24;

/// How many `Folder`s are open in the whole process.
static ALL_OPEN: AtomicUsize = AtomicUsize::new(0);

/// Whether the process has so many directories open that each stack must keep as few as it can.
fn is_allowance_used_up() -> bool {
    ALL_OPEN.load(Relaxed) as u64 >= budget::limit() / 5
}

/// An open directory, which the tasks that work in it share.
pub struct Folder {
    pub dir: Dir,
    /// The directory's metadata at the time it was opened.
    pub stat: Stat,
    /// Relative to the root of its `DirStack`.
    pub path: Vec<u8>,
    /// How many folders of that stack are open, including those that only a task still holds.
    open_count: Arc<AtomicUsize>,
}

impl Folder {
    fn new(dir: Dir, path: Vec<u8>, open_count: &Arc<AtomicUsize>) -> io::Result<Arc<Self>> {
        let stat = platform::stat(dir.as_file())?;
        open_count.fetch_add(1, Relaxed);
        ALL_OPEN.fetch_add(1, Relaxed);
        Ok(Arc::new(Self { dir, stat, path, open_count: Arc::clone(open_count) }))
    }

    pub fn open(&self, name: &[u8], follow: bool) -> io::Result<Arc<Self>> {
        Self::new(self.dir.open_dir(name, follow)?, paths::join(&self.path, name), &self.open_count)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.open_count.fetch_sub(1, Relaxed);
        ALL_OPEN.fetch_sub(1, Relaxed);
    }
}

struct Level {
    name: Vec<u8>,
    identity: platform::Identity,
    /// Whether the name may be a symlink.
    follow: bool,
    folder: Option<Arc<Folder>>,
}

pub struct DirStack {
    root: Arc<Folder>,
    levels: Vec<Level>,
    max_open: usize,
}

impl DirStack {
    pub fn new(root: Dir) -> io::Result<Self> {
        let max_open = (budget::limit() / 8).clamp(3, MAX_OPEN) as usize;
        Ok(Self { root: Folder::new(root, Vec::new(), &Arc::default())?, levels: Vec::new(), max_open })
    }

    pub fn root(&self) -> &Arc<Folder> {
        &self.root
    }

    pub fn depth(&self) -> usize {
        self.levels.len()
    }

    pub fn path(&self) -> Vec<u8> {
        self.path_to(self.depth())
    }

    fn path_to(&self, depth: usize) -> Vec<u8> {
        self.levels[..depth].iter().map(|level| &level.name[..]).collect::<Vec<_>>().join(&b'/')
    }

    /// Whether tasks that hold folders should finish, and so close them, before more are opened.
    pub fn has_too_many_open(&self) -> bool {
        self.root.open_count.load(Relaxed) >= self.max_open || is_allowance_used_up()
    }

    /// Whether `current` can return without opening anything.
    pub fn is_current_open(&self) -> bool {
        self.levels.last().is_none_or(|level| level.folder.is_some())
    }

    /// Pops the directories that are not on the way to `path`, and returns the depth that is left.
    pub fn rewind_towards(&mut self, path: &[u8]) -> usize {
        let shared =
            self.levels.iter().zip(paths::components(path)).take_while(|(level, name)| level.name == *name);
        self.truncate(shared.count());
        self.depth()
    }

    pub fn truncate(&mut self, depth: usize) {
        self.levels.truncate(depth);
    }

    /// The paths of the directories on the stack that have this identity.
    pub fn paths_of(&self, identity: platform::Identity) -> impl Iterator<Item = Vec<u8>> {
        let all = [self.root.stat.identity].into_iter().chain(self.levels.iter().map(|level| level.identity));
        all.enumerate().filter(move |(_, each)| *each == identity).map(|(depth, _)| self.path_to(depth))
    }

    /// Opens `name` in the current directory and pushes it. Handles further up the stack may be closed.
    pub fn enter(&mut self, name: &[u8], follow: bool) -> io::Result<Arc<Folder>> {
        let folder = self.current()?.open(name, follow)?;
        let identity = folder.stat.identity;
        self.levels.push(Level { name: name.to_vec(), identity, follow, folder: Some(Arc::clone(&folder)) });
        let first_kept = self.depth().saturating_sub(self.levels_kept_open());
        for level in self.levels[..first_kept].iter_mut().rev().take_while(|level| level.folder.is_some()) {
            level.folder = None;
        }
        Ok(folder)
    }

    /// Goes to `path` from the root, through directories that exist.
    pub fn go_to(&mut self, path: &[u8], follow: bool) -> io::Result<Arc<Folder>> {
        for name in paths::components(path).skip(self.rewind_towards(path)) {
            self.enter(name, follow)?;
        }
        self.current()
    }

    fn levels_kept_open(&self) -> usize {
        if is_allowance_used_up() { 1 } else { self.max_open / 3 }
    }

    /// The directory on top of the stack. If its handle was closed, it is reopened from the root down,
    /// checking each directory's identity. Going up by `..` would be unsafe, since a directory may have been
    /// moved.
    pub fn current(&mut self) -> io::Result<Arc<Folder>> {
        if let Some(Level { folder: Some(folder), .. }) = self.levels.last() {
            return Ok(Arc::clone(folder));
        }
        let first_kept = self.depth().saturating_sub(self.levels_kept_open());
        let mut folder = Arc::clone(&self.root);
        for (index, level) in self.levels.iter_mut().enumerate() {
            folder = folder.open(&level.name, level.follow)?;
            if folder.stat.identity != level.identity {
                return Err(io::Error::new(io::ErrorKind::NotFound, "a directory was replaced meanwhile"));
            }
            level.folder = (index >= first_kept).then(|| Arc::clone(&folder));
        }
        Ok(folder)
    }
}
