//! A queue between two tasks, bounded in bytes.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures_lite::Stream;
use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::{Flow, Packet};
use crate::base::{Error, Result};

/// What a packet costs besides its data, so that tiny ones are bounded too.
const PACKET_OVERHEAD: usize = 256;

#[derive(Default)]
struct State {
    packets: VecDeque<Packet>,
    bytes: usize,
    end: Option<Result<()>>,
    reader_gone: bool,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// The flow ends cleanly only after `finish`. A sender that is merely dropped fails it, so a failed
/// producer can never pass for a short one.
pub struct Sender {
    state: Arc<Mutex<State>>,
    capacity: usize,
}

struct Receiver(Arc<Mutex<State>>);

pub fn queue(capacity: usize) -> (Sender, Flow) {
    let state = Arc::new(Mutex::new(State::default()));
    (Sender { state: Arc::clone(&state), capacity }, Box::pin(Receiver(state)))
}

/// Changes the state, then wakes the other side with the lock released.
fn change<T>(state: &Mutex<State>, change: impl FnOnce(&mut State) -> (T, Option<Waker>)) -> T {
    let (result, waker) = change(&mut state.lock());
    waker.into_iter().for_each(Waker::wake);
    result
}

impl Sender {
    /// Queues the packet, then waits until there is room for another. Fails if the reader is gone.
    pub async fn send(&self, packet: Packet) -> Result<()> {
        change(&self.state, |state| {
            if !state.reader_gone {
                state.bytes += packet.data_length() + PACKET_OVERHEAD;
                state.packets.push_back(packet);
            }
            ((), state.reader.take())
        });
        poll_fn(|context| {
            let mut state = self.state.lock();
            if state.reader_gone {
                return Poll::Ready(Err(Error::aborted()));
            }
            if state.bytes < self.capacity {
                return Poll::Ready(Ok(()));
            }
            state.writer = Some(context.waker().clone());
            Poll::Pending
        })
        .await
    }

    pub fn finish(self) {
        self.end(Ok(()));
    }

    /// The reader gets `error` after the packets sent so far.
    pub fn fail(self, error: Error) {
        self.end(Err(error));
    }

    fn end(&self, end: Result<()>) {
        change(&self.state, |state| {
            state.end.get_or_insert(end);
            ((), state.reader.take())
        });
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.end(Err(Error::aborted()));
    }
}

impl Stream for Receiver {
    type Item = Result<Packet>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        change(&self.0, |state| {
            if let Some(packet) = state.packets.pop_front() {
                state.bytes -= packet.data_length() + PACKET_OVERHEAD;
                return (Poll::Ready(Some(Ok(packet))), state.writer.take());
            }
            match &state.end {
                Some(end) => (Poll::Ready(end.clone().err().map(Err)), None),
                None => {
                    state.reader = Some(context.waker().clone());
                    (Poll::Pending, None)
                }
            }
        })
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        change(&self.0, |state| {
            state.reader_gone = true;
            state.packets.clear();
            ((), state.writer.take())
        });
    }
}
