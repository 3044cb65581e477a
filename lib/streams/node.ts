// Node streams over a running job.
import { AsyncResource } from 'node:async_hooks'
import { Duplex, Readable, Writable } from 'node:stream'

import { checkCallback, checkOptions } from '../arguments'
import { type Handlers, onAbort } from '../engine/jobs'
import { invalidArgument, unsupported } from '../errors'
import type { OperationOptions } from '../options'
import { ignore } from './ends'
import { Feed, type FlushMode } from './feed'

/** A stream that can make what was written so far decodable at the other end. */
export interface Flushable {
  /**
   * Resolves when the other end can decode all that was written. Rejects with `ERR_UNSUPPORTED`, and leaves
   * the stream usable, if a stage cannot deliver that.
   *
   * @param mode As in zlib. Default: `'sync'`.
   */
  flush(mode?: FlushMode): Promise<void>
}

/** Starts the job behind a stream. It asks `read` for input and gives output to `write`. */
export type Launch = (handlers: Handlers, options: OperationOptions) => Promise<unknown>

type Callback = (error?: Error | null) => void

const HIGH_WATER_MARK = 256 << 10
const FLUSH_MODES: readonly FlushMode[] = ['none', 'partial', 'sync', 'full', 'finish']

/** Empty chunks that stand for flushes, so that each keeps its place among the writes. */
const flushMarkers = new WeakMap<Buffer, FlushMode>()

/** Ties one job to one stream: a failure or a `destroy` on either side ends both. */
class Session {
  readonly #launch: () => Promise<unknown>
  readonly #stop = new AbortController()
  readonly #feed = new Feed()
  readonly #signal: AbortSignal | undefined
  #stream: Readable | Writable | undefined
  #job: Promise<unknown> | undefined
  #unwatch = ignore
  #resumeJob = ignore
  /** The callback of the write, flush or end that is under way. */
  #pending: Callback | undefined

  constructor(launch: Launch, options: OperationOptions | undefined) {
    const { signal, onProgress } = checkOptions(options, 'a stream')
    checkCallback(onProgress, 'onProgress')
    if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
      throw invalidArgument('`signal` must be an AbortSignal')
    }
    this.#signal = signal
    const handlers = { read: this.#feed.take, write: this.#push, flushed: this.#complete }
    this.#launch = AsyncResource.bind(async () => launch(handlers, { signal: this.#stop.signal, onProgress }))
  }

  attach<S extends Readable | Writable>(stream: S): S {
    const signal = this.#signal
    this.#stream = stream
    if (signal?.aborted) stream.destroy(signal.reason as Error)
    else if (signal) this.#unwatch = onAbort(signal, () => stream.destroy(signal.reason as Error))
    return stream
  }

  start(): void {
    const stream = this.#stream
    if (this.#job || !stream || stream.destroyed) return
    this.#job = this.#launch().then(
      () => {
        if (stream instanceof Readable) stream.push(null)
        this.#complete()
      },
      (error: Error) => stream.destroy(error),
    )
  }

  readonly read = (): void => {
    this.start()
    this.#resumeJob()
  }

  readonly write = (chunk: Buffer, _encoding: string, callback: Callback): void => {
    const mode = chunk.length === 0 ? flushMarkers.get(chunk) : undefined
    this.#pending = callback
    if (mode) this.#feed.mark(mode)
    else if (this.#feed.write(chunk, this.#complete)) this.#complete()
  }

  readonly final = (callback: Callback): void => {
    this.#pending = callback
    this.#feed.mark(null)
  }

  /** The stream closes only once the job has let go of its files. */
  readonly destroy = (error: Error | null, callback: Callback): void => {
    this.#unwatch()
    const close = (): void => {
      this.#complete(error ?? new Error('the stream was destroyed'))
      callback(error)
    }
    this.#stop.abort(error ?? undefined)
    if (this.#job) void this.#job.then(close)
    else close()
  }

  readonly #push = (bytes: Buffer): Promise<void> | undefined => {
    // `push` may call `read` before it returns.
    const resumed = new Promise<void>((resolve) => (this.#resumeJob = resolve))
    return (this.#stream as Readable).push(bytes) ? undefined : resumed
  }

  readonly #complete = (error?: Error): void => {
    const callback = this.#pending
    this.#pending = undefined
    callback?.(error)
  }
}

function withFlush<S extends Writable>(stream: S, cannotFlush: string | undefined): S & Flushable {
  const flush = (mode: FlushMode = 'sync'): Promise<void> =>
    new Promise((resolve, reject) => {
      if (!FLUSH_MODES.includes(mode)) throw invalidArgument(`the flush mode must be one of ${FLUSH_MODES.join(', ')}`)
      if (stream.writableEnded) throw invalidArgument('cannot flush a stream after its end()')
      if (cannotFlush && mode !== 'none' && (mode !== 'finish' || cannotFlush === 'through')) {
        throw unsupported(`${cannotFlush} cannot flush: it holds bytes back until the stream ends`, cannotFlush)
      }
      const marker = Buffer.alloc(0)
      if (mode !== 'none') flushMarkers.set(marker, mode)
      stream.write(marker, (error) => (error ? reject(stream.errored ?? error) : resolve()))
    })
  return Object.assign(stream, { flush })
}

/** Its job starts at the first read, so an unused reader holds nothing. */
export function readableOf(launch: Launch, options?: OperationOptions): Readable {
  const session = new Session(launch, options)
  const { read, destroy } = session
  return session.attach(new Readable({ read, destroy, highWaterMark: HIGH_WATER_MARK }))
}

export function writableOf(
  launch: Launch,
  options: OperationOptions | undefined,
  cannotFlush?: string,
): Writable & Flushable {
  const session = new Session(launch, options)
  const { write, final, destroy } = session
  const stream = session.attach(new Writable({ write, final, destroy, highWaterMark: HIGH_WATER_MARK }))
  session.start()
  return withFlush(stream, cannotFlush)
}

export function duplexOf(launch: Launch, options?: OperationOptions): Duplex {
  const session = new Session(launch, options)
  const { read, write, final, destroy } = session
  const stream = session.attach(new Duplex({ read, write, final, destroy, highWaterMark: HIGH_WATER_MARK }))
  session.start()
  return stream
}

export function encoderOf(
  launch: Launch,
  options: OperationOptions | undefined,
  cannotFlush?: string,
): Duplex & Flushable {
  return withFlush(duplexOf(launch, options), cannotFlush)
}
