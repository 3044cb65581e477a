//! Entries as they cross to JavaScript and back: many in one buffer, since an object for each would cost
//! more than parsing it. `lib/archive` has the other side.
//!
//! A number is LEB128, bytes have their length in front, and records have their count in front. A time is
//! its seconds without the sign, then twice its nanoseconds plus 1 if the seconds are negative.
//!
//! This file codes the fields that all formats share. Each format adds its own at set places.

use bytes::{Buf as _, Bytes};

use crate::base::boundary::constants;
use crate::base::{Error, Result, varint};
use crate::entry::{Attribute, Entry, Extent, Kind, Time};

constants! {
    /// An entry starts with a number whose bits say which optional parts it has. They follow the fixed parts, in
    /// this order. Bit 8 is `FORMAT_PART`.
    pub ENTRY_PARTS {
        const PART_OWNERS: u64 = 1;
        const PART_LINK: u64 = 1 << 1;
        const PART_ATIME: u64 = 1 << 2;
        const PART_CTIME: u64 = 1 << 3;
        const PART_DEVICE: u64 = 1 << 4;
        const PART_SPARSE: u64 = 1 << 5;
        const PART_XATTRS: u64 = 1 << 6;
        /// The format's own fields, as keys and values.
        pub const PART_RECORDS: u64 = 1 << 7;
        /// Sent only to JavaScript.
        const PART_RAW_NAMES: u64 = 1 << 9;
        /// Sent only by JavaScript. The bit is the value, so no bytes follow for it.
        const PART_EXACT_PATH: u64 = 1 << 10;
        /// The same holds for this.
        const PART_DETERMINISTIC: u64 = 1 << 11;
    }
}

/// The bit for an optional part that only one format has.
pub const FORMAT_PART: u64 = 1 << 8;

/// Writes one entry by calling `FieldWriter::entry` with what its format adds.
type WriteEntry = dyn FnMut(&Entry, &mut FieldWriter) + Send;

/// Encodes entries for JavaScript. Some parts, such as owner names, are sent only when they change. So one
/// decoder must get all that is taken from one encoder, in order. A new encoder starts afresh.
pub struct BatchEncoder {
    write_entry: Box<WriteEntry>,
    out: FieldWriter,
    count: usize,
}

impl BatchEncoder {
    pub fn new(write_entry: impl FnMut(&Entry, &mut FieldWriter) + Send + 'static) -> Self {
        Self { write_entry: Box::new(write_entry), out: FieldWriter::default(), count: 0 }
    }

    pub fn push(&mut self, entry: &Entry) {
        self.count += 1;
        (self.write_entry)(entry, &mut self.out);
    }

    /// The number of entries pushed since the last `take`.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Their size in bytes.
    pub fn size(&self) -> usize {
        self.out.bytes.len()
    }

    pub fn take(&mut self) -> Bytes {
        let bytes = Bytes::copy_from_slice(&self.out.bytes);
        self.out.bytes.clear();
        self.count = 0;
        bytes
    }
}

/// The numbers that a format chooses for each entry that it sends.
pub struct FormatCodes {
    /// Which of `PART_RECORDS` and `FORMAT_PART` the entry has.
    pub parts: u64,
    /// The format's code for the entry's kind.
    pub kind: u8,
    /// The dialect of the format that the entry is in.
    pub dialect: u8,
}

/// Appends the fields of entries to a batch.
#[derive(Default)]
pub struct FieldWriter {
    bytes: Vec<u8>,
    /// The owner names that were sent last.
    owners: Option<(Bytes, Bytes)>,
}

impl FieldWriter {
    /// Writes an entry. `fixed` writes the format's fields that every entry has, and `optional` writes those
    /// that `codes.parts` announces.
    pub fn entry(
        &mut self,
        entry: &Entry,
        codes: FormatCodes,
        fixed: impl FnOnce(&mut Self),
        optional: impl FnOnce(&mut Self),
    ) {
        let origin = &entry.origin;
        let same_owners = self.owners.as_ref().is_some_and(|(u, g)| *u == entry.uname && *g == entry.gname);
        let parts = [
            (PART_OWNERS, !same_owners),
            (PART_LINK, entry.kind.is_link() || !entry.link.is_empty()),
            (PART_ATIME, entry.atime.is_some()),
            (PART_CTIME, entry.ctime.is_some()),
            (PART_DEVICE, entry.kind.is_device()),
            (PART_SPARSE, entry.sparse.is_some()),
            (PART_XATTRS, !entry.xattrs.is_empty()),
            (PART_RAW_NAMES, origin.raw_path.is_some() || origin.raw_link.is_some()),
        ];
        let parts = parts.into_iter().filter(|(_, is_there)| *is_there).map(|(part, _)| part).sum::<u64>()
            | codes.parts;

        self.numbers([parts, codes.kind.into(), entry.mode.into(), entry.uid, entry.gid, entry.size]);
        self.time(entry.mtime);
        self.text(&entry.path);
        self.numbers([codes.dialect.into(), origin.stored_size, origin.header_offset, origin.data_offset]);
        fixed(self);
        if parts & PART_OWNERS != 0 {
            self.text(&entry.uname);
            self.text(&entry.gname);
            self.owners = Some((entry.uname.clone(), entry.gname.clone()));
        }
        if parts & PART_LINK != 0 {
            self.text(&entry.link);
        }
        [entry.atime, entry.ctime].into_iter().flatten().for_each(|time| self.time(time));
        if parts & PART_DEVICE != 0 {
            self.numbers([entry.dev_major.into(), entry.dev_minor.into()]);
        }
        if let Some(extents) = &entry.sparse {
            self.numbers([extents.len() as u64]);
            extents.iter().for_each(|extent| self.numbers([extent.offset, extent.length]));
        }
        if parts & PART_XATTRS != 0 {
            self.records(entry.xattrs.len(), entry.xattrs.iter().map(|xattr| (&xattr.key, &xattr.value)));
        }
        optional(self);
        if parts & PART_RAW_NAMES != 0 {
            self.text(origin.raw_path.as_ref().unwrap_or(&entry.path));
            self.text(origin.raw_link.as_ref().unwrap_or(&entry.link));
        }
    }

    pub fn numbers<const N: usize>(&mut self, numbers: [u64; N]) {
        for number in numbers {
            varint::write(number, |byte| self.bytes.push(byte));
        }
    }

    fn time(&mut self, time: Time) {
        self.numbers([time.seconds.unsigned_abs(), u64::from(time.nanos) * 2 + u64::from(time.seconds < 0)]);
    }

    pub fn text(&mut self, text: &[u8]) {
        self.numbers([text.len() as u64]);
        self.bytes.extend_from_slice(text);
    }

    /// Writes an entry as `encoder` does.
    pub fn entry_by(&mut self, encoder: &mut BatchEncoder, entry: &Entry) {
        (encoder.write_entry)(entry, self);
    }

    pub fn records<'a>(&mut self, count: usize, records: impl Iterator<Item = (&'a Bytes, &'a Bytes)>) {
        self.numbers([count as u64]);
        records.flat_map(<[_; 2]>::from).for_each(|text| self.text(text));
    }
}

/// Reads what JavaScript encoded. Its entries have no origin, and always have their owners.
pub struct BatchDecoder(pub Bytes);

fn malformed() -> Error {
    Error::internal("JavaScript sent a malformed entry")
}

impl BatchDecoder {
    /// Reads the shared fields of an entry. `kind_of` decodes the format's code for a kind. It also gives the
    /// entry's bits, since the caller must go on to read `PART_RECORDS`.
    pub fn entry(&mut self, kind_of: impl FnOnce(u8) -> Kind) -> Result<(Entry, u64)> {
        let parts: u64 = self.number()?;
        let mut entry = Entry {
            kind: kind_of(self.number()?),
            mode: self.number()?,
            uid: self.number()?,
            gid: self.number()?,
            size: self.number()?,
            mtime: self.time()?,
            path: self.text()?,
            uname: self.text()?,
            gname: self.text()?,
            exact_path: parts & PART_EXACT_PATH != 0,
            is_deterministic: parts & PART_DETERMINISTIC != 0,
            ..Entry::default()
        };
        if parts & PART_LINK != 0 {
            entry.link = self.text()?;
        }
        entry.atime = (parts & PART_ATIME != 0).then(|| self.time()).transpose()?;
        entry.ctime = (parts & PART_CTIME != 0).then(|| self.time()).transpose()?;
        if parts & PART_DEVICE != 0 {
            (entry.dev_major, entry.dev_minor) = (self.number()?, self.number()?);
        }
        if parts & PART_SPARSE != 0 {
            entry.sparse =
                Some(self.list(|from| Ok(Extent { offset: from.number()?, length: from.number()? }))?);
        }
        if parts & PART_XATTRS != 0 {
            entry.xattrs = self.attributes()?;
        }
        Ok((entry, parts))
    }

    pub fn attributes(&mut self) -> Result<Vec<Attribute>> {
        self.list(|from| Ok(Attribute { key: from.text()?, value: from.text()? }))
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.number::<usize>()?).map(|_| item(self)).collect()
    }

    fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let (number, length) = varint::read(&self.0).ok_or_else(malformed)?;
        self.0.advance(length);
        number.try_into().map_err(|_| malformed())
    }

    fn time(&mut self) -> Result<Time> {
        let (seconds, rest): (i64, u32) = (self.number()?, self.number()?);
        Ok(Time { seconds: if rest & 1 == 0 { seconds } else { -seconds }, nanos: rest / 2 })
    }

    fn text(&mut self) -> Result<Bytes> {
        let length = self.number()?;
        if length > self.0.len() { Err(malformed()) } else { Ok(self.0.split_to(length)) }
    }
}
