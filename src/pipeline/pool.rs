//! The worker threads. They poll tasks, so a job that waits holds no thread.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_task::{ScheduleInfo, WithInfo};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::panic_guard::DropPanicGuard;
use super::{Job, caller};
use crate::base::{Error, Result, clear_object_pools, memory, try_run_blocking};

pub(super) type Runnable = async_task::Runnable<TaskInfo>;

/// What the pool knows of a task.
pub struct TaskInfo {
    pub(super) job: Job,
    /// Whether the task is a block that a stage deferred. Its steps may be slow.
    pub(super) is_block: bool,
}

/// How long a task keeps its worker while only other long jobs wait. Switching sooner would only
/// make the jobs evict each other's data from the CPU caches.
const TIME_SLICE: Duration = Duration::from_millis(10);
/// Short jobs go first for at most this long, however many of them arrive.
const MAX_LONG_JOB_WAIT: Duration = Duration::from_millis(20);
/// When no worker has taken a short task for this long, a side thread runs the short tasks.
const MAX_SHORT_JOB_WAIT: Duration = Duration::from_millis(10);
/// After this long without work, the memory in the object pools goes back to the system.
const IDLE_BEFORE_FREEING: Duration = Duration::from_secs(2);

struct State {
    short: VecDeque<Runnable>,
    long: VecDeque<Runnable>,
    /// When a short job first went ahead of a long one that still waits.
    overtaken_since: Option<Instant>,
    /// Counts the short tasks that workers have taken.
    short_tasks_taken: u64,
    has_stall_watcher: bool,
    workers: usize,
    sleeping: usize,
    /// The object pools were cleared, and no worker is counting down to clear them again.
    has_freed_memory: bool,
}

static STATE: Mutex<State> = Mutex::new(State {
    short: VecDeque::new(),
    long: VecDeque::new(),
    overtaken_since: None,
    short_tasks_taken: 0,
    has_stall_watcher: false,
    workers: 0,
    sleeping: 0,
    has_freed_memory: false,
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
    // A sync call can fill the object pools without ever queueing a task.
    if std::mem::take(&mut state.has_freed_memory) {
        WORK_ARRIVED.notify_one();
    }
    Ok(())
}

/// Moves a cancelled job's tasks ahead of the long jobs.
pub(super) fn prioritize(job: &Job) {
    let mut state = STATE.lock();
    for _ in 0..state.long.len() {
        match state.long.pop_front() {
            Some(runnable) if runnable.metadata().job.is(job) => state.enqueue(runnable),
            other => state.long.extend(other),
        }
    }
    state.watch_for_stall();
}

/// Dropping the returned task cancels it. A panic in it resumes in whoever awaits it.
pub(super) fn spawn<T: Send + 'static>(
    tag: TaskInfo,
    future: impl Future<Output = T> + Send + 'static,
) -> async_task::Task<T, TaskInfo> {
    let builder = async_task::Builder::new().propagate_panic(true).metadata(tag);
    let (runnable, task) = builder.spawn(|_| DropPanicGuard::new(future), WithInfo(schedule));
    runnable.schedule();
    task
}

fn schedule(runnable: Runnable, info: ScheduleInfo) {
    runnable.metadata().job.begin_activity();
    if info.woken_while_running {
        RESUMABLE.set(Some(runnable));
    } else if let Some(runnable) = caller::catch(runnable) {
        hand_to_worker(runnable);
    }
}

/// Polls a task of `job` on a thread that is not the pool's. If it can go on at once, a worker takes it from there.
pub(super) fn run_once(job: &Job, runnable: Runnable) {
    let _current = job.enter();
    runnable.run();
    job.end_activity();
    RESUMABLE.take().into_iter().for_each(hand_to_worker);
}

fn hand_to_worker(runnable: Runnable) {
    let mut state = STATE.lock();
    state.enqueue(runnable);
    if state.sleeping > 0 && WORK_ARRIVED.notify_one() {
        return;
    }
    if state.workers < threads() {
        // If the system refuses another thread, the workers that exist run the task.
        let _ = add_worker(&mut state);
    } else {
        state.watch_for_stall();
    }
}

/// Some codecs have steps of hundreds of milliseconds that cannot pause. While those hold every worker, this
/// function runs small jobs on a side thread, and lets cancelled ones settle.
fn run_stalled_short_tasks() {
    let mut state = STATE.lock();
    while !state.short.is_empty() {
        let taken = state.short_tasks_taken;
        MutexGuard::unlocked(&mut state, || std::thread::sleep(MAX_SHORT_JOB_WAIT));
        while state.short_tasks_taken == taken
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
    state.has_stall_watcher = false;
}

fn add_worker(state: &mut State) -> std::io::Result<()> {
    memory::start_thread("rwchain", work)?;
    state.workers += 1;
    Ok(())
}

impl State {
    fn watch_for_stall(&mut self) {
        if !self.has_stall_watcher && !self.short.is_empty() {
            self.has_stall_watcher = try_run_blocking(run_stalled_short_tasks);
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
        let mut long_job_is_overdue =
            || self.overtaken_since.get_or_insert_with(Instant::now).elapsed() > MAX_LONG_JOB_WAIT;
        if !self.long.is_empty() && (self.short.is_empty() || long_job_is_overdue()) {
            self.overtaken_since = None;
            return self.long.pop_front();
        }
        let runnable = self.short.pop_front();
        self.short_tasks_taken += 1;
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
                // This worker may take a long job next, and leave the short ones waiting.
                if !state.long.is_empty() {
                    state.watch_for_stall();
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
    if WORK_ARRIVED.wait_for(state, IDLE_BEFORE_FREEING).timed_out() {
        let clears = state.sleeping == state.workers;
        if clears {
            MutexGuard::unlocked(state, clear_object_pools);
        }
        if state.short.is_empty() && state.long.is_empty() && state.workers <= threads() {
            state.has_freed_memory |= clears;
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
        if now - turn_started > TIME_SLICE || (SHORT_JOB_WAITS.load(Relaxed) && !job.is_short()) {
            return Some(runnable);
        }
    }
}
