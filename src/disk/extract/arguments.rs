//! What crosses the boundary for `extract` and `unpack`.

use super::rules::RuleOptions;
use crate::archive::select::SelectOptions;
use crate::archive::{DeclaredArchive, SinkArguments, Warning};
use crate::base::boundary::{Binary, Handle, Ignored, Number, PathName, Question, arguments, record};
use crate::pipeline::topics::StreamItem;

/// Sends the next of an extraction's warnings.
pub const WARNINGS: Question<Vec<Warning>, Ignored> = Question::new("warnings");
/// The next bytes of the entry that `unpack` writes.
pub const BODY: Question<(), StreamItem> = Question::new("body");

arguments! {
    pub struct RestoreOptions<'a> extends (rules: RuleOptions<'a>, select: SelectOptions<'a>) {
        strip?: Number,
        atomic?: bool,
    }

    pub struct ExtractArguments<'a> extends (sink: SinkArguments<'a>, options: RestoreOptions<'a>) {
        dir: PathName,
    }

    pub struct UnpackArguments<'a> extends (options: RestoreOptions<'a>) {
        format: Handle<DeclaredArchive>,
        entry: Binary,
        /// One of these two is given.
        dir?: PathName,
        path?: PathName,
    }
}

record! {
    pub struct Extracted {
        entries: u64,
        bytes: u64,
        stored_bytes: u64,
    }
}
