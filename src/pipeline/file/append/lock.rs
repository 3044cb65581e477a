//! The file lock that keeps appends to one file apart, and the check for a sync call that would wait for it
//! for ever.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use futures_lite::FutureExt as _;
use parking_lot::Mutex;

use super::stored::may_be_same_file;
use crate::base::{Code, Error, Result};
use crate::pipeline::Job;
use crate::pipeline::file::{platform, sleep_briefly};

/// Every append in the process that has its lock or waits for it.
static REQUESTS: Mutex<Vec<LockRequest>> = Mutex::new(Vec::new());

#[derive(Clone)]
struct LockRequest {
    file: Arc<File>,
    path: Arc<Path>,
    /// The JavaScript thread without which the append cannot end.
    needed_thread: Option<ThreadId>,
    /// Whether the append has a stream or callbacks, and so may stay open for as long as its caller likes.
    has_handlers: bool,
    is_held: bool,
}

pub struct Lock(Arc<File>);

impl Lock {
    /// Waits for the lock on `file`. `thread` is the JavaScript thread on which the job was called.
    pub async fn take(job: &Job, thread: ThreadId, file: &Arc<File>, path: &Arc<Path>) -> Result<Self> {
        let needed_thread = job.has_callbacks().then_some(thread);
        let has_handlers = job.has_handlers();
        REQUESTS.lock().push(LockRequest {
            file: Arc::clone(file),
            path: Arc::clone(path),
            needed_thread,
            has_handlers,
            is_held: false,
        });
        let lock = Self(Arc::clone(file));
        let locking = async {
            // A file system with no locks gives another error, and the append then goes on unlocked.
            while let Err(TryLockError::WouldBlock) = platform::try_lock_for_append(file) {
                sleep_briefly(job).await;
            }
        };
        unless_deadlocked(job, path, locking).await?;
        REQUESTS.lock().iter_mut().for_each(|request| request.is_held |= Arc::ptr_eq(&request.file, file));
        Ok(lock)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        REQUESTS.lock().retain(|request| !Arc::ptr_eq(&request.file, &self.0));
        // A cancelled `fsync` may keep the descriptor open a little longer.
        let _ = self.0.unlock();
    }
}

/// Awaits `wait`, which cannot end before the appends to `path` have. A sync call fails instead once one of them
/// waits for a lock whose holder needs the thread that the call blocks.
pub async fn unless_deadlocked<T>(job: &Job, path: &Path, wait: impl Future<Output = T>) -> Result<T> {
    if !job.is_blocking() {
        return Ok(wait.await);
    }
    let watch = async {
        while !is_deadlocked(path) {
            sleep_briefly(job).await;
        }
        let code = Code::System { errno: None, kind: ErrorKind::ResourceBusy, syscall: "flock" };
        let message = "a sync call cannot wait for this file, which an unfinished append of the same thread has \
                       locked under another name: end that append first, or use the async call";
        Err(Error::new(code, message).with_path(path.to_string_lossy()))
    };
    async { Ok(wait.await) }.or(watch).await
}

/// Whether an append to `path` is waiting for a lock whose holder takes its input from JavaScript.
pub fn waits_for_javascript(path: &Path) -> bool {
    waits_for(path, |holder| holder.has_handlers)
}

fn is_deadlocked(path: &Path) -> bool {
    let this_thread = Some(thread::current().id());
    waits_for(path, |holder| holder.needed_thread == this_thread)
}

fn waits_for(path: &Path, is_wanted: impl Fn(&LockRequest) -> bool) -> bool {
    // Copy the list, so that no other append waits for it while a slow file system is queried.
    let requests = REQUESTS.lock().clone();
    let holders = || requests.iter().filter(|request| request.is_held && is_wanted(request));
    let mut waiters = requests.iter().filter(|request| !request.is_held && *request.path == *path);
    waiters.any(|waiter| holders().any(|holder| may_be_same_file(&holder.file, &waiter.file)))
}
