// The output buffer of the binary formats, with fast paths for short strings.
import { Fault } from '../fault'
import { checkWellFormed } from '../unicode'

const MAX_SIZE = 2 ** 31 - 1
/** Below this many characters, a loop is faster than a call into Node, and every format has a short prefix. */
const SHORT_TEXT = 32
/** Room for the longest length prefix. */
const PREFIX_ROOM = 8

/** A buffer that grows. Take `bytes` and `view` only after `claim` or `reserve`, which may replace them. */
export class Writer {
  bytes: Buffer = Buffer.allocUnsafeSlow(8192)
  view: DataView = new DataView(this.bytes.buffer)
  capacity: number = this.bytes.length
  at = 0
  /** How many items that take no bytes have been written. compile.ts bounds them. */
  emptyItems = 0

  reserve(size: number): void {
    if (this.at + size > this.capacity) this.#grow(this.at + size)
  }

  /** Steps over `size` bytes for the caller to fill, and gives their offset. */
  claim(size: number): number {
    const at = this.at
    if (at + size > this.capacity) this.#grow(at + size)
    this.at = at + size
    return at
  }

  byte(value: number): void {
    const at = this.claim(1)
    this.bytes[at] = value
  }

  raw(bytes: Uint8Array): void {
    const at = this.claim(bytes.length)
    this.bytes.set(bytes, at)
  }

  /**
   * Writes a short ASCII string, the commonest kind, in one step: `marker` plus the length, zeros up to `prefixSize`,
   * and the characters. For any other string it gives false, and leaves `at` unchanged.
   */
  shortAscii(text: string, marker: number, prefixSize: number): boolean {
    const length = text.length
    if (length >= SHORT_TEXT) return false
    this.reserve(PREFIX_ROOM + SHORT_TEXT)
    const { view, at } = this
    view.setUint32(at, marker + length, true)
    view.setUint32(at + 4, 0)
    const start = at + prefixSize
    let bits = 0
    let index = 0
    for (; index + 1 < length; index += 2) {
      const first = text.charCodeAt(index)
      const second = text.charCodeAt(index + 1)
      bits |= first | second
      view.setUint16(start + index, first | (second << 8), true)
    }
    if (index < length) {
      const last = text.charCodeAt(index)
      bits |= last
      view.setUint8(start + index, last)
    }
    if (bits >= 0x80) return false
    this.at = start + length
    return true
  }

  /** Puts the UTF-8 of `text` after a `gap` for its length, and gives its size. It leaves `at` unchanged. */
  placeText(text: string, gap: number): number {
    if (text.length >= SHORT_TEXT) return this.#placeLongText(text, gap)
    this.reserve(PREFIX_ROOM + 3 * SHORT_TEXT)
    const { bytes } = this
    const start = this.at + gap
    let at = start
    for (let index = 0; index < text.length; index++) {
      const point = text.codePointAt(index)!
      if (point < 0x80) {
        bytes[at++] = point
        continue
      }
      if (point < 0x800) {
        bytes[at++] = 0xc0 | (point >> 6)
      } else {
        if (point < 0x10000) {
          if (point >> 11 === 0xd800 >> 11) checkWellFormed(text)
          bytes[at++] = 0xe0 | (point >> 12)
        } else {
          index++
          bytes[at++] = 0xf0 | (point >> 18)
          bytes[at++] = 0x80 | ((point >> 12) & 0x3f)
        }
        bytes[at++] = 0x80 | ((point >> 6) & 0x3f)
      }
      bytes[at++] = 0x80 | (point & 0x3f)
    }
    return at - start
  }

  #placeLongText(text: string, gap: number): number {
    this.reserve(PREFIX_ROOM + (text.length < 1 << 16 ? 3 * text.length : Buffer.byteLength(text)))
    const size = this.bytes.write(text, this.at + gap)
    if (size !== text.length) checkWellFormed(text)
    return size
  }

  #grow(needed: number): void {
    if (needed > MAX_SIZE) throw new Fault('ERR_LIMIT', 'the value takes more than 2 GiB: save it in parts')
    const larger = Buffer.allocUnsafeSlow(Math.min(Math.max(needed, 2 * this.capacity), MAX_SIZE))
    larger.set(this.bytes)
    this.bytes = larger
    this.view = new DataView(larger.buffer)
    this.capacity = larger.length
  }
}

const MAX_CACHED_CAPACITY = 1 << 20
let cachedWriter: Writer | undefined

/**
 * Gives a copy of what `fill` writes. One writer is reused between calls. It is taken out of the cache while in use,
 * because a getter of the value may itself encode something.
 */
export function collectBytes(fill: (out: Writer) => void): Buffer {
  const out = cachedWriter ?? new Writer()
  cachedWriter = undefined
  out.at = out.emptyItems = 0
  fill(out)
  const result = Buffer.allocUnsafe(out.at)
  out.bytes.copy(result, 0, 0, out.at)
  if (out.capacity <= MAX_CACHED_CAPACITY) cachedWriter = out
  return result
}
