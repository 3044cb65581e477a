//! Reading a file, in order or at any offset.

use std::fs::File;
use std::io::{self, Read as _};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::stream;

use super::device::Device;
use super::platform;
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result};
use crate::pipeline::{Flow, Job, Packet};
use crate::stage::{Pending, ReadAt};

/// The file's bytes, and its size if it has one.
pub fn read(job: &Job, path: &Arc<Path>) -> Result<(Flow, Option<u64>)> {
    let file = platform::open_for_reading(path).during("open", path)?;
    let size = match file.metadata() {
        Ok(metadata) if metadata.is_file() || metadata.is_dir() => metadata.len(),
        _ => return Ok((Device::new(file, path).into_flow(job), None)),
    };
    // The size only guides the first read: files in /proc have none, and a file can grow.
    let mut length = (size.saturating_add(1)).clamp(4096, CHUNK as u64) as usize;
    let path = Arc::clone(path);
    let chunks = std::iter::from_fn(move || {
        let mut chunk = Buf::with_capacity(length);
        match retrying(|| (&file).read(chunk.spare(length))).during("read", &path) {
            Ok(0) => None,
            Ok(read) => {
                if read == length {
                    length = CHUNK;
                }
                chunk.advance(read);
                Some(Ok(Packet::Data(chunk.freeze())))
            }
            Err(error) => Some(Err(error)),
        }
    });
    Ok((Box::pin(stream::iter(chunks)), Some(size)))
}

pub(super) fn retrying<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

/// `None` for a device or a FIFO, which is left unopened: opening one can have effects.
pub fn open_seekable(path: &Arc<Path>) -> Result<Option<Arc<dyn ReadAt>>> {
    if !std::fs::metadata(path).during("open", path)?.is_file() {
        return Ok(None);
    }
    let file = platform::open_for_reading(path).during("open", path)?;
    let size = file.metadata().during("fstat", path)?.len();
    Ok(Some(Arc::new(SeekableFile { file, size, path: Arc::clone(path) })))
}

struct SeekableFile {
    file: File,
    size: u64,
    path: Arc<Path>,
}

impl ReadAt for SeekableFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move {
            let length = (range.end - range.start) as usize;
            let mut bytes = Buf::with_capacity(length);
            while bytes.len() < length {
                let (offset, missing) = (range.start + bytes.len() as u64, length - bytes.len());
                match retrying(|| platform::read_at(&self.file, bytes.spare(missing), offset))
                    .during("read", &self.path)?
                {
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
