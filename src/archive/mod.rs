//! Archives of any format over chains: the operations of an archive sink, such as listing, `open()` and the
//! writer. They reach a format only through `ArchiveFormat`. Each format has a folder here that implements
//! it, and a `declare` function, which is a row in `binding/table.rs`.

pub mod any;
pub mod batch;
mod catalog;
mod catalog_reader;
pub mod commands;
pub mod copy;
mod encoder;
mod format;
mod link_copies;
pub mod listing;
mod measure;
pub mod open;
mod output;
mod reader;
mod seek;
pub mod select;
mod sink;
mod spool;
pub mod tar;
pub mod verify;
mod warnings;
mod writer;
pub mod zip;

pub use encoder::{Run, RunEncoder, RunLength};
pub use format::{ArchiveFormat, Purpose, open_reader};
pub use measure::{Length, Measure};
pub use reader::{Reader, SingleEntry, Totals};
pub use sink::{DeclaredArchive, SinkArguments, format_of};
pub use spool::Spool;
pub use warnings::{Stored, Warning, Warnings};
pub use writer::{Summary, Writer};
