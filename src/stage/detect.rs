//! Recognises formats by their first bytes, to choose a codec or to explain a wrong choice.

use crate::base::Error;

/// Enough bytes to tell any of the formats here, tar aside.
pub const SNIFF_LENGTH: usize = 40;

const SIGNATURES: &[(&str, &[u8])] = &[
    ("gzip", b"\x1f\x8b"),
    ("zstd", b"\x28\xb5\x2f\xfd"),
    ("xz", b"\xfd7zXZ\0"),
    ("lz4", b"\x04\x22\x4d\x18"),
    ("lz4", b"\x02\x21\x4c\x18"),
    ("snappy", b"\xff\x06\0\0sNaPpY"),
    ("zip", b"PK\x03\x04"),
    ("zip", b"PK\x05\x06"),
    ("7z", b"7z\xbc\xaf\x27\x1c"),
    ("age", b"age-encryption.org/"),
    ("age", b"-----BEGIN AGE ENCRYPTED FILE-----"),
    ("deb", b"!<arch>\ndebian-binary"),
];

/// The format that `head` starts, if it has a signature.
pub fn detect(head: &[u8]) -> Option<&'static str> {
    if let Some((name, _)) = SIGNATURES.iter().find(|(_, magic)| head.starts_with(magic)) {
        return Some(name);
    }
    match head {
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some("bzip2"),
        _ if head.get(257..262) == Some(b"ustar") => Some("tar"),
        _ if is_html(head) => Some("html"),
        _ => None,
    }
}

fn is_html(head: &[u8]) -> bool {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let opens =
        |tag: &str| text.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag.as_bytes()));
    ["<!doctype html", "<html", "<head", "<body"].into_iter().any(opens)
}

/// The error for input that starts with `head` although the chain expects the format `expected`.
pub fn wrong_format(expected: &str, head: &[u8]) -> Error {
    let finding = match detect(head).filter(|found| *found != expected) {
        Some("html") => {
            "they are an HTML page, most likely a server's error page: check the download".to_owned()
        }
        Some(found @ ("zip" | "7z")) => format!("they are a {found} archive, which rwchain does not read"),
        Some("age") => "they are encrypted with age: add .age() before this stage".to_owned(),
        Some(found @ ("tar" | "deb")) => {
            format!("they are a plain {found} archive: use .{found}() with no stage")
        }
        Some(found) => format!("they are {found}: use .{found}(), or .auto() to detect the codec"),
        None => {
            "they start with something else: check the order of the stages, and any cipher's key".to_owned()
        }
    };
    Error::corrupt(format!("the chain expects {expected} bytes, but {finding}")).with_offset(0)
}
