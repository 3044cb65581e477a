//! Reads a lone header block for `Header` in `lib/archive/tar/header.ts`. Unlike the parser, it refuses no
//! block: a malformed number is an error only for a caller who asks for that field.

use bytes::Bytes;

use super::{BlockFormat, Field};
use crate::base::Result;
use crate::base::boundary::{Binary, arguments, constants, record};
use crate::tar::{BLOCK, Format, Kind, header, number};

arguments! {
    pub struct ReadHeaderArguments<'a> {
        block: Binary,
    }
}

record! {
    /// The fields share one buffer, because a property for each makes the call several times slower.
    pub struct HeaderFields {
        format: BlockFormat,
        slots: Bytes,
    }
}

constants! {
    /// The slot of each field. A slot holds two little-endian `f64`s:
    /// - for text, where it starts and ends in the same buffer
    /// - for a number, its value and its offset in the block. The value is NaN if it is malformed or absent.
    /// - for the rest, the value and 0
    pub HEADER_SLOTS {
        const HEADER_NAME: usize = 0;
        const HEADER_PREFIX: usize = 1;
        const HEADER_PATH: usize = 2;
        const HEADER_LINK_PATH: usize = 3;
        const HEADER_UNAME: usize = 4;
        const HEADER_GNAME: usize = 5;
        const HEADER_MODE: usize = 6;
        const HEADER_UID: usize = 7;
        const HEADER_GID: usize = 8;
        const HEADER_SIZE: usize = 9;
        const HEADER_MTIME: usize = 10;
        const HEADER_ATIME: usize = 11;
        const HEADER_CTIME: usize = 12;
        const HEADER_DEV_MAJOR: usize = 13;
        const HEADER_DEV_MINOR: usize = 14;
        const HEADER_CHECKSUM: usize = 15;
        const HEADER_TYPE_FLAG: usize = 16;
        /// What the flag means, as the number that stands for that type in a batch.
        const HEADER_TYPE_CODE: usize = 17;
        const HEADER_IS_VALID: usize = 18;
        const HEADER_IS_ZERO: usize = 19;
        const HEADER_SLOT_BYTES: usize = 16;
    }
}

const SLOT_COUNT: usize = HEADER_IS_ZERO + 1;

/// The slots, and then the texts that they point at.
struct Slots(Vec<u8>);

impl Slots {
    fn new() -> Self {
        let mut bytes = Vec::with_capacity(SLOT_COUNT * HEADER_SLOT_BYTES + BLOCK);
        bytes.resize(SLOT_COUNT * HEADER_SLOT_BYTES, 0);
        Self(bytes)
    }

    fn put(&mut self, slot: usize, first: f64, second: usize) {
        let pair = [first, second as f64].map(f64::to_le_bytes);
        self.0[slot * HEADER_SLOT_BYTES..][..HEADER_SLOT_BYTES].copy_from_slice(pair.as_flattened());
    }

    fn text(&mut self, slot: usize, parts: &[&[u8]]) {
        let start = self.0.len();
        for part in parts {
            self.0.extend_from_slice(part);
        }
        self.put(slot, start as f64, self.0.len());
    }

    fn number(&mut self, slot: usize, value: Option<i128>, field: &Field) {
        self.put(slot, value.map_or(f64::NAN, |value| value as f64), field.start);
    }

    fn byte(&mut self, slot: usize, value: impl Into<u8>) {
        self.put(slot, value.into().into(), 0);
    }
}

/// A field that the block's format lacks is empty or absent.
pub fn read(arguments: ReadHeaderArguments<'_>) -> Result<HeaderFields> {
    let block = &super::block_argument(arguments.block)?;
    let format = header::format_of(block);
    let mut slots = Slots::new();

    let text = |field| &block[header::text(block, field)];
    let owner = |field| if format == Format::V7 { &[] } else { text(field) };
    let name = text(header::NAME);
    let prefix = if format == Format::Ustar { text(header::PREFIX) } else { &[] };
    slots.text(HEADER_NAME, &[name]);
    slots.text(HEADER_PREFIX, &[prefix]);
    slots.text(HEADER_PATH, &[prefix, if prefix.is_empty() { b"" } else { b"/" }, name]);
    slots.text(HEADER_LINK_PATH, &[text(header::LINK)]);
    slots.text(HEADER_UNAME, &[owner(header::UNAME)]);
    slots.text(HEADER_GNAME, &[owner(header::GNAME)]);

    let parse = |field: &Field| number::parse_field_leniently(&block[field.clone()]);
    for (slot, field) in [
        (HEADER_MODE, header::MODE),
        (HEADER_UID, header::UID),
        (HEADER_GID, header::GID),
        (HEADER_SIZE, header::SIZE),
        (HEADER_MTIME, header::MTIME),
        (HEADER_DEV_MAJOR, header::DEV_MAJOR),
        (HEADER_DEV_MINOR, header::DEV_MINOR),
        (HEADER_CHECKSUM, header::CHECKSUM),
    ] {
        slots.number(slot, parse(&field), &field);
    }
    // GNU tar leaves these two fields blank unless it stores the times.
    for (slot, field) in [HEADER_ATIME, HEADER_CTIME].into_iter().zip(header::GNU_TIMES) {
        slots.number(slot, parse(&field).filter(|time| format == Format::Gnu && *time != 0), &field);
    }

    let is_valid = parse(&header::CHECKSUM).is_some_and(|stored| header::is_checksum_of(block, stored));
    slots.byte(HEADER_TYPE_FLAG, block[header::TYPE]);
    slots.byte(HEADER_TYPE_CODE, Kind::from_flag(block[header::TYPE]).flag());
    slots.byte(HEADER_IS_VALID, is_valid);
    slots.byte(HEADER_IS_ZERO, header::is_zero(block));
    Ok(HeaderFields { format: BlockFormat(format), slots: slots.0.into() })
}
