//! Functions that JavaScript calls by name, and that return at once.

use crate::base::boundary::{Declarations, Described};
use crate::base::{Result, Value};

/// A row of the table of functions.
pub struct Function {
    pub name: &'static str,
    pub call: fn(&Value) -> Result<Value>,
    /// Its `{ arguments, result }` in TypeScript.
    pub describe: fn(&mut Declarations) -> String,
}

/// Makes the row for a `fn(impl Arguments) -> Result<impl Described + Into<Value>>`. Messages about its arguments start
/// with its name, or with the public call's name that follows `for`.
macro_rules! function {
    ($name:literal, $function:path) => {
        $crate::binding::function::function!($name for $name, $function)
    };
    ($name:literal for $owner:literal, $function:path) => {
        $crate::binding::function::Function {
            name: $name,
            call: |object| $function($crate::base::boundary::Arguments::read($owner, object)).map(Into::into),
            describe: |declarations| $crate::binding::function::describe_function($function, declarations),
        }
    };
}
pub(super) use function;

/// Takes the function only to infer its types.
pub fn describe_function<A: Described, R: Described>(
    _: fn(A) -> Result<R>,
    declarations: &mut Declarations,
) -> String {
    declarations.signature::<A, R>()
}
