//! A file at the source's end of a chain.

mod append;
mod contents;
mod device;
mod gate;
mod held;
mod line;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;
mod read;
mod replace;
mod rewrite;
mod spec;
mod target;
mod turn;
#[cfg(any(windows, test))]
mod windows_names;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

pub use append::Appender;
pub use line::Need;
pub use read::{OpenFile, QueuedRead};
pub use spec::FileSpec;
pub use target::Target;
pub use turn::Turn;

use super::Job;
use crate::base::{
    CHUNK, IoContext as _, Options, Result, Value, check_close, run_blocking, sync_if_supported,
};

/// Whether the descriptor of the file `arguments` was opened for appending.
pub fn opens_for_append(arguments: Options<'_>) -> Result<Value> {
    let spec = FileSpec::new(arguments)?;
    let appends = spec.hold_descriptor()?.map(|file| platform::opens_for_append(&file));
    Ok(appends.transpose().during("fcntl", &spec.path)?.into())
}

/// Whether the writes under way to the file `arguments` leave its first bytes alone, and need no JavaScript.
pub fn has_only_plain_appends(arguments: Options<'_>) -> Result<Value> {
    Ok(turn::has_only_plain_appends(&FileSpec::new(arguments)?).into())
}

async fn sync_file(job: &Job, file: &Arc<File>, path: &Path) -> Result<()> {
    let file = Arc::clone(file);
    job.wait_for_disk(move || sync_if_supported(&file)).await.during("fsync", path)
}

/// Finds out whether the `length` bytes that were written have been stored. `file` stays open.
async fn sync_and_check_close(job: &Job, file: &Arc<File>, spec: &FileSpec, length: u64) -> Result<()> {
    // This close costs no more than the open did, and less than a change of threads.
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

/// Makes a new name durable.
async fn sync_folder_of(job: &Job, path: &Path) -> Result<()> {
    // A descriptor's name has no folder.
    let Some(folder) = path.parent().filter(|_| path.is_absolute()) else { return Ok(()) };
    let owned = folder.to_owned();
    job.wait_for_disk(move || platform::sync_folder(&owned)).await.during("fsync", folder)
}

/// Waits a moment, off the pool, for something that gives no notice.
async fn wait_a_moment(job: &Job) {
    job.stay_active(run_blocking(|| std::thread::sleep(std::time::Duration::from_millis(5)))).await;
}
