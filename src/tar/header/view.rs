//! Reads a lone header block for `Header` in `lib/archive/tar/header.ts`. Unlike the parser, it refuses no
//! block: a malformed number is an error only for a caller who asks for that field.

use bytes::Bytes;

use super::{BlockFormat, Field};
use crate::base::boundary::{Binary, Declarations, Described, Member, arguments, record};
use crate::base::{Result, Value};
use crate::tar::{Format, Kind, header, number};

arguments! {
    pub struct ReadHeaderArguments<'a> {
        block: Binary,
    }
}

record! {
    /// A field that the block's format lacks is empty or absent.
    pub struct HeaderFields {
        format: BlockFormat,
        name: Bytes,
        prefix: Bytes,
        path: Bytes,
        link_path: Bytes,
        type_flag: u8,
        // What the flag means, as the number that stands for that type in a batch.
        type_code: u8,
        mode: HeaderNumber,
        uid: HeaderNumber,
        gid: HeaderNumber,
        size: HeaderNumber,
        mtime: HeaderNumber,
        atime: Option<f64>,
        ctime: Option<f64>,
        uname: Bytes,
        gname: Bytes,
        dev_major: HeaderNumber,
        dev_minor: HeaderNumber,
        checksum: HeaderNumber,
        is_valid: bool,
        is_zero: bool,
    }
}

/// A field's value, or where the field starts if it is malformed.
pub enum HeaderNumber {
    Value(f64),
    MalformedAt(usize),
}

const MALFORMED_AT: &str = "malformedAt";

impl From<HeaderNumber> for Value {
    fn from(number: HeaderNumber) -> Self {
        match number {
            HeaderNumber::Value(value) => Self::Number(value),
            HeaderNumber::MalformedAt(offset) => Self::map([(MALFORMED_AT, offset.into())]),
        }
    }
}

impl Described for HeaderNumber {
    fn describe(declarations: &mut Declarations) -> String {
        let offset = Member::required(MALFORMED_AT, usize::describe(declarations));
        format!("number | {}", declarations.interface("MalformedNumber", &[], &[offset]))
    }
}

pub fn read(arguments: ReadHeaderArguments<'_>) -> Result<HeaderFields> {
    let block = &super::block_argument(arguments.block)?;
    let format = header::format_of(block);
    let text = |field| Bytes::copy_from_slice(&block[header::text(block, field)]);
    let owner = |field| if format == Format::V7 { Bytes::new() } else { text(field) };
    let parse = |field: Field| number::parse_field_leniently(&block[field]);
    let number = |field: Field| match parse(field.clone()) {
        Some(value) => HeaderNumber::Value(value as f64),
        None => HeaderNumber::MalformedAt(field.start),
    };
    // GNU tar leaves these two fields blank unless it stores the times.
    let [atime, ctime] = header::GNU_TIMES
        .map(|field| parse(field).filter(|time| format == Format::Gnu && *time != 0).map(|time| time as f64));
    let name = text(header::NAME);
    let prefix = if format == Format::Ustar { text(header::PREFIX) } else { Bytes::new() };
    Ok(HeaderFields {
        format: BlockFormat(format),
        path: if prefix.is_empty() { name.clone() } else { [&prefix[..], b"/", &name].concat().into() },
        name,
        prefix,
        link_path: text(header::LINK),
        type_flag: block[header::TYPE],
        type_code: Kind::from_flag(block[header::TYPE]).flag(),
        mode: number(header::MODE),
        uid: number(header::UID),
        gid: number(header::GID),
        size: number(header::SIZE),
        mtime: number(header::MTIME),
        atime,
        ctime,
        uname: owner(header::UNAME),
        gname: owner(header::GNAME),
        dev_major: number(header::DEV_MAJOR),
        dev_minor: number(header::DEV_MINOR),
        checksum: number(header::CHECKSUM),
        is_valid: parse(header::CHECKSUM).is_some_and(|stored| header::is_checksum_of(block, stored)),
        is_zero: header::is_zero(block),
    })
}
