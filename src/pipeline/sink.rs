//! Gathers a whole flow in memory, within a limit.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::{Flow, FlowExt as _};
use crate::base::boundary::record;
use crate::base::{Error, Result, memory, prefer_huge_pages};

pub const DEFAULT_MAX_BYTES: u64 = 2 << 30;

static LARGEST_BUFFER: AtomicU64 = AtomicU64::new(u64::MAX);

/// What the runtime allows in one `Buffer`. A larger result could not be delivered.
pub fn set_largest_buffer(length: u64) {
    LARGEST_BUFFER.store(length, Relaxed);
}

record! {
    /// What a write did.
    pub struct Written {
        bytes: u64,
        stored_bytes: u64,
        /// The stored bytes themselves, where the chain ends in memory. The facade takes them out of the result.
        stored: Option<Bytes>,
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
    let Some(second) = flow.next_data().await? else { return check_length(first.len()).map(|()| first) };
    let mut all = Vec::new();
    memory::reserve(&mut all, (first.len() + second.len() + 64).min(16 << 20))?;
    append(&mut all, first)?;
    append(&mut all, second)?;
    while let Some(bytes) = flow.next_data().await? {
        append(&mut all, bytes)?;
    }
    Ok(all.into())
}

fn check_length(length: usize) -> Result<()> {
    let largest = LARGEST_BUFFER.load(Relaxed);
    if length as u64 > largest {
        return Err(Error::limit(format!(
            "a Buffer holds at most {largest} bytes in this runtime: use a stream"
        )));
    }
    Ok(())
}

fn append(all: &mut Vec<u8>, bytes: Bytes) -> Result<()> {
    check_length(all.len() + bytes.len())?;
    if all.capacity() - all.len() < bytes.len() {
        // Doubling stops at the largest buffer: Electron's allocator ends the process if it is asked for more.
        let room = usize::try_from(LARGEST_BUFFER.load(Relaxed)).unwrap_or(usize::MAX) - all.len();
        let more = all.capacity().max(bytes.len()).min(room);
        memory::attempt(more, || all.try_reserve_exact(more).ok()).ok_or_else(|| {
            Error::limit(format!("there is no memory for a result of over {} bytes: use a stream", all.len()))
        })?;
        prefer_huge_pages(all);
    }
    all.extend_from_slice(&bytes);
    Ok(())
}
