//! Opens a zip: its entries are those of its directory, with the targets of its symlinks read in advance.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::Settings;
use super::bodies::{ZipBodies, check_readable, describe};
use super::locate::{Located, locate};
use super::source::Source;
use crate::archive::catalog::{Catalog, EntryLoader, OpenArchive};
use crate::archive::reader::Totals;
use crate::base::{Error, Result};
use crate::entry::{Entry, Kind, Tree};
use crate::pipeline::Job;
use crate::stage::pause;
use crate::zip::{Details, Directory, Method, Record};

/// No system has a longer target.
const LONGEST_LINK: u64 = u16::MAX as u64;
/// How many entries are handled between two pauses.
const GROUP: usize = 1024;
const LINK_READERS: usize = 16;

struct ZipCatalog {
    settings: Arc<Settings>,
    directory: Arc<Directory>,
    /// By the number of the symlink.
    targets: HashMap<u32, Result<Bytes>>,
    tree: Tree,
}

pub async fn open(
    job: &Job,
    source: Source,
    settings: &Arc<Settings>,
    has_tree: bool,
) -> Result<OpenArchive> {
    let totals = Totals { bytes: source.bytes.size(), stored_bytes: source.stored_bytes };
    let Located { directory, comment, .. } = locate(&*source.bytes, settings).await?;
    let (prefix_length, directory) = (directory.prefix_length(), Arc::new(directory));
    let bodies = Arc::new(ZipBodies::new(source.bytes, &directory, settings));
    let targets = read_targets(job, &directory, &bodies, settings).await?;
    let tree = if has_tree { tree_of(&directory, settings).await? } else { Tree::new(0, settings.checker()) };
    let comment = (!comment.is_empty()).then(|| settings.locale.archive_comment(&comment));
    let catalog = Arc::new(ZipCatalog { settings: Arc::clone(settings), directory, targets, tree });
    Ok(OpenArchive { catalog, bodies, is_index_stored: true, totals, comment, prefix_length })
}

/// The targets lie all over the archive, so several tasks read them.
async fn read_targets(
    job: &Job,
    directory: &Directory,
    bodies: &Arc<ZipBodies>,
    settings: &Settings,
) -> Result<HashMap<u32, Result<Bytes>>> {
    let (mut targets, mut held, max_held) = (HashMap::new(), 0, settings.limits.max_held() / 8);
    for group in directory.symlinks().chunks(GROUP) {
        let mut wanted = Vec::new();
        for &number in group {
            let record = directory.record(number)?.0;
            if record.size <= LONGEST_LINK {
                wanted.push(number);
            } else {
                targets.insert(
                    number,
                    Err(describe(
                        Error::corrupt("it is a symlink whose target is too long"),
                        &record,
                        settings,
                    )),
                );
            }
            held += record.size.min(LONGEST_LINK);
        }
        if held > max_held {
            return Err(settings.checker().exceeded(
                "the targets of the archive's symlinks take",
                max_held,
                "bytes",
                "maxMetadata",
            ));
        }
        let start = |numbers: &[u32]| {
            let (own_job, bodies, numbers) = (job.clone(), Arc::clone(bodies), numbers.to_vec());
            job.spawn(async move {
                // A copy, because a stored target would keep all that was read with it.
                let copy = |target: Result<Bytes>| target.map(|target| Bytes::copy_from_slice(&target));
                Ok::<Vec<_>, Error>(
                    numbers
                        .iter()
                        .copied()
                        .zip(bodies.read_many(&own_job, &numbers).await?.into_iter().map(copy))
                        .collect(),
                )
            })
        };
        for task in wanted.chunks(wanted.len().div_ceil(LINK_READERS).max(4)).map(start).collect::<Vec<_>>() {
            targets.extend(task.await?);
        }
    }
    Ok(targets)
}

async fn tree_of(directory: &Directory, settings: &Settings) -> Result<Tree> {
    let (mut tree, mut previous) = (Tree::new(directory.count() as usize, settings.checker()), Bytes::new());
    for number in 0..directory.count() {
        let path = settings.locale.path(&directory.record(number)?.0);
        tree.insert(
            &path,
            path.iter().zip(&previous).take_while(|(own, earlier)| own == earlier).count(),
            number,
        )?;
        previous = path;
        if (number as usize).is_multiple_of(GROUP) {
            pause().await;
        }
    }
    Ok(tree)
}

impl ZipCatalog {
    fn entry(&self, number: u32, record: &Record<'_>) -> Entry {
        let mut entry = self.settings.locale.entry(record);
        match (entry.kind, self.targets.get(&number)) {
            (Kind::File, _) => {
                let fault = check_readable(record, &self.settings).err();
                entry.origin.fault = fault.map(|fault| describe(fault, record, &self.settings));
            }
            (Kind::Symlink, Some(Ok(target))) => {
                entry.link = self.settings.locale.link_target(record, target.clone())
            }
            (Kind::Symlink, Some(Err(fault))) => entry.origin.fault = Some(fault.clone()),
            (Kind::Directory, _) if record.size > 0 && record.stored_size > 0 => {
                entry.origin.fault = Some(describe(
                    Error::corrupt("it is a directory, but has contents"),
                    record,
                    &self.settings,
                ));
            }
            _ => {}
        }
        entry
    }
}

impl Catalog for ZipCatalog {
    fn count(&self) -> u32 {
        self.directory.count()
    }

    fn tree(&self) -> &Tree {
        &self.tree
    }

    fn loader(&self) -> EntryLoader<'_> {
        Box::new(|number| Ok(Box::new(self.entry(number, &self.directory.record(number)?.0))))
    }

    fn complete_implied(&self, directory: Entry) -> Result<Box<Entry>> {
        let details = Details { method: Some(Method::STORE), ..Details::default() };
        Ok(Box::new(Entry { details: Some(Arc::new(details)), ..directory }))
    }
}
