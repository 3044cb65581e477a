//! The entries that a caller chose from an archive, for extracting or copying them.
//!
//! - `names` and `globs` choose by path, and `hooks` runs `filter` and `map`.
//! - `filtered` applies those to a reader.
//! - `links` sees to it that every chosen hard link has a target.

mod filtered;
pub mod globs;
pub mod hooks;
mod links;
mod names;

use std::collections::VecDeque;
use std::sync::Arc;

use self::filtered::Filtered;
pub use self::filtered::{BeforeWait, BodyPiece, Candidate};
use self::hooks::{Hooks, Verdict};
use self::links::{Admitted, Links};
pub use self::links::{Role, missing_target};
pub use self::names::{NameFilter, NameOptions};
use super::{ArchiveFormat, Purpose, Reader, Totals, open_reader};
use crate::base::boundary::arguments;
use crate::base::{Error, Result};
use crate::entry::Entry;
use crate::pipeline::{Job, Route};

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
    is_layer: bool,
}

impl Selection {
    /// With `is_layer`, a whiteout is chosen by the path that it deletes.
    pub fn new(
        job: &Job,
        format: &Arc<dyn ArchiveFormat>,
        options: SelectOptions<'_>,
        is_layer: bool,
    ) -> Result<Self> {
        let (names, hooks) = (NameFilter::new(options.names)?, Hooks::new(job, format, options.has_hooks)?);
        Ok(Self { job: job.clone(), format: Arc::clone(format), names, hooks, is_layer })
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
        let Self { job, format, names, hooks, is_layer } = self;
        Selected {
            first: Filtered::new(reader, names, hooks, is_layer),
            second: None,
            links: Links::new(&*format, is_layer),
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
            let admitted = if let Some(admitted) = self.links.next_ready()? {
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
                Admitted::NeedsSecondReading(link) if self.route.is_none() => {
                    return Err(self.cannot_read_again(&link.entry));
                }
                Admitted::NeedsSecondReading(link) => (link, Role::LeftOut),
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

    /// Notes that the caller did not keep the current entry, so that no hard link is made to whatever else has
    /// its name. With `is_usable`, such a link gets the contents instead, if they can be read again.
    pub fn note_skipped(&mut self, is_usable: bool) {
        self.links.note_skipped(is_usable && self.route.is_some());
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
        self.has_ended = true;
        self.links.end()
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
            self.links.note_given_as(&target, &link, links);
            return Ok((Candidate { entry: Box::new(entry), ..link }, Role::TargetAsLink));
        }
        Ok((target, Role::LeftOut))
    }

    fn cannot_read_again(&self, link: &Entry) -> Error {
        let (path, target) = (link.display_path(), String::from_utf8_lossy(&link.link));
        Error::unsupported(format!(
            "'{path}' is a hard link whose contents are stored under '{target}', which was left out, and this \
             chain cannot be read again: select '{target}' too, or copy the archive to a file() and read that"
        ))
        .with_path(path)
        .with_stage(self.format.name())
    }
}
