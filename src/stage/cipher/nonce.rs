//! Random bytes for nonces and salts, which are stored in the clear. They are drawn in batches that stay in memory,
//! so never take a key from here.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use crate::base::{Result, fill_random};

const BATCH: usize = 512;
/// How long a batch may be used. It is this short so that clones of an idle virtual machine do not inherit a batch
/// and repeat its nonces.
const LIFETIME: Duration = Duration::from_millis(2);

struct Batch {
    bytes: [u8; BATCH],
    used: usize,
    drawn: Option<Instant>,
}

thread_local! {
    static CURRENT: RefCell<Batch> = const { RefCell::new(Batch { bytes: [0; BATCH], used: 0, drawn: None }) };
}

/// Fills `nonce` from the system's generator. A system call costs more than encrypting a small
/// message does, so one call serves many.
pub fn fill_nonce(nonce: &mut [u8]) -> Result<()> {
    CURRENT.with_borrow_mut(|batch| {
        let now = Instant::now();
        if batch.used + nonce.len() > BATCH || batch.drawn.is_none_or(|drawn| now - drawn > LIFETIME) {
            fill_random(&mut batch.bytes)?;
            (batch.used, batch.drawn) = (0, Some(now));
        }
        nonce.copy_from_slice(&batch.bytes[batch.used..][..nonce.len()]);
        batch.used += nonce.len();
        Ok(())
    })
}
