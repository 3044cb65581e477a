// Finds lone surrogates and invalid UTF-8, which Node would silently replace by U+FFFD.
import { isUtf8 } from 'node:buffer'

import { Fault } from './fault'

/** The index of the first half of a surrogate pair that stands alone, or -1. */
export function loneSurrogateIn(text: string): number {
  return (text as string & { isWellFormed(): boolean }).isWellFormed() ? -1 : text.search(/\p{Surrogate}/u)
}

export function checkWellFormed(text: string): void {
  const index = loneSurrogateIn(text)
  if (index < 0) return
  const cure = 'it was probably cut inside a character; toWellFormed() mends it'
  throw new Fault('ERR_SCHEMA', `the string has half a surrogate pair at index ${index}: ${cure}`)
}

/** How many bytes at the start are valid UTF-8. */
export function validUtf8Length(bytes: Buffer): number {
  if (isUtf8(bytes)) return bytes.length
  let at = 0
  for (;;) {
    const lead = bytes[at]!
    const size = utf8SizeOf(lead)
    if (lead >= 0x80 && !isUtf8(bytes.subarray(at, at + size))) return at
    at += size
  }
}

/** The size of the character that starts with the byte `lead`. */
export function utf8SizeOf(lead: number): number {
  return lead < 0xc0 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4
}
