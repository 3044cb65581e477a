//! What every layer shares: errors, plain data, and reusable memory.

mod aside;
mod buffer;
mod error;
mod options;
mod shelf;
mod value;

pub use aside::{run_aside, try_run_aside};
pub use buffer::{Buf, CHUNK, Gather, advise_huge_pages, prefer_huge_pages};
pub use error::{Code, Error, IoContext, Result};
pub use options::Options;
pub use shelf::{Shelf, clear_shelves};
pub use value::{Cargo, Value};

/// Fills `bytes` from the system's secure generator.
pub fn fill_random(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes)
        .map_err(|cause| Error::internal(format!("the system gave no random bytes: {cause}")))
}
