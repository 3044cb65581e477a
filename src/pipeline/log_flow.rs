//! Regroups the encoded output of an append, so that the file ends with a whole member as often as possible.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Poll;

use futures_lite::{StreamExt as _, stream};
use parking_lot::Mutex;

use super::{Flow, Packet};
use crate::base::{Buf, CHUNK, Result};

/// Up to this much is gathered for one `write` call, which another program's append cannot interleave with.
const MAX_GATHERED: usize = 4 * CHUNK;
/// Less output than this is only a header, which is not worth writing by itself when the input pauses.
const SMALLEST_PART: usize = 64;

#[derive(Default)]
struct Input {
    /// The flushes that have entered the stages and not yet left them.
    flushes: VecDeque<Packet>,
    is_waiting: bool,
}

/// Runs `flow` through `stages`, and gives each member as one packet unless it is large or its input pauses.
///
/// With `flush_ends_member`, every flush ends the members, so that a flushed log is a whole file to which any program
/// can add. What comes out still tells a flush from a `Packet::Finish`. The last byte of an unfinished member is
/// held back, so that a killed writer never leaves what looks like a flush, which a repair would have to keep.
pub(super) fn in_members(
    mut flow: Flow,
    flush_ends_member: bool,
    stages: impl FnOnce(Flow) -> Result<Flow>,
) -> Result<Flow> {
    let input = Arc::new(Mutex::new(Input::default()));
    let noted = Arc::clone(&input);
    let mut encoded = stages(Box::pin(stream::poll_fn(move |context| {
        let next = flow.poll_next(context);
        let mut input = noted.lock();
        input.is_waiting = next.is_pending();
        next.map_ok(|packet| match packet {
            Packet::Flush(mode) => {
                input.flushes.push_back(packet);
                if flush_ends_member { Packet::Finish } else { Packet::Flush(mode) }
            }
            Packet::Finish => {
                input.flushes.push_back(packet);
                Packet::Finish
            }
            other => other,
        })
    })))?;
    let (mut gathered, mut held_back) = (Buf::default(), None);
    Ok(Box::pin(stream::poll_fn(move |context| {
        loop {
            let next = held_back.take().map_or_else(|| encoded.poll_next(context), Poll::Ready);
            let is_mid_member =
                flush_ends_member && matches!(next, Poll::Pending | Poll::Ready(Some(Ok(Packet::Data(_)))));
            match next {
                Poll::Ready(Some(Ok(Packet::Data(bytes))))
                    if gathered.len() + bytes.len() <= MAX_GATHERED =>
                {
                    gathered.extend(&bytes);
                    continue;
                }
                Poll::Ready(Some(Ok(Packet::Data(mut bytes))))
                    if flush_ends_member && gathered.is_empty() =>
                {
                    gathered.extend(&bytes.split_off(bytes.len() - 1));
                    return Poll::Ready(Some(Ok(Packet::Data(bytes))));
                }
                Poll::Ready(Some(Ok(Packet::Flush(_) | Packet::Finish))) if gathered.is_empty() => {
                    return Poll::Ready(Some(Ok(input.lock().flushes.pop_front().unwrap_or(Packet::Finish))));
                }
                Poll::Ready(Some(Err(_))) => return next,
                Poll::Ready(_) if gathered.is_empty() => return next,
                Poll::Ready(next) => held_back = Some(next),
                Poll::Pending => {
                    let input = input.lock();
                    if !input.is_waiting || !input.flushes.is_empty() || gathered.len() < SMALLEST_PART {
                        return Poll::Pending;
                    }
                }
            }
            let mut bytes = std::mem::take(&mut gathered).freeze();
            // A lone byte goes out ahead of a packet that is too large to gather.
            if is_mid_member && bytes.len() > 1 {
                gathered.extend(&bytes.split_off(bytes.len() - 1));
            }
            return Poll::Ready(Some(Ok(Packet::Data(bytes))));
        }
    })))
}
