//! The functions that set up the engine, and the one that makes a plan.

use crate::base::Result;
use crate::base::boundary::{Handle, Number, arguments, record};
use crate::pipeline::{Plan, PlanArguments, pool, set_largest_buffer};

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

    pub struct Planned {
        /// The name of a stage that cannot flush.
        cannot_flush: Option<&'static str>,
        handle: Handle<Plan>,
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

pub fn plan(arguments: PlanArguments<'_>) -> Result<Planned> {
    let plan = Plan::new(arguments)?;
    Ok(Planned { cannot_flush: plan.lacking(|traits| traits.flushes), handle: Handle::new(plan) })
}
