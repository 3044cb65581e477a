//! Collects what an operation skipped, or did only in part.

use super::Summary;
use crate::base::boundary::record;
use crate::base::{Error, Failure};

/// An archive must not be able to fill the memory with warnings.
const MAX_WARNING_BYTES: usize = 16 << 20;

record! {
    pub struct Warning {
        path: String,
        reason: Failure,
    }

    /// The result of an operation that writes an archive.
    pub struct Stored extends (summary: Summary) {
        warnings: Vec<Warning>,
    }
}

#[derive(Clone, Default)]
pub struct Warnings {
    kept: Vec<(String, Error)>,
    bytes: usize,
    dropped: u64,
}

impl Warnings {
    #[cold]
    pub fn add(&mut self, path: &[u8], reason: Error) {
        self.bytes = self.bytes.saturating_add(2 * path.len() + reason.message().len());
        if self.bytes > MAX_WARNING_BYTES {
            self.dropped += 1;
        } else {
            self.kept.push((String::from_utf8_lossy(path).into_owned(), reason));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    /// Sorted by path, so that their order does not depend on the threads.
    pub fn into_sorted(self) -> impl Iterator<Item = Warning> {
        let Self { mut kept, dropped, .. } = self;
        kept.sort_by(|one, other| one.0.cmp(&other.0));
        if dropped > 0 {
            kept.push((String::new(), Error::limit(format!("{dropped} more warnings are not listed"))));
        }
        kept.into_iter().map(|(path, reason)| Warning { path, reason: reason.into() })
    }
}
