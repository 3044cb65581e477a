//! The counters behind `onProgress`.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::base::boundary::record;

const INTERVAL: Duration = Duration::from_millis(50);

record! {
    #[derive(Clone, Default)]
    pub struct Progress {
        /// Counted at the sink's end of the chain.
        bytes: u64,
        /// Counted at the source's end.
        stored_bytes: u64,
        /// Where the side that is being read will end: `stored_bytes` in a read, `bytes` in a write.
        total_bytes: Option<u64>,
        entries: Option<u64>,
        path: Option<String>,
    }
}

/// Costs nothing in a job with no `onProgress`.
pub(super) struct Meter(Option<Box<Mutex<(Progress, Instant)>>>);

impl Meter {
    pub fn new(is_on: bool) -> Self {
        Self(is_on.then(|| Box::new(Mutex::new((Progress::default(), Instant::now())))))
    }

    /// Returns a report when one is due.
    pub fn update(&self, update: impl FnOnce(&mut Progress)) -> Option<Progress> {
        let (progress, reported) = &mut *self.0.as_ref()?.lock();
        update(progress);
        (reported.elapsed() >= INTERVAL).then(|| {
            *reported = Instant::now();
            progress.clone()
        })
    }

    pub fn last_report(&self) -> Option<Progress> {
        Some(self.0.as_ref()?.lock().0.clone())
    }
}
