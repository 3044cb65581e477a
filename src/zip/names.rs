//! The encodings of names and comments. docs/zip.md gives the order in which they are tried.

use std::borrow::Cow;

use bytes::{Buf as _, Bytes};

use super::{Record, extra, flags};
use crate::entry::NameEncoding;

/// The systems in `Record::made_by` whose separator is a backslash: DOS, OS/2, NTFS (which has two numbers) and VFAT.
const DOS_SYSTEMS: [u16; 5] = [0, 6, 10, 11, 14];

pub fn is_from_dos(record: &Record<'_>) -> bool {
    DOS_SYSTEMS.contains(&(record.made_by >> 8))
}

/// The text in a Unicode field, unless a tool that does not know the field has changed `stored` since.
fn from_unicode_field<'a>(record: &Record<'a>, id: u16, stored: &[u8]) -> Option<&'a [u8]> {
    let mut field = extra::find(record.extra, id)?.strip_prefix(&[1])?;
    let is_current = field.try_get_u32_le().ok()? == crc32fast::hash(stored);
    (is_current && !field.is_empty() && str::from_utf8(field).is_ok()).then_some(field)
}

/// `stored`, a name or a comment of `record`, in UTF-8. `field` is the extra field that may have it so.
pub fn decode(record: &Record<'_>, stored: &[u8], field: u16, encoding: Option<NameEncoding>) -> Bytes {
    if record.flags & flags::UTF8 != 0 || stored.is_empty() {
        return Bytes::copy_from_slice(stored);
    } else if let Some(text) = from_unicode_field(record, field, stored) {
        return Bytes::copy_from_slice(text);
    }
    // Other encodings hardly ever give a valid character of three bytes or more by chance.
    let is_surely_utf8 =
        || !is_from_dos(record) && stored.iter().any(|byte| *byte >= 0xe0) && str::from_utf8(stored).is_ok();
    decode_unflagged(stored, encoding.filter(|_| !is_surely_utf8()))
}

pub fn decode_unflagged(stored: &[u8], encoding: Option<NameEncoding>) -> Bytes {
    let decoded = encoding.and_then(|encoding| encoding.decode(stored));
    let in_cp437 = || str::from_utf8(stored).is_err().then(|| NameEncoding::Cp437.decode(stored))?;
    decoded.or_else(in_cp437).unwrap_or_else(|| Bytes::copy_from_slice(stored))
}

/// The entry's path. Backslashes are looked for after decoding, since in Shift_JIS one can be half of a character.
pub fn path_of(record: &Record<'_>, encoding: Option<NameEncoding>) -> Bytes {
    let name = decode(record, record.name, extra::UNICODE_PATH, encoding);
    // A name that would climb on Windows is refused on every system, whoever wrote it.
    let climbs = || name.split(|byte| matches!(byte, b'/' | b'\\')).any(|part| part == b"..");
    if name.contains(&b'\\') && (is_from_dos(record) || climbs()) {
        return name.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }).collect();
    }
    name
}

/// A name and a comment as they are to be stored.
pub struct Encoded {
    pub name: Vec<u8>,
    pub comment: Vec<u8>,
    pub flags: u16,
}

/// With an `encoding` that has all their characters, they are stored in that, and in UTF-8 in fields added to `extras`.
pub fn encode(
    name: Vec<u8>,
    comment: &[u8],
    encoding: Option<NameEncoding>,
    extras: &mut Vec<u8>,
) -> Encoded {
    let is_plain = name.is_ascii() && comment.is_ascii();
    let is_utf8 = !is_plain && str::from_utf8(&name).is_ok() && str::from_utf8(comment).is_ok();
    let encode =
        |encoding: NameEncoding| encoding.encode(&name).map(Cow::into_owned).zip(encoding.encode(comment));
    let Some((stored_name, stored_comment)) = encoding.filter(|_| is_utf8).and_then(encode) else {
        return Encoded { name, comment: comment.to_vec(), flags: if is_utf8 { flags::UTF8 } else { 0 } };
    };
    for (id, text, stored) in [
        (extra::UNICODE_PATH, &name[..], &stored_name[..]),
        (extra::UNICODE_COMMENT, comment, &stored_comment),
    ] {
        if !text.is_ascii() {
            extra::push(extras, id, &[&[1], &crc32fast::hash(stored).to_le_bytes(), text]);
        }
    }
    Encoded { name: stored_name, comment: stored_comment.into_owned(), flags: 0 }
}
