//! The one table of what crosses the boundary. The build writes its TypeScript form to `lib/engine/boundary.ts`, so a
//! name that changes here, or in a type that a row uses, fails to compile until the facade follows.

use super::function::{Function, function};
use super::{engine, stages};
use crate::base::Result;
use crate::base::boundary::{Declarations, Member};

/// These return at once, on JavaScript's thread.
#[rustfmt::skip]
const FUNCTIONS: &[Function] = &[
    // The engine
    function!("configure", engine::configure),
    function!("describeBoundary", describe_boundary),
    function!("runtime", engine::runtime),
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
