//! The checked blocks that all reads of one open archive share.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;

use super::sums::BLOCK_SIZE;
use crate::base::Buf;

pub const CACHE_BYTES: u64 = 32 << 20;

#[derive(Default)]
pub struct Cache {
    /// Blocks by number, the least recently used first.
    blocks: Mutex<VecDeque<(u64, Bytes)>>,
    /// By their first block, the groups that some read is decoding or waiting for.
    busy: Mutex<HashMap<u64, Weak<async_lock::Mutex<()>>>>,
}

impl Cache {
    pub fn get(&self, number: u64) -> Option<Bytes> {
        let mut blocks = self.blocks.lock();
        let place = blocks.iter().rposition(|(held, _)| *held == number)?;
        let (_, bytes) = blocks.remove(place)?;
        blocks.push_back((number, bytes.clone()));
        Some(bytes)
    }

    pub fn has_any(&self, numbers: Range<u64>) -> bool {
        self.blocks.lock().iter().any(|(held, _)| numbers.contains(held))
    }

    /// Keeps a copy, since `bytes` may be a small part of a decoder's large buffer.
    pub fn insert(&self, number: u64, bytes: &[u8]) {
        let bytes = Buf::copy_of(bytes).freeze();
        let mut blocks = self.blocks.lock();
        blocks.retain(|(held, _)| *held != number);
        if blocks.len() as u64 >= CACHE_BYTES / BLOCK_SIZE {
            blocks.pop_front();
        }
        blocks.push_back((number, bytes));
    }

    /// The lock that the reads of one group take in turn, so that they do not all decode it.
    pub fn lock_of(&self, first_block: u64) -> Arc<async_lock::Mutex<()>> {
        let mut busy = self.busy.lock();
        if let Some(lock) = busy.get(&first_block).and_then(Weak::upgrade) {
            return lock;
        }
        if busy.len() == busy.capacity() {
            busy.retain(|_, lock| lock.strong_count() > 0);
        }
        let lock = Arc::default();
        busy.insert(first_block, Arc::downgrade(&lock));
        lock
    }
}
