//! Archives of any format over chains: the operations of an archive sink, such as listing, `open()` and the
//! writer. They reach a format only through `ArchiveFormat`. Each format has a folder here that implements
//! it, and a row in `table`.

pub mod batch;
mod catalog;
mod catalog_reader;
mod commands;
mod encoder;
mod format;
mod listing;
pub mod open;
mod output;
mod reader;
mod spool;
mod table;
mod tar;
#[cfg(test)]
pub mod test_format;
mod writer;

pub use commands::{CommandRunner, check_entry, write_with};
pub use encoder::{Run, RunEncoder, RunLength};
pub use format::{ArchiveFormat, Purpose, open_reader};
pub use listing::{entries, list};
pub use reader::{Reader, SingleEntry, Totals};
pub use spool::Spool;
pub use table::{declare, format_of, format_or_default};
pub use writer::{Summary, Writer};
