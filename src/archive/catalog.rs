//! An archive whose entries are all known, and whose bodies can be read in any order and side by side.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::reader::Totals;
use crate::base::{Error, Result};
use crate::entry::{Entry, Tree};
use crate::pipeline::{Flow, Job, Route, collect};
use crate::stage::Pending;

/// The largest body that `Bodies::read_whole` is asked for.
pub const MAX_WHOLE_BODY: u64 = 4 << 20;

/// What a format gives for `open()`.
pub struct OpenArchive {
    pub catalog: Arc<dyn Catalog>,
    /// Kept apart from the catalog because it holds the source open, and closing the archive drops it.
    pub bodies: Arc<dyn Bodies>,
    /// Whether the catalog was read from an index, the archive's or the caller's, which may disagree with the entries' own
    /// headers. A catalog that was made by scanning those headers cannot.
    pub is_index_stored: bool,
    pub totals: Totals,
    /// The archive's own comment, in UTF-8.
    pub comment: Option<Bytes>,
    /// How many bytes stand before the first entry.
    pub prefix_length: u64,
}

/// Gives an entry by its number. It may be quickest in ascending order.
pub type EntryLoader<'a> = Box<dyn FnMut(u32) -> Result<Box<Entry>> + 'a>;

/// The entries of an archive, numbered from 0 in the archive's order. It does no I/O.
pub trait Catalog: Send + Sync {
    fn count(&self) -> u32;

    fn tree(&self) -> &Tree;

    fn loader(&self) -> EntryLoader<'_>;

    /// Adds the format's own details to the entry of a directory that the archive only implies.
    fn complete_implied(&self, directory: Entry) -> Result<Box<Entry>> {
        Ok(Box::new(directory))
    }
}

/// Reads the bodies of a catalog's entries. Each call is independent of the others, and may come from any
/// task of any job.
pub trait Bodies: Any + Send + Sync {
    /// The bytes in `range` of an entry's data, which is its decoded body without the holes. The flow fails
    /// if the entry's header disagrees with the catalog, or if a checksum of the body is wrong. It then
    /// fails before its last bytes, so that a damaged body never looks whole.
    fn read<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        number: u32,
        range: Range<u64>,
    ) -> Pending<'a, Flow>;

    /// Reads several bodies of the given numbers and sizes, with as few reads of the source as it can. Each has an
    /// outcome of its own.
    fn read_whole<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        wanted: &'a [(u32, u64)],
    ) -> Pending<'a, Vec<Result<Bytes>>> {
        Box::pin(async move {
            let mut bodies = Vec::new();
            for &(number, size) in wanted {
                bodies
                    .push(async { collect(self.read(job, route, number, 0..size).await?, size).await }.await);
            }
            Ok(bodies)
        })
    }

    /// Fails if the entry's header disagrees with a catalog that came from a stored index.
    fn check_header<'a>(&'a self, job: &'a Job, route: &'a Route, number: u32) -> Pending<'a, ()>;

    /// What `ArchiveFormat::open_with_index` takes to open the same bytes without a scan.
    fn index<'a>(&'a self, _job: &'a Job, _route: &'a Route) -> Pending<'a, Bytes> {
        Box::pin(async { Err(needs_no_index()) })
    }
}

pub fn needs_no_index() -> Error {
    Error::unsupported(
        "this archive has a directory of its own, so it has no use for an index: call open() without one",
    )
}
