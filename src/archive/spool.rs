//! Holds a body of unknown size until it ends, since `Writer::start_entry` must be told the size.

use std::fs::{File, OpenOptions};
use std::io::{self, Read as _, Seek as _, Write as _};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use ctr::cipher::{KeyIvInit as _, StreamCipher as _, StreamCipherSeek as _};
use futures_lite::future;
use zeroize::Zeroizing;

use super::Writer;
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result, fill_random};
use crate::entry::Entry;

/// A body up to this size never touches the disk.
const IN_MEMORY: usize = 16 * CHUNK;

/// Write all of it, then call `start_in`.
pub struct Spool {
    /// Where to put the temporary file. `None` if Node's permission model allows no such folder.
    folder: Option<PathBuf>,
    head: Buf,
    /// What did not fit in `head`.
    rest: Option<Box<Overflow>>,
    size: u64,
}

/// The temporary file, which is encrypted. The chain may encrypt the archive, so its contents must not reach a
/// disk in the clear. The key exists only in `cipher`.
struct Overflow {
    file: File,
    folder: PathBuf,
    cipher: ctr::Ctr128BE<aes::Aes256>,
}

impl Spool {
    pub fn new(folder: Option<&Path>) -> Self {
        Self { folder: folder.map(Path::to_owned), head: Buf::default(), rest: None, size: 0 }
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.size += bytes.len() as u64;
        let rest = match &mut self.rest {
            Some(rest) => rest,
            None if self.head.len() + bytes.len() > IN_MEMORY => {
                self.rest.insert(Overflow::create(self.folder.as_deref())?)
            }
            None => {
                self.head.extend(bytes);
                return Ok(());
            }
        };
        let mut sealed = Buf::copy_of(bytes);
        rest.cipher.apply_keystream(&mut sealed);
        rest.file.write_all(&sealed).during("write", &rest.folder)
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Gives `writer` the entry with this body, and leaves `end_entry` to the caller.
    pub async fn start_in(mut self, writer: &mut Writer, entry: Entry) -> Result<()> {
        if let Some(rest) = &mut self.rest {
            rest.cipher.seek(0u64);
            rest.file.rewind().during("lseek", &rest.folder)?;
        }
        writer.start_entry(&Entry { size: self.size, ..entry })?;
        while let Some(piece) = self.read()? {
            writer.data(piece).await?;
            future::yield_now().await;
        }
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Bytes>> {
        let mut piece = std::mem::take(&mut self.head);
        if let (true, Some(rest)) = (piece.is_empty(), &mut self.rest) {
            let length = self.size.min(CHUNK as u64) as usize;
            rest.file.read_exact(piece.spare(length)).during("read", &rest.folder)?;
            piece.advance(length);
            rest.cipher.apply_keystream(&mut piece);
        }
        self.size -= piece.len() as u64;
        Ok((!piece.is_empty()).then(|| piece.freeze()))
    }
}

impl Overflow {
    fn create(folder: Option<&Path>) -> Result<Box<Self>> {
        let folder = folder.ok_or_else(|| {
            Error::access_denied(
                "a large body of unknown size needs a temporary file: give its `size`, or add --allow-fs-write for \
                 os.tmpdir()",
            )
        })?;
        let (mut key, mut name) = (Zeroizing::new([0; 32]), [0; 16]);
        fill_random(&mut *key)?;
        fill_random(&mut name)?;
        let path = folder.join(format!("rwchain-spool-{:032x}", u128::from_le_bytes(name)));
        let file = create_private(&path).during("open", &path)?;
        Ok(Box::new(Self {
            file,
            folder: folder.to_owned(),
            cipher: ctr::Ctr128BE::new((&*key).into(), &[0; 16].into()),
        }))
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
