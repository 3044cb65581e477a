//! The bytes of an archive on their way into its chain. Small pieces are gathered into larger packets.

use bytes::Bytes;

use crate::base::{Buf, CHUNK, Result};
use crate::pipeline::{self, Packet, Written};

/// Smaller pieces are copied together, since each packet has a cost on its way through the stages.
const SMALL_PIECE: usize = CHUNK / 4;

/// Makes an index of an archive, for a chain that can store one beside it. It works from the bytes that a
/// reader will see, so the index cannot disagree with them.
pub trait Indexer: Send {
    /// Takes the next bytes of the archive. Returns false to give up, since readers can do without an index.
    fn push(&mut self, bytes: &Bytes) -> bool;

    fn finish(self: Box<Self>) -> Result<Bytes>;
}

/// Dropping it without `finish` abandons the write.
pub struct Output {
    chain: pipeline::Writer,
    indexer: Option<Box<dyn Indexer>>,
    /// Bytes that have not been sent yet. After adding to it, call `flush_if_full`.
    pub(super) buffer: Buf,
    /// The archive's length, without `buffer`.
    sent: u64,
    has_failed: bool,
}

impl Output {
    /// `offset` is the length of what the archive holds already.
    pub(super) fn new(chain: pipeline::Writer, offset: u64, indexer: Option<Box<dyn Indexer>>) -> Self {
        Self { chain, indexer, buffer: Buf::default(), sent: offset, has_failed: false }
    }

    /// The archive's length so far.
    pub fn offset(&self) -> u64 {
        self.sent + self.buffer.len() as u64
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Adds `bytes` to the archive.
    pub async fn put(&mut self, bytes: Bytes) -> Result<()> {
        if bytes.len() >= SMALL_PIECE {
            self.flush().await?;
            return self.send(bytes).await;
        }
        self.buffer.extend(&bytes);
        self.flush_if_full().await
    }

    pub(super) async fn flush_if_full(&mut self) -> Result<()> {
        if self.buffer.len() >= CHUNK - SMALL_PIECE { self.flush().await } else { Ok(()) }
    }

    pub(super) async fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let gathered = std::mem::take(&mut self.buffer).freeze();
        self.send(gathered).await
    }

    pub(super) async fn finish(mut self) -> Result<Written> {
        self.flush().await?;
        if let Some(indexer) = self.indexer {
            self.chain.send(Packet::Annex(indexer.finish()?)).await?;
        }
        self.chain.finish().await
    }

    /// Every byte of the archive leaves through here, in order.
    async fn send(&mut self, bytes: Bytes) -> Result<()> {
        self.sent += bytes.len() as u64;
        self.indexer.take_if(|indexer| !indexer.push(&bytes));
        self.chain.send(Packet::Data(bytes)).await.inspect_err(|_| self.has_failed = true)
    }
}
