//! Modification times: the DOS time of every header, which is local, and the extra fields that have it in UTC.

use bytes::Buf as _;

use super::extra;
use crate::base::{Error, Result};
use crate::entry::Time;

const DAY: i64 = 86_400;
const FIRST_DOS_YEAR: i64 = 1980;
/// From 1601, where NTFS starts to count, to 1970.
const NTFS_EPOCH: i64 = 11_644_473_600;
const NTFS_TICKS: u64 = 10_000_000;
const NTFS_TIMES_TAG: u16 = 1;
/// The extra fields that `read` looks at.
pub(super) const FIELDS: [u16; 4] =
    [extra::NTFS_TIMES, extra::EXTENDED_TIME, extra::OLD_UNIX, extra::PKWARE_UNIX];

/// A time zone, as the moments from which each offset from UTC holds, in order. An empty one is UTC.
#[derive(Default)]
pub struct Zone(Vec<(i64, i64)>);

impl Zone {
    pub(super) const UTC: &Self = &Self(Vec::new());

    /// Reads pairs of little-endian `f64`: a moment and an offset, both in seconds.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let number = |bytes: &[u8; 8]| f64::from_le_bytes(*bytes) as i64;
        let pairs = bytes.as_chunks::<8>().0.as_chunks::<2>().0.iter();
        Self(pairs.map(|[from, offset]| (number(from), number(offset))).collect())
    }

    fn offset_where(&self, has_begun: impl Fn(usize) -> bool) -> i64 {
        let (mut begun, mut later) = (0, self.0.len());
        while later - begun > 1 {
            let middle = begun.midpoint(later);
            *if has_begun(middle) { &mut begun } else { &mut later } = middle;
        }
        self.0.get(begun).map_or(0, |(_, offset)| *offset)
    }

    fn to_local(&self, seconds: i64) -> i64 {
        seconds.saturating_add(self.offset_where(|index| self.0[index].0 <= seconds))
    }

    /// A time that the clocks skipped or repeated gets the offset from before the change, as in `new Date()`.
    fn to_utc(&self, local: i64) -> i64 {
        local - self.offset_where(|index| self.0[index].0 + self.0[index].1.max(self.0[index - 1].1) <= local)
    }
}

/// The days from 1970 to the first of a month. Months count from 0, and may run into a neighbouring year.
fn days_before(year: i64, month: i64) -> i64 {
    const BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let (year, month) = (year + month.div_euclid(12), month.rem_euclid(12));
    let leap_days_through = |year: i64| year / 4 - year / 100 + year / 400;
    let leap_days = leap_days_through(year - i64::from(month < 2)) - leap_days_through(1969);
    (year - 1970) * 365 + leap_days + BEFORE_MONTH[month as usize]
}

fn from_dos(dos: u32, zone: &Zone) -> i64 {
    let field = |shift: u32, bits: u32| i64::from(dos >> shift & ((1 << bits) - 1));
    // Some writers leave the whole date 0.
    let days = days_before(FIRST_DOS_YEAR + field(25, 7), field(21, 4).max(1) - 1) + field(16, 5).max(1) - 1;
    zone.to_utc(days * DAY + field(11, 5) * 3600 + field(5, 6) * 60 + field(0, 5) * 2)
}

/// The nearest DOS time that is not later, within the years 1980 to 2107.
pub(super) fn to_dos(time: Time, zone: &Zone) -> u32 {
    let [first, end] = [0, 128].map(|years| days_before(FIRST_DOS_YEAR + years, 0) * DAY);
    let local = zone.to_local(time.seconds).clamp(first, end - 1);
    let (days, second) = (local / DAY, local % DAY);
    // No year has over 366 days, so this starts at or before the right one.
    let mut months = (days - first / DAY) / 366 * 12;
    while days_before(FIRST_DOS_YEAR, months + 1) <= days {
        months += 1;
    }
    let date = (months / 12) << 9 | (months % 12 + 1) << 5 | (days - days_before(FIRST_DOS_YEAR, months) + 1);
    (date << 16 | (second / 3600) << 11 | (second / 60 % 60) << 5 | (second % 60 / 2)) as u32
}

/// The most exact time that a record has.
pub(super) fn read(dos: u32, extras: &[u8], zone: &Zone) -> Time {
    let unix = |id: u16, offset: usize| {
        let field = extra::find(extras, id).filter(|field| id != extra::EXTENDED_TIME || has_mtime(field))?;
        let seconds = field.get(offset..)?.try_get_u32_le().ok()?;
        // The field is signed, but some writers use its top bit for the years from 2038 on.
        let is_late = FIRST_DOS_YEAR + i64::from(dos >> 25) >= 2038;
        Some(if is_late { seconds.into() } else { (seconds as i32).into() })
    };
    extra::find(extras, extra::NTFS_TIMES).and_then(from_ntfs).unwrap_or_else(|| {
        let stated = unix(extra::EXTENDED_TIME, 1).or_else(|| unix(extra::OLD_UNIX, 4));
        Time::whole(stated.or_else(|| unix(extra::PKWARE_UNIX, 4)).unwrap_or_else(|| from_dos(dos, zone)))
    })
}

fn has_mtime(extended: &[u8]) -> bool {
    extended.first().is_some_and(|flags| flags & 1 != 0)
}

fn from_ntfs(field: &[u8]) -> Option<Time> {
    let ticks =
        extra::find(field.get(4..)?, NTFS_TIMES_TAG)?.try_get_u64_le().ok().filter(|ticks| *ticks > 0)?;
    Some(Time { seconds: (ticks / NTFS_TICKS) as i64 - NTFS_EPOCH, nanos: (ticks % NTFS_TICKS) as u32 * 100 })
}

/// Appends the extended time, and the NTFS times where that cannot hold `time` for every reader.
pub(super) fn write(time: Time, out: &mut Vec<u8>) -> Result<()> {
    if (i32::MIN.into()..=u32::MAX.into()).contains(&time.seconds) {
        extra::push(out, extra::EXTENDED_TIME, &[&[1], &(time.seconds as u32).to_le_bytes()]);
    }
    if time.nanos < 100 && (0..=i32::MAX.into()).contains(&time.seconds) {
        return Ok(());
    }
    let ticks = (i128::from(time.seconds) + i128::from(NTFS_EPOCH)) * i128::from(NTFS_TICKS)
        + i128::from(time.nanos / 100);
    let ticks = i64::try_from(ticks).ok().filter(|ticks| *ticks > 0);
    let ticks = ticks.ok_or_else(|| Error::field_overflow("zip holds only times from 1601 to 30828"))?;
    let mut times = Vec::new();
    extra::push(&mut times, NTFS_TIMES_TAG, &[&ticks.to_le_bytes()[..]; 3]);
    extra::push(out, extra::NTFS_TIMES, &[&[0; 4], &times]);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_that_dos_can_hold_survives() {
        assert_eq!(to_dos(Time::whole(951_827_696), Zone::UTC), (20 << 25) | (2 << 21) | (29 << 16) | 0x645c);
        for day in days_before(1980, 0)..days_before(2108, 0) {
            let seconds = day * DAY + day % 43_200 * 2;
            assert_eq!(from_dos(to_dos(Time::whole(seconds), Zone::UTC), Zone::UTC), seconds);
        }
    }

    #[test]
    fn a_skipped_or_repeated_time_gets_the_earlier_offset() {
        let zone = Zone(vec![(0, 0), (10_000, 3600), (50_000, 0)]);
        let local = [9999, 10_000, 13_599, 13_600, 50_000, 53_599, 53_600];
        assert_eq!(
            local.map(|local| zone.to_utc(local)),
            [9999, 10_000, 13_599, 10_000, 46_400, 49_999, 53_600]
        );
    }
}
