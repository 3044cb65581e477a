//! The stages of a chain: codecs, ciphers, digests and encodings. A stage turns bytes into bytes. It does no I/O,
//! owns no threads and never blocks. `Stage` is one running stream, `Format` makes stages, and `table` lists every
//! format.

mod base64;
mod checkpoint;
#[cfg(test)]
mod chunking_tests;
pub mod cipher;
pub mod compress;
mod deb;
mod declared;
pub mod detect;
mod digest;
mod digest_notation;
#[cfg(debug_assertions)]
mod faulty;
mod limit;
pub mod members;
mod output;
pub mod row;
mod seek;
pub mod table;
#[cfg(test)]
pub mod testing;
mod transparent;

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

pub use checkpoint::{Checkpoint, CheckpointLog, Checkpoints, foreign_checkpoint};
pub use declared::{Declared, ThreadsArguments};
pub use output::{Block, Output, Piece, Work, WorkResult, pause};
pub use seek::{Pending, ReadAt};
pub use table::declare;

use crate::base::Result;

/// What a stage wants after a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The input is used up, and all that it yields has been given to the output.
    Done,
    /// Repeat the call. A stage returns this to keep each call short (a few milliseconds) and its
    /// output small (about a `CHUNK`, or one deferred block).
    Again,
    /// Repeat the call once all deferred work has been collected.
    Drain,
}

impl Step {
    /// `Again` while `input` has bytes left.
    pub fn until_empty(input: &Bytes) -> Self {
        if input.is_empty() { Self::Done } else { Self::Again }
    }
}

/// zlib's flush modes, less `none` and `finish`, which the driver handles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flush {
    Partial,
    Sync,
    Full,
}

/// One direction of one format, for one stream. The driver repeats each call until it is `Done`.
pub trait Stage: Send {
    /// Takes bytes off the front of `input`, which is empty only on a repeated call. By `Done`, a
    /// decoder has written or deferred all it can: the peer may wait for a reply before it sends more.
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step>;

    /// Gives all that a decoder needs to reproduce the input so far. Only encoders are flushed.
    fn flush(&mut self, _mode: Flush, _out: &mut Output) -> Result<Step> {
        Ok(Step::Done)
    }

    /// The input has ended. A decoder that is not at a valid end fails with `ERR_TRUNCATED`.
    fn finish(&mut self, out: &mut Output) -> Result<Step>;

    /// The input has failed, and the driver is about to report that. A decompressor first gives what the bytes
    /// that it holds decode to. A stage that judges the whole stream, as a cipher or a digest does, gives nothing.
    fn salvage(&mut self, _out: &mut Output) -> Result<Step> {
        Ok(Step::Done)
    }

    /// Sees each deferred block, in order, before it is passed on. What a failing call leaves in the block is
    /// still delivered if this is a decompressor, and dropped otherwise.
    fn collect(&mut self, _block: &mut Block) -> Result<()> {
        Ok(())
    }

    /// The most deferred blocks that this stage can afford at once.
    fn max_blocks(&self) -> usize {
        usize::MAX
    }

    /// Stores an annex: bytes that are kept in the file beside the stream, and are no part of what it decodes to,
    /// such as an archive's index. `ReadAt::annex` reads them back, and docs/formats.md gives the layout. Only an
    /// encoder with `Traits::takes_annex` is given one.
    fn annex(&mut self, _bytes: Bytes) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Compression,
    Cipher,
    Encoding,
    /// Passes the bytes through unchanged.
    Transparent,
}

/// What the engine must know about a format.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    pub kind: Kind,
    /// Two encoded streams, joined, decode to both inputs. This allows `append`.
    pub concatenates: bool,
    /// The encoder keeps the promise of `Stage::flush`.
    pub flushes: bool,
    /// The encoder keeps what `Stage::annex` is given.
    pub takes_annex: bool,
    /// The decoder checks or reports something about the whole stream, as a digest does, so even a partial read goes
    /// on to the end.
    pub needs_whole: bool,
    /// One call of the decoder can take long on a few bytes, however quick the calls before it were.
    pub decodes_in_bursts: bool,
    /// Bytes to queue ahead of the reader, where more than usual are wanted.
    pub read_ahead: usize,
}

impl Traits {
    /// Traits that promise nothing. Override the fields that apply.
    pub const fn of(kind: Kind) -> Self {
        Self {
            kind,
            concatenates: false,
            flushes: false,
            takes_annex: false,
            needs_whole: false,
            decodes_in_bursts: false,
            read_ahead: 0,
        }
    }
}

/// What a format may know of the stream that it is about to run on.
#[derive(Clone, Copy, Default)]
pub struct Context<'a> {
    /// The path of the chain's source, if that is a file.
    pub path: Option<&'a Path>,
    /// All the input exists already, as in a file or a buffer. So a decoder may wait for more of it without stalling
    /// a peer that expects a reply.
    pub is_stored: bool,
    /// The output is added to a file, which keeps what it has if the process is killed.
    pub appends: bool,
    /// Where a decoder offers the places at which `Format::resume` could start.
    pub checkpoints: Option<&'a CheckpointLog>,
}

/// A format with its options checked: immutable, and shared by every run of a chain.
pub trait Format: Send + Sync {
    /// What the options change about `traits`, which start as the format's row in the table has them. This can turn
    /// `concatenates` and `flushes` off, but not on.
    fn adjust_traits(&self, traits: Traits, _context: Context<'_>) -> Traits {
        traits
    }

    /// Making a stage is cheap: it takes its codec's memory when the first bytes arrive.
    fn encoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>>;

    fn decoder(&self, context: Context<'_>) -> Result<Box<dyn Stage>>;

    /// How many bytes the encoder makes of `length` bytes. `None` where that depends on what the bytes are.
    fn encoded_length(&self, _length: u64) -> Option<u64> {
        None
    }

    /// A decoder that starts at a checkpoint which `codec` noted. Its input starts with the byte that holds the
    /// checkpoint's bit. It cannot check what covers earlier bytes too, so the caller must check its output. The
    /// checkpoint is input, and may hold anything.
    fn resume(&self, _codec: &str, _from: &Checkpoint) -> Result<Box<dyn Stage>> {
        Err(foreign_checkpoint())
    }

    /// How an append finds a torn member. `None` where the format has no members. It is called only if the
    /// format can append.
    fn framing(&self, _context: Context<'_>) -> Option<Box<dyn members::Framing>> {
        None
    }

    /// Random access to the decoded form of `stored`, or `None` where that needs a full decode. It is called
    /// only if the row says that the format seeks.
    fn seek(&self, _stored: Arc<dyn ReadAt>) -> Pending<'_, Option<Arc<dyn ReadAt>>> {
        Box::pin(async { Ok(None) })
    }
}
