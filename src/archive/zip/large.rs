//! Writes a body that is too large to hold in memory.
//!
//! Compressed, it is streamed, with its sizes in a descriptor after it. Stored, it needs its CRC in its local header,
//! since Java refuses a descriptor there. So a body that may end up stored is seen twice: a file by a `Preview`, and
//! anything else from a spool.

use bytes::Bytes;
use futures_lite::FutureExt as _;

use super::encoder::{MAX_WHOLE, Plan};
use crate::archive::Spool;
use crate::archive::output::Output;
use crate::base::{Buf, CHUNK, Error, Result};
use crate::pipeline::{Direction, Flow, FlowExt as _, Packet, Sender, apply_stage, queue};
use crate::stage::{ReadAt as _, pause};
use crate::zip::cipher::Encryptor;
use crate::zip::{Method, NAME, Probe};

/// The most that is spooled only to learn whether a body compresses. A longer one gets its method anyway, which costs
/// a few bytes and keeps it flowing.
const MAX_UNDECIDED: u64 = 64 << 20;

/// Learns from a first reading how a body is to be stored.
pub struct Preview {
    missing: u64,
    crc32: crc32fast::Hasher,
    /// `None` for a body that is stored in any case.
    probe: Option<Probe>,
    compresses: bool,
}

impl Preview {
    pub fn new(size: u64, may_compress: bool) -> Self {
        Self {
            missing: size,
            crc32: crc32fast::Hasher::new(),
            probe: may_compress.then(|| Probe::new(size)),
            compresses: false,
        }
    }

    pub fn wants_more(&self) -> bool {
        self.missing > 0 && !self.compresses
    }

    pub fn push(&mut self, data: &[u8]) -> Result<()> {
        self.missing = self.missing.saturating_sub(data.len() as u64);
        self.crc32.update(data);
        if let Some(probe) = &mut self.probe {
            self.compresses = probe.push(data)? || (self.missing == 0 && probe.finish()?);
        }
        Ok(())
    }
}

/// The stored bytes of one entry on their way out, after its local header.
pub struct StoredWriter {
    /// Where the entry starts in the archive.
    offset: u64,
    encryptor: Option<Encryptor>,
    /// Where its body starts.
    body_offset: u64,
}

impl StoredWriter {
    /// `head` is the local header, and then `body_length` bytes of the body.
    pub async fn start(
        head: Buf,
        body_length: u64,
        encryptor: Option<Encryptor>,
        out: &mut Output,
    ) -> Result<Self> {
        let offset = out.drain().await?;
        out.put(head.freeze()).await?;
        Ok(Self { offset, encryptor, body_offset: out.offset() - body_length })
    }

    /// Writes the header that `plan` gives a body of this method and length.
    pub async fn by_plan(plan: &mut Plan, method: Method, length: u64, out: &mut Output) -> Result<Self> {
        let mut head = Buf::default();
        let encryptor = plan.start(method, length, &mut head)?;
        let body_length = if encryptor.is_some() { Encryptor::HEADER_LENGTH } else { 0 };
        Self::start(head, body_length, encryptor, out).await
    }

    pub async fn put(&mut self, mut data: Bytes, out: &mut Output) -> Result<()> {
        if let Some(encryptor) = &mut self.encryptor {
            let mut sealed = Buf::with_capacity(data.len());
            encryptor.push(&data, &mut sealed);
            data = sealed.freeze();
        }
        out.put(data).await
    }

    /// Ends the entry. Its header must have the size and the CRC of the contents by now.
    pub async fn finish(self, mut plan: Plan, out: &mut Output) -> Result<()> {
        let (mut tail, mut record) = (Buf::default(), Vec::new());
        self.encryptor.into_iter().for_each(|encryptor| encryptor.finish(&mut tail));
        plan.header.stored_size = out.offset() + tail.len() as u64 - self.body_offset;
        plan.header.write_descriptor(&mut tail);
        out.put(tail.freeze()).await?;
        plan.header.write_record(out.offset() - self.offset, &mut record);
        out.place(self.offset, &record)
    }
}

enum State {
    /// With a probe, it turns to `Compressing` once that finds a gain.
    Spooling(Spool, Option<Probe>),
    /// The header has the CRC that the preview found.
    Storing(StoredWriter),
    Compressing(Compression),
}

struct Compression {
    input: Sender,
    output: Flow,
    writer: StoredWriter,
}

impl Compression {
    async fn start(plan: &mut Plan, out: &mut Output) -> Result<Self> {
        let compressor = plan.compressor.ok_or_else(|| Error::internal("a stored body was compressed"))?;
        let (input, flow) = queue(2 * CHUNK);
        let output = apply_stage(out.job(), &compressor.stage()?, Direction::Encode, flow)?;
        plan.header.use_descriptor();
        Ok(Self { input, output, writer: StoredWriter::by_plan(plan, compressor.method, 0, out).await? })
    }

    /// Reading the output is what drives the stage, so this does that until the stage has taken `data`.
    async fn write(&mut self, data: Bytes, out: &mut Output) -> Result<()> {
        let mut sending = std::pin::pin!(self.input.send(Packet::Data(data)));
        while let Some(piece) =
            self.output.next_data().or(async { sending.as_mut().await.map(|()| None) }).await?
        {
            self.writer.put(piece, out).await?;
        }
        Ok(())
    }

    async fn finish(self, plan: Plan, out: &mut Output) -> Result<()> {
        let Self { input, mut output, mut writer } = self;
        input.finish();
        while let Some(piece) = output.next_data().await? {
            writer.put(piece, out).await?;
        }
        writer.finish(plan, out).await
    }
}

pub struct LargeBody {
    plan: Plan,
    path: Bytes,
    state: State,
    size: u64,
    crc32: crc32fast::Hasher,
}

impl LargeBody {
    pub async fn new(
        mut plan: Plan,
        path: Bytes,
        size: Option<u64>,
        preview: Option<Preview>,
        out: &mut Output,
    ) -> Result<Self> {
        plan.header.size = size.unwrap_or(0);
        let state = match preview.filter(|preview| !preview.wants_more()) {
            Some(preview) if !preview.compresses => {
                let (crc32, size) = (preview.crc32.finalize(), plan.header.size);
                plan.header.crc32 = crc32;
                State::Storing(StoredWriter::by_plan(&mut plan, Method::STORE, size, out).await?)
            }
            preview if plan.compressor.is_some() && (preview.is_some() || size > Some(MAX_UNDECIDED)) => {
                State::Compressing(Compression::start(&mut plan, out).await?)
            }
            _ => {
                let purpose = "a large stored entry that is no file needs a temporary file: use appendFile()";
                let spool = Spool::with_purpose(plan.settings.spool_folder.as_deref(), purpose);
                // The gain must show within what a spool keeps in memory, or ordinary data would go to the disk.
                State::Spooling(spool, plan.compressor.map(|_| Probe::new(MAX_WHOLE as u64)))
            }
        };
        Ok(Self { plan, path, state, size: 0, crc32: crc32fast::Hasher::new() })
    }

    pub async fn write(&mut self, mut data: Bytes, out: &mut Output) -> Result<()> {
        while !data.is_empty() {
            self.write_piece(data.split_to(data.len().min(2 * CHUNK)), out).await?;
            if !data.is_empty() {
                pause().await;
            }
        }
        Ok(())
    }

    async fn write_piece(&mut self, data: Bytes, out: &mut Output) -> Result<()> {
        self.size += data.len() as u64;
        self.crc32.update(&data);
        if let State::Spooling(spool, Some(probe)) = &mut self.state {
            // This spool only saves a few bytes, so a temporary folder that is missing or full fails nothing.
            if !probe.push(&data)? && self.size <= MAX_UNDECIDED && spool.write(&data).is_ok() {
                return Ok(());
            }
            self.compress_spooled(out).await?;
        }
        match &mut self.state {
            State::Spooling(spool, _) => spool.write(&data),
            State::Storing(writer) => writer.put(data, out).await,
            State::Compressing(compression) => compression.write(data, out).await,
        }
    }

    async fn compress_spooled(&mut self, out: &mut Output) -> Result<()> {
        let mut compression = Compression::start(&mut self.plan, out).await?;
        if let State::Spooling(spool, _) = &self.state {
            for piece in spool.pieces() {
                compression.write(piece?, out).await?;
            }
        }
        self.state = State::Compressing(compression);
        Ok(())
    }

    pub async fn finish(mut self, out: &mut Output) -> Result<()> {
        if let State::Spooling(_, Some(probe)) = &mut self.state
            && probe.finish()?
        {
            self.compress_spooled(out).await?;
        }
        let Self { mut plan, path, state, size, crc32 } = self;
        let announced = std::mem::replace(&mut plan.header.crc32, crc32.finalize());
        plan.header.size = size;
        match state {
            State::Compressing(compression) => compression.finish(plan, out).await,
            State::Storing(_) if announced != plan.header.crc32 => {
                let path = String::from_utf8_lossy(&path);
                let message = format!(
                    "'{path}' changed while it was being packed: pack it at rest, or set `onChange: 'warn'` to go on"
                );
                Err(Error::file_changed(message).with_path(path).with_stage(NAME))
            }
            State::Storing(writer) => writer.finish(plan, out).await,
            State::Spooling(spool, _) => {
                let mut writer = StoredWriter::by_plan(&mut plan, Method::STORE, spool.size(), out).await?;
                for piece in spool.pieces() {
                    writer.put(piece?, out).await?;
                    pause().await;
                }
                writer.finish(plan, out).await
            }
        }
    }
}
