//! Finds the parts of a sparse file that hold data.
//!
//! APFS, ZFS and NFS servers have all reported holes where there was data. So reported holes are read to
//! check them, unless the file is on a plain local disk and its block count agrees with the report.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::platform::{self, Stat};
use crate::base::CHUNK;
use crate::entry::Extent;
use crate::pipeline::Yielder;

/// Keeps a sparse map well within what a reader accepts. The holes after that are stored as zeros.
const MAX_EXTENTS: usize = 200_000;
/// Data that is found in a hole is kept in pieces of this size.
const PAGE: usize = 4096;
/// Extents start and end at multiples of this, since some readers need that: docs/packing.md says which.
const BLOCK: usize = 512;

/// The extents of `file` that hold data, in ascending order and in whole blocks, as archive readers expect.
/// The last may end with the file instead of on a block border.
pub async fn data_extents(file: &File, stat: &Stat) -> io::Result<Vec<Extent>> {
    let (mut reported, mut yielder) = (ExtentMap::new(stat.size), Yielder::default());
    while reported.end() < stat.size
        && let Some(data) = platform::next_data(file, reported.end()..stat.size)
    {
        reported.add(data);
        yielder.yield_if_due().await;
    }
    if platform::is_local_disk(file) && reported.accounts_for(stat.allocated) {
        return Ok(reported.extents);
    }
    reported.with_data_in_holes(|into, offset| platform::read_at(file, into, offset)).await
}

struct ExtentMap {
    extents: Vec<Extent>,
    size: u64,
}

impl ExtentMap {
    fn new(size: u64) -> Self {
        Self { extents: Vec::new(), size }
    }

    fn end(&self) -> u64 {
        self.extents.last().map_or(0, |last| last.end())
    }

    fn add(&mut self, data: Range<u64>) {
        let is_full = self.extents.len() >= MAX_EXTENTS;
        let offset = data.start / BLOCK as u64 * BLOCK as u64;
        let end = if is_full { self.size } else { data.end.next_multiple_of(BLOCK as u64).min(self.size) };
        match self.extents.last_mut() {
            Some(last) if last.end() >= offset => last.length = end.max(last.end()) - last.offset,
            _ => self.extents.push(Extent { offset, length: end - offset }),
        }
    }

    /// Whether the extents explain the `allocated` bytes that the file takes on the disk, allowing a little
    /// for the file system's own use.
    fn accounts_for(&self, allocated: u64) -> bool {
        let data: u64 = self.extents.iter().map(|extent| extent.length.next_multiple_of(PAGE as u64)).sum();
        let overhead = if self.extents.len() > 4 { data / 64 + PAGE as u64 } else { data / 1024 };
        allocated <= data + overhead
    }

    /// Reads every hole, and returns the extents together with any pages in the holes that are not all zeros.
    async fn with_data_in_holes(
        self,
        read_at: impl Fn(&mut [u8], u64) -> io::Result<usize>,
    ) -> io::Result<Vec<Extent>> {
        let (mut found, mut buffer, mut yielder) = (Self::new(self.size), vec![0; CHUNK], Yielder::default());
        let mut position = 0;
        for next in self.extents.into_iter().chain([Extent { offset: self.size, length: 0 }]) {
            while position < next.offset {
                let wanted = (next.offset - position).min(CHUNK as u64) as usize;
                let got = read_at(&mut buffer[..wanted], position)?;
                // The file has shrunk. Count the rest as data, so that the caller tries to read it and
                // notices.
                if got == 0 {
                    found.add(position..self.size);
                    return Ok(found.extents);
                }
                for page in buffer[..got].chunks(PAGE) {
                    let start = position;
                    position += page.len() as u64;
                    if page != &[0; PAGE][..page.len()] {
                        found.add(start..position);
                    }
                }
                yielder.yield_if_due().await;
            }
            position = next.end();
            if next.length > 0 {
                found.add(next.offset..position);
            }
        }
        Ok(found.extents)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SIZE: usize = 70_001;

    fn extents_found(contents: &[u8], reported: &[usize], longest_read: usize) -> Vec<Extent> {
        let mut map = ExtentMap::new(SIZE as u64);
        reported.iter().for_each(|at| map.add(*at as u64..*at as u64 + 1));
        let read_at = |into: &mut [u8], offset: u64| {
            let rest = contents.get(offset as usize..).unwrap_or_default();
            let length = into.len().min(rest.len()).min(longest_read);
            into[..length].copy_from_slice(&rest[..length]);
            Ok(length)
        };
        futures_lite::future::block_on(map.with_data_in_holes(read_at)).expect("a read from memory")
    }

    proptest! {
        #[test]
        fn no_data_is_left_in_a_hole_whatever_the_system_reports(
            data in prop::collection::vec(0..SIZE, 0..6),
            mut reported in prop::collection::vec(0..SIZE, 0..6),
            longest_read in 100..SIZE,
        ) {
            let mut contents = vec![0; SIZE];
            data.iter().for_each(|at| contents[*at] = 1);
            reported.sort_unstable();
            let extents = extents_found(&contents, &reported, longest_read);
            for at in data.iter().map(|at| *at as u64) {
                prop_assert!(extents.iter().any(|extent| (extent.offset..extent.end()).contains(&at)));
            }
            prop_assert!(extents.windows(2).all(|pair| pair[0].end() < pair[1].offset));
            let stored: u64 = extents.iter().map(|extent| extent.length).sum();
            prop_assert!(stored as usize <= data.len() * (PAGE + BLOCK) + reported.len() * BLOCK);
        }
    }

    #[test]
    fn what_a_file_has_lost_meanwhile_is_no_hole() {
        assert_eq!(
            extents_found(&[0; 1024], &[], SIZE),
            [Extent { offset: 1024, length: SIZE as u64 - 1024 }]
        );
    }
}
