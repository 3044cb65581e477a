//! Copies hard links into a format that has none, as files of their own. Their contents have passed by the time a
//! link comes, so they are written last, from one more reading of the source.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::format::cannot_hold;
use super::select::{Candidate, Selected, changed_between_readings, missing_target};
use super::{ArchiveFormat, Purpose, Reader, Spool, Warnings, Writer, open_reader};
use crate::base::{CHUNK, Error, Result};
use crate::entry::{Entry, Event, Kind, LimitChecker};
use crate::pipeline::{Job, Route, Yielder};

pub struct LinkCopies {
    job: Job,
    /// `None` if the source cannot be read again.
    route: Option<Route>,
    format: Arc<dyn ArchiveFormat>,
    spool_folder: Option<PathBuf>,
    /// By the position of the entry that has their contents.
    links: HashMap<u32, Vec<Entry>>,
    held_bytes: usize,
    checker: LimitChecker,
}

impl LinkCopies {
    pub fn new(
        job: &Job,
        route: &Route,
        format: Arc<dyn ArchiveFormat>,
        spool_folder: Option<PathBuf>,
    ) -> Result<Self> {
        let (route, checker) = (
            route.can_read_again()?.then(|| route.clone()),
            LimitChecker::new(format.name(), format.limits()),
        );
        Ok(Self {
            job: job.clone(),
            route,
            format,
            spool_folder,
            links: HashMap::new(),
            held_bytes: 0,
            checker,
        })
    }

    /// Takes the link that `selected` has just given.
    pub fn add(&mut self, link: Candidate, selected: &Selected, warnings: &mut Warnings) -> Result<()> {
        let (is_mapped, link) = (link.is_mapped(), *link.entry);
        let Some(contents) = selected.contents_at(&link.path) else {
            warnings.add(&link.path, missing_target(&link.link));
            return Ok(());
        };
        if self.route.is_none() {
            let message = format!(
                "'{}' is a hard link, whose contents must be read again for a format that has none, and this chain \
                 cannot be: copy the archive to a file() first",
                link.display_path()
            );
            return Err(Error::unsupported(message)
                .with_path(link.display_path())
                .with_stage(self.format.name()));
        }
        self.held_bytes += size_of::<Entry>() + link.path.len();
        self.checker.check_held("the hard links that wait for their contents take", self.held_bytes)?;
        // Only `map` gives fields of the destination's own.
        let details = link.details.filter(|_| is_mapped);
        // The name is copied, since one from `map` would keep a whole batch in memory.
        let link = Entry {
            path: link.path.to_vec().into(),
            mode: link.mode,
            mtime: link.mtime,
            details,
            ..Entry::default()
        };
        self.links.entry(contents).or_default().push(link);
        Ok(())
    }

    /// Writes the copies, once `selected` has ended.
    pub async fn write(
        mut self,
        selected: Selected,
        writer: &mut Writer,
        warnings: &mut Warnings,
    ) -> Result<()> {
        // A later entry may have taken a link's name.
        self.links.retain(|contents, links| {
            links.retain(|link| selected.contents_at(&link.path) == Some(*contents));
            !links.is_empty()
        });
        drop(selected);
        let Some(route) = self.route.take().filter(|_| !self.links.is_empty()) else { return Ok(()) };
        let mut reader = open_reader(&*self.format, &self.job, &route, Purpose::Iterate).await?;
        let (mut position, mut yielder) = (0, Yielder::default());
        // It reads to the end, so that the chain's checksums cover these contents too.
        while let Some(event) = next_event(&mut *reader).await? {
            let Event::Entry(target) = event else { continue };
            match self.links.remove(&position) {
                Some(links) if writer.format().holds(target.kind) => {
                    self.write_copies(&target, links, &mut *reader, writer).await?
                }
                links => {
                    let reason = || cannot_hold(&**writer.format(), target.kind);
                    links.iter().flatten().for_each(|link| warnings.add(&link.path, reason()));
                    reader.skip_body();
                }
            }
            position += 1;
            yielder.yield_if_due().await;
        }
        if self.links.is_empty() { Ok(()) } else { Err(changed_between_readings()) }
    }

    async fn write_copies(
        &mut self,
        target: &Entry,
        links: Vec<Entry>,
        reader: &mut dyn Reader,
        writer: &mut Writer,
    ) -> Result<()> {
        if target.kind == Kind::Directory {
            return Err(changed_between_readings());
        }
        let purpose = "copying a large hard-linked file to zip needs a temporary file: exclude the link";
        let mut spool = Spool::with_purpose(self.spool_folder.as_deref(), purpose);
        while let Some(event) = next_event(reader).await? {
            match event {
                Event::Data(bytes) => bytes.chunks(4 * CHUNK).try_for_each(|piece| spool.write(piece))?,
                Event::Hole(_) => {}
                Event::Fault(error) => return Err(error),
                Event::Entry(_) | Event::EntryEnd | Event::End => break,
            }
        }
        for link in links {
            self.checker.count_body(target.size)?;
            let Entry { kind, size, link: ref link_target, ref sparse, .. } = *target;
            spool
                .start_in(
                    writer,
                    Entry { kind, size, link: link_target.clone(), sparse: sparse.clone(), ..link },
                )
                .await?;
            writer.end_entry().await?;
        }
        Ok(())
    }
}

/// `None` at the end of the archive.
async fn next_event(reader: &mut dyn Reader) -> Result<Option<Event>> {
    loop {
        match reader.next_ready()? {
            None if reader.fill().await? => {}
            event => return Ok(event),
        }
    }
}
