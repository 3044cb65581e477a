//! What `file()` was given: a path or a descriptor, and how to write there.

use std::fs::File;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::platform;
use crate::base::boundary::{Number, PathName, Text, arguments};
use crate::base::{Error, IoContext as _, Result};

arguments! {
    pub struct FileArguments<'a> {
        path: PathName,
        descriptor?: DescriptorArguments<'a>,
        mode?: Number,
        append?: bool,
        durable?: bool,
        in_place?: bool,
        parents?: bool,
        spool_folder?: PathName,
    }

    pub struct DescriptorArguments<'a> {
        fd: Number,
        /// Tells the file from an earlier one that had the same number.
        identity: Text,
        is_stream: bool,
    }
}

/// Operations with equal keys take turns. A descriptor's also names its file, since a number can be used again.
pub(super) type FileKey = (Arc<Path>, Option<Arc<str>>);

#[derive(Clone)]
pub struct FileSpec {
    /// For a descriptor, only a name to use in messages.
    pub path: Arc<Path>,
    /// The path by which operations take turns.
    queue_path: Arc<Path>,
    pub append: bool,
    pub(super) in_place: bool,
    pub(super) parents: bool,
    pub(super) mode: Option<u32>,
    pub(super) durable: bool,
    /// Where a write in place may keep large output, and the old contents for their readers.
    pub(super) spool_folder: Option<PathBuf>,
    pub(super) descriptor: Option<Arc<Descriptor>>,
}

/// A file that the caller has open. Operations use a duplicate, so the caller may close its own at any time.
pub(super) struct Descriptor {
    number: i32,
    identity: Option<Arc<str>>,
    /// It is read or written where it stands, as a pipe is.
    pub is_stream: bool,
    /// Shared by the operations under way, so that a burst of them costs one descriptor.
    duplicate: Mutex<Weak<File>>,
}

impl FileSpec {
    pub(in crate::pipeline) fn new(options: FileArguments<'_>) -> Result<Self> {
        let descriptor = options.descriptor.nested()?.map(Descriptor::new).transpose()?;
        let path: Arc<Path> = options.path.path()?.into();
        Ok(Self {
            queue_path: without_dot_dots(&path),
            path,
            append: options.append.is_set()?,
            in_place: options.in_place.is_set()?,
            parents: options.parents.is_set()?,
            mode: options.mode.integer(0..=0o7777)?,
            durable: options.durable.flag()?.unwrap_or(true),
            spool_folder: options.spool_folder.optional_path()?,
            descriptor: descriptor.map(Arc::new),
        })
    }

    /// Whether a `writer()` takes a turn. One that replaces the file would only hold up every later write.
    pub fn queues_writers(&self) -> bool {
        self.append || self.in_place
    }

    pub(super) fn key(&self) -> FileKey {
        (
            Arc::clone(&self.queue_path),
            self.descriptor.as_ref().and_then(|descriptor| descriptor.identity.clone()),
        )
    }

    pub(in crate::pipeline) fn is_same_file(&self, other: &Self) -> bool {
        self.key() == other.key()
    }

    /// Duplicates the caller's descriptor, if there is one. Call it on JavaScript's thread as the operation starts,
    /// while the number still means that file, and keep the result until the operation ends.
    pub(super) fn hold_descriptor(&self) -> Result<Option<Arc<File>>> {
        let Some(descriptor) = &self.descriptor else { return Ok(None) };
        let mut shared = descriptor.duplicate.lock();
        let file = match shared.upgrade() {
            Some(file) => file,
            None => Arc::new(platform::duplicate(descriptor.number).during("dup", &self.path)?),
        };
        *shared = Arc::downgrade(&file);
        Ok(Some(file))
    }

    /// What `hold_descriptor` gave, on any thread.
    pub(super) fn held_descriptor(&self) -> Result<Option<Arc<File>>> {
        let held = |descriptor: &Arc<Descriptor>| {
            descriptor.duplicate.lock().upgrade().ok_or_else(|| Error::internal("the descriptor is not held"))
        };
        self.descriptor.as_ref().map(held).transpose()
    }

    /// Opens the file for reading and appending, and creates it if it is missing.
    pub(super) fn open_for_append(&self) -> Result<File> {
        match self.held_descriptor()? {
            Some(file) => platform::reopen_for_append(&file),
            None => platform::open_for_append(&self.path, self.mode),
        }
        .during("open", &self.path)
    }
}

/// Drops each `folder/..`, but no `link/..`, which leads elsewhere. Paths that differ in `.` or `//` are equal as
/// they are.
fn without_dot_dots(path: &Arc<Path>) -> Arc<Path> {
    if !path.components().any(|part| part == Component::ParentDir) {
        return Arc::clone(path);
    }
    let mut direct = PathBuf::new();
    for part in path.components() {
        if part == Component::ParentDir && direct.file_name().is_some() && !direct.is_symlink() {
            direct.pop();
        } else {
            direct.push(part);
        }
    }
    direct.into()
}

impl Descriptor {
    fn new(options: DescriptorArguments<'_>) -> Result<Self> {
        Ok(Self {
            number: options.fd.integer(0..=i32::MAX)?.ok_or_else(|| options.fd.wrong("a descriptor"))?,
            identity: options.identity.text()?.map(Into::into),
            is_stream: options.is_stream.is_set()?,
            duplicate: Mutex::default(),
        })
    }
}
