//! One operation: its tasks, its messages to JavaScript, its cancellation, and its one settlement.

use std::cell::RefCell;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_lite::FutureExt as _;
use futures_lite::future::poll_fn;
use parking_lot::Mutex;

use super::panic_guard::DropPanicGuard;
use super::pool::TaskInfo;
use super::progress::Meter;
use super::topics::{COMMITTING, EVENT, PROGRESS, StageEvent};
use super::{Progress, caller, pool};
use crate::base::boundary::{Notice, Question};
use crate::base::{Error, Result, Value, run_blocking};

/// A job counts as short until it has used this much CPU time since it was last idle.
const SHORT_JOB: Duration = Duration::from_millis(3);

/// Bounds the threads that wait for disks, apart from the pool.
static DISK_WAITS: async_lock::Semaphore = async_lock::Semaphore::new(8);

/// Dropping a task cancels it.
pub type Task<T> = async_task::Task<T, TaskInfo>;

/// What a job sends to JavaScript.
pub enum Message {
    /// Wants a `Job::answer` with this ticket.
    Ask {
        ticket: u32,
        topic: &'static str,
        value: Value,
    },
    Tell {
        topic: &'static str,
        value: Value,
    },
    /// The job waits for JavaScript alone, so it need not keep the process alive. `signals` counts the answers and
    /// cancellations that it has received, so that JavaScript can tell if this message is out of date.
    Idle {
        signals: u32,
    },
    /// Always the last message.
    Done(Result<Value>),
}

/// Takes a job's messages, from any thread.
pub trait Host: Send + Sync {
    fn post(&self, message: Message);

    /// Whether JavaScript's thread is blocked until the job is done, as in a `…Sync` call.
    fn is_blocked(&self) -> bool {
        false
    }

    /// Whether messages of any job are waiting for JavaScript's thread to take them.
    fn has_backlog(&self) -> bool {
        false
    }
}

impl<F: Fn(Message) + Send + Sync> Host for F {
    fn post(&self, message: Message) {
        self(message);
    }
}

/// The host of a sync call that has no callbacks.
struct BlockedCaller;

impl Host for BlockedCaller {
    fn post(&self, _message: Message) {}

    fn is_blocked(&self) -> bool {
        true
    }
}

/// Which of the caller's callbacks a job has.
#[derive(Clone, Copy, Default)]
pub struct Callbacks {
    pub progress: bool,
    /// JavaScript may want the job stopped, by a signal or a callback that throws, so `commit` asks first.
    pub confirms: bool,
    /// The job has callbacks besides `onProgress`, whose verdict `commit` must always wait for.
    pub handlers: bool,
}

#[derive(Clone)]
pub struct Job(Arc<Shared>);

struct Shared {
    host: Box<dyn Host>,
    callbacks: Callbacks,
    state: Mutex<State>,
    meter: Meter,
    spent_nanos: AtomicU64,
    /// The job is cancelled, and only has to release what it holds.
    is_stopping: AtomicBool,
    runs_on_caller: AtomicBool,
}

#[derive(Default)]
struct State {
    /// Tasks that are queued or running, and waits that will end without JavaScript.
    activity: usize,
    signals: u32,
    /// Tasks from `spawn` whose futures still exist.
    children: usize,
    cancelled: bool,
    committed: bool,
    is_confirmation_waived: bool,
    awaiting_waiver: Option<Waker>,
    done: bool,
    root: Option<Waker>,
    next_ticket: u32,
    questions: Vec<OpenQuestion>,
}

struct OpenQuestion {
    ticket: u32,
    answer: Option<Value>,
    asker: Option<Waker>,
}

thread_local! {
    static CURRENT: RefCell<Option<Job>> = const { RefCell::new(None) };
}

impl Job {
    pub fn new(host: impl Host + 'static, callbacks: Callbacks) -> Self {
        let (host, meter) = (Box::new(host), Meter::new(callbacks.progress));
        Self(Arc::new(Shared {
            host,
            callbacks,
            state: Mutex::default(),
            meter,
            spent_nanos: AtomicU64::new(0),
            is_stopping: AtomicBool::new(false),
            runs_on_caller: AtomicBool::new(false),
        }))
    }

    /// A job whose messages are dropped.
    pub fn detached() -> Self {
        Self::new(drop::<Message>, Callbacks::default())
    }

    /// `detached`, for a `…Sync` call.
    pub fn blocking() -> Self {
        Self::new(BlockedCaller, Callbacks::default())
    }

    /// The job whose task is running on this thread. For objects that outlive the job that made them.
    pub fn current() -> Result<Self> {
        CURRENT.with_borrow(Clone::clone).ok_or_else(|| Error::internal("no job is running on this thread"))
    }

    /// Makes this the current job until the result is dropped.
    pub fn enter(&self) -> impl Drop + use<> {
        let outer = CURRENT.replace(Some(self.clone()));
        OnDrop(Some(move || CURRENT.set(outer)))
    }

    /// Runs `operation` on the pool, and posts `Done` when it and all its tasks have ended.
    pub fn start(&self, operation: impl Future<Output = Result<Value>> + Send + 'static) -> Result<()> {
        pool::start()?;
        let job = self.clone();
        pool::spawn(self.task_info(false), async move {
            job.0.host.post(Message::Done(job.run(operation).await))
        })
        .detach();
        Ok(())
    }

    /// Runs `operation` on this thread, with the pool's help.
    pub fn block_on<T>(&self, operation: impl Future<Output = Result<T>>) -> Result<T> {
        pool::start()?;
        let _current = self.enter();
        futures_lite::future::block_on(self.run(operation))
    }

    /// Ends when `operation` does or the job is cancelled, and no task of it can touch anything any more.
    pub async fn run<T>(&self, operation: impl Future<Output = Result<T>>) -> Result<T> {
        let cancelled = poll_fn(|context| self.poll_until(context, |state| state.cancelled));
        let outcome = AssertUnwindSafe(
            async {
                cancelled.await;
                Err(Error::aborted())
            }
            .or(DropPanicGuard::new(operation)),
        )
        .catch_unwind()
        .await;
        poll_fn(|context| self.poll_until(context, |state| state.children == 0)).await;
        let result = outcome.unwrap_or_else(|payload| Err(Error::from_panic(&*payload)));
        if let (Ok(_), Some(report)) = (&result, self.0.meter.last_report()) {
            self.tell(PROGRESS, report);
        }
        let mut state = self.0.state.lock();
        state.done = true;
        // The waker refers to the root task, which refers to this job.
        let _wakers = (state.root.take(), state.awaiting_waiver.take());
        drop(state);
        result
    }

    fn poll_until(&self, context: &Context<'_>, reached: impl Fn(&State) -> bool) -> Poll<()> {
        let mut state = self.0.state.lock();
        if reached(&state) {
            return Poll::Ready(());
        }
        if !state.root.as_ref().is_some_and(|root| root.will_wake(context.waker())) {
            state.root = Some(context.waker().clone());
        }
        Poll::Pending
    }

    /// Runs `future` beside the caller. The job does not settle before it has ended or been dropped.
    pub fn spawn<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> Task<T> {
        self.0.state.lock().children += 1;
        let job = self.clone();
        let leave = OnDrop(Some(move || {
            let mut state = job.0.state.lock();
            state.children -= 1;
            let root = state.root.clone().filter(|_| state.children == 0);
            drop(state);
            root.into_iter().for_each(Waker::wake);
        }));
        pool::spawn(self.task_info(false), Child { future: Box::pin(future), _leave: leave })
    }

    /// Like `spawn`, for work with no effect but its result: a cancelled job does not wait for it.
    pub fn compute<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> Task<T> {
        pool::spawn(self.task_info(true), future)
    }

    fn task_info(&self, is_block: bool) -> TaskInfo {
        TaskInfo { job: self.clone(), is_block }
    }

    /// Runs a call that waits for a disk, such as `fsync`, off the pool. A cancelled job does not wait for it.
    pub async fn wait_for_disk<T: Send + 'static>(&self, call: impl FnOnce() -> T + Send + 'static) -> T {
        if self.is_blocking() {
            return call();
        }
        self.stay_active(async {
            let permit = DISK_WAITS.acquire().await;
            run_blocking(move || (call(), drop(permit)).0).await
        })
        .await
    }

    /// Awaits something that neither JavaScript nor one of this job's tasks will end, such as another
    /// job or another thread. Without this, the job would seem idle and the process might exit.
    pub fn stay_active<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        self.begin_activity();
        let job = self.clone();
        let active = OnDrop(Some(move || job.end_activity()));
        async move {
            let _active = active;
            future.await
        }
    }

    pub fn has_callbacks(&self) -> bool {
        self.0.callbacks.progress || self.0.callbacks.confirms
    }

    pub(super) fn has_handlers(&self) -> bool {
        self.0.callbacks.handlers
    }

    pub(super) fn has_committed(&self) -> bool {
        self.0.state.lock().committed
    }

    /// Lets `commit` go on without asking JavaScript, whose thread may be blocked until this job is done.
    pub(super) fn waive_confirmation(&self) {
        let mut state = self.0.state.lock();
        state.is_confirmation_waived = true;
        let waker = state.awaiting_waiver.take();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    pub(super) async fn until_confirmation_is_waived(&self) {
        poll_fn(|context| {
            let mut state = self.0.state.lock();
            if state.is_confirmation_waived {
                return Poll::Ready(());
            }
            let _earlier = state.awaiting_waiver.replace(context.waker().clone());
            drop(state);
            Poll::Pending
        })
        .await;
    }

    /// If the job waits for JavaScript alone: a number that changes with each answer that it gets.
    pub fn idle_mark(&self) -> Option<u32> {
        let state = self.0.state.lock();
        (state.activity == 0).then_some(state.signals)
    }

    /// Whether this job is a `…Sync` call.
    pub fn is_blocking(&self) -> bool {
        self.0.host.is_blocked()
    }

    /// Whether the JavaScript thread that started this job has messages that it has not taken yet.
    pub fn has_host_backlog(&self) -> bool {
        self.0.host.has_backlog()
    }

    /// Calls the handler of `topic` in JavaScript and waits for its result. If the handler fails, the
    /// job is cancelled and JavaScript reports that failure.
    pub async fn ask<V: Into<Value>, A>(&self, topic: Question<V, A>, value: V) -> Value {
        let ticket = {
            let mut state = self.0.state.lock();
            let ticket = state.next_ticket;
            state.next_ticket = ticket.wrapping_add(1);
            state.questions.push(OpenQuestion { ticket, answer: None, asker: None });
            ticket
        };
        let _withdraw = OnDrop(Some(|| {
            let mut state = self.0.state.lock();
            let index = state.questions.iter().position(|question| question.ticket == ticket);
            let _question = index.map(|index| state.questions.swap_remove(index));
            drop(state);
        }));
        self.0.host.post(Message::Ask { ticket, topic: topic.name, value: value.into() });
        poll_fn(|context| {
            let mut state = self.0.state.lock();
            let Some(question) = state.question(ticket) else { return Poll::Pending };
            question.asker = Some(context.waker().clone());
            question.answer.take().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Calls the handler of `topic` in JavaScript without waiting.
    pub fn tell<V: Into<Value>>(&self, topic: Notice<V>, value: V) {
        self.0.host.post(Message::Tell { topic: topic.name, value: value.into() });
    }

    /// Calls the callback of the chain's stage number `index`.
    pub(super) fn event(&self, index: usize, value: Value) {
        self.tell(EVENT, StageEvent { index, value });
    }

    /// Changes the counters behind `onProgress`, and reports them if that is due.
    pub fn progress(&self, update: impl FnOnce(&mut Progress)) {
        if let Some(report) = self.0.meter.update(update) {
            self.tell(PROGRESS, report);
        }
    }

    /// Lets the job take small steps inside `answer`. It must touch no file, and wait for no lock that is held for long.
    pub(super) fn allow_steps_on_caller(&self) {
        self.0.runs_on_caller.store(true, Relaxed);
    }

    pub(super) fn allows_steps_on_caller(&self) -> bool {
        self.0.runs_on_caller.load(Relaxed)
    }

    pub fn answer(&self, ticket: u32, value: Value) {
        let wake = || {
            self.signal(|state| {
                let question = state.question(ticket)?;
                question.answer = Some(value);
                question.asker.take()
            });
        };
        if self.allows_steps_on_caller() { caller::run_woken(self, wake) } else { wake() }
    }

    /// False if it is too late, because the job has committed.
    pub fn cancel(&self) -> bool {
        let (mut stops, mut is_in_time) = (false, false);
        self.signal(|state| {
            is_in_time = !state.committed;
            state.cancelled = is_in_time;
            stops = state.cancelled && !state.done && !self.0.is_stopping.swap(true, Relaxed);
            state.root.clone()
        });
        if stops {
            pool::prioritize(self);
        }
        is_in_time
    }

    /// The point of no return, before a result is made visible. From here on, `cancel` does nothing.
    /// It first lets JavaScript run the callbacks told so far, so one that throws still stops the job.
    pub async fn commit(&self) -> Result<()> {
        if self.has_callbacks() {
            let confirmed = async { drop(self.ask(COMMITTING, ()).await) };
            self.until_confirmation_is_waived().or(confirmed).await;
        }
        let mut state = self.0.state.lock();
        state.committed = !state.cancelled;
        if state.committed { Ok(()) } else { Err(Error::aborted()) }
    }

    /// Applies an answer or a cancellation. The job counts as active from when `signals` rises until its task is
    /// woken, so that no `Idle` message can carry the new count before the job has reacted.
    fn signal(&self, change: impl FnOnce(&mut State) -> Option<Waker>) {
        let mut state = self.0.state.lock();
        state.activity += 1;
        state.signals = state.signals.wrapping_add(1);
        let waker = change(&mut state);
        drop(state);
        waker.into_iter().for_each(Waker::wake);
        self.end_activity();
    }

    pub(super) fn begin_activity(&self) {
        self.0.state.lock().activity += 1;
    }

    pub(super) fn end_activity(&self) {
        let mut state = self.0.state.lock();
        state.activity -= 1;
        if state.activity == 0 && !state.done && !self.is_blocking() {
            let signals = state.signals;
            drop(state);
            self.0.spent_nanos.store(0, Relaxed);
            self.0.host.post(Message::Idle { signals });
        }
    }

    pub(super) fn charge(&self, time: Duration) {
        self.0.spent_nanos.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    pub(super) fn is_short(&self) -> bool {
        Duration::from_nanos(self.0.spent_nanos.load(Relaxed)) < SHORT_JOB || self.0.is_stopping.load(Relaxed)
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl State {
    fn question(&mut self, ticket: u32) -> Option<&mut OpenQuestion> {
        self.questions.iter_mut().find(|question| question.ticket == ticket)
    }
}

struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|action| action());
    }
}

/// A spawned task. Fields drop in order, so the future has released everything before the job counts it as ended.
struct Child<F, L: FnOnce()> {
    future: Pin<Box<F>>,
    _leave: OnDrop<L>,
}

impl<F: Future, L: FnOnce() + Unpin> Future for Child<F, L> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        self.future.as_mut().poll(context)
    }
}
