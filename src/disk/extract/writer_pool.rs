//! Writes small files in parallel, with the result that archive order would give.
//!
//! One task, the reader, goes through the archive and decides everything in order. It leaves only the writing
//! of small files to writer tasks, in batches, and remembers their names until they are written. Before it
//! touches a name that could be one of those, it waits for all of them. So no two tasks ever work on one name
//! at once.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher as _, RandomState};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Poll, Waker};

use futures_lite::FutureExt as _;
use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::destination::{Attributes, Destination};
use super::incomplete::Location;
use crate::archive::select::BeforeWait;
use crate::base::{Buf, CHUNK, Error, Result};
use crate::disk::budget::JobClass;
use crate::disk::dir_stack::{DirStack, Folder};
use crate::disk::names;
use crate::disk::platform::Identity;
use crate::entry::paths;
use crate::pipeline::{Job, Task, Yielder, pool};

const MAX_BATCH_FILES: usize = 128;
/// Large enough for the reader to get past a directory of ten thousand small files, to work that does not
/// contend for that directory's lock in the kernel.
const MAX_QUEUED_BYTES: usize = 16 << 20;
const MAX_QUEUED_BATCHES: usize = 512;
const MAX_TASKS: usize = 15;

/// Files of one directory.
struct Batch {
    folder: Arc<Folder>,
    /// For each file, the lengths of its name and its contents, which follow each other in `data`.
    files: Vec<(usize, usize, Attributes)>,
    /// The names and contents are copied, so that a few queued bytes cannot keep a large chunk of the archive
    /// in memory.
    data: Buf,
    reservation: Reservation,
}

/// A batch's keys in `pending_files` and `pending_folders`, and its share of the queued bytes. The reader
/// releases them once the batch is written.
struct Reservation {
    files: Vec<u64>,
    folder: u64,
    bytes: usize,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Batch>,
    /// The directories that are being written to.
    busy_dirs: Vec<Identity>,
    written: Vec<Reservation>,
    running_tasks: usize,
    failure: Option<Error>,
    reader_waker: Option<Waker>,
}

impl Queue {
    /// Takes the next batch to write. The kernel creates the files of one directory one at a time, so a batch
    /// for a directory that no task is writing to goes first.
    fn take(&mut self) -> Option<Batch> {
        let unshared =
            self.waiting.iter().position(|batch| !self.busy_dirs.contains(&batch.folder.stat.identity));
        let batch = self.waiting.remove(unshared.unwrap_or(0)).filter(|_| self.failure.is_none())?;
        self.busy_dirs.push(batch.folder.stat.identity);
        Some(batch)
    }
}

async fn write_batch(destination: &Destination, queue: &Mutex<Queue>, batch: Batch, yielder: &mut Yielder) {
    let Batch { folder, files, data, reservation } = batch;
    let identity = folder.stat.identity;
    let writing = async move {
        let mut rest = &data[..];
        for (name_length, size, attributes) in files {
            let (name, contents);
            (name, rest) = rest.split_at(name_length);
            (contents, rest) = rest.split_at(size);
            destination.write_file(Location { folder: &folder, name }, &attributes, contents)?;
            yielder.yield_if_due().await;
        }
        Ok(())
    };
    let outcome = AssertUnwindSafe(writing).catch_unwind().await;
    let mut queue = queue.lock();
    if let Err(error) = outcome.unwrap_or_else(|payload| Err(Error::from_panic(&*payload))) {
        queue.failure.get_or_insert(error);
    }
    if let Some(index) = queue.busy_dirs.iter().position(|busy| *busy == identity) {
        queue.busy_dirs.swap_remove(index);
    }
    queue.written.push(reservation);
    let reader_waker = queue.reader_waker.take();
    drop(queue);
    reader_waker.into_iter().for_each(Waker::wake);
}

async fn run_writer(destination: Arc<Destination>, queue: Arc<Mutex<Queue>>) {
    let take_or_exit = || {
        let mut queue = queue.lock();
        let batch = queue.take();
        queue.running_tasks -= usize::from(batch.is_none());
        batch
    };
    let mut yielder = Yielder::default();
    while let Some(batch) = take_or_exit() {
        write_batch(&destination, &queue, batch, &mut yielder).await;
    }
}

pub struct WriterPool {
    job: Job,
    pub class: JobClass,
    filling: Option<Batch>,
    queue: Arc<Mutex<Queue>>,
    tasks: Vec<Task<()>>,
    hasher: RandomState,
    /// The files not yet written, by directory and folded name.
    pending_files: HashSet<u64>,
    /// The directories that those files go in, by folded name alone, each with its number of batches.
    pending_folders: HashMap<u64, usize>,
    batches: usize,
    bytes: usize,
    yielder: Yielder,
    destination: Arc<Destination>,
}

impl WriterPool {
    pub fn new(job: &Job, class: JobClass, destination: &Arc<Destination>) -> Self {
        Self {
            job: job.clone(),
            class,
            filling: None,
            queue: Arc::default(),
            tasks: Vec::new(),
            hasher: RandomState::new(),
            pending_files: HashSet::new(),
            pending_folders: HashMap::new(),
            batches: 0,
            bytes: 0,
            yielder: Yielder::default(),
            destination: Arc::clone(destination),
        }
    }

    /// The keys of `location` in `pending_files` and in `pending_folders`.
    fn keys(&self, location: Location<'_>) -> (u64, u64) {
        let name = self.hasher.hash_one(names::fold(location.name));
        (self.hasher.hash_one((location.folder.stat.identity, name)), name)
    }

    /// Waits until what is at `location` is what archive order would have left there.
    pub async fn wait_before_reading(&mut self, location: Location<'_>) -> Result<()> {
        if self.batches > 0
            && (self.pending_files.contains(&self.keys(location).0)
                || names::may_be_short_alias(location.name))
        {
            self.finish().await?;
        }
        Ok(())
    }

    /// Like `wait_before_reading`, but also waits for files queued for a directory at `location`, which would
    /// look empty and replaceable until they are written. Returns the location's key in `pending_files`.
    pub async fn wait_before_replacing(&mut self, location: Location<'_>) -> Result<u64> {
        let (file, folder) = self.keys(location);
        if self.pending_files.contains(&file)
            || self.pending_folders.contains_key(&folder)
            || names::may_be_short_alias(location.name)
        {
            self.finish().await?;
        }
        Ok(file)
    }

    /// Queues a small file. One whose name could be a DOS alias of any other is written at once, after all
    /// that are queued.
    pub async fn add(
        &mut self,
        folder: &Arc<Folder>,
        name: &[u8],
        attributes: Attributes,
        contents: &[u8],
    ) -> Result<()> {
        let key = self.wait_before_replacing(Location { folder, name }).await?;
        if names::may_be_short_alias(name) {
            return self.destination.write_file(Location { folder, name }, &attributes, contents);
        }
        if self.filling.as_ref().is_some_and(|batch| !Arc::ptr_eq(&batch.folder, folder)) {
            self.submit_batch();
        }
        let batch = self.filling.get_or_insert_with(|| {
            let key = self.hasher.hash_one(names::fold(paths::split(&folder.path).1));
            *self.pending_folders.entry(key).or_default() += 1;
            self.batches += 1;
            let reservation = Reservation { files: Vec::new(), folder: key, bytes: 0 };
            Batch { folder: Arc::clone(folder), files: Vec::new(), data: Buf::default(), reservation }
        });
        let bytes = name.len() + contents.len() + attributes.memory_size();
        batch.data.reserve(name.len() + contents.len());
        batch.data.extend(name);
        batch.data.extend(contents);
        batch.files.push((name.len(), contents.len(), attributes));
        batch.reservation.files.push(key);
        batch.reservation.bytes += bytes;
        self.pending_files.insert(key);
        self.bytes += bytes;
        if batch.files.len() >= MAX_BATCH_FILES || batch.reservation.bytes >= CHUNK {
            self.submit_batch();
        } else if batch.files.len() > 1 {
            return Ok(());
        }
        self.write_while(|writers| writers.bytes > MAX_QUEUED_BYTES || writers.batches > MAX_QUEUED_BATCHES)
            .await
    }

    /// Queues the batch that is being filled, and starts another writer task if there is room for one.
    fn submit_batch(&mut self) {
        let Some(batch) = self.filling.take() else { return };
        let mut queue = self.queue.lock();
        queue.waiting.push_back(batch);
        // One thread is left for the reader, which writes batches too.
        if queue.running_tasks < (pool::threads() - 1).clamp(1, MAX_TASKS) {
            queue.running_tasks += 1;
            drop(queue);
            self.tasks.retain(|task| !task.is_finished());
            self.tasks
                .push(self.job.spawn(run_writer(Arc::clone(&self.destination), Arc::clone(&self.queue))));
        }
    }

    /// Waits until another directory may be opened.
    pub async fn wait_before_opening(&mut self, dir_stack: &DirStack) -> Result<()> {
        if dir_stack.has_too_many_open() {
            self.write_while(|_| dir_stack.has_too_many_open()).await
        } else {
            Ok(())
        }
    }

    /// Waits until all files are written.
    pub async fn finish(&mut self) -> Result<()> {
        self.write_while(|_| true).await
    }

    /// Writes batches, or waits for the writer tasks to, while some are unwritten and `is_needed` holds.
    async fn write_while(&mut self, is_needed: impl Fn(&Self) -> bool) -> Result<()> {
        loop {
            self.release_written()?;
            if self.batches == 0 || !is_needed(self) {
                return Ok(());
            }
            self.queue.lock().waiting.extend(self.filling.take());
            let batch = poll_fn(|context| {
                let mut queue = self.queue.lock();
                let batch = queue.take();
                if batch.is_some() || !queue.written.is_empty() {
                    return Poll::Ready(batch);
                }
                queue.reader_waker = Some(context.waker().clone());
                Poll::Pending
            });
            if let Some(batch) = batch.await {
                write_batch(&self.destination, &self.queue, batch, &mut self.yielder).await;
            }
        }
    }

    /// Releases the reservations of the batches that have been written. Fails if any write has failed.
    fn release_written(&mut self) -> Result<()> {
        let mut queue = self.queue.lock();
        queue.failure.clone().map_or(Ok(()), Err)?;
        let written = std::mem::take(&mut queue.written);
        drop(queue);
        for reservation in written {
            reservation.files.iter().for_each(|key| _ = self.pending_files.remove(key));
            match self.pending_folders.get_mut(&reservation.folder) {
                Some(batches) if *batches > 1 => *batches -= 1,
                _ => _ = self.pending_folders.remove(&reservation.folder),
            }
            self.batches -= 1;
            self.bytes -= reservation.bytes;
        }
        Ok(())
    }
}

impl BeforeWait for WriterPool {
    /// Submits the unfinished batch of files, and checks for failed writes.
    fn before_wait(&mut self) -> Result<()> {
        self.class.note_progress();
        self.submit_batch();
        self.release_written()
    }
}
