//! The table of formats, with one row for each, and the functions that stand beside the chain.
//!
//! Everything that needs a list of formats reads `FORMATS`: declaring a stage, `auto`, `detect`, `levelRange`, the
//! advice in errors, the facade and the tests. `row` says what each part of a row means.

use super::Kind::{Cipher, Compression, Encoding, Transparent};
use super::cipher::{self, aead, age, stream};
use super::compress::{self, deflate};
use super::row::FormatRow;
use super::row::Signature::{At, Prefix, Test, TextPrefix};
use super::{Declared, base64, deb, detect, digest, transparent};
use crate::base::{Error, Options, Result, Value};

/// Where two signatures match, the earlier row wins.
#[rustfmt::skip]
pub const FORMATS: &[FormatRow] = &[
    // Codecs
    FormatRow::codec_with_levels("deflate", deflate::declare_deflate, 0..=9, 6)
        .flushes(),
    FormatRow::codec_with_levels("zlib", deflate::declare_zlib, 0..=9, 6)
        .advice("they look like zlib: use .zlib()")
        .flushes(),
    FormatRow::codec_with_levels("gzip", deflate::declare_gzip, 0..=9, 6)
        .signatures(&[Prefix(b"\x1f\x8b\x08")])
        .extensions(&["gz", "gzip", "tgz", "taz", "svgz"])
        .appends().flushes(),
    FormatRow::codec_with_levels("zstd", compress::zstd::declare, -131_072..=22, compress::zstd::DEFAULT_LEVEL)
        .signatures(&[Prefix(b"\x28\xb5\x2f\xfd")]).skippable_frames()
        .extensions(&["zst", "zstd", "tzst"])
        .appends().flushes().seeks(),
    FormatRow::codec_with_levels("bzip2", compress::bzip2::declare, 1..=9, 9)
        // These include the marker of a block or of the end, because text can start with "BZh1".
        .signatures(&[TextPrefix(b"BZh#1AY&SY"), TextPrefix(b"BZh#\x17\x72\x45\x38\x50\x90")])
        .extensions(&["bz2", "bzip2", "tbz2", "tbz", "tb2", "tz2"])
        .appends().flushes(),
    FormatRow::codec_with_levels("xz", compress::xz::declare, 0..=9, 6)
        .signatures(&[Prefix(b"\xfd7zXZ\0")])
        .extensions(&["xz", "txz"])
        .appends().flushes(),
    FormatRow::codec_with_levels("lz4", compress::lz4::declare, 1..=12, 1)
        // The current frame format, and the legacy one.
        .signatures(&[Prefix(b"\x04\x22\x4d\x18"), Prefix(b"\x02\x21\x4c\x18")]).skippable_frames()
        .extensions(&["lz4", "tlz4"])
        .appends().flushes(),
    FormatRow::codec_with_levels("brotli", compress::brotli::declare, 0..=11, 5)
        .extensions(&["br"])
        .flushes(),
    FormatRow::codec("snappy", compress::snappy::declare)
        .signatures(&[Prefix(b"\xff\x06\0\0sNaPpY")])
        .extensions(&["sz", "snappy", "tsz"])
        .appends().flushes(),
    FormatRow::codec("rle", compress::rle::declare)
        .appends().flushes(),

    // Picks one of the codecs, or none
    FormatRow::stage("auto", Compression, compress::auto::declare)
        .appends().flushes().seeks(),

    // Archives. tar is first because it starts with a file's name, which can look like any later signature.
    FormatRow::detected("tar")
        .signatures(&[At(257, b"ustar")])
        .advice("they are a plain tar archive: use .tar() with no stage"),
    FormatRow::stage("deb", Encoding, deb::declare)
        .signatures(&[Prefix(b"!<arch>\ndebian-binary")])
        .advice("they are a plain deb archive: use .deb() with no stage"),
    FormatRow::detected("zip")
        .signatures(&[Prefix(b"PK\x03\x04"), Prefix(b"PK\x05\x06"), Prefix(b"PK\x07\x08")])
        .advice("they are a zip archive, which rwchain does not read"),
    FormatRow::detected("7z")
        .signatures(&[Prefix(b"7z\xbc\xaf\x27\x1c")])
        .advice("they are a 7z archive, which rwchain does not read"),

    // Ciphers
    FormatRow::stage("aead", Cipher, aead::declare)
        .extensions(&["aead", "enc"])
        .seeks(),
    FormatRow::stage("age", Cipher, age::declare)
        .signatures(&[Prefix(b"age-encryption.org/"), Prefix(b"-----BEGIN AGE ENCRYPTED FILE-----")])
        .extensions(&["age"])
        .advice("they are encrypted with age: add .age() before this stage")
        .seeks(),
    FormatRow::stage("chacha20", Cipher, stream::declare_chacha20).flushes().seeks(),
    FormatRow::stage("salsa20", Cipher, stream::declare_salsa20).flushes().seeks(),
    FormatRow::stage("aes128Ctr", Cipher, stream::declare_aes128_ctr).flushes().seeks(),
    FormatRow::stage("aes256Ctr", Cipher, stream::declare_aes256_ctr).flushes().seeks(),

    // Digests. They do not seek, so that no byte can get past unchecked.
    FormatRow::stage("hash", Transparent, digest::declare).appends().flushes(),
    FormatRow::stage("sha256", Transparent, digest::declare).appends().flushes(),
    FormatRow::stage("sha512", Transparent, digest::declare).appends().flushes(),
    FormatRow::stage("crc32", Transparent, digest::declare).appends().flushes(),

    // Others
    // Flushing or appending base64 would put padding in mid-text, where many readers silently stop.
    FormatRow::stage("base64", Encoding, base64::declare)
        .extensions(&["b64", "base64"]),
    FormatRow::stage("buffered", Transparent, transparent::declare_buffered).appends().flushes().seeks(),
    FormatRow::detected("html")
        .signatures(&[Test(detect::is_html)])
        .advice("they are an HTML page, most likely a server's error page: check the download"),
    #[cfg(debug_assertions)]
    FormatRow::stage("faulty", Encoding, super::faulty::declare).flushes(),
];

type Function = fn(Options<'_>) -> Result<Value>;

const FUNCTIONS: &[(&str, Function)] = &[
    ("detect", detect::detect_bytes),
    ("formats", list_formats),
    ("generateAgeIdentity", age::generate_identity),
    ("generateKey", cipher::generate_key),
    ("levelRange", level_range),
    ("trainDictionary", compress::zstd::train_dictionary),
];

pub fn find_format(name: &str) -> Option<&'static FormatRow> {
    FORMATS.iter().find(|row| row.name == name)
}

/// The formats that compress.
pub fn codecs() -> impl Iterator<Item = &'static FormatRow> {
    FORMATS.iter().filter(|row| row.is_codec)
}

fn unknown(name: &str) -> Error {
    Error::internal(format!("the core has nothing named {name}"))
}

pub fn declare(name: &str, options: &Value) -> Result<Declared> {
    let row = find_format(name).ok_or_else(|| unknown(name))?;
    Declared::new(row, Options::new(row.name, options)).map_err(|error| error.with_stage(row.name))
}

pub fn call(name: &str, arguments: &Value) -> Result<Value> {
    let (name, function) = FUNCTIONS.iter().find(|(known, _)| *known == name).ok_or_else(|| unknown(name))?;
    function(Options::new(name, arguments))
}

fn levels_of(row: &FormatRow) -> Option<Value> {
    let levels = row.levels()?;
    Some(Value::map([
        ("min", levels.min.into()),
        ("max", levels.max.into()),
        ("default", levels.default.into()),
    ]))
}

/// The `levelRange` function.
fn level_range(arguments: Options<'_>) -> Result<Value> {
    let choices: Vec<_> = codecs().filter(|row| row.levels().is_some()).map(|row| (row.name, row)).collect();
    let row = arguments.choice("codec", &choices)?.ok_or_else(|| arguments.wrong("codec", "a name"))?;
    Ok(levels_of(row).into())
}

/// The `formats` function: the table, for the facade and the tests.
fn list_formats(_arguments: Options<'_>) -> Result<Value> {
    let describe = |row: &FormatRow| {
        Value::map([
            ("name", row.name.into()),
            ("isCodec", row.is_codec.into()),
            ("isCipher", (row.kind() == Some(Cipher)).into()),
            ("hasSignature", (!row.signatures.is_empty()).into()),
            ("hasSkippableFrames", row.has_skippable_frames.into()),
            ("extensions", row.extensions.iter().copied().collect()),
            ("levels", levels_of(row).into()),
            ("canAppend", row.can_append.into()),
            ("canFlush", row.can_flush.into()),
            ("canSeek", row.can_seek.into()),
        ])
    };
    Ok(FORMATS.iter().map(describe).collect())
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::stage::detect::SNIFF_LENGTH;

    #[test]
    fn no_two_rows_share_a_name_or_an_extension() {
        let (mut names, mut extensions) = (HashSet::new(), HashSet::new());
        for row in FORMATS {
            assert!(names.insert(row.name), "{}", row.name);
            for extension in row.extensions {
                assert!(extensions.insert(extension), "{extension}");
                assert_eq!(*extension, extension.trim_matches('.').to_ascii_lowercase());
            }
        }
    }

    #[test]
    fn a_signature_fits_in_the_bytes_that_are_sniffed() {
        for row in FORMATS {
            let shortest = usize::from(row.is_codec);
            let mut lengths = row.signatures.iter().map(|signature| signature.prefix_length());
            assert!(lengths.all(|length| (shortest..=SNIFF_LENGTH).contains(&length)), "{}", row.name);
        }
    }

    #[test]
    fn a_tar_is_not_taken_for_the_format_that_its_first_name_looks_like() {
        let mut header = [0; 512];
        header[..19].copy_from_slice(b"age-encryption.org/");
        assert_eq!(detect::detect(&header), Some("age"));
        header[257..262].copy_from_slice(b"ustar");
        assert_eq!(detect::detect(&header), Some("tar"));
    }
}
