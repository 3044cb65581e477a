//! The zstd encoder. It writes one frame, in sections that are compressed in parallel. Each section gets the end of
//! the one before as its history.
//!
//! A section must index its history anew, which a stream of short, flushed messages cannot afford once that history is
//! long. Such a stream keeps one section open instead, and each flush adds to it.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};
use parking_lot::Mutex;
use xxhash_rust::xxh64::Xxh64;
use zstd_safe::Strategy;

use super::compressor::{OpenSection, Part, compress, parameters};
use super::{MAGIC, Settings};
use crate::base::{Buf, CHUNK, Result};
use crate::stage::{Flush, Output, Stage, Step, pause};

/// Up to this much history, a flush indexes it again, and the stream holds no compressor while it is idle.
const SHORT_HISTORY: usize = 64 << 10;
/// Bounds the input that the sections in flight hold together.
const MAX_IN_FLIGHT: usize = 1 << 30;
const LARGEST_RESERVATION: usize = 8 << 20;

/// Why a section is compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    Full,
    Flush,
    End,
}

/// The open section. It is `None` while deferred work is using the section.
type SharedSection = Arc<Mutex<Option<OpenSection>>>;

pub struct Encoder {
    settings: Arc<Settings>,
    window_log: u32,
    section_size: usize,
    /// How much of a full section the next one gets as its history.
    history_size: usize,
    /// The section being gathered, after `history` bytes of what came before it.
    gathered: Buf,
    history: usize,
    /// The rest of the window before `gathered`, which only a flush uses.
    earlier: Bytes,
    /// The section that flushes add to. While there is one, it holds the history, and `gathered` has none.
    open: Option<SharedSection>,
    /// Set once the frame's header is out.
    checksum: Option<Box<Xxh64>>,
}

impl Encoder {
    pub fn new(settings: Arc<Settings>) -> Self {
        let usual = parameters(&settings, 0, 0);
        let window = 1usize << usual.windowLog;
        // The better the match finder, the more it loses at a border.
        let (section_size, history_size) = match usual.strategy {
            Strategy::ZSTD_btultra2 => (window * 4, window),
            Strategy::ZSTD_btultra | Strategy::ZSTD_btopt => (window * 4, window / 2),
            Strategy::ZSTD_btlazy2 | Strategy::ZSTD_lazy2 => (window * 4, window / 4),
            _ => (window * 2, window / 8),
        };
        Self {
            window_log: usual.windowLog,
            section_size: section_size.clamp(2 << 20, MAX_IN_FLIGHT),
            history_size: if settings.window_log.is_some() { window } else { history_size },
            gathered: Buf::default(),
            history: 0,
            earlier: Bytes::new(),
            open: None,
            checksum: None,
            settings,
        }
    }

    fn window(&self) -> usize {
        1 << self.window_log
    }

    fn pending(&self) -> usize {
        self.gathered.len() - self.history
    }

    fn write_header(&self, out: &mut Output) {
        let dictionary_id = self.settings.dictionary.as_ref().map_or(0, |dictionary| dictionary.id);
        let descriptor = u8::from(self.settings.checksum) << 2 | if dictionary_id == 0 { 0 } else { 3 };
        out.write(&MAGIC);
        out.write(&[descriptor, (self.window_log as u8 - 10) << 3]);
        if dictionary_id != 0 {
            out.write(&dictionary_id.to_le_bytes());
        }
    }

    /// Defers the pending input, unless the open section is still at work.
    fn defer_pending(&mut self, cause: Cause, out: &mut Output) -> Step {
        let open = self.open.as_ref().map(|shared| shared.lock().take());
        if matches!(open, Some(None)) {
            return Step::Drain;
        }
        let is_first = self.checksum.is_none();
        if is_first {
            self.write_header(out);
        }
        let checksum = self.checksum.get_or_insert_with(|| Box::new(Xxh64::new(0)));
        if self.settings.checksum {
            checksum.update(&self.gathered[self.history..]);
        }
        let earlier = std::mem::take(&mut self.earlier);
        self.open = None;
        match open.flatten() {
            Some(section) if cause != Cause::Full && section.room() >= self.pending() => {
                self.continue_section(section, cause == Cause::End, out);
                return Step::Done;
            }
            Some(section) => self.add_history(section.contents()),
            None if cause == Cause::Flush => self.add_history(&earlier),
            None => {}
        }
        if cause == Cause::Flush && self.history > SHORT_HISTORY {
            self.open_section(out);
        } else {
            self.defer_section(cause, is_first, out);
        }
        Step::Done
    }

    /// Puts as much of the end of `older` before the history as the window reaches.
    fn add_history(&mut self, older: &[u8]) {
        let older = last(older, self.window() - self.history);
        if !older.is_empty() {
            let mut joined = Buf::with_capacity(older.len() + self.gathered.len());
            joined.extend(older);
            joined.extend(&self.gathered);
            self.gathered = joined;
            self.history += older.len();
        }
    }

    /// Defers what is gathered as a section of its own, and keeps its end as the next one's history.
    fn defer_section(&mut self, cause: Cause, is_first: bool, out: &mut Output) {
        let (input, history) = (std::mem::take(&mut self.gathered).freeze(), self.history);
        let keep = match cause {
            Cause::Full => self.history_size,
            Cause::Flush => self.window(),
            Cause::End => 0,
        };
        // To the decoder, a dictionary's content is what came before the frame.
        if let Some(dictionary) = self.settings.dictionary.as_ref().filter(|_| is_first) {
            self.gathered.extend(last(&dictionary.content, keep.saturating_sub(input.len())));
        }
        self.gathered.extend(last(&input, keep));
        self.history = self.gathered.len();
        if cause == Cause::Full {
            self.earlier =
                input.slice(input.len().saturating_sub(self.window())..input.len().saturating_sub(keep));
        }
        let searches_whole_window = history > self.history_size;
        let part = Part::Section { history, is_first, is_last: cause == Cause::End, searches_whole_window };
        let settings = Arc::clone(&self.settings);
        out.defer(async move { Ok(compress(settings, input, part).await?.into()) });
    }

    /// Starts a section that stays open. It has room for as much new input as it has history, so the total cost of
    /// indexing stays in proportion to the input.
    fn open_section(&mut self, out: &mut Output) {
        let (input, history) = (std::mem::take(&mut self.gathered), std::mem::take(&mut self.history));
        let (settings, shared) =
            (Arc::clone(&self.settings), Arc::clone(self.open.insert(SharedSection::default())));
        out.defer(async move {
            // Indexing the history can take long, however short the message. The pause gives it a task of its own.
            pause().await;
            let capacity = input.len() + history;
            let mut section = OpenSection::begin(settings, input, history, capacity).await?;
            let output = section.add(&[], false).await?;
            *shared.lock() = Some(section);
            Ok(output.into())
        });
    }

    fn continue_section(&mut self, mut section: OpenSection, is_last: bool, out: &mut Output) {
        let (input, shared) =
            (std::mem::take(&mut self.gathered), Arc::clone(self.open.insert(SharedSection::default())));
        out.defer(async move {
            let output = section.add(&input, is_last).await?;
            *shared.lock() = Some(section);
            Ok(output.into())
        });
    }
}

fn last(bytes: &[u8], length: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(length)..]
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        // Only more input shows that a full section is not the last.
        if self.pending() == self.section_size && !input.is_empty() {
            let step = self.defer_pending(Cause::Full, out);
            return Ok(if step == Step::Done { Step::Again } else { step });
        }
        let room = self.section_size - self.pending();
        let taken = room.min(input.len());
        // Once the data is plainly large, reserve the whole section. Growing by doubling would end in long copies,
        // which make a call slow.
        let held = self.pending() + taken;
        if held >= CHUNK && self.section_size <= LARGEST_RESERVATION.max(32 * held) {
            self.gathered.reserve_exact(room);
        }
        self.gathered.extend(&input[..taken]);
        input.advance(taken);
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        Ok(if self.pending() > 0 { self.defer_pending(Cause::Flush, out) } else { Step::Done })
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.checksum.is_none() {
            let (settings, input) = (Arc::clone(&self.settings), std::mem::take(&mut self.gathered).freeze());
            out.defer(async { Ok(compress(settings, input, Part::Frame).await?.into()) });
            return Ok(Step::Done);
        }
        let step = self.defer_pending(Cause::End, out);
        if let Some(checksum) =
            self.checksum.as_ref().filter(|_| self.settings.checksum && step == Step::Done)
        {
            out.write(&checksum.digest().to_le_bytes()[..4]);
        }
        Ok(step)
    }

    fn max_blocks(&self) -> usize {
        MAX_IN_FLIGHT / (self.section_size + self.history_size)
    }
}
