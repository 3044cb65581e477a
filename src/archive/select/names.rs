//! Chooses entries by their stored names: the option `paths`, and the globs.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use super::globs::{GlobOptions, Globs};
use crate::base::boundary::{Binary, Field, List, arguments};
use crate::base::{Error, Result, Value};
use crate::entry::paths;

arguments! {
    pub struct NameOptions<'a> extends (globs: GlobOptions<'a>) {
        paths?: List<Binary>,
    }
}

/// Each `path` that its methods take must be normalized.
#[derive(Clone, Default)]
pub struct NameFilter {
    /// Each of `paths`, and whether the archive has had it.
    literals: Option<BTreeMap<Vec<u8>, bool>>,
    globs: Globs,
}

/// What every path in the directory `path` starts with.
fn with_slash(path: &[u8]) -> Vec<u8> {
    if path.is_empty() { Vec::new() } else { [path, b"/"].concat() }
}

impl NameFilter {
    pub fn new(options: NameOptions<'_>) -> Result<Self> {
        let literal = |path: Field<'_, Binary>| match path.value() {
            Value::Bytes(path) if !path.is_empty() => {
                let path = paths::normalize(&paths::from_native(path));
                let is_whole_archive = path.is_empty();
                Ok((path, is_whole_archive))
            }
            _ => Err(path.wrong("a list of paths that are not empty")),
        };
        let literals = options.paths.items()?.map(literal).collect::<Result<_>>()?;
        Ok(Self { literals: options.paths.is_given().then_some(literals), globs: Globs::new(options.globs)? })
    }

    pub fn is_empty(&self) -> bool {
        self.literals.is_none() && self.globs.is_empty()
    }

    pub fn chooses(&self, path: &[u8]) -> bool {
        self.is_in_literal(path) && self.globs.includes(path) && !self.globs.excludes(path)
    }

    /// Whether `path`, or something in it, may be chosen.
    pub fn may_choose_within(&self, path: &[u8]) -> bool {
        let leads_to_literal = |literals: &BTreeMap<Vec<u8>, bool>| {
            let start = with_slash(path);
            literals.range(start.clone()..).next().is_some_and(|(next, _)| next.starts_with(&start))
        };
        (self.is_in_literal(path) || self.literals.as_ref().is_some_and(leads_to_literal))
            && self.globs.may_include_below(path)
            && (path.is_empty() || !self.globs.excludes(path))
    }

    fn is_in_literal(&self, path: &[u8]) -> bool {
        self.literals
            .as_ref()
            .is_none_or(|literals| paths::prefixes_from_root(path).any(|above| literals.contains_key(above)))
    }

    pub(super) fn note_entry(&mut self, path: &[u8]) {
        let Some(literals) = &mut self.literals else { return };
        for above in paths::prefixes_from_root(path) {
            literals.get_mut(above).into_iter().for_each(|is_found| *is_found = true);
        }
    }

    /// A layer that deletes a path, or a directory above it, counts as having it.
    pub(super) fn note_deletion(&mut self, path: &[u8]) {
        self.note_entry(path);
        let Some(literals) = &mut self.literals else { return };
        let start = with_slash(path);
        let inside = literals.range_mut(start.clone()..).take_while(|(next, _)| next.starts_with(&start));
        inside.for_each(|(_, is_found)| *is_found = true);
    }

    /// Fails if one of `paths` is not in the archive. Call it after the last entry.
    pub(super) fn check_all_found(&self) -> Result<()> {
        let mut missing = self.literals.iter().flatten().filter(|(_, is_found)| !**is_found);
        let Some((path, _)) = missing.next() else { return Ok(()) };
        let path = String::from_utf8_lossy(path);
        let others = match missing.count() {
            0 => String::new(),
            count => format!(", nor {count} more of `paths`"),
        };
        let message = format!("the archive has no '{path}'{others}: give each name as list() shows it");
        Err(Error::refusal(ErrorKind::NotFound, "open", message).with_path(path))
    }
}
