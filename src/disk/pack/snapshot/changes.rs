//! Compares a walk with the old snapshot, and makes the new one.
//!
//! An increment has the entries whose state is new, and the whiteouts of the names that are gone. It also has
//! the directories above those, so that their times are restored, and every name of a file that is stored, so
//! that no hard link refers to another archive.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use hashbrown::{HashMap, HashSet};

use super::format::{Record, Snapshot, SnapshotWriter, UNKNOWN_STATE, is_valid_name};
use super::names::Names;
use super::state::{Age, StateHasher, wait_for_tick};
use crate::archive::ArchiveFormat;
use crate::base::{Error, Result};
use crate::disk::pack::context::{Missed, PackContext};
use crate::disk::pack::item::Inspected;
use crate::disk::platform::Kind;
use crate::disk::report::display;
use crate::entry::paths;
use crate::entry::whiteout::{Marker, whiteout_of};
use crate::pipeline::{Job, Yielder};

/// When an entry is stored.
#[derive(Clone, Copy)]
pub enum Condition {
    Always,
    /// For a directory: if it, or something in it, has changed.
    IfNeeded,
    /// If another name of the file with this key has changed.
    IfLinkChanged(u32),
}

pub struct Changes {
    old: Option<Snapshot>,
    /// The old states that the walk has not met so far. A state includes its entry's name.
    unmet: HashSet<u64>,
    /// Whether `map` may give two entries one name.
    may_clash: bool,
    new: SnapshotWriter,
    hasher: StateHasher,
    names: Names,
    /// The files with several names, of which one has changed. Keys that coincide only store too much.
    changed_links: HashSet<u32>,
    must_wait: bool,
}

impl Changes {
    pub async fn new(
        context: &PackContext,
        format: &Arc<dyn ArchiveFormat>,
        since: Option<Bytes>,
        has_hooks: bool,
    ) -> Result<Self> {
        let old = since.as_ref().map(Snapshot::new).transpose()?;
        let (mut unmet, mut yielder) = (HashSet::new(), Yielder::default());
        if let Some(old) = &old {
            let mut records = old.records();
            while let Some(record) = records.next()? {
                unmet.insert(record.state);
                yielder.yield_if_due().await;
            }
        }
        Ok(Self {
            old,
            unmet,
            may_clash: has_hooks,
            new: SnapshotWriter::new(&context.prefix),
            hasher: StateHasher::new(context, format),
            names: Names::default(),
            changed_links: HashSet::new(),
            must_wait: false,
        })
    }

    /// Takes the next entry of the walk. `None` if it need not be stored.
    pub fn add(&mut self, inspected: &Inspected) -> Result<Option<Condition>> {
        let (name, is_directory) =
            (paths::normalize(&inspected.entry.path), inspected.stat.kind == Kind::Directory);
        // `map` may turn a directory into `./`, which no extraction changes or deletes.
        if name.is_empty() && is_directory {
            return Ok(Some(Condition::Always));
        }
        check_name(&name)?;
        let mut state = self.hasher.state_of(inspected);
        let is_changed = !self.unmet.remove(&state);
        // Only the old records that are not met get looked up, so most files need no place among the names.
        let is_looked_up = is_directory || self.may_clash || (is_changed && self.old.is_some());
        let has_room = if is_looked_up {
            self.names.add(&name, is_directory, true)
        } else {
            self.names.add_above(&name)
        };
        if !has_room {
            let message = format!(
                "`map` gives two entries the name '{}', so a snapshot cannot tell them apart",
                display(&name)
            );
            return Err(Error::invalid_arg(message).with_path(display(&name)));
        }
        let link = inspected.may_be_linked.then_some(inspected.stat.identity.inode as u32);
        if is_changed {
            self.names.need(if is_directory { &name } else { paths::split(&name).0 });
            self.changed_links.extend(link);
            match Age::of(inspected) {
                Age::Settled => {}
                Age::InTick => self.must_wait = true,
                Age::Unsettled => state = UNKNOWN_STATE,
            }
        }
        self.new.add(Record {
            path: &inspected.path,
            name: &name,
            is_directory,
            is_linked: link.is_some(),
            state,
        });
        Ok(match link {
            _ if is_directory => Some(Condition::IfNeeded),
            _ if is_changed => Some(Condition::Always),
            link => link.map(Condition::IfLinkChanged),
        })
    }

    /// Call it after the walk, for each entry that got `IfLinkChanged`.
    pub fn add_link(&mut self, file: u32, name: impl FnOnce() -> Vec<u8>) {
        if self.changed_links.contains(&file) {
            self.names.need(paths::split(&name()).0);
        }
    }

    /// Ends the walk, which could not look at what it `missed`. The files may be read once this returns.
    pub async fn finish(self, job: &Job, missed: &Missed) -> Result<Increment> {
        let Self { old, unmet, mut new, mut names, changed_links, must_wait, .. } = self;
        let (mut deleted, mut yielder) = (BTreeSet::new(), Yielder::default());
        if let Some(old) = old.filter(|_| !unmet.is_empty()) {
            let mut records = old.records();
            while !missed.is_empty()
                && let Some(record) = records.next()?
            {
                if unmet.contains(&record.state) {
                    keep_if_missed(record.check()?, missed, &mut names, &mut new);
                }
                yielder.yield_if_due().await;
            }
            records = old.records();
            while let Some(record) = records.next()? {
                if unmet.contains(&record.state) {
                    deleted.extend(name_to_delete(record.check()?, &old.prefix, &names));
                }
                yielder.yield_if_due().await;
            }
        }
        let mut whiteouts: HashMap<_, Vec<_>> = HashMap::new();
        for name in &deleted {
            let parent = paths::split(name).0;
            if !paths::prefixes(parent).any(|above| deleted.contains(above)) {
                names.need(parent);
                let follows_entry = names.directory(parent).is_some_and(|found| found.has_entry);
                let after = if follows_entry { parent.to_vec() } else { Vec::new() };
                whiteouts.entry(after).or_default().push(whiteout_of(name));
            }
            yielder.yield_if_due().await;
        }
        if must_wait {
            wait_for_tick(job).await;
        }
        names.forget_files();
        Ok(Increment { names, changed_links, whiteouts, snapshot: new.finish() })
    }
}

fn check_name(name: &[u8]) -> Result<()> {
    if is_valid_name(name) {
        return Ok(());
    }
    let shown = display(name);
    let error = match Marker::of(name) {
        Some(_) => Error::unsupported(format!(
            "'{shown}' has a name that begins with `.wh.`, which restoring would take for a deletion: \
             exclude it, or rename it in `map`"
        )),
        None => {
            Error::invalid_arg(format!("a snapshot needs names that can be extracted, but got '{shown}'"))
        }
    };
    Err(error.with_path(shown))
}

/// What could not be looked at stays as the earlier archives left it.
fn keep_if_missed(mut record: Record<'_>, missed: &Missed, names: &mut Names, new: &mut SnapshotWriter) {
    if missed.covers(record.path) && names.add(record.name, record.is_directory, false) {
        // The file's other names may be stored without this one, which must then join them again.
        if record.is_linked {
            record.state = UNKNOWN_STATE;
        }
        new.add(record);
    }
}

/// The name that needs a whiteout because of this old record, if any.
fn name_to_delete(old: Record<'_>, old_prefix: &[u8], names: &Names) -> Option<Vec<u8>> {
    if names.has_file(old.name) {
        return None;
    }
    if let Some(directory) = names.directory(old.name) {
        // A directory's entry replaces a file. But a file that was never stored may have left an older
        // directory in its place.
        let is_replaced = old.is_directory || (directory.has_entry && old.state != UNKNOWN_STATE);
        return (!is_replaced).then(|| old.name.to_vec());
    }
    let topmost = paths::prefixes(old.name).find(|above| names.directory(above).is_none())?;
    // The directories that only a prefix or `map` implied may hold the files of other layers.
    let is_own = !old.is_renamed(old_prefix) && topmost.len() > old_prefix.len();
    (!names.has_file(topmost)).then(|| if is_own { topmost.to_vec() } else { old.name.to_vec() })
}

/// What to store, and the snapshot that holds once it is stored.
pub struct Increment {
    names: Names,
    changed_links: HashSet<u32>,
    /// By the directory whose entry they follow. Those under the empty name start the archive.
    whiteouts: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    snapshot: Bytes,
}

impl Increment {
    /// Whether the entry is stored. A directory comes with its normalized name.
    pub fn has(&self, condition: Condition, directory: Option<&[u8]>) -> bool {
        match condition {
            Condition::Always => true,
            Condition::IfNeeded => {
                directory.and_then(|name| self.names.directory(name)).is_some_and(|found| found.is_needed)
            }
            Condition::IfLinkChanged(file) => self.changed_links.contains(&file),
        }
    }

    /// The whiteouts that follow the entry of `directory` or, with the empty name, start the archive.
    pub fn whiteouts_after(&self, directory: &[u8]) -> impl Iterator<Item = &[u8]> + use<'_> {
        self.whiteouts.get(directory).into_iter().flatten().map(Vec::as_slice)
    }

    /// The new snapshot, in which the files that the packing `missed` are to be stored next time.
    pub async fn into_snapshot(self, missed: &Missed) -> Result<Bytes> {
        with_missed(self.snapshot, missed).await
    }
}

/// `snapshot`, changed so that the files that were `missed` are stored next time.
pub async fn with_missed(snapshot: Bytes, missed: &Missed) -> Result<Bytes> {
    if missed.is_empty() {
        return Ok(snapshot);
    }
    let planned = Snapshot::new(&snapshot)?;
    let (mut writer, mut yielder) = (SnapshotWriter::new(&planned.prefix), Yielder::default());
    let mut records = planned.records();
    while let Some(record) = records.next()? {
        let state = if missed.covers(record.path) { UNKNOWN_STATE } else { record.state };
        writer.add(Record { state, ..record });
        yielder.yield_if_due().await;
    }
    Ok(writer.finish())
}
