//! Gives the items of a walk in order, each with its file's metadata. A snapshot needs that for every file, and
//! little else, so the files are looked at in parallel.

use std::collections::VecDeque;
use std::sync::Arc;

use super::batch_limit::{BatchLimit, max_batches};
use super::change::Change;
use super::context::PackContext;
use super::item::{Inspected, Item, Known};
use super::walker::Walker;
use crate::base::Result;
use crate::disk::platform::Kind;
use crate::entry::paths;
use crate::pipeline::{Job, Task, Yielder};

/// An item, and the `Walker::named_depth` at which it was found.
pub type Found = (Item, usize);

pub struct Survey<'a> {
    job: &'a Job,
    context: &'a Arc<PackContext>,
    walker: &'a mut Walker,
    running: VecDeque<Task<Result<Vec<Found>>>>,
    is_walked: bool,
}

impl<'a> Survey<'a> {
    pub fn new(job: &'a Job, context: &'a Arc<PackContext>, walker: &'a mut Walker) -> Self {
        Self { job, context, walker, running: VecDeque::new(), is_walked: false }
    }

    /// Without a snapshot, a regular file may come with nothing known of it.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<Found>>> {
        while !self.is_walked
            && self.running.len() < max_batches()
            && (self.running.is_empty() || !self.walker.dir_stack.has_too_many_open())
        {
            let (mut batch, mut limit) = (Vec::new(), BatchLimit::default());
            self.is_walked = true;
            while let Some(item) = self.walker.next().await? {
                self.context.class.note_progress();
                let is_full = limit.add(&item, || self.walker.dir_stack.has_too_many_open());
                batch.push((item, self.walker.named_depth()));
                if is_full {
                    self.is_walked = false;
                    break;
                }
            }
            self.running.push_back(self.job.spawn(inspect_files(Arc::clone(self.context), batch)));
        }
        match self.running.pop_front() {
            Some(task) => task.await.map(Some),
            None => Ok(None),
        }
    }
}

async fn inspect_files(context: Arc<PackContext>, batch: Vec<Found>) -> Result<Vec<Found>> {
    let (mut inspected, mut yielder) = (Vec::with_capacity(batch.len()), Yielder::default());
    for (mut item, depth) in batch {
        if context.makes_snapshot()
            && let Item::File { folder, name, known: known @ Known::Nothing } = &mut item
        {
            yielder.yield_if_due().await;
            let path = paths::join(&folder.path, name);
            let stat = folder.dir.stat(name, context.follow);
            let Some(stat) = context.unless_missed(stat, "lstat", &path)? else { continue };
            if stat.kind != Kind::File {
                context.report_change(&path, Change::Replaced)?;
                continue;
            }
            let Some(found) = Inspected::in_walk(&context, folder, path, stat)? else { continue };
            *known = Known::Inspected(found);
        }
        inspected.push((item, depth));
    }
    Ok(inspected)
}
