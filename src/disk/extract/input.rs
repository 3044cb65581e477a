//! The input of an extraction: the archive's entries and their bodies, after `include`, `exclude`, `filter`
//! and `map`.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;

use super::writer_pool::WriterPool;
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::{self, Hooks};
use crate::archive::{Reader, Totals};
use crate::base::{CHUNK, Error, Result};
use crate::disk::budget::JobClass;
use crate::entry::{Entry, Event, Kind, paths};

/// A stretch of a file's body: bytes, or the length of a hole.
pub enum BodyPiece {
    Data(Bytes),
    Hole(u64),
}

pub struct Input {
    reader: Box<dyn Reader>,
    globs: Globs,
    hooks: Option<Hooks>,
    /// Events that were parsed early so that the callbacks get many entries at once. Each comes with whether
    /// it is a wanted entry.
    parsed_ahead: VecDeque<Result<(Event, bool)>>,
    /// The new names that `map` gave, so that hard links follow their targets.
    renamed: HashMap<Vec<u8>, Bytes>,
    is_in_body: bool,
    class: JobClass,
}

impl Input {
    pub fn new(reader: Box<dyn Reader>, globs: Globs, hooks: Option<Hooks>, class: JobClass) -> Self {
        let (parsed_ahead, renamed) = Default::default();
        Self { reader, globs, hooks, parsed_ahead, renamed, is_in_body: false, class }
    }

    /// The error to warn of if the archive had no end marker. Call it after the last entry.
    pub fn missing_end(&self) -> Option<Error> {
        self.reader.missing_end()
    }

    /// The size of the archive. Call it after the last entry.
    pub fn totals(&self) -> Totals {
        self.reader.totals()
    }

    /// Whether the caller may have left entries out.
    pub fn is_selective(&self) -> bool {
        !self.globs.is_empty() || self.hooks.is_some()
    }

    /// Skips the rest of the current body, and returns the next entry with whether it is wanted. Unwanted
    /// entries are returned too, so that the caller can yield between them. `None` once the whole chain has
    /// been read and verified.
    pub async fn next_entry(&mut self, writers: &mut WriterPool) -> Result<Option<(Box<Entry>, bool)>> {
        while self.is_in_body {
            let Some(next) = self.parsed_ahead.pop_front() else {
                self.reader.skip_body();
                break;
            };
            self.is_in_body = !matches!(next?.0, Event::EntryEnd);
        }
        let (Event::Entry(entry), is_wanted) = self.next(writers).await? else { return Ok(None) };
        self.is_in_body = true;
        Ok(Some((entry, is_wanted)))
    }

    pub async fn next_piece(&mut self, writers: &mut WriterPool) -> Result<Option<BodyPiece>> {
        Ok(match self.next(writers).await?.0 {
            Event::Data(bytes) => Some(BodyPiece::Data(bytes)),
            Event::Hole(length) => Some(BodyPiece::Hole(length)),
            _ => {
                self.is_in_body = false;
                None
            }
        })
    }

    async fn next(&mut self, writers: &mut WriterPool) -> Result<(Event, bool)> {
        loop {
            self.class.note_progress();
            if let Some(next) = self.parsed_ahead.pop_front() {
                return next;
            }
            match self.parse()? {
                Some(first @ (Event::Entry(_), true)) if self.hooks.is_some() => {
                    self.look_ahead(first).await?
                }
                Some(next) => return Ok(next),
                None => {
                    // More input may take long to arrive, so first submit the unfinished batch of files and
                    // check for failed writes.
                    writers.submit_batch();
                    writers.release_written()?;
                    if !self.reader.fill().await? {
                        return Ok((Event::End, false));
                    }
                }
            }
        }
    }

    fn parse(&mut self) -> Result<Option<(Event, bool)>> {
        Ok(self.reader.next_ready()?.map(|event| {
            let passes = |path: Vec<u8>| self.globs.includes(&path) && !self.globs.excludes(&path);
            let is_wanted = matches!(&event, Event::Entry(entry) if self.globs.is_empty() || passes(paths::normalize(&entry.path)));
            (event, is_wanted)
        }))
    }

    /// Runs the callbacks on `first` and on the entries after it in the current chunk. It stops at a large
    /// body, so that this can still be skipped unread.
    async fn look_ahead(&mut self, first: (Event, bool)) -> Result<()> {
        let (mut next, mut entries) = (Some(Ok(first)), 0);
        while let Some(event) = next {
            let is_last = match &event {
                Ok((Event::Entry(entry), _)) => {
                    entries += 1;
                    entries == hooks::BATCH_SIZE || entry.size > CHUNK as u64
                }
                Err(_) => true,
                Ok(_) => false,
            };
            self.parsed_ahead.push_back(event);
            next = if is_last { None } else { self.parse().transpose() };
        }
        let mut asked: Vec<_> = (self.parsed_ahead.iter_mut())
            .filter_map(|event| match event {
                Ok((Event::Entry(entry), is_wanted @ true)) => {
                    Some((entry.path.clone(), entry.link.clone(), entry, is_wanted))
                }
                _ => None,
            })
            .collect();
        let Some(hooks) = &self.hooks else { return Ok(()) };
        let verdicts = hooks.apply(asked.iter_mut().map(|(_, _, entry, _)| &mut ***entry).collect()).await?;
        for ((path, link, entry, is_wanted), verdict) in asked.into_iter().zip(verdicts) {
            *is_wanted = verdict;
            if entry.kind == Kind::Hardlink
                && entry.link == link
                && let Some(target) = self.renamed.get(&paths::normalize(&link))
            {
                entry.link = target.clone();
            }
            if entry.path != path && entry.kind != Kind::Directory {
                self.renamed.insert(paths::normalize(&path), entry.path.clone());
            } else if !self.renamed.is_empty() {
                self.renamed.remove(&paths::normalize(&path));
            }
        }
        Ok(())
    }
}
