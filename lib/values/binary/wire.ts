// The interface that each binary format implements for compile.ts, and the coders that several formats share.
import { Fault, typeMismatch } from '../fault'
import type { ScalarKind } from '../schema'
import type { Reader } from './reader'
import type { Writer } from './writer'

/** Codes one scalar or length. `read` checks the bytes. `write` checks its value only if that is a string. */
export interface Primitive<T> {
  write(out: Writer, value: T): void
  read(input: Reader): T
}

/** Writes and reads values of one shape, and checks both. `depth` is how many more containers may open. */
export interface Coder {
  write(out: Writer, value: unknown, depth: number): void
  read(input: Reader, depth: number): unknown
}

export interface Field {
  name: string
  coder: Coder
  isOptional: boolean
}

export interface Variant {
  name: string
  hasPayload: boolean
}

export interface WireFormat {
  readonly name: string
  readonly scalars: Record<ScalarKind, Primitive<unknown>>
  readonly seqLength: Primitive<number>
  readonly mapLength: Primitive<number>
  readonly isSome: Primitive<boolean>
  /** Codes the index of an enum's variant. The caller checks that an index that is read is in range. */
  variant(variants: Variant[]): Primitive<number>
  /** Adds the format's header, if it has one, to the `length` parts of an array, a tuple or a struct. */
  frame?(body: Coder, length: number, fields?: Field[]): Coder
}

export const nothing: Primitive<null> = { write() {}, read: () => null }

export const u8: Primitive<number> = { write: (out, value) => out.byte(value), read: (input) => input.byte() }

export const i8: Primitive<number> = { write: u8.write, read: (input) => (input.byte() << 24) >> 24 }

export const flag: Primitive<boolean> = {
  write: (out, value) => out.byte(value ? 1 : 0),
  read(input) {
    const byte = input.byte()
    if (byte > 1) throw input.corrupt(`a bool or an option starts with ${byte}, not 0 or 1`, input.at - 1)
    return byte === 1
  },
}

export const f32LittleEndian: Primitive<number> = {
  write(out, value) {
    const at = out.claim(4)
    out.view.setFloat32(at, value, true)
  },
  read: (input) => input.view.getFloat32(input.take(4), true),
}

export const f64LittleEndian: Primitive<number> = {
  write(out, value) {
    const at = out.claim(8)
    out.view.setFloat64(at, value, true)
  },
  read: (input) => input.view.getFloat64(input.take(8), true),
}

/** Codes bytes as their length and then themselves. */
export function prefixedBytes({ write, read }: Primitive<number>): Primitive<Uint8Array> {
  return {
    write(out, bytes) {
      write(out, bytes.length)
      out.raw(bytes)
    },
    read: (input) => input.raw(read(input)),
  }
}

/**
 * Codes a string as its size and then its UTF-8. The size takes `prefixSize(size)` bytes, and starts with the byte
 * `marker + size` if it is small.
 */
export function prefixedText(
  { write, read }: Primitive<number>,
  prefixSize: (size: number) => number,
  marker = 0,
): Primitive<string> {
  const shortPrefix = prefixSize(0)
  const writeAny = (out: Writer, text: string): void => {
    const gap = prefixSize(text.length)
    const size = out.placeText(text, gap)
    if (size !== text.length && prefixSize(size) !== gap) {
      out.bytes.copyWithin(out.at + prefixSize(size), out.at + gap, out.at + gap + size)
    }
    write(out, size)
    out.at += size
  }
  return {
    write(out, text) {
      if (typeof text !== 'string') throw typeMismatch('a string', text)
      if (!out.shortAscii(text, marker, shortPrefix)) writeAny(out, text)
    },
    read: (input) => input.text(read(input)),
  }
}

export function isChar(text: string): boolean {
  return text.length === ((text.codePointAt(0) ?? 0) > 0xffff ? 2 : 1)
}

export function charAs({ write, read }: Primitive<string>): Primitive<string> {
  return {
    write,
    read(input) {
      const { at } = input
      const text = read(input)
      if (!isChar(text)) throw new Fault('ERR_SCHEMA', 'expected one character, but found another string', at)
      return text
    },
  }
}
