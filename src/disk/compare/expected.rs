//! The files that extracting an archive would give.

use std::collections::{BTreeSet, HashMap, HashSet};

use bytes::Bytes;

use super::digest::{ContentsHasher, Digest};
use crate::archive::select::globs::Globs;
use crate::archive::{ArchiveFormat, Reader};
use crate::base::{CHUNK, Result};
use crate::disk::budget::JobClass;
use crate::entry::{Entry, Event, Kind, LimitChecker, Time, paths};
use crate::pipeline::{Job, Yielder};

/// Bounds the work for each extra file. Archives that are stripped have one top directory, or a few.
const MAX_STRIPPED_PREFIXES: usize = 64;
/// Bounds the way through hard links that come before their targets, which may be a circle.
const MAX_FOLLOWED: usize = 64;

/// Which paths are compared.
pub struct Scope {
    globs: Globs,
    strip: u64,
    /// What `strip` took from the archive's names. The globs see a file of the folder as if it had one of them.
    prefixes: BTreeSet<Vec<u8>>,
}

impl Scope {
    pub fn new(globs: Globs, strip: u64) -> Self {
        Self { globs, strip, prefixes: BTreeSet::new() }
    }

    /// The path in the folder of the entry with this stored name, unless it is left out.
    fn place(&mut self, stored: &[u8], name: &[u8]) -> Option<Vec<u8>> {
        let rest = paths::strip(stored, self.strip);
        let path = Some(paths::normalize(rest)).filter(|path| !path.is_empty())?;
        if self.prefixes.len() < MAX_STRIPPED_PREFIXES {
            self.prefixes.insert(paths::normalize(&stored[..stored.len() - rest.len()]));
        }
        (self.globs.includes(name) && !self.globs.excludes(name)).then_some(path)
    }

    fn passes(&self, path: &[u8], is_included: impl Fn(&Globs, &[u8]) -> bool) -> bool {
        let prefixes =
            self.prefixes.iter().map(Vec::as_slice).chain(self.prefixes.is_empty().then_some(&[][..]));
        let names: Vec<_> = prefixes.map(|prefix| paths::join(prefix, path)).collect();
        names.iter().any(|name| is_included(&self.globs, name))
            && !names.iter().any(|name| self.globs.excludes(name))
    }

    /// Whether a file of the folder that the archive lacks is a difference.
    pub fn covers(&self, path: &[u8]) -> bool {
        self.passes(path, Globs::includes)
    }

    pub fn may_cover_below(&self, path: &[u8]) -> bool {
        self.passes(path, Globs::may_include_below)
    }
}

/// What an entry says of its file. Hard links share it.
pub struct File {
    /// `Hardlink` if the archive does not have the target.
    pub kind: Kind,
    pub size: u64,
    pub mode: u32,
    pub mtime: Time,
    pub device: (u32, u32),
    pub link: Bytes,
    pub digest: Digest,
    pub is_linked: bool,
}

/// One of a file's names.
#[derive(Clone, Copy)]
pub struct Name {
    /// An index into `Expected::files`.
    pub file: usize,
    /// Whether the archive has it as a hard link.
    pub is_link: bool,
}

#[derive(Default)]
pub struct Expected {
    pub files: Vec<File>,
    /// By the path in the folder.
    pub names: HashMap<Vec<u8>, Name>,
    /// The directories that those paths lead through.
    pub parents: HashSet<Vec<u8>>,
}

impl Expected {
    /// Every body is hashed, also of an entry that is left out, since a hard link to it may follow.
    pub async fn read(
        job: &Job,
        class: JobClass,
        format: &dyn ArchiveFormat,
        mut reader: Box<dyn Reader>,
        scope: &mut Scope,
    ) -> Result<Self> {
        let (mut expected, mut stored_names) = (Self::default(), HashMap::new());
        let (mut hasher, mut yielder) = (Box::<ContentsHasher>::default(), Yielder::default());
        let (checker, mut entries, mut held) = (LimitChecker::new(format.name(), format.limits()), 0, 0);
        let (mut current, mut is_compared) = (None, false);
        loop {
            class.note_progress();
            yielder.yield_if_due().await;
            match reader.next_ready()? {
                Some(Event::Entry(entry)) => {
                    (entries, held) = (entries + 1, held + entry.path.len() + entry.link.len());
                    job.progress(|progress| {
                        (progress.entries, progress.path) =
                            (Some(entries), Some(entry.display_path().into()));
                    });
                    let (added, is_in_scope) = expected.add(&entry, &mut stored_names, scope);
                    (held, is_compared) = (held + added, is_in_scope);
                    if is_compared {
                        entry.check_readable()?;
                    }
                    checker.check_held("the archive's names take", held)?;
                    current = (entry.kind == Kind::File).then(|| expected.files.len() - 1);
                }
                Some(Event::Data(bytes)) => {
                    for piece in bytes.chunks(4 * CHUNK) {
                        hasher.data(piece);
                        yielder.yield_if_due().await;
                    }
                }
                Some(Event::Hole(length)) => hasher.zeros(length),
                Some(Event::Fault(error)) if is_compared => return Err(error),
                Some(Event::EntryEnd | Event::Fault(_) | Event::End) => {
                    let digest = hasher.finish();
                    current.take().into_iter().for_each(|file| expected.files[file].digest = digest);
                }
                None if !reader.fill().await? => break,
                None => {}
            }
        }
        expected.resolve_early_links(&stored_names);
        Ok(expected)
    }

    /// Returns the bytes of the parents that it added, and whether the entry is to be compared.
    fn add(
        &mut self,
        entry: &Entry,
        stored_names: &mut HashMap<Vec<u8>, usize>,
        scope: &mut Scope,
    ) -> (usize, bool) {
        let &Entry { kind, size, mode, mtime, dev_major, dev_minor, .. } = entry;
        if matches!(kind, Kind::Other(_)) {
            return (0, false);
        }
        let is_link = kind == Kind::Hardlink;
        let target = is_link.then(|| stored_names.get(&paths::normalize(&entry.link)).copied()).flatten();
        let file = target.unwrap_or_else(|| {
            let (device, link, digest) = ((dev_major, dev_minor), entry.link.clone(), Digest::default());
            self.files.push(File { kind, size, mode, mtime, device, link, digest, is_linked: false });
            self.files.len() - 1
        });
        let (name, mut added) = (paths::normalize(&entry.path), 0);
        let place = scope.place(&entry.path, &name);
        let is_in_scope = place.is_some();
        if let Some(path) = place {
            for parent in paths::prefixes(paths::split(&path).0).rev() {
                if !self.parents.insert(parent.to_vec()) {
                    break;
                }
                added += parent.len();
            }
            self.names.insert(path, Name { file, is_link });
        }
        stored_names.insert(name, file);
        (added, is_in_scope)
    }

    fn resolve_early_links(&mut self, stored_names: &HashMap<Vec<u8>, usize>) {
        let target_of = |file: &usize| {
            let link = Some(&self.files[*file]).filter(|file| file.kind == Kind::Hardlink)?;
            stored_names.get(&paths::normalize(&link.link)).copied()
        };
        for name in self.names.values_mut().filter(|name| name.is_link) {
            let way = std::iter::successors(Some(name.file), target_of);
            name.file = way.take(MAX_FOLLOWED).last().unwrap_or(name.file);
        }
        for name in self.names.values().filter(|name| name.is_link) {
            self.files[name.file].is_linked = true;
        }
    }
}
