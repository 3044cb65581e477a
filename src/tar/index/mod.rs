//! A compact copy of all of an archive's header blocks, and the tree of their paths. docs/formats.md has
//! the layout.
//!
//! It holds the blocks themselves, not fields taken from them. So an entry from an index comes out of the
//! same parser as any other, and checking it against the archive is a comparison of bytes.

mod delta;
mod recorder;

use std::ops::Range;

use bytes::Bytes;

pub use recorder::Recorder;

use self::delta::{Cursor, Predictor};
use super::{BLOCK, Details, Globals, NAME, Parser, ReadOptions, end_offset};
use crate::base::{Error, Result};
use crate::entry::{Entry, Event, MAX_SIZE, Tree};

/// A larger index is neither written nor loaded. It would take some ten million entries.
pub const MAX_INDEX: usize = 256 << 20;

const SIGNATURE: &[u8] = b"tar\x01";
/// Records come in groups of this many, and a group can be decoded without those before it.
const GROUP: u32 = 64;
/// A record's flag: its blocks include a global header.
const HAS_GLOBAL: u64 = 1;

#[cold]
fn damaged(what: &str) -> Error {
    let message =
        format!("the archive's index {what}: it is damaged, but entries() and extract() do not need it");
    Error::corrupt(message).with_stage(NAME)
}

/// The most that one entry's blocks may take. The parser counts their contents, not their padding.
fn max_record_bytes(options: &ReadOptions) -> u64 {
    options.limits.max_metadata.saturating_mul(2).saturating_add(1 << 20)
}

/// How far a reader has come in the index's two parts, the records and the deltas, and in the archive.
#[derive(Clone, Copy, Default)]
struct Position {
    records: usize,
    deltas: usize,
    /// Where the previous record's blocks end in the archive.
    offset: u64,
}

struct Record<'a> {
    blocks: Range<u64>,
    has_global: bool,
    /// How many bytes at the start of the path equal the previous record's.
    shared: usize,
    delta: &'a [u8],
}

/// An entry, with the bytes that the archive must have in front of its body.
pub struct IndexedEntry {
    pub entry: Box<Entry>,
    pub blocks: Bytes,
}

impl IndexedEntry {
    pub fn start_offset(&self) -> u64 {
        self.entry.origin.data_offset - self.blocks.len() as u64
    }
}

pub struct Index {
    options: ReadOptions,
    records: Bytes,
    deltas: Bytes,
    count: u32,
    archive_size: u64,
    groups: Vec<Position>,
    /// The entries that come with a global header, and the records in force from there.
    globals: Vec<(u32, Globals)>,
    pub tree: Tree,
}

/// Builds an `Index` a group at a time, so that its caller can pause.
pub struct Loader {
    index: Index,
    position: Position,
    loaded: u32,
    path_bytes: u64,
    global_bytes: u64,
}

impl Loader {
    /// `None` if `bytes` are not an index of a known version.
    pub fn new(bytes: &Bytes, archive_size: u64, options: ReadOptions) -> Result<Option<Self>> {
        let Some(mut cursor) = bytes.strip_prefix(SIGNATURE).map(Cursor) else { return Ok(None) };
        let count = cursor.number()?;
        let records = bytes.slice_ref(cursor.bytes()?);
        if count > archive_size / BLOCK as u64 || count > records.len() as u64 {
            return Err(damaged("has more entries than there is room for"));
        }
        let limit = options.limits.max_entries.min(u32::MAX as u64 / 2);
        if count > limit {
            return Err(options.limit_checker().exceeded("the archive has", limit, "entries", "maxEntries"));
        }
        let index = Index {
            options,
            records,
            deltas: bytes.slice_ref(cursor.0),
            count: count as u32,
            archive_size: archive_size.min(MAX_SIZE),
            groups: Vec::new(),
            globals: Vec::new(),
            tree: Tree::new(count as usize, options.limit_checker()),
        };
        Ok(Some(Self { index, position: Position::default(), loaded: 0, path_bytes: 0, global_bytes: 0 }))
    }

    /// How many of the entries so far come with a global header.
    pub fn globals(&self) -> usize {
        self.index.globals.len()
    }

    /// Returns whether there is more to load.
    pub fn load_group(&mut self) -> Result<bool> {
        let index = &mut self.index;
        index.groups.push(self.position);
        let mut path = Vec::new();
        for number in self.loaded..index.count.min(self.loaded + GROUP) {
            let Record { has_global, shared, .. } = index.record(&mut self.position, &mut path)?;
            // Every path is also stored in the archive, so the archive's size bounds their total. Without this
            // check, a short index could repeat a long path without end.
            self.path_bytes += path.len() as u64;
            if self.path_bytes > index.archive_size.saturating_mul(4) {
                return Err(damaged("has longer paths than there is room for"));
            }
            index.tree.insert(&path, shared, number).map_err(|error| error.with_stage(NAME))?;
            if has_global {
                let globals = Details::of(&index.entry(number)?.entry).globals.clone();
                self.global_bytes += globals.size();
                let limit = index.options.limits.max_metadata;
                if self.global_bytes > limit.saturating_mul(4) {
                    return Err(index.options.limit_checker().too_much_metadata("the global records take"));
                }
                index.globals.push((number, globals));
            }
            self.loaded += 1;
        }
        Ok(self.loaded < index.count)
    }

    pub fn finish(self) -> Result<Index> {
        if (self.position.records, self.position.deltas)
            != (self.index.records.len(), self.index.deltas.len())
        {
            return Err(damaged("has bytes after its last entry"));
        }
        Ok(self.index)
    }
}

impl Index {
    pub fn count(&self) -> u32 {
        self.count
    }

    pub fn archive_size(&self) -> u64 {
        self.archive_size
    }

    /// The numbers of the entries whose blocks hold a global header, which applies to all later entries.
    pub fn with_globals(&self) -> impl ExactSizeIterator<Item = u32> {
        self.globals.iter().map(|(number, _)| *number)
    }

    /// Reads the record at `position` and moves past it. It turns `path` from the previous record's into this one's.
    fn record(&self, position: &mut Position, path: &mut Vec<u8>) -> Result<Record<'_>> {
        let mut cursor = Cursor(&self.records[position.records..]);
        let (gap, blocks_and_flag, shared) = (cursor.number()?, cursor.number()?, cursor.number()?);
        let (suffix, delta_length) = (cursor.bytes()?, cursor.number()?);
        let delta = Cursor(&self.deltas[position.deltas..]).take(delta_length)?;
        let length = (blocks_and_flag >> 1).saturating_mul(BLOCK as u64);
        let start = position.offset.saturating_add(gap.saturating_mul(BLOCK as u64));
        if length == 0 || start.saturating_add(length) > self.archive_size || shared > path.len() as u64 {
            return Err(damaged("points outside the archive"));
        }
        if length.max(shared + suffix.len() as u64) > max_record_bytes(&self.options) {
            return Err(self.options.limit_checker().too_much_metadata("an entry's headers take"));
        }
        path.truncate(shared as usize);
        path.extend_from_slice(suffix);
        let records = self.records.len() - cursor.0.len();
        *position = Position { records, deltas: position.deltas + delta.len(), offset: start + length };
        let has_global = blocks_and_flag & HAS_GLOBAL != 0;
        Ok(Record { blocks: start..start + length, has_global, shared: shared as usize, delta })
    }

    /// Gives entries by number. It is quickest in ascending order.
    pub fn reader(&self) -> IndexReader<'_> {
        let (position, predictor) = (Position::default(), Predictor::default());
        IndexReader { index: self, next: 0, position, path: Vec::new(), predictor }
    }

    pub fn entry(&self, number: u32) -> Result<IndexedEntry> {
        self.reader().entry(number)
    }
}

pub struct IndexReader<'a> {
    index: &'a Index,
    next: u32,
    position: Position,
    path: Vec<u8>,
    predictor: Predictor,
}

impl IndexReader<'_> {
    pub fn entry(&mut self, number: u32) -> Result<IndexedEntry> {
        let index = self.index;
        let group = index.groups.get((number / GROUP) as usize).filter(|_| number < index.count);
        let group = group.ok_or_else(|| Error::internal("the archive has no entry of that number"))?;
        if number < self.next || self.next <= number / GROUP * GROUP {
            (self.next, self.position, self.predictor) =
                (number / GROUP * GROUP, *group, Predictor::default());
            self.path.clear();
        }
        let mut blocks = Vec::new();
        loop {
            let record = index.record(&mut self.position, &mut self.path)?;
            let count = (record.blocks.end - record.blocks.start) as usize / BLOCK;
            let is_wanted = self.next == number;
            self.predictor.decode(record.delta, count, &self.path, is_wanted.then_some(&mut blocks))?;
            self.next += 1;
            if is_wanted {
                return self.parse(number, &record, blocks.into());
            }
        }
    }

    fn parse(&self, number: u32, record: &Record<'_>, blocks: Bytes) -> Result<IndexedEntry> {
        let index = self.index;
        let earlier = &index.globals[..index.globals.partition_point(|(from, _)| *from < number)];
        let globals = earlier.last().map(|(_, globals)| globals.clone()).unwrap_or_default();
        let mut input = blocks.clone();
        match Parser::resume(index.options, record.blocks.start, globals.clone()).next(&mut input)? {
            Some(Event::Entry(entry))
                if entry.origin.data_offset == record.blocks.end
                    && entry.path == self.path
                    && end_offset(&entry) <= index.archive_size
                    && (record.has_global || Details::of(&entry).globals.is_same(&globals)) =>
            {
                Ok(IndexedEntry { entry, blocks })
            }
            _ => Err(damaged("disagrees with itself").with_path(String::from_utf8_lossy(&self.path))),
        }
    }
}

#[cfg(test)]
mod tests;
