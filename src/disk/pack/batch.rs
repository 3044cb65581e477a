//! Reads small files in batches, straight into the bytes of the archive.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use super::context::PackContext;
use super::item::{Item, Known};
use super::open_file::OpenFile;
use crate::archive::{Run, RunEncoder, RunLength};
use crate::base::{Buf, CHUNK, Result};
use crate::disk::dir_stack::Folder;
use crate::disk::platform::Stat;
use crate::entry::Entry;
use crate::pipeline::Yielder;

/// The result of encoding a batch of items. `parts` describes `run`, in order.
pub struct EncodedBatch {
    pub run: Run,
    pub parts: Vec<Part>,
    /// The items that there was no room for.
    pub rest: VecDeque<Item>,
}

pub enum Part {
    /// The next `length` of the run, which holds `entries` whole entries.
    Encoded { length: RunLength, entries: u64, last_path: Bytes },
    /// The next `length`, which holds one file that has several names. Whether it is stored whole or as
    /// a hard link is decided later, in archive order.
    MaybeLinked { length: RunLength, file: Box<(Entry, Stat)>, digest: u64 },
    /// A file that is large, sparse or not of its stated size, and is read when its turn comes. It is left
    /// closed, so that waiting batches hold no descriptors for files.
    Deferred { folder: Arc<Folder>, name: Vec<u8>, known: Known },
}

/// Encodes items until about a chunk is full.
pub async fn encode_batch(
    context: Arc<PackContext>,
    mut encoder: Box<dyn RunEncoder>,
    mut items: VecDeque<Item>,
) -> Result<EncodedBatch> {
    let (mut out, mut parts, mut yielder) = (Buf::with_capacity(2 * CHUNK), Vec::new(), Yielder::default());
    let mut directory = Vec::new();
    while out.len() < CHUNK
        && let Some(item) = items.pop_front()
    {
        yielder.yield_if_due().await;
        let (start, directory_start) = (out.len(), directory.len());
        let (entry, stat, is_linkable, body) = match item {
            Item::Bodiless(inspected) => {
                encoder.start_entry(&inspected.entry, &mut out)?;
                (inspected.entry, inspected.stat, inspected.may_be_linked, out.len())
            }
            Item::File { folder, name, known } => {
                let Some(opened) = OpenFile::new(&context, &folder, &name)? else { continue };
                if !opened.is_small() || opened.is_sparse(&context) || !known.is_whole_file(&opened.stat) {
                    parts.push(Part::Deferred { folder, name, known });
                    continue;
                }
                let Some(entry) = opened.entry(&context, &known)? else { continue };
                let body = encoder.start_entry(&entry, &mut out).map(|()| out.len())?;
                let is_whole = opened.read_whole(&context, &mut out)?;
                if is_whole != Some(true) {
                    out.truncate(start);
                    parts.extend(is_whole.map(|_| Part::Deferred { folder, name, known }));
                    continue;
                }
                (entry, opened.stat, context.may_be_linked(&opened.stat, &folder.stat), body)
            }
        };
        let digest = is_linkable.then(|| xxh64(&out[body..], xxh64(&entry.link, 0)));
        encoder.end_entry(&entry, start, body, &mut out, &mut directory)?;
        let added = RunLength { bytes: out.len() - start, directory: directory.len() - directory_start };
        match (digest, parts.last_mut()) {
            (Some(digest), _) => {
                parts.push(Part::MaybeLinked { length: added, file: Box::new((entry, stat)), digest });
            }
            (None, Some(Part::Encoded { length, entries, last_path })) => {
                *length += added;
                (*entries, *last_path) = (*entries + 1, entry.path);
            }
            _ => parts.push(Part::Encoded { length: added, entries: 1, last_path: entry.path }),
        }
    }
    Ok(EncodedBatch { run: Run { bytes: out.freeze(), directory: directory.into() }, parts, rest: items })
}
