//! Extracts an archive into a folder, and writes nothing outside it.
//!
//! - `input` yields the entries, after the globs and the callbacks.
//! - `tree` resolves each entry's path, in archive order. It is what confines the extraction.
//! - `writer_pool` writes the small files in parallel.
//! - `destination` creates one file, link or special file in an open directory, as `rules` allow.
//! - `incomplete` removes what is half written, and replaces an existing file only with a complete one.
//! - `copy` stands in for a hard link that cannot be made.
//! - `staging` provides the hidden directory for `atomic`.

pub mod arguments;
mod copy;
mod destination;
mod incomplete;
mod input;
mod rules;
mod staging;
mod tree;
mod writer_pool;

use std::path::PathBuf;
use std::sync::Arc;

use self::arguments::{BODY, ExtractArguments, Extracted, RestoreOptions, UnpackArguments, WARNINGS};
use self::destination::{Attributes, Destination};
use self::incomplete::Location;
use self::input::{BodyPiece, Input};
use self::rules::Rules;
use self::staging::Staging;
use self::tree::{Tree, missing_target, too_deep, unsafe_entry};
use super::budget::{DescriptorPermit, JobClass, MIN_DESCRIPTORS};
use super::names;
use super::platform::{self, Dir};
use super::report::{Report, Warning};
use crate::archive::batch::BatchDecoder;
use crate::archive::select::globs::Globs;
use crate::archive::select::hooks::Hooks;
use crate::archive::{self, ArchiveFormat, Purpose, Reader, SingleEntry, Totals};
use crate::base::{CHUNK, Code, Error, Gather, IoContext as _, Result};
use crate::entry::{Entry, Kind, Limits, paths};
use crate::pipeline::{Job, Yielder, flow_from_js};
use crate::stage::Pending;

/// Larger files are written as they arrive, by the task that reads the archive.
const MAX_QUEUED_FILE_SIZE: u64 = CHUNK as u64;
/// Warnings go to JavaScript in batches: every entry may have one, and all at once would hold up the event
/// loop.
const WARNINGS_PER_BATCH: usize = 256;

pub fn extract(job: &Job, arguments: ExtractArguments<'_>) -> Result<Pending<'static, Extracted>> {
    let (job, (route, format)) = (job.clone(), arguments.sink.resolve()?);
    let request = Request::new(&job, &format, arguments.options, arguments.dir.path()?, format.limits())?;
    let class =
        JobClass::Extraction.unless_independent(&job, request.hooks.is_none() && route.is_self_contained());
    // `atomic` needs two more descriptors, for the parent directory and the lock.
    let cost = MIN_DESCRIPTORS + u64::from(route.file().is_some()) + 2 * u64::from(request.is_atomic);
    let permit = DescriptorPermit::request(&job, class, cost);
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let reader =
            archive::open_reader(&*format, &job, &queued.open(&job).await?, Purpose::Extract).await?;
        let (destination, totals) = request.run(&job, permit.class, reader).await?;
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
    let request = Request::new(job, &format, arguments.options, dir, limits)?;
    let (job, reader) = (job.clone(), Box::new(SingleEntry::new(entry, flow_from_js(job, BODY, ()))));
    let permit = DescriptorPermit::request(&job, JobClass::Extraction, MIN_DESCRIPTORS);
    Ok(Box::pin(async move {
        permit.wait(&job).await;
        let (destination, _) = request.run(&job, permit.class, reader).await?;
        Ok(destination.report.take_warnings().collect())
    }))
}

struct Request {
    dir: PathBuf,
    rules: Rules,
    globs: Globs,
    hooks: Option<Hooks>,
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
    ) -> Result<Self> {
        Ok(Self {
            dir,
            rules: Rules::new(options.rules)?,
            globs: Globs::new(options.globs)?,
            hooks: Hooks::new(job, format, options.has_hooks)?,
            strip: options.strip.size()?.unwrap_or(0),
            is_atomic: options.atomic.is_set()?,
            limits,
            format_name: format.name(),
        })
    }

    async fn run(
        self,
        job: &Job,
        class: JobClass,
        reader: Box<dyn Reader>,
    ) -> Result<(Arc<Destination>, Totals)> {
        let Self { dir, rules, globs, hooks, strip, is_atomic, limits, format_name } = self;
        let (staging, root) = if is_atomic {
            Staging::create(&dir).map(|(staging, root)| (Some(staging), root))?
        } else {
            std::fs::create_dir_all(&dir).during("mkdir", &dir)?;
            (None, Dir::open(&dir).during("open", &dir)?)
        };
        let destination = Destination::new(rules, Report::new(&dir), staging)?;
        let mut extraction = Extraction {
            input: Input::new(reader, globs, hooks, class),
            tree: Tree::new(job, &destination, root, limits)?,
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
        drop(extraction);
        if let Some(staging) = &destination.staging {
            job.commit().await?;
            staging.publish()?;
        }
        job.progress(|progress| progress.entries = Some(destination.extracted_count()));
        Ok((destination, totals))
    }
}

struct Extraction {
    input: Input,
    tree: Tree,
    destination: Arc<Destination>,
    strip: u64,
    /// The name of the archive's format, for the `stage` of errors.
    format_name: &'static str,
}

impl Extraction {
    async fn extract_all(&mut self, job: &Job) -> Result<()> {
        let mut yielder = Yielder::new();
        while let Some((entry, is_wanted)) = self.input.next_entry(&mut self.tree.writers).await? {
            yielder.yield_if_due().await;
            if !is_wanted {
                continue;
            }
            job.progress(|progress| {
                (progress.entries, progress.path) =
                    (Some(self.destination.extracted_count()), Some(entry.display_path().into()));
            });
            match self.extract_entry(&entry).await {
                Err(error) if error.code() == Code::UnsafeEntry => self.refuse(&entry, error.message())?,
                outcome => outcome.map_err(|error| error.with_path(entry.display_path()))?,
            }
        }
        if let Some(fault) = self.input.missing_end() {
            self.destination.report.warn(b"", fault);
        }
        Ok(())
    }

    /// Fails on an unsafe entry or, with `onUnsafe: 'skip'`, warns of it.
    fn refuse(&mut self, entry: &Entry, reason: &str) -> Result<()> {
        let problem = format!("the entry '{}' {reason}", entry.display_path().escape_debug());
        if self.destination.rules.skips_unsafe {
            return self.skip(entry, Error::unsafe_entry(format!("skipped, because {problem}")));
        }
        let error = Error::unsafe_entry(format!("{problem}: set `onUnsafe: 'skip'` to extract the rest"));
        Err(error
            .with_path(entry.display_path())
            .with_stage(self.format_name)
            .with_offset(entry.origin.header_offset))
    }

    fn skip(&mut self, entry: &Entry, reason: Error) -> Result<()> {
        self.destination.report.warn(&entry.path, reason);
        Ok(())
    }

    /// Turns a stored name into a normalized path relative to the folder, after `strip`, or says why it is
    /// unsafe. This checks only the text: `Tree` deals with symlinks on the way.
    fn confine(&self, name: &[u8]) -> std::result::Result<Vec<u8>, &'static str> {
        let path = paths::strip(name, self.strip);
        names::refusal_reason(path).map_or_else(|| Ok(paths::normalize(path)), Err)
    }

    fn attributes(&self, entry: &Entry) -> Attributes {
        let rules = &self.destination.rules;
        let xattrs = entry.xattrs.iter().filter(|_| rules.xattrs);
        Attributes {
            mode: rules.allowed_mode(entry.mode, entry.kind == Kind::Directory),
            owner: rules.preserve_owner.then_some((entry.uid, entry.gid)),
            modified: (entry.mtime.seconds, entry.mtime.nanos),
            xattrs: xattrs.map(|record| (record.key.to_vec(), record.value.to_vec())).collect(),
        }
    }

    async fn extract_entry(&mut self, entry: &Entry) -> Result<()> {
        let skipped = |reason: &str| Error::unsupported(format!("skipped, because {reason}"));
        if let Kind::Other(flag) = entry.kind {
            return self.skip(entry, skipped(&format!("type '{}' is not a file", flag.escape_ascii())));
        }
        let path = self.confine(&entry.path).map_err(unsafe_entry)?;
        if path.is_empty() {
            return match (entry.kind, self.strip) {
                (Kind::Directory, _) => Ok(()),
                (_, 0) => Err(unsafe_entry("would take the place of the folder itself")),
                _ => self.skip(entry, skipped("`strip` leaves nothing of its name")),
            };
        }
        if path.len() / 2 >= self.tree.max_depth && paths::components(&path).count() > self.tree.max_depth {
            return Err(too_deep(self.tree.max_depth));
        }
        let attributes = self.attributes(entry);
        let node = match entry.kind {
            Kind::File | Kind::Other(_) => return self.file(entry, &path, attributes).await,
            Kind::Directory => return self.tree.directory(&path, attributes).await,
            Kind::Symlink => return self.tree.symlink(&path, &entry.link, &attributes).await,
            Kind::Hardlink => return self.hard_link(entry, &path, &attributes).await,
            Kind::Fifo => platform::Kind::Fifo,
            _ if !self.destination.rules.devices => {
                return self.skip(entry, skipped("it is a device and `devices` is off"));
            }
            Kind::CharacterDevice => platform::Kind::CharacterDevice,
            Kind::BlockDevice => platform::Kind::BlockDevice,
        };
        let folder = self.tree.parent_of(&path).await?;
        let location = Location { folder: &folder, name: paths::split(&path).1 };
        self.tree.writers.wait_before_replacing(location).await?;
        self.destination.special_file(location, node, (entry.dev_major, entry.dev_minor), &attributes)
    }

    async fn file(&mut self, entry: &Entry, path: &[u8], attributes: Attributes) -> Result<()> {
        let (folder, name) = (self.tree.parent_of(path).await?, paths::split(path).1);
        self.tree.bytes_left = self.tree.bytes_left.saturating_sub(entry.size);
        let writers = &mut self.tree.writers;
        if entry.size <= MAX_QUEUED_FILE_SIZE && entry.sparse.is_none() {
            let mut contents = Gather::default();
            while let Some(BodyPiece::Data(mut bytes)) = self.input.next_piece(writers).await? {
                contents.fill(&mut bytes, entry.size as usize);
            }
            return writers.add(&folder, name, attributes, &contents).await;
        }
        let location = Location { folder: &folder, name };
        writers.wait_before_replacing(location).await?;
        let Some(file) = self.destination.begin_file(location, &attributes)? else { return Ok(()) };
        if entry.sparse.is_some() {
            file.make_sparse(entry.size)?;
        }
        let (mut offset, mut yielder) = (0, Yielder::new());
        while let Some(piece) = self.input.next_piece(writers).await? {
            match piece {
                BodyPiece::Hole(length) => offset += length,
                // An archive in memory gives the whole body as one piece, so split it to yield in between.
                BodyPiece::Data(bytes) => {
                    for part in bytes.chunks(4 * CHUNK) {
                        file.write_at(part, offset)?;
                        offset += part.len() as u64;
                        yielder.yield_if_due().await;
                    }
                }
            }
        }
        self.destination.finish_file(file, &attributes)
    }

    async fn hard_link(&mut self, entry: &Entry, path: &[u8], attributes: &Attributes) -> Result<()> {
        let unsafe_link = |reason| unsafe_entry(format_args!("is a hard link to a path that {reason}"));
        let target = self.confine(&entry.link).map_err(unsafe_link)?;
        if self.tree.hard_link(path, &target, attributes).await? {
            return Ok(());
        }
        // If the archive was made with absolute names, the target is an entry and was found above. An
        // absolute target that is not in the folder means the file at that path on this system.
        if entry.link.starts_with(b"/") {
            return Err(unsafe_link("lies outside the folder"));
        }
        let missing = missing_target(&entry.link);
        let may_be_left_out = self.input.is_selective() || self.destination.report.has_warnings();
        if may_be_left_out { self.skip(entry, missing) } else { Err(missing) }
    }
}
