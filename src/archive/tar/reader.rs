//! Reads a tar archive in order, by feeding the parser from a flow, or from random access.

use std::sync::Arc;

use bytes::Bytes;
use futures_lite::future;

use crate::archive::reader::{Reader, Totals};
use crate::base::{CHUNK, Error, Result};
use crate::entry::{Entry, Event};
use crate::pipeline::{Counts, Flow, FlowExt as _, Job, Route};
use crate::stage::{Pending, ReadAt};
use crate::tar::{Parser, ReadOptions};

const FIRST_READ: u64 = 16 << 10;
const LARGEST_READ: u64 = 4 * CHUNK as u64;
/// Reading through a shorter body is cheaper than starting small again.
const SHORTEST_SEEK: u64 = 64 << 10;

/// Chooses the size of each read. Reads start small after a seek, since another large body may follow, and then double.
#[derive(Default)]
pub(super) struct ReadSizes(u64);

impl ReadSizes {
    pub fn after_skipping(&mut self, skipped: u64) -> u64 {
        self.0 =
            if skipped >= SHORTEST_SEEK { FIRST_READ } else { (self.0 * 2).clamp(FIRST_READ, LARGEST_READ) };
        self.0
    }
}

enum Source {
    Flow(Flow),
    /// Progress is reported to `job`.
    Seekable {
        bytes: Arc<dyn ReadAt>,
        sizes: ReadSizes,
        job: Option<Job>,
    },
    Ended,
}

pub struct TarReader {
    parser: Parser,
    source: Source,
    /// The bytes that have passed the chain, if it is read as a flow.
    counts: Option<Arc<Counts>>,
    input: Bytes,
    /// The end marker has been read, but perhaps not what follows it.
    at_end: bool,
}

impl TarReader {
    /// Reads all of `flow`, so that a checksum or a tag after the last entry is still checked.
    pub fn new(flow: Flow, parser: Parser) -> Self {
        Self::with_source(Source::Flow(flow), parser)
    }

    /// Starts at the parser's offset. Large bodies that are skipped are not read, nor what follows the end.
    /// An empty source counts as a new archive, so `requireEnd` does not refuse it.
    pub fn seeking(bytes: Arc<dyn ReadAt>, parser: Parser) -> Self {
        let source = match bytes.size() {
            0 => Source::Ended,
            _ => Source::Seekable { bytes, sizes: ReadSizes::default(), job: None },
        };
        Self::with_source(source, parser)
    }

    /// With `may_seek` it seeks past skipped bodies, if the chain has no stage and so nothing to verify.
    pub fn open(job: &Job, route: &Route, options: ReadOptions, may_seek: bool) -> Result<Self> {
        let stored = if may_seek && route.plan().traits().next().is_none() { route.stored()? } else { None };
        // Some files, as in /proc, have contents but no size.
        let Some(bytes) = stored.filter(|bytes| bytes.size() > 0) else {
            let (flow, counts) = route.read_counted(job)?;
            return Ok(Self::counted(flow, counts, options));
        };
        Ok(Self::reporting(job, bytes, options))
    }

    /// Like `seeking`, from the start, and reports its progress to `job`.
    pub fn reporting(job: &Job, bytes: Arc<dyn ReadAt>, options: ReadOptions) -> Self {
        let source = Source::Seekable { bytes, sizes: ReadSizes::default(), job: Some(job.clone()) };
        Self::with_source(source, Parser::new(options))
    }

    /// For a flow from `Route::read_counted`.
    pub fn counted(flow: Flow, counts: Arc<Counts>, options: ReadOptions) -> Self {
        Self { counts: Some(counts), ..Self::new(flow, Parser::new(options)) }
    }

    fn with_source(source: Source, parser: Parser) -> Self {
        Self { parser, source, counts: None, input: Bytes::new(), at_end: false }
    }

    pub fn parser(&self) -> &Parser {
        &self.parser
    }

    /// Skips what is left of the current body. `None` once the archive has ended and the chain is verified.
    pub async fn next_entry(&mut self) -> Result<Option<Box<Entry>>> {
        self.skip_body();
        loop {
            match self.next_ready()? {
                Some(Event::Entry(entry)) => return Ok(Some(entry)),
                None if !self.read_more().await? => return Ok(None),
                _ => {}
            }
        }
    }

    /// `Reader::fill`, without boxing the future.
    async fn read_more(&mut self) -> Result<bool> {
        let more = match &mut self.source {
            Source::Ended => return Ok(false),
            Source::Flow(flow) if self.at_end => flow.verify_rest().await.map(|()| None)?,
            Source::Flow(flow) => flow.next_data().await?,
            Source::Seekable { bytes, sizes, job } => {
                let size = bytes.size();
                let skippable = self.parser.skippable().min(size.saturating_sub(self.parser.offset()));
                self.parser.skipped(skippable);
                let start = if self.at_end { size } else { self.parser.offset().min(size) };
                let end = size.min(start + sizes.after_skipping(skippable));
                if let Some(job) = job {
                    job.progress(|progress| {
                        (progress.bytes, progress.stored_bytes, progress.total_bytes) =
                            (end, end, Some(size));
                    });
                }
                // Reading a file never waits, so yield here to let other jobs run and a cancellation take effect.
                future::yield_now().await;
                if start < end { Some(bytes.read_at(start..end).await?) } else { None }
            }
        };
        let Some(more) = more else {
            (self.source, self.input) = (Source::Ended, Bytes::new());
            return self.parser.finish().map(|()| false);
        };
        self.input = more;
        Ok(true)
    }
}

impl Reader for TarReader {
    fn next_ready(&mut self) -> Result<Option<Event>> {
        let event = self.parser.next(&mut self.input)?;
        self.at_end = matches!(event, Some(Event::End));
        Ok(event.filter(|_| !self.at_end))
    }

    fn fill(&mut self) -> Pending<'_, bool> {
        Box::pin(self.read_more())
    }

    fn skip_body(&mut self) {
        self.parser.skip_body();
    }

    fn totals(&self) -> Totals {
        match &self.counts {
            Some(counts) => Totals { bytes: counts.bytes(), stored_bytes: counts.stored_bytes() },
            None => Totals { bytes: self.parser.offset(), stored_bytes: self.parser.offset() },
        }
    }

    fn missing_end(&self) -> Option<Error> {
        self.parser.missing_end()
    }
}
