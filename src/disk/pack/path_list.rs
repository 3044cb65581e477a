//! Writes and reads many paths compactly: each as the length that it shares with the one before, and its rest.
//! Other fields may stand between them. Snapshots are stored this way, as docs/formats.md describes.

use bytes::{Buf as _, Bytes};

use crate::base::varint;

#[derive(Default)]
pub struct PathWriter {
    bytes: Vec<u8>,
    last: Vec<u8>,
}

impl PathWriter {
    pub fn path(&mut self, path: &[u8]) {
        let shared = self.last.iter().zip(path).take_while(|(one, other)| one == other).count();
        varint::write(shared as u64, |byte| self.bytes.push(byte));
        self.counted(&path[shared..]);
        self.last.truncate(shared);
        self.last.extend_from_slice(&path[shared..]);
    }

    /// Adds `bytes`, with their length in front.
    pub fn counted(&mut self, bytes: &[u8]) {
        varint::write(bytes.len() as u64, |byte| self.bytes.push(byte));
        self.raw(bytes);
    }

    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

/// Each method gives `None` if the bytes are malformed.
pub struct PathReader {
    rest: Bytes,
    last: Vec<u8>,
}

impl PathReader {
    pub fn new(bytes: Bytes) -> Self {
        Self { rest: bytes, last: Vec::new() }
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn path(&mut self) -> Option<&[u8]> {
        let shared = self.number().filter(|shared| *shared <= self.last.len())?;
        let length = self.number()?;
        self.last.truncate(shared);
        self.last.extend_from_slice(self.rest.get(..length)?);
        self.rest.advance(length);
        Some(&self.last)
    }

    pub fn last_path(&self) -> &[u8] {
        &self.last
    }

    pub fn counted(&mut self) -> Option<Bytes> {
        let length = self.number().filter(|length| *length <= self.rest.len())?;
        Some(self.rest.split_to(length))
    }

    pub fn raw<const N: usize>(&mut self) -> Option<[u8; N]> {
        let bytes = *self.rest.first_chunk()?;
        self.rest.advance(N);
        Some(bytes)
    }

    fn number(&mut self) -> Option<usize> {
        let (number, length) = varint::read(&self.rest)?;
        self.rest.advance(length);
        number.try_into().ok()
    }
}
