//! Random access to encrypted segments: a read decrypts only those that it touches.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::{SegmentRun, Segments};
use crate::base::{Buf, Result};
use crate::stage::{Pending, ReadAt, pause};

/// How much is read first: enough for any usual header, and for all of a small file.
const HEAD_LENGTH: u64 = 16 << 10;

/// The first bytes of `stored`, in which to look for a header.
pub async fn read_head(stored: &dyn ReadAt) -> Result<Bytes> {
    read(stored, 0..stored.size().min(HEAD_LENGTH)).await
}

async fn read(stored: &dyn ReadAt, range: Range<u64>) -> Result<Bytes> {
    if range.is_empty() { Ok(Bytes::new()) } else { stored.read_at(range).await }
}

/// The plain bytes of `stored`, which starts with `head`. The last segment is verified first: nothing
/// else shows that the size is true.
pub async fn open_seekable(
    segments: Segments,
    stored: Arc<dyn ReadAt>,
    head: Bytes,
) -> Result<Arc<dyn ReadAt>> {
    let size = stored.size();
    let stored = if head.len() as u64 == size { Arc::new(head) } else { stored };
    let last = segments.stored().index_at((size - segments.start).saturating_sub(1));
    let sealed = read(&*stored, segments.start + segments.stored().start(last)..size).await?;
    let mut tail = Buf::default();
    segments.open(
        &SegmentRun { first: last, parts: [sealed, Bytes::new()], is_end: true },
        false,
        &mut tail,
    )?;
    Ok(Arc::new(Seekable { segments, stored, last, tail: tail.freeze() }))
}

struct Seekable {
    segments: Segments,
    stored: Arc<dyn ReadAt>,
    last: u64,
    /// The last segment, decrypted. Seek tables and indexes stand at the end of a file, so it is usually the next
    /// thing read.
    tail: Bytes,
}

impl Seekable {
    /// Decrypts the segments `indexes`, which are all before the last. If they reach the last, the buffer has room to
    /// add it.
    async fn open(&self, indexes: Range<u64>) -> Result<Buf> {
        let (layout, start) = (self.segments.stored(), self.segments.start);
        let range = start + layout.start(indexes.start)..start + layout.start(indexes.end);
        let mut sealed = self.stored.read_at(range).await?;
        let mut plain =
            Buf::with_capacity(sealed.len() + if indexes.end == self.last { self.tail.len() } else { 0 });
        for first in indexes.clone().step_by(layout.batch() as usize) {
            if first > indexes.start {
                pause().await;
            }
            let length = layout.start(indexes.end.min(first + layout.batch())) - layout.start(first);
            let parts = [sealed.split_to(length as usize), Bytes::new()];
            self.segments.open(&SegmentRun { first, parts, is_end: false }, true, &mut plain)?;
        }
        Ok(plain)
    }
}

impl ReadAt for Seekable {
    fn blocks_other_readers(&self) -> bool {
        self.stored.blocks_other_readers()
    }

    fn is_remote(&self) -> bool {
        self.stored.is_remote()
    }

    fn size(&self) -> u64 {
        self.segments.plain().start(self.last) + self.tail.len() as u64
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(async move {
            if range.is_empty() {
                return Ok(Bytes::new());
            }
            let layout = self.segments.plain();
            let (first, end) = (layout.index_at(range.start), layout.index_at(range.end - 1) + 1);
            let plain = if first == self.last {
                self.tail.clone()
            } else {
                let mut plain = self.open(first..end.min(self.last)).await?;
                if end > self.last {
                    plain.extend(&self.tail);
                }
                plain.freeze()
            };
            let origin = layout.start(first);
            Ok(plain.slice((range.start - origin) as usize..(range.end - origin) as usize))
        })
    }
}
