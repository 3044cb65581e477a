//! `prepare()`, which finds the entries and the length of a folder's archive, and the operation that streams it.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::Request;
use super::arguments::{PackArguments, Packed};
use super::change::Change;
use super::context::PackContext;
use super::manifest::Manifest;
use super::packer::{Items, pack_items};
use super::plan::{Plan, Replay, is_no_directory, malformed};
use super::snapshot::with_missed;
use super::walker::Walker;
use crate::archive::{ArchiveFormat, Length, Measure, Stored, Writer};
use crate::base::boundary::{Handle, arguments, record};
use crate::base::{IoContext as _, Result};
use crate::disk::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use crate::disk::dir_stack::DirStack;
use crate::disk::platform::Dir;
use crate::entry::Attribute;
use crate::pipeline::{Job, Route, RouteArguments};
use crate::stage::Pending;

/// What JavaScript holds of a prepared archive. It has no descriptor open, and no stream changes it.
pub struct PreparedPack {
    path: PathBuf,
    format: Arc<dyn ArchiveFormat>,
    context: Arc<PackContext>,
    global: Vec<Attribute>,
    manifest: Manifest,
    length: Length,
    snapshot: Option<Bytes>,
}

arguments! {
    pub struct PackPreparedArguments<'a> {
        route: RouteArguments<'a>,
        prepared: Handle<PreparedPack>,
    }
}

record! {
    pub struct Prepared {
        entries: u64,
        /// The stored length, if it does not depend on the files' contents.
        size: Option<u64>,
        handle: Handle<PreparedPack>,
    }
}

pub fn prepare(job: &Job, arguments: PackArguments<'_>) -> Result<Pending<'static, Prepared>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let mut request = Request::of_pack(&job, &format, arguments)?;
    route.plan().check_encoders()?;
    let class = JobClass::Pack.unless_independent(&job, request.choice.hooks.is_none());
    let permit = DescriptorPermit::request(&job, class, MIN_DESCRIPTORS);
    request.context.class = permit.class;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        request.load_snapshot(&format).await?;
        let prepared = PreparedPack::new(&job, &route, format, request).await?;
        let (entries, Length { bytes, is_exact }) = (prepared.manifest.count(), prepared.length);
        job.progress(|progress| (progress.entries, progress.total_bytes) = (Some(entries), Some(bytes)));
        let size = route.plan().encoded_length(bytes).filter(|_| is_exact);
        Ok(Prepared { entries, size, handle: Handle::new(prepared) })
    }))
}

pub fn pack_prepared(job: &Job, arguments: PackPreparedArguments<'_>) -> Result<Pending<'static, Packed>> {
    let (job, route, prepared) = (job.clone(), Route::new(arguments.route)?, arguments.prepared.handle()?);
    let permit = DescriptorPermit::request(&job, JobClass::Pack, MIN_DESCRIPTORS);
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        prepared.write(&job, &route).await
    }))
}

impl PreparedPack {
    async fn new(job: &Job, route: &Route, format: Arc<dyn ArchiveFormat>, request: Request) -> Result<Self> {
        let Request { path, context, choice, changes, global, .. } = request;
        let mut measure = Measure::new(&*format, route).await?;
        if !global.is_empty() {
            measure.global(global.clone())?;
        }
        let dir_stack = Dir::open(&path).and_then(DirStack::new).during("open", &path)?;
        let context = Arc::new(context);
        let mut walker = Walker::new(&context, dir_stack, choice, true);
        let plan = Plan::new(job, &context, &mut walker, changes.map(|changes| *changes)).await?;
        let manifest =
            Manifest::new(job, &context, Replay::new(&context, &plan, &mut walker), &mut measure).await?;
        let snapshot = match plan.increment {
            Some(increment) => Some(increment.into_snapshot(&context.take_missed()).await?),
            None => None,
        };
        Ok(Self { path, format, context, global, manifest, length: measure.finish(), snapshot })
    }

    async fn write(&self, job: &Job, route: &Route) -> Result<Packed> {
        let context = Arc::new(self.context.for_prepared_stream());
        let root = Dir::open(&self.path).and_then(DirStack::new);
        if root.as_ref().is_err_and(is_no_directory) {
            context.report_change(b"", Change::Replaced)?;
        }
        let dir_stack = context.unless_missed(root, "open", b"")?.ok_or_else(malformed)?;
        job.progress(|progress| progress.total_bytes = Some(self.length.bytes));
        let mut writer = Writer::open(job, route, Arc::clone(&self.format), None).await?;
        writer.expect_total(self.length.bytes);
        if !self.global.is_empty() {
            writer.global(self.global.clone()).await?;
        }
        pack_items(
            job,
            &context,
            Items::Prepared(&mut self.manifest.items(&context, dir_stack)),
            &mut writer,
        )
        .await?;
        let snapshot = match &self.snapshot {
            Some(snapshot) => Some(with_missed(snapshot.clone(), &context.take_missed()).await?),
            None => None,
        };
        let warnings = context.report.take_warnings().collect();
        Ok(Packed { stored: Stored { summary: writer.finish().await?, warnings }, snapshot })
    }
}
