//! Makes sure that a compressed file ends with a whole member, so that what is added to it can be read.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use bytes::Bytes;
use futures_lite::{StreamExt as _, stream};
use parking_lot::Mutex;

use super::rewrite;
use super::stored::StoredFile;
use crate::base::{Code, Error, Result};
use crate::pipeline::flow::counted;
use crate::pipeline::{Direction, Flow, Job, Packet, Plan, flow_of_range, slice_of_flow};
use crate::stage::members::{Ending, Framing, TornTail, find_ending};
use crate::stage::{Flush, ReadAt};

/// Where this process last left each file whole, so that a run of appends checks it only once.
static KNOWN_ENDS: Mutex<VecDeque<KnownEnd>> = Mutex::new(VecDeque::new());
const MAX_KNOWN_ENDS: usize = 256;
/// A smaller file is as quick to check again.
const SMALLEST_REMEMBERED: u64 = 2048;
const FINGERPRINT_SIZE: u64 = 64;

struct KnownEnd {
    path: Arc<Path>,
    format: &'static str,
    offset: u64,
    last_bytes: Bytes,
    modified: Option<SystemTime>,
}

fn modified(file: &File) -> Option<SystemTime> {
    file.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// Notes that a write ended at `offset`, and that the file is whole up to there.
pub fn remember(file: &Arc<File>, path: &Arc<Path>, framing: &dyn Framing, offset: u64) {
    let stored = StoredFile { file: Arc::clone(file), path: Arc::clone(path), size: offset };
    if offset >= SMALLEST_REMEMBERED
        && let Ok(last_bytes) = stored.read(offset - FINGERPRINT_SIZE..offset)
    {
        let end = KnownEnd {
            path: stored.path,
            format: framing.name(),
            offset,
            last_bytes,
            modified: modified(file),
        };
        let mut known = KNOWN_ENDS.lock();
        known.truncate(MAX_KNOWN_ENDS - 1);
        known.push_front(end);
    }
}

/// Removes and returns the offset that `remember` noted, if the file is as it was then or has only grown.
fn recall(stored: &StoredFile, framing: &dyn Framing) -> Option<u64> {
    let mut known = KNOWN_ENDS.lock();
    let index = known.iter().position(|end| end.path == stored.path)?;
    let end = known.remove(index)?;
    drop(known);
    let is_valid = (end.offset < stored.size
        || (end.offset == stored.size && end.modified == modified(&stored.file)))
        && end.format == framing.name()
        && stored.read(end.offset - FINGERPRINT_SIZE..end.offset).ok()? == end.last_bytes;
    is_valid.then_some(end.offset)
}

/// Repairs a torn tail, refuses other damage at the end, and gives the file's size. `to_keep` says how much
/// to keep of what a torn member decodes to.
pub async fn repair_end<F: Future<Output = Result<Kept>>>(
    job: &Job,
    mut stored: StoredFile,
    codecs: &Plan,
    has_records: bool,
    to_keep: impl FnOnce(Flow) -> F,
) -> Result<u64> {
    let Some(framing) = codecs.framing() else { return Ok(stored.size) };
    rewrite::resume(job, &mut stored).await?;
    let (path, file) = (Arc::clone(&stored.path), Arc::new(stored.clone()) as Arc<dyn ReadAt>);
    let refuse = |error| refusal(error, &path).with_stage(framing.name());
    let is_nested = has_records || codecs.stage_count() > 1;
    let known = recall(&stored, &*framing).unwrap_or(0);
    let (tear, is_torn) = match find_ending(&*framing, &file, known, is_nested).await.map_err(refuse)? {
        Ending::Whole => return Ok(stored.size),
        Ending::Zeros(start) => return stored.cut(start).map(|()| start),
        Ending::Torn(tear) => (tear, true),
        Ending::Unfinished(start) => (TornTail::between_members(start, stored.size), false),
    };
    stored.check_size()?;
    // The stages run under a job of their own, because the caller's callbacks are not meant for these bytes.
    let torn = TornMember { job: Job::detached(), codecs, file, start: tear.start };
    let repair = async {
        let (flow, outcome) = torn.decode_with_flush_points(tear)?;
        let kept = to_keep(flow).await.map_err(|error| refuse(at_offset(error, torn.start)))?;
        if !is_torn && !outcome.is_truncated.load(Relaxed) && kept.length == outcome.length.load(Relaxed) {
            return Ok(());
        }
        if kept.length == 0 {
            return stored.cut(torn.start);
        }
        rewrite::replace_end(job, &mut stored, torn.start, || torn.reencode(&kept)).await
    };
    job.stay_active(repair).await?;
    Ok(stored.size)
}

/// Makes an error about damaged data point at `offset` in the file, since the decoder counted from where it
/// began.
fn at_offset(error: Error, offset: u64) -> Error {
    if is_damage(&error) { Error::new(error.code(), error.message()).with_offset(offset) } else { error }
}

fn is_damage(error: &Error) -> bool {
    matches!(error.code(), Code::Corrupt | Code::Checksum)
}

fn refusal(error: Error, path: &Path) -> Error {
    if !is_damage(&error) {
        return error.with_path(path.to_string_lossy());
    }
    let offset = error.offset().unwrap_or(0);
    let or_cut = match offset {
        0 => String::new(),
        _ => format!(", or keep a copy and truncate it to {offset} bytes"),
    };
    let message = format!(
        "cannot append to '{}', which was left as it is: {}. Move the file aside to start a new one{or_cut}",
        path.display(),
        error.message()
    );
    Error::new(error.code(), message).with_path(path.to_string_lossy()).with_offset(offset)
}

/// The file from the start of its torn member.
struct TornMember<'a> {
    job: Job,
    codecs: &'a Plan,
    file: Arc<dyn ReadAt>,
    start: u64,
}

#[derive(Default)]
struct DecodeOutcome {
    length: AtomicU64,
    is_truncated: AtomicBool,
}

impl TornMember<'_> {
    fn decode(&self, stored: Flow) -> Result<Flow> {
        self.codecs.apply(&self.job, Direction::Decode, 0, false, stored).map(|flow| counted(flow, drop))
    }

    /// Decodes as much as it can. A `Flush` follows each flush point, and is `Full` if the file ends there. A
    /// `Finish` at the end says that no data is missing. The outcome is filled in as the flow is read.
    fn decode_with_flush_points(&self, mut tear: TornTail) -> Result<(Flow, Arc<DecodeOutcome>)> {
        // With nested codecs, the outer format's block borders say nothing of the inner one's flushes. But
        // each inner flush ends an outer block, so one at the very end of the file may be a flush.
        if self.codecs.stage_count() > 1 {
            tear.flush_points.retain(|point| *point == self.file.size());
        }
        let (file, size, mut from) = (Arc::clone(&self.file), self.file.size(), self.start);
        let rest = flow_of_range(Arc::clone(&file), tear.flush_points.last().copied().unwrap_or(from)..size);
        let flushed = stream::iter(tear.flush_points).flat_map(move |point| {
            let flush = Packet::Flush(if point == size { Flush::Full } else { Flush::Sync });
            let start = std::mem::replace(&mut from, point);
            flow_of_range(Arc::clone(&file), start..point).chain(stream::once(Ok(flush)))
        });
        let outcome = Arc::new(DecodeOutcome::default());
        let state = (Some(self.decode(Box::pin(flushed.chain(rest)))?), Arc::clone(&outcome));
        let flow = stream::try_unfold(state, move |(flow, outcome)| async move {
            let Some(mut flow) = flow else { return Ok(None) };
            match flow.try_next().await {
                Ok(Some(packet)) => {
                    outcome.length.fetch_add(packet.data_length() as u64, Relaxed);
                    Ok(Some((packet, (Some(flow), outcome))))
                }
                Ok(None) => Ok(Some((Packet::Finish, (None, outcome)))),
                Err(error) if error.code() == Code::Truncated => {
                    outcome.is_truncated.store(true, Relaxed);
                    Ok(tear.has_all_data.then_some((Packet::Finish, (None, outcome))))
                }
                Err(error) => Err(error),
            }
        });
        Ok((Box::pin(flow), outcome))
    }

    /// Encodes the contents that are kept into whole members.
    fn reencode(&self, kept: &Kept) -> Result<Flow> {
        let decoded = self.decode(flow_of_range(Arc::clone(&self.file), self.start..self.file.size()))?;
        let line_end = kept.ends_line.then(|| Ok(Packet::Data(Bytes::from_static(b"\n"))));
        let contents = slice_of_flow(decoded, 0..kept.length, false).chain(stream::iter(line_end));
        self.codecs.apply(&self.job, Direction::Encode, 0, false, Box::pin(contents))
    }
}

/// What to keep of a torn member's contents.
pub struct Kept {
    pub length: u64,
    /// Whether to add a line feed, so that a cut line does not run into the next one appended.
    pub ends_line: bool,
}

/// Decides what to keep of a torn member: everything, except a cut last line of text that no flush has
/// acknowledged. `first_block` is the format's `Framing::first_block`.
pub async fn keep_whole_lines(mut flow: Flow, first_block: u64) -> Result<Kept> {
    /// Compressors cut their blocks at multiples of this, so other lengths show a flush.
    const BLOCK_UNIT: u64 = 8 << 10;
    /// Our encoders write nothing until they have this much, or are flushed.
    const SMALLEST_UNFLUSHED: u64 = 256 << 10;
    let (mut length, mut line_end, mut block_start, mut flushed) = (0, 0, 0, 0);
    let (mut is_text, mut may_end_in_flush) = (true, false);
    while let Some(packet) = flow.try_next().await? {
        match packet {
            Packet::Data(bytes) => {
                is_text = is_text && bytes.iter().all(|byte| matches!(byte, 0x07..=0x0D | 0x1B | 0x20..));
                if let Some(last) = bytes.iter().rposition(|byte| *byte == b'\n') {
                    line_end = length + last as u64 + 1;
                }
                length += bytes.len() as u64;
            }
            // The file ends at a possible flush, but the decoder may give its last data only after this
            // packet.
            Packet::Flush(Flush::Full) => may_end_in_flush = true,
            Packet::Flush(_) => {
                if (length - block_start) % BLOCK_UNIT != 0 || length - flushed < first_block {
                    flushed = length;
                }
                block_start = length;
            }
            Packet::Finish => return Ok(Kept { length, ends_line: false }),
            Packet::Annex(_) => {}
        }
    }
    let is_off_block_border = (length - block_start) % BLOCK_UNIT != 0 && length % SMALLEST_UNFLUSHED != 0;
    if !is_text || (may_end_in_flush && (is_off_block_border || length - flushed < SMALLEST_UNFLUSHED)) {
        return Ok(Kept { length, ends_line: false });
    }
    let length = if may_end_in_flush { length } else { line_end.max(flushed) };
    Ok(Kept { length, ends_line: (1..length).contains(&line_end) })
}
