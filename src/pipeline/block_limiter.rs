//! Lets a stage's blocks run a few at a time, oldest first.
//!
//! More blocks are in flight than there are workers, so that one is always ready to start. If they all ran,
//! they would take turns on the cores, and each would hold a codec's memory and evict the others' caches.

use std::sync::Arc;
use std::task::{Poll, Waker};

use futures_lite::future::poll_fn;
use parking_lot::Mutex;

pub(super) struct BlockLimiter {
    state: Arc<Mutex<State>>,
    issued: usize,
}

struct State {
    /// Blocks below this number may run. Each one that ends raises it, so the oldest never waits.
    admitted: usize,
    waiting: Vec<(usize, Waker)>,
}

impl BlockLimiter {
    pub fn new(max_running: usize) -> Self {
        Self { state: Arc::new(Mutex::new(State { admitted: max_running, waiting: Vec::new() })), issued: 0 }
    }

    /// Makes `work` wait until few enough earlier blocks are running.
    pub fn limit<F: Future>(&mut self, work: F) -> impl Future<Output = F::Output> + use<F> {
        let (state, number) = (Arc::clone(&self.state), self.issued);
        self.issued += 1;
        async move {
            poll_fn(|context| {
                let mut state = state.lock();
                if number < state.admitted {
                    return Poll::Ready(());
                }
                state.waiting.push((number, context.waker().clone()));
                Poll::Pending
            })
            .await;
            let result = work.await;
            let mut state = state.lock();
            state.admitted += 1;
            let admitted = state.admitted;
            let next: Vec<_> = state.waiting.extract_if(.., |(number, _)| *number < admitted).collect();
            drop(state);
            next.into_iter().for_each(|(_, waker)| waker.wake());
            result
        }
    }
}
