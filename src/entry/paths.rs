//! Splits and joins the paths of entries, which are bytes with `/` between their names.

/// The names in `path`, without empty ones and `.`. So `/a/./b/` has `a` and `b`.
pub fn components(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    path.split(|byte| *byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

/// `path` with single slashes, none at either end, and no `.`.
pub fn normalize(path: &[u8]) -> Vec<u8> {
    components(path).fold(Vec::with_capacity(path.len()), |mut normalized, name| {
        push(&mut normalized, name);
        normalized
    })
}

/// Converts a path from the caller's system to archive form, by replacing Windows's backslashes.
pub fn from_native(path: &[u8]) -> Vec<u8> {
    path.iter().map(|byte| if cfg!(windows) && *byte == b'\\' { b'/' } else { *byte }).collect()
}

pub fn push(path: &mut Vec<u8>, name: &[u8]) {
    if !path.is_empty() && !name.is_empty() {
        path.push(b'/');
    }
    path.extend_from_slice(name);
}

pub fn join(parent: &[u8], name: &[u8]) -> Vec<u8> {
    let mut path = Vec::with_capacity(parent.len() + name.len() + 2);
    path.extend_from_slice(parent);
    push(&mut path, name);
    path
}

/// The parent and the last name of a normalized path.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match path.iter().rposition(|byte| *byte == b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (b"", path),
    }
}

/// What is left of `path` after `count` names. A leading `.` is one of them: docs/extraction.md says why.
pub fn strip(mut path: &[u8], count: u64) -> &[u8] {
    for _ in 0..count {
        let start = path.iter().position(|byte| *byte != b'/').unwrap_or(path.len());
        match path[start..].iter().position(|byte| *byte == b'/') {
            Some(length) => path = &path[start + length + 1..],
            None => return b"",
        }
    }
    path
}

/// A normalized path and the directories above it, from the top down. The empty path has none.
pub fn prefixes(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    (1..=path.len()).filter(|end| matches!(path.get(*end), None | Some(b'/'))).map(|end| &path[..end])
}

/// Like `prefixes`, after the empty path, which is the root.
pub fn prefixes_from_root(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    [&path[..0]].into_iter().chain(prefixes(path))
}

/// What follows `folder` in `path`, if `path` is that directory or lies in it. Both are normalized.
pub fn relative_to<'a>(folder: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(folder)?;
    if folder.is_empty() || rest.is_empty() { Some(rest) } else { rest.strip_prefix(b"/") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strips_as_gnu_tar_does() {
        for (path, count, left) in
            [("a/b/c", 1, "b/c"), ("./a/b", 1, "a/b"), ("//a//b", 1, "b"), ("a/", 1, ""), ("a/b", 3, "")]
        {
            assert_eq!(normalize(strip(path.as_bytes(), count)), left.as_bytes(), "{path}");
        }
    }
}
