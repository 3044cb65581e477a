//! Tar's own fields in the batches of entries that cross to JavaScript and back.

use std::sync::Arc;

use crate::archive::batch::{
    BatchDecoder, BatchEncoder, FORMAT_PART, FieldWriter, FormatCodes, PART_RECORDS,
};
use crate::base::Result;
use crate::base::boundary::constants;
use crate::entry::{Entry, Kind};
use crate::tar::{Details, Globals};

constants! {
    pub TAR_PARTS {
        /// The global records in force. They are sent only to JavaScript, and only when they change.
        const PART_PAX_GLOBALS: u64 = FORMAT_PART;
    }
}

pub fn encoder() -> BatchEncoder {
    let mut sent_globals: Option<Globals> = None;
    BatchEncoder::new(move |entry, out| {
        let details = Details::of(entry);
        let Details { records, globals, .. } = details;
        let has_new_globals = sent_globals.as_ref().is_none_or(|sent| !sent.is_same(globals));
        let parts = if records.is_empty() { 0 } else { PART_RECORDS }
            | if has_new_globals { PART_PAX_GLOBALS } else { 0 };
        let optional = |out: &mut FieldWriter| {
            if !records.is_empty() {
                out.records(records.len(), records.iter().map(|record| (&record.key, &record.value)));
            }
            if has_new_globals {
                out.records(globals.iter().count(), globals.iter());
                sent_globals = Some(globals.clone());
            }
        };
        let codes = FormatCodes { parts, kind: entry.kind.flag(), dialect: details.format as u8 };
        out.entry(entry, codes, |out| write_header(details.header(), out), optional);
    })
}

/// A header is mostly zeros. This writes a bit for each of its 8-byte words, then the words that are not 0.
fn write_header(block: &[u8], out: &mut FieldWriter) {
    let (mut packed, mut length, mut mask) = ([[0; 8]; 65], 1, 0u64);
    for (index, word) in block.as_chunks::<8>().0.iter().enumerate() {
        let is_used = *word != [0; 8];
        packed[length] = *word;
        length += usize::from(is_used);
        mask |= u64::from(is_used) << index;
    }
    packed[0] = mask.to_le_bytes();
    out.text(packed[..length].as_flattened());
}

pub fn decode_entry(batch: &mut BatchDecoder) -> Result<Entry> {
    let (mut entry, parts) = batch.entry(Kind::from_flag)?;
    if parts & PART_RECORDS != 0 {
        let records = batch.attributes()?;
        entry.details = Some(Arc::new(Details { records, ..Details::default() }));
    }
    Ok(entry)
}
