//! Matches the chosen hard links with the entries that have their contents.
//!
//! A link can be given as it is only while its target is in the result. One whose target has not come yet waits
//! for it. One whose target was left out, or has been replaced, waits for a second reading of the archive. The
//! first link to such a target then takes that target's place.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::ErrorKind;

use bytes::Bytes;

use super::contents::{ContentsTable, Id};
use super::filtered::Candidate;
use crate::archive::ArchiveFormat;
use crate::archive::batch::BatchEncoder;
use crate::base::{Error, Result};
use crate::entry::whiteout::Marker;
use crate::entry::{Kind, LimitChecker};

/// About what a waiting link takes in memory, beside its names and records.
const WAITING_LINK_BYTES: usize = 1024;

/// What to do with an entry.
pub enum Role {
    Wanted,
    LeftOut,
    /// A hard link to a name that the archive has not had so far. Pass it to `Selected::defer`, unless it can
    /// be given for good.
    EarlyLink,
    /// A target that was left out, under the name of a link to it.
    TargetAsLink,
    /// A hard link that cannot be given, and the reason to warn of.
    Skipped(Error),
}

pub enum Admitted {
    As(Candidate, Role),
    /// A link that now waits for the second reading.
    NeedsSecondReading {
        path: Bytes,
        target: Bytes,
    },
    /// A target that is left out, and the links that need its contents.
    TargetOf(Candidate, VecDeque<Candidate>),
}

struct Waiting {
    link: Candidate,
    /// Whether the caller has made it already, to what had its target's name then.
    is_made: bool,
    bytes: usize,
}

/// A name that links lead to, and that the archive has not had so far.
struct Awaited {
    key: u64,
    name: Bytes,
    links: Vec<Waiting>,
}

pub struct Links {
    table: ContentsTable,
    awaited: HashMap<Id, Awaited>,
    /// The links that wait for the second reading.
    left_out: HashMap<Id, Vec<Waiting>>,
    /// The contents that the caller would not keep under any name.
    unusable: HashSet<Id>,
    /// Links whose contents have just come.
    woken: VecDeque<(Waiting, Id)>,
    ready: VecDeque<(Candidate, Role)>,
    /// How many links were given again although the caller had made them.
    pub repeats: u64,
    is_layer: bool,
    held_bytes: usize,
    /// Measures the links that are held.
    encoder: BatchEncoder,
    checker: LimitChecker,
}

pub fn missing_target(target: &[u8]) -> Error {
    let message =
        format!("the hard link's target '{}' has not been extracted", String::from_utf8_lossy(target));
    Error::refusal(ErrorKind::NotFound, "link", message)
}

pub fn changed_between_readings() -> Error {
    Error::file_changed("the archive changed before the contents of a hard link were read from it")
}

impl Links {
    pub fn new(format: &dyn ArchiveFormat, strip: u64, is_layer: bool) -> Self {
        Self {
            table: ContentsTable::new(strip),
            awaited: HashMap::new(),
            left_out: HashMap::new(),
            unusable: HashSet::new(),
            woken: VecDeque::new(),
            ready: VecDeque::new(),
            repeats: 0,
            is_layer,
            held_bytes: 0,
            encoder: format.batch_encoder(),
            checker: LimitChecker::new(format.name(), format.limits()),
        }
    }

    /// Takes the next entry of the first reading.
    pub fn admit(&mut self, candidate: Candidate) -> Result<Admitted> {
        let Candidate { entry, number, is_wanted, .. } = &candidate;
        let (number, role) = (*number, if *is_wanted { Role::Wanted } else { Role::LeftOut });
        let is_marker = self.is_layer && Marker::of(&entry.path).is_some();
        if entry.kind == Kind::Directory || (is_marker && entry.kind == Kind::Hardlink) {
            if *is_wanted && !is_marker && self.table.waiting > 0 {
                self.table.take(&entry.path, number, None, true);
            }
            return Ok(Admitted::As(candidate, role));
        }
        let key = self.table.key(candidate.stored_path());
        if entry.kind == Kind::Hardlink {
            return self.admit_link(key, candidate);
        }
        let waiting = self.set_stored(key, number);
        if !*is_wanted && let Some(waiting) = waiting {
            let links = self.release_all(waiting);
            return Ok(Admitted::TargetOf(candidate, links));
        }
        if *is_wanted && !is_marker {
            self.table.take(&entry.path, number, Some(number), false);
            if waiting.is_some() || entry.path != candidate.stored_path() {
                self.table.set_holder(number, &entry.path);
            }
        }
        self.woken.extend(waiting.into_iter().flatten().map(|link| (link, number)));
        Ok(Admitted::As(candidate, role))
    }

    /// Gives a stored name its contents. If that name was awaited, returns the links that waited for it.
    fn set_stored(&mut self, key: u64, id: Id) -> Option<Vec<Waiting>> {
        let old = if self.awaited.is_empty() { None } else { self.table.stored(key) };
        self.table.set_stored(key, id);
        let old =
            old.filter(|old| *old != id && self.awaited.get(old).is_some_and(|found| found.key == key))?;
        self.table.merge(old, id);
        self.awaited.remove(&old).map(|awaited| awaited.links)
    }

    fn admit_link(&mut self, key: u64, link: Candidate) -> Result<Admitted> {
        let (target, target_key) = (&link.entry.link, self.table.key(&link.stored().link));
        let id = match self.table.stored(target_key) {
            Some(id) => id,
            None => {
                self.hold(target.len())?;
                self.table.set_stored(target_key, link.number);
                let name = Bytes::copy_from_slice(target);
                self.awaited.insert(link.number, Awaited { key: target_key, name, links: Vec::new() });
                link.number
            }
        };
        if let Some(mut waiting) = self.set_stored(key, id) {
            match self.awaited.get_mut(&id) {
                // The shorter list is the one that moves, so that a long chain of links stays cheap.
                Some(Awaited { links, .. }) => {
                    if links.len() < waiting.len() {
                        std::mem::swap(links, &mut waiting);
                    }
                    links.append(&mut waiting);
                }
                None => self.woken.extend(waiting.into_iter().map(|link| (link, id))),
            }
        }
        // Other links may name this one, and so need to be told where the contents are.
        if self.table.given(target) == Some(id) && (!link.is_wanted || !self.woken.is_empty()) {
            self.note_holder(id, target)?;
        }
        if link.is_wanted { self.give_link(link, id, false) } else { Ok(Admitted::As(link, Role::LeftOut)) }
    }

    fn give_link(&mut self, mut link: Candidate, id: Id, is_made: bool) -> Result<Admitted> {
        let (path, target) = (link.entry.path.clone(), link.entry.link.clone());
        // A target that `map` chose is a path of the result. If there is no such path and the stored target is
        // not there either, `map` has only renamed that.
        let holder = self.table.holder(id, &link.stored().link);
        let chosen = (target != link.stored().link)
            .then(|| self.table.given(&target).or(holder.as_ref().and(Some(id))));
        let found = chosen.flatten().map(|id| (target.clone(), id)).or(holder.map(|holder| (holder, id)));
        self.table.take(&path, link.number, found.as_ref().map(|(_, id)| *id), false);
        Ok(match found {
            Some((holder, _)) => {
                self.repeats += u64::from(is_made);
                link.entry.link = holder;
                Admitted::As(link, Role::Wanted)
            }
            None if self.awaited.contains_key(&id) => Admitted::As(link, Role::EarlyLink),
            None if self.unusable.contains(&id) => Admitted::As(link, Role::Skipped(missing_target(&target))),
            None => {
                let waiting = self.start_waiting(link, is_made)?;
                self.left_out.entry(id).or_default().push(waiting);
                Admitted::NeedsSecondReading { path, target }
            }
        })
    }

    fn note_holder(&mut self, id: Id, path: &[u8]) -> Result<()> {
        if self.table.set_holder(id, path) { self.hold(path.len()) } else { Ok(()) }
    }

    /// Notes that the caller did not keep `candidate`. Without `is_usable`, neither would it keep its contents
    /// under another name.
    pub fn note_skipped(&mut self, candidate: &Candidate, is_usable: bool) -> Result<()> {
        let Candidate { entry, number, .. } = candidate;
        let id = self.table.given(&entry.path);
        self.table.take(&entry.path, *number, None, false);
        match id {
            Some(id) if entry.kind == Kind::Hardlink => return self.note_holder(id, &entry.link),
            _ if !is_usable => _ = self.unusable.insert(*number),
            _ => {}
        }
        Ok(())
    }

    /// Notes that an `EarlyLink` is given for good, so that its name has contents of its own.
    pub fn note_final(&mut self, link: &Candidate) {
        let key = self.table.key(link.stored_path());
        // Its number may stand for the awaited target, so another is taken, from the far end.
        let id = Id::MAX - link.number;
        self.table.set_stored(key, id);
        self.table.take(&link.entry.path, link.number, Some(id), false);
        self.table.set_holder(id, &link.entry.path);
    }

    pub fn defer(&mut self, link: Candidate, is_made: bool) -> Result<()> {
        let id = self.table.stored(self.table.key(link.stored_path()));
        let waiting = self.start_waiting(link, is_made)?;
        let awaited = id.and_then(|id| self.awaited.get_mut(&id));
        awaited.ok_or_else(|| Error::internal("a link waits for nothing"))?.links.push(waiting);
        Ok(())
    }

    fn start_waiting(&mut self, link: Candidate, is_made: bool) -> Result<Waiting> {
        self.encoder.push(link.stored());
        let bytes = WAITING_LINK_BYTES + self.encoder.take().len();
        self.table.waiting += 1;
        self.hold(bytes).map(|()| Waiting { link, is_made, bytes })
    }

    fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held_bytes += bytes;
        self.checker.check_held("the hard links that wait for their contents take", self.held_bytes)
    }

    /// Ends a link's wait. `None` if a later entry has taken its place.
    fn release(&mut self, waiting: Waiting) -> Option<Waiting> {
        self.held_bytes -= waiting.bytes;
        self.table.waiting -= 1;
        (!self.table.is_replaced(&waiting.link.entry.path, waiting.link.number)).then_some(waiting)
    }

    /// The links that are still wanted, in the archive's order.
    fn release_all(&mut self, all: Vec<Waiting>) -> VecDeque<Candidate> {
        let mut released: Vec<_> = all.into_iter().filter_map(|waiting| self.release(waiting)).collect();
        released.sort_by_key(|waiting| waiting.link.number);
        self.repeats += released.iter().filter(|waiting| waiting.is_made).count() as u64;
        released.into_iter().map(|waiting| waiting.link).collect()
    }

    /// The next link whose wait has ended.
    pub fn next_ready(&mut self) -> Result<Option<Admitted>> {
        if let Some((link, role)) = self.ready.pop_front() {
            return Ok(Some(Admitted::As(link, role)));
        }
        while let Some((waiting, id)) = self.woken.pop_front() {
            if let Some(Waiting { link, is_made, .. }) = self.release(waiting) {
                return self.give_link(link, id, is_made).map(Some);
            }
        }
        Ok(None)
    }

    /// Notes that the contents of `target` are at `path`, the place of the link `number`. The `others` link to it.
    pub fn note_given_as(&mut self, target: Id, (path, number): (Bytes, Id), others: VecDeque<Candidate>) {
        self.table.take(&path, number, Some(target), false);
        self.table.set_holder(target, &path);
        for mut link in others {
            self.table.take(&link.entry.path, link.number, Some(target), false);
            link.entry.link = path.clone();
            self.ready.push_back((link, Role::Wanted));
        }
    }

    /// Skips a link because `filter` refused its target under the link's name.
    pub fn refuse(&mut self, link: Candidate) {
        let reason = missing_target(&link.entry.link).with_advice("`filter` refused its contents");
        self.ready.push_back((link, Role::Skipped(reason)));
    }

    /// The number of the entry whose contents are at `path` in the result.
    pub fn contents_at(&self, path: &[u8]) -> Option<Id> {
        self.table.given(path)
    }

    pub fn needs_second_reading(&self) -> bool {
        !self.left_out.is_empty()
    }

    /// Takes the next entry of the second reading.
    pub fn admit_again(&mut self, candidate: Candidate) -> Result<Admitted> {
        match self.left_out.remove(&candidate.number) {
            None => Ok(Admitted::As(candidate, Role::LeftOut)),
            Some(_) if matches!(candidate.entry.kind, Kind::Hardlink | Kind::Directory) => {
                Err(changed_between_readings())
            }
            Some(waiting) => Ok(Admitted::TargetOf(candidate, self.release_all(waiting))),
        }
    }

    /// Has the links that wait for a name, and are not made, given now as they are.
    pub fn stop_awaiting(&mut self) {
        let mut rest = Vec::new();
        for Awaited { key, name, links } in self.awaited.values_mut() {
            for mut waiting in links.drain(..).filter(|waiting| !waiting.is_made) {
                // The link that it names may have been left out.
                if self.table.key(&waiting.link.stored().link) != *key {
                    waiting.link.entry.link = name.clone();
                }
                rest.push(waiting);
            }
        }
        let rest = self.release_all(rest);
        self.ready.extend(rest.into_iter().map(|link| (link, Role::Wanted)));
    }

    /// Has `candidate` given again, after the links that are ready.
    pub fn put_back(&mut self, candidate: Candidate) {
        self.ready.push_back((candidate, Role::Wanted));
    }
}
