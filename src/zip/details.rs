//! Turns a record into an entry, and holds the fields that only zip's entries have.

use std::sync::Arc;

use bytes::Bytes;

use super::attributes::{DIRECTORY, DOS_DIRECTORY, DOS_READ_ONLY, FILE, SYMLINK, TYPE_MASK};
use super::{Encryption, Method, Record, Zone, extra, names, time};
use crate::entry::{Entry, Kind, NameEncoding, Origin};

/// The systems in `Record::made_by` that store a Unix mode: Unix, Atari, BeOS, macOS and AtheOS.
const UNIX_SYSTEMS: [u16; 5] = [3, 5, 16, 19, 30];

/// Zip's part of an entry.
#[derive(Clone, Default)]
pub struct Details {
    /// How it is stored or, for an entry to write, should be. `None` leaves that to the sink.
    pub method: Option<Method>,
    pub crc32: u32,
    pub is_encrypted: bool,
    pub comment: Bytes,
}

/// What a zip archive leaves to its reader's and its writer's surroundings.
#[derive(Default)]
pub struct Locale {
    pub name_encoding: Option<NameEncoding>,
    pub zone: Zone,
}

impl Locale {
    /// The entry that `record` describes. A symlink's target is its body, which the caller must read.
    pub fn entry(&self, record: &Record<'_>) -> Entry {
        let (kind, path) = (kind_of(record), self.path(record));
        let kind = if path.ends_with(b"/") { Kind::Directory } else { kind };
        let usual_mode = match kind {
            Kind::Directory => 0o755,
            _ if record.external_attributes & DOS_READ_ONLY != 0 => 0o444,
            _ => 0o644,
        };
        let details = Details {
            method: Some(record.method()),
            crc32: record.crc32,
            is_encrypted: record.encryption() != Encryption::None,
            comment: names::decode(record, record.comment, extra::UNICODE_COMMENT, self.name_encoding),
        };
        Entry {
            kind,
            size: if kind.has_body() { record.size } else { 0 },
            mode: unix_mode(record).map_or(usual_mode, |mode| mode & 0o7777),
            has_no_owner: true,
            mtime: time::read(record.dos_time, record.extra, &self.zone),
            origin: Origin {
                header_offset: record.offset,
                stored_size: record.stored_size,
                raw_path: (path != record.name).then(|| Bytes::copy_from_slice(record.name)),
                ..Origin::default()
            },
            path,
            details: Some(Arc::new(details)),
            ..Entry::default()
        }
    }

    pub fn path(&self, record: &Record<'_>) -> Bytes {
        names::path_of(record, self.name_encoding)
    }

    /// A symlink's target in UTF-8, if it is in the `nameEncoding` that its name is in.
    pub fn link_target(&self, record: &Record<'_>, stored: Bytes) -> Bytes {
        let encoding = self.name_encoding.filter(|_| record.flags & super::flags::UTF8 == 0);
        encoding
            .filter(|_| str::from_utf8(&stored).is_err())
            .and_then(|encoding| encoding.decode(&stored))
            .unwrap_or(stored)
    }

    /// The archive's own comment in UTF-8. Nothing says what it is stored in.
    pub fn archive_comment(&self, stored: &[u8]) -> Bytes {
        names::decode_unflagged(stored, self.name_encoding.filter(|_| str::from_utf8(stored).is_err()))
    }
}

/// Some writers store a mode and still say that they are DOS. A known file type shows that.
fn unix_mode(record: &Record<'_>) -> Option<u32> {
    let mode = record.external_attributes >> 16;
    let is_unix = UNIX_SYSTEMS.contains(&(record.made_by >> 8));
    ((is_unix && mode != 0) || matches!(mode & TYPE_MASK, FILE | DIRECTORY | SYMLINK)).then_some(mode)
}

/// Any other Unix type is a file: Info-ZIP marks what it read from a pipe as a FIFO.
pub(super) fn kind_of(record: &Record<'_>) -> Kind {
    let has_dos_directory_bit = record.external_attributes & DOS_DIRECTORY != 0;
    match unix_mode(record).map_or(0, |mode| mode & TYPE_MASK) {
        _ if record.name.ends_with(b"/") => Kind::Directory,
        SYMLINK => Kind::Symlink,
        DIRECTORY if record.size == 0 => Kind::Directory,
        0 if record.size == 0 && has_dos_directory_bit => Kind::Directory,
        _ => Kind::File,
    }
}
