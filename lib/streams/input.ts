// Reads a caller's stream of any kind. Sources, entry bodies and the output of a `through` stage all come through here.
import { Readable } from 'node:stream'

import { type BytesLike, describe, toBytes } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { alreadyRead, beingRead, type Chunks, type HoldOptions } from './chunks'
import { type InputItem, InputQueue } from './input-queue'
import { type ByteInput, hasMethod, inputKindOf } from './kinds'
import { NodeChunks } from './node-input'
import type { AnyStream } from './node-state'

/** A stream's bytes, as the core asks for them. */
export interface StreamInput {
  /** A handler for the core: the next bytes, or `null` at the end. */
  take(): InputItem | Promise<InputItem>
  /** Releases the stream, and stops it if it has not ended. */
  close(error?: unknown): void
}

/** A stream of any values that `hold` has taken over. */
export interface Held<T> extends AsyncIterable<T> {
  next(): IteratorResult<T> | Promise<IteratorResult<T>>
  close(error?: unknown): void
}

/** The iterators that have been read here. An iterator cannot be asked whether it was read before. */
const usedIterators = new WeakSet<object>()

function webChunks(stream: ReadableStream<unknown>, { keepsOpen }: HoldOptions): Chunks {
  const wasRead = Readable.isDisturbed(stream as unknown as Readable)
  if (stream.locked) throw beingRead()
  const reader = stream.getReader()
  return {
    wasRead,
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    stop: (error) => (keepsOpen ? reader.releaseLock() : reader.cancel(error)),
  }
}

function iteratorChunks(iterator: Iterator<unknown> | AsyncIterator<unknown>, { keepsOpen }: HoldOptions): Chunks {
  const wasRead = usedIterators.has(iterator)
  let isDone = false
  const note = (step: IteratorResult<unknown>): IteratorResult<unknown> => {
    if (step.done) isDone = true
    return step
  }
  usedIterators.add(iterator)
  return {
    wasRead,
    next() {
      const step = iterator.next()
      return hasMethod(step, 'then') ? Promise.resolve(step).then(note) : note(step as IteratorResult<unknown>)
    },
    stop: () => isDone || keepsOpen || iterator.return?.(),
  }
}

/** Asks for the first chunk now, and keeps it for the first `next`. */
function withFirstReadStarted(chunks: Chunks): Chunks {
  const first = [new Promise<IteratorResult<unknown>>((resolve) => resolve(chunks.next()))]
  first[0]?.catch(ignore)
  return { ...chunks, next: () => first.pop() ?? chunks.next() }
}

function chunksOf(input: unknown, options: HoldOptions): Chunks {
  switch (inputKindOf(input)) {
    case 'node':
      return new NodeChunks(input as AnyStream, options)
    case 'web':
      return webChunks(input as ReadableStream<unknown>, options)
    case 'blob':
      return chunksOf((input as Blob).stream(), {})
    case 'body': {
      const { body, bodyUsed } = input as Response
      if (bodyUsed) throw alreadyRead()
      // The `body` of node-fetch may be bytes.
      if (!inputKindOf(body)) return chunksOf(body === null ? [] : [body], options)
      // A Web body may wrap a Node stream, and does not listen to that stream until its own first read.
      return inputKindOf(body) === 'web' ? withFirstReadStarted(chunksOf(body, options)) : chunksOf(body, options)
    }
    case 'async': {
      const chunks = iteratorChunks((input as AsyncIterable<unknown>)[Symbol.asyncIterator](), options)
      // The iterator of a Node stream has the stream as its `stream` property, and listens only once it is started.
      return options.startsIterable || inputKindOf((input as { stream?: unknown }).stream) === 'node'
        ? withFirstReadStarted(chunks)
        : chunks
    }
    case 'sync':
      return iteratorChunks((input as Iterable<unknown>)[Symbol.iterator](), options)
    default:
      throw invalidArgument(`expected a stream, but got ${describe(input)}`)
  }
}

/** Takes over `input` at once. Throws, or fails at the first read, if another reader has taken its chunks. */
export function hold<T>(input: ByteInput | AsyncIterable<T>, options: HoldOptions = {}): Held<T> {
  const chunks = chunksOf(input, options)
  let mayBeSpent = chunks.wasRead
  let isClosed = false
  // An earlier reader may have taken only a header, which is allowed. If nothing is left, it took the whole stream.
  const checkFirst = (step: IteratorResult<unknown>): IteratorResult<unknown> => {
    if (step.done) throw alreadyRead()
    mayBeSpent = false
    return step
  }
  const next = (): ReturnType<Chunks['next']> =>
    mayBeSpent ? Promise.resolve(chunks.next()).then(checkFirst) : chunks.next()
  return {
    next: next as Held<T>['next'],
    [Symbol.asyncIterator]: () => ({ next }) as AsyncIterator<T>,
    close(error) {
      if (isClosed) return
      isClosed = true
      // A failure to stop the stream is ignored, because the operation already has its result or its error.
      new Promise((resolve) => resolve(chunks.stop(error))).catch(ignore)
    },
  }
}

/** `hold`, for a stream of bytes. Reading starts at the first `take`. */
export function openInput(input: ByteInput, options?: HoldOptions): StreamInput {
  const queue = new InputQueue()
  const held = hold<BytesLike>(input, options)
  let state: 'new' | 'reading' | 'closed' = 'new'

  async function pump(): Promise<void> {
    let resume = ignore
    const onResume = (): void => resume()
    while (state === 'reading') {
      let step = held.next()
      if (hasMethod(step, 'then')) step = await step
      const { done, value } = step as IteratorResult<BytesLike>
      if (done) return queue.mark(null)
      if (queue.write(toBytes(value, 'a chunk of the stream'), onResume)) continue
      await new Promise<void>((resolve) => (resume = resolve))
    }
  }

  return {
    take() {
      if (state === 'new') {
        state = 'reading'
        pump().catch((error: unknown) => queue.fail(error))
      }
      return queue.take()
    },
    close(error) {
      state = 'closed'
      held.close(error)
    },
  }
}
