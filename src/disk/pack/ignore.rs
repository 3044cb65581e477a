//! The option `ignoreFiles`: reads files such as `.gitignore`, and applies them by git's rules.

use std::io::Read as _;
use std::sync::Arc;

use gix_glob::wildmatch::Mode;

use super::context::PackContext;
use crate::base::boundary::{Field, List, Text};
use crate::base::{Error, Result};
use crate::disk::dir_stack::Folder;
use crate::disk::platform::{self, Kind};
use crate::entry::paths;

/// A larger file is surely something else, and would slow the look at every name.
const MAX_FILE_BYTES: u64 = 16 << 20;
const WILDCARDS: &[u8] = br"*?[\";

/// The names of the ignore files. In one directory, a later one wins over an earlier.
pub struct IgnoreFiles(Vec<Vec<u8>>);

/// The rules of one directory, and those of the directories above it.
pub struct IgnoreRules {
    folder: Vec<u8>,
    patterns: Vec<Pattern>,
    above: Option<Arc<Self>>,
    /// Whether an ignore file could not be read, which may have brought back what the others ignore.
    pub is_incomplete: bool,
}

struct Pattern {
    text: Vec<u8>,
    /// The length of the start of `text` that has no wildcard.
    literal: usize,
    is_negated: bool,
    needs_directory: bool,
    /// Whether it is matched against the path from its own directory. Otherwise it is against the last name.
    is_anchored: bool,
}

impl IgnoreFiles {
    pub fn new(option: Field<'_, List<Text>>) -> Result<Self> {
        let name = |item: Field<'_, Text>| match item.text() {
            Ok(Some(name)) if !matches!(name, "" | "." | "..") && !name.contains(['/', '\\', '\0']) => {
                Ok(name.as_bytes().to_vec())
            }
            _ => Err(item.wrong("a list of file names with no slash, such as ['.gitignore']")),
        };
        option.items()?.map(name).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The rules in force in `folder`, given those of its parent.
    pub fn rules_in(
        &self,
        context: &PackContext,
        folder: &Folder,
        above: Option<Arc<IgnoreRules>>,
    ) -> Result<Option<Arc<IgnoreRules>>> {
        let (mut patterns, mut has_failed) = (Vec::new(), false);
        for name in &self.0 {
            let path = paths::join(&folder.path, name);
            match read(context, folder, name, &path) {
                Ok(text) => patterns.extend(lines(&text).filter_map(Pattern::parse)),
                Err(error) if context.tolerates(&error) => {
                    context.report.warn(&path, error.with_advice("its rules were not applied"));
                    has_failed = true;
                }
                Err(error) => return Err(error),
            }
        }
        if patterns.is_empty() && !has_failed {
            return Ok(above);
        }
        let is_incomplete = has_failed || above.as_ref().is_some_and(|above| above.is_incomplete);
        Ok(Some(Arc::new(IgnoreRules { folder: folder.path.clone(), patterns, is_incomplete, above })))
    }
}

/// The text of an ignore file, which is empty if there is none. Like git, it follows no symlink by default.
fn read(context: &PackContext, folder: &Folder, name: &[u8], path: &[u8]) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    match folder.dir.stat(name, context.follow).map(|stat| stat.kind) {
        Ok(Kind::File) => match folder.dir.open_file(name, context.follow) {
            Err(cause) if platform::leads_nowhere(&cause) => {}
            opened => {
                let file = context.check(opened, "open", path)?;
                context.check(file.take(MAX_FILE_BYTES + 1).read_to_end(&mut text), "read", path)?;
            }
        },
        Ok(Kind::Symlink) => {
            let reason = "its rules were not applied, because it is a symlink and `follow` is off";
            context.report.warn(path, Error::unsupported(reason));
        }
        Err(cause) if !platform::leads_nowhere(&cause) => return context.check(Err(cause), "lstat", path),
        _ => {}
    }
    if text.len() as u64 > MAX_FILE_BYTES {
        let full_path = context.report.full_path(path);
        let message = format!("the ignore file '{}' has over {MAX_FILE_BYTES} bytes", full_path.display());
        return Err(Error::limit(message).with_path(full_path.to_string_lossy()));
    }
    Ok(text)
}

/// The lines without their ends. To git, a NUL ends one too.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let lines = text.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    lines.filter_map(|line| line.split(|byte| *byte == 0).next())
}

/// Spaces at the end count only if a backslash escapes them.
fn without_final_spaces(line: &[u8]) -> &[u8] {
    let (mut end, mut bytes) = (0, line.iter().enumerate());
    while let Some((index, byte)) = bytes.next() {
        match byte {
            b' ' => {}
            b'\\' => end = bytes.next().map_or(index, |(escaped, _)| escaped) + 1,
            _ => end = index + 1,
        }
    }
    &line[..end]
}

impl Pattern {
    fn parse(line: &[u8]) -> Option<Self> {
        let line = Some(without_final_spaces(line)).filter(|line| !line.starts_with(b"#"))?;
        let (is_negated, line) = line.strip_prefix(b"!").map_or((false, line), |rest| (true, rest));
        let (needs_directory, line) = line.strip_suffix(b"/").map_or((false, line), |rest| (true, rest));
        let (is_anchored, text) = (line.contains(&b'/'), line.strip_prefix(b"/").unwrap_or(line).to_vec());
        let literal = text.iter().position(|byte| WILDCARDS.contains(byte)).unwrap_or(text.len());
        (!text.is_empty()).then_some(Self { text, literal, is_negated, needs_directory, is_anchored })
    }

    fn matches(&self, path: &[u8], name: &[u8]) -> bool {
        let (literal, rest) = self.text.split_at(self.literal);
        let subject = if self.is_anchored { path } else { name };
        subject.strip_prefix(literal).is_some_and(|subject| match rest {
            [] => subject.is_empty(),
            _ => gix_glob::wildmatch(rest.into(), subject.into(), Mode::NO_MATCH_SLASH_LITERAL),
        })
    }
}

impl IgnoreRules {
    /// The last pattern that matches decides, and a deeper file comes after those above it.
    pub fn ignores(&self, path: &[u8], is_directory: bool) -> bool {
        let name = paths::split(path).1;
        let verdict = |rules: &Self| {
            let relative = paths::relative_to(&rules.folder, path)?;
            let mut patterns =
                rules.patterns.iter().rev().filter(|each| is_directory || !each.needs_directory);
            patterns.find(|each| each.matches(relative, name)).map(|last| !last.is_negated)
        };
        std::iter::successors(Some(self), |rules| rules.above.as_deref()).find_map(verdict).unwrap_or(false)
    }
}
