// Drives encoders and decoders as streams. A stream may join pieces: exact borders are tested in Rust.
import { once } from 'node:events'
import { setImmediate } from 'node:timers/promises'

import { chunksOf } from './index.mjs'

/** Writes `bytes` to `transform` in pieces of `size`, a turn of the event loop apart, and gives its output. */
export async function inPieces(transform, bytes, size) {
  const output = transform.toArray()
  output.catch(() => {})
  for (const piece of chunksOf(bytes, size)) {
    if (transform.destroyed) break
    await new Promise((resolve) => transform.write(piece, resolve))
    await setImmediate()
  }
  transform.end()
  return Buffer.concat(await output)
}

/** An encoder whose `send` writes, flushes, and gives the bytes that came out meanwhile. */
export function recorder(codec) {
  const encoder = codec.encoder()
  const fresh = []
  encoder.on('data', (chunk) => fresh.push(chunk))
  const take = async () => {
    await setImmediate()
    return Buffer.concat(fresh.splice(0))
  }
  return {
    async send(bytes, mode) {
      encoder.write(bytes)
      await encoder.flush(mode)
      return take()
    },
    async end(bytes) {
      await once(encoder.end(bytes), 'end')
      return take()
    },
  }
}
