//! An archive whose entries are all known, and whose bodies can be read in any order and side by side.

use std::ops::Range;
use std::sync::Arc;

use super::reader::Totals;
use crate::base::Result;
use crate::entry::{Entry, Tree};
use crate::pipeline::{Flow, Job, Route};
use crate::stage::Pending;

/// What a format gives for `open()`.
pub struct OpenArchive {
    pub catalog: Arc<dyn Catalog>,
    /// Kept apart from the catalog because it holds the source open, and closing the archive drops it.
    pub bodies: Arc<dyn Bodies>,
    /// Whether the catalog was read from an index in the archive, which may disagree with the entries' own
    /// headers. A catalog that was made by scanning those headers cannot.
    pub is_index_stored: bool,
    pub totals: Totals,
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
pub trait Bodies: Send + Sync {
    /// The bytes in `range` of an entry's data, which is its decoded body without the holes. The flow fails
    /// if the entry's header disagrees with the catalog, or if a checksum of the body is wrong.
    fn read<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        number: u32,
        range: Range<u64>,
    ) -> Pending<'a, Flow>;

    /// Fails if the entry's header disagrees with a catalog that came from a stored index.
    fn check_header(&self, number: u32) -> Pending<'_, ()>;
}
