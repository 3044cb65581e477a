//! The STREAM construction: each segment is sealed by itself, under a nonce that holds its number and
//! whether it is the last. So segments can be opened in any order, but not moved, dropped or added.

mod seek;
mod stage;

use bytes::Bytes;

pub use self::seek::{open_seekable, read_head};
pub use self::stage::SegmentStage;
use super::keys::{AeadKey, TAG};
use crate::base::{Buf, CHUNK, Error, Result};

/// What a format fixes about its segments.
#[derive(Clone, Copy)]
pub struct Scheme {
    pub name: &'static str,
    /// The stored size of a full segment, with its tag.
    pub size: usize,
    /// How much shorter than `size` the first segment is. Tink counts its header as part of that segment.
    pub first_is_shorter_by: usize,
    pub max_index: u64,
    /// Whether an empty last segment may follow a full one.
    pub allows_empty_tail: bool,
    /// The likely cause to name when no segment opens. `None` if the header has already proved the key right.
    pub wrong_key_hint: Option<&'static str>,
}

impl Scheme {
    fn stored(self) -> Layout {
        Layout { size: self.size as u64, first_is_shorter_by: self.first_is_shorter_by as u64 }
    }

    fn plain(self) -> Layout {
        Layout { size: (self.size - TAG) as u64, ..self.stored() }
    }

    /// The length of all the segments of a stream of `length` bytes. An empty stream has one segment.
    pub fn sealed_length(self, length: u64) -> Option<u64> {
        let segments = self.plain().index_at(length.saturating_sub(1)) + 1;
        segments.checked_mul(TAG as u64)?.checked_add(length)
    }
}

/// Converts between segment numbers and offsets, either in the plain bytes or in the stored bytes after the header.
#[derive(Clone, Copy)]
struct Layout {
    size: u64,
    first_is_shorter_by: u64,
}

impl Layout {
    fn start(self, index: u64) -> u64 {
        (index * self.size).saturating_sub(self.first_is_shorter_by)
    }

    fn length(self, index: u64) -> usize {
        (self.start(index + 1) - self.start(index)) as usize
    }

    fn index_at(self, position: u64) -> u64 {
        (position + self.first_is_shorter_by) / self.size
    }

    /// How many segments make about a `CHUNK`.
    fn batch(self) -> u64 {
        ((CHUNK + CHUNK / 16) as u64 / self.size).max(1)
    }
}

/// Neighbouring segments. Their bytes are in two parts, so that those which span two chunks of input
/// are still copied only once.
struct SegmentRun {
    first: u64,
    parts: [Bytes; 2],
    /// Whether the stream ends here. If not, every segment is full.
    is_end: bool,
}

impl SegmentRun {
    fn len(&self) -> usize {
        self.parts[0].len() + self.parts[1].len()
    }

    /// Where each segment lies in the run. An empty run is one empty segment.
    fn positions(&self, layout: Layout) -> impl Iterator<Item = SegmentPosition> {
        let (start, total) = (layout.start(self.first), self.len());
        let last = layout.index_at(start + total.saturating_sub(1) as u64);
        (self.first..=last).map(move |index| {
            let offset = (layout.start(index) - start) as usize;
            let length = layout.length(index).min(total - offset);
            SegmentPosition { index, offset, length, is_last: self.is_end && index == last }
        })
    }

    fn copy_to(&self, mut offset: usize, mut target: &mut [u8]) {
        for part in &self.parts {
            let available = part.get(offset..).unwrap_or_default();
            let (filled, rest) = target.split_at_mut(available.len().min(target.len()));
            filled.copy_from_slice(&available[..filled.len()]);
            (offset, target) = (offset.saturating_sub(part.len()), rest);
        }
    }
}

#[derive(Clone, Copy)]
struct SegmentPosition {
    index: u64,
    /// The segment's offset within the run.
    offset: usize,
    length: usize,
    is_last: bool,
}

/// The segments of one stream, with their key.
pub struct Segments {
    pub scheme: Scheme,
    pub key: AeadKey,
    pub nonce_prefix: [u8; 7],
    /// The offset of the first segment, which is the length of the header.
    pub start: u64,
}

impl Segments {
    fn stored(&self) -> Layout {
        self.scheme.stored()
    }

    fn plain(&self) -> Layout {
        self.scheme.plain()
    }

    /// A segment's nonce. Tink's is a 7-byte prefix and a 32-bit number, and age's is an 88-bit number, which is the
    /// same layout with a prefix of zeros.
    fn nonce(&self, index: u64, is_last: bool) -> Result<[u8; 12]> {
        let Scheme { name, max_index, .. } = self.scheme;
        if index > max_index {
            return Err(Error::limit(format!(
                "{name} cannot number more than {max_index} segments: use a larger `segmentSize`"
            )));
        }
        let mut nonce = [0; 12];
        nonce[3..11].copy_from_slice(&index.to_be_bytes());
        nonce.iter_mut().zip(self.nonce_prefix).for_each(|(byte, prefix)| *byte |= prefix);
        nonce[11] = is_last.into();
        Ok(nonce)
    }

    fn sealed_length(&self, run: &SegmentRun) -> usize {
        run.len() + TAG * run.positions(self.plain()).count()
    }

    fn seal(&self, run: &SegmentRun, out: &mut Buf) -> Result<()> {
        for SegmentPosition { index, offset, length, is_last } in run.positions(self.plain()) {
            let segment = out.spare(length + TAG);
            run.copy_to(offset, &mut segment[..length]);
            self.key.seal(self.nonce(index, is_last)?, segment)?;
            out.advance(length + TAG);
        }
        Ok(())
    }

    /// Decrypts `run`, and adds to `out` only the segments that are verified. `key_is_proved` means that another
    /// segment has opened, or must open before this result is used, so a failure is not blamed on the key.
    fn open(&self, run: &SegmentRun, key_is_proved: bool, out: &mut Buf) -> Result<()> {
        for place in run.positions(self.stored()) {
            let is_misplaced_empty = place.length == TAG && place.index > 0 && !self.scheme.allows_empty_tail;
            let error = if !self.try_open(run, place, out)? {
                self.explain(run, place, key_is_proved || place.index > run.first)
            } else if is_misplaced_empty {
                Error::corrupt(format!("the {} data ends with an empty segment", self.scheme.name))
            } else {
                out.advance(place.length - TAG);
                continue;
            };
            let offset = self.start + self.stored().start(place.index);
            return Err(error.with_offset(offset).with_stage(self.scheme.name));
        }
        Ok(())
    }

    /// Decrypts a segment into the spare room of `out`, and returns whether it is authentic.
    fn try_open(&self, run: &SegmentRun, place: SegmentPosition, out: &mut Buf) -> Result<bool> {
        let segment = out.spare(place.length);
        run.copy_to(place.offset, segment);
        Ok(self.key.open(self.nonce(place.index, place.is_last)?, segment))
    }

    /// The error for a segment that did not open. If it opens with the opposite "last" flag, the data was cut or
    /// extended at a segment's border.
    #[cold]
    fn explain(&self, run: &SegmentRun, place: SegmentPosition, key_is_proved: bool) -> Error {
        let (Scheme { name, wrong_key_hint, .. }, index) = (self.scheme, place.index);
        let mistaken = SegmentPosition { is_last: !place.is_last, ..place };
        let end_is_misplaced = matches!(self.try_open(run, mistaken, &mut Buf::default()), Ok(true));
        if place.length < TAG || (end_is_misplaced && place.is_last) {
            return Error::truncated(format!(
                "the {name} data ends before its last segment: it was cut short"
            ));
        }
        if end_is_misplaced {
            return Error::auth(format!("bytes were added after the last segment of the {name} data"));
        }
        let damage = if place.is_last { "was changed or cut short" } else { "was changed" };
        Error::auth(match wrong_key_hint.filter(|_| !key_is_proved) {
            Some(suspect) => format!("cannot decrypt the {name} data: {suspect}, or else the data {damage}"),
            None => format!("segment {index} of the {name} data fails authentication: the data {damage}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Code;

    fn segments(nonce_prefix: [u8; 7], max_index: u64) -> Segments {
        let scheme = Scheme {
            name: "test",
            size: 64,
            first_is_shorter_by: 0,
            max_index,
            allows_empty_tail: true,
            wrong_key_hint: None,
        };
        let key = AeadKey::new(&ring::aead::AES_256_GCM, &[0; 32]).unwrap();
        Segments { scheme, key, nonce_prefix, start: 0 }
    }

    #[test]
    fn a_number_never_spills_into_the_nonce_prefix() {
        let tink = segments([7; 7], u32::MAX.into());
        assert_eq!(tink.nonce(u32::MAX.into(), true).unwrap(), [7, 7, 7, 7, 7, 7, 7, 255, 255, 255, 255, 1]);
        assert_eq!(tink.nonce(1 << 32, false).unwrap_err().code(), Code::Limit);
    }

    #[test]
    fn without_a_prefix_the_number_goes_past_32_bits() {
        let age = segments([0; 7], u64::MAX);
        assert_eq!(age.nonce((1 << 32) + 2, false).unwrap(), [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0]);
    }
}
