//! The queues of all files in the process, and an operation's place in one: `WriteTurn` for a write and `ReadTurn`
//! for a read. `queue` has the rules. This module adds the locking and the waiting.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::task::{Poll, Waker};

use async_lock::{Semaphore, SemaphoreGuard};
use futures_lite::FutureExt as _;
use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::FileSpec;
use super::queue::{Effect, FileQueue, Need, Ticket, Write};
use super::spec::FileKey;
use crate::base::{Code, Error, Result};
use crate::pipeline::Job;

/// The state of each file that has operations under way. It is boxed, because a burst of saves leaves up to
/// half of a large table's slots empty.
static FILES: LazyLock<Mutex<HashMap<FileKey, Box<FileState>>>> = LazyLock::new(Mutex::default);

/// One counter for all files. A copy waits in two queues, but only for lower tickets, so copies cannot wait
/// for each other in a cycle.
static NEXT_TICKET: AtomicU64 = AtomicU64::new(1);

/// Bounds the files that a burst of writes holds open while they wait for the disk. Writes with JavaScript
/// callbacks have their own semaphore, so that they cannot starve the others, which a sync call may be
/// waiting for.
static OPEN_FILES: [Semaphore; 2] = [const { Semaphore::new(64) }; 2];

/// One permit of `OPEN_FILES`.
pub(super) struct OpenFilePermit {
    _permit: SemaphoreGuard<'static>,
}

#[derive(Default)]
struct FileState {
    queue: FileQueue,
    /// The writes whose only use for JavaScript is to ask whether they may commit.
    confirming: BTreeMap<Ticket, Job>,
    history: Arc<Mutex<WriteHistory>>,
}

/// The tickets of the last writes to act on the file, from which a write that was passed learns of that. It
/// is locked while the file is changed.
#[derive(Default)]
pub(super) struct WriteHistory {
    /// The last write to replace the contents, by a rename or in place.
    pub replaced_by: Ticket,
    /// The last rewrite to open the file.
    pub opened_by: Ticket,
    /// The last rewrite to write to the file.
    pub changed_by: Ticket,
}

/// Changes a file's queue, then wakes the operations that may now go on. The result is returned so that the
/// caller drops it, with no lock held.
fn with_queue<T>(key: &FileKey, change: impl FnOnce(&mut FileState) -> T) -> T {
    let mut files = FILES.lock();
    let state = files.entry(key.clone()).or_default();
    let result = change(state);
    let wakers = state.queue.wake();
    if state.queue.is_empty() {
        files.remove(key);
    }
    drop(files);
    wakers.into_iter().for_each(Waker::wake);
    result
}

/// Waits until `poll` is true. A waiter whose `max_need` is `Need::Nothing` may be blocking JavaScript's
/// thread, so the writes in its queue are told to commit without asking JavaScript.
async fn wait_in_queue(
    job: &Job,
    key: &FileKey,
    max_need: Need,
    poll: impl Fn(&mut FileQueue, &Waker) -> bool,
) {
    job.stay_active(poll_fn(|context| {
        let (is_ready, confirming) = with_queue(key, |state| {
            let is_ready = poll(&mut state.queue, context.waker());
            (
                is_ready,
                (!is_ready && max_need == Need::Nothing).then(|| std::mem::take(&mut state.confirming)),
            )
        });
        confirming.iter().flat_map(BTreeMap::values).for_each(Job::waive_confirmation);
        if is_ready { Poll::Ready(()) } else { Poll::Pending }
    }))
    .await;
}

/// Whether the writes under way are all appends that a sync call can wait for.
pub(super) fn has_only_plain_appends(spec: &FileSpec) -> bool {
    with_queue(&spec.key(), |state| state.queue.has_only_appends_that_need_nothing())
}

/// A write's place in the queue of its file. Dropping it lets the next operation go on.
pub struct WriteTurn {
    key: FileKey,
    write: Write,
    /// Set if this write goes first, because waiting could deadlock. That holds for a sync call behind a
    /// write that needs the thread it blocks, and for a write that an earlier one may be waiting for, as when
    /// a validator starts it.
    skips_queue: bool,
    has_all_input: bool,
    history: Arc<Mutex<WriteHistory>>,
    _descriptor: Option<Arc<File>>,
}

impl WriteTurn {
    /// Joins the queue. `reads_file` is for a write whose input comes from the same file, and `is_in_save`
    /// for one that a save may be waiting for.
    pub(in crate::pipeline) fn take(
        job: &Job,
        spec: &FileSpec,
        need: Need,
        reads_file: bool,
        is_in_save: bool,
    ) -> Result<Self> {
        let (key, descriptor) = (spec.key(), spec.hold_descriptor()?);
        let need = if job.has_handlers() { need.max(Need::JavaScript) } else { need };
        let effect = match (spec.append || reads_file, spec.in_place) {
            (true, _) => Effect::Update,
            (false, true) => Effect::Rewrite,
            (false, false) => Effect::Replace,
        };
        let (write, skips_queue, history) = with_queue(&key, |state| {
            let queue = &mut state.queue;
            let skips_queue = job.is_blocking() && queue.has_write_beyond(Need::Nothing);
            if skips_queue && !queue.can_be_passed_by(effect) {
                return Err(busy(spec));
            }
            let skips_queue = skips_queue
                || (is_in_save && queue.can_be_passed_from_javascript() && queue.can_be_passed_by(effect));
            let write =
                Write { ticket: NEXT_TICKET.fetch_add(1, Relaxed), need, effect, appends: spec.append };
            queue.add_write(write);
            if need == Need::Nothing && job.has_callbacks() {
                state.confirming.insert(write.ticket, job.clone());
            }
            Ok((write, skips_queue, Arc::clone(&state.history)))
        })?;
        Ok(Self { key, write, skips_queue, has_all_input: false, history, _descriptor: descriptor })
    }

    /// Marks a write that has all its input, and so can wait for an `OpenFilePermit` without a deadlock.
    pub(in crate::pipeline) fn with_all_input(mut self, has_all_input: bool) -> Self {
        self.has_all_input = has_all_input;
        self
    }

    pub(super) async fn wait_for_permit(&self, job: &Job) -> Option<OpenFilePermit> {
        if !self.has_all_input || job.is_blocking() {
            return None;
        }
        let permit = async {
            Some(OpenFilePermit { _permit: OPEN_FILES[usize::from(job.has_callbacks())].acquire().await })
        };
        // Go on without a permit once a sync call waits for this write: the writes that hold the permits may
        // be waiting for the thread that it blocks.
        let awaited = async {
            job.until_confirmation_is_waived().await;
            None
        };
        job.stay_active(permit.or(awaited)).await
    }

    /// Waits for the earlier writes. It may be called again.
    pub async fn wait(&self, job: &Job) {
        let max_need = if job.is_blocking() { Need::Nothing } else { Need::Input };
        if !self.skips_queue {
            wait_in_queue(job, &self.key, max_need, |queue, waker| queue.poll_write(self.write, waker)).await;
        }
    }

    /// Like `wait`, for a file that has proved to be a device or a FIFO.
    pub(super) async fn wait_for_device(&self, job: &Job) {
        with_queue(&self.key, |state| state.queue.is_device = true);
        if job.is_blocking() {
            return self.wait(job).await;
        }
        // Bytes given to a device cannot be superseded, so an async write never skips the queue.
        wait_in_queue(job, &self.key, Need::Input, |queue, waker| queue.poll_write(self.write, waker)).await;
    }

    /// Call this before changing the file in place. It waits until the reads whose turn has come have opened
    /// the file, and from then on holds back the reads that can wait for this write.
    pub(super) async fn wait_to_change(&self, job: &Job) {
        let need = if job.has_committed() { Need::Nothing } else { self.write.need };
        wait_in_queue(job, &self.key, Need::Input, |queue, waker| queue.poll_change(self.write, need, waker))
            .await;
    }

    pub(super) fn set_stalled(&self, is_stalled: bool) {
        with_queue(&self.key, |state| state.queue.stalled = is_stalled.then_some(self.write.ticket));
    }

    /// Whether a later call has replaced the file, and this one had all its input by then.
    pub(super) fn is_superseded(&self) -> bool {
        self.write.need < Need::Input && self.history.lock().replaced_by > self.write.ticket
    }

    pub(super) fn change_token(&self) -> ChangeToken {
        ChangeToken { ticket: self.write.ticket, history: Arc::clone(&self.history) }
    }
}

impl Drop for WriteTurn {
    fn drop(&mut self) {
        with_queue(&self.key, |state| {
            (state.queue.remove_write(self.write), state.confirming.remove(&self.write.ticket))
        });
    }
}

fn busy(spec: &FileSpec) -> Error {
    let code = Code::System { errno: None, kind: io::ErrorKind::ResourceBusy, syscall: "open" };
    let action = if spec.append { "append" } else { "write in place" };
    let message =
        format!("cannot {action} synchronously while an asynchronous write to this file is under way");
    Error::new(code, message).with_path(spec.path.to_string_lossy())
}

/// A write's ticket and its file's history: the part of a `WriteTurn` that is needed to change the file, and can
/// be moved to another thread.
#[derive(Clone, Default)]
pub(super) struct ChangeToken {
    pub ticket: Ticket,
    pub history: Arc<Mutex<WriteHistory>>,
}

impl ChangeToken {
    /// Runs `replace` unless a later call has replaced the contents already.
    pub fn unless_superseded(&self, replace: impl FnOnce(&mut WriteHistory) -> Result<()>) -> Result<()> {
        let mut history = self.history.lock();
        if history.replaced_by <= self.ticket {
            replace(&mut history)?;
            history.replaced_by = self.ticket;
        }
        Ok(())
    }
}

/// A read's place in the queue of its file. Drop it once the file is open.
pub(super) struct ReadTurn {
    key: FileKey,
    ticket: Ticket,
    /// The read waits only for the writes that need no more than this.
    max_need: Need,
}

impl ReadTurn {
    pub fn take(spec: &FileSpec, max_need: Need) -> Self {
        Self { key: spec.key(), ticket: NEXT_TICKET.fetch_add(1, Relaxed), max_need }
    }

    /// For a read that feeds a write, which then needs whatever the read waits for. Lowers `max_need` to
    /// `Nothing` unless a write in the queue needs JavaScript, and returns it.
    pub fn narrow(&mut self) -> Need {
        if !with_queue(&self.key, |state| state.queue.has_write_that_needs(Need::JavaScript)) {
            self.max_need = Need::Nothing;
        }
        self.max_need
    }

    pub async fn wait(&self, job: &Job) {
        wait_in_queue(job, &self.key, self.max_need, |queue, waker| {
            queue.poll_read(self.ticket, self.max_need, waker)
        })
        .await;
    }
}

impl Drop for ReadTurn {
    fn drop(&mut self) {
        with_queue(&self.key, |state| state.queue.remove_read(self.ticket, self.max_need));
    }
}
