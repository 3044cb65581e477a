//! Writes an archive of any format to a route: it takes entries and their bodies, checks their sizes, and
//! reports progress. The format's `Encoder` makes the bytes.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::ArchiveFormat;
use super::encoder::{BodyEncoder, BodyPlan, Encoder, Original, Run, RunEncoder, Writing};
use super::output::Output;
use crate::base::boundary::record;
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result};
use crate::entry::{Attribute, Entry, Layout, Span};
use crate::pipeline::file::WriteTurn;
use crate::pipeline::{Job, Route, Written};

record! {
    /// What a finished archive holds.
    pub struct Summary extends (written: Written) {
        /// Counts the new entries only.
        entries: u64,
    }
}

/// The entry whose body is being written.
struct OpenEntry {
    path: Bytes,
    /// How many more bytes the caller must give, if that is known. Holes do not count.
    missing: Option<u64>,
    /// Set where holes must be written out as zeros.
    holes_to_fill: Option<Layout>,
    encoder: Option<Box<dyn BodyEncoder>>,
}

/// Dropping it without `finish` abandons the write.
pub struct Writer {
    job: Job,
    format: Arc<dyn ArchiveFormat>,
    encoder: Box<dyn Encoder>,
    out: Output,
    target: Option<(Arc<File>, Arc<Path>)>,
    /// The length of what the archive held before.
    start: u64,
    entries: u64,
    /// What `expect` has made of the archive's length, before any compression.
    expected: Option<u64>,
    open: Option<OpenEntry>,
    missing_end: Option<Error>,
}

impl Writer {
    /// `Route::take_turn`, which first refuses a route that the format cannot write to.
    pub fn take_turn(
        job: &Job,
        route: &Route,
        format: &dyn ArchiveFormat,
        has_all_input: bool,
    ) -> Result<Option<WriteTurn>> {
        format.check_route(route)?;
        route.take_turn(job, has_all_input)
    }

    pub async fn open(
        job: &Job,
        route: &Route,
        format: Arc<dyn ArchiveFormat>,
        turn: Option<WriteTurn>,
    ) -> Result<Self> {
        let mut target = route.open_target(job, turn).await?;
        let Writing { encoder, offset, missing_end, indexer, directory } =
            format.write(route, target.as_mut()).await?;
        let own_file = match target.as_ref().and_then(|target| target.file()).zip(route.file()) {
            Some((file, spec)) => {
                Some((file.try_clone().during("dup", &spec.path)?.into(), Arc::clone(&spec.path)))
            }
            None => None,
        };
        job.progress(|progress| progress.entries = Some(0));
        let out = Output::new(job, route.writer(job, target), offset, indexer, directory);
        Ok(Self {
            job: job.clone(),
            format,
            encoder,
            out,
            target: own_file,
            start: offset,
            entries: 0,
            expected: None,
            open: None,
            missing_end,
        })
    }

    pub fn format(&self) -> &Arc<dyn ArchiveFormat> {
        &self.format
    }

    /// An encoder of runs for `write_run`, which can work on another task.
    pub fn run_encoder(&self) -> Box<dyn RunEncoder> {
        self.encoder.run_encoder()
    }

    /// The regular file being written, which is a temporary one unless this is an append, and its final path.
    pub fn target(&self) -> Option<&(Arc<File>, Arc<Path>)> {
        self.target.as_ref()
    }

    /// The error to warn of, if this adds to an archive that did not mark its end.
    pub fn missing_end(&self) -> Option<Error> {
        self.missing_end.clone()
    }

    /// How many entries have been started.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// Whether storing has failed, so that nothing more can be written.
    pub fn has_failed(&self) -> bool {
        self.out.has_failed()
    }

    /// Whether an entry has been started and not ended.
    pub fn is_in_entry(&self) -> bool {
        self.open.is_some()
    }

    /// Starts an entry. Give its data to `data`, holes left out, and then call `end_entry`.
    pub fn start_entry(&mut self, entry: &Entry) -> Result<()> {
        self.check_between_entries()?;
        let BodyPlan { fills_holes, encoder } = self.encoder.start_entry(entry, &mut self.out.buffer)?;
        let missing = Some(if entry.kind.has_body() { entry.data_size() } else { 0 });
        self.open_entry(entry, missing, fills_holes.then(|| entry.layout()), encoder);
        Ok(())
    }

    /// Starts an entry whose size is not known, if the format can.
    pub fn start_unsized(&mut self, entry: &Entry) -> Result<bool> {
        self.check_between_entries()?;
        let encoder = self.encoder.start_unsized(entry)?;
        Ok(encoder.map(|encoder| self.open_entry(entry, None, None, Some(encoder))).is_some())
    }

    /// Starts an entry whose stored body is copied from `original`, if the format can. Its contents must still be
    /// given, unless the original has a `fault`.
    pub(super) fn start_copy(&mut self, entry: &Entry, original: Original<'_>) -> Result<bool> {
        self.check_between_entries()?;
        let missing = original.entry.origin.fault.is_none().then_some(entry.size);
        let encoder = self.encoder.start_copy(entry, original)?;
        Ok(encoder.map(|encoder| self.open_entry(entry, missing, None, Some(encoder))).is_some())
    }

    fn open_entry(
        &mut self,
        entry: &Entry,
        missing: Option<u64>,
        holes_to_fill: Option<Layout>,
        encoder: Option<Box<dyn BodyEncoder>>,
    ) {
        self.open = Some(OpenEntry { path: entry.path.clone(), missing, holes_to_fill, encoder });
        self.count(1, &entry.path);
    }

    /// The encoder of the body that has just been started, for as long as it wants a preview.
    pub fn encoder_wanting_preview(&mut self) -> Option<&mut Box<dyn BodyEncoder>> {
        self.open.as_mut()?.encoder.as_mut().filter(|encoder| encoder.wants_preview())
    }

    pub async fn data(&mut self, mut bytes: Bytes) -> Result<()> {
        let open = self.open.as_mut().ok_or_else(outside_entry)?;
        if let Some(missing) = open.missing {
            open.missing =
                Some(missing.checked_sub(bytes.len() as u64).ok_or_else(|| open.wrong_size("more"))?);
        }
        while let Some(length) = open.fill_hole(&mut self.out).await?.filter(|_| !bytes.is_empty()) {
            let length = length.min(bytes.len() as u64);
            open.put(bytes.split_to(length as usize), &mut self.out).await?;
        }
        open.put(bytes, &mut self.out).await
    }

    pub async fn end_entry(&mut self) -> Result<()> {
        let open = self.open.as_mut().ok_or_else(outside_entry)?;
        if open.missing > Some(0) {
            return Err(open.wrong_size("fewer"));
        }
        open.fill_hole(&mut self.out).await?;
        if let Some(encoder) = open.encoder.take() {
            encoder.finish(&mut self.out).await?;
        }
        self.open = None;
        self.encoder.end_entry(&mut self.out.buffer);
        self.out.flush_if_full().await
    }

    /// Writes a run of `entries` whole entries.
    pub async fn write_run(&mut self, run: Run, entries: u64, last_path: &[u8]) -> Result<()> {
        self.check_between_entries()?;
        self.count(entries, last_path);
        self.out.put_run(run).await
    }

    /// Writes records that apply to all later entries.
    pub async fn global(&mut self, records: Vec<Attribute>) -> Result<()> {
        self.check_between_entries()?;
        self.encoder.global(records, &mut self.out.buffer)?;
        self.out.flush_if_full().await
    }

    /// Puts in force the records that `entry` had from the archive that it is copied from.
    pub fn inherit(&mut self, entry: &Entry) -> Result<()> {
        self.check_between_entries()?;
        self.encoder.inherit(entry, &mut self.out.buffer)
    }

    /// How many bytes `entry` would add to the archive.
    pub fn length_of(&self, entry: &Entry) -> Result<u64> {
        self.encoder.length_of(entry)
    }

    /// Tells `onProgress` that entries of `length` bytes are all that is still to come.
    pub fn expect(&mut self, length: u64) {
        let written = self.out.offset() - self.start;
        self.expect_total(written.saturating_add(length + self.encoder.end_length()));
    }

    /// Tells `onProgress` the length of the whole archive, before any compression.
    pub fn expect_total(&mut self, total: u64) {
        self.expected = Some(total);
        self.job.progress(|progress| progress.total_bytes = Some(total));
    }

    /// Gives the archive a comment, if the format has one and the sink was given none.
    pub fn inherit_comment(&mut self, comment: &Bytes) {
        self.out.inherit_comment(comment);
    }

    /// Awaits `input`, which may be slow to come. Meanwhile it passes on what has been gathered, though the stages may
    /// still hold that back.
    pub async fn flush_during<T>(&mut self, input: impl Future<Output = Result<T>>) -> Result<T> {
        self.out.flush_during(input).await
    }

    pub async fn finish(mut self) -> Result<Summary> {
        self.check_between_entries()?;
        self.encoder.finish(&mut self.out.buffer);
        self.out.put_directory().await?;
        let length = self.out.offset() - self.start;
        self.job.progress(|progress| progress.total_bytes = progress.total_bytes.and(Some(length)));
        Ok(Summary { entries: self.entries, written: self.out.finish().await? })
    }

    fn count(&mut self, entries: u64, path: &[u8]) {
        self.entries += entries;
        self.job.progress(|progress| {
            progress.entries = Some(self.entries);
            // The entries to come are taken to compress as well as those so far.
            if let Some((expected, saved @ 1..)) = self.expected.zip(self.out.saved()) {
                let written = u128::from(self.out.offset() - self.start);
                let total = u128::from(expected) * written / (written + u128::from(saved));
                progress.total_bytes = Some(progress.bytes.max(total as u64));
            }
            progress.path = Some(String::from_utf8_lossy(path).into_owned());
        });
    }

    fn check_between_entries(&self) -> Result<()> {
        if self.is_in_entry() { Err(Error::internal("an entry was left unfinished")) } else { Ok(()) }
    }
}

fn outside_entry() -> Error {
    Error::internal("a body was written outside an entry")
}

impl OpenEntry {
    /// Writes the next bytes of the body, which must not cross the border of a hole that is to be filled.
    async fn put(&mut self, bytes: Bytes, out: &mut Output) -> Result<()> {
        if let Some(layout) = &mut self.holes_to_fill {
            layout.advance(bytes.len() as u64);
        }
        match &mut self.encoder {
            Some(encoder) => encoder.write(bytes, out).await,
            None => out.put(bytes).await,
        }
    }

    /// Writes zeros up to the next data, and returns the length of that data. `None` at the end of the body,
    /// or if there are no holes to fill.
    async fn fill_hole(&mut self, out: &mut Output) -> Result<Option<u64>> {
        loop {
            match self.holes_to_fill.as_ref().and_then(Layout::span) {
                None => return Ok(None),
                Some(Span::Data(length)) => return Ok(Some(length)),
                Some(Span::Hole(length)) => {
                    let mut zeros = Buf::default();
                    zeros.extend_zeros(length.min(CHUNK as u64) as usize);
                    self.put(zeros.freeze(), out).await?;
                }
            }
        }
    }

    fn wrong_size(&self, more_or_fewer: &str) -> Error {
        let path = String::from_utf8_lossy(&self.path);
        Error::invalid_arg(format!("'{path}' was given {more_or_fewer} bytes than its size")).with_path(path)
    }
}
