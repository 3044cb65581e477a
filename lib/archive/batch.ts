// Entries as they cross from the core and back. src/archive/batch.rs describes the layout.
import { Header } from './tar/header'
import type { HeapBudget } from './heap'
import { type EntryInfo, type Extent, type TarFormat, typeOfFlag } from './info'

export const OWNERS = 1
export const LINK = 2
export const ATIME = 4
export const CTIME = 8
export const DEVICE = 16
export const SPARSE = 32
export const XATTRS = 64
export const RECORDS = 128
const GLOBALS = 256
const RAW_NAMES = 512
export const EXACT_PATH = 1024

const FORMATS: readonly TarFormat[] = ['pax', 'gnu', 'ustar', 'v7']
export const NO_RECORDS: Readonly<Record<string, never>> = Object.freeze({})
const NO_BYTES = Buffer.alloc(0)

type Pair = readonly [key: Buffer, value: Buffer]

/**
 * The stored bytes behind text that is not UTF-8, so that writing it again loses nothing. They are found by
 * what a copy of an `EntryInfo` still shares with it: its records, and for owner names its header.
 */
export const originals: WeakMap<object, ReadonlyMap<string, Pair>> = new WeakMap()

const isLossy = (text: string): boolean => text.includes('\ufffd')

/** Reads the batches of one `Batch` in the core, in order. */
export class BatchDecoder {
  readonly #budget: HeapBudget | undefined
  #bytes: Buffer = NO_BYTES
  #at = 0
  #uname = ''
  #gname = ''
  #rawOwners: ReadonlyMap<string, Pair> | undefined
  #globals: Readonly<Record<string, string>> = NO_RECORDS
  /** The time just read. Neighbours often share one, and a bigint is slow to make. */
  #seconds = 0
  #nanos = 0
  #nanoseconds = 0n

  /** `budget` is for a caller that keeps all the entries. */
  constructor(budget?: HeapBudget) {
    this.#budget = budget
  }

  /** Moves on to another batch. */
  load(batch: Buffer): this {
    this.#bytes = batch
    this.#at = 0
    return this
  }

  get hasNext(): boolean {
    return this.#at < this.#bytes.length
  }

  /** Adds the rest of the batch to `entries`. */
  drain(entries: EntryInfo[] = []): EntryInfo[] {
    while (this.hasNext) entries.push(this.next())
    return entries
  }

  next(): EntryInfo {
    const start = this.#at
    const parts = this.#number()
    const type = typeOfFlag(this.#number())
    const mode = this.#number()
    const uid = this.#number()
    const gid = this.#number()
    const size = this.#number()
    const mtime = this.#time()
    const pathBytes = this.#view()
    const format = FORMATS[this.#number()] as TarFormat
    const storedSize = this.#number()
    const headerOffset = this.#number()
    const dataOffset = this.#number()
    const header = Header.packed(this.#bytes, this.#skip())
    if (parts & OWNERS) this.#owners()
    if (this.#rawOwners) originals.set(header, this.#rawOwners)
    const info: EntryInfo = {
      path: pathBytes.toString(),
      pathBytes,
      type,
      size,
      storedSize,
      mode,
      uid,
      gid,
      uname: this.#uname,
      gname: this.#gname,
      mtime,
      mtimeNs: this.#nanoseconds,
      atime: undefined,
      atimeNs: undefined,
      ctime: undefined,
      ctimeNs: undefined,
      linkPath: undefined,
      linkPathBytes: undefined,
      devMajor: 0,
      devMinor: 0,
      pax: NO_RECORDS,
      globalPax: this.#globals,
      xattrs: NO_RECORDS,
      charset: undefined,
      comment: undefined,
      sparse: undefined,
      format,
      header,
      headerOffset,
      dataOffset,
    }
    if (parts > OWNERS || this.#globals !== NO_RECORDS) this.#optional(info, parts)
    this.#budget?.spend(this.#at - start)
    return info
  }

  #optional(info: EntryInfo, parts: number): void {
    if (parts & LINK) info.linkPath = (info.linkPathBytes = this.#view()).toString()
    if (parts & ATIME) [info.atime, info.atimeNs] = [this.#time(), this.#nanoseconds]
    if (parts & CTIME) [info.ctime, info.ctimeNs] = [this.#time(), this.#nanoseconds]
    if (parts & DEVICE) [info.devMajor, info.devMinor] = [this.#number(), this.#number()]
    if (parts & SPARSE) {
      const extent = (): Extent => ({ offset: this.#number(), length: this.#number() })
      info.sparse = Array.from({ length: this.#count() }, extent)
    }
    if (parts & XATTRS) info.xattrs = this.#records((value) => value)
    if (parts & RECORDS) info.pax = this.#records(String)
    if (parts & GLOBALS) info.globalPax = this.#globals = Object.freeze(this.#records(String))
    if (parts & RAW_NAMES) {
      info.pathBytes = this.#view()
      const link = this.#view()
      info.linkPathBytes &&= link
    }
    info.charset = (info.pax.charset ?? info.globalPax.charset) || undefined
    info.comment = (info.pax.comment ?? info.globalPax.comment) || undefined
  }

  #number(): number {
    const bytes = this.#bytes
    let byte = bytes[this.#at++] as number
    let value = byte & 0x7f
    // Kept apart, so that a number of over 53 bits is rounded only once.
    let high = 0
    for (let scale = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = bytes[this.#at++] as number
      if (scale < 2 ** 49) value += (byte & 0x7f) * scale
      else high += (byte & 0x7f) * scale
    }
    return value + high
  }

  /** The number of items that follow. */
  #count(): number {
    const count = this.#number()
    this.#budget?.spend(0, count)
    return count
  }

  /** Passes over bytes that have their length in front, and returns where they start. */
  #skip(): number {
    const length = this.#number()
    return (this.#at += length) - length
  }

  #view(): Buffer {
    return this.#bytes.subarray(this.#skip(), this.#at)
  }

  /** Also sets `#nanoseconds`. */
  #time(): Date {
    const magnitude = this.#number()
    const rest = this.#number()
    const seconds = rest & 1 ? -magnitude : magnitude
    const nanos = rest >>> 1
    if (seconds !== this.#seconds || nanos !== this.#nanos) {
      this.#seconds = seconds
      this.#nanos = nanos
      this.#nanoseconds = BigInt(seconds) * 1_000_000_000n + BigInt(nanos)
    }
    return new Date(seconds * 1000 + Math.floor(nanos / 1e6))
  }

  #owners(): void {
    const [uname, gname] = [this.#view(), this.#view()]
    this.#uname = uname.toString()
    this.#gname = gname.toString()
    this.#rawOwners = isLossy(this.#uname + this.#gname) ? new Map([['owners', [uname, gname]]]) : undefined
  }

  #records<T>(convert: (value: Buffer) => T): Readonly<Record<string, T>> {
    const pairs: [string, T][] = []
    let lossy: Map<string, Pair> | undefined
    for (let count = this.#count(); count > 0; count--) {
      const [keyBytes, valueBytes] = [this.#view(), this.#view()]
      const [key, value] = [keyBytes.toString(), convert(valueBytes)]
      pairs.push([key, value])
      if (isLossy(key) || (typeof value === 'string' && isLossy(value))) {
        lossy = (lossy ?? new Map<string, Pair>()).set(key, [keyBytes, valueBytes])
      }
    }
    // Unlike an assignment, this makes `__proto__` a key like any other.
    const records = pairs.length > 0 ? Object.fromEntries(pairs) : NO_RECORDS
    if (lossy) originals.set(records, lossy)
    return records
  }
}
