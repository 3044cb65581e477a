//! Writes and reads the header of a gzip member (RFC 1952, section 2.3).

use bytes::{Buf as _, Bytes};

use crate::base::boundary::{Binary, Number, arguments, record};
use crate::base::{Error, Gather, Result};

pub const MAGIC: &[u8] = b"\x1f\x8b";
const DEFLATE: u8 = 8;
const UNKNOWN_OS: u8 = 255;

const TEXT: u8 = 1;
const HEADER_CRC: u8 = 2;
const EXTRA: u8 = 4;
const NAME: u8 = 8;
const COMMENT: u8 = 16;
const RESERVED: u8 = 0xe0;

/// The longest name or comment that is kept in memory. The format has no bound.
const MAX_TEXT: usize = 1 << 20;

arguments! {
    pub struct GzipHeaderArguments<'a> {
        name?: Binary,
        comment?: Binary,
        extra?: Binary,
        mtime?: Number,
        os?: Number,
        text?: bool,
        header_crc?: bool,
    }
}

record! {
    /// A member's header as it was read, for `onHeader`.
    pub struct GzipHeaderEvent {
        name: Option<Bytes>,
        comment: Option<Bytes>,
        extra: Option<Bytes>,
        mtime: u32,
        os: u8,
        text: bool,
        header_crc: bool,
        /// Where the member starts in the decoded bytes.
        offset: u64,
    }
}

pub fn write(options: GzipHeaderArguments<'_>, level: i32) -> Result<Vec<u8>> {
    let mut flags = if options.text.is_set()? { TEXT } else { 0 };
    let mut fields = Vec::new();
    if let Some(extra) = options.extra.bytes()? {
        let length = u16::try_from(extra.len()).map_err(|_| options.extra.wrong("at most 65,535 bytes"))?;
        flags |= EXTRA;
        fields.extend(length.to_le_bytes().iter().chain(extra));
    }
    for (option, flag) in [(options.name, NAME), (options.comment, COMMENT)] {
        let Some(text) = option.bytes()? else { continue };
        if text.len() > MAX_TEXT {
            return Err(option.wrong("at most 1 MiB"));
        }
        flags |= flag;
        fields.extend(text.iter().chain(&[0]));
    }
    if options.header_crc.is_set()? {
        flags |= HEADER_CRC;
    }
    let mtime = options.mtime.integer(0..=u32::MAX)?.unwrap_or(0);
    let os = options.os.integer(0..=u8::MAX)?.unwrap_or(UNKNOWN_OS);
    let effort = match level {
        ..=1 => 4,
        2..=8 => 0,
        9.. => 2,
    };
    let mut header = [MAGIC, &[DEFLATE, flags], &mtime.to_le_bytes(), &[effort, os], &fields].concat();
    if flags & HEADER_CRC != 0 {
        header.extend((libdeflater::crc32(&header) as u16).to_le_bytes());
    }
    Ok(header)
}

/// Reads what follows the magic, from input in any pieces.
#[derive(Default)]
pub struct Reader {
    keeps_text: bool,
    held: Gather,
    crc: u32,
    /// The method, flags, time, effort and operating system.
    fixed: Option<[u8; 8]>,
    /// The flags of the fields that are still to come.
    unread: u8,
    extra_length: Option<usize>,
    extra: Option<Bytes>,
    /// The name and the comment.
    texts: [Option<Vec<u8>>; 2],
}

impl Reader {
    pub fn new(keeps_text: bool) -> Self {
        Self { keeps_text, crc: libdeflater::crc32(MAGIC), ..Self::default() }
    }

    /// Reads on, and returns whether the header is complete. If it is not, `input` is used up.
    pub fn read(&mut self, input: &mut Bytes) -> Result<bool> {
        Ok(self.read_fixed(input)?
            && self.read_extra(input)
            && self.read_texts(input)?
            && self.read_crc(input)?)
    }

    fn add_to_crc(&mut self, bytes: &[u8]) {
        let mut crc = libdeflater::Crc::with_initial(self.crc);
        crc.update(bytes);
        self.crc = crc.sum();
    }

    fn field(&mut self, input: &mut Bytes, length: usize) -> Option<Bytes> {
        self.held.next(input, length).inspect(|bytes| self.add_to_crc(bytes))
    }

    fn read_fixed(&mut self, input: &mut Bytes) -> Result<bool> {
        if self.fixed.is_some() {
            return Ok(true);
        }
        let Some(mut bytes) = self.field(input, 8) else { return Ok(false) };
        let fixed @ [method, flags, ..] = bytes.get_u64().to_be_bytes();
        if method != DEFLATE || flags & RESERVED != 0 {
            return Err(Error::corrupt(format!(
                "the gzip header is damaged: its method is {method} and its flags are {flags:#04x}, \
                 but only method 8 and flags below 0x20 exist"
            )));
        }
        (self.fixed, self.unread) = (Some(fixed), flags);
        Ok(true)
    }

    fn read_extra(&mut self, input: &mut Bytes) -> bool {
        if self.unread & EXTRA != 0 {
            if self.extra_length.is_none() {
                self.extra_length = self.field(input, 2).map(|mut bytes| bytes.get_u16_le().into());
            }
            self.extra = self.extra_length.and_then(|length| self.field(input, length));
            if self.extra.is_none() {
                return false;
            }
            self.unread &= !EXTRA;
        }
        true
    }

    fn read_texts(&mut self, input: &mut Bytes) -> Result<bool> {
        for (index, flag) in [NAME, COMMENT].into_iter().enumerate() {
            if self.unread & flag == 0 {
                continue;
            }
            let end = input.iter().position(|byte| *byte == 0);
            let piece = input.split_to(end.map_or(input.len(), |end| end + 1));
            self.add_to_crc(&piece);
            if self.keeps_text {
                let (text, piece) =
                    (self.texts[index].get_or_insert_default(), &piece[..end.unwrap_or(piece.len())]);
                if text.len() + piece.len() > MAX_TEXT {
                    return Err(Error::limit(
                        "a gzip header's name or comment is over 1 MiB long; without `onHeader` it is skipped",
                    ));
                }
                text.extend(piece);
            }
            if end.is_none() {
                return Ok(false);
            }
            self.unread &= !flag;
        }
        Ok(true)
    }

    fn read_crc(&mut self, input: &mut Bytes) -> Result<bool> {
        if self.unread & HEADER_CRC == 0 {
            return Ok(true);
        }
        let Some(mut bytes) = self.held.next(input, 2) else { return Ok(false) };
        let (stored, actual) = (bytes.get_u16_le(), self.crc as u16);
        if stored != actual {
            return Err(Error::checksum(format!(
                "the gzip header is damaged: its CRC is {actual:04x}, but {stored:04x} was stored"
            )));
        }
        Ok(true)
    }

    /// The complete header, for `onHeader`. `offset` is where the member starts in the decoded bytes.
    pub fn report(&mut self, offset: u64) -> GzipHeaderEvent {
        let [_, flags, mtime @ .., _, os] = self.fixed.unwrap_or_default();
        let [name, comment] = std::mem::take(&mut self.texts).map(|text| text.map(Bytes::from));
        GzipHeaderEvent {
            name,
            comment,
            extra: self.extra.as_deref().map(Bytes::copy_from_slice),
            mtime: u32::from_le_bytes(mtime),
            os,
            text: flags & TEXT != 0,
            header_crc: flags & HEADER_CRC != 0,
            offset,
        }
    }
}
