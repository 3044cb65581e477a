//! Declares what crosses between JavaScript and the core, so that both compilers can check it.
//!
//! `arguments!` declares an object that comes in, and `record!` one that goes out. `src/binding/table.rs` lists the
//! functions, operations and topics that use them. The build writes all of that to `lib/engine/boundary.ts`.

mod arguments;
mod constants;
mod declarations;
mod field;
mod names;
mod record;
#[cfg(test)]
mod tests;
mod topic;

pub(crate) use arguments::arguments;
pub use arguments::{Arguments, Binary, Choice, Ignored, List, Null, Number, OneOf, Or, PathName, Text};
pub use constants::Constants;
pub(crate) use constants::constants;
pub use declarations::{Declarations, Described, Member};
pub use field::{Field, MAX_SAFE_INTEGER};
pub(crate) use names::camel_case;
pub use names::{to_camel_case, to_text};
pub(crate) use record::record;
pub use record::{Handle, Record};
pub use topic::{Notice, Question, Topic};
