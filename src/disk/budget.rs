//! Shares the process's descriptors among its packs and extractions.
//!
//! A job first waits for the few that it cannot work without. The directories that it keeps open beyond
//! those, for speed, come from one pool that nobody waits for: see `trail`.
//!
//! A job can stall on another that is still waiting, as when a pack is piped into an extraction. So a
//! queue in which no job makes progress admits more.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::platform;
use crate::base::try_run_blocking;
use crate::pipeline::{Job, pool};

/// The folder, the current directory in it, and one more directory or file.
pub const FOLDER_COST: u64 = 3;

const TICK: Duration = Duration::from_millis(50);
/// After this many ticks without progress, a queue may use its reserve.
const SHORT_STALL: u32 = 2;
/// After this many, it admits one more job whatever that costs, since failing beats waiting for ever.
const LONG_STALL: u32 = 10;

/// Under a higher limit, counting the open descriptors would cost more and matter less.
const MAX_COUNTED_LIMIT: u64 = 4096;
const RECOUNT_AFTER: Duration = Duration::from_millis(100);
/// The capacities leave room for this many descriptors of Node's own.
const RUNTIME_DESCRIPTORS: u64 = 32;

static LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);
static STATE: Mutex<State> =
    Mutex::new(State { queues: [const { Queue::new() }; 3], is_watched: false, counted_at: None });
static HAS_PROGRESSED: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];

/// The process's limit on descriptors, less those that the rest of the program was last seen to hold.
pub fn limit() -> u64 {
    LIMIT.load(Relaxed)
}

/// Each class of job has a queue of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// These need no JavaScript, so a sync call can wait for them.
    Independent,
    Pack,
    Extraction,
}

impl Class {
    const ALL: [Self; 3] = [Self::Independent, Self::Pack, Self::Extraction];

    /// This class, unless the job can end while JavaScript's thread is blocked.
    pub fn unless_independent(self, job: &Job, is_self_contained: bool) -> Self {
        if is_self_contained && !job.has_callbacks() { Self::Independent } else { self }
    }

    pub fn note_progress(self) {
        let flag = &HAS_PROGRESSED[self as usize];
        if !flag.load(Relaxed) {
            flag.store(true, Relaxed);
        }
    }

    /// The three together leave nearly half of the descriptors to the pool and the rest of the program.
    fn capacity(self) -> u64 {
        limit() / if self == Self::Independent { 6 } else { 5 }
    }

    fn capacity_with_reserve(self) -> u64 {
        if self == Self::Independent { self.capacity() } else { limit() / 8 * 3 }
    }
}

struct State {
    queues: [Queue; 3],
    is_watched: bool,
    counted_at: Option<Instant>,
}

impl State {
    /// A job that runs alone has nobody to wait for, so it counts nothing.
    fn update_limit(&mut self) {
        let (limit, used) = (platform::descriptor_limit(), self.queues.iter().map(|queue| queue.used).sum());
        if used == 0 || limit > MAX_COUNTED_LIMIT {
            self.counted_at = None;
            LIMIT.store(limit, Relaxed);
        } else if self.counted_at.is_none_or(|at| at.elapsed() >= RECOUNT_AFTER) {
            self.counted_at = Some(Instant::now());
            let others =
                platform::open_descriptors().saturating_sub(RUNTIME_DESCRIPTORS).saturating_sub(used);
            LIMIT.store(limit.saturating_sub(others), Relaxed);
        }
    }
}

struct Queue {
    /// By ticket, each with its cost.
    waiting: BTreeMap<u64, (u64, Option<Waker>)>,
    next_ticket: u64,
    used: u64,
    /// The capacity that a stall has led to, until the queue is back within its usual one.
    raised: u64,
    quiet_ticks: u32,
}

impl Queue {
    const fn new() -> Self {
        Self { waiting: BTreeMap::new(), next_ticket: 0, used: 0, raised: 0, quiet_ticks: 0 }
    }

    /// Admits jobs in order while they fit, and gives their wakers.
    fn admit(&mut self, class: Class) -> Vec<Waker> {
        let mut admitted = Vec::new();
        while let Some(first) = self.waiting.first_entry()
            && (self.used == 0 || self.used + first.get().0 <= class.capacity().max(self.raised))
        {
            let (cost, waker) = first.remove();
            (self.used, self.quiet_ticks) = (self.used + cost, 0);
            admitted.extend(waker);
        }
        admitted
    }

    fn tick(&mut self, class: Class) -> Vec<Waker> {
        let has_progressed = HAS_PROGRESSED[class as usize].swap(false, Relaxed);
        let Some((cost, _)) = self.waiting.values().next().filter(|_| !has_progressed) else {
            self.quiet_ticks = 0;
            return Vec::new();
        };
        self.quiet_ticks += 1;
        if self.quiet_ticks >= SHORT_STALL {
            self.raised = self.raised.max(class.capacity_with_reserve());
        }
        // Behind a slow codec a job is quiet for long, but the pool is not.
        if self.quiet_ticks >= LONG_STALL && !pool::has_backlog() {
            self.raised = self.raised.max(self.used + cost);
        }
        self.admit(class)
    }
}

/// Runs on a side thread for as long as any job waits.
fn watch() {
    loop {
        std::thread::sleep(TICK);
        let mut state = STATE.lock();
        let admitted = Class::ALL.map(|class| state.queues[class as usize].tick(class));
        let goes_on = state.queues.iter().any(|queue| !queue.waiting.is_empty());
        state.is_watched = goes_on;
        drop(state);
        admitted.into_iter().flatten().for_each(Waker::wake);
        if !goes_on {
            return;
        }
    }
}

/// A job's descriptors, or its place in the queue for them. Drop it after they are closed.
pub struct Share {
    pub class: Class,
    ticket: u64,
    cost: u64,
}

impl Share {
    /// Jobs are admitted in the order of these calls. A sync call never waits, since the others may need
    /// the thread that it blocks.
    pub fn request(job: &Job, class: Class, cost: u64) -> Self {
        let mut state = STATE.lock();
        state.update_limit();
        let State { queues, is_watched, .. } = &mut *state;
        let queue = &mut queues[class as usize];
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.insert(ticket, (cost, None));
        let admitted = queue.admit(class);
        if queue.waiting.contains_key(&ticket) {
            *is_watched = *is_watched || (!job.is_blocking() && try_run_blocking(watch));
            if job.is_blocking() || !*is_watched {
                queue.waiting.remove(&ticket);
                queue.used += cost;
            }
        }
        drop(state);
        admitted.into_iter().for_each(Waker::wake);
        Self { class, ticket, cost }
    }

    pub async fn wait(&self, job: &Job) {
        let admitted = poll_fn(|context| {
            let mut state = STATE.lock();
            let Some((_, waker)) = state.queues[self.class as usize].waiting.get_mut(&self.ticket) else {
                return Poll::Ready(());
            };
            *waker = Some(context.waker().clone());
            Poll::Pending
        });
        job.stay_active(admitted).await;
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut state = STATE.lock();
        let queue = &mut state.queues[self.class as usize];
        let unadmitted = queue.waiting.remove(&self.ticket);
        if unadmitted.is_none() {
            queue.used -= self.cost;
        }
        if queue.used + self.cost <= self.class.capacity() {
            queue.raised = 0;
        }
        let admitted = queue.admit(self.class);
        drop(state);
        admitted.into_iter().for_each(Waker::wake);
    }
}
