//! How many items go into one task, and how many such tasks run at once.

use super::item::Item;
use crate::disk::platform::Identity;
use crate::pipeline::pool;

const MAX_BATCH_ITEMS: usize = 128;
const MAX_BATCH_FOLDERS: usize = 6;
const MAX_BATCHES: usize = 16;

/// A few more than there are threads, so that workers stay busy while results wait to be taken.
pub fn max_batches() -> usize {
    (pool::threads() + 2).min(MAX_BATCHES)
}

/// A batch keeps its files' directories open, so it is limited to a few of them, to leave descriptors for the
/// other batches.
#[derive(Default)]
pub struct BatchLimit {
    items: usize,
    folders: usize,
    last_folder: Option<Identity>,
}

impl BatchLimit {
    /// Counts an item, and returns whether the batch is full with it.
    pub fn add(&mut self, item: &Item, has_too_many_open: impl FnOnce() -> bool) -> bool {
        if let Item::File { folder, .. } = item {
            let identity = Some(folder.stat.identity);
            self.folders += usize::from(std::mem::replace(&mut self.last_folder, identity) != identity);
        }
        self.items += 1;
        self.items >= MAX_BATCH_ITEMS
            || self.folders >= MAX_BATCH_FOLDERS
            || (self.folders > 1 && has_too_many_open())
    }
}
