//! What a format provides for writing an archive.
//!
//! Entries are encoded in two ways. An `Encoder` takes one at a time, in order, with a body of any size. A
//! `RunEncoder` encodes a run of small ones on any task, before their place in the archive is known.
//!
//! A format that ends in a directory of its entries makes a *directory record* for each entry, in an encoding
//! of its own. The writer hands those to `Encoder::place` once it knows the offset of the entries.

use bytes::Bytes;

use super::output::{Indexer, Output};
use crate::base::{Buf, Error, Result};
use crate::entry::{Attribute, Entry};
use crate::stage::Pending;

/// How a format starts to write.
pub struct Writing {
    pub encoder: Box<dyn Encoder>,
    /// The length of the part of an existing archive that is kept. 0 for a new archive.
    pub offset: u64,
    /// The error to warn of, if this adds to an archive that did not mark its end.
    pub missing_end: Option<Error>,
    pub indexer: Option<Box<dyn Indexer>>,
}

/// How the body of an entry is to be written.
pub struct BodyPlan {
    /// Whether the holes of a sparse file must be written out as zeros.
    pub fills_holes: bool,
    /// `None` if the body is stored as it is.
    pub encoder: Option<Box<dyn BodyEncoder>>,
}

/// Encodes one archive, in order.
pub trait Encoder: Send {
    /// Appends what can be written of `entry` before its body is known. After an error `out` is as it was.
    fn start_entry(&mut self, entry: &Entry, out: &mut Buf) -> Result<BodyPlan>;

    /// Appends what follows the body, such as padding.
    fn end_entry(&mut self, _out: &mut Buf) {}

    /// An encoder for runs, whose entries may go anywhere after those written so far.
    fn run_encoder(&self) -> Box<dyn RunEncoder>;

    /// Takes the directory records of entries that lie one after another, from `offset` on.
    fn place(&mut self, _offset: u64, _directory: Bytes) -> Result<()> {
        Ok(())
    }

    /// Appends records that apply to all later entries, or fails if the format has no such thing.
    fn global(&mut self, records: Vec<Attribute>, out: &mut Buf) -> Result<()>;

    /// Appends what puts in force the records that `entry` had from its own archive, and not of its own.
    fn inherit(&mut self, _entry: &Entry, _out: &mut Buf) -> Result<()> {
        Ok(())
    }

    /// How many bytes `entry` will take. A format that compresses bodies gives an estimate.
    fn length_of(&self, entry: &Entry) -> Result<u64> {
        Ok(entry.data_size())
    }

    /// The same for what ends the archive.
    fn end_length(&self) -> u64 {
        0
    }

    /// Appends what ends the archive, which will start at `offset`.
    fn finish(&mut self, offset: u64, out: &mut Buf) -> Result<()>;
}

/// Encodes one body, as by compressing it. It may hold back its output, and so can write a header that
/// depends on the whole body.
pub trait BodyEncoder: Send {
    fn write<'a>(&'a mut self, data: Bytes, out: &'a mut Output) -> Pending<'a, ()>;

    /// Writes the rest of the entry, and returns its directory record.
    fn finish(self: Box<Self>, out: &mut Output) -> Pending<'_, Bytes>;
}

/// Encodes small entries that have no holes. The caller appends each body to `out` itself, between the two
/// calls, so that a file can be read straight into the archive's bytes. It may also drop an entry after
/// `start_entry`, by truncating `out`.
pub trait RunEncoder: Send {
    /// Appends what can be written of `entry` before its body is known.
    fn start_entry(&mut self, entry: &Entry, out: &mut Buf) -> Result<()>;

    /// Completes the entry that starts at `out[start]` and whose body is `out[body..]`. It may rewrite both.
    /// The entry's directory record, if the format has one, is appended to `directory`.
    fn end_entry(
        &mut self,
        entry: &Entry,
        start: usize,
        body: usize,
        out: &mut Buf,
        directory: &mut Vec<u8>,
    ) -> Result<()>;
}

/// Whole entries from a `RunEncoder`, and their directory records.
pub struct Run {
    pub bytes: Bytes,
    pub directory: Bytes,
}

/// How much of each field of a `Run` some of its entries take.
#[derive(Clone, Copy)]
pub struct RunLength {
    pub bytes: usize,
    pub directory: usize,
}

impl Run {
    /// Takes entries off the front.
    pub fn split_to(&mut self, length: RunLength) -> Self {
        Self {
            bytes: self.bytes.split_to(length.bytes),
            directory: self.directory.split_to(length.directory),
        }
    }
}

impl std::ops::AddAssign for RunLength {
    fn add_assign(&mut self, more: Self) {
        self.bytes += more.bytes;
        self.directory += more.directory;
    }
}
