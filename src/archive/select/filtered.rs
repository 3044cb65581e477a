//! An archive's entries and their bodies, after the choice by name, `filter` and `map`.

use std::collections::VecDeque;

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use super::contents::Id;
use super::hooks::{self, Hooks, Verdict};
use super::names::NameFilter;
use crate::archive::Reader;
use crate::base::{CHUNK, Error, Result};
use crate::entry::whiteout::Marker;
use crate::entry::{Entry, Event, paths};

/// More input may take long to arrive, so whoever takes the entries first gets to pass on its own work.
pub trait BeforeWait: Send {
    fn before_wait(&mut self) -> Result<()>;
}

impl BeforeWait for () {
    fn before_wait(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A stretch of a file's body: bytes, or the length of a hole.
pub enum BodyPiece {
    Data(Bytes),
    Hole(u64),
}

/// An entry of the archive, chosen or not.
pub struct Candidate {
    pub entry: Box<Entry>,
    /// The entry as it is stored, if `map` has run on it.
    pub(super) stored: Option<Box<Entry>>,
    /// Its position in the archive.
    pub(super) number: Id,
    pub(super) is_wanted: bool,
}

impl Candidate {
    pub fn stored(&self) -> &Entry {
        self.stored.as_ref().unwrap_or(&self.entry)
    }

    pub fn is_mapped(&self) -> bool {
        self.stored.is_some()
    }

    /// Its position in the archive, from 0.
    pub fn position(&self) -> u32 {
        self.number - 1
    }

    pub fn stored_path(&self) -> &Bytes {
        &self.stored().path
    }
}

enum Parsed {
    Entry(Candidate),
    Piece(BodyPiece),
    /// Ends a body that cannot be read. It is an error only if that body is wanted.
    Fault(Error),
    /// The end of a body, or of the archive.
    End,
}

pub struct Filtered {
    reader: Box<dyn Reader>,
    pub names: NameFilter,
    pub hooks: Option<Hooks>,
    is_layer: bool,
    /// What was parsed early so that the callbacks get many entries at once.
    parsed_ahead: VecDeque<Result<Parsed>>,
    entries: Id,
    /// A hash of the names, sizes and times of the entries so far.
    pub listing: u64,
    is_in_body: bool,
}

impl Filtered {
    pub fn new(mut reader: Box<dyn Reader>, names: NameFilter, hooks: Option<Hooks>, is_layer: bool) -> Self {
        if !names.is_empty() {
            let names = names.clone();
            reader.expect_only(Box::new(move |entry| names.chooses(&paths::normalize(&entry.path))));
        }
        Self {
            reader,
            names,
            hooks,
            is_layer,
            parsed_ahead: VecDeque::new(),
            entries: 0,
            listing: 0,
            is_in_body: false,
        }
    }

    pub fn reader(&self) -> &dyn Reader {
        &*self.reader
    }

    /// Skips the rest of the current body. `None` once the whole chain has been read and verified.
    pub async fn next_entry(&mut self, waiter: &mut impl BeforeWait) -> Result<Option<Candidate>> {
        while self.is_in_body {
            let Some(next) = self.parsed_ahead.pop_front() else {
                self.reader.skip_body();
                break;
            };
            self.is_in_body = !matches!(next?, Parsed::End | Parsed::Fault(_));
        }
        let Parsed::Entry(candidate) = self.next(waiter).await? else { return Ok(None) };
        self.is_in_body = true;
        Ok(Some(candidate))
    }

    pub async fn next_piece(&mut self, waiter: &mut impl BeforeWait) -> Result<Option<BodyPiece>> {
        let next = self.next(waiter).await?;
        self.is_in_body = matches!(next, Parsed::Piece(_));
        match next {
            Parsed::Piece(piece) => Ok(Some(piece)),
            Parsed::Fault(error) => Err(error),
            Parsed::Entry(_) | Parsed::End => Ok(None),
        }
    }

    async fn next(&mut self, waiter: &mut impl BeforeWait) -> Result<Parsed> {
        loop {
            if let Some(next) = self.parsed_ahead.pop_front() {
                return next;
            }
            match self.parse()? {
                Some(Parsed::Entry(first)) if first.is_wanted && self.hooks.is_some() => {
                    self.look_ahead(first).await?
                }
                Some(next) => return Ok(next),
                None => {
                    waiter.before_wait()?;
                    if !self.reader.fill().await? {
                        return Ok(Parsed::End);
                    }
                }
            }
        }
    }

    fn parse(&mut self) -> Result<Option<Parsed>> {
        let Some(event) = self.reader.next_ready()? else { return Ok(None) };
        Ok(Some(match event {
            // The upper half of the numbers is for `Links`.
            Event::Entry(_) if self.entries >= Id::MAX / 2 => {
                return Err(Error::limit("the archive has too many entries to follow its hard links"));
            }
            Event::Entry(entry) => {
                let is_wanted = self.names.is_empty() || self.choose(&paths::normalize(&entry.path));
                self.entries += 1;
                self.listing = xxh64(
                    &entry.path,
                    self.listing ^ entry.size ^ (entry.mtime.seconds as u64).rotate_left(32),
                );
                Parsed::Entry(Candidate { entry, stored: None, number: self.entries, is_wanted })
            }
            Event::Data(bytes) => Parsed::Piece(BodyPiece::Data(bytes)),
            Event::Hole(length) => Parsed::Piece(BodyPiece::Hole(length)),
            Event::Fault(error) => Parsed::Fault(error),
            Event::EntryEnd | Event::End => Parsed::End,
        }))
    }

    fn choose(&mut self, path: &[u8]) -> bool {
        self.names.note_entry(path);
        match Marker::of(path).filter(|_| self.is_layer).and_then(|marker| marker.target(path)) {
            Some(deleted) => {
                self.names.note_deletion(&deleted);
                self.names.may_choose_within(&deleted)
            }
            None => self.names.chooses(path),
        }
    }

    /// Runs the callbacks on `first` and on the entries after it in the current chunk. It stops at a large
    /// body, so that this can still be skipped unread.
    async fn look_ahead(&mut self, first: Candidate) -> Result<()> {
        let (mut next, mut entries) = (Some(Ok(Parsed::Entry(first))), 0);
        while let Some(parsed) = next {
            let is_last = match &parsed {
                Ok(Parsed::Entry(Candidate { entry, .. })) => {
                    entries += 1;
                    entries == hooks::BATCH_SIZE || entry.size > CHUNK as u64
                }
                Err(_) => true,
                Ok(_) => false,
            };
            self.parsed_ahead.push_back(parsed);
            next = if is_last { None } else { self.parse().transpose() };
        }
        let mut asked: Vec<_> = (self.parsed_ahead.iter_mut())
            .filter_map(|parsed| match parsed {
                Ok(Parsed::Entry(candidate)) if candidate.is_wanted => Some(candidate),
                _ => None,
            })
            .collect();
        let Some(hooks) = &self.hooks else { return Ok(()) };
        let answers = hooks.ask(&asked.iter().map(|candidate| &*candidate.entry).collect::<Vec<_>>()).await?;
        for (candidate, (verdict, mapped)) in asked.iter_mut().zip(answers) {
            candidate.is_wanted = verdict != Verdict::Dropped;
            candidate.stored = mapped.map(|mapped| std::mem::replace(&mut candidate.entry, mapped));
        }
        Ok(())
    }
}
