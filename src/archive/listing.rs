//! `list()` and `entries()`. They send entries, and perhaps their bodies, to JavaScript before it asks for
//! them, with many in each message.

use bytes::Bytes;
use futures_lite::future;

use super::batch::BatchEncoder;
use super::{Purpose, Reader, SinkArguments, open_reader};
use crate::base::boundary::{Handle, Notice, Number, Or, Question, record};
use crate::base::{CHUNK, Code, Error, Failure, HeldBytes, Result, Value};
use crate::entry::{Entry, Event};
use crate::pipeline::Job;
use crate::stage::Pending;

/// A message is sent once it has this weight: its bytes, and `ENTRY_WEIGHT` for each entry. That bounds how
/// long JavaScript needs for one.
const MESSAGE_WEIGHT: usize = CHUNK;
const ENTRY_WEIGHT: usize = 512;
/// After sending this weight, the job asks whether JavaScript has room for more.
const WINDOW: usize = 4 * MESSAGE_WEIGHT;

pub const ENTRIES: Notice<EntriesMessage> = Notice::new("entries");
/// Waits until JavaScript has room for more. The answer, if any, is how many entries the caller is done with.
pub const ROOM: Question<(), Or<Number, ()>> = Question::new("room");

record! {
    pub struct EntriesMessage {
        batch: Bytes,
        /// The data of the bodies, end to end. JavaScript divides it by their sizes.
        data: Handle<HeldBytes>,
        data_length: usize,
        /// How many of those bytes belong to an entry of an earlier message.
        carried: usize,
        weight: usize,
        /// Why no more comes of the latest entry's body.
        fault: Option<Failure>,
    }
}

pub fn list(job: &Job, sink: SinkArguments<'_>) -> Result<Pending<'static, ()>> {
    start(job, sink, Purpose::List)
}

pub fn entries(job: &Job, sink: SinkArguments<'_>) -> Result<Pending<'static, ()>> {
    start(job, sink, Purpose::Iterate)
}

fn start(job: &Job, sink: SinkArguments<'_>, purpose: Purpose) -> Result<Pending<'static, ()>> {
    let (route, format) = sink.resolve()?;
    let mut sender = EntrySender::new(job, format.batch_encoder());
    let queued = route.queue_read(job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&sender.job).await?;
        let reader = open_reader(&*format, &sender.job, &route, purpose).await?;
        let outcome = sender.run(reader, purpose != Purpose::List).await;
        // The entries before a fault are still good.
        sender.send();
        outcome
    }))
}

/// Gathers entries and the pieces of their bodies into messages for JavaScript.
struct EntrySender {
    job: Job,
    batch: BatchEncoder,
    /// The data of the next message.
    pieces: Vec<Bytes>,
    data_length: usize,
    carried: usize,
    fault: Option<Error>,
    /// The weight sent since JavaScript last said that it had room.
    unconfirmed: usize,
    entries: u64,
}

impl EntrySender {
    fn new(job: &Job, batch: BatchEncoder) -> Self {
        job.progress(|progress| progress.entries = Some(0));
        let job = job.clone();
        Self {
            job,
            batch,
            pieces: Vec::new(),
            data_length: 0,
            carried: 0,
            fault: None,
            unconfirmed: 0,
            entries: 0,
        }
    }

    async fn run(&mut self, mut reader: Box<dyn Reader>, with_bodies: bool) -> Result<()> {
        loop {
            match reader.next_ready()? {
                Some(Event::Entry(entry)) => {
                    let fault = entry.origin.fault.as_ref();
                    // A symlink's target is part of a listing, unless it takes a password or a method that is missing.
                    if entry.kind.is_link()
                        && fault.is_some_and(|fault| !matches!(fault.code(), Code::Auth | Code::Unsupported))
                    {
                        entry.check_readable()?;
                    }
                    self.add_entry(&entry);
                    if !with_bodies || fault.is_some() {
                        reader.skip_body();
                    }
                    self.fault = fault.filter(|_| with_bodies).cloned();
                }
                Some(Event::Fault(error)) => self.fault = Some(error),
                Some(Event::Data(bytes)) => self.add_data(bytes),
                Some(Event::Hole(_) | Event::EntryEnd | Event::End) => {}
                None => {
                    let mut filling = reader.fill();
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
            if self.weight() >= MESSAGE_WEIGHT || self.fault.is_some() {
                self.send();
            }
            if self.unconfirmed >= WINDOW {
                self.unconfirmed = 0;
                if matches!(self.job.ask(ROOM, ()).await, Value::Number(n) if n >= self.entries as f64) {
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
        self.batch.size() + self.batch.count() * ENTRY_WEIGHT + self.data_length
    }

    fn send(&mut self) {
        let weight = self.weight();
        if weight == 0 && self.fault.is_none() {
            return;
        }
        self.unconfirmed += weight;
        let (batch, data) =
            (self.batch.take(), Handle::new(HeldBytes::new(std::mem::take(&mut self.pieces))));
        let fault = self.fault.take().map(Failure::from);
        self.job.tell(
            ENTRIES,
            EntriesMessage {
                batch,
                data,
                data_length: self.data_length,
                carried: self.carried,
                weight,
                fault,
            },
        );
        (self.data_length, self.carried) = (0, 0);
    }
}
