//! The tar format alone: bytes in and entries out, and the reverse. Nothing here does I/O.

mod details;
mod encoder;
pub mod header;
pub mod index;
mod metadata;
mod number;
mod parser;
mod pax;
mod sparse;
#[cfg(test)]
mod tests;

pub use details::{Details, Format, end_offset};
pub use encoder::{Encoder, can_be_global};
pub use parser::{Parser, ReadOptions};
pub use pax::{Globals, Record};

use crate::entry::{Kind, Time};

/// The format's name, as errors give it in `stage`.
pub const NAME: &str = "tar";
/// Headers are this long, and bodies are padded to a multiple of it.
pub const BLOCK: usize = 512;
/// The two zero blocks that end an archive.
pub const END_MARKER: [u8; 2 * BLOCK] = [0; 2 * BLOCK];

/// The number of zeros that follow a body of `size` bytes.
pub const fn padding_for(size: u64) -> usize {
    (size.wrapping_neg() % BLOCK as u64) as usize
}
