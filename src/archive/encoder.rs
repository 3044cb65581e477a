//! What a format provides for writing an archive.
//!
//! Entries are encoded in two ways. An `Encoder` takes one at a time, in order, with a body of any size. A
//! `RunEncoder` encodes a run of small ones on any task, before their place in the archive is known.
//!
//! A format that ends in a directory of its entries makes a *directory record* for each entry, in an encoding
//! of its own. `Output` hands those to the format's `Directory` once it knows the offset of the entries.

use bytes::Bytes;

use super::catalog::OpenArchive;
use super::output::{Directory, Indexer, Output};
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
    pub directory: Option<Box<dyn Directory>>,
}

/// How the body of an entry is to be written.
pub struct BodyPlan {
    /// Whether the holes of a sparse file must be written out as zeros.
    pub fills_holes: bool,
    /// `None` if the body is stored as it is.
    pub encoder: Option<Box<dyn BodyEncoder>>,
}

/// An entry of a catalog, as it was read.
pub struct Original<'a> {
    pub archive: &'a OpenArchive,
    pub number: u32,
    pub entry: &'a Entry,
}

/// Encodes one archive, in order.
pub trait Encoder: Send {
    /// Appends what can be written of `entry` before its body is known. After an error `out` is as it was.
    fn start_entry(&mut self, entry: &Entry, out: &mut Buf) -> Result<BodyPlan>;

    /// Like `start_entry`, for a body of unknown size. `None` if the format must know the size first.
    fn start_unsized(&mut self, _entry: &Entry) -> Result<Option<Box<dyn BodyEncoder>>> {
        Ok(None)
    }

    /// Like `start_entry`, for an entry whose stored body can be copied from `original`. The encoder is still given
    /// the contents, so that they are checked, unless the original has a `fault`.
    fn start_copy(
        &mut self,
        _entry: &Entry,
        _original: Original<'_>,
    ) -> Result<Option<Box<dyn BodyEncoder>>> {
        Ok(None)
    }

    /// Appends what follows the body, such as padding.
    fn end_entry(&mut self, _out: &mut Buf) {}

    /// An encoder for runs, whose entries may go anywhere after those written so far.
    fn run_encoder(&self) -> Box<dyn RunEncoder>;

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

    /// Exactly how many bytes `entry` will take before the directory, whose record for it is appended to `records`.
    /// `None` if that depends on its contents.
    fn measure(&self, entry: &Entry, records: &mut Vec<u8>) -> Result<Option<u64>>;

    /// How many bytes end the archive, as an estimate to add to those of `length_of`.
    fn end_length(&self) -> u64 {
        0
    }

    /// Appends what follows the last entry, other than a directory.
    fn finish(&mut self, _out: &mut Buf) {}
}

/// Encodes one body, as by compressing it. It may hold back its output, and so can write a header that
/// depends on the whole body.
pub trait BodyEncoder: Send {
    /// Whether seeing the body twice would save it from being spooled. It may then be given to `preview` first.
    fn wants_preview(&self) -> bool {
        false
    }

    /// Looks at the next bytes of the body, which `write` will be given again.
    fn preview(&mut self, _data: &[u8]) -> Result<()> {
        Ok(())
    }

    fn write<'a>(&'a mut self, data: Bytes, out: &'a mut Output) -> Pending<'a, ()>;

    /// Gives `out` the rest of the entry, and its directory record.
    fn finish(self: Box<Self>, out: &mut Output) -> Pending<'_, ()>;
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
