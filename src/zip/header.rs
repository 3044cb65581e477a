//! Writes what describes one entry: its local header, its data descriptor, and its record for the directory.

use bytes::BufMut as _;

use super::attributes::{DIRECTORY, DOS_DIRECTORY, DOS_READ_ONLY, FILE, SYMLINK};
use super::{
    DESCRIPTOR_SIGNATURE, Details, IN_ZIP64, LOCAL_SIGNATURE, Locale, MAX_FIELD, Method, NAME,
    RECORD_SIGNATURE, Record, Zone, extra, flags, local, names, record, time,
};
use crate::base::{Buf, Error, Result};
use crate::entry::{Entry, Kind};

/// Unix, and version 6.3 of the format.
pub(super) const MADE_BY: u16 = 3 << 8 | 63;
pub(super) const ZIP64_VERSION: u16 = 45;
/// EPUB and OpenDocument start with a stored entry of this name, which must have no extra field. They are recognised
/// by its contents, at a fixed offset.
pub(super) const TYPE_MARKER: &[u8] = b"mimetype";
const AES_VERSION: u16 = 51;
/// The length of WinZip's extra field.
const AES_FIELD: usize = 11;
/// Room for the fields that are added once the body and its place are known.
const LATE_FIELDS: usize = AES_FIELD + 28;

/// An entry's headers. Choose its method with `set_method` before writing them.
#[derive(Clone)]
pub struct Header {
    made_by: u16,
    version_needed: u16,
    flags: u16,
    method: Method,
    dos_time: u32,
    pub crc32: u32,
    /// AE-2 stores 0 in its place.
    hides_crc32: bool,
    pub stored_size: u64,
    pub size: u64,
    internal_attributes: u16,
    external_attributes: u32,
    name: Vec<u8>,
    local_extra: Vec<u8>,
    central_extra: Vec<u8>,
    comment: Vec<u8>,
}

/// Refuses an entry that a reader would take for a different one.
fn check(entry: &Entry) -> Result<u32> {
    let fault = match entry.kind {
        _ if entry.path.is_empty() => "has no path",
        _ if entry.path.contains(&0) || entry.link.contains(&0) => "has a NUL in a name",
        Kind::Directory => return Ok(DIRECTORY),
        _ if entry.path.ends_with(b"/") => "is no directory, but its path ends in a slash",
        Kind::Symlink if entry.link.is_empty() => "is a symlink with no `linkPath`",
        Kind::Symlink => return Ok(SYMLINK),
        Kind::File => return Ok(FILE),
        Kind::Hardlink => {
            return Err(Error::unsupported("zip has no hard links: give the contents under each name"));
        }
        _ => return Err(Error::unsupported("zip holds only files, directories and symlinks")),
    };
    Err(Error::invalid_arg(format!("the entry '{}' {fault}", entry.display_path().escape_debug())))
}

impl Header {
    pub fn new(entry: &Entry, locale: &Locale) -> Result<Self> {
        Self::build(entry, locale).map_err(|error| error.with_path(entry.display_path()).with_stage(NAME))
    }

    fn build(entry: &Entry, locale: &Locale) -> Result<Self> {
        let (file_type, mut name, mut extras) = (check(entry)?, entry.path.to_vec(), Vec::with_capacity(32));
        let mut dos_attributes = if entry.mode & 0o200 == 0 { DOS_READ_ONLY } else { 0 };
        if entry.kind == Kind::Directory {
            dos_attributes = DOS_DIRECTORY;
            name.extend((!name.ends_with(b"/")).then_some(b'/'));
        }
        time::write(entry.mtime, &mut extras)?;
        let comment = entry.details::<Details>().map_or(&[][..], |details| &details.comment);
        let names::Encoded { name, comment, flags } =
            names::encode(name, comment, locale.name_encoding, &mut extras);
        Self {
            made_by: MADE_BY,
            version_needed: if entry.kind == Kind::Directory { 20 } else { 10 },
            flags,
            method: Method::STORE,
            dos_time: time::to_dos(
                entry.mtime,
                if entry.is_deterministic { Zone::UTC } else { &locale.zone },
            ),
            crc32: 0,
            hides_crc32: false,
            stored_size: 0,
            size: 0,
            internal_attributes: 0,
            external_attributes: (file_type | entry.mode & 0o7777) << 16 | dos_attributes,
            name,
            local_extra: extras.clone(),
            central_extra: extras,
            comment,
        }
        .checked(entry.link.len())
    }

    fn checked(self, link_length: usize) -> Result<Self> {
        let extras = self.local_extra.len().max(self.central_extra.len()) + LATE_FIELDS;
        if self.name.len().max(self.comment.len()).max(extras).max(link_length) > MAX_FIELD {
            return Err(Error::field_overflow("a name or a comment in a zip holds at most 65,535 bytes"));
        }
        Ok(self)
    }

    /// Makes these the headers for a body that is copied as `record` describes it. `entry` is the one that these
    /// were made for, and `keeps_time` says that it has the time that the record gave. Whatever the two share stays as
    /// it was stored, as do the fields that we do not know.
    pub fn for_copy(
        self,
        entry: &Entry,
        keeps_time: bool,
        record: &Record<'_>,
        stored_local_extra: &[u8],
        locale: &Locale,
    ) -> Result<Self> {
        // The writer's system decides how both the name and the attributes are read, and `locale` has a say too.
        let named = |entry: &Entry| {
            (
                entry.path.clone(),
                entry.mode,
                entry.details::<Details>().map(|details| details.comment.clone()),
            )
        };
        let keeps_name = named(entry) == named(&locale.entry(record));
        let is_kept = |id: u16| match id {
            extra::ZIP64 => false,
            extra::UNICODE_PATH | extra::UNICODE_COMMENT => keeps_name,
            _ => keeps_time || !time::FIELDS.contains(&id),
        };
        let [local_extra, central_extra] = [stored_local_extra, record.extra].map(|stored| {
            let mut extras = Vec::new();
            extra::copy(stored, &mut extras, is_kept);
            extra::copy(&self.central_extra, &mut extras, |id| !is_kept(id));
            extras
        });
        // ZipCrypto checks a password against the CRC or, with a descriptor, against the DOS time.
        let has_descriptor =
            record.flags & flags::HAS_DESCRIPTOR != 0 && record.flags & flags::ENCRYPTED != 0;
        let replaced_flags =
            if keeps_name { 0 } else { flags::UTF8 } | if has_descriptor { 0 } else { flags::HAS_DESCRIPTOR };
        let mut header = Self {
            version_needed: record.version_needed,
            flags: record.flags & !replaced_flags | self.flags & replaced_flags,
            method: record.stated_method,
            dos_time: if keeps_time || has_descriptor { record.dos_time } else { self.dos_time },
            crc32: record.crc32,
            stored_size: record.stored_size,
            size: record.size,
            internal_attributes: record.internal_attributes,
            local_extra,
            central_extra,
            ..self
        };
        if keeps_name {
            (header.made_by, header.external_attributes) = (record.made_by, record.external_attributes);
            (header.name, header.comment) = (record.name.to_vec(), record.comment.to_vec());
        }
        if stored_local_extra.is_empty() {
            header.clear_extras_of_type_marker();
        }
        header.checked(0)
    }

    /// Sets how the body is stored. With `is_encrypted` that is by WinZip's AE-2 with AES-256.
    pub fn set_method(&mut self, method: Method, is_encrypted: bool) {
        if self.flags & flags::ENCRYPTED != 0 {
            self.flags &= !(flags::ENCRYPTED | flags::HAS_DESCRIPTOR);
            self.version_needed = 20;
            for extras in [&mut self.local_extra, &mut self.central_extra] {
                extra::copy(&std::mem::take(extras), extras, |id| id != extra::AES);
            }
        }
        let version = match method {
            Method::STORE => 10,
            Method::DEFLATE => 20,
            Method::DEFLATE64 => 21,
            Method::BZIP2 => 46,
            _ => 63,
        };
        (self.method, self.version_needed) = (method, self.version_needed.max(version));
        if is_encrypted {
            for extras in [&mut self.local_extra, &mut self.central_extra] {
                extra::push(extras, extra::AES, &[b"\x02\0AE\x03", &method.0.to_le_bytes()]);
            }
            (self.method, self.hides_crc32) = (Method::AES, true);
            self.flags |= flags::ENCRYPTED;
            self.version_needed = self.version_needed.max(AES_VERSION);
        }
        self.clear_extras_of_type_marker();
    }

    fn clear_extras_of_type_marker(&mut self) {
        if self.method == Method::STORE && self.name == TYPE_MARKER {
            self.local_extra.clear();
        }
    }

    /// Leaves the CRC and the sizes to a descriptor after the body.
    pub fn use_descriptor(&mut self) {
        self.flags |= flags::HAS_DESCRIPTOR;
    }

    fn stored_crc32(&self) -> u32 {
        if self.hides_crc32 { 0 } else { self.crc32 }
    }

    fn has_descriptor(&self) -> bool {
        self.flags & flags::HAS_DESCRIPTOR != 0
    }

    /// Java takes a descriptor to be wide only if a size does not fit, so the marker's own value stays narrow there.
    fn is_locally_zip64(&self) -> bool {
        self.size.max(self.stored_size) >= IN_ZIP64 + u64::from(self.has_descriptor())
    }

    /// The bytes that the entry takes beside its body, in the directory too, unless it needs Zip64.
    pub fn overhead(&self) -> u64 {
        let fixed = local::FIXED_LENGTH + record::FIXED_LENGTH;
        (fixed + 2 * self.name.len() + self.local_extra.len() + self.central_extra.len() + self.comment.len())
            as u64
    }

    /// The fields that both headers have, from the version that is needed to the length of the name.
    fn put_shared(&self, is_zip64: bool, numbers: [u64; 3], out: &mut Vec<u8>) {
        let version = self.version_needed.max(if is_zip64 { ZIP64_VERSION } else { 0 });
        [version, self.flags, self.method.0].into_iter().for_each(|field| out.put_u16_le(field));
        out.put_u32_le(self.dos_time);
        numbers.into_iter().for_each(|number| out.put_u32_le(number.min(IN_ZIP64) as u32));
        out.put_u16_le(self.name.len() as u16);
    }

    pub fn write_local(&self, out: &mut Buf) {
        let stated = if self.has_descriptor() {
            [0; 3]
        } else {
            [self.stored_crc32().into(), self.stored_size, self.size]
        };
        let (is_zip64, mut wide) = (self.is_locally_zip64(), Vec::new());
        if is_zip64 {
            extra::push(&mut wide, extra::ZIP64, &[&stated[2].to_le_bytes(), &stated[1].to_le_bytes()]);
        }
        let mut fixed = Vec::with_capacity(local::FIXED_LENGTH);
        fixed.put_slice(LOCAL_SIGNATURE);
        self.put_shared(
            is_zip64,
            if is_zip64 { [stated[0], IN_ZIP64, IN_ZIP64] } else { stated },
            &mut fixed,
        );
        fixed.put_u16_le((wide.len() + self.local_extra.len()) as u16);
        [&fixed, &self.name, &wide, &self.local_extra].into_iter().for_each(|part| out.extend(part));
    }

    /// Appends what follows the body, if anything.
    pub fn write_descriptor(&self, out: &mut Buf) {
        if self.has_descriptor() {
            out.extend(DESCRIPTOR_SIGNATURE);
            out.extend(&self.stored_crc32().to_le_bytes());
            let width = if self.is_locally_zip64() { 8 } else { 4 };
            [self.stored_size, self.size]
                .into_iter()
                .for_each(|size| out.extend(&size.to_le_bytes()[..width]));
        }
    }

    /// Appends what `DirectoryWriter::place` takes: the `length` of the whole entry and its two sizes, and then its
    /// record, as yet with no offset and no Zip64 field.
    pub fn write_record(&self, length: u64, out: &mut Vec<u8>) {
        [length, self.size, self.stored_size].into_iter().for_each(|number| out.put_u64_le(number));
        out.put_slice(RECORD_SIGNATURE);
        out.put_u16_le(self.made_by);
        self.put_shared(false, [self.stored_crc32().into(), self.stored_size, self.size], out);
        let fields =
            [self.central_extra.len() as u16, self.comment.len() as u16, 0, self.internal_attributes];
        fields.into_iter().for_each(|field| out.put_u16_le(field));
        out.put_u32_le(self.external_attributes);
        out.put_u32_le(0);
        [&self.name, &self.central_extra, &self.comment].into_iter().for_each(|part| out.put_slice(part));
    }
}
