//! The LZ4 frame decoder. It reads current, legacy and skippable frames, and decodes independent blocks in parallel.

use bytes::{Buf as _, Bytes};
use xxhash_rust::xxh32::{Xxh32, xxh32};

use super::{Lz4, MAGIC, STORED, WINDOW, block, block_size, descriptor_checksum, flag};
use crate::base::{Buf, CHUNK, Error, Gather, Result};
use crate::stage::compress::STEPS_PER_CALL;
use crate::stage::compress::member_boundary::{MagicMatch, MemberBoundary};
use crate::stage::{Block, Output, Stage, Step};

pub const LEGACY_MAGIC: [u8; 4] = 0x184C_2102_u32.to_le_bytes();
pub const LEGACY_BLOCK_SIZE: usize = 8 << 20;
/// The length of an empty frame: a magic, a descriptor and an end mark.
const SHORTEST_FRAME: u64 = 11;
/// A smaller block is not worth handing to another thread.
const SMALL_BLOCK: usize = 8 << 10;
/// Bounds the output that the blocks in flight hold together.
const MAX_IN_FLIGHT: u64 = 64 << 20;

#[derive(Clone, Copy)]
enum State {
    Between,
    SkippableSize,
    Skipping(usize),
    Descriptor,
    BlockSize,
    Block { size: usize, is_stored: bool },
    End,
}

#[derive(Default)]
struct Frame {
    flags: u8,
    is_legacy: bool,
    block_size: usize,
    stated_size: Option<u64>,
    size: u64,
    checksum: Option<Xxh32>,
    /// What linked blocks have decoded to, after the dictionary. Empty before the first block.
    history: Vec<u8>,
}

impl Frame {
    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn count(&mut self, plain: &[u8]) {
        self.size += plain.len() as u64;
        if let Some(checksum) = &mut self.checksum {
            checksum.update(plain);
        }
    }

    /// Adds `plain` to the history. That may grow to two windows before it is trimmed, so that a tiny block does not
    /// cost the copy of a whole window.
    fn extend_history(&mut self, dictionary: &[u8], plain: &[u8]) {
        if self.history.is_empty() {
            self.history.extend(dictionary);
        }
        let recent = &plain[plain.len().saturating_sub(WINDOW)..];
        if self.history.len() + recent.len() > 2 * WINDOW {
            self.history.drain(..self.history.len() + recent.len() - WINDOW);
        }
        self.history.extend(recent);
    }

    fn verify(&self, stated_checksum: u32) -> Result<()> {
        if let Some(stated) = self.stated_size.filter(|stated| *stated != self.size) {
            return Err(Error::corrupt(format!(
                "an lz4 frame announces {stated} bytes but holds {}: the data is damaged",
                self.size
            )));
        }
        self.checksum
            .as_ref()
            .map_or(Ok(()), |found| verify_checksum("frame", stated_checksum, found.digest()))
    }
}

fn verify_checksum(part: &str, stated: u32, found: u32) -> Result<()> {
    if stated == found {
        return Ok(());
    }
    Err(Error::checksum(format!(
        "an lz4 {part} has the checksum {found:08x} but records {stated:08x}: the data is damaged, or needs \
         another `dictionary`"
    )))
}

pub fn magic(seen: &[u8]) -> MagicMatch {
    let skippable = [0x50 | seen.first().map_or(0, |byte| byte & 0xF), 0x2A, 0x4D, 0x18];
    MagicMatch::compare(seen, &MAGIC)
        .or(MagicMatch::compare(seen, &LEGACY_MAGIC))
        .or(MagicMatch::compare(seen, &skippable))
}

/// A block as it is stored, with its checksum if the frame has those.
struct Packed {
    bytes: Bytes,
    size: usize,
    is_stored: bool,
}

impl Packed {
    fn decode(&self, history: &[u8], largest: usize, out: &mut Buf) -> Result<()> {
        let (body, mut checksum) = self.bytes.split_at(self.size);
        if !checksum.is_empty() {
            verify_checksum("block", checksum.get_u32_le(), xxh32(body, 0))?;
        }
        if self.is_stored {
            out.extend(body);
            return Ok(());
        }
        block::decompress(body, history, largest, out)
    }
}

pub struct Decoder {
    settings: Lz4,
    boundary: MemberBoundary,
    state: State,
    held: Gather,
    frame: Frame,
    in_flight: usize,
}

impl Decoder {
    pub fn new(settings: Lz4) -> Self {
        let boundary = MemberBoundary::new("lz4", magic, SHORTEST_FRAME, settings.trailing);
        let (held, frame) = Default::default();
        Self { settings, boundary, state: State::Between, held, frame, in_flight: 0 }
    }

    /// Finds the start of the next frame in `bytes`, or returns `None` if they are used up first. `unread` more bytes
    /// of the input follow them.
    fn next_frame(&mut self, bytes: &mut Bytes, unread: usize) -> Result<Option<State>> {
        let Some(magic) = self.boundary.next_member_in(bytes, unread)? else { return Ok(None) };
        if magic == LEGACY_MAGIC {
            let (flags, block_size) = (flag::INDEPENDENT, LEGACY_BLOCK_SIZE);
            return self.open(Frame { flags, block_size, is_legacy: true, ..Frame::default() }).map(Some);
        }
        Ok(Some(if magic == MAGIC { State::Descriptor } else { State::SkippableSize }))
    }

    /// The next four bytes as a number, once they have arrived. A frame has many such fields, so they are read
    /// straight from `input` when possible, and not through `held`.
    fn next_word(&mut self, input: &mut Bytes) -> Option<u32> {
        if self.held.is_empty() && input.len() >= 4 {
            return Some(input.get_u32_le());
        }
        self.held.next(input, 4).map(|mut word| word.get_u32_le())
    }

    fn read_descriptor(&mut self, input: &mut Bytes) -> Result<Option<State>> {
        let Some(&flags) = self.held.first().or(input.first()) else { return Ok(None) };
        let mut frame = Frame { flags, ..Frame::default() };
        let optional =
            8 * usize::from(frame.has(flag::CONTENT_SIZE)) + 4 * usize::from(frame.has(flag::DICTIONARY_ID));
        let Some(descriptor) = self.held.next(input, 3 + optional) else { return Ok(None) };
        if descriptor[2 + optional] != descriptor_checksum(&descriptor[..2 + optional]) {
            return Err(Error::corrupt("an lz4 frame's header fails its checksum: the data is damaged"));
        }
        if frame.flags & 0xC2 != flag::VERSION || descriptor[1] & 0xCF != 0x40 {
            return Err(Error::unsupported(
                "an lz4 frame uses a version or a block size that is not defined",
            ));
        }
        frame.block_size = block_size(descriptor[1] >> 4);
        frame.stated_size = frame.has(flag::CONTENT_SIZE).then(|| (&descriptor[2..]).get_u64_le());
        frame.checksum = frame.has(flag::CONTENT_CHECKSUM).then(|| Xxh32::new(0));
        self.open(frame).map(Some)
    }

    fn open(&mut self, frame: Frame) -> Result<State> {
        if frame.block_size as u64 > self.settings.max_memory {
            return Err(Error::limit(format!(
                "an lz4 frame has blocks of {} bytes, but `maxMemory` is {}: raise it",
                frame.block_size, self.settings.max_memory
            )));
        }
        self.frame = frame;
        Ok(State::BlockSize)
    }

    fn read_block_size(&mut self, word: u32, unread: usize) -> Result<State> {
        if self.frame.is_legacy {
            // A legacy frame has no end mark: it ends at whatever cannot be a size.
            if (1..=block::bound(LEGACY_BLOCK_SIZE)).contains(&(word as usize)) {
                return Ok(State::Block { size: word as usize, is_stored: false });
            }
            let mut field = Bytes::copy_from_slice(&word.to_le_bytes());
            return Ok(self.next_frame(&mut field, unread)?.unwrap_or(State::Between));
        }
        match (word & !STORED) as usize {
            _ if word == 0 => Ok(State::End),
            size if size <= self.frame.block_size => Ok(State::Block { size, is_stored: word & STORED != 0 }),
            size => Err(Error::corrupt(format!(
                "an lz4 block claims {size} bytes in a frame that allows {}: the data is damaged",
                self.frame.block_size
            ))),
        }
    }

    /// Decodes or defers one block. Returns whether the current call has done enough and should end.
    fn decode(&mut self, packed: Packed, out: &mut Output) -> Result<bool> {
        let (frame, dictionary) = (&mut self.frame, &self.settings.dictionary);
        if frame.has(flag::INDEPENDENT) && (packed.size > SMALL_BLOCK || self.in_flight > 0) {
            let (dictionary, largest) = (dictionary.clone(), frame.block_size);
            self.in_flight += 1;
            out.defer(async move {
                let mut plain = Buf::default();
                packed.decode(&dictionary, largest, &mut plain)?;
                Ok(plain.into())
            });
            return Ok(true);
        }
        let plain = out.buf();
        let start = plain.len();
        let history = if frame.history.is_empty() { &dictionary[..] } else { &frame.history };
        packed.decode(&history[history.len().saturating_sub(WINDOW)..], frame.block_size, plain)?;
        frame.count(&plain[start..]);
        if !frame.has(flag::INDEPENDENT) {
            frame.extend_history(dictionary, &plain[start..]);
        }
        Ok(plain.len() >= CHUNK)
    }

    fn walk(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        for _ in 0..STEPS_PER_CALL {
            let next = match self.state {
                State::Between => self.next_frame(input, 0)?,
                State::SkippableSize => self.next_word(input).map(|size| State::Skipping(size as usize)),
                State::Skipping(left) => {
                    let skipped = left.min(input.len());
                    input.advance(skipped);
                    self.state = State::Skipping(left - skipped);
                    (skipped == left).then_some(State::Between)
                }
                // Blocks in flight are added to `self.frame` when they are collected, so wait for them before that
                // frame is verified or replaced.
                State::Descriptor | State::End if self.in_flight > 0 => return Ok(Step::Drain),
                State::Descriptor => self.read_descriptor(input)?,
                State::BlockSize => {
                    self.next_word(input).map(|word| self.read_block_size(word, input.len())).transpose()?
                }
                State::Block { size, is_stored } => {
                    let checksum = 4 * usize::from(self.frame.has(flag::BLOCK_CHECKSUM));
                    let Some(bytes) = self.held.next(input, size + checksum) else { return Ok(Step::Done) };
                    self.state = State::BlockSize;
                    if self.decode(Packed { bytes, size, is_stored }, out)? {
                        return Ok(Step::until_empty(input));
                    }
                    continue;
                }
                State::End => {
                    let stated = if self.frame.checksum.is_some() { self.next_word(input) } else { Some(0) };
                    stated.map(|stated| self.frame.verify(stated).map(|()| State::Between)).transpose()?
                }
            };
            match next {
                Some(state) => self.state = state,
                None => return Ok(Step::Done),
            }
        }
        Ok(Step::Again)
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        MemberBoundary::counting(
            self,
            |decoder| &mut decoder.boundary,
            input,
            |decoder, input| decoder.walk(input, out),
        )
    }

    /// A block that is cut off gives its bytes only if it is a stored one, as in the lz4 tool.
    fn salvage(&mut self, out: &mut Output) -> Result<Step> {
        if let State::Block { size, is_stored: true } = self.state {
            let held = self.held.take();
            out.give(held.slice(..size.min(held.len())));
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        self.salvage(out)?;
        match self.state {
            State::Between => self.boundary.finish().map(|()| Step::Done),
            State::BlockSize if self.frame.is_legacy && self.held.is_empty() => Ok(Step::Done),
            _ => Err(self.boundary.cut_short()),
        }
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        self.in_flight -= 1;
        self.frame.count(&block.bytes);
        Ok(())
    }

    fn max_blocks(&self) -> usize {
        self.settings.max_memory.min(MAX_IN_FLIGHT) as usize / self.frame.block_size.max(1)
    }
}
