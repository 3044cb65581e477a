//! Reads and truncates the file that an append has open. It uses the handle, since the path may name another
//! file by now.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use crate::base::{Buf, Error, IoContext as _, Result, retry_interrupted};
use crate::pipeline::file::platform;
use crate::stage::{Pending, ReadAt};

#[derive(Clone)]
pub struct StoredFile {
    pub file: Arc<File>,
    pub path: Arc<Path>,
    pub size: u64,
}

impl StoredFile {
    pub fn new(file: &Arc<File>, path: &Arc<Path>) -> Result<Self> {
        let size = size_of_file(file).during("fstat", path)?;
        Ok(Self { file: Arc::clone(file), path: Arc::clone(path), size })
    }

    pub fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let length = (range.end - range.start) as usize;
        let mut bytes = Buf::with_capacity(length);
        while bytes.len() < length {
            let (offset, missing) = (range.start + bytes.len() as u64, length - bytes.len());
            let read = retry_interrupted(|| platform::read_at(&self.file, bytes.spare(missing), offset));
            match read.during("read", &self.path)? {
                0 => return Err(self.changed()),
                read => bytes.advance(read),
            }
        }
        Ok(bytes.freeze())
    }

    /// Fails if another program has made the file longer or shorter.
    pub fn check_size(&self) -> Result<()> {
        if size_after_pending_write(&self.file).during("fstat", &self.path)? == self.size {
            Ok(())
        } else {
            Err(self.changed())
        }
    }

    pub fn cut(&mut self, size: u64) -> Result<()> {
        self.check_size()?;
        self.file.set_len(size).during("ftruncate", &self.path)?;
        self.size = size;
        Ok(())
    }

    fn changed(&self) -> Error {
        Error::file_changed("another program changed the file's length while its end was checked: try again")
            .with_path(self.path.to_string_lossy())
    }
}

impl ReadAt for StoredFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async { self.read(range) })
    }
}

/// The file's size. Some file systems give every size as 0, and the end is then found by a binary search of
/// reads.
fn size_of_file(file: &File) -> io::Result<u64> {
    let stated = file.metadata()?.len();
    if stated > 0 || !has_byte_at(file, 0) {
        return Ok(stated);
    }
    let powers = (0..62).rev().map(|exponent| 1 << exponent);
    Ok(1 + powers.fold(0, |last, step| if has_byte_at(file, last + step) { last + step } else { last }))
}

/// The file's size once any `write` that another program has begun has ended. Linux grows the file page by
/// page during such a write, but makes an empty write wait for it.
pub fn size_after_pending_write(file: &File) -> io::Result<u64> {
    #[cfg(target_os = "linux")]
    let _only_a_wait = rustix::io::write(file, &[]);
    size_of_file(file)
}

pub fn has_byte_at(file: &File, offset: u64) -> bool {
    matches!(retry_interrupted(|| platform::read_at(file, &mut [0], offset)), Ok(1))
}

/// Whether nothing tells two open files apart. Inode numbers alone cannot say: some file systems give all files
/// one number, and some give each hard link its own.
pub fn may_be_same_file(one: &File, other: &File) -> bool {
    let (Ok(one), Ok(other)) = (one.metadata(), other.metadata()) else { return false };
    let state = |metadata: &Metadata| (metadata.len(), metadata.modified().ok(), metadata.created().ok());
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt as _;
        if one.ino() != other.ino() && one.nlink().max(other.nlink()) <= 1 {
            return false;
        }
    }
    state(&one) == state(&other)
}
