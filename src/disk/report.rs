//! Collects the warnings of a pack or an extraction, and puts full paths into its errors.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::platform;
use crate::archive::{Warning, Warnings};
use crate::base::Error;

pub fn display(name: &[u8]) -> String {
    String::from_utf8_lossy(name).into_owned()
}

pub struct Report {
    /// The folder as the caller named it.
    base: PathBuf,
    warnings: Mutex<Warnings>,
}

impl Report {
    pub fn new(base: &Path) -> Self {
        Self { base: base.to_owned(), warnings: Mutex::default() }
    }

    /// A report that starts with the warnings of this one.
    pub fn duplicate(&self) -> Self {
        Self { base: self.base.clone(), warnings: Mutex::new(self.warnings.lock().clone()) }
    }

    /// Joins `path` to the folder. The result is not confined, so no file may be opened through it.
    pub fn full_path(&self, path: &[u8]) -> PathBuf {
        if path.is_empty() { self.base.clone() } else { self.base.join(platform::path_of(path)) }
    }

    #[cold]
    pub fn failure(&self, cause: &io::Error, syscall: &'static str, path: &[u8]) -> Error {
        Error::system(cause, syscall, &self.full_path(path))
    }

    pub fn warn(&self, path: &[u8], reason: Error) {
        self.warnings.lock().add(path, reason);
    }

    pub fn has_warnings(&self) -> bool {
        !self.warnings.lock().is_empty()
    }

    pub fn take_warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        std::mem::take(&mut *self.warnings.lock()).into_sorted()
    }
}
