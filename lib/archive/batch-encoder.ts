// Checks what a caller says about an entry, and encodes it for src/archive/batch.rs.
import { asBuffer, type BytesLike, describe, toBytes } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { MAX_VARINT_SIZE, writeVarint } from '../base/varint'
import {
  PART_ATIME,
  PART_CTIME,
  PART_DETERMINISTIC,
  PART_DEVICE,
  PART_EXACT_PATH,
  PART_LINK,
  PART_RECORDS,
  PART_SPARSE,
  PART_XATTRS,
} from '../engine/boundary'
import { type BytePair, NO_RECORDS, storedRecords, TYPE_CODES } from './batch'
import { checkDate, checkInteger } from './checks'
import { type BodyLayout, type CommonInit, type EntryType, isDevice } from './info'

export type Text = string | Uint8Array
export type Pair = readonly [key: Text, value: Text]
type Time = readonly [seconds: number, nanos: number]

const SECOND = 1_000_000_000n
const MAX_DEVICE = 2 ** 32 - 1

/** What the encoder asks a format about the fields that only that format knows. */
export interface FormatFields {
  /** Those fields as keys and values, for the format's side in the core. */
  recordsOf(info: CommonInit): Pair[]
  /** The stored bytes of `uname` and `gname`, if the entry was read from an archive where they are not UTF-8. */
  storedOwnersOf(info: CommonInit): BytePair | undefined
  /** The type code of an entry of type `'other'`. Throws if it has none. */
  otherTypeCodeOf(info: CommonInit): number
}

export class BatchEncoder {
  #bytes = Buffer.allocUnsafe(1024)
  length = 0

  /** What has been encoded. The next change overwrites it. */
  view(start = 0): Buffer {
    return this.#bytes.subarray(start, this.length)
  }

  /** Says whether the entry is a file with none of the optional parts. */
  entry(format: FormatFields, info: CommonInit, { size, sparse }: BodyLayout): boolean {
    const type = typeOf(info)
    const path = nameOf(info.path, info.pathBytes, 'path')
    const link = nameOf(info.linkPath ?? info.linkPathBytes ?? '', info.linkPathBytes, 'linkPath')
    const atime = timeOf(info.atime, info.atimeNs, 'atime')
    const ctime = timeOf(info.ctime, info.ctimeNs, 'ctime')
    const xattrs = pairsOf(info.xattrs, 'xattrs')
    const records = format.recordsOf(info)
    const [uname, gname] = format.storedOwnersOf(info) ?? []
    const parts =
      (link.length > 0 ? PART_LINK : 0) |
      (atime ? PART_ATIME : 0) |
      (ctime ? PART_CTIME : 0) |
      (isDevice(type) ? PART_DEVICE : 0) |
      (sparse ? PART_SPARSE : 0) |
      (xattrs.length > 0 ? PART_XATTRS : 0) |
      (records.length > 0 ? PART_RECORDS : 0) |
      (info.isDeterministic ? PART_DETERMINISTIC : 0) |
      (path === info.pathBytes ? PART_EXACT_PATH : 0)

    this.#number(parts)
    this.#number(type === 'other' ? format.otherTypeCodeOf(info) : TYPE_CODES[type])
    const usualMode = type === 'directory' ? 0o755 : type === 'symlink' ? 0o777 : 0o644
    this.#number(checkInteger(info.mode ?? usualMode, 'mode') & 0o7777)
    this.#number(checkInteger(info.uid ?? 0, 'uid'))
    this.#number(checkInteger(info.gid ?? 0, 'gid'))
    this.#number(size)
    this.#time(timeOf(info.mtime, info.mtimeNs, 'mtime') ?? [Math.floor(Date.now() / 1000), 0])
    this.#text(path)
    this.#text(nameOf(info.uname ?? '', uname, 'uname'))
    this.#text(nameOf(info.gname ?? '', gname, 'gname'))
    if (parts & PART_LINK) this.#text(link)
    if (atime) this.#time(atime)
    if (ctime) this.#time(ctime)
    if (parts & PART_DEVICE) {
      this.#number(checkInteger(info.devMajor ?? 0, 'devMajor', MAX_DEVICE))
      this.#number(checkInteger(info.devMinor ?? 0, 'devMinor', MAX_DEVICE))
    }
    if (sparse) {
      this.#number(sparse.length)
      for (const { offset, length } of sparse) {
        this.#number(checkInteger(offset, 'sparse'))
        this.#number(checkInteger(length, 'sparse'))
      }
    }
    if (parts & PART_XATTRS) this.records(xattrs)
    if (parts & PART_RECORDS) this.records(records)
    return parts === 0 && type === 'file'
  }

  records(pairs: readonly Pair[]): void {
    this.#number(pairs.length)
    for (const pair of pairs) pair.forEach((text) => this.#text(text))
  }

  /** Adds bytes as they are. */
  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length).set(bytes, this.length)
    this.length += bytes.length
  }

  /** Starts a frame of the writer's stream: a kind and a 32-bit length. Returns where the payload starts. */
  frame(kind: number, length = 0): number {
    this.#reserve(5)[this.length] = kind
    return (this.length = this.#bytes.writeUInt32LE(length, this.length + 1))
  }

  /** Sets the length of the frame whose payload runs from `start` to here. */
  closeFrame(start: number): void {
    this.#bytes.writeUInt32LE(this.length - start, start - 4)
  }

  #reserve(more: number): Buffer {
    if (this.length + more > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length + more, this.#bytes.length * 2))
      this.#bytes.copy(larger, 0, 0, this.length)
      this.#bytes = larger
    }
    return this.#bytes
  }

  #number(value: number): void {
    this.length = writeVarint(this.#reserve(MAX_VARINT_SIZE), this.length, value)
  }

  #time([seconds, nanos]: Time): void {
    this.#number(Math.abs(seconds))
    this.#number(nanos * 2 + (seconds < 0 ? 1 : 0))
  }

  #text(text: Text): void {
    const length = typeof text === 'string' ? Buffer.byteLength(text) : text.length
    this.#number(length)
    if (typeof text !== 'string') this.raw(text)
    else if (length > 0) this.length += this.#reserve(length).write(text, this.length)
  }
}

export function typeOf(info: CommonInit): EntryType {
  if (typeof info !== 'object' || info === null) {
    throw invalidArgument(`an entry must be an object with a \`path\`, but got ${describe(info)}`)
  }
  const { type, path } = info
  if (type === undefined)
    return (typeof path === 'string' ? path.endsWith('/') : path?.at?.(-1) === 0x2f) ? 'directory' : 'file'
  if (type === 'other' || Object.hasOwn(TYPE_CODES, type)) return type
  throw invalidArgument(`\`type\` must be one of ${Object.keys(TYPE_CODES).join(', ')}`)
}

/** The stored bytes of a name, unless the caller has changed its text. */
export function nameOf(name: Text, stored: Uint8Array | undefined, field: string): Text {
  if (stored instanceof Uint8Array && (name === undefined || name === asBuffer(stored).toString())) return stored
  return typeof name === 'string' ? name : toBytes(name, `\`${field}\``)
}

function timeOf(date: Date | undefined, nanoseconds: bigint | undefined, field: string): Time | undefined {
  if (nanoseconds !== undefined) {
    if (typeof nanoseconds !== 'bigint' || nanoseconds / SECOND !== BigInt.asIntN(63, nanoseconds / SECOND)) {
      throw invalidArgument(`\`${field}Ns\` must be a bigint of nanoseconds since 1970`)
    }
    const nanos = ((nanoseconds % SECOND) + SECOND) % SECOND
    const time = [Number((nanoseconds - nanos) / SECOND), Number(nanos)] as const
    // A millisecond apart counts as the same time, because `fs.Stats` rounds its Dates. A time beyond the range
    // of a Date gives NaN, which does not count as a difference either.
    const differs = Math.abs(Number(date) - new Date(time[0] * 1000 + Math.floor(time[1] / 1e6)).getTime()) > 1
    if (!differs) return time
  }
  if (date === undefined) return undefined
  const milliseconds = checkDate(date, field)
  const seconds = Math.floor(milliseconds / 1000)
  // In tar, a fraction in `mtime` would cost most entries a pax header. `atime` and `ctime` need one anyway.
  return [seconds, field === 'mtime' ? 0 : (milliseconds - seconds * 1000) * 1e6]
}

/** `textOf` gives a value's text or bytes, and gets the bytes that it was read as, if those are not UTF-8. */
export function pairsOf<T = BytesLike>(
  records: Readonly<Record<string, T>> | undefined,
  field: string,
  textOf = (value: T, stored: Buffer | undefined, key: string): Text =>
    nameOf(value as Text, stored, `${field}.${key}`),
): Pair[] {
  if (records === undefined || records === NO_RECORDS) return []
  if (Object.prototype.toString.call(records) !== '[object Object]') {
    throw invalidArgument(`\`${field}\` must be a plain object, but got ${describe(records)}`)
  }
  const lossy = storedRecords.get(records)
  return Object.entries(records).map(([key, value]) => {
    const [storedKey, storedValue] = lossy?.get(key) ?? []
    return [storedKey ?? key, textOf(value, storedValue, key)]
  })
}
