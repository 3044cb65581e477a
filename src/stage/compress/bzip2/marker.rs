//! Finds bzip2's markers: the 48 bits that start a block or end a stream. One can start at any bit, and a 32-bit
//! checksum follows it.

const BLOCK: u64 = 0x3141_5926_5359;
const END: u64 = 0x1772_4538_5090;
pub const MAGIC_BITS: usize = 48;
/// The length of a marker with its checksum.
pub const BITS: usize = 80;

/// A filter that speeds up the search. For the second and the third byte that a marker touches, it maps each value to
/// the set of bit shifts at which a marker has that value there.
static SHIFTS: [[u8; 256]; 2] = {
    let mut table = [[0; 256]; 2];
    let mut case = 0;
    while case < 16 {
        let shift = case % 8;
        let bytes = ((if case < 8 { BLOCK } else { END }) << (16 - shift)).to_be_bytes();
        table[0][bytes[1] as usize] |= 1 << shift;
        table[1][bytes[2] as usize] |= 1 << shift;
        case += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marker {
    /// The marker's offset, in bits.
    pub position: usize,
    pub is_end: bool,
    pub checksum: u32,
}

impl Marker {
    /// The marker at this bit, if there is a whole one.
    pub fn at(bytes: &[u8], position: usize) -> Option<Self> {
        let touched = bytes.get(position / 8..(position + BITS).div_ceil(8))?;
        let mut window = [0; 16];
        window[..touched.len()].copy_from_slice(touched);
        let bits = u128::from_be_bytes(window) << (position % 8);
        let magic = (bits >> 80) as u64;
        let marker = Self { position, is_end: magic == END, checksum: (bits >> 48) as u32 };
        (magic == BLOCK || magic == END).then_some(marker)
    }

    /// The first whole marker at or after the bit `from`.
    pub fn find(bytes: &[u8], from: usize) -> Option<Self> {
        let first = from / 8;
        bytes.get(first + 1..)?.windows(2).enumerate().find_map(|(index, pair)| {
            let shifts = SHIFTS[0][usize::from(pair[0])] & SHIFTS[1][usize::from(pair[1])];
            if shifts == 0 {
                return None;
            }
            let positions = (0..8).map(|shift| (first + index) * 8 + shift);
            positions.filter(|position| *position >= from).find_map(|position| Self::at(bytes, position))
        })
    }
}

/// Changes the end marker at the bit `position` into a block's.
pub fn turn_into_block(bytes: &mut [u8], position: usize) {
    let difference = ((BLOCK ^ END) << (16 - position % 8)).to_be_bytes();
    bytes[position / 8..].iter_mut().zip(difference).for_each(|(byte, change)| *byte ^= change);
}

/// The end marker and checksum that close a stream.
pub fn trailer(checksum: u32) -> Vec<u8> {
    [&END.to_be_bytes()[2..], &checksum.to_be_bytes()].concat()
}

/// Shifts `bytes` so that the bit `from` starts a byte. The last byte of `bytes` only supplies bits to the byte
/// before it.
pub fn realign(bytes: &[u8], from: usize) -> Vec<u8> {
    let (bytes, shift) = (&bytes[from / 8..], 8 - from % 8);
    let pairs = bytes.iter().zip(&bytes[1..]);
    pairs.map(|(high, low)| (u16::from_be_bytes([*high, *low]) >> shift) as u8).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_marker_at_every_shift_and_only_once_it_is_whole() {
        for position in 0..40 {
            let bits = (u128::from(BLOCK) << 32 | 0xDEAD_BEEF) << (128 - BITS - position);
            let bytes = &bits.to_be_bytes()[..(position + BITS).div_ceil(8)];
            let expected = Marker { position, is_end: false, checksum: 0xDEAD_BEEF };
            assert_eq!(Marker::find(bytes, 0), Some(expected));
            assert_eq!(Marker::find(bytes, position), Some(expected));
            assert_eq!(Marker::find(bytes, position + 1), None);
            assert_eq!(Marker::find(&bytes[..bytes.len() - 1], 0), None);
        }
    }
}
