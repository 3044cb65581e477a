//! The tar format alone: bytes in and entries out, and the reverse. Nothing here does I/O.

mod encoder;
mod entry;
pub mod header;
pub mod index;
mod limits;
mod metadata;
mod names;
mod number;
mod parser;
mod pax;
mod sparse;
#[cfg(test)]
mod tests;

pub use encoder::Encoder;
pub use entry::{Entry, Format, Kind, Origin, Time};
pub use limits::Limits;
pub use names::NameEncoding;
pub use parser::{Event, Parser, ReadOptions};
pub use pax::{Globals, Record};
pub use sparse::{Extent, Layout, Span};

/// Headers are this long, and bodies are padded to a multiple of it.
pub const BLOCK: usize = 512;
/// The two zero blocks that end an archive.
pub const END_MARKER: [u8; 2 * BLOCK] = [0; 2 * BLOCK];
/// The largest size that JavaScript can count exactly. It also keeps sums of offsets from overflowing.
pub const MAX_SIZE: u64 = (1 << 53) - 1;

/// The zeros that follow a body of `size` bytes.
pub const fn padding_for(size: u64) -> usize {
    (size.wrapping_neg() % BLOCK as u64) as usize
}
