//! Opens a tar archive for reading in any order. Its catalog is an index of its headers: one that was stored
//! with the archive, or else one made by a scan. Each read of a body first checks the entry's real header.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::reader::ReadSizes;
use crate::archive::catalog::{Bodies, Catalog, EntryLoader, OpenArchive};
use crate::archive::reader::Totals;
use crate::base::{Buf, Error, Gather, Result};
use crate::entry::{Entry, Event, Tree};
use crate::pipeline::{Flow, FlowExt as _, Job, Route, flow_of, slice_of_flow};
use crate::stage::{Pending, ReadAt, pause};
use crate::tar::index::{Index, IndexedEntry, Loader, MAX_INDEX, Recorder};
use crate::tar::{BLOCK, Encoder, Format, NAME, Parser, ReadOptions, end_offset};

/// Each global header costs a read to check. With more of them, a scan is as good.
const MAX_CHECKED_GLOBALS: usize = 16;
/// Up to this much of a body is read and dropped to save a second request.
const SHORTEST_SEEK: u64 = 256 << 10;

#[derive(Clone)]
enum Access {
    /// Random access to the decoded bytes.
    Direct(Arc<dyn ReadAt>),
    /// The stored bytes, which each read decodes from their start.
    FromStart(Arc<dyn ReadAt>),
}

pub async fn open(job: &Job, route: &Route, options: ReadOptions) -> Result<OpenArchive> {
    // A device or a FIFO gives its bytes only once, so they are kept in memory.
    let stored = match route.stored()? {
        Some(stored) => stored,
        None => Arc::new(route.read_stored(job).await?),
    };
    let stored_bytes = stored.size();
    if let Some(decoded) = route.seek(job, Arc::clone(&stored)).await? {
        return open_decoded(job, decoded, stored_bytes, options).await;
    }
    let index = scan(route.decode(job, Arc::clone(&stored))?, options).await?;
    Ok(archive_of(index, Access::FromStart(stored), stored_bytes, false))
}

/// Opens the archive that has these bytes, and takes `stored_bytes` at its source.
pub async fn open_decoded(
    job: &Job,
    decoded: Arc<dyn ReadAt>,
    stored_bytes: u64,
    options: ReadOptions,
) -> Result<OpenArchive> {
    let (index, is_index_stored) = match stored_index(&*decoded, options).await? {
        Some(index) => (index, true),
        None => (scan_seeking(job, &*decoded, options).await?, false),
    };
    Ok(archive_of(index, Access::Direct(decoded), stored_bytes, is_index_stored))
}

fn archive_of(index: Index, access: Access, stored_bytes: u64, is_index_stored: bool) -> OpenArchive {
    let (totals, index) = (Totals { bytes: index.archive_size(), stored_bytes }, Arc::new(index));
    let bodies = Arc::new(TarBodies { index: Arc::clone(&index), access });
    OpenArchive { catalog: index, bodies, is_index_stored, totals, comment: None, prefix_length: 0 }
}

impl Catalog for Index {
    fn count(&self) -> u32 {
        Index::count(self)
    }

    fn tree(&self) -> &Tree {
        &self.tree
    }

    fn loader(&self) -> EntryLoader<'_> {
        let mut reader = self.reader();
        Box::new(move |number| Ok(reader.entry(number)?.entry))
    }

    /// Encodes and parses the directory, so that it has a header like any other entry.
    fn complete_implied(&self, directory: Entry) -> Result<Box<Entry>> {
        let mut blocks = Buf::default();
        Encoder::new(Format::Pax).entry(&directory, &mut blocks)?;
        let Some(Event::Entry(mut entry)) =
            Parser::new(ReadOptions::unlimited()).next(&mut blocks.freeze())?
        else {
            return Err(Error::internal("an encoded directory did not parse"));
        };
        (entry.origin.header_offset, entry.origin.data_offset) = (0, 0);
        Ok(entry)
    }
}

struct TarBodies {
    index: Arc<Index>,
    access: Access,
}

impl Bodies for TarBodies {
    fn read<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        number: u32,
        range: Range<u64>,
    ) -> Pending<'a, Flow> {
        Box::pin(async move {
            let indexed = self.index.entry(number)?;
            let origin = &indexed.entry.origin;
            if range.end > origin.stored_size {
                return Err(Error::internal("a read passed the end of its entry"));
            }
            let body = origin.data_offset + range.start..origin.data_offset + range.end;
            checked_body(job, route, self.access.clone(), &indexed, body).await
        })
    }

    fn check_header(&self, number: u32) -> Pending<'_, ()> {
        Box::pin(async move {
            match &self.access {
                Access::Direct(decoded) => check_header(&**decoded, &self.index.entry(number)?).await,
                // Without random access the index comes from a scan, so it has the real headers.
                Access::FromStart(_) => Ok(()),
            }
        })
    }
}

/// Loads an index. `None` if its version is unknown, or as soon as it has more than `max_globals` global
/// headers, since each is slow to load.
async fn load(
    bytes: &Bytes,
    archive_size: u64,
    options: ReadOptions,
    max_globals: usize,
) -> Result<Option<Index>> {
    let Some(mut loader) = Loader::new(bytes, archive_size, options)? else { return Ok(None) };
    while loader.load_group()? && loader.globals() <= max_globals {
        pause().await;
    }
    if loader.globals() > max_globals {
        return Ok(None);
    }
    loader.finish().map(Some)
}

/// The index that was stored with the archive, if there is one that can be used.
pub async fn stored_index(decoded: &dyn ReadAt, options: ReadOptions) -> Result<Option<Index>> {
    // A stored index has the paths undecoded, so it is of no use with a name encoding.
    if options.name_encoding.is_some() {
        return Ok(None);
    }
    let Some(bytes) = decoded.annex(MAX_INDEX as u64).await? else { return Ok(None) };
    let Some(index) = load(&bytes, decoded.size(), options, MAX_CHECKED_GLOBALS).await? else {
        return Ok(None);
    };
    for number in index.with_globals() {
        check_header(decoded, &index.entry(number)?).await?;
    }
    if options.require_end && !has_end_marker(decoded, &index).await? {
        return Ok(None);
    }
    Ok(Some(index))
}

/// Whether a zero block follows the last indexed entry. If not, only a scan can tell what does.
async fn has_end_marker(decoded: &dyn ReadAt, index: &Index) -> Result<bool> {
    let last = index.count().checked_sub(1).map(|last| index.entry(last)).transpose()?;
    let start = last.map_or(0, |last| end_offset(&last.entry));
    let end = start + BLOCK as u64;
    Ok(end <= decoded.size() && decoded.read_at(start..end).await?.iter().all(|byte| *byte == 0))
}

/// Makes an index by reading the headers, and seeking past large bodies.
async fn scan_seeking(job: &Job, decoded: &dyn ReadAt, options: ReadOptions) -> Result<Index> {
    let (mut recorder, mut sizes, size) = (Recorder::new(options), ReadSizes::default(), decoded.size());
    while !recorder.has_ended() {
        let length = sizes.after_skipping(recorder.skip_body(size));
        let range = recorder.offset()..size.min(recorder.offset() + length);
        if range.is_empty() {
            break;
        }
        job.progress(|progress| progress.bytes = range.end);
        recorder.push(&decoded.read_at(range).await?)?;
        pause().await;
    }
    index_of(recorder, size, options).await
}

/// Makes an index from a flow. It reads to the end, so that every checksum and digest has been checked once.
async fn scan(mut flow: Flow, options: ReadOptions) -> Result<Index> {
    let (mut recorder, mut size) = (Recorder::new(options), 0);
    while let Some(bytes) = flow.next_data().await? {
        size += bytes.len() as u64;
        recorder.push(&bytes)?;
    }
    index_of(recorder, size, options).await
}

async fn index_of(recorder: Recorder, size: u64, options: ReadOptions) -> Result<Index> {
    load(&recorder.finish()?, size, options, usize::MAX)
        .await?
        .ok_or_else(|| Error::internal("a scan gave no index"))
}

async fn check_header(decoded: &dyn ReadAt, indexed: &IndexedEntry) -> Result<()> {
    compare_header(indexed, &decoded.read_at(indexed.start_offset()..indexed.entry.origin.data_offset).await?)
}

fn compare_header(indexed: &IndexedEntry, actual: &[u8]) -> Result<()> {
    if indexed.blocks == actual {
        return Ok(());
    }
    let path = indexed.entry.display_path();
    let message = format!(
        "the header of '{path}' is not the one that open() found for it: \
         the archive's index is wrong, or the archive has changed since"
    );
    Err(Error::corrupt(message).with_stage(NAME).with_path(path).with_offset(indexed.start_offset()))
}

/// The bytes of `body`, once the entry's own header has proved to be the indexed one.
async fn checked_body(
    job: &Job,
    route: &Route,
    access: Access,
    indexed: &IndexedEntry,
    body: Range<u64>,
) -> Result<Flow> {
    let header = indexed.start_offset()..indexed.entry.origin.data_offset;
    let mut flow = match access {
        Access::Direct(decoded) if body.start - header.end > SHORTEST_SEEK => {
            compare_header(indexed, &job.stay_active(decoded.read_at(header)).await?)?;
            return Ok(route.read_shared(job, decoded, body));
        }
        Access::Direct(decoded) => route.read_shared(job, decoded, header.start..body.end),
        Access::FromStart(stored) => route.slice(route.decode(job, stored)?, header.start..body.end),
    };
    let (mut actual, mut rest) = (Gather::default(), Bytes::new());
    while !actual.fill(&mut rest, indexed.blocks.len()) {
        let Some(more) = flow.next_data().await? else { break };
        rest = more;
    }
    compare_header(indexed, &actual)?;
    let after_header = Box::pin(flow_of(rest).chain(flow));
    Ok(slice_of_flow(after_header, body.start - header.end..body.end - header.end, true))
}
