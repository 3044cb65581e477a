//! Collects the warnings of a pack or an extraction, and puts full paths into its errors.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::platform;
use crate::base::boundary::record;
use crate::base::{Error, Failure};

/// An archive must not be able to fill the memory with warnings.
const MAX_WARNING_BYTES: usize = 16 << 20;

pub fn display(name: &[u8]) -> String {
    String::from_utf8_lossy(name).into_owned()
}

record! {
    pub struct Warning {
        path: String,
        reason: Failure,
    }
}

pub struct Report {
    /// The folder as the caller named it.
    base: PathBuf,
    warnings: Mutex<Warnings>,
}

#[derive(Default)]
struct Warnings {
    kept: Vec<(String, Error)>,
    bytes: usize,
    dropped: u64,
}

impl Report {
    pub fn new(base: &Path) -> Self {
        Self { base: base.to_owned(), warnings: Mutex::default() }
    }

    /// Joins `path` to the folder. The result is not confined, so no file may be opened through it.
    pub fn full_path(&self, path: &[u8]) -> PathBuf {
        if path.is_empty() { self.base.clone() } else { self.base.join(platform::path_of(path)) }
    }

    #[cold]
    pub fn failure(&self, cause: &io::Error, syscall: &'static str, path: &[u8]) -> Error {
        Error::system(cause, syscall, &self.full_path(path))
    }

    #[cold]
    pub fn warn(&self, path: &[u8], reason: Error) {
        let mut warnings = self.warnings.lock();
        warnings.bytes = warnings.bytes.saturating_add(2 * path.len() + reason.message().len());
        if warnings.bytes > MAX_WARNING_BYTES {
            warnings.dropped += 1;
        } else {
            warnings.kept.push((display(path), reason));
        }
    }

    pub fn has_warnings(&self) -> bool {
        self.warnings.lock().bytes > 0
    }

    /// Takes the warnings, sorted by path so that their order does not depend on the threads.
    pub fn take_warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let Warnings { mut kept, dropped, .. } = std::mem::take(&mut *self.warnings.lock());
        kept.sort_by(|one, other| one.0.cmp(&other.0));
        if dropped > 0 {
            kept.push((String::new(), Error::limit(format!("{dropped} more warnings are not listed"))));
        }
        kept.into_iter().map(|(path, reason)| Warning { path, reason: reason.into() })
    }
}

/// An error that we raise ourselves, with the code that Node would give it, such as `EEXIST`.
pub fn refusal(kind: io::ErrorKind, syscall: &'static str, message: impl Into<String>) -> Error {
    Error::new(crate::base::Code::System { errno: None, kind, syscall }, message)
}
