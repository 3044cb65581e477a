//! age's ASCII armor: strict PEM around the binary form. Each direction wraps the stage that handles the binary form.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::{Buf as _, Bytes};

use crate::base::{Buf, CHUNK, Error, Result};
use crate::stage::cipher::keys::library_error;
use crate::stage::detect::wrong_format;
use crate::stage::{Block, Output, Piece, Stage, Step, Work};

const BEGIN: &[u8] = b"-----BEGIN AGE ENCRYPTED FILE-----";
const END: &[u8] = b"-----END AGE ENCRYPTED FILE-----";
const COLUMNS: usize = 64;
const BYTES_PER_LINE: usize = COLUMNS / 4 * 3;

/// Whether `head` could start armored data. Binary age data never starts with such a byte.
pub fn may_start(head: &[u8]) -> bool {
    head.first().is_some_and(|byte| *byte == b'-' || byte.is_ascii_whitespace())
}

/// The length of the text for `length` bytes of the binary form.
pub fn armored_length(length: u64) -> Option<u64> {
    let line_breaks = length.div_ceil(BYTES_PER_LINE as u64) + 2;
    length.div_ceil(3).checked_mul(4)?.checked_add(line_breaks + (BEGIN.len() + END.len()) as u64)
}

pub struct Armoring<Inner> {
    inner: Inner,
    inner_is_finished: bool,
    /// How many deferred blocks have not been collected. Lines run across blocks, so bytes must be armored in order:
    /// any that follow a deferred block are deferred too, and armored in `collect`.
    uncollected: usize,
    has_begun: bool,
    /// Bytes that do not yet fill a line.
    partial_line: Vec<u8>,
}

impl<Inner: Stage> Armoring<Inner> {
    pub fn new(inner: Inner) -> Self {
        Self { inner, inner_is_finished: false, uncollected: 0, has_begun: false, partial_line: Vec::new() }
    }

    /// Makes one call of the inner stage, and armors what it gives.
    fn call_inner(
        &mut self,
        out: &mut Output,
        call: impl FnOnce(&mut Inner, &mut Output) -> Result<Step>,
    ) -> Result<Step> {
        let mut binary = Output::default();
        let step = call(&mut self.inner, &mut binary)?;
        for piece in binary.drain() {
            let work: Work = match piece {
                Piece::Bytes(bytes) if self.uncollected == 0 => {
                    self.armor(&bytes, out.buf())?;
                    continue;
                }
                Piece::Bytes(bytes) => Box::pin(async { (bytes.into(), Ok(())) }),
                Piece::Work(work) => work,
                Piece::Event(_) => return Err(Error::internal("age has no events")),
            };
            self.uncollected += 1;
            out.defer_partial(work);
        }
        Ok(step)
    }

    fn armor(&mut self, bytes: &[u8], text: &mut Buf) -> Result<()> {
        text.reserve((bytes.len() / BYTES_PER_LINE + 3) * (COLUMNS + 1));
        if !std::mem::replace(&mut self.has_begun, true) {
            text.extend(BEGIN);
            text.extend(b"\n");
        }
        let (first, rest) = bytes.split_at(bytes.len().min(BYTES_PER_LINE - self.partial_line.len()));
        self.partial_line.extend_from_slice(first);
        if self.partial_line.len() == BYTES_PER_LINE {
            write_line(&self.partial_line, text)?;
            let (lines, rest) = rest.as_chunks::<BYTES_PER_LINE>();
            lines.iter().try_for_each(|line| write_line(line, text))?;
            self.partial_line = rest.to_vec();
        }
        Ok(())
    }
}

fn write_line(bytes: &[u8], text: &mut Buf) -> Result<()> {
    let line = text.spare(COLUMNS + 1);
    let length = BASE64.encode_slice(bytes, line).map_err(library_error)?;
    line[length] = b'\n';
    text.advance(length + 1);
    Ok(())
}

impl<Inner: Stage> Stage for Armoring<Inner> {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        self.call_inner(out, |inner, binary| inner.push(input, binary))
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if !self.inner_is_finished {
            self.inner_is_finished = self.call_inner(out, Inner::finish)? == Step::Done;
            return Ok(Step::Drain);
        }
        if !self.partial_line.is_empty() {
            write_line(&self.partial_line, out.buf())?;
        }
        out.write(END);
        out.write(b"\n");
        Ok(Step::Done)
    }

    fn collect(&mut self, block: &mut Block) -> Result<()> {
        let mut text = Buf::default();
        self.armor(&block.bytes, &mut text)?;
        self.uncollected -= 1;
        block.bytes = text.freeze();
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expected {
    /// The first byte tells whether there is any armor.
    Anything,
    Binary,
    Begin,
    Lines,
    /// A short line has been read, so the END line must come next.
    End,
    Whitespace,
}

/// Removes armor if there is any.
pub struct Dearmoring<Inner> {
    inner: Inner,
    expected: Expected,
    /// A line whose end has not arrived.
    partial: Vec<u8>,
    /// Decoded, and not yet taken by `inner`.
    binary: Bytes,
}

fn damaged(fault: &str) -> Error {
    Error::corrupt(format!("the age armor is damaged: {fault}"))
}

impl<Inner: Stage> Dearmoring<Inner> {
    pub fn new(inner: Inner) -> Self {
        Self { inner, expected: Expected::Anything, partial: Vec::new(), binary: Bytes::new() }
    }

    /// Takes lines off `input` until they decode to about a `CHUNK`.
    fn dearmor(&mut self, input: &mut Bytes) -> Result<Bytes> {
        let mut binary = Buf::with_capacity(input.len().min(CHUNK) + 2 * BYTES_PER_LINE);
        while !input.is_empty() && binary.len() < CHUNK {
            let taken = self.take(input, &mut binary)?;
            input.advance(taken);
        }
        Ok(binary.freeze())
    }

    /// Reads a line, a part of one, or whitespace, and gives its length.
    fn take(&mut self, text: &[u8], binary: &mut Buf) -> Result<usize> {
        if self.partial.is_empty() && matches!(self.expected, Expected::Begin | Expected::Whitespace) {
            match (text.len() - text.trim_ascii_start().len(), self.expected) {
                (0, Expected::Whitespace) => return Err(damaged("something follows its last line")),
                (0, _) if text[0] != b'-' => return Err(wrong_format("age", text)),
                (0, _) => {}
                (blank, _) => return Ok(blank),
            }
        }
        // Nearly every line is a full one, and decoding it shows that it holds no earlier line feed.
        if let (Expected::Lines, [], Some(b'\n')) = (self.expected, &self.partial[..], text.get(COLUMNS))
            && BASE64.decode_slice(&text[..COLUMNS], binary.spare(BYTES_PER_LINE)) == Ok(BYTES_PER_LINE)
        {
            binary.advance(BYTES_PER_LINE);
            return Ok(COLUMNS + 1);
        }
        // Look at no more than a full line and its CRLF. A line that has not ended by then is too long.
        let text = &text[..text.len().min(COLUMNS + 2)];
        let line_end = text.iter().position(|byte| *byte == b'\n');
        let mut line = std::mem::take(&mut self.partial);
        line.extend_from_slice(&text[..line_end.unwrap_or(text.len())]);
        if self.expected != Expected::Begin && line.starts_with(END) {
            self.expected = Expected::Whitespace;
            return Ok(END.len() + line_end.unwrap_or(text.len()) - line.len());
        }
        if line_end.is_some() || line.len() > COLUMNS + 1 {
            self.expected = self.read_line(line.strip_suffix(b"\r").unwrap_or(&line), binary)?;
            line.clear();
        }
        self.partial = line;
        Ok(line_end.map_or(text.len(), |end| end + 1))
    }

    fn read_line(&self, line: &[u8], binary: &mut Buf) -> Result<Expected> {
        match self.expected {
            Expected::Begin if line == BEGIN => Ok(Expected::Lines),
            Expected::Begin => Err(damaged("it does not start with -----BEGIN AGE ENCRYPTED FILE-----")),
            Expected::End => Err(damaged("a short line is not followed by -----END AGE ENCRYPTED FILE-----")),
            _ if line.is_empty() || line.len() > COLUMNS => {
                Err(damaged("a line is empty, or over 64 columns"))
            }
            _ => {
                let decoded = BASE64.decode_slice(line, binary.spare(BYTES_PER_LINE));
                let length = decoded.map_err(|_| damaged("a line is not canonical base64"))?;
                binary.advance(length);
                Ok(if length == BYTES_PER_LINE { Expected::Lines } else { Expected::End })
            }
        }
    }
}

impl<Inner: Stage> Stage for Dearmoring<Inner> {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        if self.expected == Expected::Anything {
            self.expected = if may_start(input) { Expected::Begin } else { Expected::Binary };
        }
        if self.expected == Expected::Binary {
            return self.inner.push(input, out);
        }
        if self.binary.is_empty() {
            self.binary = self.dearmor(input)?;
        }
        let step = self.inner.push(&mut self.binary, out)?;
        Ok(if step == Step::Done { Step::until_empty(input) } else { step })
    }

    fn finish(&mut self, out: &mut Output) -> Result<Step> {
        if matches!(self.expected, Expected::Begin | Expected::Lines | Expected::End) {
            return Err(Error::truncated("the age armor ends before its last line: it was cut short"));
        }
        self.inner.finish(out)
    }
}
