//! `verify()`: reads all of an archive, with every body and checksum, and keeps nothing.

use xxhash_rust::xxh3::Xxh3;

use super::batch::BatchEncoder;
use super::catalog::Catalog;
use super::{ArchiveFormat, Purpose, SinkArguments, Warning, Warnings, open_reader};
use crate::base::boundary::record;
use crate::base::{Error, Result};
use crate::entry::{Entry, Event};
use crate::pipeline::{Job, Yielder};
use crate::stage::Pending;

/// How many entries of an index are loaded between two pauses.
const INDEX_GROUP: u32 = 256;

record! {
    pub struct Verified {
        entries: u64,
        bytes: u64,
        stored_bytes: u64,
        warnings: Vec<Warning>,
    }
}

pub fn verify(job: &Job, sink: SinkArguments<'_>) -> Result<Pending<'static, Verified>> {
    let (job, (route, format)) = (job.clone(), sink.resolve()?);
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&job).await?;
        // A fault in the index is reported last, since one in the entries matters more.
        let index = format.stored_index(&job, &route).await;
        let mut listing = matches!(index, Ok(Some(_))).then(|| ListingDigest::new(&*format));
        let mut reader = open_reader(&*format, &job, &route, Purpose::Extract).await?;
        let (mut entries, mut yielder) = (0, Yielder::default());
        job.progress(|progress| progress.entries = Some(0));
        loop {
            match reader.next_ready()? {
                Some(Event::Entry(entry)) => {
                    entry.check_readable()?;
                    entries += 1;
                    listing.iter_mut().for_each(|listing| listing.add(&entry));
                    job.progress(|progress| {
                        (progress.entries, progress.path) =
                            (Some(entries), Some(entry.display_path().into()));
                    });
                    yielder.yield_if_due().await;
                }
                Some(Event::Fault(error)) => return Err(error),
                None if !reader.fill().await? => break,
                _ => {}
            }
        }
        if let Some((index, listing)) = index?.zip(listing) {
            check_index(&*format, &*index, listing.hasher.digest128()).await?;
        }
        let (totals, mut warnings) = (reader.totals(), Warnings::default());
        reader.missing_end().into_iter().for_each(|fault| warnings.add(b"", fault));
        let warnings = warnings.into_sorted().collect();
        Ok(Verified { entries, bytes: totals.bytes, stored_bytes: totals.stored_bytes, warnings })
    }))
}

/// A hash of all that `list()` would say of some entries.
struct ListingDigest {
    encoder: BatchEncoder,
    hasher: Box<Xxh3>,
}

impl ListingDigest {
    fn new(format: &dyn ArchiveFormat) -> Self {
        Self { encoder: format.batch_encoder(), hasher: Box::default() }
    }

    fn add(&mut self, entry: &Entry) {
        self.encoder.push(entry);
        self.hasher.update(&self.encoder.take());
    }
}

/// A plain reading passes over a stored index, but `open()` relies on it.
async fn check_index(format: &dyn ArchiveFormat, index: &dyn Catalog, digest: u128) -> Result<()> {
    let (mut listed, mut yielder) = (ListingDigest::new(format), Yielder::default());
    for first in (0..index.count()).step_by(INDEX_GROUP as usize) {
        {
            let mut load = index.loader();
            for number in first..index.count().min(first.saturating_add(INDEX_GROUP)) {
                listed.add(&*load(number)?);
            }
        }
        yielder.yield_if_due().await;
    }
    if listed.hasher.digest128() == digest {
        return Ok(());
    }
    let message = "the archive's index does not list its entries: copyTo() writes them with a new one";
    Err(Error::corrupt(message).with_stage(format.name()))
}
