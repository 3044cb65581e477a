//! What lies before, between and after the members (frames, streams) of a compressed file.

use bytes::{Buf as _, Bytes};

use crate::base::{Error, Options, Result};
use crate::stage::detect::{SNIFF_LENGTH, detect, wrong_format};

/// What to do with bytes after the last member that are not zero padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trailing {
    Ignore,
    Error,
}

impl Trailing {
    pub fn from_options(options: Options<'_>, default: Self) -> Result<Self> {
        Ok(options
            .choice("trailing", &[("ignore", Self::Ignore), ("error", Self::Error)])?
            .unwrap_or(default))
    }
}

/// How some first bytes compare with the start of a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Magic {
    Whole,
    Partial,
    No,
}

impl Magic {
    pub fn compare(seen: &[u8], magic: &[u8]) -> Self {
        match magic.strip_prefix(seen) {
            Some([]) => Self::Whole,
            Some(_) => Self::Partial,
            None => Self::No,
        }
    }

    #[must_use]
    pub fn or(self, other: Self) -> Self {
        if self == Self::No || other == Self::Whole { other } else { self }
    }
}

/// A decoder hands its input to this whenever it is not inside a member.
pub struct Seam {
    codec: &'static str,
    magic: fn(&[u8]) -> Magic,
    trailing: Trailing,
    seen: Vec<u8>,
    had_member: bool,
    /// The bytes turned out not to start a member.
    foreign: bool,
}

impl Seam {
    pub fn new(codec: &'static str, magic: fn(&[u8]) -> Magic, trailing: Trailing) -> Self {
        Self { codec, magic, trailing, seen: Vec::new(), had_member: false, foreign: false }
    }

    /// For a format with no magic: only padding or trailing bytes can follow its one stream.
    pub fn after_only_member(codec: &'static str, trailing: Trailing) -> Self {
        Self { had_member: true, ..Self::new(codec, |_| Magic::No, trailing) }
    }

    /// Takes input up to and including the next member's magic, and returns that magic.
    /// `None` means that the input is used up.
    pub fn next_member(&mut self, input: &mut Bytes) -> Result<Option<Vec<u8>>> {
        if self.had_member && self.seen.is_empty() {
            input.advance(input.iter().take_while(|byte| **byte == 0).count());
        }
        while !self.foreign && !input.is_empty() {
            self.seen.push(input.get_u8());
            match (self.magic)(&self.seen) {
                Magic::Whole => {
                    self.had_member = true;
                    return Ok(Some(std::mem::take(&mut self.seen)));
                }
                Magic::Partial => {}
                Magic::No => self.foreign = true,
            }
        }
        if self.foreign {
            self.reject(&std::mem::take(input))?;
        }
        Ok(None)
    }

    /// The input ended here.
    pub fn finish(&self) -> Result<()> {
        match (self.foreign, self.had_member) {
            (true, true) => Ok(()),
            (true, false) => Err(wrong_format(self.codec, &self.seen)),
            (false, true) if self.seen.is_empty() => Ok(()),
            (false, _) => Err(self.cut_short()),
        }
    }

    /// The error for input that ends inside a member.
    pub fn cut_short(&self) -> Error {
        let state = if self.had_member || !self.seen.is_empty() { "ends early" } else { "is empty" };
        Error::truncated(format!(
            "the {} data {state}: it was cut off, or is still being written",
            self.codec
        ))
    }

    fn reject(&mut self, rest: &[u8]) -> Result<()> {
        if self.had_member {
            return match self.trailing {
                Trailing::Ignore => Ok(()),
                Trailing::Error => Err(Error::corrupt(format!(
                    "other bytes follow the end of the {} data; `trailing: 'ignore'` skips them",
                    self.codec
                ))),
            };
        }
        // A few more bytes may show what the input really is.
        self.seen.extend(rest.iter().take(512));
        if self.seen.len() >= SNIFF_LENGTH || detect(&self.seen).is_some() {
            return Err(wrong_format(self.codec, &self.seen));
        }
        Ok(())
    }
}
