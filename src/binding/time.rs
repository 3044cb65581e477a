//! A clock, a timer and the event loop's next turn, which a test's fake timers cannot replace.
//! `lib/engine/time.ts` and `timer.ts` are the other side.

use std::sync::{LazyLock, mpsc};
use std::time::{Duration, Instant};

use napi::bindgen_prelude::Function;
use napi::threadsafe_function::ThreadsafeFunctionCallMode;
use napi_derive::napi;

use crate::base::boundary::{Number, arguments};
use crate::base::{Result, run_blocking};
use crate::pipeline::Job;
use crate::stage::Pending;

/// Milliseconds since the first call.
#[napi(catch_unwind)]
pub fn now() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64() * 1000.0
}

/// Calls `callback` from the event loop's next poll. The thread-safe function is a new one each time,
/// because Node runs the calls of one such function back to back.
#[napi(catch_unwind)]
pub fn after_turn(callback: Function<'_, (), ()>) -> napi::Result<()> {
    let once = callback.build_threadsafe_function::<()>().build_callback(|_| Ok(()))?;
    once.call((), ThreadsafeFunctionCallMode::NonBlocking);
    Ok(())
}

arguments! {
    pub(super) struct SleepArguments<'a> {
        milliseconds: Number,
    }
}

/// The operation that ends after `milliseconds`.
pub(super) fn sleep(job: &Job, arguments: SleepArguments<'_>) -> Result<Pending<'static, ()>> {
    let (job, time) = (job.clone(), Duration::from_millis(arguments.milliseconds.size()?.unwrap_or(0)));
    Ok(Box::pin(async move {
        // A cancelled job drops the sender, which frees the side thread at once.
        let (_sender, receiver) = mpsc::channel::<()>();
        let _timed_out = job.stay_active(run_blocking(move || receiver.recv_timeout(time))).await;
        Ok(())
    }))
}
