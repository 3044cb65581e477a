//! Tells cheaply whether a large body is worth compressing, before its header must say how it is stored.
//!
//! It tries zstd's fastest usual level, which passes over data that does not compress many times faster than deflate.
//! That misses short matches, so a sample of each trial goes through deflate too.

use crate::base::{Buf, Result};
use crate::stage::compress::{deflate, zstd};

/// The first trial is short, since most data that compresses shows it at once. Later ones grow.
const FIRST_TRIAL: usize = 64 << 10;
const LONGEST_TRIAL: usize = 1 << 20;
const SAMPLE: usize = 32 << 10;

/// Its verdict depends on the bytes alone, and not on the pieces that they come in.
pub struct Probe {
    held: Buf,
    trial_length: usize,
    /// How many more bytes compression must be seen to save.
    missing_gain: u64,
}

impl Probe {
    /// Compression is worth it once it saves a hundredth of `size`.
    pub fn new(size: u64) -> Self {
        Self { held: Buf::default(), trial_length: FIRST_TRIAL, missing_gain: size / 100 + 1 }
    }

    /// Takes the next bytes, and returns whether the body has proved worth compressing.
    pub fn push(&mut self, mut data: &[u8]) -> Result<bool> {
        while self.missing_gain > 0 && !data.is_empty() {
            let taken;
            (taken, data) = data.split_at(data.len().min(self.trial_length - self.held.len()));
            self.held.extend(taken);
            if self.held.len() == self.trial_length {
                self.finish()?;
                self.trial_length = LONGEST_TRIAL.min(2 * self.trial_length);
            }
        }
        Ok(self.missing_gain == 0)
    }

    /// Tries the bytes that are held, and returns the verdict.
    pub fn finish(&mut self) -> Result<bool> {
        let mut compressed = Buf::default();
        zstd::compress_whole(1, &self.held, &mut compressed)?;
        let mut gain = self.held.len().saturating_sub(compressed.len()) as u64;
        if gain < self.missing_gain && !self.held.is_empty() {
            let sample = &self.held[self.held.len().saturating_sub(SAMPLE)..];
            compressed.truncate(0);
            deflate::compress_whole(6, sample, &mut compressed)?;
            gain = gain.max(
                (sample.len().saturating_sub(compressed.len()) * (self.held.len() / sample.len())) as u64,
            );
        }
        self.missing_gain = self.missing_gain.saturating_sub(gain);
        self.held.truncate(0);
        Ok(self.missing_gain == 0)
    }
}
