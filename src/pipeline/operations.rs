//! The operations on a chain of bytes.

use super::sink::limited;
use super::{DEFAULT_MAX_BYTES, Flow, Job, Route, collect, flow_of, flow_of_range, host};
use crate::base::{Options, Result, Value};
use crate::stage::Pending;

/// An operation checks its arguments on JavaScript's thread, and returns the work for the pool.
pub type Operation = fn(&Job, Options<'_>) -> Result<Pending<'static, Value>>;

/// Reads a route, or a range of it, into one buffer or, with `toStream`, into a stream.
pub fn read(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let (job, route) = (job.clone(), Route::from_arguments(arguments, "route")?);
    let max_bytes = arguments.limit("maxBytes")?;
    let to_stream = arguments.flag("toStream")? == Some(true);
    let range = match (arguments.size("offset")?, arguments.limit("length")?) {
        (None, None) => None,
        (offset, length) => {
            Some(offset.unwrap_or(0)..offset.unwrap_or(0).saturating_add(length.unwrap_or(u64::MAX)))
        }
    };
    Ok(Box::pin(async move {
        let flow = match range {
            Some(range) => route.read_range(&job, range).await?,
            None => route.read(&job)?,
        };
        if to_stream {
            host::outflow(&job, limited(flow, max_bytes.unwrap_or(u64::MAX))).await?;
            return Ok(Value::Null);
        }
        Ok(collect(flow, max_bytes.unwrap_or(DEFAULT_MAX_BYTES)).await?.into())
    }))
}

/// Writes `bytes` to a route; without them, what JavaScript holds (`size`) or streams.
pub fn write(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let (job, route) = (job.clone(), Route::from_arguments(arguments, "route")?);
    let bytes = arguments.bytes("bytes")?;
    let (flow, size): (Flow, _) = match (bytes, arguments.size("size")?) {
        (Some(bytes), _) => (flow_of(bytes.clone()), Some(bytes.len() as u64)),
        (None, Some(size)) => {
            (flow_of_range(std::sync::Arc::new(host::HostBytes { size }), 0..size), Some(size))
        }
        (None, None) => (host::inflow(&job, "read", Value::Null), None),
    };
    job.progress(|progress| progress.total_bytes = size);
    // An open-ended stream that replaces a file would hold up every later write, so it does not queue.
    let queues = arguments.flag("openEnded")? != Some(true) || route.file().is_some_and(|file| file.append);
    let turn = if queues { route.take_turn(&job, bytes.is_some())? } else { None };
    let turn = turn.map(|turn| turn.brief(bytes.is_some() && route.is_self_contained()));
    Ok(Box::pin(async move {
        let target = route.open_target(&job, turn).await?;
        Ok(Value::map(route.write(&job, target, flow).await?.fields()))
    }))
}

/// Reads one route and writes another.
pub fn copy(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let from = Route::from_arguments(arguments, "route")?.unmetered();
    let (job, to) = (job.clone(), Route::from_arguments(arguments, "to")?);
    let max_bytes = arguments.limit("maxBytes")?.unwrap_or(u64::MAX);
    let turn = to.take_turn(&job, from.is_self_contained())?;
    Ok(Box::pin(async move {
        let target = to.open_target(&job, turn).await?;
        let flow = limited(from.read(&job)?, max_bytes);
        Ok(Value::map(to.write(&job, target, flow).await?.fields()))
    }))
}
