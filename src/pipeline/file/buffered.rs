//! Buffers the output of a write in place, in memory or in a temporary file, until it may go into the real
//! one.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;

use bytes::Bytes;

use super::platform;
use super::readers::create_unlinked;
use crate::base::{CHUNK, check_close, retry_interrupted};

#[derive(Default)]
pub(super) struct BufferedOutput {
    /// A temporary file with the first `spooled` bytes.
    spool: Option<File>,
    spooled: u64,
    /// The bytes after those, in memory.
    pieces: Vec<Bytes>,
    length: u64,
}

impl BufferedOutput {
    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn length_in_memory(&self) -> u64 {
        self.length - self.spooled
    }

    pub fn push(&mut self, bytes: Bytes) {
        self.length += bytes.len() as u64;
        self.pieces.push(bytes);
    }

    /// Moves what is in memory to a temporary file in `folder`. A failure loses nothing.
    pub fn spool(&mut self, folder: &Path) -> io::Result<()> {
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(create_unlinked(folder)?),
        };
        write_pieces(spool, &self.pieces, self.spooled, self.spooled..self.length)?;
        check_close(spool)?;
        self.spooled = self.length;
        self.pieces.clear();
        Ok(())
    }

    /// Writes part of the output to `file`. The output's first byte belongs at `offset`, and only the bytes
    /// that fall in the range `wanted` of the file are written.
    pub fn write_part(&self, file: &File, offset: u64, wanted: Range<u64>) -> io::Result<()> {
        if let Some(spool) = &self.spool {
            let (mut from, to) = (wanted.start.max(offset), wanted.end.min(offset + self.spooled));
            let mut chunk = vec![0; CHUNK];
            while from < to {
                let chunk = &mut chunk[..(to - from).min(CHUNK as u64) as usize];
                let read = retry_interrupted(|| platform::read_at(spool, chunk, from - offset))?;
                if read == 0 {
                    return Err(ErrorKind::UnexpectedEof.into());
                }
                write_all_at(file, &chunk[..read], from)?;
                from += read as u64;
            }
        }
        write_pieces(file, &self.pieces, offset + self.spooled, wanted)
    }
}

/// Like `write_part`, for `pieces` that belong end to end from `offset` on.
fn write_pieces(file: &File, pieces: &[Bytes], mut offset: u64, wanted: Range<u64>) -> io::Result<()> {
    for piece in pieces {
        let end = offset + piece.len() as u64;
        let (from, to) = (wanted.start.max(offset), wanted.end.min(end));
        if from < to {
            write_all_at(file, &piece[(from - offset) as usize..(to - offset) as usize], from)?;
        }
        offset = end;
    }
    Ok(())
}

fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match retry_interrupted(|| platform::write_at(file, bytes, offset))? {
            0 => return Err(ErrorKind::StorageFull.into()),
            written => (bytes, offset) = (&bytes[written..], offset + written as u64),
        }
    }
    Ok(())
}
