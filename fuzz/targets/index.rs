//! The stored index of an archive, which `open()` must not trust.

use bytes::Bytes;
use rwchain::base::Result;
use rwchain::entry::Tree;
use rwchain::tar::index::{Index, Loader};
use rwchain::tar::{END_MARKER, ReadOptions, end_offset};

use super::{Case, seed, tar, verdict};

const ARCHIVE_SIZE: u64 = 256 << 10;

pub fn load(stored: &Bytes, archive_size: u64, options: ReadOptions) -> Result<Option<Index>> {
    let Some(mut loader) = Loader::new(stored, archive_size, options)? else { return Ok(None) };
    while loader.load_group()? {}
    loader.finish().map(Some)
}

pub(super) fn check(Case { variant, cuts, bytes, .. }: Case) -> bool {
    // A stored index is not used with a name encoding.
    let Ok(Some(index)) = verdict(load(&bytes.into(), ARCHIVE_SIZE, tar::options(variant & 3))) else {
        return false;
    };
    let (tree, mut reader, mut end) = (&index.tree, index.reader(), 0);
    for number in 0..index.count() {
        let Ok(found) = verdict(reader.entry(number)) else { return false };
        let origin = &found.entry.origin;
        assert!(end <= found.start_offset() && end_offset(&found.entry) <= ARCHIVE_SIZE);
        end = origin.data_offset;
        let last_of_that_path = tree.find(&found.entry.path).and_then(|node| tree.entry(node));
        assert!(last_of_that_path >= Some(number), "the tree has lost an entry");
        if number % 8 == u32::from(cuts % 8) {
            tar::assert_same_entry(
                &found.entry,
                &index.entry(number).expect("an entry, a second time").entry,
            );
            let target = tree.resolve(number, |number| Ok(index.entry(number)?.entry), drop);
            assert!(verdict(target).ok().flatten().is_none_or(|target| target <= number));
        }
    }
    for node in tree.below(Tree::ROOT, true).into_iter().take(64) {
        assert_eq!(tree.find(&tree.folder_path(node)), Some(node));
    }
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut archives = tar::archives();
    // Enough entries for a second group.
    archives.push(archives[0][..archives[0].len() - END_MARKER.len()].repeat(23).into());
    let index = |archive| tar::record(&[archive], ReadOptions::default()).expect("our own archive");
    archives.into_iter().map(|archive| seed(0, &index(archive))).collect()
}
