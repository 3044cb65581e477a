//! Runs a job on JavaScript's own thread, and answers its questions there.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};

use futures_lite::FutureExt as _;
use futures_lite::future::poll_fn;
use napi::Env;
use napi::bindgen_prelude::{FnArgs, FromNapiValue as _, Function, Unknown};
use parking_lot::Mutex;

use crate::base::{Result, Value};
use crate::pipeline::{Callbacks, Host, Job, Message};

pub type Serve<'a> = Function<'a, FnArgs<(Value, Value)>, Unknown<'a>>;

#[derive(Clone, Default)]
struct Inbox(Arc<Mutex<(VecDeque<Message>, Option<Waker>)>>);

impl Host for Inbox {
    fn post(&self, message: Message) {
        let mut inbox = self.0.lock();
        inbox.0.push_back(message);
        let waker = inbox.1.take();
        drop(inbox);
        waker.into_iter().for_each(Waker::wake);
    }

    fn is_blocked(&self) -> bool {
        true
    }
}

/// If `serve` throws, the job is cancelled and that exception is left in `thrown`.
pub fn run(
    env: &Env,
    name: &str,
    arguments: Value,
    callbacks: Callbacks,
    serve: &Serve<'_>,
    thrown: &mut Option<napi::Error>,
) -> Result<Value> {
    let inbox = Inbox::default();
    let job = Job::new(inbox.clone(), callbacks);
    let operation = super::table::prepare(&job, name, &arguments)?;
    drop(arguments);
    let mut serve_all = |waker: Option<&Waker>| loop {
        let mut waiting = inbox.0.lock();
        let Some(message) = waiting.0.pop_front().filter(|_| thrown.is_none()) else {
            waiting.1 = waker.cloned();
            return;
        };
        drop(waiting);
        let (ticket, topic, value) = match message {
            Message::Ask { ticket, topic, value } => (Some(ticket), topic, value),
            Message::Tell { topic, value } => (None, topic, value),
            Message::Idle { .. } | Message::Done(_) => continue,
        };
        // A scope for each call, or every chunk would stay alive until the job ends.
        let served = env.run_in_scope(|| {
            let result = serve.call((topic.into(), value).into())?;
            // What a caller's callback happens to return can be anything, and is left alone.
            if let Some(ticket) = ticket {
                job.answer(ticket, Value::from_unknown(result)?);
            }
            Ok(())
        });
        if let Err(error) = served {
            *thrown = Some(error);
            job.cancel();
        }
    };
    let serving = poll_fn(|context| {
        serve_all(Some(context.waker()));
        Poll::Pending
    });
    let result = job.block_on(operation.or(serving));
    serve_all(None);
    result
}
