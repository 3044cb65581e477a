//! What every layer shares: errors, plain data, reusable memory, and careful system calls.

mod blocking;
pub mod boundary;
mod buffer;
mod durable;
mod error;
pub mod memory;
mod object_pool;
mod parallel_copy;
mod retry;
mod value;
pub mod varint;

pub use blocking::{run_blocking, try_run_blocking};
pub use buffer::{Buf, CHUNK, Gather, advise_huge_pages, prefer_huge_pages};
pub use durable::{check_close, close_checked, is_unsupported, sync_if_supported};
pub use error::{Code, Error, Failure, IoContext, Result};
pub use object_pool::{ObjectPool, clear_object_pools};
pub use retry::{retry_interrupted, retry_while_held};
pub use value::{HeldBytes, Value};

/// Fills `bytes` from the system's secure generator.
pub fn fill_random(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes)
        .map_err(|cause| Error::internal(format!("the system gave no random bytes: {cause}")))
}
