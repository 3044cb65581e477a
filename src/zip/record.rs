//! One record of the central directory, as it is stored.

use bytes::Buf as _;

use super::{IN_ZIP64, Method, RECORD_SIGNATURE, extra, flags};
use crate::base::{Error, Result};
use crate::entry::MAX_SIZE;

/// The length of a record before its name.
pub(super) const FIXED_LENGTH: usize = 46;

#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// The writer's system in the high byte, and its version in the low one.
    pub made_by: u16,
    pub version_needed: u16,
    pub flags: u16,
    /// As stated, so `Method::AES` for such an entry. See `method`.
    pub stated_method: Method,
    pub dos_time: u32,
    pub crc32: u32,
    pub stored_size: u64,
    pub size: u64,
    pub internal_attributes: u16,
    pub external_attributes: u32,
    /// Where the local header is.
    pub offset: u64,
    pub name: &'a [u8],
    pub extra: &'a [u8],
    pub comment: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encryption {
    None,
    /// `check` is what the last byte of the decrypted header must be.
    ZipCrypto {
        check: u8,
    },
    /// WinZip's. Its second version stores no CRC, which could give away a short file.
    Aes {
        key_length: usize,
        has_crc: bool,
    },
    Unknown,
}

impl<'a> Record<'a> {
    /// The length of the record that starts `bytes`, if its fixed part is there.
    pub(super) fn length_of(bytes: &[u8]) -> Option<usize> {
        let mut lengths = &bytes.get(..FIXED_LENGTH)?[28..];
        Some(FIXED_LENGTH + (0..3).map(|_| usize::from(lengths.get_u16_le())).sum::<usize>())
    }

    /// `bytes` must start with a whole record.
    pub(super) fn parse(mut bytes: &'a [u8]) -> Result<Self> {
        if !bytes.starts_with(RECORD_SIGNATURE) || Self::length_of(bytes).is_none_or(|all| all > bytes.len())
        {
            return Err(Error::internal("a zip record was parsed before it was whole"));
        }
        bytes.advance(RECORD_SIGNATURE.len());
        let [made_by, version_needed, flags, method] = [(); 4].map(|()| bytes.get_u16_le());
        let [dos_time, crc32, stored_size, size] = [(); 4].map(|()| bytes.get_u32_le());
        let [name, extra, comment, _disk, internal_attributes] = [(); 5].map(|()| bytes.get_u16_le());
        let [external_attributes, offset] = [(); 2].map(|()| bytes.get_u32_le());
        let [name, extra, comment] = [name, extra, comment].map(|length| {
            let field;
            (field, bytes) = bytes.split_at(length.into());
            field
        });
        let [size, stored_size, offset] = widen([size, stored_size, offset], extra)?;
        Ok(Self {
            made_by,
            version_needed,
            flags,
            stated_method: Method(method),
            dos_time,
            crc32,
            stored_size,
            size,
            internal_attributes,
            external_attributes,
            offset,
            name,
            extra,
            comment,
        })
    }

    /// How the contents are compressed.
    pub fn method(&self) -> Method {
        real_method(self.stated_method, self.extra)
    }

    pub fn encryption(&self) -> Encryption {
        if self.flags & flags::ENCRYPTED == 0 {
            return Encryption::None;
        } else if self.stated_method == Method::AES {
            return match extra::find(self.extra, extra::AES) {
                Some(&[version @ (1 | 2), 0, b'A', b'E', strength @ 1..=3, _, _, ..]) => {
                    Encryption::Aes { key_length: 8 + 8 * usize::from(strength), has_crc: version == 1 }
                }
                _ => Encryption::Unknown,
            };
        } else if self.flags & flags::STRONG_ENCRYPTION != 0 {
            return Encryption::Unknown;
        }
        // A writer that streams does not know the CRC yet, and uses the time.
        let check =
            if self.flags & flags::HAS_DESCRIPTOR == 0 { self.crc32 >> 24 } else { self.dos_time >> 8 };
        Encryption::ZipCrypto { check: check as u8 }
    }

    /// The CRC that the contents must have.
    pub fn expected_crc32(&self) -> Option<u32> {
        (!matches!(self.encryption(), Encryption::Aes { has_crc: false, .. })).then_some(self.crc32)
    }
}

pub(super) fn real_method(stated: Method, extras: &[u8]) -> Method {
    let in_aes_field = || extra::find(extras, extra::AES)?.get(5..)?.try_get_u16_le().ok();
    if stated == Method::AES { in_aes_field().map_or(stated, Method) } else { stated }
}

/// Replaces each number that stands for a larger one with the next in the Zip64 field. Without such a field they
/// stand for themselves.
fn widen(numbers: [u32; 3], extras: &[u8]) -> Result<[u64; 3]> {
    let mut numbers = numbers.map(u64::from);
    if numbers.contains(&IN_ZIP64)
        && let Some(mut field) = extra::find(extras, extra::ZIP64)
    {
        for number in numbers.iter_mut().filter(|number| **number == IN_ZIP64) {
            *number =
                (field.try_get_u64_le().ok().filter(|number| *number <= MAX_SIZE)).ok_or_else(|| {
                    Error::corrupt("an entry's Zip64 field is too short, or has an impossible size")
                })?;
        }
    }
    Ok(numbers)
}
