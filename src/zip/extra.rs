//! Extra fields. Each is a 16-bit id, a 16-bit length and that many bytes.

use bytes::{Buf as _, BufMut as _};

pub const ZIP64: u16 = 0x0001;
pub const NTFS_TIMES: u16 = 0x000a;
pub const PKWARE_UNIX: u16 = 0x000d;
pub const EXTENDED_TIME: u16 = 0x5455;
pub const OLD_UNIX: u16 = 0x5855;
pub const UNICODE_COMMENT: u16 = 0x6375;
pub const UNICODE_PATH: u16 = 0x7075;
pub const AES: u16 = 0x9901;

/// The id and the contents of each field. It stops at bytes that are no whole field, since tools such as
/// Android's zipalign pad with those.
pub fn fields(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (id, length) = (bytes.try_get_u16_le().ok()?, bytes.try_get_u16_le().ok()?);
        let contents;
        (contents, bytes) = bytes.split_at_checked(length.into())?;
        Some((id, contents))
    })
}

pub fn find(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    fields(bytes).find_map(|(id, contents)| (id == wanted).then_some(contents))
}

/// Appends a field made of `parts`. The caller checks the length of all fields together.
pub fn push(out: &mut Vec<u8>, id: u16, parts: &[&[u8]]) {
    out.put_u16_le(id);
    out.put_u16_le(parts.iter().map(|part| part.len()).sum::<usize>() as u16);
    parts.iter().for_each(|part| out.put_slice(part));
}

/// Appends the fields of `from` whose id passes `keeps`.
pub fn copy(from: &[u8], out: &mut Vec<u8>, keeps: impl Fn(u16) -> bool) {
    fields(from).filter(|(id, _)| keeps(*id)).for_each(|(id, contents)| push(out, id, &[contents]));
}
