//! A position in a tree of directories, held by handles. Only the last few stay open, so any depth needs
//! few descriptors.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::names;
use super::platform::{self, Dir, Stat};

/// With Node's own, this keeps a process below 64 descriptors. Past that, Linux stalls every thread that
/// opens a file for some milliseconds, to enlarge its table.
const MAX_OPEN: u64 = 24;

/// An open directory, which the tasks that work in it share.
pub struct Folder {
    pub dir: Dir,
    /// As it was when it was opened.
    pub stat: Stat,
    /// From the root of its trail.
    pub path: Vec<u8>,
    open: Arc<AtomicUsize>,
}

impl Folder {
    fn new(dir: Dir, path: Vec<u8>, open: &Arc<AtomicUsize>) -> io::Result<Arc<Self>> {
        let stat = platform::stat(dir.as_file())?;
        open.fetch_add(1, Relaxed);
        Ok(Arc::new(Self { dir, stat, path, open: Arc::clone(open) }))
    }

    pub fn open(&self, name: &[u8], follow: bool) -> io::Result<Arc<Self>> {
        Self::new(self.dir.open_dir(name, follow)?, names::join(&self.path, name), &self.open)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.open.fetch_sub(1, Relaxed);
    }
}

struct Step {
    name: Vec<u8>,
    identity: platform::Identity,
    /// Whether the name may be a symlink.
    follow: bool,
    folder: Option<Arc<Folder>>,
}

pub struct Trail {
    root: Arc<Folder>,
    steps: Vec<Step>,
    max_open: usize,
}

impl Trail {
    pub fn new(root: Dir) -> io::Result<Self> {
        let max_open = (platform::descriptor_limit() / 8).clamp(3, MAX_OPEN) as usize;
        Ok(Self { root: Folder::new(root, Vec::new(), &Arc::default())?, steps: Vec::new(), max_open })
    }

    pub fn root(&self) -> &Arc<Folder> {
        &self.root
    }

    pub fn depth(&self) -> usize {
        self.steps.len()
    }

    pub fn path(&self) -> Vec<u8> {
        self.steps.iter().map(|step| &step.name[..]).collect::<Vec<_>>().join(&b'/')
    }

    /// Whether work that holds folders should end before more are opened.
    pub fn is_crowded(&self) -> bool {
        self.root.open.load(Relaxed) >= self.max_open
    }

    /// Goes back to the last directory on the way to `path`, and says how many names lead there.
    pub fn rewind_towards(&mut self, path: &[u8]) -> usize {
        let shared =
            self.steps.iter().zip(names::components(path)).take_while(|(step, name)| step.name == *name);
        self.truncate(shared.count());
        self.depth()
    }

    pub fn truncate(&mut self, depth: usize) {
        self.steps.truncate(depth);
    }

    pub fn passes_through(&self, identity: platform::Identity) -> bool {
        self.root.stat.identity == identity || self.steps.iter().any(|step| step.identity == identity)
    }

    pub fn enter(&mut self, name: &[u8], follow: bool) -> io::Result<Arc<Folder>> {
        let folder = self.here()?.open(name, follow)?;
        let identity = folder.stat.identity;
        self.steps.push(Step { name: name.to_vec(), identity, follow, folder: Some(Arc::clone(&folder)) });
        if let Some(distant) = self.depth().checked_sub(self.kept() + 1) {
            self.steps[distant].folder = None;
        }
        Ok(folder)
    }

    /// Goes to `path` from the root, through directories that exist.
    pub fn go_to(&mut self, path: &[u8], follow: bool) -> io::Result<Arc<Folder>> {
        for name in names::components(path).skip(self.rewind_towards(path)) {
            self.enter(name, follow)?;
        }
        self.here()
    }

    fn kept(&self) -> usize {
        self.max_open / 3
    }

    /// The directory at the end of the trail. If its handle was closed, the way there is walked again
    /// from the root, since `..` could lead anywhere by now.
    pub fn here(&mut self) -> io::Result<Arc<Folder>> {
        if let Some(Step { folder: Some(folder), .. }) = self.steps.last() {
            return Ok(Arc::clone(folder));
        }
        let first_kept = self.depth().saturating_sub(self.kept());
        let mut folder = Arc::clone(&self.root);
        for (index, step) in self.steps.iter_mut().enumerate() {
            folder = folder.open(&step.name, step.follow)?;
            if folder.stat.identity != step.identity {
                return Err(io::Error::new(io::ErrorKind::NotFound, "a directory was replaced meanwhile"));
            }
            step.folder = (index >= first_kept).then(|| Arc::clone(&folder));
        }
        Ok(folder)
    }
}
