// Reads from and writes to every kind of stream, behind two small interfaces.
import type { Readable, Writable } from 'node:stream'
import { finished } from 'node:stream/promises'

import { type BytesLike, isBytesLike, toBytes } from '../arguments'
import { ChainError } from '../errors'
import { Feed, type FeedItem } from './feed'

/** Anything that gives bytes in order. */
export type ByteInput =
  | NodeJS.ReadableStream
  | ReadableStream<BytesLike>
  | AsyncIterable<BytesLike>
  | Iterable<BytesLike>

/** Anything that takes bytes in order. */
export type ByteOutput = NodeJS.WritableStream | WritableStream<Uint8Array>

export interface Inflow {
  /** A handler for the core: the next bytes, or `null` at the end. Nothing is read before the first call. */
  take(): FeedItem | Promise<FeedItem>
  /** Stops a stream that has not ended. */
  close(error?: unknown): void
}

export interface Outflow {
  /** Settles when the stream has dealt with the bytes. */
  write(bytes: Buffer): Promise<void>
  end(): Promise<void>
  abort(error: unknown): void
}

interface Chunks {
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown> | { done: boolean; value?: unknown }>
  stop(error: unknown): unknown
}

export const ignore = (): void => {}

const has = (value: unknown, method: PropertyKey): boolean =>
  typeof (value as Record<PropertyKey, unknown> | null | undefined)?.[method] === 'function'

const isNodeReadable = (value: unknown): value is Readable => has(value, 'read') && has(value, 'pipe')

export function isByteInput(value: unknown): value is ByteInput {
  if (isBytesLike(value)) return false
  return isNodeReadable(value) || ['getReader', Symbol.asyncIterator, Symbol.iterator].some((name) => has(value, name))
}

export function isByteOutput(value: unknown): value is ByteOutput {
  return has(value, 'getWriter') || (has(value, 'write') && has(value, 'end'))
}

function chunksOf(input: ByteInput): Chunks {
  if (has(input, 'getReader')) {
    const reader = (input as ReadableStream<BytesLike>).getReader()
    return { next: () => reader.read(), stop: (error) => reader.cancel(error) }
  }
  if (isNodeReadable(input) && has(input, 'iterator')) {
    // The other half of a socket may still be in use when this one ends.
    const iterator = input.on('error', ignore).iterator({ destroyOnReturn: false })
    return { next: () => iterator.next(), stop: () => input.destroy() }
  }
  const iterator = has(input, Symbol.asyncIterator)
    ? (input as AsyncIterable<unknown>)[Symbol.asyncIterator]()
    : (input as Iterable<unknown>)[Symbol.iterator]()
  return { next: () => iterator.next(), stop: () => iterator.return?.() }
}

export function inflowOf(input: ByteInput): Inflow {
  const feed = new Feed()
  const chunks = chunksOf(input)
  let state: 'new' | 'reading' | 'over' = 'new'

  async function pump(): Promise<void> {
    let resume = ignore
    const onResume = (): void => resume()
    while (state === 'reading') {
      const { done, value } = await chunks.next()
      if (done) {
        state = 'over'
        feed.mark(null)
      } else if (!feed.write(toBytes(value as BytesLike, 'a chunk of the stream'), onResume)) {
        await new Promise<void>((resolve) => (resume = resolve))
      }
    }
  }

  return {
    take() {
      if (state === 'new') {
        state = 'reading'
        pump().catch((error: unknown) => feed.fail(error))
      }
      return feed.take()
    },
    close(error) {
      if (state === 'over') return
      state = 'over'
      // The operation has its own outcome; a failure to stop adds nothing to it.
      new Promise((resolve) => resolve(chunks.stop(error))).catch(ignore)
    },
  }
}

export function outflowOf(output: ByteOutput): Outflow {
  if (!has(output, 'getWriter')) return nodeOutflow(output as Writable)
  const writer = (output as WritableStream<Uint8Array>).getWriter()
  return {
    write: async (bytes) => writer.write(bytes),
    end: async () => writer.close(),
    abort: (error) => void writer.abort(error).catch(ignore),
  }
}

function nodeOutflow(stream: Writable): Outflow {
  // As in `pipeline`, the process's own output stays open.
  const staysOpen = stream === process.stdout || stream === process.stderr
  let failWrite: (error: unknown) => void = ignore
  let failure: { error: unknown } | undefined
  const fail = (error: unknown): void => failWrite((failure ??= { error }).error)
  const done = staysOpen ? Promise.resolve() : finished(stream, { readable: false })
  // A destroyed stream never calls back for a write that it holds.
  if (!staysOpen) done.then(() => fail(new ChainError('EPIPE', 'the stream was ended by someone else')), fail)
  return {
    write: (bytes) =>
      new Promise((resolve, reject) => {
        if (failure) return reject(failure.error)
        failWrite = reject
        stream.write(bytes, (error) => (error ? reject(stream.errored ?? error) : resolve()))
      }),
    end() {
      if (!staysOpen) stream.end()
      return done
    },
    abort(error) {
      if (!staysOpen) stream.destroy(error as Error)
    },
  }
}
