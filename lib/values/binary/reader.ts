// The input cursor of the binary formats, with fast paths for short strings and repeated keys.
import { Fault } from '../fault'
import { validUtf8Length } from '../unicode'

/** Up to this many bytes, checking a string for ASCII in a loop is faster than a call into Node. */
const SHORT_TEXT = 64
/** The size of `#window`. It is small, because a substring may keep the whole window in memory. */
const WINDOW_SIZE = 4096
const LONGEST_KEY = 32
/** Recent ASCII keys, by a hash of their bytes. A string that has been a property name is quick to use as one again. */
const recentKeys = Array<string>(2048).fill('')

/** Steps through bytes, and never past their end. */
export class Reader {
  readonly bytes: Buffer
  readonly view: DataView
  readonly end: number
  at = 0
  /** How many items that take no bytes have been read. compile.ts bounds them. */
  emptyItems = 0
  /** Some of the bytes as Latin-1, so that one call into Node serves many short ASCII strings. */
  #window = ''
  #windowStart = 0
  #windowEnd = 0

  constructor(bytes: Buffer) {
    this.bytes = bytes
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    this.end = bytes.length
  }

  /** Steps over `size` bytes, and gives their offset. */
  take(size: number): number {
    const at = this.at
    if (size > this.end - at) throw this.truncated(size)
    this.at = at + size
    return at
  }

  byte(): number {
    return this.bytes[this.take(1)]!
  }

  peek(): number {
    if (this.at === this.end) throw this.truncated(1)
    return this.bytes[this.at]!
  }

  /** Copies `size` bytes, so that the value does not change with the caller's buffer. */
  raw(size: number): Buffer {
    const at = this.take(size)
    return Buffer.from(this.bytes.subarray(at, at + size))
  }

  text(size: number): string {
    const start = this.take(size)
    const end = start + size
    if (size > SHORT_TEXT) return this.#anyText(start, end)
    const { bytes } = this
    let bits = 0
    for (let at = start; at < end; at++) bits |= bytes[at]!
    if (bits >= 0x80) return this.#anyText(start, end)
    if (end > this.#windowEnd) this.#moveWindow(start)
    return this.#window.substring(start - this.#windowStart, end - this.#windowStart)
  }

  /** `text`, for the name of a property. */
  key(size: number): string {
    const { bytes, at } = this
    if (size > LONGEST_KEY || size > this.end - at) return this.text(size)
    let hash = size
    for (let index = 0; index < size; index++) hash = (Math.imul(hash, 31) + bytes[at + index]!) | 0
    const slot = hash & (recentKeys.length - 1)
    const recent = recentKeys[slot]!
    let same = 0
    if (recent.length === size) while (same < size && recent.charCodeAt(same) === bytes[at + same]) same++
    if (same === size && size > 0) {
      this.at = at + size
      return recent
    }
    const key = this.text(size)
    if (key.length === size) recentKeys[slot] = key
    return key
  }

  truncated(size: number): Fault {
    const shortfall = `${size} or more bytes should follow, but ${this.end - this.at} do`
    return new Fault('ERR_TRUNCATED', `${shortfall}: the data is cut short, or has another format or schema`, this.at)
  }

  corrupt(what: string, offset: number): Fault {
    return new Fault('ERR_CORRUPT', `${what}: the data is damaged, or has another format or schema`, offset)
  }

  #moveWindow(start: number): void {
    this.#windowStart = start
    this.#windowEnd = Math.min(start + WINDOW_SIZE, this.end)
    this.#window = this.bytes.toString('latin1', start, this.#windowEnd)
  }

  #anyText(start: number, end: number): string {
    const text = this.bytes.toString(undefined, start, end)
    if (!text.includes('\ufffd')) return text
    const validEnd = start + validUtf8Length(this.bytes.subarray(start, end))
    if (validEnd < end) throw this.corrupt('a string is not UTF-8', validEnd)
    return text
  }
}
