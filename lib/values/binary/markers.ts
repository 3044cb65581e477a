// Reads and writes MessagePack's basic types, each of which starts with a marker byte:
// https://github.com/msgpack/msgpack/blob/master/spec.md
import { Fault } from '../fault'
import type { Reader } from './reader'
import { prefixedBytes, prefixedText, type Primitive } from './wire'
import type { Writer } from './writer'

export const NIL = 0xc0
export const FALSE = 0xc2
export const TRUE = 0xc3
export const FLOAT32 = 0xca
export const FLOAT64 = 0xcb
export const UINT64 = 0xcf
export const INT64 = 0xd3

export type Family =
  | 'nil'
  | 'a bool'
  | 'an integer'
  | 'a float'
  | 'a string'
  | 'bytes'
  | 'an array'
  | 'a map'
  | 'an extension'
  | 'unused'

/** The last marker of each range. A range starts after the last marker of the row above. */
const LAST_MARKERS: [number, Family][] = [
  [0x7f, 'an integer'],
  [0x8f, 'a map'],
  [0x9f, 'an array'],
  [0xbf, 'a string'],
  [NIL, 'nil'],
  [0xc1, 'unused'],
  [TRUE, 'a bool'],
  [0xc6, 'bytes'],
  [0xc9, 'an extension'],
  [FLOAT64, 'a float'],
  [INT64, 'an integer'],
  [0xd8, 'an extension'],
  [0xdb, 'a string'],
  [0xdd, 'an array'],
  [0xdf, 'a map'],
  [0xff, 'an integer'],
]
const FAMILIES = LAST_MARKERS.flatMap(([last, family], row) =>
  Array<Family>(last - (LAST_MARKERS[row - 1]?.[0] ?? -1)).fill(family),
)

export function nextFamily(input: Reader): Family {
  return FAMILIES[input.peek()]!
}

/** The fault for a marker that was just read, and is not of the `expected` family. */
export function unexpected(input: Reader, expected: string): Fault {
  const at = input.at - 1
  const found = FAMILIES[input.bytes[at]!]
  if (found === 'unused') return input.corrupt('no value starts with 0xc1', at)
  return new Fault('ERR_SCHEMA', `expected ${expected}, but found ${found}`, at)
}

/** Writes a marker, and a big-endian integer of 1, 2 or 4 bytes. */
export function writeMarked(out: Writer, marker: number, size: number, value: number): void {
  const at = out.claim(1 + size)
  out.bytes[at] = marker
  if (size === 1) out.bytes[at + 1] = value
  else if (size === 2) out.view.setUint16(at + 1, value)
  else out.view.setUint32(at + 1, value)
}

export function readUnsigned(input: Reader, size: number): number {
  const at = input.take(size)
  return size === 1 ? input.bytes[at]! : size === 2 ? input.view.getUint16(at) : input.view.getUint32(at)
}

/** Writes the shortest form of a `value` that fits in 32 bits. */
export function writeInteger(out: Writer, value: number): void {
  if (value >= -0x20 && value < 0x80) return out.byte(value)
  const magnitude = value < 0 ? -2 * value - 1 : value
  const step = magnitude < 0x100 ? 0 : magnitude < 0x10000 ? 1 : 2
  writeMarked(out, (value < 0 ? 0xd0 : 0xcc) + step, 1 << step, value)
}

export function write64(out: Writer, marker: number, value: bigint): void {
  const at = out.claim(9)
  out.bytes[at] = marker
  out.view.setBigUint64(at + 1, value)
}

/** Gives a bigint for an integer that is stored in 64 bits, and otherwise a number. */
export function readInteger(input: Reader): number | bigint {
  const marker = input.byte()
  if (marker < 0x80) return marker
  if (marker >= 0xe0) return marker - 0x100
  if (marker === UINT64) return input.view.getBigUint64(input.take(8))
  if (marker === INT64) return input.view.getBigInt64(input.take(8))
  if (marker < 0xcc || marker > INT64) throw unexpected(input, 'an integer')
  const size = 1 << (marker & 3)
  const bits = readUnsigned(input, size)
  return marker < 0xd0 ? bits : (bits << (32 - 8 * size)) >> (32 - 8 * size)
}

export function writeFloat64(out: Writer, value: number): void {
  const at = out.claim(9)
  out.bytes[at] = FLOAT64
  out.view.setFloat64(at + 1, value)
}

/** Also takes an integer, which is how many writers store a whole float. */
export function readFloat(input: Reader): number {
  if (nextFamily(input) === 'an integer') return Number(readInteger(input))
  const marker = input.byte()
  if (marker === FLOAT64) return input.view.getFloat64(input.take(8))
  if (marker === FLOAT32) return input.view.getFloat32(input.take(4))
  throw unexpected(input, 'a float')
}

/**
 * A length below `shortLimit` is added to the marker `short`. Longer ones follow a marker of their own: `marker16`
 * for 16 bits, the next for 32 and, if `has8`, the one before for 8.
 */
function lengthOf(
  family: Family,
  short: number,
  shortLimit: number,
  marker16: number,
  has8: boolean,
): Primitive<number> {
  return {
    write(out, length) {
      if (length < shortLimit) out.byte(short + length)
      else if (length < 0x100 && has8) writeMarked(out, marker16 - 1, 1, length)
      else if (length < 0x10000) writeMarked(out, marker16, 2, length)
      else writeMarked(out, marker16 + 1, 4, length)
    },
    read(input) {
      const marker = input.byte()
      if (marker >= short && marker < short + shortLimit) return marker - short
      if (FAMILIES[marker] !== family) throw unexpected(input, family)
      return readUnsigned(input, 1 << (marker - marker16 + 1))
    },
  }
}

export const arrayLength: Primitive<number> = lengthOf('an array', 0x90, 16, 0xdc, false)
export const mapLength: Primitive<number> = lengthOf('a map', 0x80, 16, 0xde, false)
export const extensionLength: Primitive<number> = lengthOf('an extension', 0, 0, 0xc8, true)
export const stringLength: Primitive<number> = lengthOf('a string', 0xa0, 32, 0xda, true)
export const binary: Primitive<Uint8Array> = prefixedBytes(lengthOf('bytes', 0, 0, 0xc5, true))
export const string: Primitive<string> = prefixedText(
  stringLength,
  (size) => (size < 32 ? 1 : size < 0x100 ? 2 : size < 0x10000 ? 3 : 5),
  0xa0,
)
