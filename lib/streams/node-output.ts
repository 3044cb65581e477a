// Writes a stream of Node, or of a library in its style. As `pipe` does, it follows the result of `write` and
// 'drain', because middleware and streamx never call a write's callback.
import { finished, type Writable } from 'node:stream'

import { ChainError } from '../base/errors'
import { ignore } from '../base/ignore'
import { afterTurn, nextTurn } from '../engine/time'
import { closedEarly } from './chunks'
import {
  type AnyStream,
  endsWhenDestroyed,
  errorFromFinished,
  errorOf,
  ignoreLateErrors,
  isDestroyed,
  listen,
  onDrain,
  onSilentDestroy,
} from './node-state'
import { noteIdleFailure, type OutputOptions, type StreamOutput } from './output-types'

export interface AnyWritable extends AnyStream {
  write(chunk: Buffer, callback: (error?: Error | null) => void): unknown
  end(): unknown
  writableCorked?: number
  writableEnded?: boolean
  /** node-tar's parser has this in place of `destroy`. */
  abort?(error: unknown): unknown
  /** Compression middleware adds this to an HTTP response. */
  flush?(): unknown
}

type OnFinished = (error?: Error | null) => void

/** One set of listeners for each stream, since Node warns if many writes to stdout each add their own. */
const watches = new WeakMap<AnyWritable, { callbacks: Set<OnFinished>; stop(): void }>()

function onFinished(stream: AnyWritable, callback: OnFinished): () => void {
  let watch = watches.get(stream)
  if (!watch) {
    const stop = finished(stream as unknown as Writable, { readable: false }, (error) => {
      // stdout outlives its errors, so a later write needs a new watch.
      watches.delete(stream)
      watch?.callbacks.forEach((each) => each(error))
      if (!watch) callback(error)
    })
    watches.set(stream, (watch = { callbacks: new Set(), stop }))
  }
  const own = watch
  own.callbacks.add(callback)
  return () => {
    if (!own.callbacks.delete(callback) || own.callbacks.size > 0) return
    if (watches.get(stream) === own) watches.delete(stream)
    own.stop()
  }
}

/**
 * Whether `write` is sure to call its callback. That holds for the method of the class that does the buffering, and
 * not for one that middleware or a subclass has put in its place.
 */
function alwaysCallsBack(stream: AnyWritable): boolean {
  let owner: object = stream
  while (!Object.hasOwn(owner, 'write') && Object.getPrototypeOf(owner)) owner = Object.getPrototypeOf(owner) as object
  const isKnown = typeof stream._writableState?.finished === 'boolean' || 'setHeader' in stream
  return isKnown && Object.hasOwn(owner, 'cork') && stream.write.length === 3
}

/**
 * Whether the stream was destroyed during its `_final`. `finished` takes that for success, but `_final` is where an
 * upload commits. Sockets are left out, since theirs commits nothing.
 */
function wasDestroyedInFinal(stream: AnyWritable): boolean {
  const state = stream._writableState
  return isDestroyed(stream) && state?.finished === false && !state.prefinished && !('remoteAddress' in stream)
}

const endedElsewhere = (): ChainError => new ChainError('EPIPE', 'the stream was ended by someone else')

/** Writes one operation's bytes to a Node-style stream, and reports its failure or early close. */
export class NodeOutput implements StreamOutput {
  readonly #stream: AnyWritable
  readonly #ends: boolean
  readonly #destroys: boolean
  readonly #removers: (() => void)[]
  #state: 'writing' | 'ending' | 'released' = 'writing'
  #failure: { error: unknown } | undefined
  #onFailure: (error: unknown) => void = ignore
  /** The write or the end that is under way. */
  #pending: { resolve(): void; reject(error: unknown): void } | undefined
  #awaitsDrain = false
  #awaitsCallback = false
  /** The last write has not called back. */
  #isWriting = false
  #afterWrite: (() => void) | undefined

  constructor(stream: AnyWritable, { ends = true, destroys = true }: OutputOptions) {
    // As in `pipeline`, the process's own output stays open.
    const isOwnOutput = stream === (process.stdout as unknown) || stream === (process.stderr as unknown)
    this.#stream = stream
    this.#ends = ends && !isOwnOutput
    this.#destroys = destroys && !isOwnOutput
    this.#removers = [
      onDrain(stream, this.#onDrain),
      onFinished(stream, this.#onFinished),
      onSilentDestroy(stream, () => this.#fail(closedEarly())),
    ]
    // A write to an ended or destroyed stream would throw, emit an error or be lost, so the operation fails now.
    if (stream.writableEnded) this.#fail(errorOf(stream) ?? endedElsewhere())
    else if (isDestroyed(stream)) this.#fail(errorOf(stream) ?? closedEarly())
  }

  readonly write = (bytes: Buffer): Promise<void> =>
    this.#runPending(() => {
      const stream = this.#stream
      if (stream.writableEnded) throw endedElsewhere()
      // Waiting for the callback, where it is sure to come, keeps a later failure from dropping these bytes.
      const waitsForCallback = alwaysCallsBack(stream) && !stream.writableCorked
      const pending = this.#pending
      let hasReturned = false
      // These are set first, because 'drain' or the callback may come before `write` returns.
      this.#awaitsDrain = true
      this.#awaitsCallback = true
      this.#isWriting = true
      const hasRoom = stream.write(bytes, (error) => {
        if (error) this.#fail(errorOf(stream) ?? error)
        if (this.#pending !== pending) return
        this.#isWriting = this.#awaitsCallback = false
        // An asynchronous callback counts as 'drain', except in minipass, which calls back for bytes it only buffered.
        if (hasReturned && stream.emittedEnd === undefined) this.#awaitsDrain = false
        this.#afterWrite?.()
        this.#resolveIfWritten()
      })
      hasReturned = true
      if (hasRoom !== false || waitsForCallback) this.#awaitsDrain = false
      if (!waitsForCallback) this.#awaitsCallback = false
      this.#resolveIfWritten()
    })

  readonly flush = (): void => {
    if ('setHeader' in this.#stream) this.#stream.flush?.()
  }

  readonly end = async (): Promise<void> => {
    if (this.#ends) {
      this.#state = 'ending'
      await this.#runPending(() => this.#stream.end())
    } else if (!alwaysCallsBack(this.#stream)) {
      // The last write has no callback to wait for, and may yet fail. Only streamx can tell when it is done.
      const { drained } = this.#stream.constructor as { drained?(stream: AnyWritable): Promise<unknown> }
      await drained?.(this.#stream)
      await nextTurn()
    }
    if (this.#failure) throw this.#failure.error
    this.#release()
  }

  readonly abort = (error: unknown): void => {
    const stream = this.#stream
    this.#release()
    if (!this.#destroys) return this.#ignorePendingWriteError()
    ignoreLateErrors(stream)
    try {
      if (stream.destroy) stream.destroy(error)
      else stream.abort?.(error)
    } catch {
      // A failure to destroy the stream is ignored, because the operation already has an error to report.
    }
  }

  readonly onFailure = (callback: (error: unknown) => void): void => {
    this.#onFailure = callback
    if (this.#failure) callback(this.#failure.error)
  }

  /** A write that was given up can still fail, and its error must not end the process. */
  #ignorePendingWriteError(): void {
    const stream = this.#stream
    if (!this.#isWriting) return
    if (!alwaysCallsBack(stream)) return ignoreLateErrors(stream)
    const remove = listen(stream, { error: () => {} })
    this.#afterWrite = () => afterTurn(remove)
  }

  #runPending(action: () => unknown): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure.error)
      this.#pending = { resolve, reject }
      action()
    })
  }

  readonly #onDrain = (): void => {
    this.#awaitsDrain = false
    this.#resolveIfWritten()
  }

  #resolveIfWritten(): void {
    if (this.#state === 'writing' && !this.#awaitsDrain && !this.#awaitsCallback) this.#pending?.resolve()
  }

  readonly #onFinished = (error?: Error | null): void => {
    const stream = this.#stream
    if (error) this.#fail(errorFromFinished(stream, error))
    else if (endsWhenDestroyed(stream) && isDestroyed(stream)) afterTurn(() => this.#fail(closedEarly()))
    else if (wasDestroyedInFinal(stream)) this.#fail(closedEarly())
    else if (this.#state === 'ending') this.#pending?.resolve()
    else this.#fail(endedElsewhere())
  }

  #fail(error: unknown): void {
    if (this.#failure || this.#state === 'released') return
    this.#failure = { error }
    if (!this.#awaitsDrain && !this.#awaitsCallback) noteIdleFailure(error)
    this.#pending?.reject(error)
    this.#onFailure(error)
  }

  #release(): void {
    const stream = this.#stream
    const hasEnded = this.#state === 'ending'
    this.#state = 'released'
    this.#onFailure = ignore
    const unwatch = (): void => this.#removers.forEach((remove) => remove())
    if (hasEnded) ignoreLateErrors(stream)
    // After a failure the listeners stay for one more turn, because 'error' is emitted after the write's callback.
    if (this.#failure) afterTurn(unwatch)
    else unwatch()
  }
}
