//! pax records: `LENGTH KEY=VALUE\n`, where the length counts the whole line.

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine as _;
use bytes::Bytes;

use super::number::parse_decimal;
use crate::base::{Error, Result};

pub const SCHILY_XATTR: &[u8] = b"SCHILY.xattr.";
pub const LIBARCHIVE_XATTR: &[u8] = b"LIBARCHIVE.xattr.";

/// A pax record is a key and a value, as an extended attribute is.
pub use crate::entry::Attribute as Record;

pub const MALFORMED: &str = "a pax record is not of the form `LENGTH KEY=VALUE`";

/// The records in the body of a pax header. `offset` is where `body` starts in the archive.
pub fn parse(body: &Bytes, offset: u64) -> Result<Vec<Record>> {
    split_records(body).map_err(|at| {
        Error::corrupt(format!("{MALFORMED}: the archive is damaged")).with_offset(offset + at as u64)
    })
}

/// The error is where in `body` a malformed record starts.
pub fn split_records(body: &Bytes) -> std::result::Result<Vec<Record>, usize> {
    let mut records = Vec::new();
    let mut at = 0;
    // Zeros may follow the last record, because some writers count padding into the header's size.
    while body[at..].iter().any(|byte| *byte != 0) {
        let (key, value, length) = split_record(&body[at..]).ok_or(at)?;
        records.push(Record { key: body.slice_ref(key), value: body.slice_ref(value) });
        at += length;
    }
    Ok(records)
}

fn split_record(text: &[u8]) -> Option<(&[u8], &[u8], usize)> {
    let space = text.iter().position(|byte| *byte == b' ')?;
    let length = usize::try_from(parse_decimal(&text[..space])?).ok()?;
    let pair = text.get(space + 1..length)?.strip_suffix(b"\n")?;
    let (key, rest) = pair.split_at(pair.iter().position(|byte| *byte == b'=')?);
    is_valid_key(key).then_some((key, &rest[1..], length))
}

pub fn is_valid_key(key: &[u8]) -> bool {
    !key.is_empty() && !key.iter().any(|byte| matches!(byte, b'=' | 0))
}

pub fn put_record(out: &mut Vec<u8>, key: &[u8], value: &[u8]) {
    let digits = |number: usize| number.ilog10() as usize + 1;
    let rest = key.len() + value.len() + 3;
    let length = rest + digits(rest + digits(rest));
    for part in [length.to_string().as_bytes(), b" ", key, b"=", value, b"\n"] {
        out.extend_from_slice(part);
    }
}

/// The key of the record for an extended attribute. As in GNU tar, `=` is escaped because it would end the
/// key, and `%` because it starts an escape.
pub fn xattr_key(name: &[u8]) -> Vec<u8> {
    let mut key = SCHILY_XATTR.to_vec();
    for byte in name {
        match byte {
            b'%' => key.extend_from_slice(b"%25"),
            b'=' => key.extend_from_slice(b"%3D"),
            _ => key.push(*byte),
        }
    }
    key
}

fn unescape(mut name: &[u8], is_escaped: impl Fn(u8) -> bool) -> Bytes {
    let mut plain = Vec::with_capacity(name.len());
    while let [first, rest @ ..] = name {
        let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
        let escaped = digit(0).zip(digit(1)).map(|(high, low)| (high << 4 | low) as u8);
        let escaped = escaped.filter(|byte| *first == b'%' && is_escaped(*byte));
        plain.push(escaped.unwrap_or(*first));
        name = if escaped.is_some() { &rest[2..] } else { rest };
    }
    plain.into()
}

/// The extended attributes among `records`, sorted by name. libarchive writes each as both a `LIBARCHIVE` and
/// a `SCHILY` record, and then the first kind wins.
pub fn xattrs(records: &[Record]) -> Result<Vec<Record>> {
    let mut found = BTreeMap::new();
    for Record { key, value } in records {
        if let Some(name) = key.strip_prefix(LIBARCHIVE_XATTR) {
            let unpadded = &value[..value.iter().rposition(|byte| *byte != b'=').map_or(0, |last| last + 1)];
            let value = base64::engine::general_purpose::STANDARD_NO_PAD.decode(unpadded).map_err(|_| {
                Error::corrupt("a LIBARCHIVE.xattr record does not hold base64: the archive is damaged")
            })?;
            found.insert(name, (true, Record { key: unescape(name, |_| true), value: value.into() }));
        } else if let Some(name) = key.strip_prefix(SCHILY_XATTR)
            && !matches!(found.get(name), Some((true, _)))
        {
            let key = unescape(name, |byte| matches!(byte, b'%' | b'='));
            found.insert(name, (false, Record { key, value: value.clone() }));
        }
    }
    Ok(found.into_values().map(|(_, xattr)| xattr).collect())
}

/// The global records in force at some point of an archive. Cloning it is cheap.
#[derive(Clone, Debug, Default)]
pub struct Globals(Option<Arc<BTreeMap<Bytes, Bytes>>>);

impl Globals {
    /// What is in force after a global header with `records`. An empty value withdraws its key.
    #[must_use]
    pub fn with(&self, records: &[Record]) -> Self {
        let mut merged = self.0.as_deref().cloned().unwrap_or_default();
        for Record { key, value } in records {
            // The key and value are copied, so that one record cannot keep a whole header's bytes alive.
            match &**value {
                [] => merged.remove(key),
                _ => merged.insert(Bytes::copy_from_slice(key), Bytes::copy_from_slice(value)),
            };
        }
        Self((!merged.is_empty()).then(|| Arc::new(merged)))
    }

    /// The records of a global header after which `other` is in force.
    pub fn changes_to(&self, other: &Self) -> Vec<Record> {
        let value_in = |globals: &Self, key: &Bytes| globals.0.as_ref()?.get(key).cloned();
        let changed = other.iter().filter(|(key, value)| value_in(self, key).as_ref() != Some(value));
        let withdrawn = self.iter().filter(|(key, _)| value_in(other, key).is_none());
        let record = |(key, _): (&Bytes, &Bytes)| Record {
            key: key.clone(),
            value: value_in(other, key).unwrap_or_default(),
        };
        changed.chain(withdrawn).map(record).collect()
    }

    pub fn get(&self, key: &str) -> Option<&Bytes> {
        self.0.as_ref()?.get(key.as_bytes())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Bytes, &Bytes)> {
        self.0.iter().flat_map(|records| records.iter())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Whether no global header lies between the two. It compares pointers, so it is cheap for any records.
    pub fn is_same(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }

    /// About what the records would take in a header.
    pub(super) fn size(&self) -> u64 {
        self.iter().map(|(key, value)| (key.len() + value.len() + 4) as u64).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_counts_its_own_digits() {
        for size in (0..12).chain(88..100).chain(988..1000) {
            let mut line = Vec::new();
            put_record(&mut line, b"k", &vec![b'\n'; size]);
            assert!(line.starts_with(format!("{} k=", line.len()).as_bytes()));
            assert_eq!(parse(&line.into(), 0).unwrap()[0].value.len(), size);
        }
    }

    #[test]
    fn a_malformed_record_is_reported_at_its_offset() {
        for bad in ["7 a=b\n", "5 a=b\n", "6 abc\n", "6 =bc\n", "x a=b\n", "0 a=b\n", "6", "-6 a=b\n", "\0x"]
        {
            let error = parse(&format!("6 a=b\n{bad}").into(), 512).unwrap_err();
            assert_eq!((error.code(), error.offset()), (crate::base::Code::Corrupt, Some(518)), "{bad:?}");
        }
    }
}
