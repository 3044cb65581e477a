//! Holds bytes that can be had only once, until they are all there: a body whose header depends on it, or an archive
//! that must be read from its end.

use std::fs::{File, OpenOptions};
use std::io::{self, Read as _, Seek as _, SeekFrom, Write as _};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use ctr::cipher::{KeyIvInit as _, StreamCipher as _, StreamCipherSeek as _};
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::Writer;
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result, fill_random};
use crate::entry::Entry;
use crate::stage::{Pending, ReadAt, pause};

/// Up to this size, the bytes never touch the disk.
const IN_MEMORY: usize = 16 * CHUNK;

/// Write all of it, and then read it any number of times.
pub struct Spool {
    /// Where to put the temporary file. `None` if Node's permission model allows no such folder.
    folder: Option<PathBuf>,
    /// What needs the file, for the error if there can be none.
    purpose: &'static str,
    head: Buf,
    /// What did not fit in `head`.
    rest: Option<Box<Overflow>>,
    size: u64,
}

/// The temporary file, which is encrypted. The chain may encrypt the archive, so its contents must not reach a
/// disk in the clear. The key exists only here.
struct Overflow {
    file: Mutex<File>,
    folder: PathBuf,
    key: Zeroizing<[u8; 32]>,
}

impl Spool {
    /// For a body of unknown size.
    pub fn new(folder: Option<&Path>) -> Self {
        Self::with_purpose(folder, "a large body of unknown size needs a temporary file: give its `size`")
    }

    /// `purpose` says what needs a temporary file, and how to do without one.
    pub fn with_purpose(folder: Option<&Path>, purpose: &'static str) -> Self {
        Self { folder: folder.map(Path::to_owned), purpose, head: Buf::default(), rest: None, size: 0 }
    }

    /// Nothing may have been read yet. After a failure, what was written before can still be read.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let offset = self.size - self.head.len() as u64;
        let rest = match &mut self.rest {
            Some(rest) => rest,
            None if self.head.len() + bytes.len() > IN_MEMORY => {
                self.rest.insert(Overflow::create(self.folder.as_deref(), self.purpose)?)
            }
            None => {
                self.head.extend(bytes);
                self.size += bytes.len() as u64;
                return Ok(());
            }
        };
        let mut sealed = Buf::copy_of(bytes);
        rest.apply_keystream(offset, &mut sealed);
        rest.file.get_mut().write_all(&sealed).during("write", &rest.folder)?;
        self.size += bytes.len() as u64;
        Ok(())
    }

    /// Gives `writer` the entry with this body, and leaves `end_entry` to the caller.
    pub async fn start_in(&self, writer: &mut Writer, entry: Entry) -> Result<()> {
        let size = if entry.sparse.is_some() { entry.size } else { self.size };
        writer.start_entry(&Entry { size, ..entry })?;
        for piece in self.pieces() {
            writer.data(piece?).await?;
            pause().await;
        }
        Ok(())
    }

    /// All the bytes, a chunk at a time.
    pub fn pieces(&self) -> impl Iterator<Item = Result<Bytes>> {
        (0..self.size).step_by(CHUNK).map(|start| self.read(start..self.size.min(start + CHUNK as u64)))
    }

    fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let (length, held) = ((range.end - range.start) as usize, self.head.len() as u64);
        let mut piece = Buf::with_capacity(length);
        piece.extend(&self.head[range.start.min(held) as usize..range.end.min(held) as usize]);
        if let Some(rest) = self.rest.as_ref().filter(|_| piece.len() < length) {
            let (offset, missing) = (range.start.max(held) - held, length - piece.len());
            let (room, mut file) = (piece.spare(missing), rest.file.lock());
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| file.read_exact(room))
                .during("read", &rest.folder)?;
            drop(file);
            rest.apply_keystream(offset, room);
            piece.advance(missing);
        }
        Ok(piece.freeze())
    }
}

impl ReadAt for Spool {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async { self.read(range) })
    }
}

impl Overflow {
    fn create(folder: Option<&Path>, purpose: &str) -> Result<Box<Self>> {
        let folder = folder.ok_or_else(|| {
            Error::access_denied(format!("{purpose}, or add --allow-fs-write for os.tmpdir()"))
        })?;
        let (mut key, mut name) = (Zeroizing::new([0; 32]), [0; 16]);
        fill_random(&mut *key)?;
        fill_random(&mut name)?;
        let path = folder.join(format!("rwchain-spool-{:032x}", u128::from_le_bytes(name)));
        let file = create_private(&path).during("open", &path)?.into();
        Ok(Box::new(Self { file, folder: folder.to_owned(), key }))
    }

    fn apply_keystream(&self, offset: u64, bytes: &mut [u8]) {
        let mut cipher = ctr::Ctr128BE::<aes::Aes256>::new((&*self.key).into(), &[0; 16].into());
        cipher.seek(offset);
        cipher.apply_keystream(bytes);
    }
}

/// Creates a file that the system deletes when its handle closes, even if the process is killed.
fn create_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt as _;
        const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
        options.share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    }
    let file = options.open(path)?;
    #[cfg(unix)]
    std::fs::remove_file(path)?;
    Ok(file)
}
