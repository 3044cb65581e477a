//! Writes to one path take turns, in the order of their calls, so the later call's value stays.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::task::{Poll, Waker};

use async_lock::{Semaphore, SemaphoreGuard};
use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::FileSpec;
use crate::base::{Code, Error, Result};
use crate::pipeline::Job;

static LINES: LazyLock<Mutex<HashMap<Arc<Path>, Line>>> = LazyLock::new(Mutex::default);

/// Bounds the files that a burst of writes holds open while they wait for the disk. Writes that need JavaScript
/// count apart, since a sync call may be waiting for one of the others.
static OPEN_FILES: [Semaphore; 2] = [const { Semaphore::new(64) }; 2];

#[derive(Default)]
struct Line {
    /// By ticket. Each has its waker while it waits.
    writes: BTreeMap<u64, Option<Waker>>,
    next_ticket: u64,
    /// How many of the writes need JavaScript to finish.
    dependent: usize,
    /// The ticket of the last replacement, locked while one is made.
    replaced_by: Arc<Mutex<u64>>,
}

pub struct Turn {
    path: Arc<Path>,
    ticket: u64,
    is_self_contained: bool,
    overtakes: bool,
    is_brief: bool,
    replaced_by: Arc<Mutex<u64>>,
}

impl Turn {
    pub(in crate::pipeline) fn take(job: &Job, spec: &FileSpec, is_self_contained: bool) -> Result<Self> {
        let mut lines = LINES.lock();
        let line = lines.entry(Arc::clone(&spec.path)).or_default();
        // A sync call would wait for ever on a write that needs the thread it blocks.
        let overtakes = job.is_blocking() && line.dependent > 0;
        if overtakes && spec.append {
            let code = Code::System { errno: None, kind: io::ErrorKind::ResourceBusy, syscall: "open" };
            let message = "cannot append synchronously while an asynchronous write to this file is under way";
            return Err(Error::new(code, message).with_path(spec.path.to_string_lossy()));
        }
        let ticket = line.next_ticket;
        line.next_ticket += 1;
        line.writes.insert(ticket, None);
        // Even a self-contained write waits for JavaScript to run its callbacks before it commits.
        let is_self_contained = is_self_contained && !job.has_callbacks();
        line.dependent += usize::from(!is_self_contained);
        let replaced_by = Arc::clone(&line.replaced_by);
        Ok(Self {
            path: Arc::clone(&spec.path),
            ticket,
            is_self_contained,
            overtakes,
            is_brief: false,
            replaced_by,
        })
    }

    /// Marks a write that has all its input, and so can wait for others like it without a deadlock.
    pub(in crate::pipeline) fn brief(mut self, is_brief: bool) -> Self {
        self.is_brief = is_brief;
        self
    }

    pub(super) async fn wait_for_room(&self, job: &Job) -> Option<SemaphoreGuard<'static>> {
        if !self.is_brief || job.is_blocking() {
            return None;
        }
        Some(job.stay_active(OPEN_FILES[usize::from(self.is_self_contained)].acquire()).await)
    }

    pub(super) async fn wait(&self, job: &Job) {
        let is_first = poll_fn(|context| {
            let mut lines = LINES.lock();
            let Some(line) = lines.get_mut(&self.path) else { return Poll::Ready(()) };
            if self.overtakes || line.writes.keys().next() == Some(&self.ticket) {
                return Poll::Ready(());
            }
            line.writes.insert(self.ticket, Some(context.waker().clone()));
            Poll::Pending
        });
        job.stay_active(is_first).await;
    }

    /// Runs `replace` unless a later call has replaced the file already.
    pub(super) fn unless_overtaken(&self, replace: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut replaced_by = self.replaced_by.lock();
        if *replaced_by <= self.ticket {
            replace()?;
            *replaced_by = self.ticket;
        }
        Ok(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut lines = LINES.lock();
        let Some(line) = lines.get_mut(&self.path) else { return };
        let _own_waker = line.writes.remove(&self.ticket);
        line.dependent -= usize::from(!self.is_self_contained);
        let next = line.writes.values_mut().next().and_then(Option::take);
        if line.writes.is_empty() {
            lines.remove(&self.path);
        }
        drop(lines);
        next.into_iter().for_each(Waker::wake);
    }
}
