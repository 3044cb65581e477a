//! Takes items in order, has them encoded in batches, and writes those to the archive.

use std::collections::VecDeque;
use std::sync::Arc;

use super::batch::{EncodedBatch, Part, encode_batch};
use super::batch_limit::{BatchLimit, max_batches};
use super::context::PackContext;
use super::item::{Item, Known};
use super::links::{FirstNames, link_entry};
use super::manifest::ManifestItems;
use super::open_file::OpenFile;
use super::plan::Replay;
use super::walker::Walker;
use crate::archive::{Run, Writer};
use crate::base::Result;
use crate::disk::dir_stack::Folder;
use crate::disk::platform::Stat;
use crate::entry::Entry;
use crate::pipeline::{Job, Task, Yielder};

/// Where the items come from.
pub enum Items<'a, 'plan> {
    Walked(&'a mut Walker),
    Planned(&'a mut Replay<'plan>),
    Prepared(&'a mut ManifestItems<'plan>),
}

impl Items<'_, '_> {
    async fn next(&mut self) -> Result<Option<Item>> {
        match self {
            Self::Walked(walker) => walker.next().await,
            Self::Planned(replay) => replay.next().await,
            Self::Prepared(items) => items.next().await,
        }
    }

    fn has_too_many_open(&self) -> bool {
        match self {
            Self::Walked(walker) => walker.dir_stack.has_too_many_open(),
            Self::Planned(replay) => replay.dir_stack.has_too_many_open(),
            Self::Prepared(items) => items.dir_stack.has_too_many_open(),
        }
    }
}

pub async fn pack_items(
    job: &Job,
    context: &Arc<PackContext>,
    source: Items<'_, '_>,
    writer: &mut Writer,
) -> Result<()> {
    let (running, first_names) = Default::default();
    Packer { job, writer, context, source, running, first_names }.run().await
}

pub async fn write_bodiless(writer: &mut Writer, entry: &Entry) -> Result<()> {
    writer.start_entry(entry)?;
    writer.end_entry().await
}

struct Packer<'a, 'plan> {
    job: &'a Job,
    writer: &'a mut Writer,
    context: &'a Arc<PackContext>,
    source: Items<'a, 'plan>,
    /// The batches that are being encoded, in the archive's order.
    running: VecDeque<Task<Result<EncodedBatch>>>,
    first_names: FirstNames,
}

impl Packer<'_, '_> {
    async fn run(mut self) -> Result<()> {
        let window = max_batches();
        let (mut items, mut is_walked) = (VecDeque::new(), false);
        loop {
            while !is_walked
                && self.running.len() < window
                && (self.running.is_empty() || !self.source.has_too_many_open())
            {
                is_walked = self.fill_batch(&mut items).await?;
                let batch = self.spawn_batch(std::mem::take(&mut items));
                self.running.extend(batch);
            }
            let Some(task) = self.running.pop_front() else { return Ok(()) };
            let EncodedBatch { run, parts, mut rest } = task.await?;
            // The batch filled up before its last items, so split those between two new batches.
            for half in [rest.split_off(rest.len() / 2), rest] {
                self.spawn_batch(half).into_iter().for_each(|batch| self.running.push_front(batch));
            }
            self.write_batch(run, parts).await?;
        }
    }

    /// Fills a batch, and returns whether the items have ended.
    async fn fill_batch(&mut self, items: &mut VecDeque<Item>) -> Result<bool> {
        let mut limit = BatchLimit::default();
        while let Some(item) = self.source.next().await? {
            self.context.class.note_progress();
            let is_full = limit.add(&item, || self.source.has_too_many_open());
            items.push_back(item);
            if is_full {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn spawn_batch(&self, items: VecDeque<Item>) -> Option<Task<Result<EncodedBatch>>> {
        let (context, encoder) = (Arc::clone(self.context), self.writer.run_encoder());
        (!items.is_empty()).then(|| self.job.spawn(encode_batch(context, encoder, items)))
    }

    async fn write_batch(&mut self, mut run: Run, parts: Vec<Part>) -> Result<()> {
        let mut yielder = Yielder::default();
        for part in parts {
            yielder.yield_if_due().await;
            match part {
                Part::Encoded { length, entries, last_path } => {
                    self.writer.write_run(run.split_to(length), entries, &last_path).await?;
                }
                Part::MaybeLinked { length, file, digest } => {
                    let (encoded, (entry, stat)) = (run.split_to(length), *file);
                    if !self.write_as_link(&entry, &stat, digest).await? {
                        self.writer.write_run(encoded, 1, &entry.path).await?;
                    }
                }
                Part::Deferred { folder, name, known } => self.write_file(folder, &name, known).await?,
            }
        }
        Ok(())
    }

    async fn write_file(&mut self, folder: Arc<Folder>, name: &[u8], known: Known) -> Result<()> {
        let context = self.context;
        let Some(opened) = OpenFile::new(context, &folder, name)? else { return Ok(()) };
        let Some(entry) = opened.entry(context, &known)? else { return Ok(()) };
        let is_linkable = context.may_be_linked(&opened.stat, &folder.stat);
        drop(folder);
        if !is_linkable {
            return opened.store(context, entry, self.writer).await.map(drop);
        }
        let Some(digest) = opened.digest(context).await? else { return Ok(()) };
        if !self.write_as_link(&entry, &opened.stat, digest).await?
            && !opened.store(context, entry, self.writer).await?
        {
            self.first_names.remove(&opened.stat, digest);
        }
        Ok(())
    }

    /// Writes a hard link if the file is in the archive already, and says whether it did.
    async fn write_as_link(&mut self, entry: &Entry, stat: &Stat, digest: u64) -> Result<bool> {
        let Some(link) = self.first_names.find_or_add(&entry.path, stat, digest) else { return Ok(false) };
        write_bodiless(self.writer, &link_entry(entry, link)).await.map(|()| true)
    }
}
