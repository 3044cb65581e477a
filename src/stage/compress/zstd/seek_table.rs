//! The seek table of the Zstandard Seekable Format 0.1.0, and our annex and checksum frames. See docs/formats.md.

use std::ops::Range;

use bytes::Buf as _;
use xxhash_rust::xxh64::Xxh64;

use super::SKIPPABLE_MAGIC;
use crate::base::{Buf, Error, Result, memory};

pub const TABLE_MAGIC: u32 = SKIPPABLE_MAGIC | 0xE;
const FOOTER_MAGIC: u32 = 0x8F92_EAB1;
const SKIPPABLE_HEADER: usize = 8;
const FOOTER: usize = 9;
const HAS_CHECKSUMS: u8 = 0x80;
const RESERVED_BITS: u8 = 0x7C;
/// The format's own limit.
pub const MAX_FRAMES: usize = 0x800_0000;

const ANNEX_MAGIC: u32 = SKIPPABLE_MAGIC | 0x7;
/// Any program may use a skippable frame's magic, so our annex frame also starts with this tag.
const ANNEX_TAG: &[u8] = b"rwchain\0";
/// The checksum frame has the annex's magic, and this tag before its 8 bytes.
const CHECKSUM_TAG: &[u8] = b"rwtable\0";
pub const CHECKSUM_FRAME: usize = SKIPPABLE_HEADER + CHECKSUM_TAG.len() + 8;

fn skippable_header(magic: u32, size: usize) -> Vec<u8> {
    [magic.to_le_bytes(), (size as u32).to_le_bytes()].concat()
}

/// What goes before an annex of `size` bytes, which count the checksum frame at its end.
pub fn annex_header(size: usize) -> Vec<u8> {
    [&skippable_header(ANNEX_MAGIC, ANNEX_TAG.len() + size), ANNEX_TAG].concat()
}

fn checksum_header() -> Vec<u8> {
    [&skippable_header(ANNEX_MAGIC, CHECKSUM_FRAME - SKIPPABLE_HEADER), CHECKSUM_TAG].concat()
}

/// The hash of the entries as they are stored in a table that has no checksums of frames.
fn checksum(sizes: impl Iterator<Item = [u32; 2]>) -> [u8; 8] {
    let mut hash = Xxh64::new(0);
    sizes.for_each(|entry| hash.update(entry.map(u32::to_le_bytes).as_flattened()));
    hash.digest().to_le_bytes()
}

/// The compressed annex in `frame`, if it is an annex frame.
pub fn annex_in(frame: &[u8]) -> Option<&[u8]> {
    frame.strip_prefix(&*annex_header(frame.len().checked_sub(SKIPPABLE_HEADER + ANNEX_TAG.len())?))
}

/// Encodes the checksum frame and then the seek table, for frames of these stored and decoded sizes. The last entry
/// of `sizes` must already count the checksum frame.
pub fn encode(sizes: &[[u32; 2]]) -> Buf {
    let mut table = Buf::with_capacity(CHECKSUM_FRAME + SKIPPABLE_HEADER + sizes.len() * 8 + FOOTER);
    table.extend(&checksum_header());
    table.extend(&checksum(sizes.iter().copied()));
    table.extend(&skippable_header(TABLE_MAGIC, sizes.len() * 8 + FOOTER));
    sizes.as_flattened().iter().for_each(|size| table.extend(&size.to_le_bytes()));
    table.extend(&(sizes.len() as u32).to_le_bytes());
    table.extend(&[0]);
    table.extend(&FOOTER_MAGIC.to_le_bytes());
    table
}

/// Where a frame starts.
#[derive(Clone, Copy, Default)]
pub struct Border {
    pub stored: u64,
    pub decoded: u64,
}

pub struct SeekTable {
    /// One for each frame, then one for the end.
    pub borders: Vec<Border>,
    /// The low half of each frame's XXH64, or none.
    pub checksums: Vec<u32>,
}

/// The length of an entry and of the whole table, if `tail` ends with a table's footer.
fn measure(tail: &[u8]) -> Option<(usize, u64)> {
    let mut footer = &tail.last_chunk::<FOOTER>()?[..];
    let (frames, descriptor, magic) = (footer.get_u32_le(), footer.get_u8(), footer.get_u32_le());
    let entry = if descriptor & HAS_CHECKSUMS == 0 { 8 } else { 12 };
    let length = (SKIPPABLE_HEADER + FOOTER) as u64 + u64::from(frames) * entry as u64;
    (magic == FOOTER_MAGIC && descriptor & RESERVED_BITS == 0).then_some((entry, length))
}

pub fn table_length(tail: &[u8]) -> Option<u64> {
    measure(tail).map(|(_, length)| length)
}

impl SeekTable {
    /// Returns `None` unless `table` is a seek table that accounts for every byte of a file of `file_size`. When two
    /// seekable files were joined, the last table covers only the second.
    pub fn parse(table: &[u8], file_size: u64) -> Result<Option<Self>> {
        let Some((entry_length, length)) = measure(table).filter(|(_, length)| *length == table.len() as u64)
        else {
            return Ok(None);
        };
        let header = skippable_header(TABLE_MAGIC, table.len() - SKIPPABLE_HEADER);
        let Some(entries) = table[..table.len() - FOOTER].strip_prefix(&*header) else { return Ok(None) };
        let mut end = Border::default();
        let mut parsed = Self { borders: vec![end], checksums: Vec::new() };
        memory::reserve(&mut parsed.borders, entries.len() / entry_length)?;
        for mut entry in entries.chunks_exact(entry_length) {
            end.stored += u64::from(entry.get_u32_le());
            end.decoded += u64::from(entry.get_u32_le());
            parsed.borders.push(end);
            parsed.checksums.extend(entry.try_get_u32_le());
        }
        Ok((end.stored + length == file_size).then_some(parsed))
    }

    /// Whether `before`, the bytes just before the table, are a checksum frame. It is an error if that does not match.
    pub fn is_confirmed_by(&self, before: &[u8]) -> Result<bool> {
        let Some(stored) = before.strip_prefix(&*checksum_header()) else { return Ok(false) };
        let sizes = self.borders.windows(2).map(|pair| {
            [(pair[1].stored - pair[0].stored) as u32, (pair[1].decoded - pair[0].decoded) as u32]
        });
        if stored != checksum(sizes) {
            return Err(damaged("it does not match its checksum"));
        }
        Ok(true)
    }

    pub fn frames(&self) -> usize {
        self.borders.len() - 1
    }

    pub fn stored_range(&self, frame: usize) -> Range<u64> {
        self.borders[frame].stored..self.borders[frame + 1].stored
    }

    pub fn decoded_size(&self, frame: usize) -> u64 {
        self.borders[frame + 1].decoded - self.borders[frame].decoded
    }
}

pub fn damaged(finding: impl std::fmt::Display) -> Error {
    Error::corrupt(format!(
        "the zstd seek table is damaged: {finding}. Reading from the start does not use it"
    ))
}
