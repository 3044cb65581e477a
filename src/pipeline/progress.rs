//! The counters behind `onProgress`.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::base::Value;

const INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Progress {
    /// Counted at the sink's end of the chain.
    pub bytes: u64,
    /// Counted at the source's end.
    pub stored_bytes: u64,
    /// Where the side that is being read will end: `stored_bytes` in a read, `bytes` in a write.
    pub total_bytes: Option<u64>,
    pub entries: Option<u64>,
    pub path: Option<String>,
}

impl Progress {
    fn report(&self) -> Value {
        Value::map([
            ("bytes", self.bytes.into()),
            ("storedBytes", self.stored_bytes.into()),
            ("totalBytes", self.total_bytes.into()),
            ("entries", self.entries.into()),
            ("path", self.path.as_deref().into()),
        ])
    }
}

/// Costs nothing in a job with no `onProgress`.
pub(super) struct Meter(Option<Box<Mutex<(Progress, Instant)>>>);

impl Meter {
    pub fn new(is_on: bool) -> Self {
        Self(is_on.then(|| Box::new(Mutex::new((Progress::default(), Instant::now())))))
    }

    /// Returns a report when one is due.
    pub fn update(&self, update: impl FnOnce(&mut Progress)) -> Option<Value> {
        let (progress, reported) = &mut *self.0.as_ref()?.lock();
        update(progress);
        (reported.elapsed() >= INTERVAL).then(|| {
            *reported = Instant::now();
            progress.report()
        })
    }

    pub fn last_report(&self) -> Option<Value> {
        Some(self.0.as_ref()?.lock().0.report())
    }
}
