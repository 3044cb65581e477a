//! Reads small files in batches, straight into the bytes of the archive.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use xxhash_rust::xxh64::xxh64;

use super::context::PackContext;
use super::links::may_be_linked;
use super::open_file::OpenFile;
use super::walker::{Inspected, Item};
use crate::base::{Buf, CHUNK, Result};
use crate::disk::dir_stack::Folder;
use crate::disk::yielder::Yielder;
use crate::tar::Encoder;

/// The result of encoding a batch of items. `parts` describes `bytes`, in order.
pub struct EncodedBatch {
    pub bytes: Bytes,
    pub parts: Vec<Part>,
    /// The items that there was no room for.
    pub rest: VecDeque<Item>,
}

pub enum Part {
    /// The next `length` bytes of the batch, which hold `entries` whole entries.
    Encoded { length: usize, entries: u64, last_path: Bytes },
    /// The next `length` bytes, which hold one file that has several names. Whether it is stored whole or as
    /// a hard link is decided later, in archive order.
    MaybeLinked { length: usize, inspected: Box<Inspected>, digest: u64 },
    /// A file that is large, sparse or not of its stated size, and is read when its turn comes. It is left
    /// closed, so that waiting batches hold no descriptors for files.
    Deferred { folder: Arc<Folder>, name: Vec<u8>, inspected: Option<Box<Inspected>> },
}

/// Encodes items until about a chunk is full.
pub async fn encode_batch(
    context: Arc<PackContext>,
    encoder: Encoder,
    mut items: VecDeque<Item>,
) -> Result<EncodedBatch> {
    let (mut out, mut parts, mut yielder) = (Buf::with_capacity(2 * CHUNK), Vec::new(), Yielder::new());
    while out.len() < CHUNK
        && let Some(item) = items.pop_front()
    {
        yielder.yield_if_due().await;
        let start = out.len();
        let (inspected, body) = match item {
            Item::Bodiless(inspected) => {
                encoder.entry(&inspected.entry, &mut out).map(|_| (*inspected, out.len()))?
            }
            Item::File { folder, name, inspected } => {
                let Some(opened) = OpenFile::new(&context, &folder, &name)? else { continue };
                if !opened.is_small() || opened.is_sparse(&context) {
                    parts.push(Part::Deferred { folder, name, inspected });
                    continue;
                }
                let entry = opened.entry(&context, inspected.as_deref())?;
                let body = encoder.entry(&entry, &mut out).map(|_| out.len())?;
                if !opened.read_whole(&context, &mut out)? {
                    out.truncate(start);
                    parts.push(Part::Deferred { folder, name, inspected });
                    continue;
                }
                let may_be_linked = may_be_linked(&opened.stat, &folder.stat);
                (Inspected { entry, stat: opened.stat, may_be_linked }, body)
            }
        };
        let added = out.len() - start;
        match parts.last_mut() {
            _ if inspected.may_be_linked => {
                let digest = xxh64(&out[body..], xxh64(&inspected.entry.link, 0));
                parts.push(Part::MaybeLinked { length: added, inspected: Box::new(inspected), digest });
            }
            Some(Part::Encoded { length, entries, last_path }) => {
                (*length, *entries, *last_path) = (*length + added, *entries + 1, inspected.entry.path);
            }
            _ => parts.push(Part::Encoded { length: added, entries: 1, last_path: inspected.entry.path }),
        }
    }
    Ok(EncodedBatch { bytes: out.freeze(), parts, rest: items })
}
