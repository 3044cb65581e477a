// What the tests of cut, damaged and padded input share.
import { spawnSync } from 'node:child_process'

/** `bytes` with zeros up to a multiple of `size`. */
export const paddedTo = (size, bytes) => Buffer.concat([bytes, Buffer.alloc((size - (bytes.length % size)) % size)])

/** All that `readable` gives, and the error that follows, if any. */
export async function readUntilError(readable) {
  const chunks = []
  try {
    for await (const chunk of readable) chunks.push(chunk)
  } catch (error) {
    return { bytes: Buffer.concat(chunks), error }
  }
  return { bytes: Buffer.concat(chunks) }
}

/** What `program -dc` writes before it fails. */
export const salvagedBy = (program, input) => spawnSync(program, ['-dc'], { input, maxBuffer: 2 ** 30 }).stdout

/** How many bytes at the start of `a` and `b` are the same. */
export function commonLength(a, b) {
  const end = Math.min(a.length, b.length)
  let length = 0
  for (const step of [4096, 1]) {
    while (length + step <= end && a.compare(b, length, length + step, length, length + step) === 0) length += step
  }
  return length
}
