//! Extracts an archive into a folder, and writes nothing outside it.
//!
//! - `extraction` takes the chosen entries, and decides what each one asks for.
//! - `tree` resolves each entry's path, in archive order. It is what confines the extraction.
//! - `writer_pool` writes the small files in parallel.
//! - `destination` creates one file, link or special file in an open directory, as `rules` allow.
//! - `incomplete` removes what is half written, and replaces an existing file only with a complete one.
//! - `copy` stands in for a hard link that cannot be made.
//! - `staging` provides the hidden directory for `atomic`.

pub mod arguments;
mod copy;
mod destination;
mod extraction;
mod incomplete;
mod rules;
mod staging;
mod tree;
mod writer_pool;

use std::path::PathBuf;
use std::sync::Arc;

use self::arguments::{BODY, ExtractArguments, Extracted, RestoreOptions, UnpackArguments, WARNINGS};
use self::destination::Destination;
use self::extraction::Extraction;
use self::rules::Rules;
use self::staging::Staging;
use self::tree::Tree;
use super::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use super::platform::Dir;
use super::report::Report;
use crate::archive::batch::BatchDecoder;
use crate::archive::select::{Selected, Selection};
use crate::archive::{self, ArchiveFormat, SingleEntry, Totals, Warning};
use crate::base::{IoContext as _, Result};
use crate::entry::Limits;
use crate::pipeline::{Job, flow_from_js};
use crate::stage::Pending;

/// Warnings go to JavaScript in batches: every entry may have one, and all at once would hold up the event
/// loop.
const WARNINGS_PER_BATCH: usize = 256;

pub fn extract(job: &Job, arguments: ExtractArguments<'_>) -> Result<Pending<'static, Extracted>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let (request, selection) =
        Request::new(&job, &format, arguments.options, arguments.dir.path()?, format.limits())?;
    let class =
        JobClass::Extraction.unless_independent(&job, !selection.has_hooks() && route.is_self_contained());
    // `atomic` needs two more descriptors, for the parent directory and the lock. A layer needs one, to list
    // what it deletes.
    let cost = MIN_DESCRIPTORS
        + u64::from(route.file().is_some())
        + 2 * u64::from(request.is_atomic)
        + u64::from(request.rules.is_layer);
    let permit = DescriptorPermit::request(&job, class, cost);
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let input = selection.open(queued.open(&job).await?).await?;
        let (destination, totals) = request.run(&job, permit.class, input).await?;
        let mut warnings = destination.report.take_warnings().peekable();
        while warnings.peek().is_some() {
            job.ask(WARNINGS, warnings.by_ref().take(WARNINGS_PER_BATCH).collect()).await;
        }
        Ok(Extracted {
            entries: destination.extracted_count(),
            bytes: totals.bytes,
            stored_bytes: totals.stored_bytes,
        })
    }))
}

/// Extracts one entry into `dir`, or to `path` under another name. The job's result is the list of warnings.
pub fn unpack(job: &Job, arguments: UnpackArguments<'_>) -> Result<Pending<'static, Vec<Warning>>> {
    let format = archive::format_of(arguments.format)?;
    let mut entry =
        format.decode_entry(&mut BatchDecoder(arguments.entry.bytes()?.cloned().unwrap_or_default()))?;
    let dir = if !arguments.path.is_given() {
        arguments.dir.path()?
    } else {
        let path = arguments.path.path()?;
        let (dir, name) = path
            .parent()
            .zip(path.file_name())
            .ok_or_else(|| arguments.path.wrong("a path that ends in a name"))?;
        entry.path = name.as_encoded_bytes().to_vec().into();
        dir.to_owned()
    };
    // No depth limit applies, because the entry has passed the limits of its own archive.
    let limits = Limits { max_depth: u64::MAX, ..Limits::default() };
    let (request, selection) = Request::new(job, &format, arguments.options, dir, limits)?;
    let (job, reader) = (job.clone(), Box::new(SingleEntry::new(entry, flow_from_js(job, BODY, ()))));
    let permit = DescriptorPermit::request(&job, JobClass::Extraction, MIN_DESCRIPTORS);
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let (destination, _) = request.run(&job, permit.class, selection.of_reader(reader)).await?;
        Ok(destination.report.take_warnings().collect())
    }))
}

struct Request {
    dir: PathBuf,
    rules: Rules,
    strip: u64,
    is_atomic: bool,
    limits: Limits,
    format_name: &'static str,
}

impl Request {
    fn new(
        job: &Job,
        format: &Arc<dyn ArchiveFormat>,
        options: RestoreOptions<'_>,
        dir: PathBuf,
        limits: Limits,
    ) -> Result<(Self, Selection)> {
        let (rules, strip) = (Rules::new(options.rules)?, options.strip.size()?.unwrap_or(0));
        let selection = Selection::new(job, format, options.select, strip, rules.is_layer)?;
        let request = Self {
            dir,
            rules,
            strip,
            is_atomic: options.atomic.is_set()?,
            limits,
            format_name: format.name(),
        };
        Ok((request, selection))
    }

    async fn run(self, job: &Job, class: JobClass, input: Selected) -> Result<(Arc<Destination>, Totals)> {
        let Self { dir, rules, strip, is_atomic, limits, format_name } = self;
        let (staging, root) = if is_atomic {
            Staging::create(&dir).map(|(staging, root)| (Some(staging), root))?
        } else {
            std::fs::create_dir_all(&dir).during("mkdir", &dir)?;
            (None, Dir::open(&dir).during("open", &dir)?)
        };
        let destination = Destination::new(rules, Report::new(&dir), staging)?;
        let mut extraction = Extraction {
            input,
            tree: Tree::new(job, class, &destination, root, limits)?,
            destination: Arc::clone(&destination),
            strip,
            format_name,
        };
        let outcome = extraction.extract_all(job).await;
        // The entries before an error are completed, unless `atomic` is about to remove them all.
        if outcome.is_ok() || !is_atomic {
            let written = extraction.tree.writers.finish().await;
            let finished = extraction.tree.finish().await;
            written.and(outcome).and(finished)?;
        } else {
            outcome?;
        }
        let totals = extraction.input.totals();
        destination.discount(extraction.input.repeats());
        drop(extraction);
        if let Some(staging) = &destination.staging {
            job.commit().await?;
            staging.publish()?;
        }
        job.progress(|progress| progress.entries = Some(destination.extracted_count()));
        Ok((destination, totals))
    }
}
