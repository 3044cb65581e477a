//! Collects the records of an archive that is being written, and makes its central directory and its end.

use bytes::{Buf as _, BufMut as _, Bytes};
use memchr::memmem;

use super::header::{MADE_BY, TYPE_MARKER, ZIP64_VERSION};
use super::{Directory, IN_ZIP64, MAX_FIELD, Method, Record, end, extra, record};
use crate::base::{Buf, CHUNK, Error, Result};

/// Where a record has the fields that depend on its place.
const VERSION_AT: usize = 6;
const NAME_LENGTH_AT: usize = 28;
const EXTRA_LENGTH_AT: usize = 30;
const OFFSET_AT: usize = 42;

#[derive(Default)]
pub struct DirectoryWriter {
    /// The records are kept in pieces, so that a large directory is never copied.
    pieces: Vec<Bytes>,
    open: Buf,
    count: u64,
    /// The offset in the file from which the stored offsets count.
    base: i64,
    saved: u64,
    pub comment: Option<Bytes>,
}

impl DirectoryWriter {
    /// For adding to the archive that has `directory`.
    pub fn after(directory: Directory) -> Self {
        let count = directory.count().into();
        let (records, base) = directory.into_stored();
        Self { pieces: vec![records.into()], count, base, ..Self::default() }
    }

    /// Refuses a comment that would hide the end of the archive from some readers.
    pub fn check_comment(comment: &[u8]) -> Result<()> {
        if comment.len() > MAX_FIELD {
            return Err(Error::field_overflow("the `comment` of a zip holds at most 65,535 bytes"));
        } else if memmem::find(comment, end::SIGNATURE).is_some() {
            return Err(Error::invalid_arg("the `comment` of a zip must not hold the signature of its end"));
        }
        Ok(())
    }

    /// How many bytes compression has saved so far.
    pub fn saved(&self) -> u64 {
        self.saved
    }

    /// Takes what `Header::write_record` wrote for entries that lie one after another, from `offset` on.
    pub fn place(&mut self, offset: u64, mut records: &[u8]) -> Result<()> {
        let mut offset = offset.wrapping_add_signed(-self.base);
        while !records.is_empty() {
            let [length, size, stored_size] = [(); 3].map(|()| records.get_u64_le());
            let stated = Record::length_of(records).ok_or_else(|| Error::internal("a zip record was cut"))?;
            let record;
            (record, records) = records.split_at(stated);
            let bare = if offset == 0 { without_extras_of_type_marker(record)? } else { None };
            self.add(bare.as_deref().unwrap_or(record), [size, stored_size, offset]);
            offset += length;
            self.saved += size.saturating_sub(stored_size);
        }
        Ok(())
    }

    fn add(&mut self, record: &[u8], numbers: [u64; 3]) {
        let wide: Vec<u8> = numbers
            .iter()
            .filter(|number| **number >= IN_ZIP64)
            .flat_map(|number| number.to_le_bytes())
            .collect();
        let mut field = Vec::new();
        if !wide.is_empty() {
            extra::push(&mut field, extra::ZIP64, &[&wide]);
        }
        let number_at = |at: usize| (&record[at..]).get_u16_le();
        let (start, (head, tail)) =
            (self.open.len(), record.split_at(record::FIXED_LENGTH + usize::from(number_at(NAME_LENGTH_AT))));
        [head, &field, tail].into_iter().for_each(|part| self.open.extend(part));
        let added = &mut self.open[start..];
        (&mut added[OFFSET_AT..]).put_u32_le(numbers[2].min(IN_ZIP64) as u32);
        if !field.is_empty() {
            (&mut added[VERSION_AT..]).put_u16_le(number_at(VERSION_AT).max(ZIP64_VERSION));
            (&mut added[EXTRA_LENGTH_AT..]).put_u16_le(number_at(EXTRA_LENGTH_AT) + field.len() as u16);
        }
        self.count += 1;
        if self.open.len() >= CHUNK {
            self.pieces.push(std::mem::take(&mut self.open).freeze());
        }
    }

    /// The directory and the end records, which will start at `offset`.
    pub fn finish(self, offset: u64) -> Vec<Bytes> {
        let Self { mut pieces, open, count, base, comment, .. } = self;
        pieces.push(open.freeze());
        let (start, size) =
            (offset.wrapping_add_signed(-base), pieces.iter().map(|piece| piece.len() as u64).sum::<u64>());
        let mut out = Vec::new();
        if count >= u16::MAX.into() || start.max(size) >= IN_ZIP64 {
            out.put_slice(end::ZIP64_SIGNATURE);
            out.put_u64_le(end::ZIP64_LENGTH as u64 - 12);
            out.put_u16_le(MADE_BY);
            out.put_u16_le(ZIP64_VERSION);
            // The first of these is the numbers of two disks.
            [0, count, count, size, start].into_iter().for_each(|number| out.put_u64_le(number));
            out.put_slice(end::LOCATOR_SIGNATURE);
            out.put_u32_le(0);
            out.put_u64_le(start + size);
            out.put_u32_le(1);
        }
        out.put_slice(end::SIGNATURE);
        [0, 0, count, count]
            .into_iter()
            .for_each(|number| out.put_u16_le(number.min(u16::MAX.into()) as u16));
        [size, start].into_iter().for_each(|number| out.put_u32_le(number.min(IN_ZIP64) as u32));
        let comment = comment.unwrap_or_default();
        out.put_u16_le(comment.len() as u16);
        out.put_slice(&comment);
        pieces.push(out.into());
        pieces
    }
}

/// Some checkers of an EPUB look for extra fields in the directory too. An entry of that name that is not the first
/// keeps its own, for its exact time.
fn without_extras_of_type_marker(stored: &[u8]) -> Result<Option<Vec<u8>>> {
    let record = Record::parse(stored)?;
    Ok((record.name == TYPE_MARKER && record.stated_method == Method::STORE).then(|| {
        let mut bare = [&stored[..record::FIXED_LENGTH], record.name, record.comment].concat();
        (&mut bare[EXTRA_LENGTH_AT..]).put_u16_le(0);
        bare
    }))
}
