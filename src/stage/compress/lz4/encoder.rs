//! The LZ4 frame encoder. It writes one frame with a content checksum, and compresses its blocks in parallel.

use bytes::Bytes;
use xxhash_rust::xxh32::Xxh32;

use super::{MAGIC, STORED, block, block_size, descriptor_checksum, flag, next_history};
use crate::base::{Buf, Gather, Result};
use crate::stage::{Flush, Output, Stage, Step};

/// From this level on, a large block would hold a worker too long. So blocks are smaller, and are linked to keep the
/// compression ratio.
const FIRST_SLOW_LEVEL: i32 = 10;
/// The descriptor's code for blocks of 1 MiB, the largest that we write.
pub const LARGEST_SIZE_CODE: u8 = 6;

pub struct Encoder {
    level: i32,
    is_linked: bool,
    size_code: u8,
    history: Bytes,
    gathered: Gather,
    /// Set once the frame's header is out.
    checksum: Option<Xxh32>,
}

impl Encoder {
    pub fn new(level: i32, dictionary: Bytes) -> Self {
        let is_linked = level >= FIRST_SLOW_LEVEL;
        let size_code = if is_linked { 5 } else { LARGEST_SIZE_CODE };
        Self { level, is_linked, size_code, history: dictionary, gathered: Gather::default(), checksum: None }
    }

    fn open_frame(&mut self, out: &mut Output) -> &mut Xxh32 {
        self.checksum.get_or_insert_with(|| {
            let independence = if self.is_linked { 0 } else { flag::INDEPENDENT };
            let descriptor = [flag::VERSION | flag::CONTENT_CHECKSUM | independence, self.size_code << 4];
            out.write(&MAGIC);
            out.write(&descriptor);
            out.write(&[descriptor_checksum(&descriptor)]);
            Xxh32::new(0)
        })
    }

    fn defer_block(&mut self, out: &mut Output) {
        let input = self.gathered.take();
        if input.is_empty() {
            return;
        }
        self.open_frame(out).update(&input);
        let (level, history) = (self.level, self.history.clone());
        if self.is_linked {
            self.history = next_history(&history, &input);
        }
        out.defer(async move {
            let mut framed = Buf::with_capacity(4 + block::bound(input.len()));
            framed.extend_zeros(4);
            block::compress(&input, &history, level, &mut framed)?;
            let mut size = (framed.len() - 4) as u32;
            if size as usize >= input.len() {
                framed.truncate(4);
                framed.extend(&input);
                size = input.len() as u32 | STORED;
            }
            framed[..4].copy_from_slice(&size.to_le_bytes());
            Ok(framed.into())
        });
    }
}

impl Stage for Encoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.gathered.fill(input, block_size(self.size_code)) {
            self.defer_block(out);
        }
        Ok(Step::until_empty(input))
    }

    fn flush(&mut self, _mode: Flush, out: &mut Output) -> Result<Step> {
        self.defer_block(out);
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        // A short frame declares the smallest block size that holds it, so that its reader allocates no more than it
        // needs.
        while self.size_code > 4 && self.gathered.len() <= block_size(self.size_code - 1) {
            self.size_code -= 1;
        }
        self.defer_block(out);
        let checksum = self.open_frame(out).digest();
        out.write(&[0; 4]);
        out.write(&checksum.to_le_bytes());
        Ok(Step::Done)
    }
}
