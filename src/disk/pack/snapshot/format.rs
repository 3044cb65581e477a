//! The stored form of a snapshot. docs/formats.md describes it.

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use crate::base::{Error, Result};
use crate::disk::pack::path_list::{PathReader, PathWriter};
use crate::entry::{paths, whiteout};

const MAGIC: &[u8; 7] = b"rwsnap\0";
const VERSION: u8 = 1;

const IS_DIRECTORY: u8 = 1;
const IS_LINKED: u8 = 2;
const HAS_NAME: u8 = 4;

/// The state of an entry that may not have been stored as its file is now. No file's state equals it.
pub const UNKNOWN_STATE: u64 = 0;

/// One entry of the restored result. Its paths are normalized.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// Where its file is, relative to the packed folder.
    pub path: &'a [u8],
    /// Its name in the archive.
    pub name: &'a [u8],
    pub is_directory: bool,
    /// Whether its file has other names.
    pub is_linked: bool,
    pub state: u64,
}

pub struct SnapshotWriter {
    out: PathWriter,
    prefix: Vec<u8>,
}

impl SnapshotWriter {
    pub fn new(prefix: &[u8]) -> Self {
        let mut out = PathWriter::default();
        out.raw(MAGIC);
        out.raw(&[VERSION]);
        out.counted(prefix);
        Self { out, prefix: prefix.to_vec() }
    }

    pub fn add(&mut self, record: Record<'_>) {
        let has_name = record.is_renamed(&self.prefix);
        let flags =
            [(record.is_directory, IS_DIRECTORY), (record.is_linked, IS_LINKED), (has_name, HAS_NAME)];
        self.out.raw(&[flags.iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag).sum()]);
        self.out.path(record.path);
        if has_name {
            self.out.counted(record.name);
        }
        self.out.raw(&record.state.to_le_bytes());
    }

    pub fn finish(self) -> Bytes {
        let mut bytes = self.out.into_bytes();
        bytes.extend(xxh64(&bytes, 0).to_le_bytes());
        bytes.into()
    }
}

impl Record<'_> {
    /// A right checksum does not vouch for the name, since anyone can make one.
    pub fn check(self) -> Result<Self> {
        if is_valid_name(self.name) { Ok(self) } else { Err(damaged()) }
    }

    /// Whether its name is anything but its path under `prefix`.
    pub fn is_renamed(&self, prefix: &[u8]) -> bool {
        paths::relative_to(prefix, self.name) != Some(self.path)
    }
}

pub struct Snapshot {
    pub prefix: Bytes,
    /// From the prefix up to the checksum.
    body: Bytes,
}

fn damaged() -> Error {
    Error::corrupt(
        "`since` is damaged, or is no snapshot: pack everything with `snapshot: true` to get a new one",
    )
}

impl Snapshot {
    pub fn new(bytes: &Bytes) -> Result<Self> {
        let (checked, checksum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let is_whole = xxh64(checked, 0) == u64::from_le_bytes(*checksum);
        let body = match checked.strip_prefix(MAGIC).filter(|_| is_whole) {
            Some([VERSION, body @ ..]) => bytes.slice_ref(body),
            Some([version, ..]) => {
                let message =
                    format!("`since` is a snapshot of version {version}, which needs a newer rwchain");
                return Err(Error::unsupported(message));
            }
            _ => return Err(damaged()),
        };
        Ok(Self { prefix: PathReader::new(body.clone()).counted().ok_or_else(damaged)?, body })
    }

    pub fn records(&self) -> Records {
        let mut reader = PathReader::new(self.body.clone());
        reader.counted();
        Records { reader, prefix: self.prefix.clone(), name: Vec::new() }
    }
}

pub struct Records {
    reader: PathReader,
    prefix: Bytes,
    name: Vec<u8>,
}

impl Records {
    /// Call `Record::check` before the record's name is put to use.
    pub fn next(&mut self) -> Result<Option<Record<'_>>> {
        if self.reader.is_at_end() { Ok(None) } else { self.read().map(Some).ok_or_else(damaged) }
    }

    fn read(&mut self) -> Option<Record<'_>> {
        let Self { reader, prefix, name } = self;
        let [flags] = reader.raw().filter(|[flags]| flags & !(IS_DIRECTORY | IS_LINKED | HAS_NAME) == 0)?;
        let path = reader.path()?;
        name.clear();
        if flags & HAS_NAME == 0 {
            name.extend_from_slice(prefix);
            paths::push(name, path);
        } else {
            name.extend_from_slice(&reader.counted()?);
        }
        let (is_directory, is_linked) = (flags & IS_DIRECTORY != 0, flags & IS_LINKED != 0);
        let state = u64::from_le_bytes(reader.raw()?);
        Some(Record { path: reader.last_path(), name, is_directory, is_linked, state })
    }
}

/// Whether a whiteout could delete `name`, and nothing else.
pub fn is_valid_name(name: &[u8]) -> bool {
    let is_plain = |part: &[u8]| !matches!(part, b"" | b"." | b"..") && !whiteout::is_marker_name(part);
    name.split(|byte| *byte == b'/').all(is_plain) && !name.contains(&0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::Code;

    fn sealed(checked: &[u8]) -> Bytes {
        [checked, &xxh64(checked, 0).to_le_bytes()].concat().into()
    }

    fn names_in(bytes: &Bytes) -> Result<Vec<Vec<u8>>> {
        let (mut records, mut names) = (Snapshot::new(bytes)?.records(), Vec::new());
        while let Some(record) = records.next()? {
            names.push(record.check()?.name.to_vec());
        }
        Ok(names)
    }

    proptest! {
        #[test]
        fn any_body_gives_valid_names_or_an_error(
            body in prop::collection::vec(prop::sample::select(b"\0\0\0\x01\x02\x04./a\xff"), 0..30),
        ) {
            match names_in(&sealed(&[MAGIC, &[VERSION][..], &body].concat())) {
                Ok(names) => prop_assert!(names.iter().all(|name| paths::normalize(name) == *name)),
                Err(error) => prop_assert_eq!(error.code(), Code::Corrupt),
            }
        }
    }

    #[test]
    fn a_name_that_a_whiteout_must_not_get_is_refused() {
        for (name, is_valid) in
            [("a/..b", true), ("a/..", false), ("a//b", false), ("", false), ("a/.wh.b", false)]
        {
            let mut writer = SnapshotWriter::new(b"");
            writer.add(Record {
                path: b"p",
                name: name.as_bytes(),
                is_directory: false,
                is_linked: false,
                state: 1,
            });
            assert_eq!(names_in(&writer.finish()).is_ok(), is_valid, "{name}");
        }
    }

    #[test]
    fn a_later_version_is_unsupported() {
        let error = Snapshot::new(&sealed(b"rwsnap\0\x02\0")).err().unwrap();
        assert_eq!(error.code(), Code::Unsupported);
    }
}
