// Web streams over our Node streams. Node's own `toWeb` counts chunks against a limit meant for bytes in
// some versions, which loses backpressure.
import type { Duplex, Readable, Writable } from 'node:stream'
import { finished } from 'node:stream/promises'

import type { BytesLike } from '../arguments'
import { toBytes } from '../arguments'
import { ignore } from './ends'

/** The two sides of a transform, for `pipeThrough`. */
export interface WebTransform {
  readable: ReadableStream<Uint8Array>
  writable: WritableStream<BytesLike>
}

function destroyed(stream: Readable | Writable, reason: unknown): Promise<void> {
  if (stream.closed) return Promise.resolve()
  return new Promise((resolve) => stream.once('close', resolve).destroy(reason as Error))
}

export function webReadableOf(stream: Readable): ReadableStream<Uint8Array> {
  const chunks = stream.on('error', ignore).iterator({ destroyOnReturn: false })
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await chunks.next()
        if (done) controller.close()
        else controller.enqueue(value as Buffer)
      },
      cancel: (reason) => destroyed(stream, reason),
    },
    { highWaterMark: 0 },
  )
}

export function webWritableOf(stream: Writable): WritableStream<BytesLike> {
  const done = finished(stream, { readable: false })
  return new WritableStream<BytesLike>({
    start(controller) {
      done.catch((error: unknown) => controller.error(error))
      // `abort` is not called while a write is under way, and that write may be the one that is stuck.
      const { signal } = controller as { signal?: AbortSignal }
      signal?.addEventListener('abort', () => stream.destroy(signal.reason as Error))
    },
    write: (chunk) =>
      new Promise<void>((resolve, reject) => {
        stream.write(toBytes(chunk, 'a chunk'), (error) => (error ? reject(stream.errored ?? error) : resolve()))
      }).catch((error: unknown) => {
        stream.destroy(error as Error)
        throw error
      }),
    close() {
      stream.end()
      return done
    },
    abort: (reason) => destroyed(stream, reason),
  })
}

export function webTransformOf(stream: Duplex): WebTransform {
  return { readable: webReadableOf(stream), writable: webWritableOf(stream) }
}
