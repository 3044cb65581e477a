//! Entries as they cross to JavaScript and back: many in one buffer, since an object for each would cost
//! more than parsing it. `lib/tar/batch.ts` is the other side.
//!
//! A number is LEB128, bytes have their length in front, and records have their count in front. A time is
//! its seconds without the sign, then twice its nanoseconds plus 1 if the seconds are negative.

use bytes::{Buf as _, Bytes};

use crate::base::{Error, Result};
use crate::tar::{Entry, Extent, Globals, Kind, Record, Time};

// The optional parts of an entry, in the order in which they follow the fixed ones.
const OWNERS: u64 = 1;
const LINK: u64 = 1 << 1;
const ATIME: u64 = 1 << 2;
const CTIME: u64 = 1 << 3;
const DEVICE: u64 = 1 << 4;
const SPARSE: u64 = 1 << 5;
const XATTRS: u64 = 1 << 6;
const RECORDS: u64 = 1 << 7;
/// To JavaScript only, like the next.
const GLOBALS: u64 = 1 << 8;
const RAW_NAMES: u64 = 1 << 9;
/// From JavaScript only. It has no bytes.
const EXACT_PATH: u64 = 1 << 10;

/// Owner names and global records are sent only when they change, so one `BatchDecoder` must get all that
/// is taken from one `Batch`, in order. What a new `Batch` gives first needs nothing earlier.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    count: usize,
    owners: Option<(Bytes, Bytes)>,
    globals: Option<Globals>,
}

impl Batch {
    pub fn push(&mut self, entry: &Entry) {
        let origin = &entry.origin;
        let same_owners = self.owners.as_ref().is_some_and(|(u, g)| *u == entry.uname && *g == entry.gname);
        let same_globals = self.globals.as_ref().is_some_and(|globals| globals.is_same(&origin.globals));
        let parts = [
            (OWNERS, !same_owners),
            (LINK, entry.kind.is_link() || !entry.link.is_empty()),
            (ATIME, entry.atime.is_some()),
            (CTIME, entry.ctime.is_some()),
            (DEVICE, entry.kind.is_device()),
            (SPARSE, entry.sparse.is_some()),
            (XATTRS, !entry.xattrs.is_empty()),
            (RECORDS, !entry.records.is_empty()),
            (GLOBALS, !same_globals),
            (RAW_NAMES, origin.raw_path.is_some() || origin.raw_link.is_some()),
        ];
        let parts = parts.into_iter().filter(|(_, is_there)| *is_there).map(|(part, _)| part).sum();

        self.count += 1;
        self.numbers([parts, entry.kind.flag().into(), entry.mode.into(), entry.uid, entry.gid, entry.size]);
        self.time(entry.mtime);
        self.text(&entry.path);
        self.numbers([origin.format as u64, origin.stored_size, origin.header_offset, origin.data_offset]);
        self.header(&origin.header);
        if parts & OWNERS != 0 {
            self.text(&entry.uname);
            self.text(&entry.gname);
            self.owners = Some((entry.uname.clone(), entry.gname.clone()));
        }
        if parts & LINK != 0 {
            self.text(&entry.link);
        }
        [entry.atime, entry.ctime].into_iter().flatten().for_each(|time| self.time(time));
        if parts & DEVICE != 0 {
            self.numbers([entry.dev_major.into(), entry.dev_minor.into()]);
        }
        if let Some(extents) = &entry.sparse {
            self.numbers([extents.len() as u64]);
            extents.iter().for_each(|extent| self.numbers([extent.offset, extent.length]));
        }
        for records in [&entry.xattrs, &entry.records].into_iter().filter(|records| !records.is_empty()) {
            self.records(records.len(), records.iter().map(|record| (&record.key, &record.value)));
        }
        if parts & GLOBALS != 0 {
            self.records(origin.globals.iter().count(), origin.globals.iter());
            self.globals = Some(origin.globals.clone());
        }
        if parts & RAW_NAMES != 0 {
            self.text(origin.raw_path.as_ref().unwrap_or(&entry.path));
            self.text(origin.raw_link.as_ref().unwrap_or(&entry.link));
        }
    }

    /// The entries pushed since the last `take`.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Their size in bytes.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn take(&mut self) -> Bytes {
        let bytes = Bytes::copy_from_slice(&self.bytes);
        self.bytes.clear();
        self.count = 0;
        bytes
    }

    fn numbers<const N: usize>(&mut self, numbers: [u64; N]) {
        for mut number in numbers {
            while number >= 0x80 {
                self.bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.bytes.push(number as u8);
        }
    }

    fn time(&mut self, time: Time) {
        self.numbers([time.seconds.unsigned_abs(), u64::from(time.nanos) * 2 + u64::from(time.seconds < 0)]);
    }

    fn text(&mut self, text: &[u8]) {
        self.numbers([text.len() as u64]);
        self.bytes.extend_from_slice(text);
    }

    fn records<'a>(&mut self, count: usize, records: impl Iterator<Item = (&'a Bytes, &'a Bytes)>) {
        self.numbers([count as u64]);
        records.flat_map(<[_; 2]>::from).for_each(|text| self.text(text));
    }

    /// A header is mostly zeros. This gives a bit for each of its 8-byte words, then those that are not 0.
    fn header(&mut self, block: &[u8]) {
        let (mut packed, mut length, mut mask) = ([[0; 8]; 65], 1, 0u64);
        for (index, word) in block.as_chunks::<8>().0.iter().enumerate() {
            let is_used = *word != [0; 8];
            packed[length] = *word;
            length += usize::from(is_used);
            mask |= u64::from(is_used) << index;
        }
        packed[0] = mask.to_le_bytes();
        self.text(packed[..length].as_flattened());
    }
}

/// Reads what `BatchEncoder` wrote in JavaScript. Its entries have no origin, and always have their owners.
pub struct Unbatch(pub Bytes);

fn malformed() -> Error {
    Error::internal("JavaScript sent a malformed entry")
}

impl Unbatch {
    pub fn entry(&mut self) -> Result<Entry> {
        let parts: u64 = self.number()?;
        let mut entry = Entry {
            kind: Kind::from_flag(self.number()?),
            mode: self.number()?,
            uid: self.number()?,
            gid: self.number()?,
            size: self.number()?,
            mtime: self.time()?,
            path: self.text()?,
            uname: self.text()?,
            gname: self.text()?,
            exact_path: parts & EXACT_PATH != 0,
            ..Entry::default()
        };
        if parts & LINK != 0 {
            entry.link = self.text()?;
        }
        entry.atime = (parts & ATIME != 0).then(|| self.time()).transpose()?;
        entry.ctime = (parts & CTIME != 0).then(|| self.time()).transpose()?;
        if parts & DEVICE != 0 {
            (entry.dev_major, entry.dev_minor) = (self.number()?, self.number()?);
        }
        if parts & SPARSE != 0 {
            entry.sparse =
                Some(self.list(|from| Ok(Extent { offset: from.number()?, length: from.number()? }))?);
        }
        if parts & XATTRS != 0 {
            entry.xattrs = self.records()?;
        }
        if parts & RECORDS != 0 {
            entry.records = self.records()?;
        }
        Ok(entry)
    }

    pub fn records(&mut self) -> Result<Vec<Record>> {
        self.list(|from| Ok(Record { key: from.text()?, value: from.text()? }))
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.number::<usize>()?).map(|_| item(self)).collect()
    }

    fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let last = self.0.iter().take(10).position(|byte| *byte < 0x80).ok_or_else(malformed)?;
        let number = self.0[..=last].iter().rfold(0u64, |number, byte| number << 7 | u64::from(byte & 0x7f));
        self.0.advance(last + 1);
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
