//! Compresses a run of short, flushed messages with one compressor. Making a compressor for each, and indexing its
//! history, would cost thirty times what the message does.
//!
//! A stream does not own that compressor, since a server may hold thousands of streams. It waits in a small pool, and
//! if it is gone, a new one is given the same calls again. So the bytes do not depend on which of the two happens.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use super::last;
use super::zlib::{Deflater, Ending};
use crate::base::{Buf, ObjectPool, Result};

const LONGEST_MESSAGE: usize = 2 << 10;
/// A shorter history is quick to index.
const SHORTEST_HISTORY: usize = 4 << 10;
/// These bound the calls that are repeated when the compressor is gone.
const MAX_MESSAGES: usize = 16;
const MAX_BYTES: usize = 2 * LONGEST_MESSAGE;

/// About as many compressors as fit in `WAITING`.
const BUSY_STREAMS: u64 = 24;
static WAITING: ObjectPool<(u64, Deflater)> = ObjectPool::new(8 << 20);
/// Counts the messages of all streams.
static MESSAGES: AtomicU64 = AtomicU64::new(0);

pub struct MessageRun {
    level: i32,
    window_bits: u32,
    /// The history, and then the messages.
    text: Vec<u8>,
    /// Where in `text` the history and each message end.
    ends: Vec<usize>,
    /// The number of the latest message among those of all streams. It names the compressor in `WAITING`.
    latest: Option<u64>,
}

impl MessageRun {
    pub fn suits(history: &[u8], message: &[u8]) -> bool {
        history.len() >= SHORTEST_HISTORY && (1..=LONGEST_MESSAGE).contains(&message.len())
    }

    pub fn new(level: i32, window_bits: u32, history: &[u8]) -> Self {
        let mut text = Vec::with_capacity(history.len() + MAX_BYTES);
        text.extend_from_slice(history);
        Self { level, window_bits, text, ends: vec![history.len()], latest: None }
    }

    /// What a match in the next message may refer to.
    pub fn history(&self) -> &[u8] {
        last(&self.text, 1 << self.window_bits)
    }

    pub fn into_history(self) -> Bytes {
        Bytes::copy_from_slice(self.history())
    }

    /// Appends `message` compressed, with a sync flush.
    pub fn add(&mut self, message: &[u8], out: &mut Buf) -> Result<()> {
        let mut waiting = self.take_waiting();
        if self.ends.len() > MAX_MESSAGES || self.text.len() + message.len() > self.ends[0] + MAX_BYTES {
            self.text.drain(..self.text.len() - self.history().len());
            (self.ends, waiting) = (vec![self.text.len()], None);
        }
        let mut deflater = waiting.map_or_else(|| self.repeat_calls(), Ok)?;
        deflater.compress(message, Ending::Aligned, out)?;
        self.text.extend_from_slice(message);
        self.ends.push(self.text.len());
        let number = MESSAGES.fetch_add(1, Relaxed);
        // Where many streams take turns, each compressor would be pushed out unused.
        if self.latest.replace(number).is_none_or(|before| number - before <= BUSY_STREAMS) {
            let size = deflater.size();
            WAITING.put((number, deflater), size);
        }
        Ok(())
    }

    fn take_waiting(&self) -> Option<Deflater> {
        let latest = self.latest?;
        WAITING.take(|(number, _)| *number == latest).map(|(_, deflater)| deflater)
    }

    fn repeat_calls(&self) -> Result<Deflater> {
        let history = &self.text[..self.ends[0]];
        let mut deflater = Deflater::new(self.level, self.window_bits, history, MAX_BYTES)?;
        let mut discarded = Buf::default();
        for ends in self.ends.windows(2) {
            discarded.truncate(0);
            deflater.compress(&self.text[ends[0]..ends[1]], Ending::Aligned, &mut discarded)?;
        }
        Ok(deflater)
    }
}

impl Drop for MessageRun {
    fn drop(&mut self) {
        self.take_waiting();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_the_same_whether_or_not_the_compressor_waited() {
        let line = |number: usize| {
            format!("line {} of {}\n", number * 7919 % 1000, number % 13).repeat(1 + number % 90)
        };
        let history: String = (0..99).map(line).collect();
        for (level, window_bits) in [(1, 15), (3, 15), (6, 15), (6, 12), (9, 15)] {
            let compress = |loses_every: usize| {
                let mut run = MessageRun::new(level, window_bits, last(history.as_bytes(), 1 << window_bits));
                let mut out = Buf::default();
                for number in 1..400 {
                    if number % loses_every == 0 {
                        run.take_waiting();
                    }
                    run.add(line(number).as_bytes(), &mut out).unwrap();
                }
                out.to_vec()
            };
            let expected = compress(1);
            assert!(compress(3) == expected && compress(usize::MAX) == expected, "level {level}");
        }
    }
}
