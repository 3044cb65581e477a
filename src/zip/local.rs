//! The local header, which stands before each body. The central directory is the truth, so this only finds the body
//! and checks that the two agree on what its bytes are.

use bytes::Buf as _;
use memchr::memmem;

use super::record::real_method;
use super::{IN_ZIP64, LOCAL_SIGNATURE, MAX_FIELD, Method, Record, extra, flags};
use crate::base::{Error, Result};

/// The length of a header before its name.
pub const FIXED_LENGTH: usize = 30;
pub const MAX_LENGTH: usize = FIXED_LENGTH + 2 * MAX_FIELD;

pub struct LocalHeader<'a> {
    pub length: usize,
    pub extra: &'a [u8],
}

/// The length of the header that starts `bytes`, if its fixed part is there.
fn length_of(bytes: &[u8]) -> Option<usize> {
    let mut lengths = &bytes.get(..FIXED_LENGTH).filter(|fixed| fixed.starts_with(LOCAL_SIGNATURE))?[26..];
    Some(FIXED_LENGTH + usize::from(lengths.get_u16_le()) + usize::from(lengths.get_u16_le()))
}

/// The offset and the stated length of each entry that seems to start in `bytes`. A program that handles zips has the
/// signature in its code too, so the fields after it must make sense.
pub fn likely_entries(bytes: &[u8]) -> impl Iterator<Item = (usize, u64)> {
    memmem::find_iter(bytes, LOCAL_SIGNATURE).filter_map(|at| {
        let header = bytes[at..].get(..length_of(&bytes[at..])?)?;
        let field = |at: usize| (&header[at..]).get_u16_le();
        let (method, name) = (Method(field(8)), &header[FIXED_LENGTH..][..field(26).into()]);
        let is_known = method.name().is_some() || method == Method::AES;
        (header[4] <= 63 && is_known && !name.is_empty() && name.iter().all(|byte| *byte >= b' '))
            .then(|| (at, header.len() as u64 + u64::from((&header[18..]).get_u32_le())))
    })
}

/// Checks the header of `record`'s entry. That entry has `room` bytes before the next, and `bytes` are the first
/// of those: all, or at least `MAX_LENGTH`.
pub fn check<'a>(record: &Record<'_>, bytes: &'a [u8], room: u64) -> Result<LocalHeader<'a>> {
    let length =
        length_of(bytes).ok_or_else(|| Error::corrupt("its header is not where the directory says"))?;
    let header = bytes.get(..length).filter(|_| length as u64 + record.stored_size <= room);
    let mut rest = &header.ok_or_else(|| Error::corrupt("it overlaps what follows it in the archive"))?[6..];
    let [own_flags, method] = [(); 2].map(|()| rest.get_u16_le());
    let [_time, crc32, stored_size, size] = [(); 4].map(|()| u64::from(rest.get_u32_le()));
    let [name_length, _] = [(); 2].map(|()| rest.get_u16_le());
    let extras = &rest[name_length.into()..];

    // Unlike a record's, this Zip64 field should have both sizes, whichever of them needs it.
    let mut wide = extra::find(extras, extra::ZIP64).unwrap_or_default();
    let has_both = wide.len() >= 16;
    let [size, stored_size] = [size, stored_size].map(|stated| {
        let wide = if has_both || stated == IN_ZIP64 { wide.try_get_u64_le().unwrap_or(0) } else { 0 };
        if stated == IN_ZIP64 { wide } else { stated }
    });
    // A zero is what a writer leaves in a field that it did not know yet.
    let differs = |own: u64, stated: u64| own_flags & flags::HAS_DESCRIPTOR == 0 && own != 0 && own != stated;
    let differences = [
        (
            Method(method) != record.stated_method || real_method(Method(method), extras) != record.method(),
            "method",
        ),
        ((own_flags ^ record.flags) & flags::ENCRYPTED != 0, "encryption"),
        (differs(size, record.size) || differs(stored_size, record.stored_size), "size"),
        (record.expected_crc32().is_some_and(|stated| differs(crc32, stated.into())), "CRC"),
    ];
    match differences.iter().find(|(differs, _)| *differs) {
        Some((_, what)) => {
            Err(Error::corrupt(format!("its header and the directory disagree on its {what}")))
        }
        None => Ok(LocalHeader { length, extra: extras }),
    }
}
