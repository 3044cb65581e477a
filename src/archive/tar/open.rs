//! Opens a tar archive for reading in any order. Its catalog is an index of its headers: one that was stored
//! with the archive, one that the caller kept, or else one made by a scan.

use std::sync::Arc;

use bytes::Bytes;

use super::bodies::{Access, TarBodies, check_header};
use super::index_file::{self, Headers};
use super::reader::TarReader;
use super::scan::{scan_seeking, scan_whole};
use crate::archive::catalog::{Catalog, EntryLoader, OpenArchive};
use crate::archive::format::Reading;
use crate::archive::reader::Totals;
use crate::archive::seek::{CheckedReader, Fingerprint, Layout, Origin, other_bytes};
use crate::base::{Buf, Error, Result};
use crate::entry::{Entry, Event, Tree};
use crate::pipeline::{Job, Reach, Route};
use crate::stage::{ReadAt, pause};
use crate::tar::index::{Index, Loader, MAX_INDEX};
use crate::tar::{BLOCK, Encoder, Format, NAME, Parser, ReadOptions, end_offset};

/// Each global header costs a read to check. With more of them, a scan is as good.
const MAX_CHECKED_GLOBALS: usize = 16;

pub async fn open(job: &Job, route: &Route, options: ReadOptions) -> Result<OpenArchive> {
    let stored = stored_bytes_of(job, route).await?;
    let reach = route.reach(job, Arc::clone(&stored)).await?;
    if let Reach::Decoded(decoded) = reach {
        return open_decoded(job, decoded, stored.size(), Some(stored), options).await;
    }
    let scanned = scan_whole(job, route, &stored, &reach, options).await?;
    open_checked(stored, reach, scanned, Origin::Scan, options).await
}

/// Opens the archive with what `index()` gave for it.
pub async fn open_with_index(
    job: &Job,
    route: &Route,
    options: ReadOptions,
    index: Bytes,
) -> Result<OpenArchive> {
    let (headers, layout) = index_file::decode(&index, options).await?;
    let stored = stored_bytes_of(job, route).await?;
    // An index cannot stand in for a stage's own check. And only a scan can say what ends an archive with no marker.
    if route.plan().checks_every_byte() || (options.require_end && !headers.has_end) {
        let reach = route.reach(job, Arc::clone(&stored)).await?;
        let scanned = scan_whole(job, route, &stored, &reach, options).await?;
        if scanned.1.fingerprint != layout.fingerprint || scanned.1.sums != layout.sums {
            return Err(other_bytes("its checksums differ"));
        }
        return open_checked(stored, reach, scanned, Origin::Scan, options).await;
    }
    let (size, indexed_size) = (stored.size(), layout.fingerprint.size);
    if size != indexed_size {
        return Err(other_bytes(&format!("it has {size} bytes, and not {indexed_size}")));
    }
    if Fingerprint::read(&*stored).await? != layout.fingerprint {
        return Err(other_bytes("its first or last bytes differ"));
    }
    let reach = route.reach(job, Arc::clone(&stored)).await?;
    match (&reach, layout.checkpoints.list.last()) {
        (Reach::Decoded(decoded), _) if decoded.size() != layout.sums.size => {
            return Err(other_bytes("it decodes to another length"));
        }
        (Reach::LastStage(input), Some(last)) if last.bit / 8 >= input.size() => {
            return Err(other_bytes("it ends before the last checkpoint"));
        }
        (Reach::LastStage(_), Some(last)) => route.plan().check_resumes(layout.checkpoints.codec, last)?,
        _ => {}
    }
    open_checked(stored, reach, (headers, layout), Origin::Caller, options).await
}

/// Opens a temporary copy of the decoded archive, which took `stored_bytes` at its source.
pub async fn open_spooled(
    job: &Job,
    decoded: Arc<dyn ReadAt>,
    stored_bytes: u64,
    options: ReadOptions,
) -> Result<OpenArchive> {
    open_decoded(job, decoded, stored_bytes, None, options).await
}

/// A way to list a `ranged` archive without downloading all of it, if its chain has stages and they all seek.
pub async fn list_remote(job: &Job, route: &Route, options: ReadOptions) -> Result<Option<Reading>> {
    let plan = route.plan();
    if !route.is_remote() || plan.traits().next().is_none() || plan.checks_every_byte() {
        return Ok(None);
    }
    let Some(stored) = route.stored()? else { return Ok(None) };
    // Reading from the start needs no seek table and no index. So it gets past their faults, and reports any other.
    let Ok(Some(decoded)) = route.seek(job, Arc::clone(&stored)).await else { return Ok(None) };
    Ok(match stored_index(&*decoded, options).await {
        Ok(Some(index)) => {
            let access = Access::Direct { decoded, stored: None };
            Some(Reading::FromCatalog(archive_of(index, access, stored.size(), true, options)))
        }
        Ok(None) => Some(Reading::Sequential(Box::new(TarReader::reporting(job, decoded, options)))),
        Err(_) => None,
    })
}

async fn stored_bytes_of(job: &Job, route: &Route) -> Result<Arc<dyn ReadAt>> {
    Ok(match route.stored()? {
        Some(stored) => stored,
        // A device or a FIFO gives its bytes only once, so they are kept in memory.
        None => Arc::new(route.read_stored(job).await?),
    })
}

async fn open_decoded(
    job: &Job,
    decoded: Arc<dyn ReadAt>,
    stored_bytes: u64,
    stored: Option<Arc<dyn ReadAt>>,
    options: ReadOptions,
) -> Result<OpenArchive> {
    let (index, is_index_stored) = match stored_index(&*decoded, options).await? {
        Some(index) => (index, true),
        None => {
            (load_all(&scan_seeking(job, &*decoded, options).await?, decoded.size(), options).await?, false)
        }
    };
    Ok(archive_of(index, Access::Direct { decoded, stored }, stored_bytes, is_index_stored, options))
}

async fn open_checked(
    stored: Arc<dyn ReadAt>,
    reach: Reach,
    (headers, layout): (Headers, Layout),
    origin: Origin,
    options: ReadOptions,
) -> Result<OpenArchive> {
    let (index, stored_bytes) = (load_all(&headers.bytes, layout.sums.size, options).await?, stored.size());
    let access = Access::Checked { reader: CheckedReader::new(stored, reach, layout, origin), headers };
    Ok(archive_of(index, access, stored_bytes, origin == Origin::Caller, options))
}

fn archive_of(
    index: Index,
    access: Access,
    stored_bytes: u64,
    is_index_stored: bool,
    options: ReadOptions,
) -> OpenArchive {
    let (totals, index) = (Totals { bytes: index.archive_size(), stored_bytes }, Arc::new(index));
    let bodies = Arc::new(TarBodies { index: Arc::clone(&index), access, options });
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

async fn load_all(bytes: &Bytes, archive_size: u64, options: ReadOptions) -> Result<Index> {
    let index = load(bytes, archive_size, options, usize::MAX).await?;
    index.ok_or_else(|| {
        Error::corrupt("`index` is damaged: its headers are of no known version").with_stage(NAME)
    })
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
