//! What all archive formats share: an entry, its names and holes, the limits on reading, and the tree of an
//! archive's paths. Nothing here knows a format or does I/O.

mod fields;
mod limits;
mod names;
pub mod paths;
mod sparse;
mod tree;
pub mod whiteout;

pub use fields::{Attribute, Entry, Event, Kind, Origin, Time};
pub use limits::{LimitChecker, LimitOptions, Limits};
pub use names::NameEncoding;
pub use sparse::{Extent, Layout, Span};
pub use tree::{NodeId, Tree};

/// The largest size that JavaScript can count exactly. It also keeps sums of offsets from overflowing.
pub const MAX_SIZE: u64 = (1 << 53) - 1;
