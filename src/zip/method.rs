//! The compression methods, by the numbers that headers give them.

use crate::base::boundary::Choice;
use crate::base::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Method(pub u16);

/// The methods that we do not read, for messages.
const OTHER_NAMES: &[(u16, &str)] = &[
    (1, "Shrink"),
    (2, "Reduce"),
    (3, "Reduce"),
    (4, "Reduce"),
    (5, "Reduce"),
    (6, "Implode"),
    (10, "DCL Implode"),
    (16, "CMPSC"),
    (18, "TERSE"),
    (19, "LZ77 for z/OS"),
    (92, "a reference to another entry"),
    (94, "MP3"),
    (96, "JPEG"),
    (97, "WavPack"),
    (98, "PPMd"),
];

impl Method {
    pub const STORE: Self = Self(0);
    pub const DEFLATE: Self = Self(8);
    pub const DEFLATE64: Self = Self(9);
    pub const BZIP2: Self = Self(12);
    pub const LZMA: Self = Self(14);
    /// The number that zstd had at first.
    const OLD_ZSTD: Self = Self(20);
    pub const ZSTD: Self = Self(93);
    pub const XZ: Self = Self(95);
    /// Stands for WinZip's AES, whose extra field has the real method.
    pub(super) const AES: Self = Self(99);

    /// The number that JavaScript knows this method by, since zstd has two.
    pub fn canonical(self) -> Self {
        if self == Self::OLD_ZSTD { Self::ZSTD } else { self }
    }

    /// `None` for a method that we do not read.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::STORE => "store",
            Self::DEFLATE => "deflate",
            Self::DEFLATE64 => "deflate64",
            Self::BZIP2 => "bzip2",
            Self::LZMA => "lzma",
            Self::ZSTD | Self::OLD_ZSTD => "zstd",
            Self::XZ => "xz",
            _ => return None,
        })
    }

    /// Fails for a method that we do not read.
    pub fn check(self) -> Result<&'static str> {
        self.name().ok_or_else(|| {
            let name = OTHER_NAMES.iter().find(|(number, _)| *number == self.0);
            let name = name.map_or("an unknown method", |(_, name)| name);
            Error::unsupported(format!(
                "it is compressed with {name} (method {}), which rwchain does not read: try 7-Zip",
                self.0
            ))
        })
    }
}

/// The methods that we write.
impl Choice for Method {
    const NAMES: &[(&str, Self)] =
        &[("deflate", Self::DEFLATE), ("store", Self::STORE), ("zstd", Self::ZSTD)];
}
