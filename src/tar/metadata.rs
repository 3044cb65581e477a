//! Builds an entry from its header block, and from the long names and pax records that came before it.

use std::sync::Arc;

use bytes::Bytes;

use super::header::{self, Field};
use super::number::{parse_decimal, parse_field, parse_time};
use super::sparse::{MapBuilder, inconsistent};
use super::{BLOCK, Details, Format, Globals, Record, pax};
use crate::base::{Error, Result};
use crate::entry::{Entry, Kind, MAX_SIZE, NameEncoding, Origin, Time};

/// What metadata headers have said about the entry to come. A repeated header replaces the earlier one.
#[derive(Default)]
pub struct PendingMetadata {
    pub start_offset: Option<u64>,
    pub long_name: Option<Bytes>,
    pub long_link: Option<Bytes>,
    pub records: Option<Vec<Record>>,
}

/// A sparse map that may go on after the header.
pub enum SparseMap {
    Complete(MapBuilder),
    GnuBlocks(MapBuilder),
    Text(MapBuilder),
}

/// An entry as far as its header block describes it.
pub struct Assembled {
    pub entry: Box<Entry>,
    pub map: Option<SparseMap>,
    /// The size in the header of an old-style directory, which may or may not have such a body.
    pub claimed_size: u64,
}

/// Lets an entry's names be slices of the header block in its `Details`, so that both share one allocation.
struct SharedHeader(Arc<Details>);

impl AsRef<[u8]> for SharedHeader {
    fn as_ref(&self) -> &[u8] {
        self.0.header()
    }
}

/// The three places that can give a field of an entry. An earlier one overrides a later one.
struct FieldSources<'a> {
    records: &'a [Record],
    globals: &'a Globals,
    block: &'a Bytes,
}

#[cold]
fn unreadable(place: &str, name: &str, text: &[u8]) -> Error {
    let text = text[..text.len().min(40)].escape_ascii();
    Error::corrupt(format!("the {place} `{name}` cannot be \"{text}\": the archive is damaged"))
}

fn field<T: TryFrom<i64>>(block: &[u8], name: &str, field: Field) -> Result<T> {
    let text = &block[field];
    parse_field(text).and_then(|number| number.try_into().ok()).ok_or_else(|| unreadable("field", name, text))
}

pub fn size_field(block: &[u8], place: Field) -> Result<u64> {
    let size = field(block, "size", place.clone())?;
    if size > MAX_SIZE { Err(unreadable("field", "size", &block[place])) } else { Ok(size) }
}

fn parse_size(text: &[u8]) -> Option<u64> {
    parse_decimal(text).filter(|size| *size <= MAX_SIZE)
}

/// Some systems give `nobody` the id -2, which they mean as 32 bits.
fn id_from_signed(id: i64) -> Option<u64> {
    u64::try_from(id).ok().or_else(|| Some(i32::try_from(id).ok()?.cast_unsigned().into()))
}

impl FieldSources<'_> {
    fn local(&self, key: &str) -> Option<&Bytes> {
        self.records.iter().rfind(|record| record.key == key).map(|record| &record.value)
    }

    /// An empty local record hides the global one, which leaves the header's value.
    fn record(&self, key: &str) -> Option<&Bytes> {
        self.local(key).or_else(|| self.globals.get(key)).filter(|value| !value.is_empty())
    }

    fn parsed<T>(&self, key: &str, parse: impl Fn(&[u8]) -> Option<T>) -> Result<Option<T>> {
        self.record(key)
            .map(|text| parse(text).ok_or_else(|| unreadable("pax record", key, text)))
            .transpose()
    }

    fn id(&self, key: &str, place: Field) -> Result<u64> {
        let parse = |text: &[u8]| {
            parse_decimal(text).or_else(|| id_from_signed(str::from_utf8(text).ok()?.parse().ok()?))
        };
        if let Some(id) = self.parsed(key, parse)? {
            return Ok(id);
        }
        let text = &self.block[place];
        parse_field(text).and_then(id_from_signed).ok_or_else(|| unreadable("field", key, text))
    }

    fn device(&self, key: &str, place: Field) -> Result<u32> {
        let record = self.parsed(key, |text| parse_decimal(text)?.try_into().ok())?;
        record.map_or_else(|| field(self.block, "device", place), Ok)
    }

    fn text(&self, place: Field) -> Bytes {
        self.block.slice(header::text(self.block, place))
    }

    /// The name, and its stored bytes if `encoding` changed them.
    fn name(
        &self,
        key: &str,
        encoding: Option<NameEncoding>,
        otherwise: impl FnOnce() -> Bytes,
    ) -> Result<(Bytes, Option<Bytes>)> {
        let record = self.record(key);
        if let Some(name) = record.filter(|name| name.contains(&0)) {
            return Err(unreadable("pax record", key, name));
        }
        let name = record.cloned().unwrap_or_else(otherwise);
        // A record is UTF-8 unless it says otherwise, but GNU tar also stores other bytes unannounced.
        let is_legacy = |_: &NameEncoding| {
            record.is_none()
                || self.record("hdrcharset").is_some_and(|charset| charset == "BINARY")
                || str::from_utf8(&name).is_err()
        };
        Ok(match encoding.filter(is_legacy).and_then(|encoding| encoding.decode(&name)) {
            Some(decoded) => (decoded, Some(name)),
            None => (name, None),
        })
    }

    fn header_path(&self, prefix: Option<Field>) -> Bytes {
        let name = self.text(header::NAME);
        match prefix.map(|prefix| &self.block[header::text(self.block, prefix)]) {
            None | Some([]) => name,
            Some(prefix) => [prefix, b"/", &name].concat().into(),
        }
    }

    /// The logical size and the map, if the file is sparse.
    fn sparse(&self, format: Format) -> Result<Option<(u64, SparseMap)>> {
        let mut map = MapBuilder::default();
        if self.block[header::TYPE] == b'S' {
            if format != Format::Gnu {
                return Err(Error::unsupported(
                    "this sparse file is in star's own form: extract it with star",
                ));
            }
            let goes_on = map.push_gnu(&self.block[header::GNU_SPARSE])?;
            let size = size_field(self.block, header::GNU_REAL_SIZE)?;
            return Ok(Some((
                size,
                if goes_on { SparseMap::GnuBlocks(map) } else { SparseMap::Complete(map) },
            )));
        }
        if !self.records.iter().any(|record| record.key.starts_with(b"GNU.sparse.")) {
            return Ok(None);
        }
        let size = self.local("GNU.sparse.realsize").or_else(|| self.local("GNU.sparse.size"));
        let size =
            size.and_then(|size| parse_size(size)).ok_or_else(|| inconsistent("lacks the file's size"))?;
        match ["GNU.sparse.major", "GNU.sparse.minor"].map(|key| self.local(key).map(|value| &**value)) {
            [Some(b"1"), None | Some(b"0")] => Ok(Some((size, SparseMap::Text(map)))),
            [None | Some(b"0"), _] => {
                map.push_records(self.records).map(|()| Some((size, SparseMap::Complete(map))))
            }
            _ => Err(Error::unsupported("this sparse file's format is newer than GNU tar's 1.0")),
        }
    }
}

/// Builds the entry whose header is `block`, found at `offset`.
pub fn assemble(
    block: &[u8],
    offset: u64,
    pending: PendingMetadata,
    globals: &Globals,
    encoding: Option<NameEncoding>,
) -> Result<Assembled> {
    let PendingMetadata { start_offset, long_name, long_link, records } = pending;
    let format = header::format_of(block);
    let details = Arc::new(Details {
        format: if records.is_some() { Format::Pax } else { format },
        records: records.unwrap_or_default(),
        globals: globals.clone(),
        start_offset: start_offset.unwrap_or(offset),
        block: block.first_chunk().copied(),
    });
    // A name can outlive its entry, and must not keep the entry's records, which may be megabytes, in memory.
    let block = if details.records.is_empty() {
        Bytes::from_owner(SharedHeader(Arc::clone(&details)))
    } else {
        Bytes::copy_from_slice(block)
    };
    let sources = FieldSources { records: &details.records, globals, block: &block };
    let (prefix, times) = match format {
        Format::V7 => (None, None),
        Format::Gnu => (None, Some(header::GNU_TIMES)),
        _ if header::is_star(&block) => (Some(header::STAR_PREFIX), Some(header::STAR_TIMES)),
        _ => (Some(header::PREFIX), None),
    };
    let path_key = if sources.local("GNU.sparse.name").is_some() { "GNU.sparse.name" } else { "path" };
    let (path, raw_path) =
        sources.name(path_key, encoding, || long_name.unwrap_or_else(|| sources.header_path(prefix)))?;
    let (link, raw_link) =
        sources.name("linkpath", encoding, || long_link.unwrap_or_else(|| sources.text(header::LINK)))?;
    let data_offset = offset + BLOCK as u64;
    let origin =
        Origin { header_offset: offset, data_offset, stored_size: 0, raw_path, raw_link, fault: None };
    let mut entry = Box::new(Entry { path, link, origin, ..Entry::default() });
    let (map, claimed_size) = read_fields(&mut entry, &sources, format, times, encoding)
        .map_err(|error| error.with_path(entry.display_path()))?;
    entry.details = Some(details);
    Ok(Assembled { entry, map, claimed_size })
}

/// Sets all but the path and the link. Returns the sparse map and `Assembled::claimed_size`.
fn read_fields(
    entry: &mut Entry,
    sources: &FieldSources<'_>,
    format: Format,
    times: Option<[Field; 2]>,
    encoding: Option<NameEncoding>,
) -> Result<(Option<SparseMap>, u64)> {
    let block = sources.block;
    let flag = block[header::TYPE];
    entry.kind = Kind::from_flag(flag);
    // Links, directories and devices have no body, whatever size they claim. A GNU dump directory has.
    if entry.kind.has_body() || flag == b'D' {
        let size = sources.parsed("size", parse_size)?;
        entry.origin.stored_size = size.map_or_else(|| size_field(block, header::SIZE), Ok)?;
    }
    let mut claimed_size = 0;
    if entry.kind == Kind::File && flag != b'S' && entry.path.ends_with(b"/") {
        entry.kind = Kind::Directory;
        claimed_size = std::mem::take(&mut entry.origin.stored_size);
    }
    entry.mode = (field::<i64>(block, "mode", header::MODE)? & 0o7777) as u32;
    entry.uid = sources.id("uid", header::UID)?;
    entry.gid = sources.id("gid", header::GID)?;
    let owner = |key, place| {
        let stored = || if format == Format::V7 { Bytes::new() } else { sources.text(place) };
        sources.name(key, encoding, stored).map(|(name, _)| name)
    };
    entry.uname = owner("uname", header::UNAME)?;
    entry.gname = owner("gname", header::GNAME)?;

    let mtime = sources.parsed("mtime", parse_time)?;
    entry.mtime = mtime.map_or_else(|| field(block, "mtime", header::MTIME).map(Time::whole), Ok)?;
    // Old Go versions wrote a path prefix in these fields, so a time that is not a number is ignored.
    let stored_time = |place| parse_field(&block[place]).filter(|seconds| *seconds != 0).map(Time::whole);
    let [atime, ctime] = times.map_or([None; 2], |times| times.map(stored_time));
    entry.atime = sources.parsed("atime", parse_time)?.or(atime);
    entry.ctime = sources.parsed("ctime", parse_time)?.or(ctime);

    if entry.kind.is_device() {
        entry.dev_major = sources.device("SCHILY.devmajor", header::DEV_MAJOR)?;
        entry.dev_minor = sources.device("SCHILY.devminor", header::DEV_MINOR)?;
    }
    entry.xattrs = pax::xattrs(sources.records)?;
    let sparse = if entry.kind == Kind::File { sources.sparse(format)? } else { None };
    if entry.kind.has_body() {
        entry.size = sparse.as_ref().map_or(entry.origin.stored_size, |(size, _)| *size);
    }
    Ok((sparse.map(|(_, map)| map), claimed_size))
}
