//! The zip format (PKWARE's APPNOTE, with Info-ZIP's and WinZip's extensions), with no I/O.
//!
//! To read, `end` finds the central directory, `directory` holds it, and `record` parses one of its records, which
//! `details` turns into an entry. `local` checks the header before a body. To write, `header` makes an entry's
//! headers and `directory_writer` ends the archive. `cipher` and `codec` transform the bodies.

pub mod cipher;
pub mod codec;
mod deflate64;
mod details;
mod directory;
mod directory_writer;
pub mod end;
mod extra;
mod header;
pub mod local;
mod lzma;
mod method;
mod names;
mod probe;
mod record;
mod time;

pub use details::{Details, Locale};
pub use directory::{Directory, DirectoryParser};
pub use directory_writer::DirectoryWriter;
pub use header::Header;
pub use method::Method;
pub use probe::Probe;
pub use record::{Encryption, Record};
pub use time::Zone;

pub const NAME: &str = "zip";

pub const LOCAL_SIGNATURE: &[u8] = b"PK\x03\x04";
const RECORD_SIGNATURE: &[u8] = b"PK\x01\x02";
/// It also starts the first part of a split archive.
const DESCRIPTOR_SIGNATURE: &[u8] = b"PK\x07\x08";

/// A 32-bit field with this value has its real one in a Zip64 field.
const IN_ZIP64: u64 = u32::MAX as u64;
/// The longest name, comment or run of extra fields.
const MAX_FIELD: usize = u16::MAX as usize;

/// The bits of a header's flags.
mod flags {
    pub const ENCRYPTED: u16 = 1;
    /// The CRC and the sizes follow the body, and are not in the local header.
    pub const HAS_DESCRIPTOR: u16 = 1 << 3;
    pub const STRONG_ENCRYPTION: u16 = 1 << 6;
    pub const UTF8: u16 = 1 << 11;
}

/// The file types in a Unix mode, and the DOS attributes that are of use.
mod attributes {
    pub const TYPE_MASK: u32 = 0o170_000;
    pub const FILE: u32 = 0o100_000;
    pub const DIRECTORY: u32 = 0o040_000;
    pub const SYMLINK: u32 = 0o120_000;
    pub const DOS_READ_ONLY: u32 = 1;
    pub const DOS_DIRECTORY: u32 = 0x10;
}
