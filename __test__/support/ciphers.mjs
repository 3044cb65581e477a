// What the tests of the ciphers share.
import { spawnSync } from 'node:child_process'

import { ranged } from 'rwchain'

import { testIf } from './index.mjs'

/** `test`, for tests that need Python to run `probe` without an error. */
export function testWithPython(probe, requirement) {
  return testIf(spawnSync('python3', ['-c', probe], { stdio: 'ignore' }).status === 0, requirement)
}

export function withBitFlipped(bytes, at) {
  const changed = Buffer.from(bytes)
  changed[at] ^= 1 << (at % 8)
  return changed
}

/** The code that decoding `stored` fails with. */
export function failureOf(codec, stored) {
  try {
    codec.decodeSync(stored)
    return 'no failure'
  } catch (error) {
    return error.code
  }
}

/** What a reader gives before it fails, and the failure. */
export async function readUntilFailure(source) {
  const chunks = []
  try {
    for await (const chunk of source.reader()) chunks.push(chunk)
  } catch (error) {
    return { released: Buffer.concat(chunks), error }
  }
  return { released: Buffer.concat(chunks) }
}

/** A ranged source over `bytes`, and the lengths that it has been asked for. */
export function countingSource(bytes) {
  const reads = []
  const read = async (offset, length) => {
    reads.push(length)
    return bytes.subarray(offset, offset + length)
  }
  return { source: ranged({ size: bytes.length, read }), reads }
}
