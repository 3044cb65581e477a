//! Random access to bytes. Each format that can seek offers its decoded bytes as a `ReadAt` on top of the `ReadAt` of
//! its stored bytes.

use std::ops::Range;
use std::pin::Pin;

use bytes::Bytes;

use crate::base::Result;

pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// Bytes that can be read in any order, also concurrently. A read may be a network request, so a
/// layer makes one read below for each read above, and as few as it can to open.
pub trait ReadAt: Send + Sync {
    fn size(&self) -> u64;

    /// Exactly the bytes of `range`, which is within `size` and at most a few tens of MiB long.
    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes>;

    /// Whether other jobs' reads of this source cannot finish until the current job ends. The current job must then
    /// never wait for one of them.
    fn blocks_other_readers(&self) -> bool {
        false
    }

    /// Whether each read may be a network request.
    fn is_remote(&self) -> bool {
        false
    }

    /// Fails if damage has made `size` wrong. A read that reaches `size` does this by itself.
    fn confirm_size(&self) -> Pending<'_, ()> {
        Box::pin(async { Ok(()) })
    }

    /// What the writer gave to `Stage::annex`, if there is such a thing of at most `limit` bytes.
    fn annex(&self, _limit: u64) -> Pending<'_, Option<Bytes>> {
        Box::pin(async { Ok(None) })
    }
}

impl ReadAt for Bytes {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move { Ok(self.slice(range.start as usize..range.end as usize)) })
    }
}
