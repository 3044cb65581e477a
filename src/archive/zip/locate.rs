//! Finds and reads the central directory, in as few reads as it can.
//!
//! The end record has no fixed place, and its signature can also be in a comment, in bytes after the archive, or in
//! a zip that this one holds. So each one is tried, from the last, until one leads to a directory.

use std::ops::Range;

use bytes::Bytes;
use memchr::memmem;

use super::Settings;
use crate::base::{CHUNK, Error, Result};
use crate::stage::{ReadAt, pause};
use crate::zip::end::{self, End};
use crate::zip::{Directory, DirectoryParser, local};

/// The end record is looked for in this many last bytes, if it is not where a comment could put it.
const LONGEST_SEARCH: u64 = 4 << 20;
/// Each signature that is tried can cost a reading of a directory.
const MAX_TRIED: usize = 16;
const DIRECTORY_READ: u64 = 4 << 20;
/// Enough to tell other formats by.
const HEAD_LENGTH: u64 = 512;

pub struct Located {
    pub directory: Directory,
    pub comment: Bytes,
    /// Where the archive ends in the file.
    pub end: u64,
}

/// A source whose last bytes are in memory.
struct File<'a> {
    source: &'a dyn ReadAt,
    tail: Bytes,
}

enum Attempt {
    Found(Located),
    /// It is no end of this archive.
    Unrelated,
    /// It is the end, unless an earlier one proves to be.
    Failed(Error),
}

/// Whether an end record ends `source`, but for some padding or a signature.
async fn has_end(source: &dyn ReadAt) -> Result<bool> {
    let file = File::new(source, end::MAX_LENGTH as u64).await?;
    for position in file.signatures().take(MAX_TRIED) {
        if let Some(end) = file.end_at(position)
            && file.widen(end, position).await?.0.directory_size <= position
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether `source`, which does not start as a zip, has one in it or a part of one.
pub async fn has_traces(source: &dyn ReadAt) -> Result<bool> {
    Ok(has_end(source).await?
        || local::likely_entries(&File::new(source, LONGEST_SEARCH).await?.tail).next().is_some())
}

pub async fn locate(source: &dyn ReadAt, settings: &Settings) -> Result<Located> {
    let (mut file, mut failure) = (File::new(source, end::MAX_LENGTH as u64).await?, None);
    let (mut tried, mut searched_from) = (0, u64::MAX);
    loop {
        for position in file.signatures().filter(|position| *position < searched_from).take(MAX_TRIED - tried)
        {
            tried += 1;
            match file.try_end(position, settings).await? {
                Attempt::Found(located) => return Ok(located),
                Attempt::Unrelated => {}
                Attempt::Failed(error) => _ = failure.get_or_insert(error),
            }
        }
        if let Some(error) = failure {
            return Err(error);
        } else if file.tail.len() as u64 >= LONGEST_SEARCH.min(source.size()) {
            return Err(end::not_found(&file.head().await?, &file.tail));
        }
        (searched_from, file) = (file.tail_start(), File::new(source, LONGEST_SEARCH).await?);
    }
}

impl<'a> File<'a> {
    async fn new(source: &'a dyn ReadAt, length: u64) -> Result<Self> {
        Ok(Self { source, tail: source.read_at(source.size().saturating_sub(length)..source.size()).await? })
    }

    fn tail_start(&self) -> u64 {
        self.source.size() - self.tail.len() as u64
    }

    async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        match range.start.checked_sub(self.tail_start()) {
            Some(start) => Ok(self.tail.slice(start as usize..(range.end - self.tail_start()) as usize)),
            None => self.source.read_at(range).await,
        }
    }

    async fn head(&self) -> Result<Bytes> {
        self.read(0..self.source.size().min(HEAD_LENGTH)).await
    }

    fn signatures(&self) -> impl Iterator<Item = u64> {
        memmem::rfind_iter(&self.tail, end::SIGNATURE).map(|at| self.tail_start() + at as u64)
    }

    /// The end record at `position`, if it is whole.
    fn end_at(&self, position: u64) -> Option<End> {
        let rest = &self.tail[(position - self.tail_start()) as usize..];
        End::parse(rest).filter(|end| end::LENGTH + end.comment_length <= rest.len())
    }

    /// `end` as its Zip64 record has it, if there is one, and where the first of the end records is.
    async fn widen(&self, end: End, position: u64) -> Result<(End, u64)> {
        let Some(locator) = position.checked_sub(end::LOCATOR_LENGTH as u64) else {
            return Ok((end, position));
        };
        let stated = end::parse_locator(&self.read(locator..position).await?);
        // The stated offset is wrong after a program. The usual one is wrong if the record has an optional part.
        if let Some((stated, usual)) = stated.zip(locator.checked_sub(end::ZIP64_LENGTH as u64)) {
            for start in [usual, stated.min(usual)] {
                if let Some(wide) = end.with_zip64(&self.read(start..start + end::ZIP64_LENGTH as u64).await?)
                {
                    return Ok((wide, start));
                }
            }
        }
        Ok((end, position))
    }

    async fn try_end(&self, position: u64, settings: &Settings) -> Result<Attempt> {
        let Some(end) = self.end_at(position) else { return Ok(Attempt::Unrelated) };
        let comment = position + end::LENGTH as u64..position + (end::LENGTH + end.comment_length) as u64;
        // Bytes that only look like an end record hardly ever end just where the file does.
        let mut is_surely_end = comment.end == self.source.size();
        let (end, directory_end) = self.widen(end, position).await?;
        if end.is_split {
            return Ok(if is_surely_end {
                Attempt::Failed(end::split_archive())
            } else {
                Attempt::Unrelated
            });
        }
        // Offsets count from the start of the archive. A directory that is later than it says has a program before it,
        // and one that is earlier has lost its program.
        let offset = i64::try_from(end.directory_offset).ok();
        let base = directory_end
            .checked_sub(end.directory_size)
            .zip(offset)
            .map(|(start, offset)| start as i64 - offset);
        let is_stated_possible = base != Some(0) && end.directory_offset < directory_end && end.count > 0;
        for base in base.into_iter().chain(is_stated_possible.then_some(0)) {
            let start = end.directory_offset.wrapping_add_signed(base);
            let parser = self.parse(start..directory_end, base, settings).await?;
            let (count, length) = parser.progress();
            let fills = start + length == directory_end;
            if end.has_count(count, fills) && (count > 0 || (fills && base >= 0)) {
                let first = if base < 0 { parser.first_offset().min(start) } else { base as u64 };
                if first > 0 && self.is_inside_an_entry(first..comment.end).await? {
                    let has_wrapped = base % (1 << 32) == 0;
                    return Ok(if has_wrapped {
                        Attempt::Failed(end::wrapped_offsets())
                    } else {
                        Attempt::Unrelated
                    });
                }
                let (directory, comment, end) =
                    (parser.finish()?, self.read(comment.clone()).await?, comment.end);
                return Ok(Attempt::Found(Located {
                    directory,
                    comment: Bytes::copy_from_slice(&comment),
                    end,
                }));
            }
            is_surely_end |= count > 0 && base == 0;
        }
        let damaged =
            || Error::corrupt("the zip's directory is not what its end record says: the archive is damaged");
        Ok(if is_surely_end { Attempt::Failed(damaged().with_offset(position)) } else { Attempt::Unrelated })
    }

    async fn is_inside_an_entry(&self, archive: Range<u64>) -> Result<bool> {
        if local::likely_entries(&self.read(archive.end..self.source.size()).await?).next().is_some() {
            return Ok(true);
        }
        let start = archive.start.saturating_sub(local::MAX_LENGTH as u64);
        let before = self.read(start..archive.start).await?;
        let head = if start == 0 { before.clone() } else { self.head().await? };
        Ok(end::is_inside_an_entry(&head, &before, archive.end == self.source.size()))
    }

    async fn parse(&self, range: Range<u64>, base: i64, settings: &Settings) -> Result<DirectoryParser> {
        let mut parser = DirectoryParser::new(range.start, base, settings.checker());
        let step = if self.source.is_remote() { DIRECTORY_READ } else { CHUNK as u64 };
        for start in range.clone().step_by(step as usize) {
            for piece in self.read(start..range.end.min(start + step)).await?.chunks(CHUNK) {
                if !parser.push(piece)? {
                    return Ok(parser);
                }
                pause().await;
            }
        }
        Ok(parser)
    }
}
