//! Writes headers. What each format does with a value that the plain header cannot hold:
//!
//! |                            | pax                  | gnu             | ustar    | v7       |
//! | -------------------------- | -------------------- | --------------- | -------- | -------- |
//! | path, link                 | record               | long-name entry | error    | error    |
//! | size, id, time, device     | record and base-256  | base-256        | error    | error    |
//! | owner name                 | record               | error           | error    | left out |
//! | holes                      | sparse 1.0           | old GNU sparse  | zeros    | zeros    |
//! | other times, xattrs, rest  | record               | left out        | left out | left out |

use std::borrow::Cow;

use super::header::{self, Field};
use super::number::{format_time, parse_decimal, parse_time, put_base256, put_octal};
use super::sparse::{GNU_EXTENT, MapBuilder};
use super::{BLOCK, Details, Format, Globals, NAME, Record, padding_for, pax};
use crate::base::{Buf, Error, Result};
use crate::entry::{Attribute, Entry, Extent, Kind, NameEncoding, Time};

/// The keys of the pax records that are written from an entry's fields.
#[rustfmt::skip]
const FIELD_KEYS: [&str; 13] = [
    "path", "linkpath", "size", "uid", "gid", "uname", "gname", "mtime", "atime", "ctime", "hdrcharset",
    "SCHILY.devmajor", "SCHILY.devminor",
];

/// Encodes the headers of entries. It is cheap to clone, so that runs of entries can be encoded side by side.
#[derive(Clone, Debug, Default)]
pub struct Encoder {
    pub format: Format,
    /// The encoding of names in every format but pax, whose names are UTF-8.
    pub name_encoding: Option<NameEncoding>,
    /// The global records in force. An entry whose field differs from one gets a record that overrides it.
    pub globals: Globals,
}

impl Encoder {
    pub fn new(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    /// Whether `entry` is stored as sparse. If not, its body is all `size` bytes, with holes as zeros.
    pub fn stores_holes(&self, entry: &Entry) -> bool {
        // GNU tar reads each extent from the start of a block.
        let is_aligned =
            |extents: &Vec<Extent>| extents.iter().rev().skip(1).all(|e| padding_for(e.length) == 0);
        matches!(self.format, Format::Pax | Format::Gnu)
            && entry.kind == Kind::File
            && entry.sparse.as_ref().is_some_and(is_aligned)
    }

    /// Appends all that comes before the body of `entry`, and returns the length of that body. The caller
    /// adds it, and then `padding_for` that length. After an error `out` is as it was.
    pub fn entry(&self, entry: &Entry, out: &mut Buf) -> Result<u64> {
        let headers = EntryHeaders {
            encoder: self,
            block: [0; BLOCK],
            long_names: Vec::new(),
            records: Vec::new(),
            has_binary_name: false,
        };
        check(entry)
            .and_then(|()| headers.write(entry, out))
            .map_err(|error| error.with_path(entry.display_path()).with_stage(NAME))
    }

    /// Appends a global header, whose records hold for all later entries.
    pub fn global(&mut self, records: &[Record], out: &mut Buf) -> Result<()> {
        if self.format != Format::Pax {
            let message =
                format!("the {} format has no global headers: use format 'pax'", self.format.name());
            return Err(Error::unsupported(message).with_stage(NAME));
        }
        let mut body = Vec::new();
        for Record { key, value } in records {
            check_key(key)?;
            if !can_be_global(key, value) {
                let (key, value) = (key.escape_ascii(), value[..value.len().min(40)].escape_ascii());
                return Err(Error::invalid_arg(format!("{key}={value} cannot be a global record")));
            }
            pax::put_record(&mut body, key, value);
        }
        let header = header::plain(b"pax_global_header", b'g', body.len(), Format::Pax);
        put_padded(out, &[&header, &body]);
        self.globals = self.globals.with(records);
        Ok(())
    }
}

/// Whether later entries could still be read if this record applied to all of them.
pub fn can_be_global(key: &[u8], value: &[u8]) -> bool {
    match key {
        b"size" => false,
        b"mtime" | b"atime" | b"ctime" => value.is_empty() || parse_time(value).is_some(),
        b"uid" | b"gid" => value.is_empty() || parse_decimal(value).is_some(),
        b"path" | b"linkpath" | b"uname" | b"gname" => !value.contains(&0),
        _ => !key.starts_with(b"GNU.sparse."),
    }
}

fn check_key(key: &[u8]) -> Result<()> {
    if pax::is_valid_key(key) {
        return Ok(());
    }
    Err(Error::invalid_arg(format!("the pax key \"{}\" is empty, or holds `=` or a NUL", key.escape_ascii())))
}

/// Refuses an entry that a reader would take for a different one.
fn check(entry: &Entry) -> Result<()> {
    let fault = if entry.path.is_empty() {
        "an entry needs a path"
    } else if [&entry.path, &entry.link, &entry.uname, &entry.gname].iter().any(|name| name.contains(&0)) {
        "a name cannot hold a NUL"
    } else if entry.kind == Kind::File && entry.path.ends_with(b"/") {
        "a file's path cannot end in a slash, which marks a directory"
    } else if entry.kind.is_link() && entry.link.is_empty() {
        "a link needs a `linkPath`"
    } else if matches!(entry.kind, Kind::Other(b'x' | b'X' | b'g' | b'L' | b'K'))
        || Kind::from_flag(entry.kind.flag()) != entry.kind
    {
        "an entry of type 'other' needs a type flag that has no other meaning"
    } else {
        let Some(extents) = &entry.sparse else { return Ok(()) };
        let mut map = MapBuilder::default();
        let mut numbers = extents.iter().flat_map(|extent| [extent.offset, extent.length]);
        let checked =
            numbers.try_for_each(|n| map.push(n)).and_then(|()| map.finish(entry.size, entry.data_size()));
        if checked.is_ok_and(|checked| checked == *extents) {
            return Ok(());
        }
        "the extents of a sparse file must ascend, hold data and lie within its size"
    };
    Err(Error::invalid_arg(fault))
}

fn put_padded(out: &mut Buf, parts: &[&[u8]]) {
    parts.iter().for_each(|part| out.extend(part));
    out.extend_zeros(padding_for(parts.iter().map(|part| part.len() as u64).sum()));
}

/// Where to divide `path` between ustar's prefix and name, if that makes it fit.
fn ustar_split(path: &[u8]) -> Option<usize> {
    header::prefix_end(path).filter(|slash| path.len() - slash - 1 <= header::NAME.len())
}

/// As much of `name` as fits, for readers that ignore the full one. It ends neither inside a character
/// nor in a slash, which would turn a file into a directory.
fn shortened(name: &[u8], room: usize) -> &[u8] {
    let is_clean_cut = |end: &usize| name[*end] & 0xc0 != 0x80 && name[end - 1] != b'/';
    if name.len() <= room { name } else { &name[..(1..=room).rfind(is_clean_cut).unwrap_or(room)] }
}

/// A placeholder path for a header that old readers will extract as a file.
fn placeholder_path(folder: &str, path: &[u8]) -> Vec<u8> {
    let name = path.rsplit(|byte| *byte == b'/').find(|part| !matches!(*part, b"" | b"." | b".."));
    [folder.as_bytes(), shortened(name.unwrap_or(b"entry"), header::NAME.len() - folder.len())].concat()
}

/// Collects one entry's header block, and the long names and pax records that go before it.
struct EntryHeaders<'a> {
    encoder: &'a Encoder,
    block: [u8; BLOCK],
    /// GNU long-name entries.
    long_names: Vec<u8>,
    records: Vec<u8>,
    /// Whether a name among the records is not UTF-8.
    has_binary_name: bool,
}

impl EntryHeaders<'_> {
    fn write(mut self, entry: &Entry, out: &mut Buf) -> Result<u64> {
        let format = self.encoder.format;
        let is_sparse = self.encoder.stores_holes(entry);
        let body = match entry.kind.has_body() {
            true if is_sparse => entry.data_size(),
            true => entry.size,
            false => 0,
        };
        self.kind(entry)?;
        let mut map = Vec::new();
        if is_sparse && format == Format::Pax {
            map = self.pax_sparse(entry);
            self.number("size", header::SIZE, (body + map.len() as u64).into())?;
        } else {
            if is_sparse {
                map = self.gnu_sparse(entry)?;
            }
            self.path(entry)?;
            self.number("size", header::SIZE, body.into())?;
        }
        self.name("linkpath", header::LINK, &entry.link)?;
        put_octal(&mut self.block[header::MODE], (entry.mode & 0o7777).into());
        self.number("uid", header::UID, entry.uid.into())?;
        self.number("gid", header::GID, entry.gid.into())?;
        self.mtime(entry.mtime)?;
        if format != Format::V7 {
            self.name("uname", header::UNAME, &entry.uname)?;
            self.name("gname", header::GNAME, &entry.gname)?;
        }
        if entry.kind.is_device() {
            self.number("SCHILY.devmajor", header::DEV_MAJOR, entry.dev_major.into())?;
            self.number("SCHILY.devminor", header::DEV_MINOR, entry.dev_minor.into())?;
        }
        if format == Format::Pax {
            self.optional_records(entry)?;
        }
        if !self.records.is_empty() {
            let charset: &[u8] = if self.has_binary_name { b"21 hdrcharset=BINARY\n" } else { b"" };
            let size = charset.len() + self.records.len();
            let header = header::plain(&placeholder_path("PaxHeaders/", &entry.path), b'x', size, format);
            put_padded(out, &[&header, charset, &self.records]);
        }
        header::seal(&mut self.block, format);
        put_padded(out, &[&self.long_names, &self.block, &map]);
        Ok(body)
    }

    fn overflow(&self, what: std::fmt::Arguments<'_>) -> Error {
        let format = self.encoder.format.name();
        Error::field_overflow(format!("the {format} format cannot hold {what}: use format 'pax'"))
    }

    fn kind(&mut self, entry: &Entry) -> Result<()> {
        if self.encoder.format == Format::V7 && (entry.kind.is_device() || entry.kind == Kind::Fifo) {
            return Err(self.overflow(format_args!("a device or a FIFO")));
        }
        self.block[header::TYPE] = entry.kind.flag();
        Ok(())
    }

    fn record(&mut self, key: &str, value: &[u8]) {
        pax::put_record(&mut self.records, key.as_bytes(), value);
    }

    fn name_record(&mut self, key: &str, name: &[u8]) {
        self.has_binary_name |= str::from_utf8(name).is_err();
        self.record(key, name);
    }

    /// Whether a reader would take another value from a global record.
    fn is_overridden<T: AsRef<[u8]>>(&self, key: &str, value: impl FnOnce() -> T) -> bool {
        self.encoder.format == Format::Pax
            && self.encoder.globals.get(key).is_some_and(|global| global != value().as_ref())
    }

    fn number(&mut self, key: &str, field: Field, value: i128) -> Result<()> {
        let (format, field) = (self.encoder.format, &mut self.block[field]);
        let is_octal = put_octal(field, value);
        let is_held = is_octal || (matches!(format, Format::Pax | Format::Gnu) && put_base256(field, value));
        if format != Format::Pax && !is_held {
            let key = key.trim_start_matches("SCHILY.");
            return Err(self.overflow(format_args!("the {key} {value}")));
        }
        if format == Format::Pax && (!is_octal || self.is_overridden(key, || value.to_string())) {
            self.record(key, value.to_string().as_bytes());
        }
        Ok(())
    }

    fn mtime(&mut self, time: Time) -> Result<()> {
        if time.nanos == 0 || self.encoder.format != Format::Pax {
            return self.number("mtime", header::MTIME, time.seconds.into());
        }
        let field = &mut self.block[header::MTIME];
        if !put_octal(field, time.seconds.into()) {
            put_base256(field, time.seconds.into());
        }
        self.record("mtime", format_time(time).as_bytes());
        Ok(())
    }

    fn path(&mut self, entry: &Entry) -> Result<()> {
        if entry.kind != Kind::Directory || entry.exact_path || entry.path.ends_with(b"/") {
            return self.name("path", header::NAME, &entry.path);
        }
        // If the path fits only without the slash, leave that out: the type flag still marks a directory.
        self.name("path", header::NAME, &[&entry.path[..], b"/"].concat())
            .or_else(|_| self.name("path", header::NAME, &entry.path))
    }

    fn name(&mut self, key: &str, field: Field, name: &[u8]) -> Result<()> {
        let format = self.encoder.format;
        let name = &*match self.encoder.name_encoding.filter(|_| format != Format::Pax) {
            None => Cow::Borrowed(name),
            Some(encoding) => encoding
                .encode(name)
                .ok_or_else(|| self.overflow(format_args!("this {key} in the chosen `nameEncoding`")))?,
        };
        let may_split = field == header::NAME && matches!(format, Format::Pax | Format::Ustar);
        let split = if may_split && name.len() > field.len() { ustar_split(name) } else { None };
        let fits = name.len() <= field.len() || split.is_some();
        match format {
            // Records are meant to be UTF-8, so a name that is not goes in the header alone if it fits.
            Format::Pax => {
                let is_unicode = !name.is_ascii() && str::from_utf8(name).is_ok();
                if !fits || is_unicode || self.is_overridden(key, || name) {
                    self.name_record(key, name);
                }
            }
            _ if fits => {}
            Format::Gnu if field == header::NAME => self.long_name(b'L', name),
            Format::Gnu if field == header::LINK => self.long_name(b'K', name),
            _ => return Err(self.overflow(format_args!("this {key} of {} bytes", name.len()))),
        }
        match split {
            Some(slash) => {
                self.put_text(header::PREFIX, &name[..slash]);
                self.put_text(field, &name[slash + 1..]);
            }
            // An owner's name is left out rather than cut, since the cut name could be another user's.
            None if !fits && field.len() == header::UNAME.len() => {}
            None => self.put_text(field.clone(), shortened(name, field.len())),
        }
        Ok(())
    }

    fn put_text(&mut self, field: Field, text: &[u8]) {
        self.block[field][..text.len()].copy_from_slice(text);
    }

    fn long_name(&mut self, flag: u8, name: &[u8]) {
        self.long_names.extend(header::plain(b"././@LongLink", flag, name.len() + 1, Format::Gnu));
        self.long_names.extend(name);
        self.long_names.resize((self.long_names.len() + 1).next_multiple_of(BLOCK), 0);
    }

    fn optional_records(&mut self, entry: &Entry) -> Result<()> {
        for (key, time) in [("atime", entry.atime), ("ctime", entry.ctime)] {
            if let Some(time) = time {
                self.record(key, format_time(time).as_bytes());
            }
        }
        for Attribute { key, value } in &entry.xattrs {
            let key = pax::xattr_key(key);
            check_key(&key)?;
            pax::put_record(&mut self.records, &key, value);
        }
        for Record { key, value } in &Details::of(entry).records {
            check_key(key)?;
            let is_xattr = key.starts_with(pax::SCHILY_XATTR) || key.starts_with(pax::LIBARCHIVE_XATTR);
            let is_field = FIELD_KEYS.iter().any(|field| key == field) || key.starts_with(b"GNU.sparse.");
            if !is_field && (!is_xattr || entry.xattrs.is_empty()) {
                pax::put_record(&mut self.records, key, value);
            }
        }
        Ok(())
    }

    /// Returns the blocks of the map, which start the body.
    fn pax_sparse(&mut self, entry: &Entry) -> Vec<u8> {
        self.record("GNU.sparse.major", b"1");
        self.record("GNU.sparse.minor", b"0");
        self.name_record("GNU.sparse.name", &entry.path);
        self.record("GNU.sparse.realsize", entry.size.to_string().as_bytes());
        self.put_text(header::NAME, &placeholder_path("GNUSparseFile.0/", &entry.path));
        let extents = stored_extents(entry);
        let mut map = format!("{}\n", extents.len()).into_bytes();
        map.extend(extents.iter().flat_map(|e| format!("{}\n{}\n", e.offset, e.length).into_bytes()));
        map.resize(map.len().next_multiple_of(BLOCK), 0);
        map
    }

    /// Returns the blocks for the extents that the header has no room for.
    fn gnu_sparse(&mut self, entry: &Entry) -> Result<Vec<u8>> {
        self.block[header::TYPE] = b'S';
        self.number("size", header::GNU_REAL_SIZE, entry.size.into())?;
        let extents = stored_extents(entry);
        let mut rest = put_gnu_extents(&mut self.block[header::GNU_SPARSE], &extents);
        let mut blocks = Vec::new();
        while !rest.is_empty() {
            let mut block = [0; BLOCK];
            rest = put_gnu_extents(&mut block[header::GNU_SPARSE_MORE], rest);
            blocks.extend(block);
        }
        Ok(blocks)
    }
}

/// GNU tar sizes a file by its last extent, so a final hole needs an empty one after it.
fn stored_extents(entry: &Entry) -> Vec<Extent> {
    let mut extents = entry.sparse.clone().unwrap_or_default();
    if extents.last().is_none_or(|last| last.end() < entry.size) {
        extents.push(Extent { offset: entry.size, length: 0 });
    }
    extents
}

/// Fills `area` with extents, and returns those that did not fit.
fn put_gnu_extents<'a>(area: &mut [u8], extents: &'a [Extent]) -> &'a [Extent] {
    let (now, later) = extents.split_at(extents.len().min(area.len() / GNU_EXTENT));
    let numbers = now.iter().flat_map(|extent| [extent.offset, extent.length]);
    for (field, number) in area.chunks_exact_mut(GNU_EXTENT / 2).zip(numbers) {
        if !put_octal(field, number.into()) {
            put_base256(field, number.into());
        }
    }
    area[area.len() - 1] = u8::from(!later.is_empty());
    later
}
