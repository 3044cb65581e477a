//! Lets an open reader keep seeing a file's old contents while this process writes to it.
//!
//! A file that is replaced by a rename lives on for those who have it open, but one that is changed in place
//! does not. So all readers are registered here. An append first fixes where each of them ends, and a rewrite
//! first moves each of them to a copy.

use std::collections::BTreeMap;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read as _, Write as _};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

use super::platform::{self, Identity};
use crate::base::{CHUNK, retry_interrupted};

/// A larger copy goes to a temporary file, where there can be one.
const LARGEST_IN_MEMORY: u64 = 16 << 20;

/// All readers, by file identity and a serial number. Some file systems give many files one identity. That
/// costs a needless copy and no more, since each reader's copy is made from its own file.
static OPEN_READERS: Mutex<BTreeMap<(Identity, u64), Weak<Reader>>> = Mutex::new(BTreeMap::new());
static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);

/// A regular file that is open for reading, and registered until it is dropped.
pub(super) struct Reader {
    /// Locked during each read, so that none is under way when a write begins.
    view: RwLock<View>,
    key: (Identity, u64),
}

#[derive(Clone)]
enum View {
    /// The file itself, up to `end`.
    Live {
        file: Arc<File>,
        end: u64,
    },
    CopyOnDisk(Arc<File>),
    CopyInMemory(Arc<Vec<u8>>),
}

impl Reader {
    pub fn new(file: Arc<File>, metadata: &Metadata) -> Arc<Self> {
        let key = (platform::identity(metadata), NEXT_NUMBER.fetch_add(1, Relaxed));
        let reader = Arc::new(Self { view: RwLock::new(View::Live { file, end: u64::MAX }), key });
        OPEN_READERS.lock().insert(key, Arc::downgrade(&reader));
        reader
    }

    pub fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.view.read().read_at(into, offset)
    }

    /// Like `read_at`, for a sequential read that has reached `offset`. It also works on a file that cannot
    /// seek.
    pub fn read_next(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let view = self.view.read();
        match (view.read_at(into, offset), &*view) {
            // FUSE and /sys have files that look regular and cannot seek.
            (Err(error), View::Live { file, .. }) if error.kind() == ErrorKind::NotSeekable => {
                retry_interrupted(|| (&**file).read(into))
            }
            (result, _) => result,
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        OPEN_READERS.lock().remove(&self.key);
    }
}

impl View {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        match self {
            Self::Live { file, end } => {
                let length = end.saturating_sub(offset).min(into.len() as u64) as usize;
                retry_interrupted(|| platform::read_at(file, &mut into[..length], offset))
            }
            Self::CopyOnDisk(file) => retry_interrupted(|| platform::read_at(file, into, offset)),
            Self::CopyInMemory(bytes) => (&bytes[offset.min(bytes.len() as u64) as usize..]).read(into),
        }
    }

    fn copy(&self, size: u64, spool_folder: Option<&Path>) -> io::Result<Self> {
        let spool_folder = spool_folder.filter(|_| size > LARGEST_IN_MEMORY);
        if let Some(mut file) = spool_folder.and_then(|folder| create_unlinked(folder).ok()) {
            self.for_each_chunk(|chunk| file.write_all(chunk))?;
            return Ok(Self::CopyOnDisk(Arc::new(file)));
        }
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(usize::try_from(size).unwrap_or(usize::MAX))?;
        self.for_each_chunk(|chunk| {
            bytes.try_reserve(chunk.len())?;
            bytes.write_all(chunk)
        })?;
        Ok(Self::CopyInMemory(Arc::new(bytes)))
    }

    fn for_each_chunk(&self, mut take: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let (mut chunk, mut offset) = (vec![0; CHUNK], 0);
        loop {
            match self.read_at(&mut chunk, offset)? {
                0 => return Ok(()),
                length => {
                    take(&chunk[..length])?;
                    offset += length as u64;
                }
            }
        }
    }
}

/// Creates a private temporary file in `folder` and removes its name, so that it vanishes once closed.
pub(super) fn create_unlinked(folder: &Path) -> io::Result<File> {
    let path = folder.join(format!(".{:016x}.rwchain-tmp", getrandom::u64().unwrap_or_default()));
    let file = platform::create_new(&path, true)?;
    std::fs::remove_file(&path).map(|()| file)
}

/// This process's readers of a file that is about to be changed in place.
pub(super) struct Readers {
    open: Vec<Arc<Reader>>,
    size: u64,
}

impl Readers {
    pub fn of(metadata: &Metadata) -> Self {
        let identity = platform::identity(metadata);
        let open = OPEN_READERS
            .lock()
            .range((identity, 0)..=(identity, u64::MAX))
            .filter_map(|(_, open)| open.upgrade())
            .collect();
        Self { open, size: metadata.len() }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Call this before an append. Each reader then stops at the present end, and so never sees half of what
    /// is added.
    pub fn stop_at_end(self) {
        for reader in &self.open {
            if let View::Live { file, end: end @ u64::MAX } = &mut *reader.view.write()
                && file.metadata().is_ok_and(|metadata| metadata.len() == self.size)
                // Check that the file really ends there: some file systems give every size as 0.
                && matches!(platform::read_at(file, &mut [0], self.size), Ok(0))
            {
                *end = self.size;
            }
        }
    }

    /// Call this before a rewrite. Each reader then goes on in a copy of the old contents.
    pub fn move_to_copies(self, spool_folder: Option<&Path>) -> io::Result<()> {
        for reader in &self.open {
            let view = reader.view.read().clone();
            if let View::Live { file, .. } = &view
                && file.metadata()?.len() == self.size
            {
                let copy = view.copy(self.size, spool_folder)?;
                *reader.view.write() = copy;
            }
        }
        Ok(())
    }
}
