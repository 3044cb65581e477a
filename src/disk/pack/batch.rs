//! Reads small files in batches, straight into the bytes of the archive.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use super::context::PackContext;
use super::links::may_be_linked;
use super::open_file::OpenFile;
use super::walker::{Inspected, Item};
use crate::archive::{Run, RunEncoder, RunLength};
use crate::base::{Buf, CHUNK, Result};
use crate::disk::dir_stack::Folder;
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
    MaybeLinked { length: RunLength, inspected: Box<Inspected>, digest: u64 },
    /// A file that is large, sparse or not of its stated size, and is read when its turn comes. It is left
    /// closed, so that waiting batches hold no descriptors for files.
    Deferred { folder: Arc<Folder>, name: Vec<u8>, inspected: Option<Box<Inspected>> },
}

/// Encodes items until about a chunk is full.
pub async fn encode_batch(
    context: Arc<PackContext>,
    mut encoder: Box<dyn RunEncoder>,
    mut items: VecDeque<Item>,
) -> Result<EncodedBatch> {
    let (mut out, mut parts, mut yielder) = (Buf::with_capacity(2 * CHUNK), Vec::new(), Yielder::new());
    let mut directory = Vec::new();
    while out.len() < CHUNK
        && let Some(item) = items.pop_front()
    {
        yielder.yield_if_due().await;
        let (start, directory_start) = (out.len(), directory.len());
        let (inspected, body) = match item {
            Item::Bodiless(inspected) => {
                encoder.start_entry(&inspected.entry, &mut out).map(|()| (*inspected, out.len()))?
            }
            Item::File { folder, name, inspected } => {
                let Some(opened) = OpenFile::new(&context, &folder, &name)? else { continue };
                if !opened.is_small() || opened.is_sparse(&context) {
                    parts.push(Part::Deferred { folder, name, inspected });
                    continue;
                }
                let entry = opened.entry(&context, inspected.as_deref())?;
                let body = encoder.start_entry(&entry, &mut out).map(|()| out.len())?;
                if !opened.read_whole(&context, &mut out)? {
                    out.truncate(start);
                    parts.push(Part::Deferred { folder, name, inspected });
                    continue;
                }
                let may_be_linked = may_be_linked(&opened.stat, &folder.stat);
                (Inspected { entry, stat: opened.stat, may_be_linked }, body)
            }
        };
        let digest = inspected.may_be_linked.then(|| xxh64(&out[body..], xxh64(&inspected.entry.link, 0)));
        encoder.end_entry(&inspected.entry, start, body, &mut out, &mut directory)?;
        let added = RunLength { bytes: out.len() - start, directory: directory.len() - directory_start };
        match (digest, parts.last_mut()) {
            (Some(digest), _) => {
                parts.push(Part::MaybeLinked { length: added, inspected: Box::new(inspected), digest });
            }
            (None, Some(Part::Encoded { length, entries, last_path })) => {
                *length += added;
                (*entries, *last_path) = (*entries + 1, inspected.entry.path);
            }
            _ => parts.push(Part::Encoded { length: added, entries: 1, last_path: inspected.entry.path }),
        }
    }
    Ok(EncodedBatch { run: Run { bytes: out.freeze(), directory: directory.into() }, parts, rest: items })
}
