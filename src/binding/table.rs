//! The one table of what crosses the boundary. The build writes its TypeScript form to `lib/engine/boundary.ts`, so a
//! name that changes here, or in a type that a row uses, fails to compile until the facade follows.

use super::function::{Function, function};
use super::{engine, stages};
use crate::base::Result;
use crate::base::boundary::{Declarations, Member};
use crate::tar::header;

/// These return at once, on JavaScript's thread.
#[rustfmt::skip]
const FUNCTIONS: &[Function] = &[
    // The engine
    function!("configure", engine::configure),
    function!("describeBoundary", describe_boundary),
    function!("runtime", engine::runtime),
    // Single tar headers and pax records
    function!("blankHeader", header::builder::blank),
    function!("checkHeaderField", header::builder::check_field),
    function!("encodePaxRecord", header::pax_body::encode_record),
    function!("parsePaxBody", header::pax_body::parse),
    function!("readHeader", header::view::read),
    function!("setHeaderField", header::builder::set_field),
];

fn functions() -> impl Iterator<Item = &'static Function> {
    FUNCTIONS.iter().chain(stages::FUNCTIONS)
}

pub fn function(name: &str) -> Option<&'static Function> {
    functions().find(|row| row.name == name)
}

fn describe_boundary((): ()) -> Result<String> {
    let mut declarations = Declarations::default();
    let rows: Vec<_> =
        functions().map(|row| Member::required(row.name, (row.describe)(&mut declarations))).collect();
    declarations.interface("Functions", &[], &rows);
    stages::describe(&mut declarations);
    Ok(declarations.into_text())
}
