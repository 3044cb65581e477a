// The Node streams that also have a `result`: a promise of what their job gave.
import { Readable, type Stream, Writable } from 'node:stream'

import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import type { Launch } from '../engine/route'
import { closedEarly } from './chunks'
import { streamOptionsFor, withOutput } from './node'
import { closeWithDestinations, closeWithSources } from './pipes'
import { type Callback, StreamJob } from './stream-job'

type WithResult<S, Result> = S & { readonly result: Promise<Result> }

/** The promise of a stream's job. It keeps its first outcome, and is never an unhandled rejection. */
class Outcome<Result> {
  readonly #promise: Promise<Result>
  #resolve: (value: Result) => void = ignore
  #reject: (error: unknown) => void = ignore
  #success: { value: Result } | undefined

  constructor() {
    this.#promise = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
    this.#promise.catch(ignore)
  }

  get hasSucceeded(): boolean {
    return this.#success !== undefined
  }

  /** A job that was stopped leaves the error to the stream, which knows why. */
  watch(launch: Launch<Result>): Launch {
    return async (handlers, options) => {
      try {
        this.#success = { value: await launch(handlers, options) }
      } catch (error) {
        if (!options.signal?.aborted) this.#reject(error)
        throw error
      }
    }
  }

  /** Resolves if the job has succeeded and `isWhole`, and otherwise rejects. */
  settle(isWhole: boolean, error?: Error | null): void {
    if (this.#success && isWhole) this.#resolve(this.#success.value)
    else this.#reject(error ?? closedEarly())
  }

  /** A caller who takes `result` learns of a failure from it, and so needs no listener for 'error'. */
  addTo<S extends Stream>(stream: S): WithResult<S, Result> {
    let isTaken = false
    const get = (): Promise<Result> => {
      if (!isTaken) stream.on('error', ignore)
      isTaken = true
      return this.#promise
    }
    return Object.defineProperty(stream, 'result', { get, configurable: true }) as WithResult<S, Result>
  }
}

/** Its job starts at the first read. `result` resolves only once every byte has been read. */
export function readableWithResult<Result>(
  launch: Launch<Result>,
  options: OperationOptions | undefined,
): WithResult<Readable, Result> {
  const outcome = new Outcome<Result>()
  const job = new StreamJob(outcome.watch(launch), options)
  const stream: Readable = new Readable({
    ...streamOptionsFor(job),
    destroy(error, callback) {
      const isWhole = outcome.hasSucceeded && stream.readableLength === 0
      job.close(error, () => {
        outcome.settle(isWhole, error)
        callback(error)
      })
    },
  })
  closeWithDestinations(stream)
  return outcome.addTo(withOutput(job, stream))
}

/** For a job that may be done before its input ends. What is written after that is dropped. */
export function writableWithResult<Result>(
  launch: Launch<Result>,
  options: OperationOptions | undefined,
): WithResult<Writable, Result> {
  const outcome = new Outcome<Result>()
  const job = new StreamJob(outcome.watch(launch), options)
  const stream = new Writable({
    ...streamOptionsFor(job),
    write: (chunk: Buffer, _encoding, callback: Callback) =>
      outcome.hasSucceeded ? callback() : job.write(chunk, callback),
    final: (callback) => (outcome.hasSucceeded ? callback() : job.mark(null, callback)),
    destroy: (error, callback) =>
      job.close(error, () => {
        outcome.settle(true, error)
        callback(error)
      }),
  })
  const destroy = (error: Error): void => void stream.destroy(error)
  closeWithSources(stream)
  job.attach({ push: () => true, end: () => outcome.settle(true), fail: destroy, abort: destroy })
  job.start()
  return outcome.addTo(stream)
}
