//! The operations on a chain of bytes.

use futures_lite::StreamExt as _;

use super::file::{FileSpec, Need};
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
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&job).await?;
        let flow = match range {
            Some(range) => route.read_range(&job, range).await?,
            None => route.read(&job)?,
        };
        drop(route);
        if to_stream {
            host::outflow(&job, limited(flow, max_bytes.unwrap_or(u64::MAX))).await?;
            return Ok(Value::Null);
        }
        Ok(collect(flow, max_bytes.unwrap_or(DEFAULT_MAX_BYTES)).await?.into())
    }))
}

/// Writes `bytes` to a route; without them, what JavaScript holds (`size`) or streams. An append first writes
/// `separator`, unless the file is empty or ends in that.
pub fn write(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let (job, route) = (job.clone(), Route::from_arguments(arguments, "route")?);
    let bytes = arguments.bytes("bytes")?;
    let (mut flow, size): (Flow, _) = match (bytes, arguments.size("size")?) {
        (Some(bytes), _) => (flow_of(bytes.clone()), Some(bytes.len() as u64)),
        (None, Some(size)) => {
            (flow_of_range(std::sync::Arc::new(host::HostBytes { size }), 0..size), Some(size))
        }
        (None, None) => (host::inflow(&job, "read", Value::Null), None),
    };
    job.progress(|progress| progress.total_bytes = size);
    let need = match (bytes, size.is_some() || arguments.flag("hasAllInput")? == Some(true)) {
        (Some(_), _) => Need::Nothing,
        (None, true) => Need::JavaScript,
        (None, false) => Need::Input,
    };
    let queues =
        arguments.flag("openEnded")? != Some(true) || route.file().is_some_and(FileSpec::queues_writers);
    let turn = if queues { route.take_turn_for(&job, need, None)? } else { None };
    let turn = turn.map(|turn| turn.with_all_input(bytes.is_some() && route.is_self_contained()));
    let separator = arguments.bytes("separator")?.cloned();
    Ok(Box::pin(async move {
        let target = route.open_target(&job, turn).await?;
        // Boxed, so that the writes that wait in a burst do not each carry room for it.
        Box::pin(async move {
            if let (Some(target), Some(separator)) = (&target, separator)
                && target.lacks_ending(&separator)?
            {
                flow = Box::pin(flow_of(separator).chain(flow));
            }
            Ok(Value::map(route.write(&job, target, flow).await?.fields()))
        })
        .await
    }))
}

/// Reads one route and writes another.
pub fn copy(job: &Job, arguments: Options<'_>) -> Result<Pending<'static, Value>> {
    let from = Route::from_arguments(arguments, "route")?.unmetered();
    let (job, to) = (job.clone(), Route::from_arguments(arguments, "to")?);
    let max_bytes = arguments.limit("maxBytes")?.unwrap_or(u64::MAX);
    let input = from.file().cloned();
    let mut from = from.queue_read(&job)?;
    let turn = to.take_turn_for(&job, from.need_as_input(), input.as_ref())?;
    Ok(Box::pin(async move {
        let target = to.open_target(&job, turn).await?;
        let flow = limited(from.open(&job).await?.read(&job)?, max_bytes);
        Ok(Value::map(to.write(&job, target, flow).await?.fields()))
    }))
}
