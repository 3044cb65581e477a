//! Compares a seek table that has no checksum of its own with the frames that a read skips.
//!
//! Decoding a frame checks its entry. But a frame's place also depends on the decoded size of every frame before it,
//! and one wrong size there would shift the read. docs/random-access.md says what these checks cannot find.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Buf as _;
use parking_lot::Mutex;

use super::SKIPPABLE_MAGIC;
use super::seek_table::SeekTable;

/// The most that a frame's header takes.
const HEADER: u64 = 18;
/// On a local file, where reads are cheap, every skipped frame is checked if there are at most this many.
const LOCAL_FRAMES: usize = 256;
/// On a remote source, where each read is a request, the checks for one read may add this many.
const REMOTE_READS: usize = 4;
const LARGEST_READ: u64 = 16 << 20;

/// Stored bytes to fetch with one read, and the frames to check in them.
pub struct Fetch {
    pub range: Range<u64>,
    pub frames: Vec<usize>,
}

pub struct SeekCheck {
    /// The decoded size that most entries have, if many do. Damage does not change them all alike, so one frame that
    /// has this size confirms it for the rest.
    usual_size: Option<u64>,
    is_usual_confirmed: AtomicBool,
    /// Whether every frame decoded so far had its size in its header. If not, only decoding finds a frame's size.
    states_sizes: AtomicBool,
    progress: Mutex<Progress>,
}

struct Progress {
    is_confirmed: Vec<bool>,
    /// No frame before this one needs a check any more.
    done: usize,
}

impl SeekCheck {
    pub fn new(table: &SeekTable) -> Self {
        let sizes = || (0..table.frames()).map(|frame| table.decoded_size(frame)).filter(|size| *size > 0);
        // Boyer and Moore's vote finds the size that over half of the frames have, if there is one.
        let (candidate, _) = sizes().fold((0, 0usize), |(leader, lead), size| match lead {
            0 => (size, 1),
            _ if size == leader => (leader, lead + 1),
            _ => (leader, lead - 1),
        });
        let count = sizes().filter(|size| *size == candidate).count();
        Self {
            usual_size: (count > REMOTE_READS).then_some(candidate),
            is_usual_confirmed: false.into(),
            states_sizes: true.into(),
            progress: Mutex::new(Progress { is_confirmed: vec![false; table.frames()], done: 0 }),
        }
    }

    /// Notes that `frame`, whose stored form starts with `head`, has the size that the table gives it.
    pub fn confirm(&self, table: &SeekTable, frame: usize, head: &[u8]) {
        self.progress.lock().is_confirmed[frame] = true;
        self.is_usual_confirmed.fetch_or(self.is_usual(table, frame), Relaxed);
        self.states_sizes.fetch_and(!matches!(zstd_safe::get_frame_content_size(head), Ok(None)), Relaxed);
    }

    /// Notes that every frame that `plan` listed for `end` has been confirmed.
    pub fn complete(&self, end: usize) {
        let mut progress = self.progress.lock();
        progress.done = progress.done.max(end);
    }

    fn is_usual(&self, table: &SeekTable, frame: usize) -> bool {
        self.usual_size == Some(table.decoded_size(frame))
    }

    /// The frames to check before the offset of frame `end` can be trusted.
    pub fn plan(&self, table: &SeekTable, end: usize, is_remote: bool) -> Vec<Fetch> {
        let states_sizes = self.states_sizes.load(Relaxed);
        let mut frames: Vec<usize> = {
            let progress = self.progress.lock();
            (progress.done..end).filter(|frame| !progress.is_confirmed[*frame]).collect()
        };
        if is_remote || !states_sizes || frames.len() > LOCAL_FRAMES {
            let mut has_usual = self.is_usual_confirmed.load(Relaxed);
            frames.retain(|frame| !self.is_usual(table, *frame) || !std::mem::replace(&mut has_usual, true));
        }
        let fetch = |frame: &usize| {
            let mut range = table.stored_range(*frame);
            if states_sizes || table.decoded_size(*frame) == 0 {
                range.end = range.end.min(range.start + HEADER);
            }
            Fetch { range, frames: vec![*frame] }
        };
        if !is_remote || frames.len() <= REMOTE_READS {
            return frames.iter().map(fetch).collect();
        }
        let joined = join(frames.iter().map(fetch).collect());
        if joined.iter().all(|fetch| fetch.range.end - fetch.range.start <= LARGEST_READ) {
            return joined;
        }
        // There are too many frames to check. Take those whose sizes are rarest, because a damaged size is likelier
        // than a real one to be unique.
        let mut counts = HashMap::<u64, usize>::new();
        frames.iter().for_each(|frame| *counts.entry(table.decoded_size(*frame)).or_default() += 1);
        frames.sort_by_key(|frame| counts[&table.decoded_size(*frame)]);
        frames[..REMOTE_READS].iter().map(fetch).collect()
    }
}

/// Merges neighbouring fetches until `REMOTE_READS` are left. The widest gaps between them stay unread.
fn join(fetches: Vec<Fetch>) -> Vec<Fetch> {
    let mut cuts: Vec<usize> = (1..fetches.len()).collect();
    cuts.sort_by_key(|place| fetches[*place].range.start - fetches[place - 1].range.end);
    let cuts = &cuts[cuts.len().saturating_sub(REMOTE_READS - 1)..];
    let mut joined = Vec::<Fetch>::new();
    for (place, fetch) in fetches.into_iter().enumerate() {
        match joined.last_mut() {
            Some(last) if !cuts.contains(&place) => {
                last.range.end = fetch.range.end;
                last.frames.extend(fetch.frames);
            }
            _ => joined.push(fetch),
        }
    }
    joined
}

/// Whether the header that `head` starts with says what the table does. If not, decoding the frame decides.
pub fn header_agrees(table: &SeekTable, frame: usize, head: &[u8]) -> bool {
    let (range, decoded) = (table.stored_range(frame), table.decoded_size(frame));
    let mut fields = head;
    if fields.try_get_u32_le().is_ok_and(|magic| magic & !0xF == SKIPPABLE_MAGIC) {
        let length = fields.try_get_u32_le().map(|length| u64::from(length) + 8);
        return decoded == 0 && length == Ok(range.end - range.start);
    }
    matches!(zstd_safe::get_frame_content_size(head), Ok(Some(size)) if size == decoded)
}
