//! Compares a walk with the old snapshot, and makes the new one.
//!
//! An increment has the entries whose state is new, and the whiteouts of the names that are gone. It also has
//! the directories above those, so that their times are restored, and every name of a file that is stored, so
//! that no hard link refers to another archive.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher as _, RandomState};
use std::sync::Arc;

use bytes::Bytes;

use super::format::{Record, Snapshot, SnapshotWriter, UNKNOWN_STATE, is_valid_name};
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

struct Directory {
    /// False if this pack has no entry for it, or only after one that is in it.
    has_entry: bool,
    is_needed: bool,
}

/// The names of the new result, by their hashes.
#[derive(Default)]
struct Names {
    hasher: RandomState,
    /// All but directories.
    files: HashSet<u64>,
    directories: HashMap<u64, Directory>,
}

impl Names {
    fn has_file(&self, name: &[u8]) -> bool {
        self.files.contains(&self.hasher.hash_one(name))
    }

    fn directory(&self, name: &[u8]) -> Option<&Directory> {
        self.directories.get(&self.hasher.hash_one(name))
    }

    /// Adds a name and the directories above it. False if another entry is in its way.
    fn add(&mut self, name: &[u8], is_directory: bool, has_entry: bool) -> bool {
        let above = paths::prefixes(paths::split(name).0).rev();
        let missing: Vec<_> = above.take_while(|above| self.directory(above).is_none()).collect();
        let key = self.hasher.hash_one(name);
        if self.files.contains(&key)
            || (!is_directory && self.directories.contains_key(&key))
            || missing.iter().any(|above| self.has_file(above))
        {
            return false;
        }
        for above in missing {
            self.directories
                .insert(self.hasher.hash_one(above), Directory { has_entry: false, is_needed: false });
        }
        if is_directory {
            self.directories.entry(key).or_insert(Directory { has_entry, is_needed: false });
        } else {
            self.files.insert(key);
        }
        true
    }

    /// Has `directory` and those above it stored.
    fn need(&mut self, directory: &[u8]) {
        for name in paths::prefixes(directory).rev() {
            if let Some(found) = self.directories.get_mut(&self.hasher.hash_one(name))
                && std::mem::replace(&mut found.is_needed, true)
            {
                break;
            }
        }
    }
}

pub struct Changes {
    old: Option<Snapshot>,
    /// Sorted. A state includes its entry's name.
    old_states: Vec<u64>,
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
    ) -> Result<Self> {
        let old = since.as_ref().map(Snapshot::new).transpose()?;
        let (mut old_states, mut yielder) = (Vec::new(), Yielder::default());
        for record in old.iter().flat_map(Snapshot::records) {
            old_states.push(record?.state);
            yielder.yield_if_due().await;
        }
        old_states.sort_unstable();
        Ok(Self {
            old,
            old_states,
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
        if !self.names.add(&name, is_directory, true) {
            let message = format!(
                "`map` gives two entries the name '{}', so a snapshot cannot tell them apart",
                display(&name)
            );
            return Err(Error::invalid_arg(message).with_path(display(&name)));
        }
        let mut state = self.hasher.state_of(inspected);
        let link =
            inspected.may_be_linked.then(|| self.names.hasher.hash_one(inspected.stat.identity) as u32);
        let is_changed = self.old_states.binary_search(&state).is_err();
        if is_changed {
            self.names.need(if is_directory { &name } else { paths::split(&name).0 });
            self.changed_links.extend(link);
            match Age::of(inspected) {
                Age::Settled => {}
                Age::InTick => self.must_wait = true,
                Age::Unsettled => state = UNKNOWN_STATE,
            }
        }
        let (path, is_linked) = (inspected.path.clone(), link.is_some());
        self.new.add(&Record { path, name, is_directory, is_linked, state });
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
        let Self { old, old_states, mut new, mut names, changed_links, must_wait, .. } = self;
        drop(old_states);
        let (mut deleted, mut yielder) = (BTreeSet::new(), Yielder::default());
        if let Some(old) = &old {
            for record in old.records().take_while(|_| !missed.is_empty()) {
                keep_if_missed(record?, missed, &mut names, &mut new);
                yielder.yield_if_due().await;
            }
            for record in old.records() {
                deleted.extend(name_to_delete(&record?, &old.prefix, &names));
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
        names.files = HashSet::new();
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
fn keep_if_missed(mut record: Record, missed: &Missed, names: &mut Names, new: &mut SnapshotWriter) {
    if missed.covers(&record.path) && names.add(&record.name, record.is_directory, false) {
        // The file's other names may be stored without this one, which must then join them again.
        if record.is_linked {
            record.state = UNKNOWN_STATE;
        }
        new.add(&record);
    }
}

/// The name that needs a whiteout because of this old record, if any.
fn name_to_delete(old: &Record, old_prefix: &[u8], names: &Names) -> Option<Vec<u8>> {
    if names.has_file(&old.name) {
        return None;
    }
    if let Some(directory) = names.directory(&old.name) {
        // A directory's entry replaces a file. But a file that was never stored may have left an older
        // directory in its place.
        let is_replaced = old.is_directory || (directory.has_entry && old.state != UNKNOWN_STATE);
        return (!is_replaced).then(|| old.name.clone());
    }
    let topmost = paths::prefixes(&old.name).find(|above| names.directory(above).is_none())?;
    // The directories that only a prefix or `map` implied may hold the files of other layers.
    let is_own = !old.is_renamed(old_prefix) && topmost.len() > old_prefix.len();
    (!names.has_file(topmost)).then(|| if is_own { topmost.to_vec() } else { old.name.clone() })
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
        if missed.is_empty() {
            return Ok(self.snapshot);
        }
        let planned = Snapshot::new(&self.snapshot)?;
        let (mut writer, mut yielder) = (SnapshotWriter::new(&planned.prefix), Yielder::default());
        for record in planned.records() {
            let record = record?;
            let state = if missed.covers(&record.path) { UNKNOWN_STATE } else { record.state };
            writer.add(&Record { state, ..record });
            yielder.yield_if_due().await;
        }
        Ok(writer.finish())
    }
}
