// The wincode crate's default settings: little-endian integers of fixed size, 64-bit lengths and 32-bit tags.
import { utf8SizeOf } from '../unicode'
import {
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

// Signed or not, the bits that are written are the same.
function write16(out: Writer, value: number): void {
  const at = out.claim(2)
  out.view.setUint16(at, value, true)
}

function write32(out: Writer, value: number): void {
  const at = out.claim(4)
  out.view.setUint32(at, value, true)
}

function write64(out: Writer, value: bigint): void {
  const at = out.claim(8)
  out.view.setBigUint64(at, value, true)
}

const u32: Primitive<number> = { write: write32, read: (input) => input.view.getUint32(input.take(4), true) }
const u64: Primitive<bigint> = { write: write64, read: (input) => input.view.getBigUint64(input.take(8), true) }
const i64: Primitive<bigint> = { write: write64, read: (input) => input.view.getBigInt64(input.take(8), true) }

function withHighHalf(high: Primitive<bigint>): Primitive<bigint> {
  return {
    write(out, value) {
      write64(out, value)
      write64(out, value >> 64n)
    },
    read: (input) => u64.read(input) | (high.read(input) << 64n),
  }
}

const length: Primitive<number> = {
  write(out, value) {
    const at = out.claim(8)
    out.view.setUint32(at, value, true)
    out.view.setUint32(at + 4, 0, true)
  },
  read(input) {
    const at = input.take(8)
    const low = input.view.getUint32(at, true)
    const high = input.view.getUint32(at + 4, true)
    return high === 0 ? low : high * 2 ** 32 + low
  },
}

export const wincodeWire: WireFormat = {
  name: 'wincode',
  scalars: {
    bool: flag,
    u8,
    u16: { write: write16, read: (input) => input.view.getUint16(input.take(2), true) },
    u32,
    u64,
    u128: withHighHalf(u64),
    i8,
    i16: { write: write16, read: (input) => input.view.getInt16(input.take(2), true) },
    i32: { write: write32, read: (input) => input.view.getInt32(input.take(4), true) },
    i64,
    i128: withHighHalf(i64),
    f32: f32LittleEndian,
    f64: f64LittleEndian,
    char: {
      write: (out, char: string) => void out.claim(out.placeText(char, 0)),
      read: (input) => input.text(utf8SizeOf(input.peek())),
    },
    string: prefixedText(length, () => 8),
    bytes: prefixedBytes(length),
    unit: nothing,
  },
  seqLength: length,
  mapLength: length,
  isSome: flag,
  variant: () => u32,
}
