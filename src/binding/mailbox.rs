//! Carries the messages of all jobs to one JavaScript thread, many for each wake-up.

use std::collections::VecDeque;
use std::sync::Arc;

use napi::bindgen_prelude::{Function, JsValue as _, ToNapiValue};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi::{Env, Status, check_status, sys};
use parking_lot::Mutex;

use crate::base::Value;
use crate::base::boundary::constants;
use crate::pipeline::{Host, Message, renew_caller_allowance};

/// One delivery stops at these, so that the event loop gets its turn.
const MAX_MESSAGES: usize = 256;
const MAX_BYTES: usize = 4 << 20;

constants! {
    /// The kinds of the messages that have no topic.
    pub MAIL_KINDS {
        const MAIL_DONE: u8 = 0;
        const MAIL_FAILED: u8 = 1;
        const MAIL_IDLE: u8 = 2;
    }
}

/// Calls the JavaScript function that takes the mail.
type WakeUp = ThreadsafeFunction<(), (), (), Status, false, true>;

/// Gives its arguments as an array. One call of it costs a fraction of setting each element through Node-API.
pub type ListOf<'env> = Function<'env, (), ()>;

pub struct Mailbox(Mutex<Contents>);

struct Contents {
    messages: VecDeque<(u32, Message)>,
    /// JavaScript has been called, and will take mail until it finds none.
    is_woken: bool,
    /// `None` once the thread has begun to shut down.
    wake_up: Option<WakeUp>,
}

impl Mailbox {
    pub fn new(env: &Env, on_mail: &Function<'_, (), ()>) -> napi::Result<Arc<Self>> {
        let wake_up = on_mail.build_threadsafe_function::<()>().weak::<true>().build_callback(|_| Ok(()))?;
        let mailbox = Arc::new(Self(Mutex::new(Contents {
            messages: VecDeque::new(),
            is_woken: false,
            wake_up: Some(wake_up),
        })));
        // Hooks run last first, so this one comes before Node frees `wake_up`. Calling that holds the lock, so
        // no worker can be inside that call afterwards.
        env.add_env_cleanup_hook(Arc::clone(&mailbox), |mailbox| {
            let mut contents = mailbox.0.lock();
            let _closed = (contents.wake_up.take(), std::mem::take(&mut contents.messages));
            drop(contents);
        })?;
        Ok(mailbox)
    }

    fn post(&self, id: u32, message: Message) {
        let contents = &mut *self.0.lock();
        let Some(wake_up) = &contents.wake_up else { return };
        contents.messages.push_back((id, message));
        if !std::mem::replace(&mut contents.is_woken, true) {
            wake_up.call((), ThreadsafeFunctionCallMode::NonBlocking);
        }
    }

    /// The next messages, then whether more are waiting. If so, the caller must come back for them.
    pub fn take<'env>(&self, list_of: ListOf<'env>) -> Mail<'env> {
        renew_caller_allowance();
        let mut contents = self.0.lock();
        let mut mail = Vec::with_capacity(4 * contents.messages.len().min(MAX_MESSAGES) + 1);
        let mut bytes = 0;
        while mail.len() < 4 * MAX_MESSAGES && bytes < MAX_BYTES {
            let Some((id, message)) = contents.messages.pop_front() else { break };
            let (kind, number, value) = match message {
                Message::Ask { ticket, topic, value } => (topic.into(), ticket.into(), value),
                Message::Tell { topic, value } => (topic.into(), Value::Null, value),
                Message::Idle { signals } => (MAIL_IDLE.into(), signals.into(), Value::Null),
                Message::Done(Ok(value)) => (MAIL_DONE.into(), Value::Null, value),
                Message::Done(Err(error)) => (MAIL_FAILED.into(), Value::Null, error.into()),
            };
            bytes += conversion_cost(&value);
            mail.extend([id.into(), kind, number, value]);
        }
        contents.is_woken = !contents.messages.is_empty();
        mail.push(contents.is_woken.into());
        Mail { values: mail, list_of }
    }

    pub fn keep_alive(&self, env: &Env, keep: bool) -> napi::Result<()> {
        let Some(wake_up) = &self.0.lock().wake_up else { return Ok(()) };
        let change =
            if keep { sys::napi_ref_threadsafe_function } else { sys::napi_unref_threadsafe_function };
        // SAFETY: `env` is this thread's, and `wake_up` is alive until the cleanup hook takes it.
        check_status!(unsafe { change(env.raw(), wake_up.raw()) })
    }
}

/// The mailbox, as the job numbered `id` uses it.
pub struct JobMailbox {
    pub mailbox: Arc<Mailbox>,
    pub id: u32,
}

impl Host for JobMailbox {
    fn post(&self, message: Message) {
        self.mailbox.post(self.id, message);
    }

    fn has_backlog(&self) -> bool {
        !self.mailbox.0.lock().messages.is_empty()
    }
}

/// What `take` gives. A value that the runtime cannot hold fails its own job, and no other.
pub struct Mail<'env> {
    values: Vec<Value>,
    list_of: ListOf<'env>,
}

impl ToNapiValue for Mail<'_> {
    unsafe fn to_napi_value(env: sys::napi_env, mail: Self) -> napi::Result<sys::napi_value> {
        let mut items = Vec::with_capacity(mail.values.len());
        // SAFETY: the trait's caller gives the current thread's `env`, and every value is made in it here.
        unsafe {
            for item in mail.values {
                let converted = match Value::to_napi_value(env, item) {
                    // Only a message's last item can be refused, and its kind stands two places before that.
                    Err(error) if error.status == Status::PendingException && items.len() % 4 == 3 => {
                        let (mut failure, kind) = (std::ptr::null_mut(), items.len() - 2);
                        check_status!(sys::napi_get_and_clear_last_exception(env, &raw mut failure))?;
                        items[kind] = Value::to_napi_value(env, MAIL_FAILED.into())?;
                        failure
                    }
                    converted => converted?,
                };
                items.push(converted);
            }
            let (list_of, mut list) = (mail.list_of.raw(), std::ptr::null_mut());
            let (count, first) = (items.len(), items.as_ptr());
            check_status!(sys::napi_call_function(env, list_of, list_of, count, first, &raw mut list))?;
            Ok(list)
        }
    }
}

/// Roughly what it costs to convert a value, in bytes copied.
fn conversion_cost(value: &Value) -> usize {
    match value {
        Value::Bytes(bytes) => bytes.len() + 1024,
        Value::List(items) => items.iter().map(conversion_cost).sum(),
        Value::Map(fields) => fields.iter().map(|(_, field)| conversion_cost(field)).sum(),
        _ => 256,
    }
}
