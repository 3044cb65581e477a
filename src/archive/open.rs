//! `open()`: the operations on an archive whose entries can be read in any order. `lib/archive` has the other
//! side.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::catalog::{Bodies, Catalog, OpenArchive};
use super::{ArchiveFormat, format_of};
use crate::base::{Error, Options, Result, Value};
use crate::entry::{Entry, Kind, NodeId, Tree};
use crate::pipeline::{Job, Route, collect, outflow};
use crate::stage::Pending;

/// What JavaScript holds of an open archive.
struct ArchiveHandle {
    format: Arc<dyn ArchiveFormat>,
    catalog: Arc<dyn Catalog>,
    is_index_stored: bool,
    /// `None` once closed. Reads that are under way keep their own reference.
    bodies: Mutex<Option<Arc<dyn Bodies>>>,
}

pub fn open(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let (job, route) = (job.clone(), Route::from_arguments(arguments, "route")?);
    let format = format_of(arguments)?;
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&job).await?;
        let OpenArchive { catalog, bodies, is_index_stored, .. } = format.open(&job, &route).await?;
        let count = catalog.count();
        job.progress(|progress| progress.entries = Some(count.into()));
        let handle = ArchiveHandle { format, catalog, is_index_stored, bodies: Mutex::new(Some(bodies)) };
        Ok(Value::map([
            ("count", count.into()),
            ("isIndexStored", is_index_stored.into()),
            ("handle", Value::handle(handle)),
        ]))
    }))
}

/// Reads `length` bytes of the data of the entry numbered `entry`, from `offset` on. Holes do not count.
/// `link` is the number of the hard link that led to it, if one did.
pub fn read_entry(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let (job, route) = (job.clone(), Route::from_arguments(arguments, "route")?);
    let archive = arguments.handle::<ArchiveHandle>("archive")?;
    let bodies =
        archive.bodies.lock().clone().ok_or_else(|| Error::invalid_arg("the archive has been closed"))?;
    let number = arguments.integer("entry", 0..=u32::MAX)?.unwrap_or_default();
    let (offset, length) = (arguments.size("offset")?.unwrap_or(0), arguments.size("length")?.unwrap_or(0));
    let link = arguments.integer("link", 0..=u32::MAX)?.filter(|_| archive.is_index_stored);
    let to_stream = arguments.flag("toStream")? == Some(true);
    Ok(Box::pin(async move {
        // A false index could point a link at another file, so each link on the way is checked too.
        if let Some(link) = link {
            let (catalog, mut links) = (&archive.catalog, Vec::new());
            catalog.tree().resolve(link, catalog.loader(), |number| links.push(number))?;
            for link in links {
                job.stay_active(bodies.check_header(link)).await?;
            }
        }
        let flow = bodies.read(&job, &route, number, offset..offset + length).await?;
        if to_stream {
            outflow(&job, flow).await.map(|()| Value::Null)
        } else {
            Ok(collect(flow, length).await?.into())
        }
    }))
}

pub fn close(arguments: Options<'_>) -> Result<Value> {
    arguments.handle::<ArchiveHandle>("archive")?.bodies.lock().take();
    Ok(Value::Null)
}

/// Follows the hard link numbered `entry`. It gives the number of the entry that has the contents, and a batch
/// with that entry.
pub fn resolve(arguments: Options<'_>) -> Result<Value> {
    let number = arguments.integer("entry", 0..=u32::MAX)?.unwrap_or_default();
    let archive = arguments.handle::<ArchiveHandle>("archive")?;
    let mut load = archive.catalog.loader();
    let Some(target) = archive.catalog.tree().resolve(number, &mut load, drop)? else {
        return Ok(Value::Null);
    };
    let mut batch = archive.format.batch_encoder();
    batch.push(&*load(target)?);
    Ok(Value::List(vec![target.into(), batch.take().into()]))
}

/// Describes the entries that `select` chooses: `'all'`, or the `'self'`, `'children'` or `'descendants'` of
/// `path`. It gives a batch, and the number of each entry. An implied directory has its node's id, negated.
/// `maxBytes` bounds the batch, which a small index can make huge.
pub fn select(arguments: Options<'_>) -> Result<Value> {
    let archive = arguments.handle::<ArchiveHandle>("archive")?;
    let (path, selection) = (arguments.bytes("path")?, arguments.text("select")?);
    let max_bytes = arguments.size("maxBytes")?.unwrap_or(u64::MAX);
    let (catalog, tree) = (&*archive.catalog, archive.catalog.tree());
    let node = tree.find(path.map_or(&[], |path| path));
    let of_node = |node: NodeId| tree.entry(node).map_or(-i64::from(node), i64::from);
    let chosen: Vec<i64> = match (selection, node) {
        (Some("all"), _) => (0..i64::from(catalog.count())).collect(),
        (_, None) => Vec::new(),
        (Some("self"), Some(Tree::ROOT)) => tree.entry(Tree::ROOT).map(i64::from).into_iter().collect(),
        (Some("self"), Some(node)) => vec![of_node(node)],
        (depth, Some(node)) => {
            tree.below(node, depth == Some("descendants")).into_iter().map(of_node).collect()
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
    Ok(Value::List(vec![batch.take().into(), Bytes::from(numbers).into()]))
}

/// The entry for a directory that has none in the archive, although some paths lead through it.
fn implied_directory(catalog: &dyn Catalog, node: NodeId) -> Result<Box<Entry>> {
    let path = catalog.tree().folder_path(node).into();
    catalog.complete_implied(Entry { path, kind: Kind::Directory, mode: 0o755, ..Entry::default() })
}
