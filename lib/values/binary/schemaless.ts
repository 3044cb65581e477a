// MessagePack with no schema: JavaScript's values in the standard's own types.
import { types } from 'node:util'

import { toBytes } from '../../base/arguments'
import { Fault, setOwn, tooDeep, typeMismatch, withPathStep } from '../fault'
import { checkCount, readItems, writeEntries, writeItems } from './containers'
import {
  arrayLength,
  binary,
  extensionLength,
  FALSE,
  INT64,
  mapLength,
  nextFamily,
  NIL,
  readFloat,
  readInteger,
  string,
  stringLength,
  TRUE,
  UINT64,
  unexpected,
  write64,
  writeFloat64,
  writeInteger,
  writeMarked,
} from './markers'
import type { Reader } from './reader'
import type { Coder } from './wire'
import type { Writer } from './writer'

const FIXED_EXTENSION = 0xd4
const TIMESTAMP = 0xff
/** Past 2 ** 23 properties, V8 takes seconds to add each one. */
const MAX_ENTRIES = 8_000_000
const STORABLE = 'a value that MessagePack can hold'

function writeValue(out: Writer, value: unknown, depth: number): void {
  if (typeof value === 'string') string.write(out, value)
  else if (typeof value === 'number') writeNumber(out, value)
  else if (typeof value === 'boolean') out.byte(value ? TRUE : FALSE)
  else if (value === null || value === undefined) out.byte(NIL)
  else if (typeof value === 'object') writeObject(out, value, depth)
  else if (typeof value !== 'bigint') throw typeMismatch(STORABLE, value)
  else if (value >= -(2n ** 63n) && value < 2n ** 64n) write64(out, value < 2n ** 63n ? INT64 : UINT64, value)
  else throw new Fault('ERR_SCHEMA', 'the bigint does not fit in 64 bits: use a schema with u128 or i128')
}

/** A number never uses the signed 64-bit form. That marks a bigint, so that both types load as they were saved. */
function writeNumber(out: Writer, value: number): void {
  if (!Number.isSafeInteger(value) || value < -0x8000_0000 || Object.is(value, -0)) writeFloat64(out, value)
  else if (value <= 0xffff_ffff) writeInteger(out, value)
  else write64(out, UINT64, BigInt(value))
}

function writeObject(out: Writer, value: object, depth: number): void {
  if (Array.isArray(value)) {
    arrayLength.write(out, value.length)
    return writeItems(out, value, value.length, writeValue, depth)
  }
  const { toJSON } = value as { toJSON?: unknown }
  if (Object.getPrototypeOf(value) !== Object.prototype || typeof toJSON === 'function') {
    if (types.isUint8Array(value) || types.isAnyArrayBuffer(value)) return binary.write(out, toBytes(value))
    if (types.isDate(value)) return writeDate(out, value)
    if (types.isSet(value)) return writeObject(out, [...value], depth)
    if (types.isMap(value)) return writeEntries(out, value, mapLength, schemaless, schemaless, depth)
    if (typeof toJSON === 'function') {
      const replacement: unknown = toJSON.call(value)
      if (replacement !== value) return writeValue(out, replacement, depth)
    }
    // A RegExp, an Error and the like keep their contents in no enumerable property, and would be saved empty.
    if (Object.prototype.toString.call(value) !== '[object Object]') throw typeMismatch(STORABLE, value)
  }
  writeProperties(out, value, depth)
}

/** As in JSON, a property that is `undefined` is left out. */
function writeProperties(out: Writer, object: object, depth: number): void {
  if (depth === 0) throw tooDeep()
  const keys = Object.keys(object)
  const values = Object.values(object)
  if (keys.length !== values.length) throw new Fault('ERR_SCHEMA', 'a getter changed the object while it was saved')
  let count = 0
  for (const value of values) if (value !== undefined) count++
  mapLength.write(out, count)
  let index = 0
  try {
    for (; index < keys.length; index++) {
      if (values[index] === undefined) continue
      string.write(out, keys[index]!)
      writeValue(out, values[index], depth - 1)
    }
  } catch (thrown) {
    throw withPathStep(thrown, keys[index])
  }
}

function writeDate(out: Writer, date: Date): void {
  const time = date.getTime()
  if (Number.isNaN(time)) throw new Fault('ERR_SCHEMA', 'the Date is invalid')
  const seconds = Math.floor(time / 1000)
  const nanoseconds = (time - seconds * 1000) * 1e6
  if (seconds < 0 || seconds >= 2 ** 34) {
    extensionLength.write(out, 12)
    writeMarked(out, TIMESTAMP, 4, nanoseconds)
    const at = out.claim(8)
    out.view.setBigInt64(at, BigInt(seconds))
  } else if (nanoseconds > 0 || seconds >= 2 ** 32) {
    out.byte(FIXED_EXTENSION + 3)
    write64(out, TIMESTAMP, (BigInt(nanoseconds) << 34n) | BigInt(seconds))
  } else {
    out.byte(FIXED_EXTENSION + 2)
    writeMarked(out, TIMESTAMP, 4, seconds)
  }
}

function readValue(input: Reader, depth: number): unknown {
  switch (nextFamily(input)) {
    case 'a string':
      return string.read(input)
    case 'an integer': {
      const isUnsigned64 = input.peek() === UINT64
      const value = readInteger(input)
      return isUnsigned64 && value <= Number.MAX_SAFE_INTEGER ? Number(value) : value
    }
    case 'a map':
      return readMap(input, depth)
    case 'an array':
      return readItems(input, checkCount(input, arrayLength.read(input)), readValue, depth)
    case 'a float':
      return readFloat(input)
    case 'a bool':
      return input.byte() === TRUE
    case 'bytes':
      return binary.read(input)
    case 'an extension':
      return readExtension(input)
    default:
      if (input.byte() === NIL) return null
      throw unexpected(input, 'a value')
  }
}

/** Reads a map as an object, or as a `Map` if any key is not a string. */
function readMap(input: Reader, depth: number): object {
  if (depth === 0) throw tooDeep(input.at)
  const object: Record<string, unknown> = {}
  let map: Map<unknown, unknown> | undefined
  let mayBeDense = true
  const count = checkCount(input, mapLength.read(input))
  if (count > MAX_ENTRIES)
    throw new Fault('ERR_LIMIT', `${count} entries are too many for an object: use a schema`, input.at)
  for (let left = count; left > 0; left--) {
    const key = nextFamily(input) === 'a string' ? input.key(stringLength.read(input)) : readValue(input, depth - 1)
    try {
      const value = readValue(input, depth - 1)
      if (typeof key !== 'string' || map) {
        map ??= new Map(Object.entries(object))
        map.set(key, value)
        continue
      }
      if (mayBeDense && key.charCodeAt(0) <= 0x39 && Number(key) > 8 * count) {
        mayBeDense = false
        keepSparse(object)
      }
      setOwn(object, key, value)
    } catch (thrown) {
      throw withPathStep(thrown, key)
    }
  }
  return map ?? object
}

/** Makes V8 store the object's integer keys sparsely, by adding a huge one. Otherwise "1000" takes a thousand slots. */
function keepSparse(object: Record<string, unknown>): void {
  // This cannot delete a real key: one so large would have caused this call before it was set.
  const huge = 2 ** 30
  object[huge] = null
  delete object[huge]
}

function readExtensionSize(input: Reader): number {
  return input.peek() >= FIXED_EXTENSION ? 1 << (input.byte() - FIXED_EXTENSION) : extensionLength.read(input)
}

function readExtension(input: Reader): Date | undefined {
  const { at: start, view } = input
  const size = readExtensionSize(input)
  const type = input.byte()
  const at = input.take(size)
  // How msgpackr and notepack write `undefined`.
  if (type === 0 && size === 1 && input.bytes[at] === 0) return undefined
  if (type !== TIMESTAMP) {
    const cure = 'have the writer use standard types (in msgpackr, `useRecords: false`)'
    throw new Fault(
      'ERR_UNSUPPORTED',
      `extension type ${view.getInt8(at - 1)} is private to its writer: ${cure}`,
      start,
    )
  }
  let [seconds, nanoseconds] = [Number.NaN, 0]
  if (size === 4) seconds = view.getUint32(at)
  if (size === 8) [seconds, nanoseconds] = [Number(view.getBigUint64(at) % 2n ** 34n), view.getUint32(at) >>> 2]
  if (size === 12) [seconds, nanoseconds] = [Number(view.getBigInt64(at + 4)), view.getUint32(at)]
  const date = new Date(seconds * 1000 + Math.floor(nanoseconds / 1e6))
  if (nanoseconds >= 1e9 || Number.isNaN(date.getTime())) throw input.corrupt('a timestamp is not a date', start)
  return date
}

/** Steps over a value of any type and depth, without building it. */
export function skipValue(input: Reader): void {
  for (let left = 1; left > 0; left--) {
    const family = nextFamily(input)
    if (family === 'an array') left += arrayLength.read(input)
    else if (family === 'a map') left += 2 * mapLength.read(input)
    else if (family === 'an extension') input.take(1 + readExtensionSize(input))
    else readValue(input, 0)
  }
}

export const schemaless: Coder = { write: writeValue, read: readValue }
