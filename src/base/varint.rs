//! Unsigned LEB128: seven bits to a byte, lowest first. xz, snappy, the archive index and entry batches use it.

/// The most bytes that a `u64` takes.
pub const MAX_LENGTH: usize = 10;

/// Gives `push` each byte of `number`.
#[inline]
pub fn write(mut number: u64, mut push: impl FnMut(u8)) {
    while number >= 0x80 {
        push(number as u8 | 0x80);
        number >>= 7;
    }
    push(number as u8);
}

/// Whether `byte` ends a number.
#[inline]
pub const fn is_last(byte: u8) -> bool {
    byte < 0x80
}

/// The number at the start of `bytes`, and its length. `None` if it does not end within `bytes`, or overflows.
/// A format with a lower bound on the length cuts `bytes` to that first.
#[inline]
pub fn read(bytes: &[u8]) -> Option<(u64, usize)> {
    let mut number = 0;
    for (place, &byte) in bytes.iter().take(MAX_LENGTH).enumerate() {
        number |= u64::from(byte & 0x7F) << (7 * place);
        if is_last(byte) {
            // The tenth byte has room for one bit.
            return (place < MAX_LENGTH - 1 || byte <= 1).then_some((number, place + 1));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_known_encodings() {
        let largest = [0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x01];
        let known: [(u64, &[u8]); 5] = [
            (0, &[0]),
            (127, &[0x7F]),
            (128, &[0x80, 1]),
            (624_485, &[0xE5, 0x8E, 0x26]),
            (u64::MAX, &largest),
        ];
        for (number, bytes) in known {
            let mut written = Vec::new();
            write(number, |byte| written.push(byte));
            assert_eq!(written, bytes);
            assert_eq!(read(&[bytes, &[0xAA]].concat()), Some((number, bytes.len())));
            assert_eq!(read(&bytes[..bytes.len() - 1]), None);
        }
    }

    #[test]
    fn refuses_more_than_64_bits() {
        assert_eq!(read(&[[0xFF; 9].as_slice(), &[0x02]].concat()), None);
        assert_eq!(read(&[[0x80; 10].as_slice(), &[0x00]].concat()), None);
    }
}
