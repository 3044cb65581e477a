// MessagePack with a schema, laid out as the rmp-serde crate does.
import { Fault, setOwn, tooDeep, withPathStep } from '../fault'
import {
  arrayLength,
  binary,
  FALSE,
  FLOAT32,
  INT64,
  mapLength,
  nextFamily,
  NIL,
  readFloat,
  readInteger,
  string,
  TRUE,
  UINT64,
  unexpected,
  write64,
  writeFloat64,
  writeInteger,
} from './markers'
import type { Reader } from './reader'
import { skipValue } from './schemaless'
import { charAs, type Coder, type Field, type Primitive, type Variant, type WireFormat } from './wire'

function integerWithin(input: Reader, least: number | bigint, most: number | bigint): number | bigint {
  const { at } = input
  const value = readInteger(input)
  if (value >= least && value <= most) return value
  throw new Fault('ERR_SCHEMA', `expected an integer from ${least} to ${most}, but found one outside that range`, at)
}

function integer(least: number, most: number): Primitive<number> {
  return { write: writeInteger, read: (input) => Number(integerWithin(input, least, most)) }
}

function integer64(least: bigint, most: bigint): Primitive<bigint> {
  return {
    write(out, value) {
      if (value >= -0x8000_0000n && value <= 0xffff_ffffn) writeInteger(out, Number(value))
      else write64(out, value < 0n ? INT64 : UINT64, value)
    },
    read: (input) => BigInt(integerWithin(input, least, most)),
  }
}

/** A 128-bit integer is stored as sixteen big-endian bytes. A plain integer is read too. */
function integer128(isSigned: boolean): Primitive<bigint> {
  const least = isSigned ? -(2n ** 127n) : 0n
  const most = least + 2n ** 128n - 1n
  return {
    write: (out, value) =>
      binary.write(out, Buffer.from(BigInt.asUintN(128, value).toString(16).padStart(32, '0'), 'hex')),
    read(input) {
      if (nextFamily(input) !== 'bytes') return BigInt(integerWithin(input, least, most))
      const { at, view } = input
      const { length } = binary.read(input)
      if (length !== 16) throw new Fault('ERR_SCHEMA', `expected the 16 bytes of an integer, but found ${length}`, at)
      const value = (view.getBigUint64(input.at - 16) << 64n) | view.getBigUint64(input.at - 8)
      return isSigned ? BigInt.asIntN(128, value) : value
    },
  }
}

const byte = integer(0, 0xff)

const unit: Primitive<null> = {
  write: (out) => out.byte(NIL),
  read(input) {
    if (input.byte() !== NIL) throw unexpected(input, 'nil')
    return null
  },
}

/** Without `serde_bytes`, Rust writes bytes as an array of integers. */
function readBytes(input: Reader): Uint8Array {
  if (nextFamily(input) !== 'an array') return binary.read(input)
  const length = arrayLength.read(input)
  if (length > input.end - input.at) throw input.truncated(length)
  const bytes = Buffer.alloc(length)
  for (let index = 0; index < length; index++) bytes[index] = byte.read(input)
  return bytes
}

/**
 * An enum's variant is stored as its name alone, or as a map from the name to the payload. Older versions of the crate
 * wrote the index in place of the name, so that is read too.
 */
function variant(variants: Variant[]): Primitive<number> {
  const indexes = new Map(variants.map(({ name }, index) => [name, index]))
  return {
    write(out, index) {
      const { name, hasPayload } = variants[index]!
      if (hasPayload) mapLength.write(out, 1)
      string.write(out, name)
    },
    read(input) {
      const { at } = input
      const isMap = nextFamily(input) === 'a map'
      if (isMap && mapLength.read(input) !== 1) throw new Fault('ERR_SCHEMA', 'expected a map of one variant', at)
      const isIndex = nextFamily(input) === 'an integer'
      const index = isIndex ? Number(readInteger(input)) : (indexes.get(string.read(input)) ?? -1)
      const found = variants[index]
      if (found?.hasPayload && !isMap) throw new Fault('ERR_SCHEMA', `the variant ${found.name} lacks its payload`, at)
      if (found?.hasPayload === false && isMap) unit.read(input)
      return index
    },
  }
}

/** Reads a struct that is stored as a map, as by `to_vec_named` and by most other languages. */
function readerByName(fields: Field[]): Coder['read'] {
  const indexes = new Map(fields.map(({ name }, index) => [name, index]))
  return (input, depth) => {
    const { at } = input
    if (depth === 0) throw tooDeep(at)
    const values: unknown[] = []
    for (let left = mapLength.read(input); left > 0; left--) {
      const name = string.read(input)
      const index = indexes.get(name)
      try {
        if (index === undefined) skipValue(input)
        else values[index] = fields[index]!.coder.read(input, depth - 1)
      } catch (thrown) {
        throw withPathStep(thrown, name)
      }
    }
    const struct = {}
    for (const [index, { name, isOptional }] of fields.entries()) {
      if (!(index in values) && !isOptional)
        throw withPathStep(new Fault('ERR_SCHEMA', 'the field is missing', at), name)
      setOwn(struct, name, values[index] ?? null)
    }
    return struct
  }
}

function frame({ write, read }: Coder, length: number, fields?: Field[]): Coder {
  const readByName = fields && readerByName(fields)
  return {
    write(out, value, depth) {
      arrayLength.write(out, length)
      write(out, value, depth)
    },
    read(input, depth) {
      if (readByName && nextFamily(input) === 'a map') return readByName(input, depth)
      const { at } = input
      const found = arrayLength.read(input)
      if (found !== length)
        throw new Fault('ERR_SCHEMA', `expected an array of ${length}, but found one of ${found}`, at)
      return read(input, depth)
    },
  }
}

export const msgpackWire: WireFormat = {
  name: 'msgpack',
  scalars: {
    bool: {
      write: (out, value) => out.byte(value ? TRUE : FALSE),
      read(input) {
        const marker = input.byte()
        if (marker !== TRUE && marker !== FALSE) throw unexpected(input, 'a bool')
        return marker === TRUE
      },
    },
    u8: byte,
    u16: integer(0, 0xffff),
    u32: integer(0, 0xffff_ffff),
    u64: integer64(0n, 2n ** 64n - 1n),
    u128: integer128(false),
    i8: integer(-0x80, 0x7f),
    i16: integer(-0x8000, 0x7fff),
    i32: integer(-0x8000_0000, 0x7fff_ffff),
    i64: integer64(-(2n ** 63n), 2n ** 63n - 1n),
    i128: integer128(true),
    f32: {
      write(out, value: number) {
        const at = out.claim(5)
        out.bytes[at] = FLOAT32
        out.view.setFloat32(at + 1, value)
      },
      read: (input) => Math.fround(readFloat(input)),
    },
    f64: { write: writeFloat64, read: readFloat },
    char: charAs(string),
    string,
    bytes: { write: binary.write, read: readBytes },
    unit,
  },
  seqLength: arrayLength,
  mapLength,
  isSome: {
    write(out, isSome) {
      if (!isSome) out.byte(NIL)
    },
    read(input) {
      if (input.peek() !== NIL) return true
      input.at++
      return false
    },
  },
  variant,
  frame,
}
