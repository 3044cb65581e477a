//! The stored form of what `archive.index()` gives. docs/formats.md describes it.

use bytes::{Buf as _, Bytes};

use crate::archive::seek::{BLOCK_SIZE, Fingerprint, Layout, Sums};
use crate::base::{Buf, Error, Result, varint};
use crate::stage::compress::zstd::{compress_whole, decompress_whole};
use crate::stage::table::codecs;
use crate::stage::{Checkpoint, Checkpoints, pause};
use crate::tar::{NAME, ReadOptions};

const MAGIC: &[u8; 7] = b"rwindex";
const VERSION: u8 = 1;
const CHECKSUM_LENGTH: usize = 4;

const IGNORES_ZEROS: u64 = 1;
const HAS_END: u64 = 2;

/// The headers are compressed in pieces of this size, which bounds each step's time and memory.
const PIECE: usize = 1 << 20;
const LEVEL: i32 = 6;

/// What a scan found of a tar archive's own structure.
pub struct Headers {
    /// A `tar::index::Index` in its stored form.
    pub bytes: Bytes,
    /// Whether the archive has its end marker.
    pub has_end: bool,
}

fn damaged(finding: &str) -> Error {
    Error::corrupt(format!("`index` is damaged: {finding}. open() without it makes a new one"))
        .with_stage(NAME)
}

fn encoding_of(options: ReadOptions) -> &'static [u8] {
    options.name_encoding.map_or("", |encoding| encoding.name()).as_bytes()
}

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, number: u64) {
        varint::write(number, |byte| self.0.push(byte));
    }

    fn counted(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.extend(bytes);
    }

    fn hash(&mut self, hash: u64) {
        self.0.extend(hash.to_le_bytes());
    }
}

pub async fn encode(headers: &Headers, layout: &Layout, options: ReadOptions) -> Result<Bytes> {
    let mut out = Writer([&MAGIC[..], &[VERSION]].concat());
    out.number(u64::from(options.ignore_zeros) * IGNORES_ZEROS + u64::from(headers.has_end) * HAS_END);
    out.counted(encoding_of(options));
    out.number(layout.fingerprint.size);
    out.hash(layout.fingerprint.hash);
    out.number(layout.sums.size);
    layout.sums.hashes.iter().for_each(|hash| out.hash(*hash));
    out.counted(layout.checkpoints.codec.as_bytes());
    out.number(layout.checkpoints.list.len() as u64);
    let mut last = (0, 0);
    for Checkpoint { bit, decoded, state } in &layout.checkpoints.list {
        out.number(bit - last.0);
        out.number(decoded - last.1);
        out.counted(state);
        last = (*bit, *decoded);
    }
    for piece in headers.bytes.chunks(PIECE) {
        let mut frame = Buf::default();
        compress_whole(LEVEL, piece, &mut frame)?;
        out.counted(&frame);
        pause().await;
    }
    out.0.extend(crc32fast::hash(&out.0).to_le_bytes());
    Ok(out.0.into())
}

/// Reads what `Writer` wrote, trusting none of it.
struct Reader(Bytes);

impl Reader {
    fn number(&mut self) -> Result<u64> {
        let (number, length) = varint::read(&self.0).ok_or_else(|| damaged("it has a malformed number"))?;
        self.0.advance(length);
        Ok(number)
    }

    fn take(&mut self, length: u64) -> Result<Bytes> {
        if length > self.0.len() as u64 {
            return Err(damaged("it ends early"));
        }
        Ok(self.0.split_to(length as usize))
    }

    fn counted(&mut self) -> Result<Bytes> {
        let length = self.number()?;
        self.take(length)
    }

    fn sums(&mut self, options: ReadOptions) -> Result<Sums> {
        let size = self.number()?;
        let hashes = self.take(size.div_ceil(BLOCK_SIZE) * 8)?;
        options.limit_checker().check_held("the checksums that open() must hold take", hashes.len())?;
        Ok(Sums { size, hashes: hashes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect() })
    }

    fn checkpoints(&mut self, sums: &Sums, options: ReadOptions) -> Result<Checkpoints> {
        let (name, count) = (self.counted()?, self.number()?);
        if count == 0 {
            return Ok(Checkpoints::default());
        }
        if count > sums.hashes.len() as u64 {
            return Err(damaged("it has more checkpoints than blocks"));
        }
        let held = (count as usize).saturating_mul(size_of::<Checkpoint>());
        options.limit_checker().check_held("the checkpoints that open() must hold take", held)?;
        let codec =
            codecs().find(|row| row.name == name).ok_or_else(|| damaged("it names no known codec"))?;
        let (mut list, mut bit, mut decoded) = (Vec::new(), 0u64, 0u64);
        for _ in 0..count {
            bit = bit.saturating_add(self.number()?);
            decoded = decoded.saturating_add(self.number()?);
            if decoded > sums.size {
                return Err(damaged("a checkpoint is outside the archive"));
            }
            list.push(Checkpoint { bit, decoded, state: self.counted()? });
        }
        Ok(Checkpoints { codec: codec.name, list })
    }

    async fn headers(&mut self, options: ReadOptions) -> Result<Bytes> {
        let mut headers = Vec::new();
        while !self.0.is_empty() {
            let piece = decompress_whole(&self.counted()?, PIECE).ok();
            let piece = piece.filter(|piece| piece.len() == PIECE || self.0.is_empty());
            headers.extend_from_slice(&piece.ok_or_else(|| damaged("its headers do not decode"))?);
            options.limit_checker().check_held("the headers that open() must hold take", headers.len())?;
            pause().await;
        }
        Ok(headers.into())
    }
}

/// What lies between the version and the checksum, once those and the magic are found to be right.
fn contents_of(index: &Bytes) -> Result<Bytes> {
    if !index.iter().zip(MAGIC).all(|(given, magic)| given == magic) {
        return Err(Error::invalid_arg("`index` is not what an archive's index() gave"));
    }
    let split = index.split_last_chunk::<CHECKSUM_LENGTH>().filter(|(body, _)| body.len() > MAGIC.len());
    let (body, checksum) = split.ok_or_else(|| damaged("it ends early"))?;
    if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
        return Err(damaged("it does not match its checksum"));
    }
    match body[MAGIC.len()] {
        VERSION => Ok(index.slice(MAGIC.len() + 1..body.len())),
        version => Err(Error::unsupported(format!(
            "`index` has version {version}, which takes a newer rwchain: open() without it makes a new one"
        ))),
    }
}

pub async fn decode(index: &Bytes, options: ReadOptions) -> Result<(Headers, Layout)> {
    let mut reader = Reader(contents_of(index)?);
    let flags = reader.number()?;
    if flags > IGNORES_ZEROS + HAS_END {
        return Err(damaged("it has an unknown flag"));
    }
    // These two options change which entries an archive has.
    if (flags & IGNORES_ZEROS != 0) != options.ignore_zeros || reader.counted()? != encoding_of(options) {
        let message = "`index` was made with another `ignoreZeros` or `nameEncoding` than this sink has";
        return Err(Error::invalid_arg(message).with_stage(NAME));
    }
    let fingerprint = Fingerprint { size: reader.number()?, hash: reader.take(8)?.get_u64_le() };
    let sums = reader.sums(options)?;
    let checkpoints = reader.checkpoints(&sums, options)?;
    let headers = Headers { bytes: reader.headers(options).await?, has_end: flags & HAS_END != 0 };
    Ok((headers, Layout { fingerprint, sums, checkpoints }))
}
