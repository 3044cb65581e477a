// Describes the local time zone to the core, for the DOS times in a zip. It is taken from `Date`, so the two always
// agree: the system's own tables may be missing, and reading `TZ` on another thread is unsafe.

/** The years that a DOS time can hold, in minutes since 1970. */
const FIRST = Date.UTC(1979, 11, 30) / 60_000
const LAST = Date.UTC(2108, 0, 2) / 60_000
/** No zone has changed its offset and back within this many minutes. */
const STEP = 14 * 24 * 60
/** A winter and a summer, whose offsets show that the zone has changed. */
const SAMPLES = [Date.UTC(2024, 0) / 60_000, Date.UTC(2024, 6) / 60_000]

let latest: { key: string; table: Uint8Array } | undefined

/** Pairs of a moment and the offset from UTC that holds from it on, both in seconds, as `f64`. */
export function localZone(): Uint8Array {
  const date = new Date(0)
  const offsetAt = (minute: number): number => (date.setTime(minute * 60_000), -date.getTimezoneOffset())
  const key = [process.env.TZ, ...SAMPLES.map(offsetAt)].join()
  if (latest?.key === key) return latest.table
  let offset = offsetAt(FIRST)
  const pairs = [FIRST, offset]
  for (let minute = FIRST; minute < LAST; minute += STEP) {
    if (offsetAt(minute + STEP) === offset) continue
    let [before, after] = [minute, minute + STEP]
    while (after - before > 1) {
      const middle = (before + after) >>> 1
      if (offsetAt(middle) === offset) before = middle
      else after = middle
    }
    pairs.push(after, (offset = offsetAt(after)))
  }
  const table = Buffer.alloc(8 * pairs.length)
  pairs.forEach((minutes, index) => table.writeDoubleLE(Math.round(minutes * 60), 8 * index))
  return (latest = { key, table }).table
}
