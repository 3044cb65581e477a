// Turns the batches that the core sends into entries.
import { type Cursor, readVarint } from '../base/varint'
import { PART_ATIME, PART_CTIME, PART_DEVICE, PART_LINK, PART_SPARSE, PART_XATTRS } from '../engine/boundary'
import { type BytePair, NO_RECORDS, storedRecords, typeOfCode } from './batch'
import type { HeapBudget } from './heap'
import type { AnyInfo, EntryType, Extent } from './info'

const NO_BYTES = Buffer.alloc(0)

const isLossy = (text: string): boolean => text.includes('\ufffd')

/** Reads the batches of one `BatchEncoder` in the core, in order. */
export abstract class EntryDecoder<Info> implements Cursor {
  /** The batch in hand, and the position in it. */
  bytes: Buffer = NO_BYTES
  at = 0

  /** Moves on to another batch. */
  load(batch: Buffer): this {
    this.bytes = batch
    this.at = 0
    return this
  }

  get hasNext(): boolean {
    return this.at < this.bytes.length
  }

  /** Adds the rest of the batch to `entries`. */
  drain(entries: Info[] = []): Info[] {
    while (this.hasNext) entries.push(this.next())
    return entries
  }

  abstract next(): Info
}

/** Decodes the fields that all formats share. Each format's subclass implements `finishEntry`. */
export abstract class BatchDecoder<Info extends AnyInfo> extends EntryDecoder<Info> {
  /** The owner names in force. The core sends them only when they change. */
  protected uname = ''
  protected gname = ''
  /** The bytes of those two names, if either is not UTF-8. */
  protected storedOwners: BytePair | undefined
  /** The time just read, in nanoseconds. It is reused if the next is the same, because a bigint is slow to make. */
  protected timeNs = 0n
  #seconds = 0
  #nanos = 0
  readonly #budget: HeapBudget | undefined

  /** `budget` is for a caller that keeps all the entries. */
  constructor(budget?: HeapBudget) {
    super()
    this.#budget = budget
  }

  override next(): Info {
    const start = this.at
    const parts = this.readNumber()
    const type = typeOfCode(this.readNumber())
    const mode = this.readNumber()
    const uid = this.readNumber()
    const gid = this.readNumber()
    const size = this.readNumber()
    const mtime = this.#readTime()
    const info = this.finishEntry(parts, type, mode, uid, gid, size, mtime, this.readBytes())
    this.#budget?.spend(this.at - start)
    return info
  }

  /**
   * Reads what follows an entry's path, and makes the entry. The fields come as arguments so that the format
   * can put them all in one object literal, which gives every entry the same shape in one allocation.
   */
  protected abstract finishEntry(
    parts: number,
    type: EntryType,
    mode: number,
    uid: number,
    gid: number,
    size: number,
    mtime: Date,
    pathBytes: Buffer,
  ): Info

  /** Reads the part `PART_OWNERS`. */
  protected readOwners(): void {
    const [uname, gname] = [this.readBytes(), this.readBytes()]
    this.uname = uname.toString()
    this.gname = gname.toString()
    this.storedOwners = isLossy(this.uname + this.gname) ? [uname, gname] : undefined
  }

  /** Reads into `info` those of the parts from `PART_LINK` to `PART_XATTRS` that it has. */
  protected readAttributes(info: AnyInfo, parts: number): void {
    if (parts & PART_LINK) info.linkPath = (info.linkPathBytes = this.readBytes()).toString()
    if (parts & PART_ATIME) [info.atime, info.atimeNs] = [this.#readTime(), this.timeNs]
    if (parts & PART_CTIME) [info.ctime, info.ctimeNs] = [this.#readTime(), this.timeNs]
    if (parts & PART_DEVICE) [info.devMajor, info.devMinor] = [this.readNumber(), this.readNumber()]
    if (parts & PART_SPARSE) {
      const extent = (): Extent => ({ offset: this.readNumber(), length: this.readNumber() })
      info.sparse = Array.from({ length: this.#readCount() }, extent)
    }
    if (parts & PART_XATTRS) info.xattrs = this.readRecords((value) => value)
  }

  /** Reads the part `PART_RAW_NAMES`: the names as they are stored, where a `nameEncoding` changed them. */
  protected readRawNames(info: AnyInfo): void {
    info.pathBytes = this.readBytes()
    const link = this.readBytes()
    info.linkPathBytes &&= link
  }

  protected readNumber(): number {
    return readVarint(this, 64)
  }

  /** The number of items that follow. */
  #readCount(): number {
    const count = this.readNumber()
    this.#budget?.spend(0, count)
    return count
  }

  /** Passes over bytes that have their length in front, and returns where they start. */
  protected skipBytes(): number {
    const length = this.readNumber()
    return (this.at += length) - length
  }

  protected readBytes(): Buffer {
    return this.bytes.subarray(this.skipBytes(), this.at)
  }

  /** Also sets `timeNs`. */
  #readTime(): Date {
    const magnitude = this.readNumber()
    const rest = this.readNumber()
    const seconds = rest & 1 ? -magnitude : magnitude
    const nanos = rest >>> 1
    if (seconds !== this.#seconds || nanos !== this.#nanos) {
      this.#seconds = seconds
      this.#nanos = nanos
      this.timeNs = BigInt(seconds) * 1_000_000_000n + BigInt(nanos)
    }
    return new Date(seconds * 1000 + Math.floor(nanos / 1e6))
  }

  protected readRecords<T>(convert: (value: Buffer) => T): Readonly<Record<string, T>> {
    const pairs: [string, T][] = []
    let lossy: Map<string, BytePair> | undefined
    for (let count = this.#readCount(); count > 0; count--) {
      const [keyBytes, valueBytes] = [this.readBytes(), this.readBytes()]
      const [key, value] = [keyBytes.toString(), convert(valueBytes)]
      pairs.push([key, value])
      if (isLossy(key) || (typeof value === 'string' && isLossy(value))) {
        lossy = (lossy ?? new Map<string, BytePair>()).set(key, [keyBytes, valueBytes])
      }
    }
    // Unlike an assignment, `fromEntries` makes `__proto__` a key like any other.
    const records = pairs.length > 0 ? Object.fromEntries(pairs) : NO_RECORDS
    if (lossy) storedRecords.set(records, lossy)
    return records
  }
}
