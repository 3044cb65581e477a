//! Copies a large buffer on several threads. Most of such a copy is page faults, which cores can take side by side.
//!
//! The threads are started for the copy. The pool's may be busy, and a caller cannot lend them its memory.

use std::thread;

use parking_lot::Mutex;

use super::memory;

/// Less than this for each thread does not repay starting it.
const BYTES_PER_THREAD: usize = 8 << 20;
/// More threads only wait for the memory bus.
const MAX_THREADS: usize = 4;
/// Two huge pages, so that threads seldom fault on the same one.
const STEP: usize = 4 << 20;

/// Like `copy_from_slice`, on at most `threads` threads, of which this is one.
pub fn copy_in_parallel(from: &[u8], to: &mut [u8], threads: usize) {
    let threads = threads.min(MAX_THREADS).min(from.len() / BYTES_PER_THREAD);
    if threads < 2 || memory::with_room_for_threads(threads - 1, || copy_on(threads, from, to)).is_none() {
        to.copy_from_slice(from);
    }
}

fn copy_on(threads: usize, from: &[u8], to: &mut [u8]) {
    assert_eq!(from.len(), to.len());
    let steps = Mutex::new(from.chunks(STEP).zip(to.chunks_mut(STEP)));
    let next_step = || steps.lock().next();
    let copy = || std::iter::from_fn(next_step).for_each(|(from, to)| to.copy_from_slice(from));
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the system refuses a thread, the others take its share.
            let _ = thread::Builder::new().name("rwchain-copy".into()).spawn_scoped(scope, copy);
        }
        copy();
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_copied_on_any_number_of_threads() {
        let data: Vec<u8> = (0..4 * BYTES_PER_THREAD + 5).map(|place| (place % 251) as u8 + 1).collect();
        for (length, threads) in
            [(0, 4), (100, 4), (2 * BYTES_PER_THREAD, 2), (data.len(), 1), (data.len(), 9)]
        {
            let mut copy = vec![0; length];
            copy_in_parallel(&data[..length], &mut copy, threads);
            assert!(copy == data[..length], "{length} bytes on {threads} threads");
        }
    }
}
