//! Shares the process's file descriptors among its packs and extractions.
//!
//! A job first waits in a queue for the few descriptors that it cannot work without. It may keep more
//! directories open for speed, but those count against a separate allowance that nobody waits for: see
//! `dir_stack`.
//!
//! A running job can depend on one that is still queued, as when a pack is piped into an extraction. To avoid
//! a deadlock, a queue whose running jobs make no progress admits more jobs. Jobs that wait for a busy JavaScript
//! thread are in no deadlock, and would all take their descriptors at once when it is free again.
//!
//! A job that waits for its stream, as a download does for a slow client, may do so for hours. It gives up its place
//! in the queue to another job, for as long as the process has descriptors to spare.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::platform;
use crate::base::try_run_blocking;
use crate::pipeline::{Job, pool};

/// The descriptors that every job needs: the root folder, the current directory, and one more directory or
/// file.
pub const MIN_DESCRIPTORS: u64 = 3;

/// How often the queues are checked for stalls.
const TICK: Duration = Duration::from_millis(50);
/// After this many ticks without progress, a queue may grow to `capacity_with_reserve`, unless another has.
const SHORT_STALL: u32 = 2;
/// After this many ticks without progress, a queue admits one more job whatever its cost, since running out
/// of descriptors is better than waiting for ever.
const LONG_STALL: u32 = 10;

/// While JavaScript's thread is busy, one tick in this many counts. That thread may be in a sync call that waits
/// for a queued job.
const BUSY_TICKS_PER_STALL: u32 = 20;

/// Open descriptors are counted only if the process's limit is at most this. With a higher limit, counting
/// would cost more and matter less.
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
pub enum JobClass {
    /// Jobs that need no JavaScript to finish, and so go on while a sync call blocks its thread.
    Independent,
    Pack,
    Extraction,
}

impl JobClass {
    const ALL: [Self; 3] = [Self::Independent, Self::Pack, Self::Extraction];

    /// Returns `Independent` if the job can finish while JavaScript's thread is blocked, and otherwise
    /// `self`.
    pub fn unless_independent(self, job: &Job, is_self_contained: bool) -> Self {
        if is_self_contained && !job.has_callbacks() { Self::Independent } else { self }
    }

    /// Records that a job of this class has advanced, so that its queue does not count as stalled.
    pub fn note_progress(self) {
        let flag = &HAS_PROGRESSED[self as usize];
        if !flag.load(Relaxed) {
            flag.store(true, Relaxed);
        }
    }

    /// How many descriptors this class's jobs may hold. The three capacities together leave nearly half of
    /// the limit to the directories that are kept open for speed and to the rest of the program.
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
    /// Refreshes `LIMIT`. The open descriptors are not counted if no other job is running, since the new job
    /// is then admitted in any case.
    fn update_limit(&mut self) {
        let (limit, used) = (platform::descriptor_limit(), self.queues.iter().map(|queue| queue.used).sum());
        // Idle jobs can take a queue far beyond its share. The shares of the others, which are together about
        // half of `LIMIT`, must then fit in what is left.
        let is_overfull = self.queues.iter().any(|queue| queue.used > limit / 8 * 3);
        let store = |available: u64| {
            let left = available.saturating_sub(used + RUNTIME_DESCRIPTORS);
            LIMIT.store(if is_overfull { available.min(left.saturating_mul(2)) } else { available }, Relaxed);
        };
        if used == 0 || limit > MAX_COUNTED_LIMIT {
            self.counted_at = None;
            store(limit);
        } else if self.counted_at.is_none_or(|at| at.elapsed() >= RECOUNT_AFTER) {
            self.counted_at = Some(Instant::now());
            let others =
                platform::open_descriptors().saturating_sub(RUNTIME_DESCRIPTORS).saturating_sub(used);
            store(limit.saturating_sub(others));
        }
    }

    /// Admits jobs in the place of idle ones, while an eighth of the process's descriptors stays free.
    fn replace_idle(&mut self) -> Vec<Waker> {
        let idle = self.queues.each_mut().map(Queue::count_idle);
        let mut admitted = Vec::new();
        for class in [JobClass::Extraction, JobClass::Pack] {
            // An idle pack has its root folder open. Any job may have yet to open all else that it was promised.
            let promised =
                self.queues.iter().map(|queue| queue.used).sum::<u64>() - idle[JobClass::Pack as usize].jobs;
            let (queue, idle) = (&mut self.queues[class as usize], idle[class as usize].cost);
            if idle > 0 && !queue.waiting.is_empty() {
                let spare = (platform::descriptor_limit() / 8 * 7)
                    .saturating_sub(platform::open_descriptors() + promised);
                admitted.extend(queue.admit_up_to((class.capacity() + idle).min(queue.used + spare)));
            }
        }
        if !admitted.is_empty() {
            self.counted_at = None;
        }
        admitted
    }
}

/// The jobs of a queue that have waited since the last tick for a JavaScript thread that is not busy.
#[derive(Default)]
struct Idle {
    jobs: u64,
    cost: u64,
}

struct Waiting {
    job: Job,
    /// The number of descriptors that it needs.
    cost: u64,
    waker: Option<Waker>,
}

struct Running {
    job: Job,
    cost: u64,
    /// Its `Job::idle_mark` at the last tick.
    idle_mark: Option<u32>,
}

struct Queue {
    /// By ticket number.
    waiting: BTreeMap<u64, Waiting>,
    running: BTreeMap<u64, Running>,
    next_ticket: u64,
    used: u64,
    /// The higher capacity that applies after a stall. It goes back to 0 once the queue is within its usual
    /// one.
    raised_capacity: u64,
    stalled_ticks: u32,
    busy_ticks: u32,
}

impl Queue {
    const fn new() -> Self {
        Self {
            waiting: BTreeMap::new(),
            running: BTreeMap::new(),
            next_ticket: 0,
            used: 0,
            raised_capacity: 0,
            stalled_ticks: 0,
            busy_ticks: 0,
        }
    }

    /// Admits jobs in order while they fit, and returns their wakers.
    fn admit(&mut self, class: JobClass) -> Vec<Waker> {
        self.admit_up_to(class.capacity().max(self.raised_capacity))
    }

    fn admit_up_to(&mut self, capacity: u64) -> Vec<Waker> {
        let mut admitted = Vec::new();
        while let Some(first) = self.waiting.first_entry()
            && (self.used == 0 || self.used + first.get().cost <= capacity)
        {
            let (ticket, Waiting { job, cost, waker }) = first.remove_entry();
            self.start(ticket, job, cost);
            self.stalled_ticks = 0;
            admitted.extend(waker);
        }
        admitted
    }

    fn start(&mut self, ticket: u64, job: Job, cost: u64) {
        self.running.insert(ticket, Running { job, cost, idle_mark: None });
        self.used += cost;
    }

    fn count_idle(&mut self) -> Idle {
        let mut idle = Idle::default();
        for running in self.running.values_mut() {
            let mark = running.job.idle_mark();
            let earlier = std::mem::replace(&mut running.idle_mark, mark);
            if mark.is_some() && mark == earlier && !running.job.has_host_backlog() {
                idle.jobs += 1;
                idle.cost += running.cost;
            }
        }
        idle
    }

    /// Checks for a stall, raises the capacity if it has lasted, and returns the wakers of the jobs admitted.
    fn tick(&mut self, class: JobClass, is_reserve_free: bool) -> Vec<Waker> {
        let has_progressed = HAS_PROGRESSED[class as usize].swap(false, Relaxed);
        let Some(&Waiting { cost, .. }) = self.waiting.values().next().filter(|_| !has_progressed) else {
            (self.stalled_ticks, self.busy_ticks) = (0, 0);
            return Vec::new();
        };
        if self.waiting.values().all(|waiting| waiting.job.has_host_backlog()) {
            self.busy_ticks = (self.busy_ticks + 1) % BUSY_TICKS_PER_STALL;
            if self.busy_ticks > 0 {
                return Vec::new();
            }
        }
        self.stalled_ticks += 1;
        if self.stalled_ticks >= SHORT_STALL && is_reserve_free {
            self.raised_capacity = self.raised_capacity.max(class.capacity_with_reserve());
        }
        // A job behind a slow codec also shows no progress for long. The thread pool then has a backlog,
        // which tells that case from a deadlock.
        if self.stalled_ticks >= LONG_STALL && !pool::has_backlog() {
            self.raised_capacity = self.raised_capacity.max(self.used + cost);
        }
        self.admit(class)
    }
}

/// Checks the queues at every tick. It runs on a side thread for as long as any job waits.
fn watch_for_stalls() {
    loop {
        std::thread::sleep(TICK);
        let mut state = STATE.lock();
        let replacements = state.replace_idle();
        let admitted = JobClass::ALL.map(|class| {
            let has_reserve =
                |other: JobClass| state.queues[other as usize].raised_capacity > other.capacity();
            let is_reserve_free =
                !JobClass::ALL.into_iter().any(|other| other != class && has_reserve(other));
            state.queues[class as usize].tick(class, is_reserve_free)
        });
        let has_waiting = state.queues.iter().any(|queue| !queue.waiting.is_empty());
        state.is_watched = has_waiting;
        drop(state);
        admitted.into_iter().flatten().chain(replacements).for_each(Waker::wake);
        if !has_waiting {
            return;
        }
    }
}

/// A job's right to open some descriptors, or its place in the queue for them. Drop it after they are closed.
pub struct DescriptorPermit {
    pub class: JobClass,
    ticket: u64,
    cost: u64,
}

impl DescriptorPermit {
    /// Queues a job that needs `cost` descriptors. Jobs are admitted in the order of these calls. A sync call
    /// is admitted at once, since the jobs ahead of it may need the thread that it blocks.
    pub fn request(job: &Job, class: JobClass, cost: u64) -> Self {
        let mut state = STATE.lock();
        state.update_limit();
        let State { queues, is_watched, .. } = &mut *state;
        let queue = &mut queues[class as usize];
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.insert(ticket, Waiting { job: job.clone(), cost, waker: None });
        let admitted = queue.admit(class);
        if queue.waiting.contains_key(&ticket) {
            *is_watched = *is_watched || (!job.is_blocking() && try_run_blocking(watch_for_stalls));
            if job.is_blocking() || !*is_watched {
                queue.waiting.remove(&ticket);
                queue.start(ticket, job.clone(), cost);
            }
        }
        drop(state);
        admitted.into_iter().for_each(Waker::wake);
        Self { class, ticket, cost }
    }

    pub async fn wait(&self, job: &Job) {
        let admitted = poll_fn(|context| {
            let mut state = STATE.lock();
            let Some(Waiting { waker, .. }) = state.queues[self.class as usize].waiting.get_mut(&self.ticket)
            else {
                return Poll::Ready(());
            };
            *waker = Some(context.waker().clone());
            Poll::Pending
        });
        job.stay_active(admitted).await;
    }
}

impl Drop for DescriptorPermit {
    fn drop(&mut self) {
        let mut state = STATE.lock();
        let queue = &mut state.queues[self.class as usize];
        let (_unadmitted, admitted) =
            (queue.waiting.remove(&self.ticket), queue.running.remove(&self.ticket));
        if admitted.is_some() {
            queue.used -= self.cost;
        }
        if queue.used + self.cost <= self.class.capacity() {
            queue.raised_capacity = 0;
        }
        let admitted = queue.admit(self.class);
        drop(state);
        admitted.into_iter().for_each(Waker::wake);
    }
}
