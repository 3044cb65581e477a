//! The table of archive formats, and the handle by which an operation finds the format of its sink.

use std::sync::Arc;

use super::ArchiveFormat;
use crate::base::{Error, Options, Result, Value};

/// Checks the options of a sink, and gives the format with those options.
type Declare = fn(Options<'_>) -> Result<Arc<dyn ArchiveFormat>>;

/// Each format by the name of its sink. The first is the default.
const FORMATS: &[(&str, Declare)] = &[
    (crate::tar::NAME, super::tar::declare),
    #[cfg(test)]
    (super::test_format::NAME, super::test_format::declare),
];

/// The argument in which each operation gets the handle from `declare`, whatever the format.
pub(super) const FORMAT_ARGUMENT: &str = "tar";

/// Checks the options of the sink that `options.owner()` names, and gives the handle for its operations.
pub fn declare(options: Options<'_>) -> Result<Value> {
    let name = options.owner();
    let (_, declare) = FORMATS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| Error::internal(format!("there is no archive format named {name}")))?;
    declare(options).map(Value::handle).map_err(|error| error.with_stage(name))
}

/// The format of the sink that an operation was called on.
pub fn format_of(arguments: Options<'_>) -> Result<Arc<dyn ArchiveFormat>> {
    Ok(Arc::clone(&*arguments.handle(FORMAT_ARGUMENT)?))
}

/// Like `format_of`, for an operation that can be called without a sink.
pub fn format_or_default(arguments: Options<'_>) -> Result<Arc<dyn ArchiveFormat>> {
    let (name, declare) = FORMATS[0];
    match arguments.get(FORMAT_ARGUMENT) {
        absent @ Value::Null => declare(Options::new(name, absent)),
        _ => format_of(arguments),
    }
}
