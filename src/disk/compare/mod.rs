//! Tells how a folder differs from an archive.
//!
//! `expected` reads the archive into the files that extracting it would give, each with a `digest` of its
//! contents. `folder` then walks the disk and looks each name up, and `check` compares the files.
//! So no name from the archive is ever opened,
//! and the order of the entries, their duplicates and their hard links need no second reading.

mod check;
mod digest;
mod expected;
mod folder;

use self::expected::{Expected, Scope};
use super::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use super::platform::Dir;
use super::report::display;
use crate::archive::select::globs::{GlobOptions, Globs};
use crate::archive::{Purpose, SinkArguments, open_reader};
use crate::base::boundary::{Ignored, Number, PathName, Question, arguments, record};
use crate::base::{IoContext as _, Result};
use crate::pipeline::Job;
use crate::stage::Pending;

/// All differences at once would hold up the event loop.
const DIFFERENCES_PER_BATCH: usize = 1024;

pub const DIFFERENCES: Question<Vec<Difference>, Ignored> = Question::new("differences");

arguments! {
    pub struct CompareArguments<'a> extends (sink: SinkArguments<'a>, globs: GlobOptions<'a>) {
        dir: PathName,
        strip?: Number,
    }
}

record! {
    pub struct Difference {
        path: String,
        kind: &'static str,
    }
}

pub fn compare(job: &Job, arguments: CompareArguments<'_>) -> Result<Pending<'static, ()>> {
    let (job, (route, format), dir) = (job.clone(), arguments.sink.resolve()?, arguments.dir.path()?);
    let mut scope = Scope::new(Globs::new(arguments.globs)?, arguments.strip.size()?.unwrap_or(0));
    let permit = DescriptorPermit::request(&job, JobClass::Extraction, MIN_DESCRIPTORS + 1);
    let archive_path = route.file().map(|file| file.path.to_path_buf());
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let root = Dir::open(&dir).during("open", &dir)?;
        let reader = open_reader(&*format, &job, &queued.open(&job).await?, Purpose::Extract).await?;
        let expected = Expected::read(&job, permit.class, &*format, reader, &mut scope).await?;
        let place = folder::Place { root, path: &dir, archive: archive_path.as_deref() };
        let found = folder::differences(&job, permit.class, place, expected, &scope).await?;
        for batch in found.chunks(DIFFERENCES_PER_BATCH) {
            let batch = batch.iter().map(|(path, kind)| Difference { path: display(path), kind });
            job.ask(DIFFERENCES, batch.collect()).await;
        }
        Ok(())
    }))
}
