//! The encoder for deflate, zlib and gzip. It cuts the input into segments, at fixed distances and at flushes,
//! compresses each on its own, and joins the results into one stream. Between calls it holds only plain bytes, and no
//! compressor.

use std::sync::Arc;

use bytes::Bytes;

use super::message_run::MessageRun;
use super::segment::Segment;
use super::zlib::Ending;
use super::{Checksum, Settings, last};
use crate::base::{Buf, Gather, Result};
use crate::stage::{Flush, Output, Stage, Step};

const SEGMENT: usize = 512 << 10;
/// The first segment is longer, so that most messages fit in one: joining segments costs about a quarter more work.
const FIRST_SEGMENT: usize = 2 * SEGMENT;
/// A segment up to this long is compressed within the call.
const INLINE: usize = 32 << 10;

pub struct Encoder {
    settings: Arc<Settings>,
    check: Checksum,
    held: Gather,
    history: Bytes,
    /// While there is one, it has the history.
    run: Option<MessageRun>,
    pending_bits: u8,
    has_started: bool,
    /// The strongest flush since the last data.
    flushed: Option<Flush>,
}

impl Encoder {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            check: Checksum::new(settings.wrapper),
            held: Gather::default(),
            history: settings
                .dictionary
                .as_ref()
                .map(|dictionary| {
                    dictionary.tail.slice_ref(last(&dictionary.tail, 1 << settings.window_bits))
                })
                .unwrap_or_default(),
            run: None,
            pending_bits: 0,
            has_started: false,
            flushed: None,
            settings,
        }
    }

    /// Compresses all that is held, as one segment. With `Ending::Partial` at most `INLINE` bytes may be held,
    /// because the next segment needs to know at once how many bits this one left unwritten.
    fn emit(&mut self, ending: Ending, out: &mut Output) -> Result<()> {
        let Settings { level, window_bits, .. } = *self.settings;
        let (window, data) = (1 << window_bits, self.held.take());
        if !std::mem::replace(&mut self.has_started, true) {
            out.write(&self.settings.header);
        }
        self.check.update(&data);
        let history = self.run.as_ref().map_or(&self.history[..], MessageRun::history);
        if ending == Ending::Aligned && self.pending_bits == 0 && MessageRun::suits(history, &data) {
            let history = std::mem::take(&mut self.history);
            let run = self.run.get_or_insert_with(|| MessageRun::new(level, window_bits, &history));
            return run.add(&data, out.buf());
        }
        let history =
            self.run.take().map_or_else(|| std::mem::take(&mut self.history), MessageRun::into_history);
        if ending != Ending::Final && level > 0 {
            // A copy, because a slice would keep the whole segment alive.
            let newer = last(&data, window);
            self.history = [last(&history, window - newer.len()), newer].concat().into();
        }
        let segment = Segment {
            level,
            window_bits,
            history,
            data,
            pending_bits: std::mem::take(&mut self.pending_bits),
            ending,
        };
        if segment.data.len() <= INLINE {
            self.pending_bits = segment.compress(out.buf())?;
        } else {
            out.defer(async move {
                let mut compressed = Buf::default();
                segment.compress(&mut compressed)?;
                Ok(compressed.into())
            });
        }
        Ok(())
    }
}

fn strength(mode: Flush) -> u8 {
    match mode {
        Flush::Partial => 0,
        Flush::Sync => 1,
        Flush::Full => 2,
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.flushed = None;
        // A full segment waits for the byte after it, since the last one ends differently.
        let size = if self.has_started { SEGMENT } else { FIRST_SEGMENT };
        if self.held.fill(input, size) && !input.is_empty() {
            self.emit(Ending::Aligned, out)?;
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, mode: Flush, out: &mut Output) -> Result<Step> {
        // As in zlib, a flush that would add nothing writes nothing.
        if self.flushed.is_some_and(|earlier| strength(earlier) >= strength(mode)) {
            return Ok(Step::Done);
        }
        self.flushed = Some(mode);
        if mode != Flush::Partial || self.held.len() > INLINE {
            self.emit(Ending::Aligned, out)?;
        }
        match mode {
            Flush::Partial => self.emit(Ending::Partial, out)?,
            Flush::Sync => {}
            Flush::Full => (self.history, self.run) = (Bytes::new(), None),
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.emit(Ending::Final, out)?;
        out.write(&self.check.trailer());
        Ok(Step::Done)
    }

    /// Each segment takes about 2 MiB while it is compressed.
    fn max_blocks(&self) -> usize {
        34
    }
}
