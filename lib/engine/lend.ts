// Lets the core copy a large buffer a piece at a time, in place of one copy of all of it.
import { invalidArgument } from '../base/errors'
import type { ByteRange } from './boundary'
import type { End } from './source'

/** Up to this size, copying all the bytes at once costs less than lending them. */
export const MAX_SNAPSHOT: number = 4 << 20

/** Part of a buffer that was `size` long. A transferred buffer is empty, and must not pass for a short one. */
export function pieceOf(bytes: Uint8Array, size: number, start: number, end: number): Uint8Array {
  if (bytes.length < size) throw invalidArgument('a buffer was transferred or shrunk while the chain was reading it')
  return bytes.subarray(start, end)
}

/** Lets the core copy `bytes` a piece at a time. */
export function lender(bytes: Uint8Array): End {
  const size = bytes.length
  const readAt = ({ offset, length }: ByteRange): Uint8Array => pieceOf(bytes, size, offset, offset + length)
  return { size, isLent: true, handlers: { readAt } }
}
