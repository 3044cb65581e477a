//! Packs a folder into an archive.
//!
//! One task lists the folder (`walker`, with `ignore`) and writes the archive in order (`packer`). Between those
//! two steps, small files are read and encoded in parallel (`batch`). Large files are read by that one task
//! (`open_file`). `context` turns metadata into entries, `links` finds hard links, and `archive_file` keeps the
//! archive out of itself. For `total` and `snapshot`, the whole walk comes first, and makes a `plan`
//! (with `survey`). `prepared` turns a plan into a `manifest` of final entries, which can be packed many times,
//! and whose `anchor`s keep those streams in the folder.

mod anchor;
mod archive_file;
pub mod arguments;
mod batch;
mod batch_limit;
mod change;
mod context;
mod ignore;
mod item;
mod links;
mod manifest;
mod open_file;
mod packer;
mod path_list;
mod plan;
pub mod prepared;
mod snapshot;
mod survey;
mod total;
mod walker;

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use self::arguments::{
    COMMAND, COMMAND_DONE, COMMAND_REFUSED, CommandArguments, PackArguments, Packed, WalkOptions,
};
use self::context::PackContext;
use self::ignore::IgnoreFiles;
use self::open_file::OpenFile;
use self::packer::{Items, pack_items, write_bodiless};
use self::plan::{Plan, Replay};
use self::snapshot::Changes;
use self::walker::{Choice, Walker, normalize_start};
use super::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use super::dir_stack::DirStack;
use super::names;
use super::platform::{self, Dir, Kind, Stat};
use crate::archive::batch::BatchDecoder;
use crate::archive::commands::{WriterArguments, write_with};
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::Hooks;
use crate::archive::{ArchiveFormat, Stored, Summary, Warning, Writer};
use crate::base::boundary::{Arguments as _, Binary, Field};
use crate::base::{Error, IoContext as _, Result, Value};
use crate::entry::{Attribute, Entry, paths};
use crate::pipeline::Job;
use crate::stage::Pending;

pub fn pack(job: &Job, arguments: PackArguments<'_>) -> Result<Pending<'static, Packed>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let mut request = Request::of_pack(&job, &format, arguments)?;
    let turn = Writer::take_turn(&job, &route, &*format, true)?;
    let class =
        JobClass::Pack.unless_independent(&job, request.choice.hooks.is_none() && route.is_self_contained());
    // The writer needs two more descriptors if the archive is a file.
    let permit =
        DescriptorPermit::request(&job, class, MIN_DESCRIPTORS + 2 * u64::from(route.file().is_some()));
    request.context.class = permit.class;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        // A damaged snapshot is refused before the destination is touched.
        request.load_snapshot(&format).await?;
        let mut writer = Writer::open(&job, &route, format, turn).await?;
        if let Some(fault) = writer.missing_end() {
            request.context.report.warn(b"", fault);
        }
        if !request.global.is_empty() {
            writer.global(std::mem::take(&mut request.global)).await?;
        }
        let (warnings, snapshot) = request.run(&job, &mut writer).await?;
        Ok(Packed { stored: Stored { summary: writer.finish().await?, warnings }, snapshot })
    }))
}

/// The job behind `writer()`, with the commands that add from the disk.
pub fn write(job: &Job, arguments: WriterArguments<'_>) -> Result<Pending<'static, Summary>> {
    write_with(job, arguments, |job, writer| Box::pin(serve_command(job, writer)))
}

/// If the command fails before it has written anything, only its call fails. Otherwise the archive does.
async fn serve_command(job: &Job, writer: &mut Writer) -> Result<()> {
    let command = job.ask(COMMAND, ()).await;
    let entries = writer.entries();
    match run_command(job, writer, CommandArguments::read("writer", &command)).await {
        Ok(warnings) => job.tell(COMMAND_DONE, warnings),
        Err(error) if writer.has_failed() || writer.is_in_entry() || writer.entries() != entries => {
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
            Ok(request.run(job, writer).await?.0)
        }
    }
}

/// What to pack, and how. Both `run` and `run_one` return the warnings.
struct Request {
    path: PathBuf,
    context: PackContext,
    choice: Choice,
    counts_first: bool,
    /// The records that apply to all entries.
    global: Vec<Attribute>,
    since: Option<Bytes>,
    changes: Option<Box<Changes>>,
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
            context: PackContext::new(options.store, format, &path, paths::normalize(&prefix))?,
            path,
            counts_first: false,
            global: Vec::new(),
            since: None,
            changes: None,
            choice: Choice {
                starts: if options.paths.is_given() {
                    options.paths.items()?.map(start).collect::<Result<_>>()?
                } else {
                    vec![Vec::new()]
                },
                globs: Globs::new(options.globs)?,
                ignore_files: IgnoreFiles::new(options.ignore_files)?,
                hooks: Hooks::new(job, format, options.has_hooks)?,
            },
        })
    }

    fn of_pack(job: &Job, format: &Arc<dyn ArchiveFormat>, arguments: PackArguments<'_>) -> Result<Self> {
        let mut request = Self::new(job, format, arguments.options)?;
        if let Some(records) = arguments.global.bytes()? {
            request.global = BatchDecoder(records.clone()).attributes()?;
        }
        request.since = arguments.since.bytes()?.cloned();
        request.counts_first = arguments.total.is_set()?;
        if arguments.snapshot.is_set()? || request.since.is_some() {
            request.context.start_snapshot();
        }
        Ok(request)
    }

    /// Reads the old snapshot, if a new one is wanted.
    async fn load_snapshot(&mut self, format: &Arc<dyn ArchiveFormat>) -> Result<()> {
        if self.context.makes_snapshot() {
            let changes = Changes::new(&self.context, format, self.since.take(), self.choice.hooks.is_some());
            self.changes = Some(Box::new(changes.await?));
        }
        Ok(())
    }

    /// Also returns the new snapshot, if one is wanted.
    async fn run(self, job: &Job, writer: &mut Writer) -> Result<(Vec<Warning>, Option<Bytes>)> {
        let Self { path, mut context, choice, counts_first, changes, .. } = self;
        context.exclude_archive(writer)?;
        let context = Arc::new(context);
        let dir_stack = Dir::open(&path).and_then(DirStack::new).during("open", &path)?;
        let needs_plan = counts_first || changes.is_some();
        let (mut walker, mut snapshot) = (Walker::new(&context, dir_stack, choice, needs_plan), None);
        if needs_plan {
            let plan = Plan::new(job, &context, &mut walker, changes.map(|changes| *changes)).await?;
            if counts_first {
                total::count(&context, Replay::new(&context, &plan, &mut walker), writer).await?;
            }
            let items = Items::Planned(&mut Replay::new(&context, &plan, &mut walker));
            pack_items(job, &context, items, writer).await?;
            if let Some(increment) = plan.increment {
                snapshot = Some(increment.into_snapshot(&context.take_missed()).await?);
            }
        } else {
            pack_items(job, &context, Items::Walked(&mut walker), writer).await?;
        }
        Ok((context.report.take_warnings().collect(), snapshot))
    }

    /// Adds only what is at the path, under `name`.
    async fn run_one(
        self,
        name: Bytes,
        is_directory: Option<bool>,
        writer: &mut Writer,
    ) -> Result<Vec<Warning>> {
        let Self { path, mut context, choice, .. } = self;
        context.exclude_archive(writer)?;
        let map = async |entry: Entry, stat: &Stat| {
            let mut entry = Entry { path: name.clone(), ..entry };
            if cfg!(windows) && stat.kind == Kind::File {
                entry.mode = names::windows_mode(entry.mode, &entry.path);
            }
            if let Some(hooks) = &choice.hooks {
                // `map` sees a directory's name as it would in `pack`.
                if stat.kind == Kind::Directory && !name.is_empty() && !name.ends_with(b"/") {
                    entry.path = [&name[..], b"/"].concat().into();
                }
                context.apply_hooks(hooks, vec![(&mut entry, stat)]).await?;
            }
            Ok::<_, Error>(entry)
        };
        let stat = platform::stat_path(&path).during("stat", &path)?;
        if stat.kind == Kind::Directory || is_directory == Some(true) {
            let dir = Dir::open(&path).during("open", &path)?;
            let mut entry = map(context.entry(b"", &stat).unwrap_or_default(), &stat).await?;
            context.add_xattrs(&mut entry, dir.as_file(), b"")?;
            write_bodiless(writer, &entry).await?;
        } else if context.is_being_written(&stat)? {
            let message = format!("'{}' is the archive that is being written", path.display());
            return Err(Error::invalid_arg(message).with_path(path.to_string_lossy()));
        } else if stat.kind == Kind::File {
            let opened = OpenFile::at(&path)?;
            let mut entry = map(context.entry(b"", &opened.stat).unwrap_or_default(), &opened.stat).await?;
            opened.add_xattrs(&context, &mut entry)?;
            opened.store(&context, entry, writer).await?;
        } else if let Some(entry) = context.entry(b"", &stat) {
            write_bodiless(writer, &map(entry, &stat).await?).await?;
        }
        Ok(context.report.take_warnings().collect())
    }
}
