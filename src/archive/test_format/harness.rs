//! Runs operations on an archive of the test format, in JavaScript's place.

use std::path::{Path, PathBuf};
use std::sync::mpsc;

use super::{NAME, declare};
use crate::base::boundary::{Arguments, Field, Number};
use crate::base::{Result, Value};
use crate::pipeline::{Callbacks, Job, Message, Plan};
use crate::stage::Pending;

/// A temporary folder, which is removed when this is dropped.
pub struct TempFolder(PathBuf);

impl TempFolder {
    pub fn create(test: &str) -> Self {
        let path = std::env::temp_dir().join(format!("rwchain-{test}-{}", std::process::id()));
        std::fs::create_dir(&path).unwrap();
        Self(path)
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }
}

impl Drop for TempFolder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

pub fn path_value(path: &Path) -> Value {
    path.to_str().unwrap().into()
}

/// What `file(path, { append }).toy({ limits })` would be.
#[derive(Clone)]
pub struct Sink {
    pub path: PathBuf,
    pub append: bool,
    pub limits: Value,
}

/// How an operation ended, and the topic and value of each message that it sent before.
pub struct Outcome {
    pub result: Result<Value>,
    pub messages: Vec<(&'static str, Value)>,
}

impl Sink {
    pub fn new(path: PathBuf) -> Self {
        Self { path, append: false, limits: Value::Null }
    }

    /// Runs `operation` with `arguments` besides the route and the format. Each question is answered with nothing.
    pub fn run<A: Arguments<'static>, R: Into<Value> + 'static>(
        &self,
        operation: impl FnOnce(&Job, A) -> Result<Pending<'static, R>>,
        arguments: impl IntoIterator<Item = (&'static str, Value)>,
    ) -> Outcome {
        let file = Value::map([("path", path_value(&self.path)), ("append", self.append.into())]);
        let plan = Plan::new(Arguments::read("file", &Value::map([("file", file)]))).unwrap();
        let format = declare(Arguments::read(NAME, &Value::map([("limits", self.limits.clone())]))).unwrap();
        let common = [("route", Value::map([("plan", Value::handle(plan))])), ("format", format.into())];
        // Leaked, since `A` cannot be generic over the lifetime that it borrows for.
        let arguments = Box::leak(Box::new(Value::map(common.into_iter().chain(arguments))));

        let (sender, receiver) = mpsc::channel();
        let job = Job::new(move |message| drop(sender.send(message)), Callbacks::default());
        let work = operation(&job, A::read("test", arguments)).unwrap();
        job.start(async { work.await.map(Into::into) }).unwrap();
        let mut messages = Vec::new();
        loop {
            match receiver.recv().unwrap() {
                Message::Ask { ticket, topic, value } => {
                    messages.push((topic, value));
                    job.answer(ticket, Value::Null);
                }
                Message::Tell { topic, value } => messages.push((topic, value)),
                Message::Idle { .. } => {}
                Message::Done(result) => return Outcome { result, messages },
            }
        }
    }
}

/// The number in the field `name` of a result.
pub fn number(result: &Value, name: &'static str) -> u64 {
    Field::<Number>::of("result", name, result).size().unwrap().unwrap()
}

/// `length` bytes that differ from one `seed` to the next.
pub fn contents(seed: usize, length: usize) -> Vec<u8> {
    (0..length).map(|place| (place / 7 + seed) as u8).collect()
}
