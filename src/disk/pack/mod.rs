//! Packs a folder into an archive.
//!
//! One task lists the folder (`walker`) and writes the archive in order. Between those two steps, small files
//! are read and encoded in parallel (`batch`). Large files are read by that one task (`open_file`). `context`
//! turns metadata into entries, `links` finds hard links, and `archive_file` keeps the archive out of itself.

mod archive_file;
pub mod arguments;
mod batch;
mod context;
mod links;
mod open_file;
mod walker;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use self::arguments::{
    COMMAND, COMMAND_DONE, COMMAND_REFUSED, CommandArguments, PackArguments, Packed, WalkOptions,
};
use self::batch::{EncodedBatch, Part, encode_batch};
use self::context::PackContext;
use self::links::{FirstNames, may_be_linked};
use self::open_file::OpenFile;
use self::walker::{Inspected, Item, Walker, normalize_start};
use super::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use super::dir_stack::DirStack;
use super::names;
use super::platform::{self, Dir, Kind, Stat};
use super::report::Warning;
use crate::archive::batch::BatchDecoder;
use crate::archive::commands::{WriterArguments, write_with};
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::Hooks;
use crate::archive::{ArchiveFormat, Run, Summary, Writer};
use crate::base::boundary::{Arguments as _, Binary, Field};
use crate::base::{Error, IoContext as _, Result, Value};
use crate::entry::{Entry, Kind as EntryKind, paths};
use crate::pipeline::{Job, Task, Yielder, pool};
use crate::stage::Pending;

const MAX_BATCH_ITEMS: usize = 128;
const MAX_BATCH_FOLDERS: usize = 6;
const MAX_BATCHES: usize = 16;

pub fn pack(job: &Job, arguments: PackArguments<'_>) -> Result<Pending<'static, Packed>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let mut request = Request::new(&job, &format, arguments.options)?;
    let global =
        arguments.global.bytes()?.map(|records| BatchDecoder(records.clone()).attributes()).transpose()?;
    let turn = Writer::take_turn(&job, &route, &*format, true)?;
    let class = JobClass::Pack.unless_independent(&job, request.hooks.is_none() && route.is_self_contained());
    // The writer needs two more descriptors if the archive is a file.
    let permit =
        DescriptorPermit::request(&job, class, MIN_DESCRIPTORS + 2 * u64::from(route.file().is_some()));
    request.context.class = permit.class;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let mut writer = Writer::open(&job, &route, format, turn).await?;
        if let Some(fault) = writer.missing_end() {
            request.context.report.warn(b"", fault);
        }
        if let Some(records) = global.filter(|records| !records.is_empty()) {
            writer.global(records).await?;
        }
        let warnings = request.run(&job, &mut writer).await?;
        Ok(Packed { summary: writer.finish().await?, warnings })
    }))
}

/// The job behind `writer()`, with the commands that add from the disk.
pub fn write(job: &Job, arguments: WriterArguments<'_>) -> Result<Pending<'static, Summary>> {
    write_with(job, arguments, |job, writer| Box::pin(serve_command(job, writer)))
}

/// If the command fails before it has written anything, only its call fails. Otherwise the archive does.
async fn serve_command(job: &Job, writer: &mut Writer) -> Result<()> {
    let command = job.ask(COMMAND, ()).await;
    let offset = writer.offset();
    match run_command(job, writer, CommandArguments::read("writer", &command)).await {
        Ok(warnings) => job.tell(COMMAND_DONE, warnings),
        Err(error) if writer.has_failed() || writer.is_in_entry() || writer.offset() != offset => {
            return Err(error);
        }
        Err(error) => job.tell(COMMAND_REFUSED, error.into()),
    }
    Ok(())
}

async fn run_command(job: &Job, writer: &mut Writer, command: CommandArguments<'_>) -> Result<Vec<Warning>> {
    let request = Request::new(job, writer.format(), command.options)?;
    let (name, is_directory) = (command.name.bytes()?, command.is_directory.flag()?);
    match name {
        Some(name) => request.run_one(name.clone(), is_directory, writer).await,
        None => {
            let permit = DescriptorPermit::request(job, JobClass::Pack, MIN_DESCRIPTORS);
            permit.wait(job).await;
            request.run(job, writer).await
        }
    }
}

/// What to pack, and how. Both `run` and `run_one` return the warnings.
struct Request {
    path: PathBuf,
    context: PackContext,
    starts: Vec<Vec<u8>>,
    globs: Globs,
    hooks: Option<Hooks>,
}

impl Request {
    fn new(job: &Job, format: &Arc<dyn ArchiveFormat>, options: WalkOptions<'_>) -> Result<Self> {
        let path = options.path.path()?;
        let prefix = options.prefix.bytes()?.map(|prefix| paths::from_native(prefix)).unwrap_or_default();
        if paths::components(&prefix).any(|name| name == b"..") {
            return Err(Error::invalid_arg("the prefix of the names must not have a `..` in it"));
        }
        let start = |path: Field<'_, Binary>| match path.value() {
            Value::Bytes(path) => normalize_start(path),
            _ => Err(options.paths.wrong("a list of paths")),
        };
        Ok(Self {
            context: PackContext::new(options.store, format.name(), &path, paths::normalize(&prefix))?,
            path,
            starts: if options.paths.is_given() {
                options.paths.items()?.map(start).collect::<Result<_>>()?
            } else {
                vec![Vec::new()]
            },
            globs: Globs::new(options.globs)?,
            hooks: Hooks::new(job, format, options.has_hooks)?,
        })
    }

    async fn run(self, job: &Job, writer: &mut Writer) -> Result<Vec<Warning>> {
        let Self { path, mut context, starts, globs, hooks } = self;
        context.exclude_archive(writer)?;
        let context = Arc::new(context);
        let dir_stack = Dir::open(&path).and_then(DirStack::new).during("open", &path)?;
        let walker = Walker::new(&context, dir_stack, starts, globs, hooks);
        let (running, first_names) = Default::default();
        Packer { job, writer, context: &context, walker, running, first_names }.run().await?;
        Ok(context.report.take_warnings().collect())
    }

    /// Adds only what is at the path, under `name`.
    async fn run_one(
        self,
        name: Bytes,
        is_directory: Option<bool>,
        writer: &mut Writer,
    ) -> Result<Vec<Warning>> {
        let Self { path, mut context, .. } = self;
        context.exclude_archive(writer)?;
        let stat = platform::stat_path(&path).during("stat", &path)?;
        if stat.kind == Kind::Directory || is_directory == Some(true) {
            let dir = Dir::open(&path).during("open", &path)?;
            let mut entry = Entry { path: name, ..context.entry(b"", &stat).unwrap_or_default() };
            context.add_xattrs(&mut entry, dir.as_file(), b"")?;
            write_bodiless(writer, &entry).await?;
        } else if context.is_being_written(&stat)? {
            let message = format!("'{}' is the archive that is being written", path.display());
            return Err(Error::invalid_arg(message).with_path(path.to_string_lossy()));
        } else if stat.kind == Kind::File {
            let opened = OpenFile::at(&path)?;
            let mut entry = Entry { path: name, ..opened.entry(&context, None)? };
            if cfg!(windows) {
                entry.mode = names::windows_mode(entry.mode, &entry.path);
            }
            opened.store(&context, entry, writer).await?;
        } else if let Some(entry) = context.entry(b"", &stat) {
            write_bodiless(writer, &Entry { path: name, ..entry }).await?;
        }
        Ok(context.report.take_warnings().collect())
    }
}

async fn write_bodiless(writer: &mut Writer, entry: &Entry) -> Result<()> {
    writer.start_entry(entry)?;
    writer.end_entry().await
}

struct Packer<'a> {
    job: &'a Job,
    writer: &'a mut Writer,
    context: &'a Arc<PackContext>,
    walker: Walker,
    /// The batches that are being encoded, in the archive's order.
    running: VecDeque<Task<Result<EncodedBatch>>>,
    first_names: FirstNames,
}

impl Packer<'_> {
    async fn run(mut self) -> Result<()> {
        // Run a few more batches than there are threads, so that workers stay busy while results wait to be
        // written.
        let window = (pool::threads() + 2).min(MAX_BATCHES);
        let mut items: VecDeque<_> = self.walker.root().await?.into_iter().collect();
        let mut is_walked = false;
        loop {
            while !is_walked
                && self.running.len() < window
                && (self.running.is_empty() || !self.walker.dir_stack.has_too_many_open())
            {
                is_walked = self.fill_batch(&mut items).await?;
                let batch = self.spawn_batch(std::mem::take(&mut items));
                self.running.extend(batch);
            }
            let Some(task) = self.running.pop_front() else { return Ok(()) };
            let EncodedBatch { run, parts, mut rest } = task.await?;
            // The batch filled up before its last items, so split those between two new batches.
            for half in [rest.split_off(rest.len() / 2), rest] {
                self.spawn_batch(half).into_iter().for_each(|batch| self.running.push_front(batch));
            }
            self.write_batch(run, parts).await?;
        }
    }

    /// Fills a batch from the walker, and returns whether the walk has ended. A batch keeps its files'
    /// directories open, so it is limited to a few of them, to leave descriptors for the other batches.
    async fn fill_batch(&mut self, items: &mut VecDeque<Item>) -> Result<bool> {
        let (mut folders, mut last) = (0, None);
        while let Some(item) = self.walker.next().await? {
            if let Item::File { folder, .. } = &item {
                folders += usize::from(last.replace(folder.stat.identity) != last);
            }
            items.push_back(item);
            self.context.class.note_progress();
            if items.len() >= MAX_BATCH_ITEMS
                || folders >= MAX_BATCH_FOLDERS
                || (folders > 1 && self.walker.dir_stack.has_too_many_open())
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn spawn_batch(&self, items: VecDeque<Item>) -> Option<Task<Result<EncodedBatch>>> {
        let (context, encoder) = (Arc::clone(self.context), self.writer.run_encoder());
        (!items.is_empty()).then(|| self.job.spawn(encode_batch(context, encoder, items)))
    }

    async fn write_batch(&mut self, mut run: Run, parts: Vec<Part>) -> Result<()> {
        let mut yielder = Yielder::new();
        for part in parts {
            yielder.yield_if_due().await;
            match part {
                Part::Encoded { length, entries, last_path } => {
                    self.writer.write_run(run.split_to(length), entries, &last_path).await?;
                }
                Part::MaybeLinked { length, inspected, digest } => {
                    let (encoded, Inspected { entry, stat, .. }) = (run.split_to(length), *inspected);
                    if !self.write_as_link(&entry, &stat, digest).await? {
                        self.writer.write_run(encoded, 1, &entry.path).await?;
                    }
                }
                Part::Deferred { folder, name, inspected } => {
                    let Some(opened) = OpenFile::new(self.context, &folder, &name)? else { continue };
                    let entry = opened.entry(self.context, inspected.as_deref())?;
                    let is_link = may_be_linked(&opened.stat, &folder.stat)
                        && self
                            .write_as_link(&entry, &opened.stat, opened.digest(self.context).await?)
                            .await?;
                    drop(folder);
                    if !is_link {
                        opened.store(self.context, entry, self.writer).await?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Writes a hard link if the file is in the archive already, and says whether it did.
    async fn write_as_link(&mut self, entry: &Entry, stat: &Stat, digest: u64) -> Result<bool> {
        let Some(link) = self.first_names.find_or_add(&entry.path, stat, digest) else { return Ok(false) };
        let entry = Entry { kind: EntryKind::Hardlink, link, size: 0, xattrs: Vec::new(), ..entry.clone() };
        write_bodiless(self.writer, &entry).await.map(|()| true)
    }
}
