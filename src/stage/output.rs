//! Where a stage puts its results: bytes, or work that will become bytes, in order.

use std::collections::VecDeque;
use std::pin::Pin;

use bytes::Bytes;

use crate::base::{Buf, Result, Value};

/// Lets other jobs run, and a cancelled one stop. Deferred work awaits it every few milliseconds.
pub async fn pause() {
    futures_lite::future::yield_now().await;
}

/// The result of deferred work.
#[derive(Default)]
pub struct Block {
    pub bytes: Bytes,
    /// Two numbers that the work passes to the stage's own `collect`, such as a checksum or a size.
    pub notes: [u64; 2],
}

impl From<Bytes> for Block {
    fn from(bytes: Bytes) -> Self {
        Self { bytes, notes: [0; 2] }
    }
}

impl From<Buf> for Block {
    fn from(buf: Buf) -> Self {
        buf.freeze().into()
    }
}

/// What deferred work returns. Work that failed can still have bytes, which go out before its error.
pub type WorkResult = (Block, Result<()>);

pub type Work = Pin<Box<dyn Future<Output = WorkResult> + Send>>;

/// One item of a stage's output.
pub enum Piece {
    Bytes(Bytes),
    Work(Work),
    Event(Value),
}

#[derive(Default)]
pub struct Output {
    pieces: VecDeque<Piece>,
    open: Buf,
}

impl Output {
    /// A buffer to write into, which follows all that was given so far. What a failing call has left
    /// in it is still delivered, so never leave unverified bytes there.
    pub fn buf(&mut self) -> &mut Buf {
        &mut self.open
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.open.extend(bytes);
    }

    /// Passes bytes on without a copy.
    pub fn give(&mut self, bytes: Bytes) {
        if !bytes.is_empty() {
            self.add(Piece::Bytes(bytes));
        }
    }

    /// Keeps this place for the result of `work`, which may run on any thread, beside other blocks.
    /// Defer one block per call and return `Step::Again`, so that the driver can bound their number.
    pub fn defer(&mut self, work: impl Future<Output = Result<Block>> + Send + 'static) {
        self.defer_partial(async move {
            work.await.map_or_else(|error| (Block::default(), Err(error)), |block| (block, Ok(())))
        });
    }

    /// Like `defer`, for a decoder whose work can give good bytes and then meet damage.
    pub fn defer_partial(&mut self, work: impl Future<Output = WorkResult> + Send + 'static) {
        self.add(Piece::Work(Box::pin(work)));
    }

    /// Calls this stage's callback in JavaScript (`onHeader`, `onDigest`).
    pub fn event(&mut self, value: Value) {
        self.add(Piece::Event(value));
    }

    /// Takes all that was given, in order.
    pub fn drain(&mut self) -> impl Iterator<Item = Piece> {
        self.close_buffer();
        self.pieces.drain(..)
    }

    fn add(&mut self, piece: Piece) {
        self.close_buffer();
        self.pieces.push_back(piece);
    }

    fn close_buffer(&mut self) {
        let written = std::mem::take(&mut self.open);
        if !written.is_empty() {
            self.pieces.push_back(Piece::Bytes(written.freeze()));
        }
    }
}
