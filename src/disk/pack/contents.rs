//! Reads files: small ones in batches, straight into the bytes of the archive, and large ones in pieces.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::source::Source;
use super::walker::{Item, Seen};
use crate::archive::Writer;
use crate::base::{Buf, CHUNK, IoContext as _, Result};
use crate::disk::names;
use crate::disk::pace::Pace;
use crate::disk::platform::{self, Kind, Stat};
use crate::disk::trail::Folder;
use crate::tar::{BLOCK, Encoder, Entry, Extent, padding_for};

const LARGEST_BATCHED: u64 = CHUNK as u64;
/// Keeps a sparse map well within what a reader accepts. The holes after that are stored as zeros.
const MAX_EXTENTS: usize = 200_000;

/// What a batch of items came to.
pub struct Run {
    pub bytes: Bytes,
    pub parts: Vec<Part>,
    /// The items that there was no room for.
    pub rest: VecDeque<Item>,
}

pub enum Part {
    /// The next `length` bytes of the run.
    Encoded { length: usize, entries: u64, last_path: Bytes },
    /// Likewise for one file with several names. Only the archive's order can tell whether it is the first.
    Shared { length: usize, seen: Box<Seen> },
    /// Left closed, so that waiting runs hold no descriptors for files.
    Large { folder: Arc<Folder>, name: Vec<u8>, seen: Option<Box<Seen>> },
}

/// A regular file that is open for packing.
pub struct Opened {
    file: File,
    path: Vec<u8>,
    pub stat: Stat,
}

impl Opened {
    /// `None` for a file that is left out.
    pub fn new(source: &Source, folder: &Folder, name: &[u8]) -> Result<Option<Self>> {
        let path = names::join(&folder.path, name);
        let file = match folder.dir.open_file(name, source.follow) {
            Err(_) if folder.dir.stat(name, source.follow).is_ok_and(|now| now.kind != Kind::File) => {
                return source.changed(&path, "was replaced").map(|()| None);
            }
            // A write-only archive, or on Windows one that is held for writing.
            Err(_)
                if folder
                    .dir
                    .stat(name, source.follow)
                    .is_ok_and(|now| source.is_the_archive(name, &now)) =>
            {
                None
            }
            opened => source.unless_gone(opened, "open", &path)?,
        };
        let Some(file) = file else { return Ok(None) };
        let stat = source.check(platform::stat(&file), "fstat", &path)?;
        if stat.kind != Kind::File {
            return source.changed(&path, "was replaced").map(|()| None);
        }
        Ok((!source.is_the_archive(name, &stat)).then_some(Self { file, path, stat }))
    }

    /// For a source whose base is this very file.
    pub fn at(path: &Path) -> Result<Self> {
        let file = platform::open_path(path).during("open", path)?;
        Ok(Self { stat: platform::stat(&file).during("fstat", path)?, file, path: Vec::new() })
    }

    /// Its entry, which is that of `seen` if the callbacks have had their say.
    pub fn entry(&self, source: &Source, seen: Option<Box<Seen>>) -> Result<Entry> {
        let mut entry = match seen {
            None => source.entry(&self.path, &self.stat).unwrap_or_default(),
            Some(seen) => {
                if let Some(how) = Source::difference(&seen.stat, &self.stat) {
                    source.changed(&self.path, how)?;
                }
                Entry { size: self.stat.size, ..seen.entry }
            }
        };
        source.add_xattrs(&mut entry, &self.file, &self.path)?;
        Ok(entry)
    }

    fn is_sparse(&self, source: &Source) -> bool {
        source.sparse && self.stat.may_have_holes
    }

    /// Adds `length` bytes to `out`, with zeros for those that are missing. It asks for one more in the
    /// same call, and returns how many it got, so that a small file's growth shows at no cost.
    fn read(&self, source: &Source, offset: u64, length: usize, out: &mut Buf) -> Result<usize> {
        let room = out.spare(length + 1);
        let mut got = 0;
        loop {
            let read = platform::read_at(&self.file, &mut room[got..], offset + got as u64);
            let read = source.check(read, "read", &self.path)?;
            got += read;
            if read == 0 || got >= length {
                break;
            }
        }
        room[got.min(length)..].fill(0);
        out.advance(length);
        Ok(got)
    }

    fn read_whole(&self, source: &Source, out: &mut Buf) -> Result<()> {
        let size = self.stat.size as usize;
        let got = self.read(source, 0, size, out)?;
        out.extend_zeros(padding_for(self.stat.size));
        if got == size {
            Ok(())
        } else {
            source.changed(&self.path, if got > size { "grew" } else { "shrank" })
        }
    }

    /// `None` if it has no holes after all.
    async fn extents(&self, pace: &mut Pace) -> Option<Vec<Extent>> {
        let (size, mut extents) = (self.stat.size, Vec::<Extent>::new());
        let mut position = 0;
        while position < size
            && let Some(data) = platform::next_data(&self.file, position..size)
        {
            // Readers expect whole blocks.
            let offset = data.start / BLOCK as u64 * BLOCK as u64;
            position = if extents.len() < MAX_EXTENTS {
                data.end.next_multiple_of(BLOCK as u64).min(size)
            } else {
                size
            };
            extents.push(Extent { offset, length: position - offset });
            pace.tick().await;
        }
        (extents != [Extent { offset: 0, length: size }]).then_some(extents)
    }

    pub async fn stream(self, source: &Source, mut entry: Entry, writer: &mut Writer) -> Result<()> {
        let mut pace = Pace::new();
        if self.is_sparse(source) {
            entry.sparse = self.extents(&mut pace).await;
        }
        writer.start_entry(&entry)?;
        let mut fell_short = false;
        for extent in entry.sparse.unwrap_or_else(|| vec![Extent { offset: 0, length: entry.size }]) {
            for offset in (extent.offset..extent.end()).step_by(CHUNK) {
                let length = (extent.end() - offset).min(CHUNK as u64) as usize;
                let mut piece = Buf::with_capacity(length + 1);
                if self.read(source, offset, length, &mut piece)? < length && !fell_short {
                    fell_short = true;
                    source.changed(&self.path, "shrank")?;
                }
                writer.data(piece.freeze()).await?;
                pace.tick().await;
            }
        }
        let now = source.check(platform::stat(&self.file), "fstat", &self.path)?;
        if let Some(how) = Source::difference(&self.stat, &now).filter(|_| !fell_short) {
            source.changed(&self.path, how)?;
        }
        writer.end_entry().await
    }
}

/// Encodes items until about a chunk is full.
pub async fn encode_run(source: Arc<Source>, encoder: Encoder, mut items: VecDeque<Item>) -> Result<Run> {
    let (mut out, mut parts, mut pace) = (Buf::with_capacity(2 * CHUNK), Vec::new(), Pace::new());
    while out.len() < CHUNK
        && let Some(item) = items.pop_front()
    {
        pace.tick().await;
        let start = out.len();
        let seen = match item {
            Item::Bodiless(seen) => encoder.entry(&seen.entry, &mut out).map(|_| *seen)?,
            Item::File { folder, name, seen } => {
                let Some(opened) = Opened::new(&source, &folder, &name)? else { continue };
                if opened.stat.size > LARGEST_BATCHED || opened.is_sparse(&source) {
                    parts.push(Part::Large { folder, name, seen });
                    continue;
                }
                let entry = opened.entry(&source, seen)?;
                encoder.entry(&entry, &mut out)?;
                opened.read_whole(&source, &mut out)?;
                Seen { entry, stat: opened.stat }
            }
        };
        let added = out.len() - start;
        match parts.last_mut() {
            _ if seen.stat.links > 1 && seen.stat.kind != Kind::Directory => {
                parts.push(Part::Shared { length: added, seen: Box::new(seen) });
            }
            Some(Part::Encoded { length, entries, last_path }) => {
                (*length, *entries, *last_path) = (*length + added, *entries + 1, seen.entry.path);
            }
            _ => parts.push(Part::Encoded { length: added, entries: 1, last_path: seen.entry.path }),
        }
    }
    Ok(Run { bytes: out.freeze(), parts, rest: items })
}
