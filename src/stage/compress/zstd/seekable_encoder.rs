//! The encoder for zstd's seekable format. It writes independent frames, then the annex if there is one (see
//! `Stage::annex`), then the seek table with its checksum.

use std::sync::Arc;

use bytes::Bytes;

use super::Settings;
use super::compressor::{Part, compress};
use super::seek_table::{self, CHECKSUM_FRAME, MAX_FRAMES};
use crate::base::{Buf, Error, Gather, Result, memory};
use crate::stage::members::take_whole_lines;
use crate::stage::{Block, Flush, Output, Stage, Step};

/// A larger annex is left out: readers would refuse it, and can do without.
const MAX_ANNEX: usize = 1 << 30;

pub struct Encoder {
    settings: Arc<Settings>,
    frame_size: usize,
    appends: bool,
    gathered: Gather,
    annex: Option<Bytes>,
    has_annex: bool,
    has_frame: bool,
    is_drained: bool,
    sizes: Vec<[u32; 2]>,
}

impl Encoder {
    pub fn new(settings: Arc<Settings>, frame_size: usize, appends: bool) -> Self {
        let (gathered, sizes) = (Gather::default(), Vec::new());
        Self {
            settings,
            frame_size,
            appends,
            gathered,
            annex: None,
            has_annex: false,
            has_frame: false,
            is_drained: false,
            sizes,
        }
    }

    fn defer_frame(&mut self, out: &mut Output) {
        let cuts_at_line = self.appends && self.gathered.len() == self.frame_size;
        let input = if cuts_at_line { take_whole_lines(&mut self.gathered) } else { self.gathered.take() };
        let settings = Arc::clone(&self.settings);
        self.has_frame = true;
        out.defer(async move {
            let notes = [input.len() as u64, 0];
            Ok(Block { bytes: compress(settings, input, Part::Frame).await?.freeze(), notes })
        });
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.gathered.fill(input, self.frame_size) {
            self.defer_frame(out);
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        if !self.gathered.is_empty() {
            self.defer_frame(out);
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if !self.gathered.is_empty() || !self.has_frame {
            self.defer_frame(out);
            return Ok(Step::Again);
        }
        if let Some(annex) = self.annex.take() {
            self.has_annex = true;
            out.defer(async move {
                let frame = compress(Arc::new(Settings::for_annex()), annex, Part::Frame).await?;
                let mut annex = Buf::copy_of(&seek_table::annex_header(frame.len() + CHECKSUM_FRAME));
                annex.extend(&frame);
                Ok(annex.into())
            });
        }
        if !std::mem::replace(&mut self.is_drained, true) {
            return Ok(Step::Drain);
        }
        // Readers look for the annex in the last entry, so the checksum frame goes inside it if there is one.
        match self.sizes.last_mut() {
            Some([stored, _]) if self.has_annex => *stored += CHECKSUM_FRAME as u32,
            _ => self.sizes.push([CHECKSUM_FRAME as u32, 0]),
        }
        out.give(seek_table::encode(&self.sizes).freeze());
        Ok(Step::Done)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        if self.sizes.len() + 1 == MAX_FRAMES {
            return Err(Error::limit(format!(
                "a seek table holds {MAX_FRAMES} frames: raise `frameSize`, or flush less often"
            )));
        }
        memory::reserve(&mut self.sizes, 2)?;
        self.sizes.push([block.bytes.len() as u32, block.notes[0] as u32]);
        Ok(())
    }

    fn annex(&mut self, bytes: Bytes) {
        self.annex = Some(bytes).filter(|bytes| bytes.len() <= MAX_ANNEX);
    }
}
