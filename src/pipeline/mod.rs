//! Runs chains: the pool, jobs, the driver, and the ends that bytes come from and go to.

mod block_limiter;
mod caller;
#[cfg(test)]
mod checkpoint_tests;
mod driver;
pub mod file;
mod flow;
mod host;
mod job;
mod log_flow;
pub mod operations;
mod panic_guard;
mod plan;
pub mod pool;
mod progress;
mod queue;
mod random_access;
mod route;
mod sink;
pub mod topics;
mod yielder;

pub use caller::renew_caller_allowance;
pub use driver::{Direction, apply_stage, run_stage};
pub use flow::{Flow, FlowExt, Packet, flow_of, read_ahead};
pub use host::{flow_from_js, send_to_js};
pub use job::{Callbacks, Host, Job, Message, Task};
pub use plan::{Plan, PlanArguments, Reach};
pub use progress::Progress;
pub use queue::{Sender, queue};
pub use random_access::{flow_of_range, slice_of_flow};
pub use route::{Counts, QueuedRoute, Route, RouteArguments, Writer};
pub use sink::{DEFAULT_MAX_BYTES, Written, collect, set_largest_buffer};
pub use yielder::Yielder;
