//! Reads and writes the body of a pax header, for `parsePax` and `PaxBuilder` in `lib/archive/tar/pax.ts`.

use bytes::Bytes;

use crate::base::boundary::{Binary, arguments, record};
use crate::base::{Error, Result};
use crate::tar::pax::{self, Record};

arguments! {
    pub struct PaxBodyArguments<'a> {
        body: Binary,
    }

    pub struct PaxRecordArguments<'a> {
        key: Binary,
        value: Binary,
    }
}

record! {
    pub struct PaxPair {
        key: Bytes,
        value: Bytes,
    }
}

pub fn parse(arguments: PaxBodyArguments<'_>) -> Result<Vec<PaxPair>> {
    let body = arguments.body.bytes()?.cloned().unwrap_or_default();
    let records = pax::split_records(&body)
        .map_err(|at| Error::corrupt(pax::MALFORMED).with_stage("tar").with_offset(at as u64))?;
    Ok(records.into_iter().map(|Record { key, value }| PaxPair { key, value }).collect())
}

/// Gives `None` if the key is not one that a record can have.
pub fn encode_record(arguments: PaxRecordArguments<'_>) -> Result<Option<Bytes>> {
    let key = arguments.key.bytes()?.cloned().unwrap_or_default();
    let value = arguments.value.bytes()?.cloned().unwrap_or_default();
    Ok(pax::is_valid_key(&key).then(|| {
        let mut record = Vec::new();
        pax::put_record(&mut record, &key, &value);
        record.into()
    }))
}
