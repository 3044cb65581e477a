//! Writes an archive to a route.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::open::MAX_INDEX;
use super::{Settings, append};
use crate::base::{Buf, CHUNK, Error, IoContext as _, Result, Value};
use crate::pipeline::file::Turn;
use crate::pipeline::{self, Job, Packet, Route, Written};
use crate::tar::index::Recorder;
use crate::tar::{BLOCK, END_MARKER, Encoder, Entry, Layout, ReadOptions, Record, Span, padding_for};

/// Smaller pieces are copied together, since each packet has a cost on its way through the stages.
const SMALL_PIECE: usize = CHUNK / 4;

/// What a finished archive holds. `entries` counts the new ones.
pub struct Summary {
    pub entries: u64,
    pub written: Written,
}

impl Summary {
    pub fn fields(self) -> impl Iterator<Item = (&'static str, Value)> {
        [("entries", self.entries.into())].into_iter().chain(self.written.fields())
    }
}

/// The entry whose body is being written.
struct Open {
    path: Bytes,
    /// Of what the caller gives: the data, without holes.
    missing: u64,
    /// Set where holes must be written out as zeros.
    expansion: Option<Layout>,
    padding: usize,
}

/// Dropping it without `finish` abandons the write.
pub struct Writer {
    job: Job,
    out: pipeline::Writer,
    encoder: Encoder,
    target: Option<(Arc<File>, Arc<Path>)>,
    buffer: Buf,
    /// The archive's length, `buffer` aside.
    emitted: u64,
    entries: u64,
    open: Option<Open>,
    has_failed: bool,
    lacked_end: bool,
    /// Set where the chain can store an index. It sees what a reader will, so the two cannot disagree.
    index: Option<Box<Recorder>>,
}

impl Writer {
    /// `Route::take_turn`, which also refuses an append that would hide the new entries.
    pub fn take_turn(
        job: &Job,
        route: &Route,
        settings: &Settings,
        has_all_input: bool,
    ) -> Result<Option<Turn>> {
        append::check(route, settings)?;
        route.take_turn(job, has_all_input)
    }

    pub async fn open(job: &Job, route: &Route, settings: &Settings, turn: Option<Turn>) -> Result<Self> {
        let mut target = route.open_target(job, turn).await?;
        let (mut encoder, mut emitted, mut lacked_end) = (settings.encoder(), 0, false);
        let appends = route.file().is_some_and(|file| file.append);
        let old = target.as_ref().filter(|_| appends).and_then(|target| target.file()?.metadata().ok());
        if let Some(appender) = target.as_mut().and_then(|target| target.appender()) {
            (emitted, encoder.globals) = append::rewind(route, settings, appender).await?;
            lacked_end = emitted > 0 && old.is_some_and(|old| old.len() < emitted + BLOCK as u64);
        }
        let own_file = match target.as_ref().and_then(|target| target.file()).zip(route.file()) {
            Some((file, spec)) => {
                Some((file.try_clone().during("dup", &spec.path)?.into(), Arc::clone(&spec.path)))
            }
            None => None,
        };
        job.progress(|progress| progress.entries = Some(0));
        Ok(Self {
            job: job.clone(),
            target: own_file,
            out: route.writer(job, target),
            encoder,
            buffer: Buf::default(),
            emitted,
            entries: 0,
            open: None,
            has_failed: false,
            lacked_end,
            index: route.plan().takes_annex().then(|| Box::new(Recorder::new(ReadOptions::unlimited()))),
        })
    }

    /// Clone it to make runs for `run`.
    pub fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    /// The regular file being written, which is a temporary one unless this is an append, and its final path.
    pub fn target(&self) -> Option<&(Arc<File>, Arc<Path>)> {
        self.target.as_ref()
    }

    /// The fault, if this adds to an archive that had no end marker.
    pub fn missing_end(&self) -> Option<Error> {
        let message =
            "the archive had no end marker: it may have been cut short before these entries were added";
        self.lacked_end.then(|| Error::truncated(message).with_stage("tar"))
    }

    /// The archive's length so far.
    pub fn offset(&self) -> u64 {
        self.emitted + self.buffer.len() as u64
    }

    /// Whether storing has failed, so that nothing more can be written.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Writes an entry's headers. Give its data to `data`, holes left out, and then call `end_entry`.
    pub fn start_entry(&mut self, entry: &Entry) -> Result<()> {
        self.check_between_entries()?;
        let body = self.encoder.entry(entry, &mut self.buffer)?;
        let missing = if entry.kind.has_body() { entry.data_size() } else { 0 };
        let expansion = (body > missing).then(|| Layout::of(entry));
        self.open = Some(Open { path: entry.path.clone(), missing, expansion, padding: padding_for(body) });
        self.count(1, &entry.path);
        Ok(())
    }

    pub async fn data(&mut self, mut bytes: Bytes) -> Result<()> {
        let mut open = self.take_open()?;
        open.missing = open.missing.checked_sub(bytes.len() as u64).ok_or_else(|| open.wrong_size("more"))?;
        if let Some(layout) = &mut open.expansion {
            while let Some(length) = self.fill_hole(layout).await?.filter(|_| !bytes.is_empty()) {
                let length = length.min(bytes.len() as u64);
                layout.advance(length);
                self.put(bytes.split_to(length as usize)).await?;
            }
        }
        self.open = Some(open);
        self.put(bytes).await
    }

    pub async fn end_entry(&mut self) -> Result<()> {
        let mut open = self.take_open()?;
        if open.missing > 0 {
            return Err(open.wrong_size("fewer"));
        }
        if let Some(layout) = &mut open.expansion {
            self.fill_hole(layout).await?;
        }
        self.buffer.extend_zeros(open.padding);
        self.flush_if_full().await
    }

    /// Writes `entries` whole entries, padding included, that were encoded elsewhere.
    pub async fn run(&mut self, bytes: Bytes, entries: u64, last_path: &[u8]) -> Result<()> {
        self.check_between_entries()?;
        self.count(entries, last_path);
        self.put(bytes).await
    }

    pub async fn global(&mut self, records: &[Record]) -> Result<()> {
        self.check_between_entries()?;
        self.encoder.global(records, &mut self.buffer)?;
        self.flush_if_full().await
    }

    /// Passes on what has been gathered. The stages may still hold it back.
    pub async fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let gathered = std::mem::take(&mut self.buffer).freeze();
        self.emit(gathered).await
    }

    pub async fn finish(mut self) -> Result<Summary> {
        self.check_between_entries()?;
        self.buffer.extend(&END_MARKER);
        self.flush().await?;
        if let Some(index) = self.index {
            self.out.send(Packet::Annex(index.finish()?)).await?;
        }
        Ok(Summary { entries: self.entries, written: self.out.finish().await? })
    }

    /// Every byte of the archive leaves through here, in order.
    async fn emit(&mut self, bytes: Bytes) -> Result<()> {
        self.emitted += bytes.len() as u64;
        // Readers can do without an index, so one that cannot be made is left out.
        self.index.take_if(|index| index.push(&bytes).is_err() || index.size() > MAX_INDEX);
        self.out.send(Packet::Data(bytes)).await.inspect_err(|_| self.has_failed = true)
    }

    async fn put(&mut self, bytes: Bytes) -> Result<()> {
        if bytes.len() >= SMALL_PIECE {
            self.flush().await?;
            return self.emit(bytes).await;
        }
        self.buffer.extend(&bytes);
        self.flush_if_full().await
    }

    async fn flush_if_full(&mut self) -> Result<()> {
        if self.buffer.len() >= CHUNK - SMALL_PIECE { self.flush().await } else { Ok(()) }
    }

    /// Writes zeros up to the next data, and returns the length of that data.
    async fn fill_hole(&mut self, layout: &mut Layout) -> Result<Option<u64>> {
        loop {
            match layout.span() {
                None => return Ok(None),
                Some(Span::Data(length)) => return Ok(Some(length)),
                Some(Span::Hole(length)) => {
                    let length = length.min(CHUNK as u64);
                    layout.advance(length);
                    self.buffer.extend_zeros(length as usize);
                    self.flush_if_full().await?;
                }
            }
        }
    }

    fn count(&mut self, entries: u64, path: &[u8]) {
        self.entries += entries;
        self.job.progress(|progress| {
            progress.entries = Some(self.entries);
            progress.path = Some(String::from_utf8_lossy(path).into_owned());
        });
    }

    fn take_open(&mut self) -> Result<Open> {
        self.open.take().ok_or_else(|| Error::internal("a body was written outside an entry"))
    }

    fn check_between_entries(&self) -> Result<()> {
        self.open.as_ref().map_or(Ok(()), |_| Err(Error::internal("an entry was left unfinished")))
    }
}

impl Open {
    fn wrong_size(&self, more_or_fewer: &str) -> Error {
        let path = String::from_utf8_lossy(&self.path);
        Error::invalid_arg(format!("'{path}' was given {more_or_fewer} bytes than its size")).with_path(path)
    }
}
