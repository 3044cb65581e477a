//! Zip's own fields in the batches of entries that cross to JavaScript and back.

use std::sync::Arc;

use crate::archive::batch::{BatchDecoder, BatchEncoder, FieldWriter, FormatCodes, PART_RECORDS};
use crate::base::Result;
use crate::base::boundary::constants;
use crate::entry::{Entry, Kind};
use crate::zip::{Details, Method};

constants! {
    /// The numbers of the methods, and the keys of the records in which JavaScript sends zip's fields.
    pub ZIP_CODES {
        const ZIP_STORE: u16 = Method::STORE.0;
        const ZIP_DEFLATE: u16 = Method::DEFLATE.0;
        const ZIP_DEFLATE64: u16 = Method::DEFLATE64.0;
        const ZIP_BZIP2: u16 = Method::BZIP2.0;
        const ZIP_LZMA: u16 = Method::LZMA.0;
        const ZIP_ZSTD: u16 = Method::ZSTD.0;
        const ZIP_XZ: u16 = Method::XZ.0;
        /// Its value is two little-endian bytes.
        const ZIP_METHOD_KEY: u8 = 0;
        const ZIP_COMMENT_KEY: u8 = 1;
    }
}

/// An entry that is yet to be written has the sink's `method`, and is encrypted if the sink `encrypts`.
pub fn encoder(method: Method, encrypts: bool) -> BatchEncoder {
    BatchEncoder::new(move |entry, out| {
        let unwritten =
            Details { is_encrypted: encrypts && entry.kind != Kind::Directory, ..Details::default() };
        let details = entry.details::<Details>().unwrap_or(&unwritten);
        let method = details.method.unwrap_or(method).canonical();
        let fixed = |out: &mut FieldWriter| {
            out.numbers([method.0.into(), details.crc32.into(), details.is_encrypted.into()]);
            out.text(&details.comment);
        };
        out.entry(entry, FormatCodes { parts: 0, kind: entry.kind.flag(), dialect: 0 }, fixed, |_| {});
    })
}

/// Whether a record from JavaScript is one of zip's. No pax record has such a key.
pub fn is_own_key(key: &[u8]) -> bool {
    matches!(key, [ZIP_METHOD_KEY | ZIP_COMMENT_KEY])
}

pub fn decode_entry(batch: &mut BatchDecoder) -> Result<Entry> {
    let (mut entry, parts) = batch.entry(Kind::from_flag)?;
    entry.has_no_owner = true;
    if parts & PART_RECORDS != 0 {
        let mut details = Details::default();
        for record in batch.attributes()? {
            match (&record.key[..], &record.value[..]) {
                ([ZIP_METHOD_KEY], &[low, high]) => {
                    details.method = Some(Method(u16::from_le_bytes([low, high])))
                }
                ([ZIP_COMMENT_KEY], comment) => details.comment = comment.to_vec().into(),
                _ => {}
            }
        }
        entry.details = Some(Arc::new(details));
    }
    Ok(entry)
}
