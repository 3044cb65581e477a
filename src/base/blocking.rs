//! Side threads, for calls that wait or cannot pause and so must not hold a worker. They end when idle.
//!
//! The `blocking` crate (1.7.0) would not do: its idle threads never end, it loops for ever if the system refuses
//! its first thread, and it starts threads without the check in `memory::start_thread`.

use std::collections::VecDeque;
use std::time::Duration;

use async_task::{Runnable, Task};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::memory::start_thread;

const MAX_THREADS: usize = 500;
const IDLE_BEFORE_EXIT: Duration = Duration::from_millis(500);

struct State {
    calls: VecDeque<Runnable>,
    threads: usize,
}

static STATE: Mutex<State> = Mutex::new(State { calls: VecDeque::new(), threads: 0 });
static CALL_ARRIVED: Condvar = Condvar::new();

/// Dropping the task cancels a call that has not begun. A panic resumes in whoever awaits it.
pub fn run_blocking<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> Task<T> {
    let (runnable, task) =
        async_task::Builder::new().propagate_panic(true).spawn(|()| async { call() }, schedule);
    runnable.schedule();
    task
}

/// Starts `call` only if a thread can take it now, and says whether one did. It never runs on the caller's.
pub fn try_run_blocking(call: fn()) -> bool {
    let mut state = STATE.lock();
    let has_thread = wake_or_start_thread(&mut state);
    if has_thread {
        let (runnable, task) = async_task::spawn(async move { call() }, schedule);
        task.detach();
        state.calls.push_back(runnable);
    }
    has_thread
}

fn schedule(call: Runnable) {
    let mut state = STATE.lock();
    if wake_or_start_thread(&mut state) || state.threads > 0 {
        return state.calls.push_back(call);
    }
    // The system has no thread to give, and holding a worker beats never finishing.
    drop(state);
    call.run();
}

/// Wakes or starts a thread, which will look for a call once the lock is released.
fn wake_or_start_thread(state: &mut State) -> bool {
    if CALL_ARRIVED.notify_one() {
        return true;
    }
    let has_started = state.threads < MAX_THREADS && start_thread("rwchain-side", serve).is_ok();
    state.threads += usize::from(has_started);
    has_started
}

fn serve() {
    let mut state = STATE.lock();
    loop {
        if let Some(call) = state.calls.pop_front() {
            MutexGuard::unlocked(&mut state, || call.run());
        } else if CALL_ARRIVED.wait_for(&mut state, IDLE_BEFORE_EXIT).timed_out() && state.calls.is_empty() {
            state.threads -= 1;
            return;
        }
    }
}
