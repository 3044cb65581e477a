// Runs the job behind a stream that a chain returns. Node streams, Web streams and iterators all use it.
import { AsyncResource } from 'node:async_hooks'

import { checkCallback } from '../base/arguments'
import { ChainError, invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import { onAbort } from '../engine/abort'
import type { Handlers } from '../engine/handlers'
import type { Launch } from '../engine/route'
import { callSite, withCallers } from '../engine/trace'
import { type Flush, InputQueue } from './input-queue'

export type Callback = (error?: Error | null) => void

/** The stream that a job serves. */
export interface SessionStream {
  /** Takes output. After false, no more comes until `resume`. */
  push(bytes: Buffer): boolean
  /** The job has given all its output. */
  end(): void
  /** The job has failed, after the output given so far. */
  fail(error: Error): void
  /** The caller's signal has fired. */
  abort(reason: Error): void
}

/** One job of the core: it queues the stream's writes as the job's input, and pushes the job's output to the stream. */
export class StreamJob {
  readonly #launch: () => Promise<unknown>
  readonly #release: Launch['release']
  readonly #stop = new AbortController()
  readonly #input = new InputQueue()
  readonly #callSite = callSite()
  readonly #signal: AbortSignal | undefined
  #stream: SessionStream | undefined
  #job: Promise<void> | undefined
  #unwatch = ignore
  #resumeJob = ignore
  /** The callback of the write, flush or end that is under way. */
  #pending: Callback | undefined

  /** The caller has checked the keys of `options`. */
  constructor(launch: Launch, options: OperationOptions | undefined) {
    const { signal, onProgress } = options ?? {}
    checkCallback(onProgress, 'onProgress')
    if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
      throw invalidArgument('`signal` must be an AbortSignal')
    }
    this.#signal = signal
    this.#release = launch.release
    const handlers: Handlers = { read: this.#input.takeWithFlush, write: this.#push, flushed: () => this.#complete() }
    this.#launch = AsyncResource.bind(async () => launch(handlers, { signal: this.#stop.signal, onProgress }))
  }

  /** Whether no write, flush or end is under way. */
  get isIdle(): boolean {
    return this.#pending === undefined
  }

  /** Whether the job has taken every byte that was written. */
  get hasTakenAll(): boolean {
    return this.#input.isEmpty
  }

  /** Sets the stream that gets the output, and starts to watch the caller's signal. */
  attach(stream: SessionStream): void {
    const signal = this.#signal
    this.#stream = stream
    if (signal?.aborted) stream.abort(signal.reason as Error)
    else if (signal) this.#unwatch = onAbort(signal, () => stream.abort(signal.reason as Error))
  }

  start(): void {
    if (this.#job || this.#stop.signal.aborted) return
    this.#job = this.#launch().then(
      () => {
        this.#stream?.end()
        this.#complete()
      },
      (error: unknown) => {
        if (!this.#stop.signal.aborted) this.#stream?.fail(withCallers(error, this.#callSite) as Error)
      },
    )
  }

  /** Asks for more output. */
  resume(): void {
    this.start()
    this.#resumeJob()
  }

  /** `callback` is called when `bytes` may be reused. */
  write(bytes: Uint8Array, callback: Callback): void {
    this.#pending = callback
    if (this.#input.write(bytes, this.#complete)) this.#complete()
  }

  /** Queues a flush or, with `null`, the end. `callback` is called when it has passed the whole chain. */
  mark(item: Flush | null, callback: Callback): void {
    this.#pending = callback
    this.#input.mark(item)
  }

  /** Stops the job, fails what is under way, and calls `done` once the job has let go of its files. */
  close(error: unknown, done: () => void): void {
    const close = (): void => {
      this.#complete((error as Error | null) ?? new ChainError('ERR_STREAM_DESTROYED', 'the stream was destroyed'))
      done()
    }
    this.#unwatch()
    this.#stop.abort(error ?? undefined)
    if (this.#job) return void this.#job.then(close)
    this.#release?.(error)
    close()
  }

  readonly #push = (bytes: Buffer): Promise<void> | undefined => {
    // `push` may call `resume` before it returns.
    const resumed = new Promise<void>((resolve) => (this.#resumeJob = resolve))
    return this.#stream?.push(bytes) ? undefined : resumed
  }

  readonly #complete = (error?: Error): void => {
    const callback = this.#pending
    this.#pending = undefined
    callback?.(error)
  }
}
