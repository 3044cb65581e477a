//! The records that end an archive, and say where its central directory is.

use bytes::Buf as _;
use memchr::memmem;

use super::{DESCRIPTOR_SIGNATURE, LOCAL_SIGNATURE, MAX_FIELD, local};
use crate::base::Error;
use crate::stage::detect::{detect, wrong_format};

pub const SIGNATURE: &[u8] = b"PK\x05\x06";
pub(super) const ZIP64_SIGNATURE: &[u8] = b"PK\x06\x06";
pub(super) const LOCATOR_SIGNATURE: &[u8] = b"PK\x06\x07";

/// The length of the end record without its comment.
pub const LENGTH: usize = 22;
pub const LOCATOR_LENGTH: usize = 20;
/// The length of the Zip64 end record without its optional part.
pub const ZIP64_LENGTH: usize = 56;
/// All three records are within this many bytes of the end, unless other bytes follow the archive.
pub const MAX_LENGTH: usize = ZIP64_LENGTH + LOCATOR_LENGTH + LENGTH + MAX_FIELD;

/// What an end record says.
#[derive(Clone, Copy)]
pub struct End {
    pub is_split: bool,
    pub is_zip64: bool,
    pub count: u64,
    pub directory_size: u64,
    /// From the start of the archive, which may not be that of the file.
    pub directory_offset: u64,
    pub comment_length: usize,
}

impl End {
    /// Parses what starts `bytes`, if that is an end record.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes.get(..LENGTH)?.strip_prefix(SIGNATURE)?;
        let [disk, directory_disk, _, count] = [(); 4].map(|()| rest.get_u16_le());
        Some(Self {
            is_split: disk != 0 || directory_disk != 0,
            is_zip64: false,
            count: count.into(),
            directory_size: rest.get_u32_le().into(),
            directory_offset: rest.get_u32_le().into(),
            comment_length: rest.get_u16_le().into(),
        })
    }

    /// This record with the numbers of the Zip64 one that starts `bytes`, if there is one.
    pub fn with_zip64(self, bytes: &[u8]) -> Option<Self> {
        let mut rest = &bytes.get(..ZIP64_LENGTH)?.strip_prefix(ZIP64_SIGNATURE)?[12..];
        let is_split = rest.get_u64_le() != 0;
        let [_, count, directory_size, directory_offset] = [(); 4].map(|()| rest.get_u64_le());
        Some(Self { is_split, is_zip64: true, count, directory_size, directory_offset, ..self })
    }

    /// Whether a directory of `found` records is the one that this describes. Writers without Zip64 let the count
    /// wrap around, or stop at its largest value.
    pub fn has_count(&self, found: u64, fills_directory: bool) -> bool {
        let is_saturated = self.count == u16::MAX.into() && found > self.count;
        found == self.count
            || (!self.is_zip64 && fills_directory && (found % (1 << 16) == self.count || is_saturated))
    }
}

/// The stated offset of the Zip64 end record, if `bytes` are its locator.
pub fn parse_locator(bytes: &[u8]) -> Option<u64> {
    bytes.strip_prefix(LOCATOR_SIGNATURE)?.get(4..)?.try_get_u64_le().ok()
}

/// Whether an archive that follows `before` is in the contents of an entry. It is then what is left of a larger archive
/// that was cut short. `before` may be only the last `local::MAX_LENGTH` bytes, and `head` starts the file.
/// `ends_file` says that nothing follows the archive.
pub fn is_inside_an_entry(head: &[u8], before: &[u8], ends_file: bool) -> bool {
    let earlier_end = memmem::rfind_iter(before, SIGNATURE)
        .find_map(|at| Some(at + LENGTH + End::parse(&before[at..])?.comment_length));
    let is_open =
        |(at, length): (usize, u64)| Some(at) >= earlier_end || at as u64 + length > before.len() as u64;
    let follows_whole_archive = earlier_end
        .and_then(|end| before.get(end..))
        .is_some_and(|rest| ends_file || rest.iter().all(|byte| *byte == 0));
    local::likely_entries(before).any(is_open)
        || (head.starts_with(LOCAL_SIGNATURE) && !follows_whole_archive)
}

pub fn split_archive() -> Error {
    Error::unsupported(
        "this is one part of a split zip archive: 7-Zip can extract it, with all the parts in one folder",
    )
}

pub fn wrapped_offsets() -> Error {
    Error::unsupported(
        "the zip is over 4 GiB but has no Zip64, so its offsets have wrapped around: try 7-Zip",
    )
}

/// Whether a file that starts with `head` is meant to be a zip archive, which may be cut after any byte.
pub fn starts_archive(head: &[u8]) -> bool {
    [LOCAL_SIGNATURE, SIGNATURE, DESCRIPTOR_SIGNATURE]
        .iter()
        .any(|signature| head.starts_with(signature) || signature.starts_with(head))
}

/// The error for a file with no end record, by its first and last bytes.
pub fn not_found(head: &[u8], tail: &[u8]) -> Error {
    let has_entries = || detect(head).is_none() && memmem::find(tail, LOCAL_SIGNATURE).is_some();
    if head.starts_with(DESCRIPTOR_SIGNATURE) {
        split_archive()
    } else if starts_archive(head) || has_entries() {
        Error::truncated("the zip archive has no directory at its end: it was cut short")
    } else {
        wrong_format("zip", head)
    }
}
