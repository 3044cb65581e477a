//! Operations: what JavaScript starts by name, and a job then runs.

use crate::base::boundary::{Declarations, Described};
use crate::base::{Result, Value};
use crate::pipeline::Job;
use crate::stage::Pending;

/// A row of the table of operations.
pub struct Operation {
    pub name: &'static str,
    /// Checks the arguments on JavaScript's thread, and returns the work for the pool.
    pub prepare: fn(&Job, &Value) -> Result<Pending<'static, Value>>,
    /// Its `{ arguments, result }` in TypeScript.
    pub describe: fn(&mut Declarations) -> String,
}

/// Makes the row for a `fn(&Job, impl Arguments) -> Result<Pending<'static, impl Described + Into<Value>>>`.
macro_rules! operation {
    ($name:literal, $prepare:path) => {
        $crate::binding::operation::Operation {
            name: $name,
            prepare: |job, object| {
                let work = $prepare(job, $crate::base::boundary::Arguments::read($name, object))?;
                Ok(Box::pin(async move { work.await.map(Into::into) }))
            },
            describe: |declarations| $crate::binding::operation::describe_operation($prepare, declarations),
        }
    };
}
pub(super) use operation;

/// Takes the function only to infer its types.
pub fn describe_operation<A: Described, R: Described>(
    _: fn(&Job, A) -> Result<Pending<'static, R>>,
    declarations: &mut Declarations,
) -> String {
    declarations.signature::<A, R>()
}
