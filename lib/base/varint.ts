// Unsigned LEB128 varints: seven bits a byte, the lowest first, with the top bit set in every byte but the last.

/** Bytes, and the offset of the next one to read. */
export interface Cursor {
  readonly bytes: Uint8Array
  at: number
}

/** The room that a varint of 64 bits can need. */
export const MAX_VARINT_SIZE = 10
/** The room that a varint of 128 bits can need. */
export const MAX_BIG_VARINT_SIZE = 19
/** What `readVarint` gives if the bytes end inside the number. */
export const VARINT_TRUNCATED = -1
/** What `readVarint` gives if the number does not fit in the bits allowed. */
export const VARINT_TOO_LARGE = -2

/** How many bytes `value` takes. It must fit in 32 bits. */
export function varintSize(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7)
}

/** Writes a whole number below 2 ** 64, and gives the offset after it. The caller makes the room. */
export function writeVarint(bytes: Uint8Array, at: number, value: number): number {
  // A shift would cut the value to 32 bits.
  for (; value > 0xffff_ffff; value = Math.floor(value / 0x80)) bytes[at++] = (value % 0x80) | 0x80
  let low = value >>> 0
  for (; low > 0x7f; low >>>= 7) bytes[at++] = low | 0x80
  bytes[at] = low
  return at + 1
}

/** `writeVarint` for a bigint. */
export function writeBigVarint(bytes: Uint8Array, at: number, value: bigint): number {
  // Four bytes at a time, because each step on a bigint allocates.
  for (; value > 0xffff_ffffn; value >>= 28n) {
    const low = Number(value & 0xfff_ffffn)
    for (let shift = 0; shift < 28; shift += 7) bytes[at++] = (low >> shift) | 0x80
  }
  return writeVarint(bytes, at, Number(value))
}

/**
 * Reads a number of up to `bits` bits, at least 8, and moves the cursor past it. It is exact up to 2 ** 53, and may be
 * padded with zeros up to the longest form for `bits`. Bad input gives `VARINT_TRUNCATED` or `VARINT_TOO_LARGE`.
 */
export function readVarint(cursor: Cursor, bits: number): number {
  const { bytes, at } = cursor
  if (at >= bytes.length) return VARINT_TRUNCATED
  const first = bytes[at]!
  cursor.at = at + 1
  return first < 0x80 ? first : readLongVarint(cursor, first & 0x7f, bits)
}

function readLongVarint(cursor: Cursor, low: number, bits: number): number {
  const { bytes } = cursor
  let { at } = cursor
  // The bits from 49 up are summed apart, so that a number of over 53 bits is rounded only once.
  let high = 0
  for (let shift = 7, scale = 0x80; at < bytes.length; shift += 7, scale *= 0x80) {
    const byte = bytes[at++]!
    if (bits - shift <= 7 && byte >> (bits - shift) !== 0) return VARINT_TOO_LARGE
    if (shift < 49) low += (byte & 0x7f) * scale
    else high += (byte & 0x7f) * scale
    if (byte < 0x80) {
      cursor.at = at
      return low + high
    }
  }
  cursor.at = at
  return VARINT_TRUNCATED
}

/** The exact value of the varint that `readVarint` found between `start` and `end`. */
export function exactVarint(bytes: Uint8Array, start: number, end: number): bigint {
  let value = 0n
  for (let at = end - 1; at >= start; at--) value = (value << 7n) | BigInt(bytes[at]! & 0x7f)
  return value
}
