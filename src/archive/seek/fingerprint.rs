//! Tells one archive's stored bytes from another's, at the cost of two small reads.

use futures_lite::future;
use xxhash_rust::xxh3::xxh3_64;

use crate::base::Result;
use crate::stage::ReadAt;

/// How much of each end is hashed. The end of a compressed file usually has a checksum of all its contents.
const END_LENGTH: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fingerprint {
    pub size: u64,
    pub hash: u64,
}

impl Fingerprint {
    pub async fn read(stored: &dyn ReadAt) -> Result<Self> {
        let size = stored.size();
        let length = size.min(END_LENGTH as u64);
        let (head, tail) =
            future::try_zip(stored.read_at(0..length), stored.read_at(size - length..size)).await?;
        Ok(Self::of(size, &head, &tail))
    }

    fn of(size: u64, head: &[u8], tail: &[u8]) -> Self {
        Self { size, hash: xxh3_64(&[head, tail].concat()) }
    }
}

/// Takes the fingerprint of bytes as they pass.
#[derive(Default)]
pub struct Fingerprinter {
    size: u64,
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Fingerprinter {
    pub fn push(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        self.head.extend(&bytes[..bytes.len().min(END_LENGTH - self.head.len())]);
        self.tail.extend(&bytes[bytes.len().saturating_sub(END_LENGTH)..]);
        self.tail.drain(..self.tail.len().saturating_sub(END_LENGTH));
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(self.size, &self.head, &self.tail)
    }
}
