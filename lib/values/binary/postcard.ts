// The layout of Rust's `postcard`: https://postcard.jamesmunns.com/wire-format
import {
  exactVarint,
  MAX_BIG_VARINT_SIZE,
  MAX_VARINT_SIZE,
  readVarint,
  VARINT_TRUNCATED,
  varintSize,
  writeBigVarint,
  writeVarint,
} from '../../base/varint'
import type { Fault } from '../fault'
import type { Reader } from './reader'
import {
  charAs,
  f32LittleEndian,
  f64LittleEndian,
  flag,
  i8,
  nothing,
  prefixedBytes,
  prefixedText,
  type Primitive,
  u8,
  type WireFormat,
} from './wire'
import type { Writer } from './writer'

function writeUnsigned(out: Writer, value: number): void {
  if (value < 0x80) return out.byte(value)
  out.reserve(MAX_VARINT_SIZE)
  out.at = writeVarint(out.bytes, out.at, value)
}

/** Exact up to 2 ** 53. As in the crate, padding with zeros is allowed up to the longest form of the type. */
function readUnsigned(input: Reader, bits: number): number {
  const start = input.at
  const value = readVarint(input, bits)
  if (value < 0) throw varintFault(input, value, bits, start)
  return value
}

function varintFault(input: Reader, outcome: number, bits: number, start: number): Fault {
  if (outcome === VARINT_TRUNCATED) return input.truncated(1)
  return input.corrupt(`an integer does not fit in ${bits} bits`, start)
}

function unsigned(bits: number): Primitive<number> {
  return { write: writeUnsigned, read: (input) => readUnsigned(input, bits) }
}

/** Zigzag: 0, -1, 1, -2 and so on are stored as 0, 1, 2, 3. */
function signed(bits: number): Primitive<number> {
  return {
    write: (out, value) => writeUnsigned(out, ((value << 1) ^ (value >> 31)) >>> 0),
    read(input) {
      const stored = readUnsigned(input, bits)
      return (stored >>> 1) ^ -(stored & 1)
    },
  }
}

function bigUnsigned(bits: number): Primitive<bigint> {
  return {
    write(out, value) {
      out.reserve(MAX_BIG_VARINT_SIZE)
      out.at = writeBigVarint(out.bytes, out.at, value)
    },
    read(input) {
      const start = input.at
      const rounded = readUnsigned(input, bits)
      return rounded <= Number.MAX_SAFE_INTEGER ? BigInt(rounded) : exactVarint(input.bytes, start, input.at)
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
const string = prefixedText(length, varintSize)

export const postcardWire: WireFormat = {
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
    bytes: prefixedBytes(length),
    unit: nothing,
  },
  seqLength: length,
  mapLength: length,
  isSome: flag,
  variant: () => unsigned(32),
}
