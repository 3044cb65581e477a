//! Goes through the chosen entries, checks their names, and has `Tree` or the writers do what each asks for.

use std::sync::Arc;

use super::destination::{Attributes, Destination};
use super::incomplete::Location;
use super::rules::{Overwrite, Symlinks};
use super::tree::{Scope, Tree, too_deep, unsafe_entry};
use crate::archive::select::{BodyPiece, Candidate, Role, Selected, missing_target};
use crate::base::{CHUNK, Code, Error, Gather, Result};
use crate::disk::{names, platform};
use crate::entry::whiteout::Marker;
use crate::entry::{Entry, Kind, paths};
use crate::pipeline::{Job, Yielder};

/// Larger files are written as they arrive, by the task that reads the archive.
const MAX_QUEUED_FILE_SIZE: u64 = CHUNK as u64;

pub struct Extraction {
    pub input: Selected,
    pub tree: Tree,
    pub destination: Arc<Destination>,
    pub strip: u64,
    /// The name of the archive's format, for the `stage` of errors.
    pub format_name: &'static str,
}

enum Outcome {
    Done,
    /// An `EarlyLink` that is made for good.
    Final,
    /// An `EarlyLink` whose target may still come.
    Deferred {
        is_made: bool,
    },
    /// `is_usable` says whether a hard link to it may get its contents.
    Skipped {
        is_usable: bool,
    },
}

fn skipped(reason: &str) -> Error {
    Error::unsupported(format!("skipped, because {reason}"))
}

impl Extraction {
    pub async fn extract_all(&mut self, job: &Job) -> Result<()> {
        let mut yielder = Yielder::default();
        while let Some((candidate, role)) = self.input.next_entry(&mut self.tree.writers).await? {
            self.tree.writers.class.note_progress();
            yielder.yield_if_due().await;
            let entry = &*candidate.entry;
            match role {
                Role::LeftOut => {
                    if entry.kind == Kind::Directory {
                        self.tree.note_left_out_directory(candidate.stored_path());
                    }
                    continue;
                }
                Role::Skipped(reason) => {
                    self.destination.report.warn(&entry.path, reason);
                    continue;
                }
                Role::Wanted | Role::EarlyLink | Role::TargetAsLink => {}
            }
            job.progress(|progress| {
                (progress.entries, progress.path) =
                    (Some(self.destination.extracted_count()), Some(entry.display_path().into()));
            });
            let outcome = match self.extract_entry(&candidate, &role).await {
                Err(error) if error.code() == Code::UnsafeEntry => self.refuse(entry, error.message())?,
                outcome => outcome.map_err(|error| error.with_path(entry.display_path()))?,
            };
            match outcome {
                Outcome::Done => {}
                Outcome::Final => self.input.note_final(&candidate),
                Outcome::Deferred { is_made } => self.input.defer(candidate, is_made)?,
                Outcome::Skipped { is_usable } => self.input.note_skipped(&candidate, is_usable)?,
            }
        }
        if let Some(fault) = self.input.missing_end() {
            self.destination.report.warn(b"", fault);
        }
        Ok(())
    }

    /// Fails on an unsafe entry or, with `onUnsafe: 'skip'`, warns of it.
    fn refuse(&self, entry: &Entry, reason: &str) -> Result<Outcome> {
        let problem = format!("the entry '{}' {reason}", entry.display_path().escape_debug());
        if self.destination.rules.skips_unsafe {
            return Ok(self.skip(entry, Error::unsafe_entry(format!("skipped, because {problem}"))));
        }
        let error = Error::unsafe_entry(format!("{problem}: set `onUnsafe: 'skip'` to extract the rest"));
        Err(error
            .with_path(entry.display_path())
            .with_stage(self.format_name)
            .with_offset(entry.origin.header_offset))
    }

    fn skip(&self, entry: &Entry, reason: Error) -> Outcome {
        self.destination.report.warn(&entry.path, reason);
        Outcome::Skipped { is_usable: false }
    }

    /// Turns a stored name into a normalized path relative to the folder, after `strip`, or says why it is
    /// unsafe. This checks only the text: `Tree` deals with symlinks on the way.
    fn confine(&self, name: &[u8]) -> std::result::Result<Vec<u8>, &'static str> {
        let path = paths::strip(name, self.strip);
        names::refusal_reason(path).map_or_else(|| Ok(paths::normalize(path)), Err)
    }

    fn attributes(&self, entry: &Entry) -> Attributes {
        let rules = &self.destination.rules;
        let xattrs = entry.xattrs.iter().filter(|_| rules.xattrs);
        Attributes {
            mode: rules.allowed_mode(entry.mode, entry.kind == Kind::Directory),
            owner: (rules.preserve_owner && !entry.has_no_owner).then_some((entry.uid, entry.gid)),
            modified: (entry.mtime.seconds, entry.mtime.nanos),
            xattrs: xattrs.map(|record| (record.key.to_vec(), record.value.to_vec())).collect(),
        }
    }

    async fn extract_entry(&mut self, candidate: &Candidate, role: &Role) -> Result<Outcome> {
        let entry = &*candidate.entry;
        if let Kind::Other(flag) = entry.kind {
            return Ok(self.skip(entry, skipped(&format!("type '{}' is not a file", flag.escape_ascii()))));
        }
        let path = self.confine(&entry.path).map_err(unsafe_entry)?;
        if path.is_empty() {
            return match (entry.kind, self.strip) {
                (Kind::Directory, _) => Ok(Outcome::Done),
                (_, 0) => Err(unsafe_entry("would take the place of the folder itself")),
                _ => {
                    self.skip(entry, skipped("`strip` leaves nothing of its name"));
                    Ok(Outcome::Skipped { is_usable: true })
                }
            };
        }
        if path.len() / 2 >= self.tree.max_depth && paths::components(&path).count() > self.tree.max_depth {
            return Err(too_deep(self.tree.max_depth));
        }
        let is_layer = self.destination.rules.is_layer;
        let stored_path = &if is_layer { paths::normalize(candidate.stored_path()) } else { Vec::new() };
        self.tree.note_chosen(stored_path, &path);
        if is_layer && let Some(marker) = Marker::of(&path) {
            return self.marker(entry, marker, &path, stored_path).await;
        }
        let attributes = self.attributes(entry);
        match entry.kind {
            Kind::File | Kind::Other(_) => {
                // A second reading has limits of its own, so what it adds is counted here.
                if matches!(role, Role::TargetAsLink) && entry.size > self.tree.bytes_left {
                    return Err(Error::limit("the archive's files are too large: raise `limits.maxBytes`"));
                }
                return self.file(entry, role, &path, attributes, stored_path).await;
            }
            Kind::Directory => {
                entry
                    .origin
                    .fault
                    .iter()
                    .for_each(|fault| self.destination.report.warn(&entry.path, fault.clone()));
                self.tree.directory(&path, attributes).await?;
            }
            Kind::Symlink => {
                if self.destination.rules.symlinks != Symlinks::Skip {
                    entry.check_readable()?;
                }
                let scope = Scope { names: self.input.names(), stored_path, path: &path };
                self.tree.symlink(&path, &entry.link, &attributes, scope).await?;
                if self.destination.rules.symlinks == Symlinks::Skip {
                    return Ok(Outcome::Skipped { is_usable: false });
                }
            }
            Kind::Hardlink => return self.hard_link(entry, role, &path, &attributes, stored_path).await,
            _ if entry.kind.is_device() && !self.destination.rules.devices => {
                return Ok(self.skip(entry, skipped("it is a device and `devices` is off")));
            }
            Kind::Fifo | Kind::CharacterDevice | Kind::BlockDevice => {
                self.special_file(entry, &path, &attributes, stored_path).await?;
            }
        }
        Ok(Outcome::Done)
    }

    /// Applies an entry of a layer that has a name beginning with `.wh.` in its `path`.
    async fn marker(
        &mut self,
        entry: &Entry,
        marker: Marker<'_>,
        path: &[u8],
        stored_path: &[u8],
    ) -> Result<Outcome> {
        let name = match marker {
            Marker::Reserved => {
                self.skip(entry, skipped("a layer keeps such names for itself"));
                return Ok(Outcome::Skipped { is_usable: true });
            }
            Marker::InWhiteout => {
                return Err(unsafe_entry("lies in a directory that is named like a whiteout"));
            }
            Marker::Whiteout(name) if matches!(name, b"" | b".") || names::refusal_reason(name).is_some() => {
                return Err(unsafe_entry("is a whiteout that names no file in its directory"));
            }
            Marker::Whiteout(name) => Some(name),
            Marker::Opaque => None,
        };
        // AUFS makes its whiteouts as hard links to one empty file.
        if !matches!((entry.kind, entry.size), (Kind::File | Kind::Hardlink, 0)) {
            return Err(unsafe_entry("is named like a whiteout, but is not an empty file"));
        }
        let deleted = Marker::of(stored_path).and_then(|stored| stored.target(stored_path));
        let (stored_path, target) =
            (deleted.as_deref().unwrap_or(stored_path), marker.target(path).unwrap_or_default());
        let scope = Scope { names: self.input.names(), stored_path, path: &target };
        self.tree.white_out(paths::split(path).0, name, scope).await?;
        self.destination.count_extracted();
        Ok(Outcome::Done)
    }

    async fn special_file(
        &mut self,
        entry: &Entry,
        path: &[u8],
        attributes: &Attributes,
        stored_path: &[u8],
    ) -> Result<()> {
        let node = match entry.kind {
            Kind::CharacterDevice => platform::Kind::CharacterDevice,
            Kind::BlockDevice => platform::Kind::BlockDevice,
            _ => platform::Kind::Fifo,
        };
        let Some(folder) = self.tree.parent_of(path, attributes).await? else { return Ok(()) };
        let location = Location { folder: &folder, name: paths::split(path).1 };
        self.tree.make_room(location, Scope { names: self.input.names(), stored_path, path }).await?;
        self.tree.writers.wait_before_replacing(location).await?;
        self.destination.special_file(location, node, (entry.dev_major, entry.dev_minor), attributes)
    }

    /// A directory that the file replaces goes only once the whole body has been read.
    async fn file(
        &mut self,
        entry: &Entry,
        role: &Role,
        path: &[u8],
        attributes: Attributes,
        stored_path: &[u8],
    ) -> Result<Outcome> {
        let Some(folder) = self.tree.parent_of(path, &attributes).await? else {
            return Ok(Outcome::Skipped { is_usable: true });
        };
        let location = Location { folder: &folder, name: paths::split(path).1 };
        // If `overwrite` keeps what is there, the next link to these contents must get them.
        if matches!(role, Role::TargetAsLink) {
            self.tree.writers.wait_before_reading(location).await?;
            if self.destination.stat_if_exists(location)?.is_some()
                && !self.destination.may_replace(location, attributes.modified)?
            {
                return Ok(Outcome::Skipped { is_usable: true });
            }
        }
        self.tree.bytes_left = self.tree.bytes_left.saturating_sub(entry.size);
        if entry.size <= MAX_QUEUED_FILE_SIZE && entry.sparse.is_none() {
            let mut contents = Gather::default();
            while let Some(BodyPiece::Data(mut bytes)) = self.input.next_piece(&mut self.tree.writers).await?
            {
                contents.fill(&mut bytes, entry.size as usize);
            }
            self.tree.make_room(location, Scope { names: self.input.names(), stored_path, path }).await?;
            return self
                .tree
                .writers
                .add(&folder, location.name, attributes, &contents)
                .await
                .map(|()| Outcome::Done);
        }
        self.tree.writers.wait_before_replacing(location).await?;
        let Some(file) = self.destination.begin_file(location, &attributes)? else {
            return Ok(Outcome::Done);
        };
        if entry.sparse.is_some() {
            file.make_sparse(entry.size)?;
        }
        let (mut offset, mut yielder) = (0, Yielder::default());
        while let Some(piece) = self.input.next_piece(&mut self.tree.writers).await? {
            match piece {
                BodyPiece::Hole(length) => offset += length,
                // An archive in memory gives the whole body as one piece, so split it to yield in between.
                BodyPiece::Data(bytes) => {
                    for part in bytes.chunks(4 * CHUNK) {
                        file.write_at(part, offset)?;
                        offset += part.len() as u64;
                        self.tree.writers.class.note_progress();
                        yielder.yield_if_due().await;
                    }
                }
            }
        }
        self.tree.make_room(location, Scope { names: self.input.names(), stored_path, path }).await?;
        self.destination.finish_file(file, &attributes).map(|()| Outcome::Done)
    }

    /// A link whose target the archive has not had so far is made to what is in the folder, if anything, and
    /// made again if the target comes after all. That second step needs `overwrite`, so without it the link waits.
    /// In a layer, a link to a file of a lower one is final, as in other implementations.
    async fn hard_link(
        &mut self,
        entry: &Entry,
        role: &Role,
        path: &[u8],
        attributes: &Attributes,
        stored_path: &[u8],
    ) -> Result<Outcome> {
        let unsafe_link = |reason| unsafe_entry(format_args!("is a hard link to a path that {reason}"));
        let target = self.confine(&entry.link).map_err(unsafe_link)?;
        let (is_early, rules) = (matches!(role, Role::EarlyLink), &self.destination.rules);
        let scope = Scope { names: self.input.names(), stored_path, path };
        let is_made = (!is_early || rules.overwrite == Overwrite::Always)
            && self.tree.hard_link(path, &target, attributes, scope, is_early).await?;
        if is_early && is_made && rules.is_layer {
            return Ok(Outcome::Final);
        } else if is_early {
            return Ok(Outcome::Deferred { is_made });
        } else if is_made {
            return Ok(Outcome::Done);
        }
        // If the archive was made with absolute names, the target is an entry and was found above. An
        // absolute target that is not in the folder means the file at that path on this system.
        if entry.link.starts_with(b"/") && !rules.is_layer {
            return Err(unsafe_link("lies outside the folder"));
        }
        let missing = missing_target(&entry.link);
        let may_be_left_out = self.input.is_selective() || self.destination.report.has_warnings();
        if may_be_left_out { Ok(self.skip(entry, missing)) } else { Err(missing) }
    }
}
