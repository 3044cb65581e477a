//! The table of formats, with one row for each.
//!
//! Everything that needs a list of formats reads `FORMATS`: declaring a stage, `auto`, `detect`, `levelRange`, the
//! advice in errors, the facade and the tests. `row` says what each part of a row means.

use bytes::Bytes;

use super::Kind::{Cipher, Compression, Encoding, Transparent};
use super::cipher::{aead, age, stream};
use super::compress::deflate::{self, GzipHeaderEvent};
use super::compress::{self, zstd};
use super::row::Signature::{At, Prefix, Test, TextPrefix};
use super::row::{FormatRow, stage};
use super::{Declared, base64, deb, detect, digest, limit, transparent};
use crate::base::{Error, Result, Value};

/// Where two signatures match, the earlier row wins.
#[rustfmt::skip]
pub const FORMATS: &[FormatRow] = &[
    // Codecs
    FormatRow::codec("deflate", stage!(deflate::declare_deflate, levels: 0..=9, default: 6))
        .flushes(),
    FormatRow::codec("zlib", stage!(deflate::declare_zlib, levels: 0..=9, default: 6))
        .advice("they look like zlib: use .zlib()")
        .flushes(),
    FormatRow::codec("gzip", stage!(deflate::declare_gzip, levels: 0..=9, default: 6, event: GzipHeaderEvent))
        .signatures(&[Prefix(b"\x1f\x8b\x08")])
        .extensions(&["gz", "gzip", "tgz", "taz", "svgz"])
        .appends().flushes(),
    FormatRow::codec("zstd", stage!(zstd::declare, levels: -131_072..=22, default: zstd::DEFAULT_LEVEL))
        .signatures(&[Prefix(b"\x28\xb5\x2f\xfd")]).skippable_frames()
        .extensions(&["zst", "zstd", "tzst"])
        .appends().flushes().seeks(),
    FormatRow::codec("bzip2", stage!(compress::bzip2::declare, levels: 1..=9, default: 9))
        // These include the marker of a block or of the end, because text can start with "BZh1".
        .signatures(&[TextPrefix(b"BZh#1AY&SY"), TextPrefix(b"BZh#\x17\x72\x45\x38\x50\x90")])
        .extensions(&["bz2", "bzip2", "tbz2", "tbz", "tb2", "tz2"])
        .appends().flushes(),
    FormatRow::codec("xz", stage!(compress::xz::declare, levels: 0..=9, default: 6))
        .signatures(&[Prefix(b"\xfd7zXZ\0")])
        .extensions(&["xz", "txz"])
        .appends().flushes(),
    FormatRow::codec("lz4", stage!(compress::lz4::declare, levels: 1..=12, default: 1))
        // The current frame format, and the legacy one.
        .signatures(&[Prefix(b"\x04\x22\x4d\x18"), Prefix(b"\x02\x21\x4c\x18")]).skippable_frames()
        .extensions(&["lz4", "tlz4"])
        .appends().flushes(),
    FormatRow::codec("brotli", stage!(compress::brotli::declare, levels: 0..=11, default: 5))
        .extensions(&["br"])
        .flushes(),
    FormatRow::codec("snappy", stage!(compress::snappy::declare))
        .signatures(&[Prefix(b"\xff\x06\0\0sNaPpY")])
        .extensions(&["sz", "snappy", "tsz"])
        .appends().flushes(),
    FormatRow::codec("rle", stage!(compress::rle::declare))
        .appends().flushes(),

    // Picks one of the codecs, or none
    FormatRow::stage("auto", Compression, stage!(compress::auto::declare))
        .appends().flushes().seeks(),

    // Archives. tar is first because it starts with a file's name, which can look like any later signature.
    FormatRow::detected("tar")
        .signatures(&[At(257, b"ustar")])
        .advice("they are a plain tar archive: use .tar() with no stage"),
    FormatRow::stage("deb", Encoding, stage!(deb::declare))
        .signatures(&[Prefix(b"!<arch>\ndebian-binary")])
        .advice("they are a plain deb archive: use .deb() with no stage"),
    FormatRow::detected("zip")
        .signatures(&[Prefix(b"PK\x03\x04"), Prefix(b"PK\x05\x06"), Prefix(b"PK\x07\x08")])
        .advice("they are a zip archive: use .zip() or .archive() with no stage"),
    FormatRow::detected("7z")
        .signatures(&[Prefix(b"7z\xbc\xaf\x27\x1c")])
        .advice("they are a 7z archive, which rwchain does not read"),

    // Ciphers
    FormatRow::stage("aead", Cipher, stage!(aead::declare))
        .extensions(&["aead", "enc"])
        .seeks(),
    FormatRow::stage("age", Cipher, stage!(age::declare))
        .signatures(&[Prefix(b"age-encryption.org/"), Prefix(b"-----BEGIN AGE ENCRYPTED FILE-----")])
        .extensions(&["age"])
        .advice("they are encrypted with age: add .age() before this stage")
        .seeks(),
    FormatRow::stage("chacha20", Cipher, stage!(stream::declare_chacha20)).flushes().seeks(),
    FormatRow::stage("salsa20", Cipher, stage!(stream::declare_salsa20)).flushes().seeks(),
    FormatRow::stage("aes128Ctr", Cipher, stage!(stream::declare_aes128_ctr)).flushes().seeks(),
    FormatRow::stage("aes256Ctr", Cipher, stage!(stream::declare_aes256_ctr)).flushes().seeks(),

    // Digests. They do not seek, so that no byte can get past unchecked.
    FormatRow::stage("hash", Transparent, stage!(digest::declare, event: Bytes)).appends().flushes(),
    FormatRow::stage("sha256", Transparent, stage!(digest::declare, event: Bytes)).appends().flushes(),
    FormatRow::stage("sha512", Transparent, stage!(digest::declare, event: Bytes)).appends().flushes(),
    FormatRow::stage("crc32", Transparent, stage!(digest::declare, event: Bytes)).appends().flushes(),

    // For the bodies of HTTP requests
    FormatRow::stage("zlibOrDeflate", Compression, stage!(deflate::either::declare)),
    FormatRow::stage("limit", Transparent, stage!(limit::declare)),

    // Others
    // Flushing or appending base64 would put padding in mid-text, where many readers silently stop.
    FormatRow::stage("base64", Encoding, stage!(base64::declare))
        .extensions(&["b64", "base64"]),
    FormatRow::stage("buffered", Transparent, stage!(transparent::declare_buffered)).appends().flushes().seeks(),
    FormatRow::detected("html")
        .signatures(&[Test(detect::is_html)])
        .advice("they are an HTML page, most likely a server's error page: check the download"),
    #[cfg(debug_assertions)]
    FormatRow::stage("faulty", Encoding, stage!(super::faulty::declare)).flushes(),
];

pub fn find_format(name: &str) -> Option<&'static FormatRow> {
    FORMATS.iter().find(|row| row.name == name)
}

/// The formats that compress.
pub fn codecs() -> impl Iterator<Item = &'static FormatRow> {
    FORMATS.iter().filter(|row| row.is_codec)
}

pub fn declare(name: &str, options: &Value) -> Result<Declared> {
    let row =
        find_format(name).ok_or_else(|| Error::internal(format!("the core has nothing named {name}")))?;
    Declared::new(row, options).map_err(|error| error.with_stage(row.name))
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
