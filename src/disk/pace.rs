//! Keeps a loop of system calls from holding a worker.

use std::time::{Duration, Instant};

use crate::stage::pause;

const TURN: Duration = Duration::from_millis(1);

pub struct Pace(Instant);

impl Pace {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    /// Lets other jobs run, and a cancelled one stop, if that is due.
    pub async fn tick(&mut self) {
        if self.0.elapsed() >= TURN {
            pause().await;
            self.0 = Instant::now();
        }
    }
}
