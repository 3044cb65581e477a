//! The one table of what crosses the boundary. The build writes its TypeScript form to `lib/engine/boundary.ts`, so a
//! name that changes here, or in a type that a row uses, fails to compile until the facade follows.

use super::function::{Function, function};
use super::operation::{Operation, operation};
use super::{JOB_FLAGS, engine, mailbox, stages, time};
use crate::archive::select::hooks;
use crate::archive::{self, commands, copy, listing, open, verify};
use crate::base::boundary::{Constants, Declarations, Described as _, Member, Topic};
use crate::base::{Error, Failure, Result, Value};
use crate::disk::{compare, extract, pack};
use crate::pipeline::{Job, file, operations, topics};
use crate::stage::{Pending, cipher, compress, detect};
use crate::tar::header;

/// These return at once, on JavaScript's thread.
#[rustfmt::skip]
const FUNCTIONS: &[Function] = &[
    // Chains
    function!("declare", stages::declare),
    function!("plan" for "file", engine::plan),
    function!("hasOnlyPlainAppends" for "file", file::has_only_plain_appends),
    function!("opensForAppend" for "file", file::opens_for_append),

    // Beside the stages
    function!("detect", detect::detect_bytes),
    function!("formats", stages::formats),
    function!("generateAgeIdentity", cipher::age::generate_identity),
    function!("generateKey", cipher::generate_key),
    function!("levelRange", stages::level_range),
    function!("trainDictionary", compress::zstd::train_dictionary),

    // Archive formats
    function!("tar", archive::tar::declare),
    function!("zip", archive::zip::declare),
    function!("archive", archive::any::declare),
    function!("archiveFormatOf" for "archive", archive::any::format_by_extension),

    // Archives of any format
    function!("archiveClose" for "open", open::close),
    function!("archiveResolve" for "open", open::resolve),
    function!("archiveSelect" for "open", open::select),
    function!("checkEntry" for "append", commands::check_entry),
    function!("describeEntry" for "append", commands::describe_entry),

    // Single tar headers and pax records
    function!("blankHeader", header::builder::blank),
    function!("checkHeaderField", header::builder::check_field),
    function!("encodePaxRecord", header::pax_body::encode_record),
    function!("parsePaxBody", header::pax_body::parse),
    function!("readHeader", header::view::read),
    function!("setHeaderField", header::builder::set_field),

    // The engine
    function!("configure", engine::configure),
    function!("describeBoundary", describe_boundary),
    function!("runtime", engine::runtime),
];

/// These run as jobs.
#[rustfmt::skip]
const OPERATIONS: &[Operation] = &[
    // Bytes
    operation!("read", operations::read),
    operation!("write", operations::write),
    operation!("copy", operations::copy),

    // Archives
    operation!("list", listing::list),
    operation!("entries", listing::entries),
    operation!("open", open::open),
    operation!("archiveIndex", open::index),
    operation!("readEntry", open::read_entry),
    operation!("verify", verify::verify),
    operation!("copyTo", copy::copy_entries),
    operation!("writer", pack::write),

    // The disk
    operation!("pack", pack::pack),
    operation!("prepare", pack::prepared::prepare),
    operation!("packPrepared", pack::prepared::pack_prepared),
    operation!("extract", extract::extract),
    operation!("unpack", extract::unpack),
    operation!("compare", compare::compare),

    // The event loop
    operation!("sleep", time::sleep),
];

/// A job calls JavaScript's handlers of these.
#[rustfmt::skip]
const TOPICS: &[&dyn Topic] = &[
    // Any job
    &topics::READ, &topics::WRITE, &topics::FLUSHED, &topics::WRITE_FLUSHED, &topics::READ_AT,
    &topics::THROUGH_READ, &topics::THROUGH_WRITE, &topics::EVENT,
    &topics::PROGRESS, &topics::COMMITTING,

    // Archives
    &listing::ENTRIES, &listing::ROOM, &commands::FRAMES,

    // The disk
    &hooks::HOOKS, &extract::arguments::BODY, &extract::arguments::WARNINGS, &compare::DIFFERENCES,
    &pack::arguments::COMMAND, &pack::arguments::COMMAND_DONE, &pack::arguments::COMMAND_REFUSED,
];

const CONSTANTS: &[Constants] = &[
    JOB_FLAGS,
    mailbox::MAIL_KINDS,
    commands::FRAME_KINDS,
    archive::batch::ENTRY_PARTS,
    archive::tar::batch::TAR_PARTS,
    archive::zip::ZIP_CODES,
    archive::any::ANY_FORMATS,
    header::view::HEADER_SLOTS,
    hooks::VERDICTS,
];

pub fn call(name: &str, arguments: &Value) -> Result<Value> {
    let row = FUNCTIONS.iter().find(|row| row.name == name);
    (row.ok_or_else(|| Error::internal(format!("the core has no function {name}")))?.call)(arguments)
}

pub fn prepare(job: &Job, name: &str, arguments: &Value) -> Result<Pending<'static, Value>> {
    let row = OPERATIONS.iter().find(|row| row.name == name);
    (row.ok_or_else(|| Error::internal(format!("the core has no operation {name}")))?.prepare)(job, arguments)
}

/// The body of `lib/engine/boundary.ts`.
fn describe_boundary((): ()) -> Result<String> {
    let mut all = Declarations::default();
    let rows: Vec<_> =
        FUNCTIONS.iter().map(|row| Member::required(row.name, (row.describe)(&mut all))).collect();
    all.interface("Functions", &[], &rows);
    let rows: Vec<_> =
        OPERATIONS.iter().map(|row| Member::required(row.name, (row.describe)(&mut all))).collect();
    all.interface("Operations", &[], &rows);
    let rows: Vec<_> = TOPICS.iter().map(|topic| topic.describe(&mut all)).collect();
    all.interface("Topics", &[], &rows);
    for (name, number) in CONSTANTS.concat() {
        all.constant(name, number);
    }
    stages::describe(&mut all);
    Failure::describe(&mut all);
    Ok(all.into_text())
}
