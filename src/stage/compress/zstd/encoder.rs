//! Writes one frame. Its sections are compressed side by side, each knowing the end of the one before.

use std::sync::Arc;

use bytes::{Buf as _, Bytes};
use xxhash_rust::xxh64::Xxh64;
use zstd_safe::Strategy;

use super::compressor::{Part, compress, parameters};
use super::{MAGIC, Settings};
use crate::base::{Buf, CHUNK, Result};
use crate::stage::{Flush, Output, Stage, Step};

/// Every section indexes its history anew, so a short, flushed one gets little. That also keeps an idle
/// stream small.
const FLUSHED_HISTORY: usize = 64 << 10;
/// Bounds the input that the sections in flight hold together.
const MAX_IN_FLIGHT: usize = 1 << 30;
const LARGEST_RESERVATION: usize = 8 << 20;

pub struct Encoder {
    settings: Arc<Settings>,
    window_log: u32,
    section_size: usize,
    history_size: usize,
    /// The section being gathered, after `history` bytes of what came before it.
    gathered: Buf,
    history: usize,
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
            settings,
            window_log: usual.windowLog,
            section_size: section_size.clamp(2 << 20, MAX_IN_FLIGHT),
            history_size: history_size.min(MAX_IN_FLIGHT / 4),
            gathered: Buf::default(),
            history: 0,
            checksum: None,
        }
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

    /// Defers what is gathered, and keeps up to `keep` bytes as the next section's history.
    fn defer_section(&mut self, keep: usize, is_last: bool, out: &mut Output) {
        let is_first = self.checksum.is_none();
        if is_first {
            self.write_header(out);
        }
        let input = std::mem::take(&mut self.gathered).freeze();
        let history = self.history;
        let checksum = self.checksum.get_or_insert_with(|| Box::new(Xxh64::new(0)));
        if self.settings.checksum {
            checksum.update(&input[history..]);
        }
        // To the decoder, a dictionary's content is what came before the frame.
        let dictionary = self.settings.dictionary.as_ref().filter(|_| is_first);
        if let Some(content) = dictionary.map(|dictionary| &dictionary.content) {
            self.gathered.extend(&content[content.len().saturating_sub(keep.saturating_sub(input.len()))..]);
        }
        self.gathered.extend(&input[input.len().saturating_sub(keep)..]);
        self.history = self.gathered.len();
        let settings = Arc::clone(&self.settings);
        out.defer(async move {
            Ok(compress(settings, input, Part::Section { history, is_first, is_last }).await?.into())
        });
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        // Only more input shows that a full section is not the last.
        if self.pending() == self.section_size && !input.is_empty() {
            self.defer_section(self.history_size, false, out);
            return Ok(Step::Again);
        }
        let room = self.section_size - self.pending();
        let taken = room.min(input.len());
        // Once the data is plainly large, one allocation beats doubling, whose last copies are long steps.
        let held = self.pending() + taken;
        if held >= CHUNK && self.section_size <= LARGEST_RESERVATION.max(32 * held) {
            self.gathered.reserve(room);
        }
        self.gathered.extend(&input[..taken]);
        input.advance(taken);
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        if self.pending() > 0 {
            self.defer_section(self.history_size.min(FLUSHED_HISTORY.max(self.pending())), false, out);
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if self.checksum.is_none() {
            let (settings, input) = (Arc::clone(&self.settings), std::mem::take(&mut self.gathered).freeze());
            out.defer(async { Ok(compress(settings, input, Part::Frame).await?.into()) });
            return Ok(Step::Done);
        }
        self.defer_section(0, true, out);
        if let Some(checksum) = self.checksum.as_ref().filter(|_| self.settings.checksum) {
            out.write(&checksum.digest().to_le_bytes()[..4]);
        }
        Ok(Step::Done)
    }

    fn max_blocks(&self) -> usize {
        MAX_IN_FLIGHT / self.section_size
    }
}
