//! Reads a range of bytes as a flow, from a source that can seek or from one that cannot.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_lite::stream;

use super::{Flow, FlowExt as _, Job, Packet};
use crate::base::CHUNK;
use crate::stage::{Pending, ReadAt};

/// A read may be a network request, so long ranges use few, large ones.
const LARGEST_READ: u64 = 16 * CHUNK as u64;

/// The bytes of `range`, which must lie within `source`.
pub fn flow_of_range(source: Arc<dyn ReadAt>, range: Range<u64>) -> Flow {
    Box::pin(stream::try_unfold((source, range), |(source, range)| async move {
        if range.is_empty() {
            return Ok(None);
        }
        let end = range.end.min(range.start.saturating_add(LARGEST_READ));
        let bytes = source.read_at(range.start..end).await?;
        Ok(Some((Packet::Data(bytes), (source, end..range.end))))
    }))
}

/// The part of `flow` in `range`, for a chain that cannot seek. With `to_end`, the rest is still read.
pub fn slice_of_flow(flow: Flow, range: Range<u64>, to_end: bool) -> Flow {
    Box::pin(stream::try_unfold((flow, range), move |(mut flow, mut range)| async move {
        while !range.is_empty() {
            let Some(bytes) = flow.next_data().await? else { return Ok(None) };
            let length = bytes.len() as u64;
            let part = bytes.slice(range.start.min(length) as usize..range.end.min(length) as usize);
            range = range.start.saturating_sub(length)..range.end.saturating_sub(length);
            if !part.is_empty() {
                return Ok(Some((Packet::Data(part), (flow, range))));
            }
        }
        if to_end {
            flow.verify_rest().await?;
        }
        Ok(None)
    }))
}

/// Keeps the reading job active, since a read may wait for a cache entry that another job is filling.
pub(super) struct Shared(pub Arc<dyn ReadAt>);

impl ReadAt for Shared {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async { Job::current()?.stay_active(self.0.read_at(range)).await })
    }
}
