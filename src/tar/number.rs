//! The numbers of headers (octal and base-256) and of pax records (decimal).

use super::Time;

/// Reads an octal or base-256 field. A blank one is 0. Writers pad with spaces or NULs, on either side.
pub fn parse_field(field: &[u8]) -> Option<i64> {
    if field.first()? & 0x80 != 0 {
        return parse_base256(field)?.try_into().ok();
    }
    let start = field.iter().position(|byte| !matches!(byte, b' ' | 0)).unwrap_or(field.len());
    let mut value = 0;
    for (at, byte) in field.iter().enumerate().skip(start) {
        if !matches!(byte, b'0'..=b'7') {
            let mut rest = field[at..].iter().take_while(|byte| **byte != 0);
            return rest.all(|byte| *byte == b' ').then_some(value);
        }
        // No field has more than 12 digits, so this cannot overflow.
        value = value << 3 | i64::from(byte - b'0');
    }
    Some(value)
}

/// `parse_field` for showing a lone header. It also takes a number of over 64 bits, any Latin-1 white space in
/// front of the digits, and a line feed in place of the NUL after them.
pub fn parse_field_leniently(field: &[u8]) -> Option<i128> {
    if field.first()? & 0x80 != 0 {
        return parse_base256(field);
    }
    let rest = field.iter().skip_while(|byte| matches!(byte, 0 | b'\t'..=b'\r' | b' ' | 0xa0));
    // The space keeps what follows from being empty, and from being read as base-256.
    let plain: Vec<u8> = b" ".iter().chain(rest.take_while(|byte| **byte != b'\n')).copied().collect();
    parse_field(&plain).map(Into::into)
}

/// Big-endian two's complement, after one marker bit.
fn parse_base256(field: &[u8]) -> Option<i128> {
    let (first, rest) = field.split_first()?;
    let top = i128::from((first << 1).cast_signed() >> 1);
    Some(rest.iter().fold(top, |value, byte| value << 8 | i128::from(*byte)))
}

/// Writes digits and a NUL, if the value fits.
pub fn put_octal(field: &mut [u8], value: i128) -> bool {
    let digits = field.len() - 1;
    if value >> (3 * digits) != 0 {
        return false;
    }
    let mut rest = value as u64;
    for digit in field[..digits].iter_mut().rev() {
        *digit = b'0' + (rest & 7) as u8;
        rest >>= 3;
    }
    field[digits] = 0;
    true
}

/// Writes base-256, if the value fits. The whole first byte is kept for the marker and the sign, as GNU tar
/// requires.
pub fn put_base256(field: &mut [u8], value: i128) -> bool {
    if !matches!(value >> (8 * (field.len() - 1)), 0 | -1) {
        return false;
    }
    field.copy_from_slice(&value.to_be_bytes()[16 - field.len()..]);
    field[0] |= 0x80;
    true
}

pub fn parse_decimal(text: &[u8]) -> Option<u64> {
    let digit = |value: u64, byte: &u8| {
        value.checked_mul(10)?.checked_add(byte.is_ascii_digit().then(|| u64::from(byte - b'0'))?)
    };
    text.iter().try_fold(0, digit).filter(|_| !text.is_empty())
}

/// Reads a pax time: seconds with an optional sign and fraction. Digits beyond nanoseconds are dropped.
pub fn parse_time(text: &[u8]) -> Option<Time> {
    let unsigned = text.strip_prefix(b"-");
    let mut parts = unsigned.unwrap_or(text).splitn(2, |byte| *byte == b'.');
    let seconds = i64::try_from(parse_decimal(parts.next()?)?).ok()?;
    let fraction = parts.next().unwrap_or_default();
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let nanos = (0..9).fold(0, |nanos, at| nanos * 10 + fraction.get(at).map_or(0, |d| u32::from(d - b'0')));
    Some(match (unsigned, nanos) {
        (None, _) => Time { seconds, nanos },
        (Some(_), 0) => Time::whole(-seconds),
        (Some(_), _) => Time { seconds: -seconds - 1, nanos: 1_000_000_000 - nanos },
    })
}

pub fn format_time(Time { seconds, nanos }: Time) -> String {
    let text = match (seconds, nanos) {
        (_, 0) => return seconds.to_string(),
        (0.., _) => format!("{seconds}.{nanos:09}"),
        _ => format!("-{}.{:09}", -(seconds + 1), 1_000_000_000 - nanos),
    };
    text.trim_end_matches('0').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_fields_as_real_writers_pad_them() {
        let cases: [(&[u8], Option<i64>); 11] = [
            (b"0000644\0", Some(0o644)),
            (b"   644 \0", Some(0o644)),
            (b"644\0junk", Some(0o644)),
            (b"        ", Some(0)),
            (b"\0\0\0\0\0\0\0\0", Some(0)),
            (b"777777777777", Some((1 << 36) - 1)),
            (b"\x80\0\0\0\0\0\0\x02\0\0\0\0", Some(1 << 33)),
            (b"\xff\xff\xff\xff\xff\xff\xff\xfe", Some(-2)),
            (b"\x80\x01\0\0\0\0\0\0\0\0\0\0", None),
            (b"0000648\0", None),
            (b"12 34\0\0\0", None),
        ];
        for (field, expected) in cases {
            assert_eq!(parse_field(field), expected, "{}", field.escape_ascii());
        }
    }

    #[test]
    fn times_before_1970_count_their_fraction_backwards() {
        for (text, seconds, nanos) in [
            ("1.5", 1, 500_000_000),
            ("-1.25", -2, 750_000_000),
            ("-0.000000001", -1, 999_999_999),
            ("-7", -7, 0),
        ] {
            assert_eq!(parse_time(text.as_bytes()), Some(Time { seconds, nanos }));
            assert_eq!(format_time(Time { seconds, nanos }), text);
        }
        for text in ["", "-", ".5", "1.5x", "1e9", "99999999999999999999"] {
            assert_eq!(parse_time(text.as_bytes()), None, "{text}");
        }
    }
}
