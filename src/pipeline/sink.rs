//! Gathers a whole flow in memory, within a limit.

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::{Flow, FlowExt as _};
use crate::base::{Error, Result, Value, prefer_huge_pages};

pub const DEFAULT_MAX_BYTES: u64 = 2 << 30;

/// What a write did.
pub struct Written {
    pub bytes: u64,
    pub stored_bytes: u64,
    /// The stored bytes themselves, where the chain ends in memory.
    pub stored: Option<Bytes>,
}

impl Written {
    /// `lib/engine/route.ts` takes `stored` out of a result with these fields.
    pub fn fields(self) -> [(&'static str, Value); 3] {
        [
            ("bytes", self.bytes.into()),
            ("storedBytes", self.stored_bytes.into()),
            ("stored", self.stored.into()),
        ]
    }
}

/// Fails `flow` with `ERR_LIMIT` as soon as it passes `max_bytes`.
pub(super) fn limited(flow: Flow, max_bytes: u64) -> Flow {
    let mut total = 0u64;
    Box::pin(flow.map(move |packet| {
        total += packet.as_ref().map_or(0, |packet| packet.data_length() as u64);
        if total > max_bytes {
            return Err(Error::limit(format!(
                "the result is larger than {max_bytes} bytes: raise `maxBytes`, or use a stream"
            )));
        }
        packet
    }))
}

pub async fn collect(flow: Flow, max_bytes: u64) -> Result<Bytes> {
    let mut flow = limited(flow, max_bytes);
    let Some(first) = flow.next_data().await? else { return Ok(Bytes::new()) };
    let Some(second) = flow.next_data().await? else { return Ok(first) };
    let mut all = Vec::with_capacity(first.len() + second.len() + 64);
    append(&mut all, first)?;
    append(&mut all, second)?;
    while let Some(bytes) = flow.next_data().await? {
        append(&mut all, bytes)?;
    }
    Ok(all.into())
}

fn append(all: &mut Vec<u8>, bytes: Bytes) -> Result<()> {
    if all.capacity() - all.len() < bytes.len() {
        all.try_reserve(bytes.len()).map_err(|_| {
            Error::limit(format!("there is no memory for a result of over {} bytes: use a stream", all.len()))
        })?;
        prefer_huge_pages(all);
    }
    all.extend_from_slice(&bytes);
    Ok(())
}
