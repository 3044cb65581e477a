//! The topics on which any job may call JavaScript: for its ends, its stages and its progress.

use bytes::Bytes;

use super::Progress;
use crate::base::Value;
use crate::base::boundary::{Binary, Choice, Ignored, List, Notice, Null, OneOf, Or, Question, record};
use crate::stage::Flush;

/// The next item of the stream that the job reads.
pub const READ: Question<(), StreamItem> = Question::new("read");
/// Output for the stream that the job writes. The answer comes when there is room for more.
pub const WRITE: Question<Bytes, Ignored> = Question::new("write");
/// A flush has passed the whole chain.
pub const FLUSHED: Notice<()> = Notice::new("flushed");
/// `WRITE` and then `FLUSHED`, in one crossing. It needs no answer, since no input comes until the flush is reported.
pub const WRITE_FLUSHED: Notice<Bytes> = Notice::new("writeFlushed");
/// A part of the stored bytes, where JavaScript has them.
pub const READ_AT: Question<ByteRange, Binary> = Question::new("readAt");
/// The next output of a `through` stage.
pub const THROUGH_READ: Question<ThroughStage, StreamItem> = Question::new("throughRead");
/// The next input of a `through` stage.
pub const THROUGH_WRITE: Question<ThroughInput, Ignored> = Question::new("throughWrite");
/// A value for a stage's callback, such as `onDigest`.
pub const EVENT: Notice<StageEvent> = Notice::new("event");
pub const PROGRESS: Notice<Progress> = Notice::new("progress");
/// The job is about to make its result visible. The answer shows that the earlier callbacks have run.
pub const COMMITTING: Question<(), Ignored> = Question::new("committing");

/// What JavaScript gives of a stream: bytes, a mark, several of those, or `null` at the end.
pub type StreamItem = Or<Or<StreamPart, List<StreamPart>>, Null>;
type StreamPart = Or<Binary, OneOf<Mark>>;

/// What can stand between the bytes of a stream.
#[derive(Clone, Copy)]
pub enum Mark {
    Flush(Flush),
    Finish,
    /// The stream has failed. JavaScript has the error, and reports it once the bytes before it have passed.
    Failed,
}

impl Choice for Mark {
    const NAMES: &[(&str, Self)] = &[
        ("partial", Self::Flush(Flush::Partial)),
        ("sync", Self::Flush(Flush::Sync)),
        ("full", Self::Flush(Flush::Full)),
        ("finish", Self::Finish),
        ("failed", Self::Failed),
    ];
}

record! {
    pub struct ByteRange {
        offset: u64,
        length: u64,
    }

    #[derive(Clone, Copy)]
    pub struct ThroughStage {
        /// Its place in the chain.
        index: usize,
        encodes: bool,
    }

    pub struct ThroughInput extends (stage: ThroughStage) {
        /// `None` once there is no more input.
        bytes: Option<Bytes>,
        /// An earlier stage has failed. The transform gives what it has made so far, and is not ended.
        is_cut_off: bool,
    }

    pub struct StageEvent {
        /// The stage's place in the chain.
        index: usize,
        /// Of the type that the stage's row declares.
        value: Value,
    }
}
