//! What crosses the boundary for `pack`, and for the writer's commands that add from the disk.

use bytes::Bytes;

use super::context::StoreOptions;
use crate::archive::select::globs::GlobOptions;
use crate::archive::{SinkArguments, Stored, Warning};
use crate::base::Failure;
use crate::base::boundary::{Binary, List, Notice, PathName, Question, Text, arguments, record};

/// The command that a `FRAME_COMMAND` stands for.
pub const COMMAND: Question<(), CommandArguments<'static>> = Question::new("command");
pub const COMMAND_DONE: Notice<Vec<Warning>> = Notice::new("commandDone");
/// The command failed before it wrote anything, so the archive is still good.
pub const COMMAND_REFUSED: Notice<Failure> = Notice::new("commandRefused");

arguments! {
    pub struct WalkOptions<'a> extends (store: StoreOptions<'a>, globs: GlobOptions<'a>) {
        path: PathName,
        prefix?: Binary,
        paths?: List<Binary>,
        ignore_files?: List<Text>,
        has_hooks?: bool,
    }

    pub struct PackArguments<'a> extends (sink: SinkArguments<'a>, options: WalkOptions<'a>) {
        /// Records that apply to all entries, encoded as in a batch.
        global?: Binary,
        total?: bool,
        snapshot?: bool,
        since?: Binary,
    }

    pub struct CommandArguments<'a> extends (options: WalkOptions<'a>) {
        /// With a name, only what is at the path is added, and nothing in it.
        name?: Binary,
        is_directory?: bool,
    }
}

record! {
    pub struct Packed extends (stored: Stored) {
        snapshot: Option<Bytes>,
    }
}
