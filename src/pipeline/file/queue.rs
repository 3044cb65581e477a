//! The queue of operations on one file: it decides which write or read may go on, and which must wait. It
//! does no I/O and takes no locks.
//!
//! Each operation has a ticket, given in the order of the calls, and writes go in that order. A read waits
//! for the earlier writes that will end whatever its caller does next. So that they can end, those writes may
//! pass the ones that the read does not wait for.

use std::collections::{BTreeMap, BTreeSet};
use std::task::Waker;

pub(super) type Ticket = u64;

/// What a write needs, besides the thread pool, in order to end, from least to most. A read waits only for
/// the writes whose need is at most some level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Nothing,
    /// The write has all its input, but JavaScript must run, as for a validator. A sync call cannot wait for
    /// it.
    JavaScript,
    /// The caller decides when the write's input ends. No read can wait for it.
    Input,
}

const NEEDS: [Need; 3] = [Need::Nothing, Need::JavaScript, Need::Input];

/// What a write does to the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    /// Renames a new file over it.
    Replace,
    /// Overwrites all of it, in place.
    Rewrite,
    /// The result depends on the old contents, as in an append or a copy onto itself.
    Update,
}

#[derive(Default)]
pub(super) struct FileQueue {
    /// The unfinished writes, indexed by `Need`. Each has its waker while it waits.
    writes: [BTreeMap<Ticket, Option<Waker>>; 3],
    /// The writes that may pass no other. Every write behind one of these is one too.
    ordered: BTreeSet<Ticket>,
    replacements: usize,
    appends: usize,
    /// Indexed by `Need`: the highest ticket of a read that has waited for writes up to that need. Such
    /// writes with lower tickets may pass the writes that need more.
    awaited_before: [Ticket; 3],
    /// The waiting reads, indexed by the highest `Need` that they wait for.
    waiting_reads: [BTreeMap<Ticket, Waker>; 3],
    /// Reads that are done waiting and have yet to open the file. No change in place starts meanwhile.
    opening: BTreeSet<Ticket>,
    /// Writes that are changing the file in place.
    changing_in_place: BTreeMap<Ticket, Need>,
    /// Writes that wait for `opening` to be empty.
    waiting_to_change: BTreeMap<Ticket, Waker>,
    /// An append that is waiting for a file lock which may be held for long, under another name or in another
    /// process. Reads wait neither for it nor for the writes behind it.
    pub stalled: Option<Ticket>,
    /// Set for a device or a FIFO. A FIFO's writer waits for a reader, so reads never wait here, and writes
    /// never pass each other.
    pub is_device: bool,
}

/// What the queue records of a write.
#[derive(Clone, Copy, Debug)]
pub(super) struct Write {
    pub ticket: Ticket,
    pub need: Need,
    pub effect: Effect,
    pub appends: bool,
}

impl FileQueue {
    pub fn is_empty(&self) -> bool {
        self.writes.iter().all(BTreeMap::is_empty)
            && self.waiting_reads.iter().all(BTreeMap::is_empty)
            && self.opening.is_empty()
    }

    pub fn has_write_that_needs(&self, need: Need) -> bool {
        !self.writes[need as usize].is_empty()
    }

    pub fn has_write_beyond(&self, need: Need) -> bool {
        self.first_beyond(need).is_some()
    }

    pub fn has_only_appends_that_need_nothing(&self) -> bool {
        self.appends == self.writes[Need::Nothing as usize].len() && !self.has_write_beyond(Need::Nothing)
    }

    /// Whether a write with this effect could go before all those in the queue, and still leave the file as
    /// it would have after them.
    pub fn can_be_passed_by(&self, effect: Effect) -> bool {
        match effect {
            Effect::Replace => true,
            // An earlier replacement would unlink the file that the rewrite has opened.
            Effect::Rewrite => self.ordered.is_empty() && self.replacements == 0,
            Effect::Update => false,
        }
    }

    /// Whether some write may be waiting for JavaScript, and none depends on the order. A write that this
    /// JavaScript starts must then be able to go first.
    pub fn can_be_passed_from_javascript(&self) -> bool {
        self.has_write_that_needs(Need::JavaScript) && self.ordered.is_empty()
    }

    pub fn add_write(&mut self, write: Write) {
        if !self.ordered.is_empty() || !self.can_be_passed_by(write.effect) {
            self.ordered.insert(write.ticket);
        }
        self.replacements += usize::from(write.effect == Effect::Replace);
        self.appends += usize::from(write.appends);
        self.writes[write.need as usize].insert(write.ticket, None);
    }

    /// Removes the write, and returns its waker if it had one.
    pub fn remove_write(&mut self, write: Write) -> Option<Waker> {
        self.ordered.remove(&write.ticket);
        self.replacements -= usize::from(write.effect == Effect::Replace);
        self.appends -= usize::from(write.appends);
        self.changing_in_place.remove(&write.ticket);
        self.stalled.take_if(|stalled| *stalled == write.ticket);
        let waker = self.writes[write.need as usize].remove(&write.ticket).flatten();
        waker.or(self.waiting_to_change.remove(&write.ticket))
    }

    /// Whether the write may start. If not, `wake` returns `waker` once it may.
    pub fn poll_write(&mut self, write: Write, waker: &Waker) -> bool {
        let may_start = self.may_write(write.ticket, write.need);
        if !may_start {
            self.writes[write.need as usize].insert(write.ticket, Some(waker.clone()));
        }
        may_start
    }

    /// Whether the write may start to change the file in place, which it may once no read is opening the
    /// file. If not, `wake` returns `waker` later. `need` is what the rest of the write needs.
    pub fn poll_change(&mut self, write: Write, need: Need, waker: &Waker) -> bool {
        if self.opening.is_empty() {
            self.changing_in_place.insert(write.ticket, need);
        } else {
            self.waiting_to_change.insert(write.ticket, waker.clone());
        }
        self.opening.is_empty()
    }

    /// Like `poll_write`, for a read that waits for writes up to `need`. Once it may go on, it is in
    /// `opening`.
    pub fn poll_read(&mut self, ticket: Ticket, need: Need, waker: &Waker) -> bool {
        if self.opening.contains(&ticket) || self.may_read(ticket, need) {
            self.waiting_reads[need as usize].remove(&ticket);
            self.opening.insert(ticket);
            return true;
        }
        let awaited = &mut self.awaited_before[need as usize];
        *awaited = ticket.max(*awaited);
        self.waiting_reads[need as usize].insert(ticket, waker.clone());
        false
    }

    /// Removes the read, and returns its waker if it had one.
    pub fn remove_read(&mut self, ticket: Ticket, need: Need) -> Option<Waker> {
        self.opening.remove(&ticket);
        self.waiting_reads[need as usize].remove(&ticket)
    }

    /// The wakers of all operations that may go on now. Call it after each change to the queue.
    pub fn wake(&mut self) -> Vec<Waker> {
        let mut wakers = Vec::new();
        for need in NEEDS {
            let index = need as usize;
            while let Some(ticket) =
                first(&self.waiting_reads[index]).filter(|read| self.may_read(*read, need))
            {
                wakers.extend(self.waiting_reads[index].remove(&ticket));
                self.opening.insert(ticket);
            }
            if first(&self.writes[index]).is_some_and(|write| self.may_write(write, need)) {
                wakers.extend(self.writes[index].values_mut().next().and_then(Option::take));
            }
        }
        if self.opening.is_empty() {
            wakers.extend(std::mem::take(&mut self.waiting_to_change).into_values());
        }
        wakers
    }

    /// Whether the write is first in the queue or, if a read waits for it, first among the writes that the
    /// read waits for.
    fn may_write(&self, ticket: Ticket, need: Need) -> bool {
        let may_pass = !self.is_device && !self.ordered.contains(&ticket);
        let is_awaited = |by: &Need| may_pass && need <= *by && ticket < self.awaited_before[*by as usize];
        self.first_up_to(NEEDS.into_iter().find(is_awaited).unwrap_or(Need::Input)) == Some(ticket)
    }

    fn may_read(&self, ticket: Ticket, need: Need) -> bool {
        // The first write that may not pass one which the read cannot wait for. The read cannot wait for this
        // write either, nor for any behind it.
        let held_up = self.first_beyond(need).and_then(|beyond| self.ordered.range(beyond..).next());
        let horizon =
            held_up.into_iter().chain(&self.stalled).fold(ticket, |horizon, write| horizon.min(*write));
        self.is_device
            || (self.first_up_to(need).is_none_or(|write| write >= horizon)
                && self.changing_in_place.values().all(|write_need| *write_need > need))
    }

    fn first_up_to(&self, need: Need) -> Option<Ticket> {
        self.writes[..=need as usize].iter().filter_map(first).min()
    }

    fn first_beyond(&self, need: Need) -> Option<Ticket> {
        self.writes[need as usize + 1..].iter().filter_map(first).min()
    }
}

fn first<T>(by_ticket: &BTreeMap<Ticket, T>) -> Option<Ticket> {
    by_ticket.keys().next().copied()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn writes() -> impl Strategy<Value = Vec<Write>> {
        let effects = vec![Effect::Replace, Effect::Rewrite, Effect::Update];
        let kind = (prop::sample::select(NEEDS.to_vec()), prop::sample::select(effects));
        prop::collection::vec(kind, 0..7).prop_map(|kinds| {
            let write = |(ticket, (need, effect))| Write { ticket, need, effect, appends: false };
            (0..).zip(kinds).map(write).collect()
        })
    }

    proptest! {
        /// Writes that need more than the read allows never end here, as when they wait for the read's caller.
        #[test]
        fn a_read_gets_its_turn_and_sees_what_could_end(mut writes in writes(), is_sync in any::<bool>()) {
            let (mut queue, waker) = (FileQueue::default(), Waker::noop());
            let need = if is_sync { Need::Nothing } else { Need::JavaScript };
            writes.iter().for_each(|write| queue.add_write(*write));
            let all_replace = writes.iter().all(|write| write.effect == Effect::Replace);
            let all_can_end = writes.iter().all(|write| write.need <= need);
            while !queue.poll_read(100, need, waker) {
                let next = writes.iter().position(|write| write.need <= need && queue.poll_write(*write, waker));
                prop_assert!(next.is_some(), "the read waits for ever");
                let place = next.unwrap_or_default();
                prop_assert!(place == 0 || writes[..=place].iter().all(|write| write.effect != Effect::Update));
                queue.remove_write(writes.remove(place));
            }
            if all_replace || all_can_end {
                prop_assert!(writes.iter().all(|write| write.need > need));
            }
        }

        #[test]
        fn with_no_read_only_the_first_write_goes(writes in writes()) {
            let mut queue = FileQueue::default();
            writes.iter().for_each(|write| queue.add_write(*write));
            for write in writes {
                prop_assert_eq!(queue.poll_write(write, Waker::noop()), write.ticket == 0);
            }
        }
    }
}
