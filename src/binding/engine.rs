//! Functions that return at once, on JavaScript's thread.

use crate::archive;
use crate::base::boundary::{Number, arguments, record};
use crate::base::{Options, Result, Value};
use crate::pipeline::{Plan, file, pool, set_largest_buffer};

pub fn call(name: &str, arguments: &Value) -> Result<Value> {
    if let Some(function) = super::table::function(name) {
        return (function.call)(arguments);
    }
    match name {
        "plan" => plan(Options::new("file", arguments)),
        "opensForAppend" => file::opens_for_append(Options::new("file", arguments)),
        "hasOnlyPlainAppends" => file::has_only_plain_appends(Options::new("file", arguments)),
        "tar" => archive::declare(Options::new("tar", arguments)),
        "checkEntry" => archive::check_entry(Options::new("append", arguments)),
        "archiveSelect" => archive::open::select(Options::new("open", arguments)),
        "archiveResolve" => archive::open::resolve(Options::new("open", arguments)),
        "archiveClose" => archive::open::close(Options::new("open", arguments)),
        _ => super::stages::call(name, arguments),
    }
}

fn plan(arguments: Options<'_>) -> Result<Value> {
    let plan = Plan::new(arguments)?;
    Ok(Value::map([
        ("cannotFlush", plan.lacking(|traits| traits.flushes).into()),
        ("handle", Value::handle(plan)),
    ]))
}

arguments! {
    pub struct RuntimeFacts<'a> {
        largest_buffer: Number,
    }

    pub struct ConfigureOptions<'a> {
        threads?: Number,
    }
}

record! {
    pub struct Configuration {
        threads: usize,
    }
}

pub fn runtime(facts: RuntimeFacts<'_>) -> Result<()> {
    set_largest_buffer(facts.largest_buffer.limit()?.unwrap_or(u64::MAX));
    Ok(())
}

pub fn configure(options: ConfigureOptions<'_>) -> Result<Configuration> {
    if let Some(threads) = options.threads.integer(1..=1024)? {
        pool::set_threads(threads);
    }
    Ok(Configuration { threads: pool::threads() })
}
