//! The `include` and `exclude` options. A pattern that matches a directory covers all that is in it.

use globset::{Candidate, GlobBuilder, GlobSet, GlobSetBuilder};

use crate::base::boundary::{Field, List, Or, Text, arguments};
use crate::base::{Error, Result, Value};
use crate::entry::paths;

type OneOrMoreGlobs = Or<Text, List<Text>>;

arguments! {
    pub struct GlobOptions<'a> {
        include?: OneOrMoreGlobs,
        exclude?: OneOrMoreGlobs,
    }
}

#[derive(Clone, Default)]
pub struct Globs {
    include: Option<Patterns>,
    exclude: Option<Patterns>,
}

#[derive(Clone)]
struct Patterns {
    set: GlobSet,
    /// For each pattern, its leading names up to the first that has a wildcard or an escape.
    literal_prefixes: Vec<Vec<Vec<u8>>>,
}

impl Patterns {
    fn new(option: Field<'_, OneOrMoreGlobs>) -> Result<Option<Self>> {
        let patterns = match option.value() {
            Value::Null => return Ok(None),
            Value::List(patterns) => patterns.as_slice(),
            pattern => std::slice::from_ref(pattern),
        };
        let invalid = |cause| Error::invalid_arg(format!("{}: `{}`: {cause}", option.owner(), option.name()));
        let (mut set, mut literal_prefixes) = (GlobSetBuilder::new(), Vec::new());
        for pattern in patterns {
            let Value::Text(pattern) = pattern else {
                return Err(option.wrong("a glob or a list of globs"));
            };
            let normalized = paths::normalize(pattern.as_bytes());
            let pattern = if normalized.is_empty() && !pattern.is_empty() {
                "**".into()
            } else {
                String::from_utf8_lossy(&normalized)
            };
            set.add(
                GlobBuilder::new(&pattern)
                    .literal_separator(true)
                    .backslash_escape(true)
                    .build()
                    .map_err(invalid)?,
            );
            let literal = paths::components(&normalized)
                .take_while(|name| !name.iter().any(|byte| br"*?[{\".contains(byte)));
            literal_prefixes.push(literal.map(<[u8]>::to_vec).collect());
        }
        Ok(Some(Self { set: set.build().map_err(invalid)?, literal_prefixes }))
    }

    /// Whether a pattern matches `path` or a directory above it.
    fn covers(&self, path: &[u8]) -> bool {
        let ends = (0..=path.len()).filter(|end| matches!(path.get(*end), None | Some(b'/')));
        ends.map(|end| Candidate::from_bytes(&path[..end])).any(|part| self.set.is_match_candidate(&part))
    }
}

/// Each `path` that these methods take must have been through `paths::normalize`.
impl Globs {
    pub fn new(options: GlobOptions<'_>) -> Result<Self> {
        Ok(Self { include: Patterns::new(options.include)?, exclude: Patterns::new(options.exclude)? })
    }

    pub fn is_empty(&self) -> bool {
        self.include.is_none() && self.exclude.is_none()
    }

    pub fn excludes(&self, path: &[u8]) -> bool {
        self.exclude.as_ref().is_some_and(|patterns| patterns.covers(path))
    }

    pub fn includes(&self, path: &[u8]) -> bool {
        self.include.as_ref().is_none_or(|patterns| patterns.covers(path))
    }

    /// Whether something in the directory `path` could be included. If not, it need not be opened.
    pub fn may_include_below(&self, path: &[u8]) -> bool {
        let is_compatible = |prefix: &Vec<Vec<u8>>| {
            prefix.iter().zip(paths::components(path)).all(|(one, other)| one == other)
        };
        self.include.as_ref().is_none_or(|patterns| patterns.literal_prefixes.iter().any(is_compatible))
    }
}
