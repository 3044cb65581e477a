//! A small archive format for tests, which differs from tar wherever zip does. It shows that the archive layer
//! and `crate::disk` assume nothing of tar.
//!
//! An archive is its entries, a directory of them, and the directory's offset in 8 bytes. An entry is the length
//! of its stored body in 8 bytes, so that its header cannot be written first, and then that body, compressed on
//! its own. Nothing is padded. Names, sizes and checksums are only in the directory.

pub mod harness;
mod tests;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use bytes::{Buf as _, BufMut as _, Bytes};
use futures_lite::{future, stream};

use super::DeclaredArchive;
use super::batch::{BatchDecoder, BatchEncoder, FormatCodes};
use super::catalog::{Bodies, Catalog, EntryLoader, OpenArchive};
use super::encoder::{BodyEncoder, BodyPlan, Encoder, RunEncoder, Writing};
use super::format::{ArchiveFormat, Purpose, Reading};
use super::output::Output;
use super::reader::Totals;
use crate::base::boundary::{Handle, arguments};
use crate::base::{Buf, CHUNK, Error, Result};
use crate::entry::{Attribute, Entry, Kind, LimitChecker, LimitOptions, Limits, Origin, Time, Tree};
use crate::pipeline::file::Appender;
use crate::pipeline::{Flow, Job, Packet, Route};
use crate::stage::{Pending, ReadAt};

pub const NAME: &str = "toy";
/// A body whose path ends in this is given only once a read of a second such body has begun.
pub const NEEDS_PARALLEL: &str = ".parallel";

/// A kind's code is its place here.
const KINDS: [Kind; 4] = [Kind::File, Kind::Directory, Kind::Symlink, Kind::Hardlink];
const HEADER: u64 = 8;

/// This format's part of an entry.
struct Details {
    crc32: u32,
}

struct Toy {
    limits: Limits,
}

arguments! {
    struct ToyOptions<'a> {
        limits?: LimitOptions<'a>,
    }
}

fn declare(options: ToyOptions<'_>) -> Result<Handle<DeclaredArchive>> {
    Ok(DeclaredArchive::handle(Toy { limits: Limits::from_option(options.limits)? }))
}

fn code_of(entry: &Entry) -> Result<u8> {
    let code = KINDS.iter().position(|kind| *kind == entry.kind);
    code.map(|code| code as u8).ok_or_else(|| Error::unsupported("no such kind").with_stage(NAME))
}

fn crc32_of(entry: &Entry) -> u32 {
    entry.details::<Details>().map_or(0, |details| details.crc32)
}

/// Gives an entry as it is stored, and its directory record.
fn encode(entry: &Entry, body: &[u8]) -> Result<(Vec<u8>, Vec<u8>)> {
    let compressed = snap::raw::Encoder::new().compress_vec(body).unwrap();
    let mut record = vec![code_of(entry)?];
    record.put_u64(compressed.len() as u64);
    record.put_u64(entry.size);
    record.put_u32(entry.mode);
    record.put_i64(entry.mtime.seconds);
    record.put_u32(crc32fast::hash(body));
    for name in [&entry.path, &entry.link] {
        record.put_u16(name.len() as u16);
        record.put_slice(name);
    }
    Ok(([&(compressed.len() as u64).to_be_bytes()[..], &compressed].concat(), record))
}

/// Takes the next directory record, for an entry that starts at `offset`.
fn parse_record(records: &mut Bytes, offset: u64) -> Entry {
    let name = |records: &mut Bytes| {
        let length = records.get_u16();
        records.split_to(length.into())
    };
    Entry {
        kind: KINDS[usize::from(records.get_u8())],
        origin: Origin {
            header_offset: offset,
            data_offset: offset + HEADER,
            stored_size: records.get_u64(),
            ..Origin::default()
        },
        size: records.get_u64(),
        mode: records.get_u32(),
        mtime: Time::whole(records.get_i64()),
        details: Some(Arc::new(Details { crc32: records.get_u32() })),
        path: name(records),
        link: name(records),
        ..Entry::default()
    }
}

/// Gives the directory, in which each record follows its entry's offset, and the directory's own offset.
async fn read_directory(stored: &dyn ReadAt) -> Result<(Bytes, u64)> {
    let end = stored.size() - 8;
    let start = stored.read_at(end..end + 8).await?.get_u64();
    Ok((stored.read_at(start..end).await?, start))
}

impl ArchiveFormat for Toy {
    fn name(&self) -> &'static str {
        NAME
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn read<'a>(&'a self, job: &'a Job, route: &'a Route, _: Purpose) -> Pending<'a, Reading> {
        Box::pin(async { self.open(job, route).await.map(Reading::FromCatalog) })
    }

    fn open<'a>(&'a self, job: &'a Job, route: &'a Route) -> Pending<'a, OpenArchive> {
        Box::pin(async {
            let stored = route.stored()?.unwrap();
            let source = route.seek(job, Arc::clone(&stored)).await?.unwrap();
            let totals = Totals { bytes: source.size(), stored_bytes: stored.size() };
            let (mut directory, _) = read_directory(&*source).await?;
            let (mut entries, mut tree) = (Vec::new(), Tree::new(0, LimitChecker::new(NAME, Limits::NONE)));
            while !directory.is_empty() {
                let offset = directory.get_u64();
                let entry = parse_record(&mut directory, offset);
                tree.insert(&entry.path, 0, entries.len() as u32)?;
                entries.push(entry);
            }
            let catalog = Arc::new(ToyCatalog { entries, tree });
            let bodies = ToyBodies { catalog: Arc::clone(&catalog), source, parallel_reads: 0.into() };
            Ok(OpenArchive { catalog, bodies: Arc::new(bodies), is_index_stored: true, totals })
        })
    }

    fn check_route(&self, _: &Route) -> Result<()> {
        Ok(())
    }

    fn check_entry(&self, entry: &Entry) -> Result<()> {
        code_of(entry).map(drop)
    }

    fn write<'a>(&'a self, _: &'a Route, appender: Option<&'a mut Appender>) -> Pending<'a, Writing> {
        Box::pin(async {
            let (mut directory, mut offset) = (Bytes::new(), 0);
            if let Some(appender) = appender {
                (directory, offset) = read_directory(&*appender.stored()?).await?;
                appender.rewind(offset)?;
            }
            let encoder = Box::new(ToyEncoder { directory: directory.to_vec() });
            Ok(Writing { encoder, offset, missing_end: None, indexer: None })
        })
    }

    fn batch_encoder(&self) -> BatchEncoder {
        BatchEncoder::new(|entry, out| {
            let codes = FormatCodes { parts: 0, kind: code_of(entry).unwrap(), dialect: 0 };
            out.entry(entry, codes, |out| out.text(&crc32_of(entry).to_be_bytes()), |_| {});
        })
    }

    fn decode_entry(&self, batch: &mut BatchDecoder) -> Result<Entry> {
        Ok(batch.entry(|code| KINDS[usize::from(code)])?.0)
    }
}

struct ToyCatalog {
    entries: Vec<Entry>,
    tree: Tree,
}

impl Catalog for ToyCatalog {
    fn count(&self) -> u32 {
        self.entries.len() as u32
    }

    fn tree(&self) -> &Tree {
        &self.tree
    }

    fn loader(&self) -> EntryLoader<'_> {
        Box::new(|number| Ok(Box::new(self.entries[number as usize].clone())))
    }
}

struct ToyBodies {
    catalog: Arc<ToyCatalog>,
    source: Arc<dyn ReadAt>,
    /// How many reads of bodies marked with `NEEDS_PARALLEL` have begun.
    parallel_reads: AtomicUsize,
}

impl ToyBodies {
    async fn wait_for_second_read(&self) {
        let start = Instant::now();
        self.parallel_reads.fetch_add(1, SeqCst);
        while self.parallel_reads.load(SeqCst) < 2 {
            assert!(start.elapsed() < Duration::from_secs(30), "the bodies are read one after another");
            future::yield_now().await;
        }
    }
}

impl Bodies for ToyBodies {
    fn read<'a>(&'a self, _: &'a Job, _: &'a Route, number: u32, range: Range<u64>) -> Pending<'a, Flow> {
        Box::pin(async move {
            let entry = &self.catalog.entries[number as usize];
            if entry.path.ends_with(NEEDS_PARALLEL.as_bytes()) {
                self.wait_for_second_read().await;
            }
            self.check_header(number).await?;
            let Origin { data_offset, stored_size, .. } = entry.origin;
            let stored = self.source.read_at(data_offset..data_offset + stored_size).await?;
            let body = Bytes::from(snap::raw::Decoder::new().decompress_vec(&stored).unwrap());
            // A read to the end gives what the body really has, whatever size the directory states.
            let end = if range.end == entry.size { body.len() } else { range.end as usize };
            let pieces = body[range.start as usize..end].chunks(CHUNK);
            let mut packets: Vec<_> = pieces.map(|piece| Ok(Packet::Data(body.slice_ref(piece)))).collect();
            // As in a decoder that streams, a wrong checksum shows only after the last byte.
            if crc32fast::hash(&body) != crc32_of(entry) {
                packets.push(Err(Error::checksum("the body is damaged")));
            }
            Ok(Box::pin(stream::iter(packets)) as Flow)
        })
    }

    fn check_header(&self, number: u32) -> Pending<'_, ()> {
        Box::pin(async move {
            let origin = &self.catalog.entries[number as usize].origin;
            let stated = self.source.read_at(origin.header_offset..origin.data_offset).await?.get_u64();
            if stated == origin.stored_size { Ok(()) } else { Err(Error::corrupt("the header is damaged")) }
        })
    }
}

struct ToyEncoder {
    directory: Vec<u8>,
}

impl Encoder for ToyEncoder {
    fn start_entry(&mut self, entry: &Entry, _: &mut Buf) -> Result<BodyPlan> {
        code_of(entry)?;
        let encoder = ToyBodyEncoder { entry: entry.clone(), body: Vec::new() };
        Ok(BodyPlan { fills_holes: true, encoder: Some(Box::new(encoder)) })
    }

    fn run_encoder(&self) -> Box<dyn RunEncoder> {
        Box::new(ToyRunEncoder)
    }

    fn place(&mut self, mut offset: u64, mut records: Bytes) -> Result<()> {
        while !records.is_empty() {
            let before = records.clone();
            let origin = parse_record(&mut records, offset).origin;
            self.directory.put_u64(offset);
            self.directory.put_slice(&before[..before.len() - records.len()]);
            offset = origin.data_offset + origin.stored_size;
        }
        Ok(())
    }

    fn global(&mut self, _: Vec<Attribute>, _: &mut Buf) -> Result<()> {
        Err(Error::unsupported("no global records").with_stage(NAME))
    }

    fn finish(&mut self, offset: u64, out: &mut Buf) -> Result<()> {
        out.extend(&self.directory);
        out.extend(&offset.to_be_bytes());
        Ok(())
    }
}

struct ToyBodyEncoder {
    entry: Entry,
    body: Vec<u8>,
}

impl BodyEncoder for ToyBodyEncoder {
    fn write<'a>(&'a mut self, data: Bytes, _: &'a mut Output) -> Pending<'a, ()> {
        self.body.extend_from_slice(&data);
        Box::pin(future::ready(Ok(())))
    }

    fn finish(self: Box<Self>, out: &mut Output) -> Pending<'_, Bytes> {
        Box::pin(async move {
            let (stored, record) = encode(&self.entry, &self.body)?;
            out.put(stored.into()).await.map(|()| record.into())
        })
    }
}

struct ToyRunEncoder;

impl RunEncoder for ToyRunEncoder {
    fn start_entry(&mut self, entry: &Entry, _: &mut Buf) -> Result<()> {
        code_of(entry).map(drop)
    }

    fn end_entry(
        &mut self,
        entry: &Entry,
        start: usize,
        body: usize,
        out: &mut Buf,
        directory: &mut Vec<u8>,
    ) -> Result<()> {
        let (stored, record) = encode(entry, &out[body..])?;
        out.truncate(start);
        out.extend(&stored);
        directory.extend(record);
        Ok(())
    }
}
