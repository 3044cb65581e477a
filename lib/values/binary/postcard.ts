// https://postcard.jamesmunns.com/wire-format
import type { Reader } from './reader'
import { bytesAfter, charAs, f32LittleEndian, f64LittleEndian, flag, i8, nothing, textAfter, u8 } from './wire'
import type { Primitive, Wire } from './wire'
import type { Writer } from './writer'

/** Seven bits a byte, the lowest first. `value` fits in 32 bits. */
function writeVarint(out: Writer, value: number): void {
  if (value < 0x80) out.byte(value)
  else writeLongVarint(out, value)
}

function writeLongVarint(out: Writer, value: number): void {
  out.reserve(5)
  const { bytes } = out
  let { at } = out
  for (; value > 0x7f; value >>>= 7) bytes[at++] = value | 0x80
  bytes[at] = value
  out.at = at + 1
}

/** Exact up to 2 ** 53. As in the crate, padding with zeros is allowed up to the longest form of the type. */
function readVarint(input: Reader, bits: number): number {
  const first = input.byte()
  return first < 0x80 ? first : readLongVarint(input, first, bits)
}

function readLongVarint(input: Reader, first: number, bits: number): number {
  const start = input.at - 1
  let value = first & 0x7f
  for (let shift = 7, scale = 0x80; ; shift += 7, scale *= 0x80) {
    const byte = input.byte()
    if (bits - shift <= 7 && byte >> (bits - shift) !== 0) {
      throw input.corrupt(`an integer does not fit in ${bits} bits`, start)
    }
    value += (byte & 0x7f) * scale
    if (byte < 0x80) return value
  }
}

function unsigned(bits: number): Primitive<number> {
  return { write: writeVarint, read: (input) => readVarint(input, bits) }
}

/** Zigzag: 0, -1, 1, -2 and so on are stored as 0, 1, 2, 3. */
function signed(bits: number): Primitive<number> {
  return {
    write: (out, value) => writeVarint(out, ((value << 1) ^ (value >> 31)) >>> 0),
    read(input) {
      const stored = readVarint(input, bits)
      return (stored >>> 1) ^ -(stored & 1)
    },
  }
}

function bigUnsigned(bits: number): Primitive<bigint> {
  return {
    write(out, value) {
      // Four bytes at a time, because each step on a bigint allocates.
      for (; value > 0xffff_ffffn; value >>= 28n) {
        const low = Number(value & 0xfff_ffffn)
        for (let shift = 0; shift < 28; shift += 7) out.byte((low >> shift) | 0x80)
      }
      writeVarint(out, Number(value))
    },
    read(input) {
      const start = input.at
      const rounded = readVarint(input, bits)
      if (rounded <= Number.MAX_SAFE_INTEGER) return BigInt(rounded)
      let value = 0n
      for (let at = input.at - 1; at >= start; at--) value = (value << 7n) | BigInt(input.bytes[at]! & 0x7f)
      return value
    },
  }
}

function bigSigned(bits: number): Primitive<bigint> {
  const { write, read } = bigUnsigned(bits)
  return {
    write: (out, value) => write(out, value < 0n ? ~(value << 1n) : value << 1n),
    read(input) {
      const stored = read(input)
      return stored & 1n ? ~(stored >> 1n) : stored >> 1n
    },
  }
}

const length = unsigned(64)
const string = textAfter(length, (size) => (size < 0x80 ? 1 : Math.ceil((32 - Math.clz32(size)) / 7)))

export const postcardWire: Wire = {
  name: 'postcard',
  scalars: {
    bool: flag,
    u8,
    u16: unsigned(16),
    u32: unsigned(32),
    u64: bigUnsigned(64),
    u128: bigUnsigned(128),
    i8,
    i16: signed(16),
    i32: signed(32),
    i64: bigSigned(64),
    i128: bigSigned(128),
    f32: f32LittleEndian,
    f64: f64LittleEndian,
    char: charAs(string),
    string,
    bytes: bytesAfter(length),
    unit: nothing,
  },
  seqLength: length,
  mapLength: length,
  isSome: flag,
  variant: () => unsigned(32),
}
