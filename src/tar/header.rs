//! The layout of a header block: where its fields are, its magic and its checksum. The parser and the encoder
//! use it, and so do the modules below, which serve JavaScript's tools for single headers.

pub mod builder;
pub mod pax_body;
pub mod view;

use std::ops::Range;

use super::{BLOCK, Format, number};
use crate::base::boundary::{self, Binary, Choice, Declarations, Described, OneOf};
use crate::base::{Result, Value};

pub type Field = Range<usize>;

pub const NAME: Field = 0..100;
pub const MODE: Field = 100..108;
pub const UID: Field = 108..116;
pub const GID: Field = 116..124;
pub const SIZE: Field = 124..136;
pub const MTIME: Field = 136..148;
const CHECKSUM: Field = 148..156;
pub const TYPE: usize = 156;
pub const LINK: Field = 157..257;
const MAGIC: Field = 257..265;
pub const UNAME: Field = 265..297;
pub const GNAME: Field = 297..329;
pub const DEV_MAJOR: Field = 329..337;
pub const DEV_MINOR: Field = 337..345;
pub const PREFIX: Field = 345..500;

// GNU and star each put fields of their own where ustar has its prefix.
pub const GNU_TIMES: [Field; 2] = [345..357, 357..369];
/// Four extents, then a byte that says whether more follow.
pub const GNU_SPARSE: Field = 386..483;
/// In a block that continues a sparse map: 21 extents, then a byte that says whether more follow.
pub const GNU_SPARSE_MORE: Field = 0..505;
pub const GNU_REAL_SIZE: Field = 483..495;
pub const STAR_PREFIX: Field = 345..476;
pub const STAR_TIMES: [Field; 2] = [476..488, 488..500];

const USTAR_MAGIC: &[u8] = b"ustar\x0000";
const GNU_MAGIC: &[u8] = b"ustar  \0";

/// The format that the block's magic names. It is never `Pax`, because a pax archive has ustar headers.
pub fn format_of(block: &[u8]) -> Format {
    match &block[MAGIC] {
        GNU_MAGIC => Format::Gnu,
        magic if magic.starts_with(b"ustar") => Format::Ustar,
        _ => Format::V7,
    }
}

/// Whether the program star wrote this ustar header. It either ends the block with `tar\0`, or has two times
/// that end in a space where ustar has the end of its prefix.
pub fn is_star(block: &[u8]) -> bool {
    let is_time = |field: &Field| {
        block[field.end - 1] == b' ' && block[field.start..field.end - 1].iter().all(u8::is_ascii_digit)
    };
    block.ends_with(b"tar\0") || (block[STAR_PREFIX.end - 1] == 0 && STAR_TIMES.iter().all(is_time))
}

/// The part of `field` before its first NUL.
pub fn text(block: &[u8], field: Field) -> Field {
    let length = block[field.clone()].iter().position(|byte| *byte == 0);
    field.start..length.map_or(field.end, |length| field.start + length)
}

pub fn is_zero(bytes: &[u8]) -> bool {
    // With no early exit, this compiles to vector instructions.
    bytes.iter().fold(0, |any, byte| any | byte) == 0
}

/// The sum of the block's bytes, with the checksum field counted as spaces.
fn sum(block: &[u8], value: impl Fn(u8) -> i32) -> i64 {
    let total = |bytes: &[u8]| bytes.iter().map(|byte| value(*byte)).sum::<i32>();
    i64::from(total(&block[..BLOCK]) - total(&block[CHECKSUM]) + 8 * i32::from(b' '))
}

pub fn has_valid_checksum(block: &[u8]) -> bool {
    number::parse_field(&block[CHECKSUM]).is_some_and(|stored| is_checksum_of(block, stored.into()))
}

/// A sum of signed bytes is accepted too, because old Sun and HP tars wrote that.
fn is_checksum_of(block: &[u8], stored: i128) -> bool {
    stored == sum(block, i32::from).into() || stored == sum(block, |byte| byte.cast_signed().into()).into()
}

/// Adds the magic and the checksum.
pub fn seal(block: &mut [u8; BLOCK], format: Format) {
    match format {
        Format::Pax | Format::Ustar => block[MAGIC].copy_from_slice(USTAR_MAGIC),
        Format::Gnu => block[MAGIC].copy_from_slice(GNU_MAGIC),
        Format::V7 => {}
    }
    let checksum = sum(block, i32::from);
    number::put_octal(&mut block[CHECKSUM.start..CHECKSUM.end - 1], checksum.into());
    block[CHECKSUM.end - 1] = b' ';
}

/// A sealed header with mode 0o644, owned by 0 and dated 1970. `name` and `size` must fit their fields.
pub fn plain(name: &[u8], flag: u8, size: usize, format: Format) -> [u8; BLOCK] {
    let mut block = [0; BLOCK];
    block[..name.len()].copy_from_slice(name);
    for (field, value) in [(MODE, 0o644), (UID, 0), (GID, 0), (MTIME, 0), (SIZE, size as i128)] {
        number::put_octal(&mut block[field], value);
    }
    block[TYPE] = flag;
    seal(&mut block, format);
    block
}

/// The slash at which ustar divides a long `path`: the last one with a prefix that fits and a name after it.
/// That name may still be too long.
pub fn prefix_end(path: &[u8]) -> Option<usize> {
    let searched = &path[..path.len().saturating_sub(1).min(PREFIX.len() + 1)];
    searched.iter().rposition(|byte| *byte == b'/').filter(|slash| *slash > 0)
}

/// A format that a single block can have, as JavaScript names it.
#[derive(Clone, Copy)]
pub struct BlockFormat(Format);

impl Choice for BlockFormat {
    const NAMES: &[(&str, Self)] =
        &[("ustar", Self(Format::Ustar)), ("gnu", Self(Format::Gnu)), ("v7", Self(Format::V7))];
}

impl Described for BlockFormat {
    fn describe(declarations: &mut Declarations) -> String {
        OneOf::<Self>::describe(declarations)
    }
}

impl From<BlockFormat> for Value {
    fn from(format: BlockFormat) -> Self {
        format.0.name().into()
    }
}

fn block_argument(field: boundary::Field<'_, Binary>) -> Result<[u8; BLOCK]> {
    field.bytes()?.and_then(|bytes| bytes[..].try_into().ok()).ok_or_else(|| field.wrong("512 bytes"))
}
