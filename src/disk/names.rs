//! Checks names against the rules of file systems. The Windows rules are portable code too, so that they are
//! tested on every platform.

use unicode_normalization::UnicodeNormalization as _;

use crate::entry::paths::components;

/// Why `path` is unsafe to create on this system, or `None` if it is safe. The text completes "the entry
/// ...".
pub fn refusal_reason(path: &[u8]) -> Option<&'static str> {
    components(path).find_map(|name| match name {
        b".." => Some("has a `..` in it"),
        _ if name.contains(&0) => Some("has a NUL in it"),
        _ if cfg!(windows) => windows_refusal_reason(name),
        _ => None,
    })
}

/// Why Windows would take `name` for something other than a file of that name.
pub fn windows_refusal_reason(name: &[u8]) -> Option<&'static str> {
    let Ok(name) = str::from_utf8(name) else { return Some("is not UTF-8, which Windows needs") };
    let stem = name.split('.').next().unwrap_or(name).trim_end_matches(' ').to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_port = port.is_some_and(|number| {
        matches!(number.as_bytes(), [b'0'..=b'9']) || ["¹", "²", "³"].contains(&number)
    });
    if name.contains('\\') {
        Some("has a `\\` in it, which Windows takes for a separator or a server")
    } else if name.contains(':') {
        Some("has a `:` in it, which Windows takes for a drive or a stream")
    } else if name.contains(|letter| matches!(letter, '\0'..' ' | '<' | '>' | '"' | '|' | '?' | '*')) {
        Some("has a character that Windows forbids")
    } else if name.ends_with(['.', ' ']) {
        Some("has a name that ends in a dot or a space, which Windows drops")
    } else if is_port || ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*stem) {
        Some("has a name that Windows keeps for a device")
    } else {
        None
    }
}

/// Whether a symlink's target may be resolved from somewhere other than the link's own directory. That is so
/// if it is absolute or, on Windows, has a name that could mean a drive, a server or a device.
pub fn is_rooted(target: &[u8]) -> bool {
    target.starts_with(b"/")
        || (cfg!(windows)
            && components(target).any(|name| name != b".." && windows_refusal_reason(name).is_some()))
}

/// A key that is equal for any two names that some file system treats as the same, whether by case, Unicode
/// form or ignored characters. Distinct names may share a key too, which costs only time.
pub fn fold(name: &[u8]) -> Vec<u8> {
    let mut folded = if name.is_ascii() {
        name.to_ascii_lowercase()
    } else {
        let text = String::from_utf8_lossy(name);
        // Lower first, so that a capital sharp s reaches "SS" too.
        let letters = text.nfkd().flat_map(char::to_lowercase).flat_map(char::to_uppercase).nfkd();
        let kept = letters.filter(|letter| letter.is_alphanumeric() || letter.is_ascii());
        kept.filter(|letter| !is_hangul_filler(*letter)).collect::<String>().to_ascii_lowercase().into_bytes()
    };
    while matches!(folded.last(), Some(b'.' | b' ')) {
        folded.pop();
    }
    folded
}

/// The Hangul fillers: letters that Unicode lets a comparison ignore.
fn is_hangul_filler(letter: char) -> bool {
    matches!(letter, '\u{115f}' | '\u{1160}')
}

/// Whether `name` has the shape of a DOS short name, such as `PROGRA~1`, which can stand for any other.
pub fn may_be_short_alias(name: &[u8]) -> bool {
    name.len() <= 12 && name.windows(2).any(|pair| pair[0] == b'~' && pair[1].is_ascii_digit())
}

/// Adds the execute bits to `mode` if `name` has an executable's extension, since Windows has no such bits.
pub fn windows_mode(mode: u32, name: &[u8]) -> u32 {
    let extension = name.len().checked_sub(4).map(|start| name[start..].to_ascii_lowercase());
    let is_executable = matches!(extension.as_deref(), Some(b".exe" | b".com" | b".bat" | b".cmd"));
    if is_executable { mode | 0o111 } else { mode }
}

/// Converts a Windows link's target to archive form: forward slashes, and no `\\?\` prefix.
#[cfg(any(windows, test))]
pub fn portable_link_target(target: &[u8]) -> Vec<u8> {
    let plain = match target.strip_prefix(br"\\?\UNC\") {
        Some(share) => [br"\\", share].concat(),
        None => target.strip_prefix(br"\\?\").unwrap_or(target).to_vec(),
    };
    plain.into_iter().map(|byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// Converts an absolute Windows path to the `\\?\` form, which may be long and whose names are taken
/// literally.
#[cfg(any(windows, test))]
pub fn verbatim(path: &str) -> String {
    match (path.strip_prefix(r"\\?\").or(path.strip_prefix(r"\\.\")), path.strip_prefix(r"\\")) {
        (Some(device), _) => format!(r"\\?\{device}"),
        (None, Some(share)) => format!(r"\\?\UNC\{share}"),
        (None, None) => format!(r"\\?\{path}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn folded(name: &str) -> Vec<u8> {
        fold(name.as_bytes())
    }

    #[test]
    fn windows_refuses_each_name_and_allows_its_twin() {
        for (refused, allowed) in [
            ("C:", "C"),
            ("C:evil", "C-evil"),
            (r"\\server\share", "server"),
            (r"..\evil", "..evil"),
            ("file.txt:stream", "file.txt.stream"),
            ("dir::$INDEX_ALLOCATION", "dir$INDEX_ALLOCATION"),
            ("nul", "null"),
            ("NUL.tar.gz", "a.NUL"),
            ("con .txt", "con x.txt"),
            ("CONOUT$", "CONOUT"),
            ("com1", "com10"),
            ("Lpt9.log", "lpt.log"),
            ("COM²", "COM⁴"),
            (".. ", " ..a"),
            ("name.", ".name"),
            ("what?", "what¿"),
            ("line\nbreak", "line break"),
        ] {
            assert!(windows_refusal_reason(refused.as_bytes()).is_some(), "{refused}");
            assert_eq!(windows_refusal_reason(allowed.as_bytes()), None, "{allowed}");
        }
        assert!(windows_refusal_reason(b"caf\xe9").is_some());
    }

    #[test]
    fn names_that_a_file_system_may_merge_fold_alike() {
        for (one, other) in [
            ("README", "readme"),
            ("caf\u{e9}", "CAFE\u{301}"),
            ("\u{212a}elvin", "kelvin"),
            ("stra\u{df}e", "STRASSE"),
            ("STRA\u{1e9e}E", "strasse"),
            ("\u{fb01}le", "FILE"),
            (".g\u{200c}it", ".GIT"),
            ("\u{3c2}", "\u{3a3}"),
            ("\u{131}", "I"),
            ("\u{d55c}", "\u{1112}\u{1161}\u{11ab}"),
            ("name. ", "name"),
        ] {
            assert_eq!(folded(one), folded(other), "{one}");
        }
        assert_ne!(folded("a.js"), folded("a.ts"));
        assert_ne!(folded("日本"), folded("中国"));
        assert!(may_be_short_alias(b"PROGRA~1") && !may_be_short_alias(b"notes.txt~"));
    }

    #[test]
    fn each_form_of_windows_path_becomes_verbatim() {
        for (path, expected) in [
            (r"R:\out", r"\\?\R:\out"),
            (r"\\host\share\out", r"\\?\UNC\host\share\out"),
            (r"\\.\R:\out", r"\\?\R:\out"),
            (r"\\?\UNC\host\share", r"\\?\UNC\host\share"),
        ] {
            assert_eq!(verbatim(path), expected);
        }
    }

    #[test]
    fn windows_links_and_modes_are_usable_elsewhere() {
        assert_eq!(portable_link_target(br"..\lib\a.js"), b"../lib/a.js");
        assert_eq!(portable_link_target(br"\\?\C:\data"), b"C:/data");
        assert_eq!(portable_link_target(br"\\?\UNC\host\share"), b"//host/share");
        assert_eq!((windows_mode(0o644, b"run.EXE"), windows_mode(0o644, b"exe")), (0o755, 0o644));
    }
}
