//! The worker threads. They poll tasks, so a job that waits holds no thread.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_task::{ScheduleInfo, WithInfo};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Job;
use super::contained::Contained;
use crate::base::{Error, Result, clear_object_pools, memory, try_run_blocking};

type Runnable = async_task::Runnable<Tag>;

/// What the pool knows of a task.
pub struct Tag {
    pub(super) job: Job,
    /// Bulk work, whose steps may be slow.
    pub(super) is_block: bool,
}

/// How long a task keeps its worker while only other long jobs wait. Switching sooner would only
/// trade their caches.
const QUANTUM: Duration = Duration::from_millis(10);
/// Short jobs go first for at most this long, however many of them arrive.
const STARVATION: Duration = Duration::from_millis(20);
/// When no worker has taken a short task for this long, a side thread steps in.
const PATIENCE: Duration = Duration::from_millis(10);
/// After this long without work, shelved memory goes back to the system.
const REST: Duration = Duration::from_secs(2);

struct State {
    short: VecDeque<Runnable>,
    long: VecDeque<Runnable>,
    /// When a short job first went ahead of a long one that still waits.
    overtaken_since: Option<Instant>,
    /// Counts the short tasks that workers have taken.
    short_turns: u64,
    is_watched: bool,
    workers: usize,
    sleeping: usize,
    /// The shelves were cleared, and no worker is counting down to clear them again.
    is_rested: bool,
}

static STATE: Mutex<State> = Mutex::new(State {
    short: VecDeque::new(),
    long: VecDeque::new(),
    overtaken_since: None,
    short_turns: 0,
    is_watched: false,
    workers: 0,
    sleeping: 0,
    is_rested: false,
});
static WORK_ARRIVED: Condvar = Condvar::new();
static SHORT_JOB_WAITS: AtomicBool = AtomicBool::new(false);
static THREADS: LazyLock<AtomicUsize> =
    LazyLock::new(|| AtomicUsize::new(std::thread::available_parallelism().map_or(1, usize::from)));

thread_local! {
    /// The task that just ran on this worker, if it can go on at once.
    static RESUMABLE: Cell<Option<Runnable>> = const { Cell::new(None) };
}

pub fn threads() -> usize {
    THREADS.load(Relaxed)
}

/// Whether tasks are waiting for a worker.
pub fn has_backlog() -> bool {
    let state = STATE.lock();
    !state.short.is_empty() || !state.long.is_empty()
}

/// Takes effect at once: surplus workers end after their current task.
pub fn set_threads(threads: usize) {
    let _state = STATE.lock();
    THREADS.store(threads, Relaxed);
    WORK_ARRIVED.notify_all();
}

/// Makes sure of one worker, so that no task can be queued with nobody to run it.
pub(super) fn start() -> Result<()> {
    let mut state = STATE.lock();
    if state.workers == 0 {
        add_worker(&mut state)
            .map_err(|cause| Error::limit(format!("the system refuses to start a thread: {cause}")))?;
    }
    // A sync call can fill the shelves without ever queueing a task.
    if std::mem::take(&mut state.is_rested) {
        WORK_ARRIVED.notify_one();
    }
    Ok(())
}

/// Moves a cancelled job's tasks ahead of the long jobs.
pub(super) fn hurry(job: &Job) {
    let mut state = STATE.lock();
    for _ in 0..state.long.len() {
        match state.long.pop_front() {
            Some(runnable) if runnable.metadata().job.is(job) => state.enqueue(runnable),
            other => state.long.extend(other),
        }
    }
    state.watch();
}

/// Dropping the returned task cancels it. A panic in it resumes in whoever awaits it.
pub(super) fn spawn<T: Send + 'static>(
    tag: Tag,
    future: impl Future<Output = T> + Send + 'static,
) -> async_task::Task<T, Tag> {
    let builder = async_task::Builder::new().propagate_panic(true).metadata(tag);
    let (runnable, task) = builder.spawn(|_| Contained::new(future), WithInfo(schedule));
    runnable.schedule();
    task
}

fn schedule(runnable: Runnable, info: ScheduleInfo) {
    runnable.metadata().job.begin_activity();
    if info.woken_while_running {
        RESUMABLE.set(Some(runnable));
        return;
    }
    let mut state = STATE.lock();
    state.enqueue(runnable);
    if state.sleeping > 0 && WORK_ARRIVED.notify_one() {
        return;
    }
    if state.workers < threads() {
        // The workers that exist will get to it.
        let _ = add_worker(&mut state);
    } else {
        state.watch();
    }
}

/// Some codecs have steps of hundreds of milliseconds that cannot pause. While those hold every worker, this
/// runs small jobs and lets cancelled ones settle.
fn relieve() {
    let mut state = STATE.lock();
    while !state.short.is_empty() {
        let turns = state.short_turns;
        MutexGuard::unlocked(&mut state, || std::thread::sleep(PATIENCE));
        while state.short_turns == turns
            && let Some(place) = state.short.iter().position(|runnable| !runnable.metadata().is_block)
            && let Some(runnable) = state.short.remove(place)
        {
            if let Some(unfinished) = MutexGuard::unlocked(&mut state, || run(runnable)) {
                state.enqueue(unfinished);
                WORK_ARRIVED.notify_one();
            }
        }
    }
    SHORT_JOB_WAITS.store(false, Relaxed);
    state.is_watched = false;
}

fn add_worker(state: &mut State) -> std::io::Result<()> {
    memory::start_thread("rwchain", work)?;
    state.workers += 1;
    Ok(())
}

impl State {
    fn watch(&mut self) {
        if !self.is_watched && !self.short.is_empty() {
            self.is_watched = try_run_blocking(relieve);
        }
    }

    fn enqueue(&mut self, runnable: Runnable) {
        if runnable.metadata().job.is_short() {
            self.short.push_back(runnable);
            SHORT_JOB_WAITS.store(true, Relaxed);
        } else {
            self.long.push_back(runnable);
        }
    }

    fn next(&mut self) -> Option<Runnable> {
        let mut starved = || self.overtaken_since.get_or_insert_with(Instant::now).elapsed() > STARVATION;
        if !self.long.is_empty() && (self.short.is_empty() || starved()) {
            self.overtaken_since = None;
            return self.long.pop_front();
        }
        let runnable = self.short.pop_front();
        self.short_turns += 1;
        SHORT_JOB_WAITS.store(!self.short.is_empty(), Relaxed);
        runnable
    }
}

fn work() {
    let mut state = STATE.lock();
    while state.workers <= threads() {
        if let Some(runnable) = state.next() {
            if let Some(unfinished) = MutexGuard::unlocked(&mut state, || run(runnable)) {
                state.enqueue(unfinished);
                // The next turn may be a long job's.
                if !state.long.is_empty() {
                    state.watch();
                }
            }
        } else {
            sleep(&mut state);
        }
    }
    state.workers -= 1;
    WORK_ARRIVED.notify_one();
}

fn sleep(state: &mut MutexGuard<'_, State>) {
    state.sleeping += 1;
    if WORK_ARRIVED.wait_for(state, REST).timed_out() {
        let clears = state.sleeping == state.workers;
        if clears {
            MutexGuard::unlocked(state, clear_object_pools);
        }
        if state.short.is_empty() && state.long.is_empty() && state.workers <= threads() {
            state.is_rested |= clears;
            WORK_ARRIVED.wait(state);
        }
    }
    state.sleeping -= 1;
}

/// Runs a task until it waits or should make way. Returns it in the second case.
fn run(mut runnable: Runnable) -> Option<Runnable> {
    let job = runnable.metadata().job.clone();
    let _current = job.enter();
    let turn_started = Instant::now();
    let mut step_started = turn_started;
    loop {
        runnable.run();
        let now = Instant::now();
        job.charge(now - step_started);
        step_started = now;
        job.end_activity();
        runnable = RESUMABLE.take()?;
        if now - turn_started > QUANTUM || (SHORT_JOB_WAITS.load(Relaxed) && !job.is_short()) {
            return Some(runnable);
        }
    }
}
