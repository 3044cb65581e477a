//! Lets a job take small steps on the JavaScript thread that has just answered it. Waking a worker, and being woken
//! by it, costs far more than compressing a short message.
//!
//! The task is polled there once. A job allows that only if all that can take long in it is its stages, and the driver
//! yields before any call of a stage that may. A task that has yielded goes to the pool.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use super::Job;
use super::pool::{self, Runnable};

/// The most input that a stage may be given, or may still hold, for a step on the caller's thread.
pub(super) const LIGHT_INPUT: usize = 4 << 10;
/// A stage may take a step there only if its last one of that kind took less than this.
const QUICK_STEP: Duration = Duration::from_micros(500);
/// What all jobs together may take of that thread, each time that it takes its mail.
const ALLOWANCE: Duration = Duration::from_millis(2);

enum Wanted {
    Nothing,
    Task,
    Caught(Runnable),
}

thread_local! {
    static WANTED: RefCell<Wanted> = const { RefCell::new(Wanted::Nothing) };
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
    static SPENT: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Called when this thread takes its mail, which it does only while the event loop gets its turns.
pub fn renew_caller_allowance() {
    SPENT.set(Duration::ZERO);
}

/// Calls `wake`, and polls on this thread the task that it wakes.
pub(super) fn run_woken(job: &Job, wake: impl FnOnce()) {
    // Quick steps add up when many streams are written at once.
    if SPENT.get() >= ALLOWANCE {
        return wake();
    }
    WANTED.set(Wanted::Task);
    wake();
    let Wanted::Caught(runnable) = WANTED.replace(Wanted::Nothing) else { return };
    let started = Instant::now();
    IS_RUNNING.set(true);
    pool::run_once(job, runnable);
    IS_RUNNING.set(false);
    SPENT.set(SPENT.get() + started.elapsed());
}

/// Gives a task that was woken back, unless `run_woken` is waiting for it.
pub(super) fn catch(runnable: Runnable) -> Option<Runnable> {
    WANTED.with_borrow_mut(|wanted| {
        if !matches!(wanted, Wanted::Task) {
            return Some(runnable);
        }
        *wanted = Wanted::Caught(runnable);
        None
    })
}

/// Whether the running task is on the caller's thread.
pub(super) fn is_here() -> bool {
    IS_RUNNING.get()
}

/// What a stage's earlier steps say about its next one.
#[derive(Default)]
pub(super) struct StepCost {
    /// Input that the stage may have left for later.
    held: usize,
    /// How long it took to turn such input into output, the last time. `None` before the first.
    last: Option<Duration>,
    /// The same, so far, for the time that is under way.
    spent: Duration,
}

impl StepCost {
    /// Whether the stage has little to work on, once it has `more` bytes.
    pub fn is_small(&self, more: usize) -> bool {
        self.held.saturating_add(more) <= LIGHT_INPUT
    }

    pub fn is_light(&self, more: usize) -> bool {
        self.is_small(more) && self.last.is_some_and(|last| last < QUICK_STEP)
    }

    /// Runs a step, which takes in `more` bytes. Only small ones are timed, since only their time is used.
    pub fn measure<T>(&mut self, more: usize, step: impl FnOnce() -> T) -> T {
        let started = self.is_small(more).then(Instant::now);
        self.held = self.held.saturating_add(more);
        let result = step();
        self.spent += started.map_or(QUICK_STEP, |started| started.elapsed());
        result
    }

    /// A block went to a task of its own, where it is not timed.
    pub fn note_slow(&mut self) {
        self.spent = self.spent.max(QUICK_STEP);
    }

    /// The stage's output has caught up with its input.
    pub fn settle(&mut self) {
        *self = Self { last: Some(self.spent), ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use bytes::Bytes;

    use crate::base::Value;
    use crate::pipeline::topics::READ;
    use crate::pipeline::{
        Callbacks, Direction, Job, Message, Packet, apply_stage, flow_from_js, host, run_stage,
    };
    use crate::stage::Declared;
    use crate::stage::testing::declared;

    /// Writes and flushes a message of each size, and says for each whether this thread gave its output.
    fn ran_here(stage: &str, level: i32, sizes: &[usize], takes_mail: bool) -> Vec<bool> {
        let pieces = sizes.iter().map(|size| Bytes::from(vec![7; *size])).collect();
        pieces_ran_here(&declared(stage, [("level", level.into())]), Direction::Encode, pieces, takes_mail)
    }

    fn pieces_ran_here(stage: &Declared, way: Direction, pieces: Vec<Bytes>, takes_mail: bool) -> Vec<bool> {
        let (sender, messages) = mpsc::channel();
        let post = move |message| drop(sender.send((message, thread::current().id())));
        let job = Job::new(post, Callbacks::default());
        job.allow_steps_on_caller();
        let flow = apply_stage(&job, stage, way, flow_from_js(&job, READ, ())).unwrap();
        let sender = job.clone();
        job.start(async move { host::send_to_js(&sender, flow).await.map(|()| Value::Null) }).unwrap();

        let count = pieces.len();
        let mut input = pieces.into_iter().flat_map(|piece| [piece.into(), "sync".into()]);
        let (mut places, mut questions, mut is_here) = (Vec::new(), Vec::new(), true);
        while places.len() < count {
            match messages.recv().unwrap() {
                (Message::Ask { ticket, topic, .. }, thread) => {
                    is_here &= topic != "write" || thread == thread::current().id();
                    questions.push((ticket, topic));
                }
                (Message::Tell { topic, .. }, thread) => {
                    is_here &= topic != "writeFlushed" || thread == thread::current().id();
                    places.push(std::mem::replace(&mut is_here, true));
                }
                // Answering only an idle job leaves no race with the worker that asked.
                (Message::Idle { .. }, _) => {
                    if let Some((ticket, topic)) = questions.pop() {
                        let answer = if topic == "read" { input.next() } else { None };
                        if takes_mail {
                            super::renew_caller_allowance();
                        }
                        job.answer(ticket, answer.unwrap_or(Value::Null));
                    }
                }
                (Message::Done(outcome), _) => panic!("the job ended: {:?}", outcome.err()),
            }
        }
        job.cancel();
        places
    }

    #[test]
    fn short_messages_run_on_the_caller_but_not_the_first_or_a_large_one() {
        for stage in ["gzip", "zstd", "brotli"] {
            let places = ran_here(stage, 1, &[[80; 200].as_slice(), &[100_000]].concat(), true);
            assert!(!places[0] && !places[200] && places.contains(&true), "{stage}");
        }
    }

    #[test]
    fn brotli_is_never_decoded_on_the_caller() {
        let text: Vec<u8> =
            (0..20_000u64).flat_map(|number| (number * number).to_string().into_bytes()).collect();
        for (name, may_run_here) in [("gzip", true), ("brotli", false)] {
            let stage = declared(name, [("level", 1.into())]);
            let stored =
                run_stage(&stage, Direction::Encode, vec![Packet::Data(text.clone().into())]).unwrap();
            let pieces = stored.chunks(1000).map(Bytes::copy_from_slice).collect();
            let places = pieces_ran_here(&stage, Direction::Decode, pieces, true);
            assert_eq!(places.contains(&true), may_run_here, "{name}");
        }
    }

    #[test]
    fn steps_go_to_the_pool_once_they_have_added_up() {
        let places = ran_here("gzip", 1, &[80; 5000], false);
        assert!(!places[4000..].contains(&true));
    }
}
