//! Reads and writes the file that a chain starts from, `file(path)`.
//!
//! # The order of operations on one path
//!
//! Jobs run in parallel, but their effects on a file must follow the order of the calls. So each read or
//! write takes a ticket when it is called, still on JavaScript's thread, and joins the queue for its path.
//!
//! - Writes run one at a time, in ticket order.
//! - A read waits for the earlier writes, and leaves the queue once it has opened the file. Later writes do
//!   not disturb it: a replaced file lives on while it is open, and before a change in place the reader is
//!   given a fixed end or a copy.
//! - Waiting must not deadlock, so each write states what it needs in order to end ([`Need`]). No read waits
//!   for a write whose input the caller has yet to finish, and no sync call waits for one that needs
//!   JavaScript's thread.
//! - So a write may pass the writes that cannot be waited for, if it is a sync call or a read is waiting for
//!   it. A replacement or a rewrite that was passed then finds itself superseded, and stores nothing. An
//!   append depends on the old contents, so it never passes: a sync one fails with `EBUSY` instead.
//! - An open-ended write that replaces the file, such as a `writer()`, takes no ticket, since it would hold
//!   up every later write. It takes effect when it ends.
//!
//! The queue goes by path, within this process. For a file that is reached under another name, `rewrite_lock`
//! keeps rewrites and new readers apart, and a file lock keeps appends apart, in other processes too.
//!
//! # The files
//!
//! - `spec`: the path or descriptor, and the options.
//! - `queue`: the ordering rules, as a plain data structure. `turn`: the queues of all paths, and an
//!   operation's place in one.
//! - `read`: opens and reads a file. `readers`: protects open readers from writes in place.
//! - `target`: opens a file for writing, and picks one of the next four.
//! - `replace`: the default, a temporary file that is renamed over the old one.
//! - `rewrite`: `inPlace` and descriptors. `buffered` holds its output until that can be written.
//! - `append`: adds to the end, after repairing a torn compressed file.
//! - `device`: devices and FIFOs, for reading too.
//! - `unix`, `windows` and `windows_names`: what differs between systems.

mod append;
mod buffered;
mod device;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;
mod queue;
mod read;
mod readers;
mod replace;
mod rewrite;
mod rewrite_lock;
mod spec;
mod target;
mod turn;
#[cfg(any(windows, test))]
mod windows_names;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

pub use append::Appender;
pub use queue::Need;
pub use read::{OpenFile, QueuedRead};
pub use spec::{FileArguments, FileSpec};
pub use target::Target;
pub use turn::WriteTurn;

use super::Job;
use crate::base::{CHUNK, IoContext as _, Result, check_close, run_blocking, sync_if_supported};

/// Whether the descriptor of the file that `arguments` describe was opened for appending.
pub fn opens_for_append(arguments: FileArguments<'_>) -> Result<bool> {
    let spec = FileSpec::new(arguments)?;
    let appends = spec.hold_descriptor()?.map(|file| platform::opens_for_append(&file));
    Ok(appends.transpose().during("fcntl", &spec.path)? == Some(true))
}

/// Whether all unfinished writes to the file that `arguments` describe are appends, which leave its first
/// bytes alone, and need no JavaScript.
pub fn has_only_plain_appends(arguments: FileArguments<'_>) -> Result<bool> {
    Ok(turn::has_only_plain_appends(&FileSpec::new(arguments)?))
}

async fn sync_file(job: &Job, file: &Arc<File>, path: &Path) -> Result<()> {
    let file = Arc::clone(file);
    job.wait_for_disk(move || sync_if_supported(&file)).await.during("fsync", path)
}

/// Syncs `file` if `durable`, and reports the errors that closing it would, but leaves it open. `length` is
/// how many bytes were written.
async fn sync_and_check_close(job: &Job, file: &Arc<File>, spec: &FileSpec, length: u64) -> Result<()> {
    // After a small write, the close costs no more than the open did, and less than moving to another thread.
    if !spec.durable && length <= CHUNK as u64 {
        return check_close(file).during("close", &spec.path);
    }
    let (file, path, durable) = (Arc::clone(file), Arc::clone(&spec.path), spec.durable);
    // Over a network the close is what sends the bytes, so it waits off the pool too.
    job.wait_for_disk(move || {
        if durable {
            sync_if_supported(&file).during("fsync", &path)?;
        }
        check_close(&file).during("close", &path)
    })
    .await
}

/// Syncs the folder that `path` is in, which makes a new name there durable.
async fn sync_folder_of(job: &Job, path: &Path) -> Result<()> {
    // A descriptor's name has no folder.
    let Some(folder) = path.parent().filter(|_| path.is_absolute()) else { return Ok(()) };
    let owned = folder.to_owned();
    job.wait_for_disk(move || platform::sync_folder(&owned)).await.during("fsync", folder)
}

/// Sleeps between two polls of something that gives no notification, without holding a worker.
async fn sleep_briefly(job: &Job) {
    job.stay_active(run_blocking(|| std::thread::sleep(std::time::Duration::from_millis(5)))).await;
}
