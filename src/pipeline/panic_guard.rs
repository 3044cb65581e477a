//! Keeps a panic in a destructor from ending the process.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

/// `async-task` aborts if dropping a task's future panics. By then the job has its outcome, so the panic is
/// only printed.
pub(super) struct DropPanicGuard<F>(ManuallyDrop<F>);

impl<F> DropPanicGuard<F> {
    pub fn new(future: F) -> Self {
        Self(ManuallyDrop::new(future))
    }
}

impl<F: Future> Future for DropPanicGuard<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        // SAFETY: the future is never moved out: `drop` drops it in place.
        unsafe { self.map_unchecked_mut(|this| &mut *this.0) }.poll(context)
    }
}

impl<F> Drop for DropPanicGuard<F> {
    fn drop(&mut self) {
        // SAFETY: this is the only place that drops it, and nothing uses it afterwards.
        let _ = catch_unwind(AssertUnwindSafe(|| unsafe { ManuallyDrop::drop(&mut self.0) }));
    }
}
