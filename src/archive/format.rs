//! What an archive format must provide, so that every operation of an archive sink works on it.

use std::sync::Arc;

use bytes::Bytes;

use super::batch::{BatchDecoder, BatchEncoder};
use super::catalog::{Catalog, OpenArchive, needs_no_index};
use super::catalog_reader::CatalogReader;
use super::encoder::Writing;
use super::reader::Reader;
use crate::base::{Error, Result};
use crate::entry::{Entry, Kind, LimitChecker, Limits};
use crate::pipeline::file::Target;
use crate::pipeline::{Job, Route};
use crate::stage::Pending;

/// Why an archive is read from start to end. A format can choose its way of reading by this.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// `list()`, which skips every body.
    List,
    /// `entries()`, whose caller may skip any body.
    Iterate,
    /// `extract()`, which usually wants every body.
    Extract,
}

/// The way in which a format reads an archive from start to end.
pub enum Reading {
    /// The format gives the events itself, as it passes over the archive's bytes.
    Sequential(Box<dyn Reader>),
    /// The format has a list of all entries. Their bodies are then decoded ahead, in parallel.
    FromCatalog(OpenArchive),
}

/// An archive format, with the options that its sink was given.
pub trait ArchiveFormat: Send + Sync {
    /// The name of the sink, which errors give as their `stage`.
    fn name(&self) -> &'static str;

    fn limits(&self) -> Limits;

    /// Starts to read all entries in order. The format decides whether to use `route` as a stream or by
    /// random access.
    fn read<'a>(&'a self, job: &'a Job, route: &'a Route, purpose: Purpose) -> Pending<'a, Reading>;

    /// Finds all entries, so that their bodies can be read in any order. The result may outlive `job`. `max_spooled`
    /// bounds a temporary copy of the archive.
    fn open<'a>(&'a self, job: &'a Job, route: &'a Route, max_spooled: u64) -> Pending<'a, OpenArchive>;

    /// Like `open`, with what `Bodies::index` gave for the same bytes.
    fn open_with_index<'a>(
        &'a self,
        _job: &'a Job,
        _route: &'a Route,
        _index: Bytes,
    ) -> Pending<'a, OpenArchive> {
        Box::pin(async { Err(needs_no_index()) })
    }

    /// The index that `open` would use, if the archive has one that `read` passes over.
    fn stored_index<'a>(&'a self, _job: &'a Job, _route: &'a Route) -> Pending<'a, Option<Arc<dyn Catalog>>> {
        Box::pin(async { Ok(None) })
    }

    /// Refuses a route that the format cannot write to, before the file is touched.
    fn check_route(&self, route: &Route) -> Result<()>;

    /// Whether entries of this kind can be written.
    fn holds(&self, _kind: Kind) -> bool {
        true
    }

    /// Fails as writing `entry` would.
    fn check_entry(&self, entry: &Entry) -> Result<()>;

    /// Starts to write an archive. If `target` appends, it adds to the one in that file, and must move the
    /// target to where the new entries go.
    fn write<'a>(&'a self, route: &'a Route, target: Option<&'a mut Target>) -> Pending<'a, Writing>;

    /// An encoder for entries on their way to JavaScript, with the fields that only this format has.
    fn batch_encoder(&self) -> BatchEncoder;

    /// Reads the next entry that JavaScript sent, with the fields that only this format has.
    fn decode_entry(&self, batch: &mut BatchDecoder) -> Result<Entry>;
}

/// A reader of all entries of `route`, in whichever way the format chooses.
pub async fn open_reader(
    format: &dyn ArchiveFormat,
    job: &Job,
    route: &Route,
    purpose: Purpose,
) -> Result<Box<dyn Reader>> {
    Ok(match format.read(job, route, purpose).await? {
        Reading::Sequential(reader) => reader,
        Reading::FromCatalog(archive) => {
            let checker = LimitChecker::new(format.name(), format.limits());
            Box::new(CatalogReader::new(job, route, archive, checker, purpose != Purpose::List))
        }
    })
}

/// The warning for an entry that is left out because `format` has no such kind.
pub fn cannot_hold(format: &dyn ArchiveFormat, kind: Kind) -> Error {
    Error::unsupported(format!("skipped, because {} cannot hold {}", format.name(), kind.description()))
}
