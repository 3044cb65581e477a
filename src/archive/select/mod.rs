//! The entries that a caller chose from an archive, for extracting or copying them.
//!
//! - `names` and `globs` choose by path, and `hooks` runs `filter` and `map`.
//! - `filtered` applies those to a reader.
//! - `links` sees to it that every chosen hard link has a target, with the help of `contents`.

mod contents;
mod filtered;
pub mod globs;
pub mod hooks;
mod links;
mod names;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use self::contents::Id;
use self::filtered::Filtered;
pub use self::filtered::{BeforeWait, BodyPiece, Candidate};
use self::hooks::{Hooks, Verdict};
use self::links::{Admitted, Links};
pub use self::links::{Role, changed_between_readings, missing_target};
pub use self::names::{NameFilter, NameOptions};
use super::catalog::OpenArchive;
use super::{ArchiveFormat, Purpose, Reader, Totals, open_reader};
use crate::base::boundary::arguments;
use crate::base::{Error, Result};
use crate::entry::Entry;
use crate::pipeline::{Job, Route};
use crate::stage::pause;

arguments! {
    pub struct SelectOptions<'a> extends (names: NameOptions<'a>) {
        has_hooks?: bool,
    }
}

/// The options that choose and change entries.
pub struct Selection {
    job: Job,
    format: Arc<dyn ArchiveFormat>,
    names: NameFilter,
    hooks: Option<Hooks>,
    strip: u64,
    is_layer: bool,
}

impl Selection {
    /// The caller drops `strip` names from each path. With `is_layer`, a whiteout is chosen by what it deletes.
    pub fn new(
        job: &Job,
        format: &Arc<dyn ArchiveFormat>,
        options: SelectOptions<'_>,
        strip: u64,
        is_layer: bool,
    ) -> Result<Self> {
        let (names, hooks) = (NameFilter::new(options.names)?, Hooks::new(job, format, options.has_hooks)?);
        Ok(Self { job: job.clone(), format: Arc::clone(format), names, hooks, strip, is_layer })
    }

    /// Has `map` give entries for an archive of `format`.
    pub fn map_to(&mut self, format: &Arc<dyn ArchiveFormat>) {
        self.hooks.iter_mut().for_each(|hooks| hooks.mapped_format = Arc::clone(format));
    }

    pub fn has_hooks(&self) -> bool {
        self.hooks.is_some()
    }

    pub async fn open(self, route: Route) -> Result<Selected> {
        let reader = open_reader(&*self.format, &self.job, &route, Purpose::Extract).await?;
        let route = route.can_read_again()?.then(|| route.unmetered());
        Ok(Selected { route, ..self.of_reader(reader) })
    }

    /// For entries that can be read only once.
    pub fn of_reader(self, reader: Box<dyn Reader>) -> Selected {
        let Self { job, format, names, hooks, strip, is_layer } = self;
        Selected {
            first: Filtered::new(reader, names, hooks, is_layer),
            second: None,
            links: Links::new(&*format, strip, is_layer),
            offer: None,
            has_ended: false,
            route: None,
            job,
            format,
        }
    }
}

/// Gives the chosen entries in the archive's order. The exception is a hard link whose target comes later or
/// was left out: it is given once its contents are.
pub struct Selected {
    job: Job,
    format: Arc<dyn ArchiveFormat>,
    /// `None` if the archive cannot be read again.
    route: Option<Route>,
    first: Filtered,
    /// A second reading, for the contents of the hard links whose targets were left out of the first.
    second: Option<Filtered>,
    has_ended: bool,
    links: Links,
    offer: Option<Box<Offer>>,
}

/// A target that has just been given in the place of a link.
struct Offer {
    target: Candidate,
    /// The path and the number of that link. `None` once the caller has skipped it.
    place: Option<(Bytes, Id)>,
    others: VecDeque<Candidate>,
}

impl Selected {
    /// The error to warn of if the archive had no end marker. Call it after the last entry.
    pub fn missing_end(&self) -> Option<Error> {
        self.first.reader().missing_end()
    }

    /// The size of the archive. Call it after the last entry.
    pub fn totals(&self) -> Totals {
        self.first.reader().totals()
    }

    /// The archive, if it is read by its catalog.
    pub fn archive(&self) -> Option<&OpenArchive> {
        self.first.reader().archive()
    }

    /// The position of the entry whose contents are at `path` in the result so far.
    pub fn contents_at(&self, path: &[u8]) -> Option<u32> {
        self.links.contents_at(path).map(|number| number - 1)
    }

    /// How many entries were given twice, as `defer` allows.
    pub fn repeats(&self) -> u64 {
        self.links.repeats
    }

    pub fn names(&self) -> &NameFilter {
        &self.first.names
    }

    /// Whether the caller may have left entries out.
    pub fn is_selective(&self) -> bool {
        !self.first.names.is_empty() || self.first.hooks.is_some()
    }

    /// Skips the rest of the current body, and returns the next entry. Those that are left out are returned
    /// too, so that the caller can yield between them. `None` once the whole chain has been read and verified.
    pub async fn next_entry(&mut self, waiter: &mut impl BeforeWait) -> Result<Option<(Candidate, Role)>> {
        loop {
            let admitted = if let Some(offer) = self.offer.take() {
                let Offer { target, place, others } = *offer;
                if let Some(place) = place {
                    self.links.note_given_as(target.number, place, others);
                    continue;
                }
                Admitted::TargetOf(target, others)
            } else if let Some(admitted) = self.links.next_ready()? {
                admitted
            } else if self.has_ended {
                return Ok(None);
            } else if let Some(second) = &mut self.second {
                let Some(candidate) = second.next_entry(waiter).await? else {
                    self.end()?;
                    continue;
                };
                self.links.admit_again(candidate)?
            } else {
                let Some(candidate) = self.first.next_entry(waiter).await? else {
                    Box::pin(self.end_first_reading()).await?;
                    continue;
                };
                self.links.admit(candidate)?
            };
            return Ok(Some(match admitted {
                Admitted::As(candidate, role) => (candidate, role),
                Admitted::NeedsSecondReading { path, target } if self.route.is_none() => {
                    return Err(self.cannot_read_again(&path, &target));
                }
                Admitted::NeedsSecondReading { .. } => {
                    pause().await;
                    continue;
                }
                Admitted::TargetOf(target, links) => Box::pin(self.give_as_first_link(target, links)).await?,
            }));
        }
    }

    /// The next stretch of the current entry's body.
    pub async fn next_piece(&mut self, waiter: &mut impl BeforeWait) -> Result<Option<BodyPiece>> {
        self.second.as_mut().unwrap_or(&mut self.first).next_piece(waiter).await
    }

    /// Has an `EarlyLink` given again: after its target or, unless it `is_made`, at the end.
    pub fn defer(&mut self, link: Candidate, is_made: bool) -> Result<()> {
        self.links.defer(link, is_made)
    }

    /// Notes that the caller has made an `EarlyLink` to a file from elsewhere, and keeps it so.
    pub fn note_final(&mut self, link: &Candidate) {
        self.links.note_final(link);
    }

    /// Has the deferred links given now, and then `current` once more. That must have no body.
    pub fn give_deferred_before(&mut self, current: Candidate) {
        self.links.stop_awaiting();
        self.links.put_back(current);
    }

    /// Notes that the caller did not keep the current entry, and read none of its body. So no hard link is made to
    /// whatever else has its name. If the contents are `is_usable` under another name, a link gets them instead.
    pub fn note_skipped(&mut self, current: &Candidate, is_usable: bool) -> Result<()> {
        match &mut self.offer {
            Some(offer) => offer.place = None,
            None => self.links.note_skipped(current, is_usable && self.route.is_some())?,
        }
        Ok(())
    }

    async fn end_first_reading(&mut self) -> Result<()> {
        self.first.names.check_all_found()?;
        match self.route.take() {
            Some(route) if self.links.needs_second_reading() => {
                let reader = open_reader(&*self.format, &self.job, &route, Purpose::Iterate).await?;
                self.second = Some(Filtered::new(reader, NameFilter::default(), None, false));
                Ok(())
            }
            _ => self.end(),
        }
    }

    fn end(&mut self) -> Result<()> {
        if self.second.as_ref().is_some_and(|second| second.listing != self.first.listing) {
            return Err(changed_between_readings());
        }
        self.has_ended = true;
        self.links.stop_awaiting();
        Ok(())
    }

    /// Gives `target`, which was left out, under the name of the first of `links`. The callbacks are asked
    /// about that entry, since a link's header says nothing of the type, size or mode that will be written.
    async fn give_as_first_link(
        &mut self,
        target: Candidate,
        mut links: VecDeque<Candidate>,
    ) -> Result<(Candidate, Role)> {
        while let Some(link) = links.pop_front() {
            let mut entry = Entry { path: link.stored_path().clone(), ..(*target.entry).clone() };
            entry.origin.raw_path = None;
            if let Some(hooks) = &self.first.hooks
                && hooks.apply(vec![&mut entry]).await? == [Verdict::Dropped]
            {
                self.links.refuse(link);
                continue;
            }
            (entry.path, entry.exact_path) = (link.entry.path.clone(), link.entry.exact_path);
            let place = Some((entry.path.clone(), link.number));
            self.offer = Some(Box::new(Offer { target, place, others: links }));
            return Ok((Candidate { entry: Box::new(entry), ..link }, Role::TargetAsLink));
        }
        Ok((target, Role::LeftOut))
    }

    fn cannot_read_again(&self, path: &[u8], target: &[u8]) -> Error {
        let [path, target] = [path, target].map(String::from_utf8_lossy);
        Error::unsupported(format!(
            "'{path}' is a hard link whose contents are stored under '{target}', which was left out or replaced, \
             and this chain cannot be read again: select '{target}' too, or copy the archive to a file() and read that"
        ))
        .with_path(path)
        .with_stage(self.format.name())
    }
}
