//! Between random access and flows.

use std::ops::Range;
use std::sync::Arc;

use bytes::Buf as _;
use futures_lite::stream;

use super::{Flow, FlowExt as _, Packet};
use crate::base::CHUNK;
use crate::stage::ReadAt;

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
pub(super) fn slice_of_flow(flow: Flow, range: Range<u64>, to_end: bool) -> Flow {
    let (skip, wanted) = (range.start, range.end - range.start);
    Box::pin(stream::try_unfold((flow, skip, wanted), move |(mut flow, mut skip, wanted)| async move {
        while wanted > 0 {
            let Some(mut bytes) = flow.next_data().await? else { return Ok(None) };
            let skipped = skip.min(bytes.len() as u64);
            skip -= skipped;
            bytes.advance(skipped as usize);
            if !bytes.is_empty() {
                let taken = wanted.min(bytes.len() as u64);
                return Ok(Some((Packet::Data(bytes.split_to(taken as usize)), (flow, 0, wanted - taken))));
            }
        }
        if to_end {
            flow.verify_rest().await?;
        }
        Ok(None)
    }))
}
