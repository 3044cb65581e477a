//! Reading the entries of an archive in order, each followed by its body.

use bytes::Bytes;

use super::catalog::OpenArchive;
use crate::base::{Error, Result};
use crate::entry::{Entry, Event, Layout, Span};
use crate::pipeline::{Flow, FlowExt as _};
use crate::stage::Pending;

/// The size of an archive at the two ends of its chain.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// At the sink's end.
    pub bytes: u64,
    /// At the source's end.
    pub stored_bytes: u64,
}

/// Says whether an entry's body is likely to be read.
pub type BodyHint = Box<dyn Fn(&Entry) -> bool + Send>;

/// Gives the events of an archive. Taking an event and waiting for input are separate calls, so that small
/// entries cost no future each, and so that the caller can pass on its own work before a wait.
pub trait Reader: Send {
    /// The next event, if it needs no waiting. Otherwise call `fill`. It never gives `Event::End`.
    fn next_ready(&mut self) -> Result<Option<Event>>;

    /// Waits for more input after `next_ready` gave `None`. Returns false once the archive has ended and all
    /// that was read is verified.
    fn fill(&mut self) -> Pending<'_, bool>;

    /// Gives up the current body. No more events come for it, not even `EntryEnd`.
    fn skip_body(&mut self);

    /// Keeps the reader from working ahead on the other bodies. They can still be read.
    fn expect_only(&mut self, _hint: BodyHint) {}

    /// The archive, if it is read by its catalog.
    fn archive(&self) -> Option<&OpenArchive> {
        None
    }

    /// After the end: the size of the archive.
    fn totals(&self) -> Totals;

    /// After the end: the error to warn of, if the archive stopped without marking its end.
    fn missing_end(&self) -> Option<Error> {
        None
    }
}

/// The next event of a body whose data continues in `chunk`. `None` if that needs another chunk.
fn body_event(layout: &mut Layout, chunk: &mut Bytes) -> Option<Event> {
    match layout.span() {
        None => Some(Event::EntryEnd),
        Some(Span::Hole(length)) => {
            layout.advance(length);
            Some(Event::Hole(length))
        }
        Some(Span::Data(length)) => {
            let length = length.min(chunk.len() as u64);
            layout.advance(length);
            (length > 0).then(|| Event::Data(chunk.split_to(length as usize)))
        }
    }
}

/// A reader of one entry that has already been taken out of its archive.
pub struct SingleEntry {
    /// `None` once it has been given.
    entry: Option<Box<Entry>>,
    /// `None` once the body has ended.
    layout: Option<Layout>,
    flow: Flow,
    chunk: Bytes,
}

impl SingleEntry {
    /// `flow` is the entry's data, without its holes.
    pub fn new(entry: Entry, flow: Flow) -> Self {
        Self { layout: Some(entry.layout()), entry: Some(Box::new(entry)), flow, chunk: Bytes::new() }
    }
}

impl Reader for SingleEntry {
    fn next_ready(&mut self) -> Result<Option<Event>> {
        if let Some(entry) = self.entry.take() {
            return Ok(Some(Event::Entry(entry)));
        }
        let event = self.layout.as_mut().and_then(|layout| body_event(layout, &mut self.chunk));
        if matches!(event, Some(Event::EntryEnd)) {
            self.layout = None;
        }
        Ok(event)
    }

    fn fill(&mut self) -> Pending<'_, bool> {
        Box::pin(async {
            if self.layout.is_none() {
                return Ok(false);
            }
            let chunk = self.flow.next_data().await?;
            self.chunk = chunk.ok_or_else(|| Error::truncated("the archive ends inside this entry"))?;
            Ok(true)
        })
    }

    fn skip_body(&mut self) {
        self.layout = None;
    }

    /// There is no archive to measure.
    fn totals(&self) -> Totals {
        Totals::default()
    }
}
