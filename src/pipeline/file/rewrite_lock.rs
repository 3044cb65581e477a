//! Keeps other rewrites and new readers out of a file while it is rewritten.
//!
//! The queue does that for one path. This lock goes by the file's identity, so it covers links and
//! descriptors too. Where many files have one identity, that costs a needless wait and no more.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::sync::Arc;

use async_lock::MutexGuardArc;
use parking_lot::Mutex;

use super::platform::{self, Identity};
use crate::pipeline::Job;

type Lock = Arc<async_lock::Mutex<()>>;

/// Each lock, and how many hold it or wait for it.
static LOCKS: Mutex<BTreeMap<Identity, (Lock, usize)>> = Mutex::new(BTreeMap::new());

/// The lock on one file. Its holder must not wait for JavaScript, since a sync call may be waiting for the
/// lock.
pub(super) struct RewriteLock {
    identity: Identity,
    guard: Option<MutexGuardArc<()>>,
}

impl RewriteLock {
    pub async fn acquire(job: &Job, metadata: &Metadata) -> Self {
        let mut rewrite_lock = Self { identity: platform::identity(metadata), guard: None };
        let lock = {
            let mut locks = LOCKS.lock();
            let (lock, users) = locks.entry(rewrite_lock.identity).or_default();
            *users += 1;
            Arc::clone(lock)
        };
        rewrite_lock.guard = Some(job.stay_active(lock.lock_arc()).await);
        rewrite_lock
    }
}

impl Drop for RewriteLock {
    fn drop(&mut self) {
        drop(self.guard.take());
        let mut locks = LOCKS.lock();
        if let Some((_, users)) = locks.get_mut(&self.identity) {
            *users -= 1;
            if *users == 0 {
                locks.remove(&self.identity);
            }
        }
    }
}
