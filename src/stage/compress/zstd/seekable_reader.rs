//! Random access through a seek table, with a bounded cache of decoded frames that all reads share.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use async_lock::OnceCell;
use bytes::Bytes;
use parking_lot::Mutex;
use xxhash_rust::xxh64::xxh64;

use super::decompressor::{decompress, read_header};
use super::seek_check::{SeekCheck, header_agrees};
use super::seek_table::{self, CHECKSUM_FRAME, SeekTable, damaged};
use super::{MAX_FRAME_SIZE, Settings};
use crate::base::{Buf, Error, Result};
use crate::stage::{Pending, ReadAt, pause};

/// How much of the file's end is read first. It holds the table of a file of nearly 2 GiB, so one read usually finds
/// the whole table.
const TAIL: u64 = 16 << 10;
const MAX_TABLE: u64 = 32 << 20;
/// The shortest frame that is not empty: a header and one block that holds a byte.
const SHORTEST_FRAME: u64 = 10;
const CACHE_BYTES: u64 = 32 << 20;
const CACHE_FRAMES: usize = 256;

/// Opens `stored` for random access. Returns `None` unless it has a seek table that is sound and within limits. The
/// caller then decodes from the start, which needs no table and so is always right.
pub async fn open(settings: Arc<Settings>, stored: Arc<dyn ReadAt>) -> Result<Option<Arc<dyn ReadAt>>> {
    let size = stored.size();
    let tail = stored.read_at(size.saturating_sub(TAIL)..size).await?;
    let Some(length) = seek_table::table_length(&tail).filter(|length| *length <= size.min(MAX_TABLE)) else {
        return Ok(None);
    };
    let wanted = size.min(length + CHECKSUM_FRAME as u64);
    let end = match tail.len().checked_sub(wanted as usize) {
        Some(start) => tail.slice(start..),
        None => stored.read_at(size - wanted..size).await?,
    };
    let (before, table) = end.split_at((wanted - length) as usize);
    let Some(table) = SeekTable::parse(table, size)? else { return Ok(None) };
    let largest = settings.max_memory.min(MAX_FRAME_SIZE as u64);
    let fits = |pair: &[seek_table::Border]| {
        let (stored, decoded) = (pair[1].stored - pair[0].stored, pair[1].decoded - pair[0].decoded);
        decoded <= largest && (decoded == 0 || stored <= decoded + decoded / 8 + 1024)
    };
    if !table.borders.windows(2).all(fits) {
        return Ok(None);
    }
    let is_confirmed = table.is_confirmed_by(before).map_err(|error| error.with_offset(size - length))?;
    let check = (!is_confirmed).then(|| SeekCheck::new(&table));
    let too_short = (0..table.frames()).find(|frame| {
        let range = table.stored_range(*frame);
        table.decoded_size(*frame) > 0 && range.end - range.start < SHORTEST_FRAME
    });
    Ok(Some(Arc::new(Reader { settings, stored, table, check, too_short, cache: Mutex::default() })))
}

struct Reader {
    settings: Arc<Settings>,
    stored: Arc<dyn ReadAt>,
    table: SeekTable,
    /// `None` if the table has matched its checksum.
    check: Option<SeekCheck>,
    /// A frame whose stored size is impossible. Another entry has its bytes, so the frames between are misplaced.
    too_short: Option<usize>,
    /// Frames by number, the least recently used first. Reads of one frame wait for one decoding.
    cache: Mutex<VecDeque<(usize, Arc<OnceCell<Bytes>>)>>,
}

impl Reader {
    fn frame_at(&self, offset: u64) -> usize {
        self.table.borders.partition_point(|border| border.decoded <= offset) - 1
    }

    /// The cache's cell for `frame`, which becomes the most recently used. If `decoded` is given, a cell that holds
    /// it replaces any other.
    fn cached(&self, frame: usize, decoded: Option<Bytes>) -> Arc<OnceCell<Bytes>> {
        let mut cache = self.cache.lock();
        let found =
            cache.iter().position(|(number, _)| *number == frame).and_then(|place| cache.remove(place));
        let full = decoded.map(|bytes| Arc::new(OnceCell::from(bytes)));
        let cell = full.or(found.map(|(_, cell)| cell)).unwrap_or_default();
        let mut held = self.table.decoded_size(frame)
            + cache.iter().map(|(number, _)| self.table.decoded_size(*number)).sum::<u64>();
        while (held > CACHE_BYTES || cache.len() >= CACHE_FRAMES)
            && let Some((oldest, _)) = cache.pop_front()
        {
            held -= self.table.decoded_size(oldest);
        }
        cache.push_back((frame, Arc::clone(&cell)));
        cell
    }

    /// Decodes `frame`. `fetched` holds an offset and the stored bytes from there. If it lacks the frame, one read
    /// refills it for the frames up to `last`.
    async fn decode(&self, frame: usize, last: usize, fetched: &mut (u64, Bytes)) -> Result<Bytes> {
        let range = self.table.stored_range(frame);
        if range.end > fetched.0 + fetched.1.len() as u64 {
            let reach =
                self.table.stored_range(last).end.min(range.end.max(range.start + MAX_FRAME_SIZE as u64));
            *fetched = (range.start, self.stored.read_at(range.start..reach).await?);
        }
        let bytes = &fetched.1[(range.start - fetched.0) as usize..(range.end - fetched.0) as usize];
        self.check_and_decode(frame, bytes).map_err(|error| error.with_stage("zstd").with_offset(range.start))
    }

    fn check_and_decode(&self, frame: usize, bytes: &[u8]) -> Result<Bytes> {
        let size = self.table.decoded_size(frame);
        // The header is read only because that gives a clear error for a wrong or missing dictionary.
        let _header = read_header(&self.settings, bytes)?;
        let decoded = decompress(&self.settings, bytes, size as usize)?;
        if decoded.len() as u64 != size {
            return Err(damaged(format_args!(
                "it gives frame {frame} {size} bytes, but that has {}",
                decoded.len()
            )));
        }
        if self.table.checksums.get(frame).is_some_and(|expected| *expected != xxh64(&decoded, 0) as u32) {
            return Err(Error::checksum(format!(
                "zstd frame {frame} does not match its checksum in the seek table"
            )));
        }
        if let Some(check) = &self.check {
            check.confirm(&self.table, frame, bytes);
        }
        Ok(decoded.freeze())
    }

    /// Checks the sizes of the frames before `end`, because the offset of frame `end` depends on them.
    async fn check_before(&self, end: usize) -> Result<()> {
        let Some(check) = &self.check else { return Ok(()) };
        if let Some(frame) = self.too_short {
            return Err(damaged(format_args!("frame {frame} cannot be so short")).with_stage("zstd"));
        }
        for fetch in check.plan(&self.table, end, self.is_remote()) {
            if fetch.range.is_empty() {
                continue;
            }
            let mut fetched = (fetch.range.start, self.stored.read_at(fetch.range.clone()).await?);
            for frame in fetch.frames {
                let range = self.table.stored_range(frame);
                let head = &fetched.1[(range.start - fetched.0) as usize..];
                if range.is_empty() || header_agrees(&self.table, frame, head) {
                    check.confirm(&self.table, frame, head);
                } else if range.end - range.start > 2 * MAX_FRAME_SIZE as u64 {
                    return Err(damaged(format_args!("frame {frame} is not empty")).with_stage("zstd"));
                } else {
                    self.decode(frame, frame, &mut fetched).await?;
                }
                pause().await;
            }
        }
        check.complete(end);
        Ok(())
    }

    async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        // Decoding comes first, because the frames that it confirms save reads.
        let bytes = self.read_frames(range.clone()).await?;
        let is_at_end = range.end == self.size();
        self.check_before(if is_at_end { self.table.frames() } else { self.frame_at(range.end - 1) }).await?;
        Ok(bytes)
    }

    async fn read_frames(&self, range: Range<u64>) -> Result<Bytes> {
        let (first, last) = (self.frame_at(range.start), self.frame_at(range.end - 1));
        let mut fetched = (0, Bytes::new());
        let mut joined =
            Buf::with_capacity(if first == last { 0 } else { (range.end - range.start) as usize });
        for frame in (first..=last).filter(|frame| self.table.decoded_size(*frame) > 0) {
            let cell = self.cached(frame, None);
            let decoded = if cell.is_initialized() || !self.blocks_other_readers() {
                cell.get_or_try_init(|| self.decode(frame, last, &mut fetched)).await?.clone()
            } else {
                // Another read may be filling the cell, and cannot finish before this one does.
                let decoded = self.decode(frame, last, &mut fetched).await?;
                self.cached(frame, Some(decoded.clone()));
                decoded
            };
            let start = self.table.borders[frame].decoded;
            let wanted =
                range.start.saturating_sub(start) as usize..decoded.len().min((range.end - start) as usize);
            if first == last {
                return Ok(decoded.slice(wanted));
            }
            joined.extend(&decoded[wanted]);
            pause().await;
        }
        Ok(joined.freeze())
    }

    async fn read_annex(&self, limit: u64) -> Result<Option<Bytes>> {
        let Some(frame) = self.table.borders.len().checked_sub(2) else { return Ok(None) };
        let range = self.table.stored_range(frame);
        if self.table.decoded_size(frame) > 0 || range.end - range.start > limit.min(MAX_FRAME_SIZE as u64) {
            return Ok(None);
        }
        let stored = self.stored.read_at(range.clone()).await?;
        let Some(compressed) = seek_table::annex_in(&stored) else { return Ok(None) };
        if let Some(check) = &self.check {
            check.confirm(&self.table, frame, &stored);
        }
        let size = match zstd_safe::get_frame_content_size(compressed) {
            Ok(Some(size)) if size <= limit => size as usize,
            _ => return Ok(None),
        };
        let annex = decompress(&Settings::for_annex(), compressed, size);
        Ok(Some(annex.map_err(|error| error.with_stage("zstd").with_offset(range.start))?.freeze()))
    }
}

impl ReadAt for Reader {
    fn blocks_other_readers(&self) -> bool {
        self.stored.blocks_other_readers()
    }

    fn is_remote(&self) -> bool {
        self.stored.is_remote()
    }

    fn confirm_size(&self) -> Pending<'_, ()> {
        Box::pin(async {
            match self.size().checked_sub(1) {
                Some(last) if self.check.is_some() => self.read(last..last + 1).await.map(drop),
                _ => self.check_before(self.table.frames()).await,
            }
        })
    }

    fn size(&self) -> u64 {
        self.table.borders.last().map_or(0, |end| end.decoded)
    }

    fn read_at(&self, range: Range<u64>) -> Pending<'_, Bytes> {
        Box::pin(self.read(range))
    }

    fn annex(&self, limit: u64) -> Pending<'_, Option<Bytes>> {
        Box::pin(self.read_annex(limit))
    }
}
