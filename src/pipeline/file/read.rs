//! Reading a file, in order or at any offset.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::stream;

use super::device::Device;
use super::readers::Reader;
use super::rewrite_lock::RewriteLock;
use super::turn::ReadTurn;
use super::{FileSpec, Need, append, platform};
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result};
use crate::pipeline::{Flow, Job, Packet};
use crate::stage::{Pending, ReadAt};

/// Files in /sys state the size of a memory page whatever they hold, so a size up to this is checked.
const LARGEST_PAGE: u64 = 64 << 10;

/// A read that has its place in the file's queue, and has yet to open the file.
pub struct QueuedRead {
    spec: FileSpec,
    turn: ReadTurn,
    _descriptor: Option<Arc<File>>,
}

impl QueuedRead {
    /// Joins the queue, to wait for the earlier writes that need no more than `max_need`. Call this on
    /// JavaScript's thread.
    pub fn new(spec: &FileSpec, max_need: Need) -> Result<Self> {
        Ok(Self {
            spec: spec.clone(),
            turn: ReadTurn::take(spec, max_need),
            _descriptor: spec.hold_descriptor()?,
        })
    }

    /// What a write needs in order to take its input from this read.
    pub fn need_as_input(&mut self) -> Need {
        let is_stream = match &self.spec.descriptor {
            Some(descriptor) => descriptor.is_stream,
            None => platform::is_device(&self.spec.path),
        };
        if is_stream { Need::Input } else { self.turn.narrow() }
    }

    pub async fn open(self, job: &Job) -> Result<OpenFile> {
        // If an earlier append cannot end until this sync call returns, read without waiting for it.
        let _ = append::unless_deadlocked(job, &self.spec.path, self.turn.wait(job)).await;
        OpenFile::open(job, &self.spec).await
    }
}

/// A file that is open for reading.
#[derive(Clone)]
pub struct OpenFile(Kind);

#[derive(Clone)]
enum Kind {
    Regular(RegularFile),
    Device(Device),
}

impl OpenFile {
    async fn open(job: &Job, spec: &FileSpec) -> Result<Self> {
        let path = &spec.path;
        let file = match spec.held_descriptor()? {
            Some(file) => platform::check_access(&file, false).map(|()| file).during("read", path)?,
            None => Arc::new(platform::open_for_reading(path).during("open", path)?),
        };
        let is_stream = spec.descriptor.as_ref().is_some_and(|descriptor| descriptor.is_stream);
        Ok(Self(match platform::metadata_unless_device(&file).during("fstat", path)? {
            Some(metadata) if !is_stream => {
                let _rewrite_lock = RewriteLock::acquire(job, &metadata).await;
                // Get the size again, since a rewrite may have ended while this waited for the lock.
                let size = file.metadata().during("fstat", path)?.len();
                Kind::Regular(RegularFile {
                    reader: Reader::new(file, &metadata),
                    size,
                    path: Arc::clone(path),
                })
            }
            _ => Kind::Device(Device::new(file, path)),
        }))
    }

    /// The file's bytes, and its size if it has one.
    pub fn read(self, job: &Job) -> (Flow, Option<u64>) {
        match self.0 {
            Kind::Regular(file) => {
                let size = file.size;
                (file.into_flow(), Some(size))
            }
            Kind::Device(device) => (device.into_flow(job), None),
        }
    }

    /// Random access to the file. `None` for a device or a FIFO, and for a file whose size may not be that of
    /// its contents, as in /proc.
    pub fn seekable(self) -> Option<Arc<dyn ReadAt>> {
        let Kind::Regular(file) = self.0 else { return None };
        let last = file.size.checked_sub(1)?;
        let has_its_size = file.size > LARGEST_PAGE || matches!(file.reader.read_at(&mut [0], last), Ok(1));
        has_its_size.then(|| Arc::new(file) as _)
    }
}

#[derive(Clone)]
struct RegularFile {
    reader: Arc<Reader>,
    size: u64,
    path: Arc<Path>,
}

impl RegularFile {
    fn into_flow(self) -> Flow {
        // The size only guides the first read: files in /proc have none, and a file can grow.
        let mut length = (self.size.saturating_add(1)).clamp(4096, CHUNK as u64) as usize;
        let mut offset = 0;
        Box::pin(stream::iter(std::iter::from_fn(move || {
            let mut chunk = Buf::with_capacity(length);
            match self.reader.read_next(chunk.spare(length), offset).during("read", &self.path) {
                Ok(0) => None,
                Ok(read) => {
                    if read == length {
                        length = CHUNK;
                    }
                    offset += read as u64;
                    chunk.advance(read);
                    Some(Ok(Packet::Data(chunk.freeze())))
                }
                Err(error) => Some(Err(error)),
            }
        })))
    }
}

impl ReadAt for RegularFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move {
            let length = (range.end - range.start) as usize;
            let mut bytes = Buf::with_capacity(length);
            while bytes.len() < length {
                let (offset, missing) = (range.start + bytes.len() as u64, length - bytes.len());
                match self.reader.read_at(bytes.spare(missing), offset).during("read", &self.path)? {
                    0 => {
                        let message = format!("the file shrank from {} bytes while it was open", self.size);
                        return Err(Error::truncated(message)
                            .with_path(self.path.to_string_lossy())
                            .with_offset(offset));
                    }
                    read => bytes.advance(read),
                }
            }
            Ok(bytes.freeze())
        })
    }
}
