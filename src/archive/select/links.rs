//! Matches the chosen hard links with the entries that have their contents.
//!
//! A link can be given as it is only after its target. So one whose target has not come yet waits for it, and
//! one whose target was left out waits for a second reading of the archive. The first link to a target that is
//! left out then takes that target's place.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher as _, Hash as _, Hasher as _, RandomState};
use std::io::ErrorKind;

use bytes::Bytes;

use super::filtered::Candidate;
use crate::archive::ArchiveFormat;
use crate::archive::batch::BatchEncoder;
use crate::base::{Error, Result};
use crate::entry::whiteout::Marker;
use crate::entry::{Kind, LimitChecker, paths};

/// About what a waiting link takes in memory, beside its names and records.
const WAITING_LINK_BYTES: usize = 1024;
/// Bounds the way through links that wait for each other, which may be a circle.
const MAX_FOLLOWED: usize = 64;

/// What to do with an entry.
pub enum Role {
    Wanted,
    LeftOut,
    /// A hard link to a name that the archive has not had so far. Pass it to `Selected::defer`.
    EarlyLink,
    /// A target that was left out, under the name of a link to it.
    TargetAsLink,
    /// A hard link that cannot be given, and the reason to warn of.
    Skipped(Error),
}

pub enum Admitted {
    As(Candidate, Role),
    /// A link that now waits for the second reading. This is a copy of it, to be left out.
    NeedsSecondReading(Candidate),
    /// A target that is left out, and the links that need its contents.
    TargetOf(Candidate, VecDeque<Candidate>),
}

/// Where the contents of a stored name are. The names are boxed, to keep the table of all entries small.
#[derive(Clone)]
enum Contents {
    Given,
    GivenAs(Box<Bytes>),
    /// In the entry of this number.
    LeftOut(u64),
    /// Under this name, which the archive has not had so far.
    Awaited(Box<Bytes>),
    Skipped,
}

struct Waiting {
    link: Candidate,
    is_made: bool,
    bytes: usize,
}

pub struct Links {
    hasher: RandomState,
    /// By the hash of each stored name so far, other than those of directories.
    contents: HashMap<u64, Contents>,
    /// The links that wait for a name, by its hash.
    by_name: HashMap<u64, Vec<Waiting>>,
    /// The links that wait for the second reading, by the number of their target.
    by_number: HashMap<u64, Vec<Waiting>>,
    /// The number of the waiting link at each path. A later entry of that path cancels it.
    waiting_at: HashMap<u64, u64>,
    /// Links whose target has just come, to be admitted once more.
    woken: VecDeque<Waiting>,
    ready: VecDeque<(Candidate, Role)>,
    /// The name of the entry that was given last, and where its contents are if the caller skips it.
    current: Option<(u64, Contents)>,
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

impl Links {
    pub fn new(format: &dyn ArchiveFormat, is_layer: bool) -> Self {
        Self {
            hasher: RandomState::new(),
            contents: HashMap::new(),
            by_name: HashMap::new(),
            by_number: HashMap::new(),
            waiting_at: HashMap::new(),
            woken: VecDeque::new(),
            ready: VecDeque::new(),
            current: None,
            repeats: 0,
            is_layer,
            held_bytes: 0,
            encoder: format.batch_encoder(),
            checker: LimitChecker::new(format.name(), format.limits()),
        }
    }

    fn key(&self, path: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        paths::components(path).for_each(|name| name.hash(&mut hasher));
        hasher.finish()
    }

    /// Takes the next entry of the first reading.
    pub fn admit(&mut self, candidate: Candidate) -> Result<Admitted> {
        self.current = None;
        if candidate.is_wanted && !self.waiting_at.is_empty() {
            self.waiting_at.remove(&self.key(&candidate.entry.path));
        }
        let role = if candidate.is_wanted { Role::Wanted } else { Role::LeftOut };
        let is_marker = self.is_layer && Marker::of(&candidate.entry.path).is_some();
        let is_link = candidate.entry.kind == Kind::Hardlink;
        if candidate.entry.kind == Kind::Directory || (is_marker && is_link) {
            return Ok(Admitted::As(candidate, role));
        }
        let key = self.key(candidate.stored_path());
        let waiting = if self.by_name.is_empty() { None } else { self.by_name.remove(&key) };
        if is_link {
            self.woken.extend(waiting.into_iter().flatten());
            return self.admit_link(key, candidate, false);
        }
        let left_out = Contents::LeftOut(candidate.number);
        if candidate.is_wanted && !is_marker {
            self.woken.extend(waiting.into_iter().flatten());
            self.note_given(key, &candidate, left_out);
            return Ok(Admitted::As(candidate, role));
        }
        self.contents.insert(key, left_out);
        Ok(match waiting {
            Some(waiting) if !candidate.is_wanted => Admitted::TargetOf(candidate, self.release_all(waiting)),
            waiting => {
                self.woken.extend(waiting.into_iter().flatten());
                Admitted::As(candidate, role)
            }
        })
    }

    fn admit_link(&mut self, key: u64, mut link: Candidate, is_made: bool) -> Result<Admitted> {
        let is_retargeted = link.entry.link != link.stored().link;
        let contents = match self.locate(&link.entry.link) {
            // A target that `map` chose is a name in the result, and not in the archive.
            _ if is_retargeted => Contents::GivenAs(Box::new(link.entry.link.clone())),
            Contents::Given => Contents::GivenAs(Box::new(link.entry.link.clone())),
            contents => contents,
        };
        if !link.is_wanted {
            self.hold(link.entry.link.len())?;
            self.contents.insert(key, contents);
            return Ok(Admitted::As(link, Role::LeftOut));
        }
        if let Contents::GivenAs(target) = &contents {
            link.entry.link = (**target).clone();
            self.note_given(key, &link, contents);
            self.repeats += u64::from(is_made);
            return Ok(Admitted::As(link, Role::Wanted));
        }
        self.contents.insert(key, contents.clone());
        Ok(match contents {
            Contents::LeftOut(number) => {
                let copy = Candidate { entry: link.entry.clone(), stored: None, ..link };
                let waiting = self.start_waiting(link, is_made)?;
                self.by_number.entry(number).or_default().push(waiting);
                Admitted::NeedsSecondReading(copy)
            }
            Contents::Awaited(_) if is_made => {
                let copy = Candidate { entry: link.entry.clone(), stored: None, ..link };
                self.defer(link, true)?;
                Admitted::As(copy, Role::LeftOut)
            }
            Contents::Awaited(_) => Admitted::As(link, Role::EarlyLink),
            _ => {
                let reason = missing_target(&link.entry.link);
                Admitted::As(link, Role::Skipped(reason))
            }
        })
    }

    /// Where the contents of `name` are, following the links that were left out or still wait.
    fn locate(&self, name: &Bytes) -> Contents {
        let mut last = name;
        for _ in 0..MAX_FOLLOWED {
            match self.contents.get(&self.key(last)) {
                Some(Contents::Awaited(next)) => last = next,
                Some(Contents::Given) if !std::ptr::eq(last, name) => {
                    return Contents::GivenAs(Box::new(last.clone()));
                }
                Some(found) => return found.clone(),
                None => break,
            }
        }
        Contents::Awaited(Box::new(last.clone()))
    }

    fn note_given(&mut self, key: u64, candidate: &Candidate, if_skipped: Contents) {
        let path = &candidate.entry.path;
        // The name is copied, since one from `map` would keep a whole batch in memory.
        let renamed = (path != candidate.stored_path()).then(|| Box::new(Bytes::copy_from_slice(path)));
        self.contents.insert(key, renamed.map_or(Contents::Given, Contents::GivenAs));
        self.current = Some((key, if_skipped));
    }

    pub fn note_skipped(&mut self, may_read_again: bool) {
        let Some((key, contents)) = self.current.take() else { return };
        let is_lost = matches!(contents, Contents::LeftOut(_)) && !may_read_again;
        self.contents.insert(key, if is_lost { Contents::Skipped } else { contents });
    }

    pub fn defer(&mut self, link: Candidate, is_made: bool) -> Result<()> {
        let key = match self.locate(&link.entry.link) {
            Contents::Awaited(name) => self.key(&name),
            _ => self.key(&link.entry.link),
        };
        let waiting = self.start_waiting(link, is_made)?;
        self.by_name.entry(key).or_default().push(waiting);
        Ok(())
    }

    fn start_waiting(&mut self, link: Candidate, is_made: bool) -> Result<Waiting> {
        self.encoder.push(link.stored());
        let bytes = WAITING_LINK_BYTES + self.encoder.take().len();
        self.hold(bytes)?;
        self.waiting_at.insert(self.key(&link.entry.path), link.number);
        Ok(Waiting { link, is_made, bytes })
    }

    fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held_bytes += bytes;
        self.checker.check_held("the hard links that wait for their contents take", self.held_bytes)
    }

    /// Ends a link's wait. `None` if a later entry has taken its place.
    fn release(&mut self, waiting: Waiting) -> Option<Waiting> {
        self.held_bytes -= waiting.bytes;
        let key = self.key(&waiting.link.entry.path);
        let is_current = self.waiting_at.get(&key) == Some(&waiting.link.number);
        is_current.then(|| self.waiting_at.remove(&key)).map(|_| waiting)
    }

    fn release_all(&mut self, all: Vec<Waiting>) -> VecDeque<Candidate> {
        let released: Vec<_> = all.into_iter().filter_map(|waiting| self.release(waiting)).collect();
        self.repeats += released.iter().filter(|waiting| waiting.is_made).count() as u64;
        released.into_iter().map(|waiting| waiting.link).collect()
    }

    /// The next link whose wait has ended.
    pub fn next_ready(&mut self) -> Result<Option<Admitted>> {
        if let Some((link, role)) = self.ready.pop_front() {
            self.current = None;
            return Ok(Some(Admitted::As(link, role)));
        }
        while let Some(waiting) = self.woken.pop_front() {
            if let Some(Waiting { link, is_made, .. }) = self.release(waiting) {
                self.current = None;
                return self.admit_link(self.key(link.stored_path()), link, is_made).map(Some);
            }
        }
        Ok(None)
    }

    /// Notes that `target` is given under the name of `first`, which the `others` then link to.
    pub fn note_given_as(&mut self, target: &Candidate, first: &Candidate, others: VecDeque<Candidate>) {
        let (key, path) = (self.key(target.stored_path()), Box::new(first.entry.path.clone()));
        for mut link in others {
            link.entry.link = (*path).clone();
            self.ready.push_back((link, Role::Wanted));
        }
        self.contents.insert(key, Contents::GivenAs(path));
        self.current = Some((key, Contents::LeftOut(target.number)));
    }

    /// Skips a link because `filter` refused its target under the link's name.
    pub fn refuse(&mut self, link: Candidate) {
        let reason = missing_target(&link.entry.link).with_advice("`filter` refused its contents");
        self.ready.push_back((link, Role::Skipped(reason)));
    }

    pub fn needs_second_reading(&self) -> bool {
        !self.by_number.is_empty()
    }

    /// Takes the next entry of the second reading.
    pub fn admit_again(&mut self, candidate: Candidate) -> Result<Admitted> {
        self.current = None;
        let Some(waiting) = self.by_number.remove(&candidate.number) else {
            return Ok(Admitted::As(candidate, Role::LeftOut));
        };
        let is_as_before = !matches!(candidate.entry.kind, Kind::Hardlink | Kind::Directory)
            && self.contents.contains_key(&self.key(&candidate.entry.path));
        if !is_as_before {
            return Err(changed_between_readings());
        }
        Ok(Admitted::TargetOf(candidate, self.release_all(waiting)))
    }

    /// Gives up on the targets that never came. Their links are given as they are, in the archive's order.
    pub fn end(&mut self) -> Result<()> {
        if self.needs_second_reading() {
            return Err(changed_between_readings());
        }
        let mut rest: Vec<_> = self.by_name.drain().flat_map(|(_, waiting)| waiting).collect();
        rest.retain(|waiting| !waiting.is_made);
        rest.sort_by_key(|waiting| waiting.link.number);
        let rest = self.release_all(rest);
        self.ready.extend(rest.into_iter().map(|link| (link, Role::Wanted)));
        Ok(())
    }
}

fn changed_between_readings() -> Error {
    Error::file_changed("the archive changed before the contents of a hard link were read from it")
}
