//! Reads the bodies of an open tar archive. Each read first checks the entry's real header against the index.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::index_file::{self, Headers};
use super::scan::scan_whole;
use crate::archive::catalog::Bodies;
use crate::archive::seek::CheckedReader;
use crate::base::{Error, Gather, Result};
use crate::pipeline::{Flow, FlowExt as _, Job, Reach, Route, flow_of, slice_of_flow};
use crate::stage::{Pending, ReadAt};
use crate::tar::index::{Index, IndexedEntry};
use crate::tar::{NAME, ReadOptions};

/// Up to this much of a body is read and dropped to save a second request.
const SHORTEST_SEEK: u64 = 256 << 10;

pub enum Access {
    /// Random access to the decoded bytes, which have not all been read. `stored` is `None` if they are a temporary
    /// copy of what a stream gave.
    Direct { decoded: Arc<dyn ReadAt>, stored: Option<Arc<dyn ReadAt>> },
    /// All the bytes have been read once, by `open()` or for the caller's index.
    Checked { reader: Arc<CheckedReader>, headers: Headers },
}

pub struct TarBodies {
    pub index: Arc<Index>,
    pub access: Access,
    pub options: ReadOptions,
}

impl Bodies for TarBodies {
    fn read<'a>(
        &'a self,
        job: &'a Job,
        route: &'a Route,
        number: u32,
        range: Range<u64>,
    ) -> Pending<'a, Flow> {
        Box::pin(async move {
            let indexed = self.index.entry(number)?;
            let origin = &indexed.entry.origin;
            if range.end > origin.stored_size {
                return Err(Error::internal("a read passed the end of its entry"));
            }
            let body = origin.data_offset + range.start..origin.data_offset + range.end;
            self.access.read_body(job, route, &indexed, body).await
        })
    }

    fn check_header<'a>(&'a self, job: &'a Job, route: &'a Route, number: u32) -> Pending<'a, ()> {
        Box::pin(async move { self.access.check_header(job, route, &self.index.entry(number)?).await })
    }

    fn index<'a>(&'a self, job: &'a Job, route: &'a Route) -> Pending<'a, Bytes> {
        Box::pin(async move {
            match &self.access {
                Access::Checked { reader, headers } => {
                    index_file::encode(headers, reader.layout(), self.options).await
                }
                // An index has a checksum of every block, so what `open()` skipped must be read now.
                Access::Direct { decoded, stored: Some(stored) } => {
                    job.progress(|progress| progress.total_bytes = Some(stored.size()));
                    let reach = Reach::Decoded(Arc::clone(decoded));
                    let (headers, layout) = scan_whole(job, route, stored, &reach, self.options).await?;
                    index_file::encode(&headers, &layout, self.options).await
                }
                Access::Direct { stored: None, .. } => Err(Error::unsupported(
                    "archive() did not keep the stored bytes of a chain that it can read only once: use .tar()",
                )),
            }
        })
    }
}

impl Access {
    async fn read(&self, job: &Job, route: &Route, range: Range<u64>) -> Result<Flow> {
        match self {
            Self::Direct { decoded, .. } => Ok(route.read_shared(job, Arc::clone(decoded), range)),
            Self::Checked { reader, .. } => reader.read(job, route, range).await,
        }
    }

    async fn check_header(&self, job: &Job, route: &Route, indexed: &IndexedEntry) -> Result<()> {
        match self {
            Self::Direct { decoded, .. } => job.stay_active(check_header(&**decoded, indexed)).await,
            Self::Checked { .. } => {
                let header =
                    self.read(job, route, indexed.start_offset()..indexed.entry.origin.data_offset).await?;
                after_header(header, indexed).await.map(drop)
            }
        }
    }

    /// The bytes of `body`, once the entry's own header has proved to be the indexed one.
    async fn read_body(
        &self,
        job: &Job,
        route: &Route,
        indexed: &IndexedEntry,
        body: Range<u64>,
    ) -> Result<Flow> {
        let header = indexed.start_offset()..indexed.entry.origin.data_offset;
        let is_on_the_way =
            matches!(self, Self::Checked { reader, .. } if reader.passes(header.end, body.start));
        if body.start - header.end > SHORTEST_SEEK && !is_on_the_way {
            self.check_header(job, route, indexed).await?;
            return self.read(job, route, body).await;
        }
        let flow = after_header(self.read(job, route, header.start..body.end).await?, indexed).await?;
        Ok(slice_of_flow(flow, body.start - header.end..body.end - header.end, true))
    }
}

pub async fn check_header(decoded: &dyn ReadAt, indexed: &IndexedEntry) -> Result<()> {
    compare_header(indexed, &decoded.read_at(indexed.start_offset()..indexed.entry.origin.data_offset).await?)
}

fn compare_header(indexed: &IndexedEntry, actual: &[u8]) -> Result<()> {
    if indexed.blocks == actual {
        return Ok(());
    }
    let path = indexed.entry.display_path();
    let message = format!(
        "the header of '{path}' is not the one that open() found for it: \
         the archive's index is wrong, or the archive has changed since"
    );
    Err(Error::corrupt(message).with_stage(NAME).with_path(path).with_offset(indexed.start_offset()))
}

/// What follows the entry's header in `flow`, if that starts with it.
async fn after_header(mut flow: Flow, indexed: &IndexedEntry) -> Result<Flow> {
    let (mut actual, mut rest) = (Gather::default(), Bytes::new());
    while !actual.fill(&mut rest, indexed.blocks.len()) {
        let Some(more) = flow.next_data().await? else { break };
        rest = more;
    }
    compare_header(indexed, &actual)?;
    Ok(Box::pin(flow_of(rest).chain(flow)))
}
