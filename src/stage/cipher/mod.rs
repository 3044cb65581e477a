//! The stages that encrypt. `aead` and `age` differ in their headers and share `segments`. `stream` has the ciphers
//! that do not authenticate.

pub mod aead;
pub mod age;
mod keys;
mod nonce;
mod segments;
pub mod stream;
#[cfg(test)]
mod tests;

use crate::base::CHUNK;

pub use keys::generate_key;

/// Fewer bytes than this are quicker to process than to hand to another thread.
const SMALLEST_DEFERRED: usize = CHUNK / 2;
