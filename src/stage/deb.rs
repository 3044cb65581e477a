//! Takes one member out of a Debian package, which is an `ar` archive of `debian-binary`,
//! `control.tar` and `data.tar`. `.deb()` follows this stage with `auto` and the tar sink.

use std::sync::Arc;

use bytes::Bytes;

use super::detect::wrong_format;
use super::{Context, Format, Output, Stage, Step};
use crate::base::boundary::{Choice, OneOf, arguments};
use crate::base::{Error, Gather, Result};

const MAGIC: &[u8] = b"!<arch>\n";
const HEADER: usize = 60;
/// What a package must have, in this order. Other members may come between and after them.
const MEMBERS: [&str; 3] = ["debian-binary", "control.tar", "data.tar"];
const EXTENSIONS: [&[u8]; 5] = [b"", b".gz", b".xz", b".zst", b".bz2"];
const VERSION: &[u8] = b"2.";

/// A member that can be read. Its number is its index in `MEMBERS`.
#[derive(Clone, Copy)]
pub enum TarMember {
    Control = 1,
    Data = 2,
}

impl Choice for TarMember {
    const NAMES: &[(&str, Self)] = &[("control", Self::Control), ("data", Self::Data)];
}

arguments! {
    pub struct DebStageArguments<'a> {
        member?: OneOf<TarMember>,
    }
}

pub fn declare(options: DebStageArguments<'_>) -> Result<Arc<dyn Format>> {
    let wanted = options.member.choice()?.unwrap_or(TarMember::Data) as usize;
    Ok(Arc::new(Deb { wanted }))
}

struct Deb {
    /// An index into `MEMBERS`.
    wanted: usize,
}

impl Format for Deb {
    fn encoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        Err(Error::unsupported("a Debian package can only be read"))
    }

    fn decoder(&self, _context: Context<'_>) -> Result<Box<dyn Stage>> {
        let gather = Gather::default();
        Ok(Box::new(Decoder { wanted: self.wanted, found: 0, offset: 0, gather, state: State::Start }))
    }
}

enum State {
    /// Expects the magic, the first header and the major version, which together tell a package from other files.
    Start,
    Header,
    Member {
        left: u64,
        is_wanted: bool,
    },
}

struct Decoder {
    wanted: usize,
    /// How many of `MEMBERS` have begun.
    found: usize,
    offset: u64,
    gather: Gather,
    state: State,
}

/// A member's name and size.
fn parse_header(header: &[u8]) -> Option<(&[u8], u64)> {
    let name = header[..16].trim_ascii_end();
    let size = str::from_utf8(header[48..58].trim_ascii()).ok()?.parse().ok()?;
    // GNU ar ends a name with a slash.
    header.ends_with(b"`\n").then_some((name.strip_suffix(b"/").unwrap_or(name), size))
}

impl Decoder {
    fn start(&mut self, start: &[u8]) -> Result<State> {
        let (header, version) =
            start.strip_prefix(MAGIC).ok_or_else(|| wrong_format("deb", start))?.split_at(HEADER);
        let first = parse_header(header).filter(|(name, _)| *name == MEMBERS[0].as_bytes());
        let Some(left) = first.and_then(|(_, size)| size.checked_sub(VERSION.len() as u64)) else {
            let message = "this ar archive does not start with `debian-binary`, so it is no Debian package";
            return Err(Error::corrupt(message).with_offset(MAGIC.len() as u64));
        };
        if version != VERSION {
            return Err(Error::unsupported("this package is not in version 2 of Debian's format"));
        }
        self.found = 1;
        Ok(State::Member { left, is_wanted: false })
    }

    fn header(&mut self, header: &[u8]) -> Result<State> {
        let damaged = |fault: &str| {
            Error::corrupt(format!("{fault}: the package is damaged"))
                .with_offset(self.offset - HEADER as u64)
        };
        let (name, left) = parse_header(header).ok_or_else(|| damaged("a member's header is malformed"))?;
        let Some(extension) = name.strip_prefix(MEMBERS[self.found].as_bytes()) else {
            return Ok(State::Member { left, is_wanted: false });
        };
        let is_wanted = self.found == self.wanted;
        if is_wanted && !EXTENSIONS.contains(&extension) {
            let name = name.escape_ascii();
            return Err(Error::unsupported(format!("`{name}` has a compression that rwchain does not read")));
        }
        if left == 0 {
            return Err(damaged("a tar member is empty"));
        }
        self.found += 1;
        Ok(State::Member { left, is_wanted })
    }
}

impl Stage for Decoder {
    fn push(&mut self, input: &mut Bytes, out: &mut Output) -> Result<Step> {
        while !input.is_empty() {
            let before = input.len();
            let piece = match &mut self.state {
                State::Member { left: 0, .. } if self.found == MEMBERS.len() => {
                    input.clear();
                    None
                }
                // Each header starts at an even offset.
                State::Member { left: 0, .. } => {
                    let _padding = input.split_to((self.offset % 2) as usize);
                    self.state = State::Header;
                    None
                }
                State::Member { left, is_wanted } => {
                    let contents = input.split_to((*left).min(before as u64) as usize);
                    *left -= contents.len() as u64;
                    if *is_wanted {
                        out.give(contents);
                    }
                    None
                }
                State::Start => self.gather.next(input, MAGIC.len() + HEADER + VERSION.len()),
                State::Header => self.gather.next(input, HEADER),
            };
            self.offset += (before - input.len()) as u64;
            if let Some(piece) = piece {
                self.state = if self.found == 0 { self.start(&piece) } else { self.header(&piece) }?;
            }
        }
        Ok(Step::Done)
    }

    fn finish(&mut self, _out: &mut Output) -> Result<Step> {
        match (&self.state, MEMBERS.get(self.found)) {
            (State::Member { left: 0, .. }, None) => Ok(Step::Done),
            (State::Start, _) if !self.gather.iter().zip(MAGIC).all(|(given, magic)| given == magic) => {
                Err(wrong_format("deb", &self.gather))
            }
            (_, missing) => Err(Error::truncated(format!(
                "the package ends before all of its `{}`: it was cut short, as by an unfinished download",
                missing.unwrap_or(&MEMBERS[2])
            ))),
        }
    }
}
