//! Writes zip entries. A body that fits in memory is encoded whole, beside others, so its local header has its sizes
//! and it is stored if that is no larger.

use std::sync::Arc;

use bytes::Bytes;

use super::Settings;
use super::copy::StoredCopy;
use super::large::{LargeBody, Preview};
use crate::archive::encoder::{BodyEncoder, BodyPlan, Encoder, Original, Run, RunEncoder};
use crate::archive::output::{Directory, Output};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::entry::{Attribute, Entry, Kind};
use crate::pipeline::{Direction, Job, apply_stage, collect, flow_of};
use crate::stage::{Pending, pause};
use crate::zip::cipher::{self, Encryptor};
use crate::zip::codec::Compressor;
use crate::zip::{Details, DirectoryWriter, Header, Method, NAME, Probe, end};

/// The largest body that is encoded whole.
pub const MAX_WHOLE: usize = 4 << 20;
/// A shorter body is quicker to compress than to hand to another thread.
const MIN_DEFERRED: usize = 1 << 10;

/// How one entry is to be written.
pub struct Plan {
    pub settings: Arc<Settings>,
    pub header: Header,
    /// `None` to store it.
    pub compressor: Option<Compressor>,
    pub is_encrypted: bool,
}

impl Plan {
    pub fn new(entry: &Entry, settings: &Arc<Settings>) -> Result<Self> {
        let method = entry.details::<Details>().and_then(|details| details.method);
        Ok(Self {
            settings: Arc::clone(settings),
            header: Header::new(entry, &settings.locale)?,
            // Some readers take a symlink's stored bytes for its target.
            compressor: settings.compressor_for(method).filter(|_| entry.kind == Kind::File),
            is_encrypted: settings.password.is_some() && entry.kind != Kind::Directory,
        })
    }

    /// Appends the local header of a body that is stored by `method`, in `length` bytes before any encryption, and
    /// what starts that body.
    pub fn start(&mut self, method: Method, length: u64, out: &mut Buf) -> Result<Option<Encryptor>> {
        self.write_local_header(method, length, out);
        self.settings
            .password
            .as_ref()
            .filter(|_| self.is_encrypted)
            .map(|password| Encryptor::new(password, out))
            .transpose()
    }

    fn write_local_header(&mut self, method: Method, length: u64, out: &mut Buf) {
        self.header.set_method(method, self.is_encrypted);
        self.header.stored_size = length + if self.is_encrypted { cipher::OVERHEAD } else { 0 };
        self.header.write_local(out);
    }

    /// Appends the whole entry, and its directory record to `records`. `compressed` is used if it is shorter.
    fn write_whole(
        mut self,
        contents: &[u8],
        compressed: Option<&[u8]>,
        out: &mut Buf,
        records: &mut Vec<u8>,
    ) -> Result<()> {
        let compressed =
            self.compressor.zip(compressed.filter(|compressed| compressed.len() < contents.len()));
        let (method, data) =
            compressed.map_or((Method::STORE, contents), |(compressor, data)| (compressor.method, data));
        (self.header.crc32, self.header.size) = (crc32fast::hash(contents), contents.len() as u64);
        let start = out.len();
        match self.start(method, data.len() as u64, out)? {
            Some(mut encryptor) => {
                encryptor.push(data, out);
                encryptor.finish(out);
            }
            None => out.extend(data),
        }
        self.header.write_record((out.len() - start) as u64, records);
        Ok(())
    }

    /// `write_whole` for a body of up to a chunk, which it compresses into `scratch` itself.
    fn write_small(
        self,
        contents: &[u8],
        scratch: &mut Buf,
        out: &mut Buf,
        records: &mut Vec<u8>,
    ) -> Result<()> {
        scratch.truncate(0);
        let compressor = self.compressor.filter(|_| contents.len() > 2);
        compressor.map(|compressor| compressor.compress(contents, scratch)).transpose()?;
        self.write_whole(contents, compressor.map(|_| &scratch[..]), out, records)
    }

    async fn into_run(self, job: Job, contents: Bytes) -> Result<Run> {
        let (mut out, mut records) = (Buf::default(), Vec::new());
        if contents.len() <= CHUNK {
            self.write_small(&contents, &mut Buf::default(), &mut out, &mut records)?;
        } else {
            let compressed = match self.compressor {
                Some(compressor) if is_worth_compressing(&contents).await? => {
                    let flow = apply_stage(
                        &job,
                        &compressor.stage()?,
                        Direction::Encode,
                        flow_of(contents.clone()),
                    )?;
                    Some(collect(flow, u64::MAX).await?)
                }
                _ => None,
            };
            out.reserve(compressed.as_ref().unwrap_or(&contents).len() + self.header.overhead() as usize);
            self.write_whole(&contents, compressed.as_deref(), &mut out, &mut records)?;
        }
        Ok(Run { bytes: out.freeze(), directory: records.into() })
    }
}

async fn is_worth_compressing(contents: &[u8]) -> Result<bool> {
    let mut probe = Probe::new(contents.len() as u64);
    for piece in contents.chunks(4 * CHUNK) {
        if probe.push(piece)? {
            return Ok(true);
        }
        pause().await;
    }
    probe.finish()
}

pub struct ArchiveEncoder(pub Arc<Settings>);

impl ArchiveEncoder {
    fn body_encoder(&self, entry: &Entry, size: Option<u64>) -> Result<Box<dyn BodyEncoder>> {
        let plan = Plan::new(entry, &self.0)?;
        let mut held = Gather::default();
        if entry.kind == Kind::Symlink {
            held.fill(&mut entry.link.clone(), entry.link.len());
        }
        let preview = size
            .filter(|size| *size > MAX_WHOLE as u64)
            .map(|size| Preview::new(size, plan.compressor.is_some()));
        Ok(Box::new(EntryBody {
            path: entry.path.clone(),
            size,
            preview,
            state: State::Small(Box::new(plan), held),
        }))
    }
}

impl Encoder for ArchiveEncoder {
    fn start_entry(&mut self, entry: &Entry, _: &mut Buf) -> Result<BodyPlan> {
        Ok(BodyPlan {
            fills_holes: entry.sparse.is_some(),
            encoder: Some(self.body_encoder(entry, Some(entry.size))?),
        })
    }

    fn start_unsized(&mut self, entry: &Entry) -> Result<Option<Box<dyn BodyEncoder>>> {
        self.body_encoder(entry, None).map(Some)
    }

    fn start_copy(&mut self, entry: &Entry, original: Original<'_>) -> Result<Option<Box<dyn BodyEncoder>>> {
        Ok(StoredCopy::new(entry, original, &self.0)?.map(|copy| Box::new(copy) as _))
    }

    fn run_encoder(&self) -> Box<dyn RunEncoder> {
        Box::new(SmallEntries {
            settings: Arc::clone(&self.0),
            contents: Buf::default(),
            compressed: Buf::default(),
        })
    }

    fn global(&mut self, _: Vec<Attribute>, _: &mut Buf) -> Result<()> {
        Err(Error::unsupported("zip has no global records").with_stage(NAME))
    }

    fn length_of(&self, entry: &Entry) -> Result<u64> {
        let mut plan = Plan::new(entry, &self.0)?;
        plan.header.set_method(
            plan.compressor.map_or(Method::STORE, |compressor| compressor.method),
            plan.is_encrypted,
        );
        Ok(plan.header.overhead()
            + entry.size
            + entry.link.len() as u64
            + u64::from(plan.is_encrypted) * cipher::OVERHEAD)
    }

    fn measure(&self, entry: &Entry, records: &mut Vec<u8>) -> Result<Option<u64>> {
        let (mut plan, mut local) = (Plan::new(entry, &self.0)?, Buf::default());
        if plan.compressor.is_some() {
            return Ok(None);
        }
        plan.header.size = if entry.kind == Kind::Symlink { entry.link.len() as u64 } else { entry.size };
        plan.write_local_header(Method::STORE, plan.header.size, &mut local);
        let length = local.len() as u64 + plan.header.stored_size;
        plan.header.write_record(length, records);
        Ok(Some(length))
    }

    fn end_length(&self) -> u64 {
        (end::LENGTH + self.0.comment.as_ref().map_or(0, Bytes::len)) as u64
    }
}

/// The encoder of runs. It keeps its two buffers from one entry to the next.
struct SmallEntries {
    settings: Arc<Settings>,
    contents: Buf,
    compressed: Buf,
}

impl RunEncoder for SmallEntries {
    fn start_entry(&mut self, _: &Entry, _: &mut Buf) -> Result<()> {
        Ok(())
    }

    fn end_entry(
        &mut self,
        entry: &Entry,
        start: usize,
        body: usize,
        out: &mut Buf,
        directory: &mut Vec<u8>,
    ) -> Result<()> {
        self.contents.truncate(0);
        self.contents.extend(if entry.kind == Kind::Symlink { &entry.link } else { &out[body..] });
        out.truncate(start);
        Plan::new(entry, &self.settings)?.write_small(&self.contents, &mut self.compressed, out, directory)
    }
}

enum State {
    /// It has all of the body so far.
    Small(Box<Plan>, Gather),
    Large(Box<LargeBody>),
    Failed,
}

/// One body of any size.
struct EntryBody {
    path: Bytes,
    size: Option<u64>,
    preview: Option<Preview>,
    state: State,
}

impl BodyEncoder for EntryBody {
    fn wants_preview(&self) -> bool {
        self.preview.as_ref().is_some_and(Preview::wants_more)
    }

    fn preview(&mut self, data: &[u8]) -> Result<()> {
        self.preview.as_mut().map_or(Ok(()), |preview| preview.push(data))
    }

    fn write<'a>(&'a mut self, mut data: Bytes, out: &'a mut Output) -> Pending<'a, ()> {
        Box::pin(async move {
            if let State::Small(_, held) = &mut self.state {
                let room = self
                    .size
                    .map_or(MAX_WHOLE, |size| if size > MAX_WHOLE as u64 { 0 } else { size as usize });
                held.fill(&mut data, room.max(held.len()));
            }
            if data.is_empty() {
                return Ok(());
            }
            let mut large = match std::mem::replace(&mut self.state, State::Failed) {
                State::Small(plan, mut held) => {
                    let mut large = Box::new(
                        LargeBody::new(*plan, self.path.clone(), self.size, self.preview.take(), out).await?,
                    );
                    large.write(held.take(), out).await.map(|()| large)?
                }
                State::Large(large) => large,
                State::Failed => return Err(Error::aborted()),
            };
            large.write(data, out).await?;
            self.state = State::Large(large);
            Ok(())
        })
    }

    fn finish(self: Box<Self>, out: &mut Output) -> Pending<'_, ()> {
        Box::pin(async move {
            let (plan, contents) = match self.state {
                State::Small(plan, mut held) => (plan, held.take()),
                State::Large(large) => return large.finish(out).await,
                State::Failed => return Err(Error::aborted()),
            };
            let (size, is_quick) = (contents.len(), contents.len() < MIN_DEFERRED && !plan.is_encrypted);
            let encoding = plan.into_run(out.job().clone(), contents);
            if is_quick { out.put_run(encoding.await?).await } else { out.defer(size, encoding).await }
        })
    }
}

impl Directory for DirectoryWriter {
    fn place(&mut self, offset: u64, records: &[u8]) -> Result<()> {
        DirectoryWriter::place(self, offset, records)
    }

    fn saved(&self) -> u64 {
        DirectoryWriter::saved(self)
    }

    fn inherit_comment(&mut self, comment: &Bytes) {
        if DirectoryWriter::check_comment(comment).is_ok() {
            self.comment.get_or_insert_with(|| comment.clone());
        }
    }

    fn finish(self: Box<Self>, offset: u64) -> Vec<Bytes> {
        DirectoryWriter::finish(*self, offset)
    }
}
