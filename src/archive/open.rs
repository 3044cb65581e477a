//! `open()`: the operations on an archive whose entries can be read in any order. `lib/archive` has the other
//! side.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::catalog::{Bodies, Catalog, OpenArchive};
use super::{ArchiveFormat, SinkArguments};
use crate::base::boundary::{Binary, Choice, Handle, Number, OneOf, arguments, record};
use crate::base::{Error, Result};
use crate::entry::{Entry, Kind, NodeId, Tree};
use crate::pipeline::{Job, Route, RouteArguments, collect, send_to_js};
use crate::stage::Pending;

/// What JavaScript holds of an open archive.
pub struct ArchiveHandle {
    format: Arc<dyn ArchiveFormat>,
    catalog: Arc<dyn Catalog>,
    is_index_stored: bool,
    /// `None` once closed. Reads that are under way keep their own reference.
    bodies: Mutex<Option<Arc<dyn Bodies>>>,
}

impl ArchiveHandle {
    fn bodies(&self) -> Result<Arc<dyn Bodies>> {
        self.bodies.lock().clone().ok_or_else(|| Error::invalid_arg("the archive has been closed"))
    }
}

/// Which entries `select` describes. All but `All` are relative to a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Selection {
    All,
    Itself,
    Children,
    Descendants,
}

impl Choice for Selection {
    const NAMES: &[(&str, Self)] = &[
        ("all", Self::All),
        ("self", Self::Itself),
        ("children", Self::Children),
        ("descendants", Self::Descendants),
    ];
}

arguments! {
    pub struct OpenArguments<'a> extends (sink: SinkArguments<'a>) {
        /// Bounds a temporary copy of the archive.
        max_bytes?: Number,
        index?: Binary,
    }

    pub struct IndexArguments<'a> {
        route: RouteArguments<'a>,
        archive: Handle<ArchiveHandle>,
    }

    pub struct ReadEntryArguments<'a> {
        route: RouteArguments<'a>,
        archive: Handle<ArchiveHandle>,
        entry: Number,
        link?: Number,
        offset: Number,
        length: Number,
        to_stream?: bool,
    }

    pub struct CloseArguments<'a> {
        archive: Handle<ArchiveHandle>,
    }

    pub struct ResolveArguments<'a> {
        archive: Handle<ArchiveHandle>,
        entry: Number,
    }

    pub struct SelectArguments<'a> {
        archive: Handle<ArchiveHandle>,
        select: OneOf<Selection>,
        path?: Binary,
        /// Bounds the batch, which a small index can make huge.
        max_bytes?: Number,
    }
}

record! {
    pub struct OpenResult {
        /// Whether the index came with the file or from the caller, and so may not match it.
        is_index_stored: bool,
        comment: Option<String>,
        handle: Handle<ArchiveHandle>,
    }

    /// The entry that has a hard link's contents.
    pub struct LinkTarget {
        number: u32,
        batch: Bytes,
    }

    pub struct SelectedEntries {
        batch: Bytes,
        /// The number of each entry, as a little-endian `f64`. An implied directory has its node's id, negated.
        numbers: Bytes,
    }
}

pub fn open(job: &Job, arguments: OpenArguments<'_>) -> Result<Pending<'static, OpenResult>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let max_spooled = arguments.max_bytes.limit()?.unwrap_or(u64::MAX);
    let index = arguments.index.bytes()?.cloned();
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&job).await?;
        let OpenArchive { catalog, bodies, is_index_stored, comment, .. } = match index {
            Some(index) => format.open_with_index(&job, &route, index).await?,
            None => format.open(&job, &route, max_spooled).await?,
        };
        let count = catalog.count();
        job.progress(|progress| progress.entries = Some(count.into()));
        let handle = ArchiveHandle { format, catalog, is_index_stored, bodies: Mutex::new(Some(bodies)) };
        let comment = comment.map(|comment| String::from_utf8_lossy(&comment).into_owned());
        Ok(OpenResult { is_index_stored, comment, handle: Handle::new(handle) })
    }))
}

/// `archive.index()`.
pub fn index(job: &Job, arguments: IndexArguments<'_>) -> Result<Pending<'static, Bytes>> {
    let (job, route) = (job.clone(), Route::new(arguments.route)?);
    let bodies = arguments.archive.handle()?.bodies()?;
    Ok(Box::pin(async move { bodies.index(&job, &route).await }))
}

/// Reads `length` bytes of the data of the entry numbered `entry`, from `offset` on. Holes do not count.
/// `link` is the number of the hard link that led to it, if one did.
pub fn read_entry(job: &Job, arguments: ReadEntryArguments<'_>) -> Result<Pending<'static, Bytes>> {
    let (job, route) = (job.clone(), Route::new(arguments.route)?);
    let archive = arguments.archive.handle()?;
    let bodies = archive.bodies()?;
    let number = arguments.entry.integer(0..=u32::MAX)?.unwrap_or_default();
    let (offset, length) = (arguments.offset.size()?.unwrap_or(0), arguments.length.size()?.unwrap_or(0));
    let link = arguments.link.integer(0..=u32::MAX)?.filter(|_| archive.is_index_stored);
    let to_stream = arguments.to_stream.is_set()?;
    Ok(Box::pin(async move {
        // A false index could point a link at another file, so each link on the way is checked too.
        if let Some(link) = link {
            let (catalog, mut links) = (&archive.catalog, Vec::new());
            catalog.tree().resolve(link, catalog.loader(), |number| links.push(number))?;
            for link in links {
                job.stay_active(bodies.check_header(&job, &route, link)).await?;
            }
        }
        let flow = bodies.read(&job, &route, number, offset..offset + length).await?;
        if to_stream {
            send_to_js(&job, flow).await.map(|()| Bytes::new())
        } else {
            collect(flow, length).await
        }
    }))
}

pub fn close(arguments: CloseArguments<'_>) -> Result<()> {
    arguments.archive.handle()?.bodies.lock().take();
    Ok(())
}

/// Follows the hard link numbered `entry`.
pub fn resolve(arguments: ResolveArguments<'_>) -> Result<Option<LinkTarget>> {
    let number = arguments.entry.integer(0..=u32::MAX)?.unwrap_or_default();
    let archive = arguments.archive.handle()?;
    let mut load = archive.catalog.loader();
    let Some(target) = archive.catalog.tree().resolve(number, &mut load, drop)? else {
        return Ok(None);
    };
    let mut batch = archive.format.batch_encoder();
    batch.push(&*load(target)?);
    Ok(Some(LinkTarget { number: target, batch: batch.take() }))
}

/// Describes the entries that `select` chooses.
pub fn select(arguments: SelectArguments<'_>) -> Result<SelectedEntries> {
    let archive = arguments.archive.handle()?;
    let (path, selection) = (arguments.path.bytes()?, arguments.select.choice()?);
    let max_bytes = arguments.max_bytes.size()?.unwrap_or(u64::MAX);
    let (catalog, tree) = (&*archive.catalog, archive.catalog.tree());
    let node = tree.find(path.map_or(&[], |path| path));
    let of_node = |node: NodeId| tree.entry(node).map_or(-i64::from(node), i64::from);
    let chosen: Vec<i64> = match (selection, node) {
        (Some(Selection::All), _) => (0..i64::from(catalog.count())).collect(),
        (_, None) => Vec::new(),
        (Some(Selection::Itself), Some(Tree::ROOT)) => {
            tree.entry(Tree::ROOT).map(i64::from).into_iter().collect()
        }
        (Some(Selection::Itself), Some(node)) => vec![of_node(node)],
        (depth, Some(node)) => {
            tree.below(node, depth == Some(Selection::Descendants)).into_iter().map(of_node).collect()
        }
    };
    let (mut batch, mut load) = (archive.format.batch_encoder(), catalog.loader());
    for number in &chosen {
        match u32::try_from(*number) {
            Ok(number) => batch.push(&*load(number)?),
            Err(_) => batch.push(&*implied_directory(catalog, number.unsigned_abs() as NodeId)?),
        }
        if batch.size() as u64 > max_bytes {
            let message = "the entries are too much for JavaScript's heap: \
                           use entries(), or raise `--max-old-space-size`";
            return Err(Error::limit(message).with_stage(archive.format.name()));
        }
    }
    let numbers: Vec<u8> = chosen.iter().flat_map(|number| (*number as f64).to_le_bytes()).collect();
    Ok(SelectedEntries { batch: batch.take(), numbers: numbers.into() })
}

/// The entry for a directory that has none in the archive, although some paths lead through it.
fn implied_directory(catalog: &dyn Catalog, node: NodeId) -> Result<Box<Entry>> {
    let path = catalog.tree().folder_path(node).into();
    catalog.complete_implied(Entry { path, kind: Kind::Directory, mode: 0o755, ..Entry::default() })
}
