//! Declares stages for JavaScript, and describes them to TypeScript.

use super::function::Function;
use crate::base::boundary::Declarations;
use crate::base::{Options, Result, Value};
use crate::stage::{self, Context, Kind};

pub const FUNCTIONS: &[Function] = &[];

pub fn describe(_declarations: &mut Declarations) {}

pub fn call(name: &str, arguments: &Value) -> Result<Value> {
    match name {
        "declare" => declare(Options::new("declare", arguments)),
        _ => stage::call(name, arguments),
    }
}

fn declare(arguments: Options<'_>) -> Result<Value> {
    let stage = stage::declare(arguments.text("name")?.unwrap_or_default(), arguments.get("options"))?;
    let kind = stage.format.traits(Context::default()).kind;
    Ok(Value::map([
        ("compresses", (kind == Kind::Compression).into()),
        ("encrypts", (kind == Kind::Cipher).into()),
        ("handle", Value::handle(stage)),
    ]))
}
