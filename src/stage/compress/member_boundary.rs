//! Handles the bytes before, between and after the members of a compressed file: magic numbers, zero padding and
//! trailing bytes. A member is one self-contained unit, which some formats call a frame or a stream.

use bytes::{Buf as _, Bytes};

use crate::base::boundary::{Choice, OneOf, arguments};
use crate::base::{Error, Result};
use crate::stage::Step;
use crate::stage::detect::{CODEC_MAGIC_LENGTH, SNIFF_LENGTH, Sniffed, detect, sniff_codec, wrong_format};

/// bsdtar pads what it writes to a pipe or a device to a multiple of this, compressed or not.
pub const TAR_BLOCK: u64 = 512;
/// bsdtar's largest record, from `-b 8192`. A run of zeros this long cannot be its padding.
const LONGEST_TAR_RECORD: u64 = 8192 * TAR_BLOCK;

/// The values of the `trailing` option.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OtherBytes {
    Ignore,
    Error,
}

impl Choice for OtherBytes {
    const NAMES: &[(&str, Self)] = &[("ignore", Self::Ignore), ("error", Self::Error)];
}

arguments! {
    pub struct TrailingArguments<'a> {
        trailing?: OneOf<OtherBytes>,
        ignore_zeros?: bool,
    }
}

/// The options for bytes that follow a member and do not start another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trailing {
    /// `trailing: 'ignore'`.
    pub ignores_other_bytes: bool,
    /// `ignoreZeros`.
    pub ignores_zeros: bool,
}

impl Trailing {
    pub const IGNORE: Self = Self { ignores_other_bytes: true, ignores_zeros: false };
    pub const ERROR: Self = Self { ignores_other_bytes: false, ignores_zeros: false };

    pub fn from_options(options: TrailingArguments<'_>, default: Self) -> Result<Self> {
        let chosen = options.trailing.choice()?.map(|chosen| chosen == OtherBytes::Ignore);
        Ok(Self {
            ignores_other_bytes: chosen.unwrap_or(default.ignores_other_bytes),
            ignores_zeros: options.ignore_zeros.flag()?.unwrap_or(default.ignores_zeros),
        })
    }
}

/// How some first bytes compare with the start of a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MagicMatch {
    Whole,
    Partial,
    No,
}

impl MagicMatch {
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

/// Finds the start of each member, and judges whatever else stands between members. A decoder hands its input to this
/// whenever it is not inside a member.
pub struct MemberBoundary {
    codec: &'static str,
    magic: fn(&[u8]) -> MagicMatch,
    /// The size of the format's smallest member. A shorter run of zeros cannot be a member that was lost.
    shortest_member: u64,
    trailing: Trailing,
    /// The format itself allows any number of zero words after the latest member, as xz does.
    pub allows_zero_words: bool,
    /// The bytes read so far of what may be a magic.
    seen: Vec<u8>,
    /// A member has started, and `seen` holds its magic.
    is_inside: bool,
    had_member: bool,
    /// The bytes turned out not to start a member.
    found_other_bytes: bool,
    /// How many zeros have followed the latest member.
    zeros: u64,
    /// The offset at which the current call's input ends. Between calls, the number of bytes taken so far.
    input_end: u64,
    member_start: u64,
    /// Where the latest of several joined files began, as far as their padding shows.
    file_start: u64,
}

impl MemberBoundary {
    pub fn new(
        codec: &'static str,
        magic: fn(&[u8]) -> MagicMatch,
        shortest_member: u64,
        trailing: Trailing,
    ) -> Self {
        Self {
            codec,
            magic,
            shortest_member,
            trailing,
            allows_zero_words: false,
            seen: Vec::new(),
            is_inside: false,
            had_member: false,
            found_other_bytes: false,
            zeros: 0,
            input_end: 0,
            member_start: 0,
            file_start: 0,
        }
    }

    /// For a format with no magic: only padding or trailing bytes can follow its one stream.
    pub fn after_only_member(codec: &'static str, trailing: Trailing) -> Self {
        Self { had_member: true, ..Self::new(codec, |_| MagicMatch::No, u64::MAX, trailing) }
    }

    /// For a decoder that starts at a checkpoint. What lies between the members was judged when that was noted.
    pub fn resume(&mut self) {
        (self.had_member, self.trailing) =
            (true, Trailing { ignores_other_bytes: true, ignores_zeros: true });
    }

    /// The offset at which `input` starts, during `counting`.
    pub fn offset_of(&self, input: &Bytes) -> u64 {
        self.input_end - input.len() as u64
    }

    /// For a format whose members cannot be joined: only padding or trailing bytes can follow the latest.
    pub fn refuse_more_members(&mut self) {
        self.magic = |_| MagicMatch::No;
        self.is_inside = false;
        self.seen.clear();
    }

    /// Runs `walk`, the body of a decoder's `push`, and counts the input that it takes. A decoder of several members
    /// must push through this, because its `boundary` recognises tar padding by the offset at which it ends.
    pub fn counting<Decoder>(
        decoder: &mut Decoder,
        boundary: fn(&mut Decoder) -> &mut Self,
        input: &mut Bytes,
        walk: impl FnOnce(&mut Decoder, &mut Bytes) -> Result<Step>,
    ) -> Result<Step> {
        boundary(decoder).input_end += input.len() as u64;
        let step = walk(decoder, input);
        boundary(decoder).input_end -= input.len() as u64;
        step
    }

    /// Takes input up to and including the next member's magic, and returns that magic.
    /// `None` means that the input is used up.
    pub fn next_member(&mut self, input: &mut Bytes) -> Result<Option<&[u8]>> {
        self.next_member_in(input, 0)
    }

    /// Like `next_member`, for `bytes` that a decoder has already taken off its input. `unread` more bytes of that
    /// input follow them.
    pub fn next_member_in(&mut self, bytes: &mut Bytes, unread: usize) -> Result<Option<&[u8]>> {
        if std::mem::take(&mut self.is_inside) {
            // Fast path: most members follow the one before directly, and have the same magic.
            if bytes.starts_with(&self.seen) {
                self.start_member(bytes.len() + unread)?;
                bytes.advance(self.seen.len());
                return Ok(Some(&self.seen));
            }
            self.seen.clear();
        }
        if self.had_member && !self.found_other_bytes && self.seen.is_empty() {
            let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
            bytes.advance(zeros);
            self.zeros += zeros as u64;
        }
        while !self.found_other_bytes && !bytes.is_empty() {
            self.seen.push(bytes.get_u8());
            match (self.magic)(&self.seen) {
                MagicMatch::Whole => {
                    self.start_member(self.seen.len() + bytes.len() + unread)?;
                    return Ok(Some(&self.seen));
                }
                MagicMatch::Partial => {}
                MagicMatch::No => self.found_other_bytes = true,
            }
        }
        if self.found_other_bytes {
            self.handle_other_bytes(&std::mem::take(bytes))?;
        }
        Ok(None)
    }

    /// Records that a member starts `from_end` bytes before the end of the current input. Fails if the zeros before
    /// it are not padding, and could be a lost member.
    fn start_member(&mut self, from_end: usize) -> Result<()> {
        let start = self.input_end.saturating_sub(from_end as u64);
        let fills_blocks = |from: u64| (start - from).is_multiple_of(TAR_BLOCK);
        if (1..LONGEST_TAR_RECORD).contains(&self.zeros)
            && (fills_blocks(self.file_start) || fills_blocks(self.member_start))
        {
            self.file_start = start;
        } else if self.zeros_may_hide_data() {
            let (zeros, codec) = (self.zeros, self.codec);
            let message = format!(
                "{zeros} zero bytes stand between two {codec} members, so data was probably lost there, as in a \
                 crash: `ignoreZeros: true` skips them"
            );
            return Err(Error::corrupt(message).with_offset(start - zeros));
        }
        (self.had_member, self.is_inside, self.member_start, self.zeros) = (true, true, start, 0);
        Ok(())
    }

    fn zeros_may_hide_data(&self) -> bool {
        let is_allowed_by_format = self.allows_zero_words && self.zeros.is_multiple_of(4);
        self.zeros >= self.shortest_member && !is_allowed_by_format && !self.trailing.ignores_zeros
    }

    /// Checks that the input may end here, outside a member.
    pub fn finish(&self) -> Result<()> {
        match (self.found_other_bytes, self.had_member) {
            (true, true) => Ok(()),
            (true, false) => Err(wrong_format(self.codec, &self.seen)),
            (false, true) if self.is_inside || self.seen.is_empty() => Ok(()),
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

    /// Handles bytes that do not start a member: they are trailing bytes after one, or else the input is in another
    /// format.
    fn handle_other_bytes(&mut self, rest: &[u8]) -> Result<()> {
        if self.had_member && self.trailing.ignores_other_bytes {
            return self.check_for_later_member(rest);
        }
        if self.had_member {
            return Err(Error::corrupt(format!(
                "other bytes follow the end of the {} data; `trailing: 'ignore'` skips them",
                self.codec
            )));
        }
        // A few more bytes may show what the input really is.
        self.seen.extend(rest.iter().take(512));
        if self.seen.len() >= SNIFF_LENGTH || detect(&self.seen).is_some() {
            return Err(wrong_format(self.codec, &self.seen));
        }
        Ok(())
    }

    /// Fails if another member follows a run of zeros and trailing bytes. A lost disk block reads as zeros and
    /// usually ends inside a member, whose remains look like trailing bytes. Ignoring those would silently drop every
    /// later member.
    fn check_for_later_member(&mut self, rest: &[u8]) -> Result<()> {
        if self.zeros < self.shortest_member || self.trailing.ignores_zeros {
            return Ok(());
        }
        self.seen.extend(rest);
        let can_start: [bool; 256] =
            std::array::from_fn(|byte| (self.magic)(&[byte as u8]) != MagicMatch::No);
        let mut starts = (0..self.seen.len()).filter(|start| can_start[usize::from(self.seen[*start])]);
        let is_member =
            |head| matches!(sniff_codec(head, false), Sniffed::Codec(row) if row.name == self.codec);
        if starts.any(|start| is_member(&self.seen[start..])) {
            return Err(Error::corrupt(format!(
                "{} zero bytes and other bytes stand between two {} members, so data was probably lost there: \
                 `ignoreZeros: true` reads only what comes before them",
                self.zeros, self.codec
            )));
        }
        self.seen.drain(..self.seen.len().saturating_sub(CODEC_MAGIC_LENGTH));
        Ok(())
    }
}
