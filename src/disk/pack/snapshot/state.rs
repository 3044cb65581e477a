//! Tells whether a file has changed without reading it: by its metadata, and above all by its ctime, which no
//! program can set back.
//!
//! The system's clock for files moves in ticks, so a second change within one tick leaves the same ctime. A state
//! can therefore be trusted only if the file is read after the tick of its last change has ended.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use xxhash_rust::xxh3::xxh3_64;

use super::format::UNKNOWN_STATE;
use crate::archive::ArchiveFormat;
use crate::base::run_blocking;
use crate::disk::pack::context::PackContext;
use crate::disk::pack::item::Inspected;
use crate::disk::platform::Timestamp;
use crate::pipeline::Job;

const SECOND: i128 = 1_000_000_000;
/// Longer than the ticks of Linux (up to 10 ms) and Windows (15.6 ms).
const TICK: i128 = 20_000_000;
/// For a file system with whole seconds. FAT counts in twos.
const COARSE_TICK: i128 = 2 * SECOND + TICK;

pub struct StateHasher {
    format: Arc<dyn ArchiveFormat>,
    /// The options that change what is stored of a file without showing in its entry.
    options: [u8; 2],
    fields: Vec<u8>,
}

impl StateHasher {
    pub fn new(context: &PackContext, format: &Arc<dyn ArchiveFormat>) -> Self {
        let options = [context.xattrs.into(), context.hard_links.into()];
        Self { format: Arc::clone(format), options, fields: Vec::new() }
    }

    /// A digest of the file's metadata and of its entry. The device number is left out, since it may change with
    /// each mount.
    pub fn state_of(&mut self, Inspected { entry, stat, last_change, .. }: &Inspected) -> u64 {
        let fields = &mut self.fields;
        fields.clear();
        fields.extend(self.options);
        fields.extend(stat.identity.inode.to_le_bytes());
        let times = [stat.modified, *last_change, (entry.mtime.seconds, entry.mtime.nanos)];
        let small =
            [stat.kind as u32, stat.mode, stat.uid, stat.gid, entry.mode, entry.dev_major, entry.dev_minor];
        let numbers = ([stat.size, stat.links, entry.uid, entry.gid].into_iter())
            .chain(small.map(u64::from))
            .chain(times.into_iter().flat_map(|(seconds, nanos)| [seconds as u64, nanos.into()]));
        numbers.for_each(|number| fields.extend_from_slice(&number.to_le_bytes()));
        for text in [&entry.path, &entry.link, &entry.uname, &entry.gname] {
            fields.extend_from_slice(text);
            fields.push(0);
        }
        // Only `map` gives an entry these.
        if entry.details.is_some() || !entry.xattrs.is_empty() || entry.atime.or(entry.ctime).is_some() {
            let mut batch = self.format.batch_encoder();
            batch.push(entry);
            fields.extend_from_slice(&batch.take());
        }
        xxh3_64(fields).max(UNKNOWN_STATE + 1)
    }
}

/// How long ago a file last changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Age {
    Settled,
    /// Its tick is over after `wait_for_tick`.
    InTick,
    /// Its tick is too long to wait for, or lies in the future.
    Unsettled,
}

impl Age {
    pub fn of(inspected: &Inspected) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i128);
        Self::at(now, inspected.last_change, inspected.stat.modified)
    }

    fn at(now: i128, changed: Timestamp, modified: Timestamp) -> Self {
        let age_of = |(seconds, nanos): Timestamp| now - i128::from(seconds) * SECOND - i128::from(nanos);
        // Some file systems keep no ctime. An mtime far ahead was set by a program, and says nothing.
        let last = if age_of(modified) > -COARSE_TICK { changed.max(modified) } else { changed };
        match (age_of(last), last.1) {
            (COARSE_TICK.., 0) | (TICK.., 1..) => Self::Settled,
            (0.., 1..) => Self::InTick,
            _ => Self::Unsettled,
        }
    }
}

pub async fn wait_for_tick(job: &Job) {
    job.stay_active(run_blocking(|| std::thread::sleep(Duration::from_nanos(TICK as u64)))).await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_is_trusted_only_after_its_tick() {
        let now = 100 * SECOND + 500_000_000;
        for (changed, modified, age) in [
            ((100, 470_000_000), (50, 0), Age::Settled),
            ((100, 490_000_000), (50, 0), Age::InTick),
            ((100, 510_000_000), (50, 0), Age::Unsettled),
            ((98, 0), (98, 0), Age::Settled),
            ((99, 0), (50, 0), Age::Unsettled),
            ((0, 0), (100, 490_000_000), Age::InTick),
            ((90, 1), (5000, 0), Age::Settled),
        ] {
            assert_eq!(Age::at(now, changed, modified), age, "{changed:?} {modified:?}");
        }
    }
}
