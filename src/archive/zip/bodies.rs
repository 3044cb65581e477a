//! Reads the bodies of a zip's entries. Each read first checks the entry's local header against the directory.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::StreamExt as _;
use parking_lot::Mutex;

use super::Settings;
use super::decode::{Expected, decode_flow, decode_whole};
use crate::archive::catalog::{Bodies, MAX_WHOLE_BODY};
use crate::base::{CHUNK, Error, Result};
use crate::entry::Kind;
use crate::pipeline::{Flow, Job, Route, Yielder, collect, flow_of, flow_of_range, slice_of_flow};
use crate::stage::{Pending, ReadAt};
use crate::zip::codec::{self, Inflater};
use crate::zip::{Directory, Encryption, Method, NAME, Record, cipher, local};

/// The most that one read takes for several entries, or for one that is decoded whole.
const LONGEST_READ: u64 = MAX_WHOLE_BODY + 2 * CHUNK as u64;
/// The bytes between two wanted entries are read too up to this length, to save a read: from a disk, and over a network.
const LONGEST_GAPS: [u64; 2] = [4 << 10, 64 << 10];
/// How much `read_in_order` reads ahead.
const WINDOW: u64 = 4 * CHUNK as u64;

pub struct ZipBodies {
    source: Arc<dyn ReadAt>,
    directory: Arc<Directory>,
    pub settings: Arc<Settings>,
    /// The latest bytes from `read_in_order`, and their offset.
    window: Mutex<(u64, Bytes)>,
}

/// A body whose local header has been checked.
pub struct StoredBody {
    pub local_extra: Bytes,
    /// The part that was read with the header.
    first: Bytes,
    rest: Range<u64>,
}

/// Fails if no body of `record` could be read.
pub fn check_readable(record: &Record<'_>, settings: &Settings) -> Result<()> {
    cipher::check_readable(record.encryption(), settings.password.as_ref())?;
    record.method().check()?;
    codec::check_size(record.method(), record.stored_size, record.size)
}

/// Makes `fault`, which speaks of "it", an error about the entry of `record`.
pub fn describe(fault: Error, record: &Record<'_>, settings: &Settings) -> Error {
    Expected::new(record, settings).describe(fault)
}

/// All of the file that the entry's header and body can take.
fn span(record: &Record<'_>, room: u64) -> Range<u64> {
    record.offset..record.offset + room.min(local::MAX_LENGTH as u64 + record.stored_size)
}

/// `bytes` must start the entry's span, and hold its header.
fn split(record: &Record<'_>, room: u64, bytes: &Bytes) -> Result<StoredBody> {
    let header = local::check(record, bytes, room)?;
    let end = header.length as u64 + record.stored_size;
    let held = end.min(bytes.len() as u64);
    let (first, rest) =
        (bytes.slice(header.length..held as usize), record.offset + held..record.offset + end);
    Ok(StoredBody { local_extra: bytes.slice_ref(header.extra), first, rest })
}

impl ZipBodies {
    pub fn new(source: Arc<dyn ReadAt>, directory: &Arc<Directory>, settings: &Arc<Settings>) -> Self {
        Self {
            source,
            directory: Arc::clone(directory),
            settings: Arc::clone(settings),
            window: Mutex::default(),
        }
    }

    /// The record of an entry, and the room that it has.
    pub fn record(&self, number: u32) -> Result<(Record<'_>, u64)> {
        self.directory.record(number)
    }

    /// Reads an entry's header, and up to `ahead` bytes of its body.
    async fn start(&self, job: &Job, record: &Record<'_>, room: u64, ahead: u64) -> Result<StoredBody> {
        let span = span(record, room);
        let end = span.end.min(span.start + local::MAX_LENGTH as u64 + ahead);
        let bytes = job.stay_active(self.source.read_at(span.start..end)).await?;
        split(record, room, &bytes).map_err(|fault| describe(fault, record, &self.settings))
    }

    /// Like `start`, for a caller that goes through the entries in order. One read then serves many.
    pub async fn read_in_order(&self, record: &Record<'_>, room: u64) -> Result<StoredBody> {
        let (wanted, (mut start, mut bytes)) = (span(record, room), self.window.lock().clone());
        if wanted.start < start || wanted.end > start + bytes.len() as u64 {
            start = wanted.start;
            bytes = self.source.read_at(start..self.directory.start().min(start + WINDOW)).await?;
            *self.window.lock() = (start, bytes.clone());
        }
        split(record, room, &bytes.slice((wanted.start - start) as usize..))
            .map_err(|fault| describe(fault, record, &self.settings))
    }

    /// All the stored bytes of `body`.
    pub fn flow_of(&self, body: StoredBody) -> Flow {
        Box::pin(flow_of(body.first).chain(flow_of_range(Arc::clone(&self.source), body.rest)))
    }

    /// Decodes the entries with these numbers, none of which is larger than `MAX_WHOLE_BODY`.
    pub async fn read_many(&self, job: &Job, numbers: &[u32]) -> Result<Vec<Result<Bytes>>> {
        let (mut bodies, mut pending) =
            (vec![Ok(Bytes::new()); numbers.len()], Vec::with_capacity(numbers.len()));
        for (index, number) in numbers.iter().enumerate() {
            let (record, room) = self.record(*number)?;
            match check_readable(&record, &self.settings) {
                Ok(()) => pending.push((index, record, room, span(&record, room))),
                Err(fault) => bodies[index] = Err(describe(fault, &record, &self.settings)),
            }
        }
        pending.sort_by_key(|(.., span)| span.start);
        let (mut rest, mut inflater, mut yielder) = (&pending[..], Inflater::default(), Yielder::default());
        let longest_gap = LONGEST_GAPS[usize::from(self.source.is_remote())];
        while let Some((.., first)) = rest.first() {
            let joins = |pair: &&[(_, _, _, Range<u64>)]| {
                pair[1].3.start.saturating_sub(pair[0].3.end) <= longest_gap
                    && pair[1].3.end - first.start <= LONGEST_READ
            };
            let near;
            (near, rest) = rest.split_at(1 + rest.windows(2).take_while(joins).count());
            let end = near[near.len() - 1].3.end.min(first.start + LONGEST_READ);
            let bytes = job.stay_active(self.source.read_at(first.start..end)).await?;
            for (index, record, room, span) in near {
                let body = split(record, *room, &bytes.slice((span.start - first.start) as usize..));
                bodies[*index] = match body {
                    Ok(body) if body.rest.is_empty() => {
                        let decoded =
                            decode_whole(job, record, &self.settings, body.first, &mut inflater).await;
                        decoded.map_err(|fault| describe(fault, record, &self.settings))
                    }
                    Ok(body) => {
                        async { collect(self.decode(job, record, self.flow_of(body))?, u64::MAX).await }.await
                    }
                    Err(fault) => Err(describe(fault, record, &self.settings)),
                };
                yielder.yield_if_due().await;
            }
        }
        Ok(bodies)
    }

    fn decode(&self, job: &Job, record: &Record<'_>, stored: Flow) -> Result<Flow> {
        decode_flow(job, Expected::new(record, &self.settings), self.settings.password.as_ref(), stored)
    }
}

impl Bodies for ZipBodies {
    fn read<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        number: u32,
        range: Range<u64>,
    ) -> Pending<'a, Flow> {
        Box::pin(async move {
            let (record, room) = self.record(number)?;
            if range.end > record.size {
                return Err(Error::internal("a read passed the end of its entry").with_stage(NAME));
            } else if self.settings.locale.entry(&record).kind == Kind::Directory {
                return Ok(flow_of(Bytes::new()));
            } else if record.size <= MAX_WHOLE_BODY {
                let whole = self.read_many(job, &[number]).await?.pop().transpose()?.unwrap_or_default();
                return Ok(flow_of(whole.slice(range.start as usize..range.end as usize)));
            } else if range.is_empty() {
                return self.start(job, &record, room, 0).await.map(|_| flow_of(Bytes::new()));
            }
            check_readable(&record, &self.settings)
                .map_err(|fault| describe(fault, &record, &self.settings))?;
            let is_plain = (record.method(), record.encryption(), record.size)
                == (Method::STORE, Encryption::None, record.stored_size);
            let shared = |range| route.read_shared(job, Arc::clone(&self.source), range);
            // A part of a large stored body is read by itself, and so cannot be checked.
            if is_plain && range != (0..record.size) {
                let start = self.start(job, &record, room, 0).await?.rest.end - record.size;
                return Ok(shared(start + range.start..start + range.end));
            }
            let body = self.start(job, &record, room, WINDOW).await?;
            let contents =
                self.decode(job, &record, Box::pin(flow_of(body.first).chain(shared(body.rest))))?;
            Ok(if range == (0..record.size) { contents } else { slice_of_flow(contents, range, true) })
        })
    }

    fn read_whole<'a>(
        &'a self,
        job: &'a Job,
        _: &'a Route,
        wanted: &'a [(u32, u64)],
    ) -> Pending<'a, Vec<Result<Bytes>>> {
        Box::pin(async {
            self.read_many(job, &wanted.iter().map(|(number, _)| *number).collect::<Vec<_>>()).await
        })
    }

    /// Only a hard link is checked by itself, and zip has none.
    fn check_header<'a>(&'a self, _job: &'a Job, _route: &'a Route, _number: u32) -> Pending<'a, ()> {
        Box::pin(async { Ok(()) })
    }
}
