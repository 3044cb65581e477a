//! Makes a long loop of system calls yield now and then, so that it does not monopolise a worker thread.

use std::time::{Duration, Instant};

use crate::stage::pause;

const TIME_SLICE: Duration = Duration::from_millis(1);

pub struct Yielder(Instant);

impl Default for Yielder {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Yielder {
    /// If the time slice is used up, lets other jobs run, and this one stop if it has been cancelled.
    pub async fn yield_if_due(&mut self) {
        if self.0.elapsed() >= TIME_SLICE {
            pause().await;
            self.0 = Instant::now();
        }
    }
}
