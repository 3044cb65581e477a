//! Reads any range of a chain's decoded bytes, with the help of what one scan noted about them: the codec's
//! checkpoints, and a checksum of each block. A partial read cannot reach the codec's own checksum, so no byte is given
//! out before its block has matched.

mod cache;
mod fingerprint;
mod reader;
mod scan;
mod sums;

pub use fingerprint::Fingerprint;
pub use reader::{CheckedReader, Origin, other_bytes};
pub use scan::{Layout, scan};
pub use sums::{BLOCK_SIZE, Sums};
