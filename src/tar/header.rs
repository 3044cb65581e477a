//! The layout of a header block.

use std::ops::Range;

use super::{BLOCK, Format, number};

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
/// The same for a block that continues the map, with 21 extents.
pub const GNU_SPARSE_MORE: Field = 0..505;
pub const GNU_REAL_SIZE: Field = 483..495;
pub const STAR_PREFIX: Field = 345..476;
pub const STAR_TIMES: [Field; 2] = [476..488, 488..500];

const USTAR_MAGIC: &[u8] = b"ustar\x0000";
const GNU_MAGIC: &[u8] = b"ustar  \0";

/// Never `Pax`, whose headers are ustar's.
pub fn format_of(block: &[u8]) -> Format {
    match &block[MAGIC] {
        GNU_MAGIC => Format::Gnu,
        magic if magic.starts_with(b"ustar") => Format::Ustar,
        _ => Format::V7,
    }
}

/// star signs the end of the block, or else shows itself by the spaces that end its two times.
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

/// The checksum counts its own field as spaces.
fn sum(block: &[u8], value: impl Fn(u8) -> i32) -> i64 {
    let total = |bytes: &[u8]| bytes.iter().map(|byte| value(*byte)).sum::<i32>();
    i64::from(total(&block[..BLOCK]) - total(&block[CHECKSUM]) + 8 * i32::from(b' '))
}

/// Old Sun and HP tars summed signed bytes.
pub fn has_valid_checksum(block: &[u8]) -> bool {
    number::parse_field(&block[CHECKSUM]).is_some_and(|stored| {
        stored == sum(block, i32::from) || stored == sum(block, |byte| byte.cast_signed().into())
    })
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
