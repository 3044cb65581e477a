// Character encodings. What cannot be converted is an error, and is never replaced by U+FFFD.
import { TextDecoder } from 'node:util'

import { describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { Fault } from './fault'
import { checkWellFormed, loneSurrogateIn, utf8SizeOf, validUtf8Length } from './unicode'

/** The text of the first `size` bytes. The rest is invalid, or else the start of a character. */
export interface DecodedText {
  text: string
  size: number
  isInvalid: boolean
}

export interface Encoding {
  readonly name: string
  encode(text: string): Buffer
  /** Makes a decoder for one text, which may come in several chunks. */
  decoder(): (bytes: Buffer, isLast: boolean) => DecodedText
}

function decodeUtf8(bytes: Buffer, isLast: boolean): DecodedText {
  let whole = bytes.length
  for (let at = whole - 1; !isLast && at >= 0 && at > bytes.length - 4; at--) {
    if (at + utf8SizeOf(bytes[at]!) > bytes.length) whole = at
  }
  const size = validUtf8Length(bytes.subarray(0, whole))
  return { text: bytes.toString('utf8', 0, size), size, isInvalid: size < whole }
}

export const UTF8: Encoding = {
  name: 'utf-8',
  encode(text) {
    checkWellFormed(text)
    return Buffer.from(text)
  },
  decoder: () => decodeUtf8,
}

function utf16(name: string, toLittleEndian: (bytes: Buffer) => Buffer): Encoding {
  return {
    name,
    encode(text) {
      checkWellFormed(text)
      return toLittleEndian(Buffer.from(text, 'utf16le'))
    },
    decoder: () => (bytes, isLast) => {
      const units = toLittleEndian(bytes.subarray(0, bytes.length - (bytes.length % 2))).toString('utf16le')
      const lone = loneSurrogateIn(units)
      const text = lone < 0 ? units : units.slice(0, lone)
      const size = 2 * text.length
      // The other half of a last surrogate may be in the next chunk.
      return { text, size, isInvalid: isLast ? size < bytes.length : text.length < units.length - 1 }
    },
  }
}

export const UTF16LE: Encoding = utf16('utf-16le', (bytes) => bytes)
export const UTF16BE: Encoding = utf16('utf-16be', (bytes) => Buffer.from(bytes).swap16())

const UNMAPPED = 0xfffd

/** An encoding of one byte a character. `units` gives the UTF-16 code unit for each byte. */
function singleByte(name: string, units: number[]): Encoding {
  const bytesByUnit = new Map(units.map((unit, byte) => [unit, byte]))
  bytesByUnit.delete(UNMAPPED)
  return {
    name,
    encode(text) {
      const bytes = Buffer.allocUnsafe(text.length)
      for (let index = 0; index < text.length; index++) {
        const byte = bytesByUnit.get(text.charCodeAt(index))
        if (byte === undefined) {
          throw new Fault('ERR_SCHEMA', `${name} lacks the character at index ${index}: choose another \`encoding\``)
        }
        bytes[index] = byte
      }
      return bytes
    },
    decoder: () => (bytes) => {
      const wide = Buffer.allocUnsafe(2 * bytes.length)
      let size = 0
      for (; size < bytes.length; size++) {
        const unit = units[bytes[size]!] ?? UNMAPPED
        if (unit === UNMAPPED) break
        wide[2 * size] = unit
        wide[2 * size + 1] = unit >> 8
      }
      return { text: wide.toString('utf16le', 0, 2 * size), size, isInvalid: size < bytes.length }
    },
  }
}

/** Shift_JIS, GBK and the like. Node decodes them, but does not say where a fault is. */
function multiByte(name: string): Encoding {
  return {
    name,
    encode() {
      throw new Fault('ERR_UNSUPPORTED', `${name} can be loaded but not saved: leave out \`encoding\` to save UTF-8`)
    },
    decoder() {
      const decoder = new TextDecoder(name, { fatal: true })
      return (bytes, isLast) => {
        try {
          return { text: decoder.decode(bytes, { stream: !isLast }), size: bytes.length, isInvalid: false }
        } catch (cause) {
          if (!(cause instanceof TypeError)) throw cause
          throw new Fault(
            'ERR_CORRUPT',
            `the text is not valid ${name}: check the \`encoding\` option`,
            undefined,
            cause,
          )
        }
      }
    },
  }
}

const firstUnits = (length: number): number[] => Array.from({ length }, (_, unit) => unit)

function lookUp(label: string): Encoding {
  // The Encoding Standard treats latin1 and ascii as windows-1252. Here they keep their strict meaning, as in `Buffer`.
  if (/^(latin-?1|iso-?8859-?1)$/.test(label)) return singleByte('latin1', firstUnits(256))
  if (/^(us-)?ascii$/.test(label)) return singleByte('ascii', firstUnits(128))
  const { encoding: name } = new TextDecoder(label.replace(/^utf-?16/, 'utf-16').replace(/^ucs2$/, 'ucs-2'))
  const unicode = [UTF8, UTF16LE, UTF16BE].find((encoding) => encoding.name === name)
  if (unicode) return unicode
  // `stream` also avoids a shortcut of some Node versions, which reads windows-1252 as Latin-1.
  const characters = firstUnits(256).map((byte) => new TextDecoder(name).decode(Uint8Array.of(byte), { stream: true }))
  if (characters.includes('')) return multiByte(name)
  return singleByte(
    name,
    characters.map((character) => character.charCodeAt(0)),
  )
}

const encodingsByLabel = new Map<string, Encoding>()

export function encodingOf(label: string | undefined, owner: string): Encoding | undefined {
  if (label === undefined) return undefined
  try {
    const key = label.trim().toLowerCase()
    if (!encodingsByLabel.has(key)) encodingsByLabel.set(key, lookUp(key))
    return encodingsByLabel.get(key)
  } catch {
    const given = typeof label === 'string' ? `'${label}'` : describe(label)
    throw invalidArgument(
      `${owner}: \`encoding\` must be a name that TextDecoder knows, such as 'latin1', but got ${given}`,
    )
  }
}
