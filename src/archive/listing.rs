//! `list()` and `entries()`: entries, and perhaps their bodies, sent to JavaScript ahead of its need.

use std::pin::pin;

use bytes::Bytes;
use futures_lite::future;

use super::batch::Batch;
use super::{Reader, Settings};
use crate::base::{CHUNK, HeldBytes, Options, Result, Value};
use crate::pipeline::{Job, Route};
use crate::stage::Pending;
use crate::tar::{BLOCK, Entry, Event};

/// A parcel is sent at this weight: its bytes, and a block for each entry. That bounds how long
/// JavaScript needs for one.
const PARCEL: usize = CHUNK;
/// After sending this weight, the job asks whether JavaScript has room for more.
const WINDOW: usize = 4 * PARCEL;

pub fn list(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    start(job, arguments, false)
}

pub fn entries(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    start(job, arguments, true)
}

fn start(job: &Job, arguments: Options<'_>, with_bodies: bool) -> Result<Pending<'static, Value>> {
    let (route, settings) =
        (Route::from_arguments(arguments, "route")?, Settings::from_arguments(arguments)?);
    let mut courier = Courier::new(job);
    let queued = route.queue_read(job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&courier.job).await?;
        let reader = Reader::open(&courier.job, &route, settings.read)?;
        let outcome = courier.run(reader, with_bodies).await;
        // The entries before a fault are still good.
        courier.send();
        outcome.map(|()| Value::Null)
    }))
}

struct Courier {
    job: Job,
    batch: Batch,
    /// The stored bytes of the parcel's bodies, end to end. JavaScript divides them by their sizes.
    pieces: Vec<Bytes>,
    data_length: usize,
    /// How many of those bytes belong to an entry of an earlier parcel.
    carried: usize,
    /// The weight sent since JavaScript last said that it had room.
    unconfirmed: usize,
    entries: u64,
}

impl Courier {
    fn new(job: &Job) -> Self {
        job.progress(|progress| progress.entries = Some(0));
        let (job, batch) = (job.clone(), Batch::default());
        Self { job, batch, pieces: Vec::new(), data_length: 0, carried: 0, unconfirmed: 0, entries: 0 }
    }

    async fn run(&mut self, mut reader: Reader, with_bodies: bool) -> Result<()> {
        loop {
            match reader.next_ready()? {
                Some(Event::Entry(entry)) => {
                    self.add_entry(&entry);
                    if !with_bodies {
                        reader.skip_body();
                    }
                }
                Some(Event::Data(bytes)) => self.add_data(bytes),
                Some(Event::Hole(_) | Event::EntryEnd | Event::End) => {}
                None => {
                    let mut filling = pin!(reader.fill());
                    let filled = match future::poll_once(&mut filling).await {
                        Some(filled) => filled,
                        None => {
                            // The source may be slow, or even wait for the caller to act on these entries.
                            if with_bodies {
                                self.send();
                            }
                            filling.await
                        }
                    };
                    if !filled? {
                        return Ok(());
                    }
                }
            }
            if self.weight() >= PARCEL {
                self.send();
            }
            if self.unconfirmed >= WINDOW {
                self.unconfirmed = 0;
                // The answer is how many entries the caller is done with.
                if matches!(self.job.ask("room", Value::Null).await, Value::Number(n) if n >= self.entries as f64)
                {
                    reader.skip_body();
                }
            }
        }
    }

    fn add_entry(&mut self, entry: &Entry) {
        self.batch.push(entry);
        self.entries += 1;
        self.job.progress(|progress| {
            (progress.entries, progress.path) = (Some(self.entries), Some(entry.display_path().into_owned()));
        });
    }

    fn add_data(&mut self, bytes: Bytes) {
        self.data_length += bytes.len();
        if self.batch.count() == 0 {
            self.carried = self.data_length;
        }
        self.pieces.push(bytes);
    }

    fn weight(&self) -> usize {
        self.batch.size() + self.batch.count() * BLOCK + self.data_length
    }

    fn send(&mut self) {
        let weight = self.weight();
        if weight == 0 {
            return;
        }
        self.unconfirmed += weight;
        let data = Value::handle(HeldBytes::new(std::mem::take(&mut self.pieces)));
        let parcel =
            vec![self.batch.take().into(), data, self.data_length.into(), self.carried.into(), weight.into()];
        self.job.tell("parcel", Value::List(parcel));
        (self.data_length, self.carried) = (0, 0);
    }
}
