//! The operations on a chain of bytes. Each checks its arguments on JavaScript's thread, and returns the work for
//! the pool.

use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::file::{FileSpec, Need};
use super::sink::limited;
use super::topics::READ;
use super::{
    DEFAULT_MAX_BYTES, Flow, Job, Route, RouteArguments, Written, collect, flow_of, flow_of_range, host,
};
use crate::base::Result;
use crate::base::boundary::{Binary, Number, arguments};
use crate::stage::Pending;

arguments! {
    pub struct ReadArguments<'a> {
        route: RouteArguments<'a>,
        max_bytes?: Number,
        offset?: Number,
        length?: Number,
        to_stream?: bool,
    }

    pub struct WriteArguments<'a> {
        route: RouteArguments<'a>,
        bytes?: Binary,
        size?: Number,
        /// The stream of input waits for nothing but JavaScript's thread.
        has_all_input?: bool,
        /// The input comes from a `writer()`, which its caller may keep open for any time.
        open_ended?: bool,
        separator?: Binary,
    }

    pub struct CopyArguments<'a> {
        route: RouteArguments<'a>,
        to: RouteArguments<'a>,
        max_bytes?: Number,
    }
}

/// Reads a route, or a range of it, into one buffer or, with `to_stream`, into a stream. The result is then empty.
pub fn read(job: &Job, arguments: ReadArguments<'_>) -> Result<Pending<'static, Bytes>> {
    let (job, route) = (job.clone(), Route::new(arguments.route)?);
    let max_bytes = arguments.max_bytes.limit()?;
    let to_stream = arguments.to_stream.is_set()?;
    let range = match (arguments.offset.size()?, arguments.length.limit()?) {
        (None, None) => None,
        (offset, length) => {
            Some(offset.unwrap_or(0)..offset.unwrap_or(0).saturating_add(length.unwrap_or(u64::MAX)))
        }
    };
    if to_stream && route.is_stream() && !job.is_blocking() {
        job.allow_steps_on_caller();
    }
    let queued = route.queue_read(&job)?;
    Ok(Box::pin(async move {
        let route = queued.open(&job).await?;
        let flow = match range {
            Some(range) => route.read_range(&job, range).await?,
            None => route.read(&job)?,
        };
        drop(route);
        if to_stream {
            host::send_to_js(&job, limited(flow, max_bytes.unwrap_or(u64::MAX))).await?;
            return Ok(Bytes::new());
        }
        collect(flow, max_bytes.unwrap_or(DEFAULT_MAX_BYTES)).await
    }))
}

/// Writes `bytes` to a route; without them, what JavaScript holds (`size`) or streams. An append first writes
/// `separator`, unless the file is empty or ends in that.
pub fn write(job: &Job, arguments: WriteArguments<'_>) -> Result<Pending<'static, Written>> {
    let (job, route) = (job.clone(), Route::new(arguments.route)?);
    let bytes = arguments.bytes.bytes()?;
    let (mut flow, size): (Flow, _) = match (bytes, arguments.size.size()?) {
        (Some(bytes), _) => (flow_of(bytes.clone()), Some(bytes.len() as u64)),
        (None, Some(size)) => {
            (flow_of_range(std::sync::Arc::new(host::HostBytes { size }), 0..size), Some(size))
        }
        (None, None) => (host::flow_from_js(&job, READ, ()), None),
    };
    if size.is_none() && route.is_stream() && !job.is_blocking() {
        job.allow_steps_on_caller();
    }
    job.progress(|progress| progress.total_bytes = size);
    let need = match (bytes, size.is_some() || arguments.has_all_input.is_set()?) {
        (Some(_), _) => Need::Nothing,
        (None, true) => Need::JavaScript,
        (None, false) => Need::Input,
    };
    let queues = !arguments.open_ended.is_set()? || route.file().is_some_and(FileSpec::queues_writers);
    let turn = if queues { route.take_turn_for(&job, need, None)? } else { None };
    let turn = turn.map(|turn| turn.with_all_input(bytes.is_some() && route.is_self_contained()));
    let separator = arguments.separator.bytes()?.cloned();
    Ok(Box::pin(async move {
        let target = route.open_target(&job, turn).await?;
        // Boxed, so that the writes that wait in a burst do not each carry room for it.
        Box::pin(async move {
            if let (Some(target), Some(separator)) = (&target, separator)
                && target.lacks_ending(&separator)?
            {
                flow = Box::pin(flow_of(separator).chain(flow));
            }
            route.write(&job, target, flow).await
        })
        .await
    }))
}

/// Reads one route and writes another.
pub fn copy(job: &Job, arguments: CopyArguments<'_>) -> Result<Pending<'static, Written>> {
    let from = Route::new(arguments.route)?;
    let (job, to) = (job.clone(), Route::new(arguments.to)?);
    let max_bytes = arguments.max_bytes.limit()?.unwrap_or(u64::MAX);
    let (from, turn) = to.take_turn_to_copy(&job, from)?;
    Ok(Box::pin(async move {
        let target = to.open_target(&job, turn).await?;
        let flow = limited(from.open(&job).await?.read(&job)?, max_bytes);
        to.write(&job, target, flow).await
    }))
}
