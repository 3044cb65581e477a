//! The only place that knows of Node. It has a few general entry points, which `lib/engine/` calls, and `table.rs`
//! lists all that goes through them.

mod buffers;
mod convert;
mod engine;
mod function;
mod mailbox;
mod operation;
mod stages;
mod sync;
mod table;
mod time;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use napi::Env;
use napi::bindgen_prelude::{BufferSlice, External, Function};
use napi_derive::napi;

use self::convert::{Object, Secret};
use self::mailbox::{ListOf, Mail, Mailbox};
use crate::base::boundary::constants;
use crate::base::{Error, HeldBytes, Result, Value};
use crate::pipeline::{Callbacks, Direction, Job, Plan};

constants! {
    /// The bits that stand for `Callbacks`.
    JOB_FLAGS {
        const JOB_REPORTS_PROGRESS: u32 = 1;
        const JOB_CONFIRMS_COMMIT: u32 = 2;
        const JOB_HAS_HANDLERS: u32 = 4;
    }
}

fn callbacks(flags: u32) -> Callbacks {
    let has = |flag| flags & flag != 0;
    Callbacks {
        progress: has(JOB_REPORTS_PROGRESS),
        confirms: has(JOB_CONFIRMS_COMMIT),
        handlers: has(JOB_HAS_HANDLERS),
    }
}

/// Throws a failure, or a panic, as a plain record. JavaScript makes a `ChainError` of it.
fn guarded<T>(env: &Env, call: impl FnOnce() -> Result<T>) -> napi::Result<T> {
    let outcome =
        catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|payload| Err(Error::from_panic(&*payload)));
    outcome.or_else(|error| {
        env.throw(Value::from(error))?;
        Err(napi::Error::from_status(napi::Status::PendingException))
    })
}

/// Node unloads an addon when the last worker that loaded it exits, but the pool's threads live on in its
/// code. napi-rs pins it only once there is an `Engine`, which a worker that makes sync calls never has.
#[napi(module_exports)]
pub fn stay_loaded() {
    napi::bindgen_prelude::retain_current_module_for_unload_safety();
}

/// Runs one of the table's functions. Its arguments may hold keys, so their copies are wiped.
#[napi(catch_unwind)]
pub fn call(env: &Env, name: String, arguments: Secret) -> napi::Result<Value> {
    guarded(env, || table::call(&name, &arguments.0))
}

/// Runs an operation to its end, calling `serve(topic, value)` for each question it has.
#[napi(catch_unwind)]
pub fn run_sync(
    env: &Env,
    name: String,
    arguments: Value,
    flags: u32,
    serve: sync::Serve<'_>,
) -> napi::Result<Value> {
    let mut thrown = None;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        sync::run(env, &name, arguments, callbacks(flags), &serve, &mut thrown)
    }));
    match thrown {
        Some(error) => Err(error),
        None => guarded(env, || outcome.unwrap_or_else(|payload| Err(Error::from_panic(&*payload)))),
    }
}

/// What `transform_sync` and `Engine::transform` do. They skip all that a message has no use for.
fn transformation(
    job: &Job,
    plan: &Object,
    input: Value,
    max_bytes: Option<f64>,
) -> impl Future<Output = Result<Value>> + use<> {
    let (job, plan) = (job.clone(), Arc::clone(plan).downcast::<Plan>());
    async move {
        let (Ok(plan), Value::Bytes(input)) = (plan, input) else {
            return Err(Error::internal("expected a plan and bytes"));
        };
        let direction = if max_bytes.is_some() { Direction::Decode } else { Direction::Encode };
        Ok(plan
            .transform(&job, direction, input, max_bytes.map_or(u64::MAX, |limit| limit as u64))
            .await?
            .into())
    }
}

/// Encodes `input` or, given `max_bytes`, decodes it, through a plan that has no callbacks. A result
/// that fits `scratch` is put there, and its length returned.
#[napi(catch_unwind)]
pub fn transform_sync(
    env: &Env,
    plan: &External<Object>,
    input: Value,
    max_bytes: Option<f64>,
    mut scratch: BufferSlice<'_>,
) -> napi::Result<Value> {
    let job = Job::blocking();
    Ok(match guarded(env, || job.block_on(transformation(&job, plan, input, max_bytes)))? {
        Value::Bytes(bytes) if bytes.len() <= scratch.len() => {
            scratch[..bytes.len()].copy_from_slice(&bytes);
            bytes.len().into()
        }
        large => large,
    })
}

/// Moves the bytes of a `HeldBytes` into the start of `target`.
#[napi(catch_unwind)]
pub fn move_held_bytes(env: &Env, held: &External<Object>, mut target: BufferSlice<'_>) -> napi::Result<()> {
    guarded(env, || {
        let moved = held.downcast_ref::<HeldBytes>().and_then(|held| held.move_into(&mut target));
        moved.ok_or_else(|| Error::internal("expected held bytes and room for them"))
    })
}

/// Cancels its job when JavaScript lets go of it, so an abandoned stream frees what it holds.
pub struct JobHandle(Job);

impl Drop for JobHandle {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// One for each JavaScript thread, so that workers share nothing but the pool.
#[napi]
pub struct Engine {
    mailbox: Arc<Mailbox>,
}

#[napi]
impl Engine {
    /// `on_mail` is called on this thread when `take_mail` has something.
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, on_mail: Function<'_, (), ()>) -> napi::Result<Self> {
        Ok(Self { mailbox: Mailbox::new(env, &on_mail)? })
    }

    #[napi(catch_unwind)]
    pub fn start(
        &self,
        env: &Env,
        id: u32,
        name: String,
        arguments: Value,
        flags: u32,
    ) -> napi::Result<External<JobHandle>> {
        guarded(env, || {
            let job = self.job(id, callbacks(flags));
            job.start(table::prepare(&job, &name, &arguments)?)?;
            Ok(External::new(JobHandle(job)))
        })
    }

    /// `transform_sync` on the pool. It cannot be cancelled.
    #[napi(catch_unwind)]
    pub fn transform(
        &self,
        env: &Env,
        id: u32,
        plan: &External<Object>,
        input: Value,
        max_bytes: Option<f64>,
    ) -> napi::Result<()> {
        let job = self.job(id, Callbacks::default());
        guarded(env, || job.start(transformation(&job, plan, input, max_bytes)))
    }

    fn job(&self, id: u32, callbacks: Callbacks) -> Job {
        Job::new(mailbox::JobMailbox { mailbox: Arc::clone(&self.mailbox), id }, callbacks)
    }

    /// Four values for each message: the job's id, a kind or a topic, a number and a value.
    #[napi(catch_unwind)]
    pub fn take_mail<'env>(&self, list_of: ListOf<'env>) -> Mail<'env> {
        self.mailbox.take(list_of)
    }

    /// Whether waiting for mail keeps this thread's event loop running.
    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, keep: bool) -> napi::Result<()> {
        self.mailbox.keep_alive(env, keep)
    }
}

#[napi(catch_unwind)]
pub fn answer(job: &External<JobHandle>, ticket: u32, value: Value) {
    job.0.answer(ticket, value);
}

#[napi(catch_unwind)]
pub fn cancel(job: &External<JobHandle>) -> bool {
    job.0.cancel()
}
