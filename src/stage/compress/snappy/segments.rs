//! Splits a raw snappy block into smaller ones that can be decoded in parallel.
//!
//! The usual compressors start afresh every 64 KiB, but the format does not promise it. So the elements
//! are walked, and the cutting stops at the first that reaches across a border.

use crate::base::Buf;
use crate::stage::compress::write_varint;

/// What each segment decodes to.
pub const SEGMENT: usize = 1 << 20;
/// `SEGMENT` as a varint, which is how a block of that size starts.
const SEGMENT_HEADER: [u8; 3] = [0x80, 0x80, 0x40];

#[derive(Clone, Copy)]
struct Element {
    stored: u8,
    decoded: u8,
    /// The bits of a copy's distance that are in the tag, and a mask for those that follow it.
    distance_high: u16,
    distance_mask: u32,
}

/// What each tag byte says of its element. A literal whose length follows its tag has `decoded: 0`, and the mask is
/// for that length.
static ELEMENTS: [Element; 256] = {
    let mut table = [Element { stored: 0, decoded: 0, distance_high: 0, distance_mask: 0 }; 256];
    let mut tag = 0;
    while tag < 256 {
        let upper = (tag >> 2) as u8;
        let (stored, decoded, distance_high, distance_mask) = match tag & 3 {
            0 if upper < 60 => (upper + 2, upper + 1, 0, 0),
            0 => (upper - 58, 0, 0, u32::MAX >> (8 * (63 - upper))),
            1 => (2, 4 + (upper & 7), (tag as u16 >> 5) << 8, 0xFF),
            2 => (3, upper + 1, 0, 0xFFFF),
            _ => (5, upper + 1, 0, u32::MAX),
        };
        table[tag] = Element { stored, decoded, distance_high, distance_mask };
        tag += 1;
    }
    table
};

pub enum Cut {
    Segment(Buf),
    NeedsMore,
    /// An element reaches across the segment's border, so the rest cannot be decoded on its own.
    CrossesBorder,
}

pub struct Splitter {
    /// The next segment so far.
    held: Buf,
    /// Where its next element starts, and what those before that decode to.
    position: usize,
    decoded: usize,
}

impl Splitter {
    pub fn new(elements: &[u8]) -> Self {
        let mut held = Buf::with_capacity(SEGMENT);
        held.extend(&SEGMENT_HEADER);
        held.extend(elements);
        Self { held, position: SEGMENT_HEADER.len(), decoded: 0 }
    }

    pub fn extend(&mut self, elements: &[u8]) {
        self.held.extend(elements);
    }

    pub fn cut(&mut self) -> Cut {
        let (held, mut position, mut decoded) = (&self.held[..], self.position, self.decoded);
        while decoded < SEGMENT
            && let Some(&[tag, a, b, c, d]) = held.get(position..position + 5)
        {
            let element = ELEMENTS[usize::from(tag)];
            let number = (u32::from_le_bytes([a, b, c, d]) & element.distance_mask) as usize;
            if element.decoded == 0 {
                let length = number.min(SEGMENT) + 1;
                position += length;
                decoded += length;
            } else if number | usize::from(element.distance_high) > decoded {
                return Cut::CrossesBorder;
            }
            position += usize::from(element.stored);
            decoded += usize::from(element.decoded);
        }
        (self.position, self.decoded) = (position, decoded);
        if decoded > SEGMENT {
            return Cut::CrossesBorder;
        }
        let Some(rest) = held.get(position..).filter(|_| decoded == SEGMENT) else { return Cut::NeedsMore };
        let next = Self::new(rest);
        let mut segment = std::mem::replace(self, next).held;
        segment.truncate(position);
        Cut::Segment(segment)
    }

    /// All that was not cut off, as a block of `size` bytes.
    pub fn into_rest(self, size: usize) -> Buf {
        let mut block = Buf::default();
        write_varint(&mut block, size as u64);
        block.extend(&self.held[SEGMENT_HEADER.len()..]);
        block
    }
}
