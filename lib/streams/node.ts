// The Node streams that a chain returns: readers, writers and transforms, each backed by one job of the core.
import { Duplex, Readable, Writable } from 'node:stream'

import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import type { Launch } from '../engine/route'
import { startTimer } from '../engine/timer'
import { type Flushable, flushModeOf, withFlush } from './flush'
import { failAfterQueued } from './late-error'
import { isIdleClosing } from './output-types'
import { type Callback, StreamJob } from './stream-job'

export const HIGH_WATER_MARK: number = 256 << 10

/** How long a failure waits behind queued bytes if nothing reads yet. The caller may only be listening for 'error'. */
const LATE_READER_MS = 1000

interface JobStreamOptions {
  highWaterMark: number
  write(chunk: Buffer, encoding: string, callback: Callback): void
  final(callback: Callback): void
  destroy(error: Error | null, callback: Callback): void
}

/** The options that tie a stream to `job`. Each class of stream takes those that it knows. */
export function streamOptionsFor(job: StreamJob): JobStreamOptions {
  return {
    highWaterMark: HIGH_WATER_MARK,
    write(chunk: Buffer, _encoding: string, callback: Callback): void {
      const mode = flushModeOf(chunk)
      if (mode) job.mark(mode, callback)
      else job.write(chunk, callback)
    },
    final: (callback: Callback): void => job.mark(null, callback),
    destroy: (error: Error | null, callback: Callback): void => job.close(error, () => callback(error)),
  }
}

/** Sends the job's output, end and failure to the readable side of `stream`. */
export function withOutput<S extends Readable>(job: StreamJob, stream: S): S {
  let hasOutput = false
  let wasAsked = false
  stream._read = () => {
    // Only a call before the first push proves a reader: after a push, Node calls `_read` by itself.
    wasAsked ||= !hasOutput
    job.resume()
  }
  const hasReader = (): boolean => wasAsked || stream.readableDidRead || stream.readableFlowing !== null
  job.attach({
    push(bytes) {
      hasOutput = true
      return stream.push(bytes)
    },
    end: () => void stream.push(null),
    fail(error) {
      failAfterQueued(stream, error)
      if (stream.destroyed || hasReader()) return
      const stopWaiting = startTimer(LATE_READER_MS, () => void (hasReader() || stream.destroy(error)))
      stream.once('close', stopWaiting)
    },
    abort: (reason) => void stream.destroy(reason),
  })
  return stream
}

/** A readable whose job starts at its first read. */
export function readableOf(launch: Launch, options?: OperationOptions): Readable {
  const job = new StreamJob(launch, options)
  return withOutput(job, new Readable(streamOptionsFor(job)))
}

/** `holdsBytes` says whether the chain may keep what is written from its target until a flush. */
export function writableOf(
  launch: Launch,
  options: OperationOptions | undefined,
  cannotFlush: string | undefined,
  holdsBytes: boolean,
): Writable & Flushable {
  const job = new StreamJob(launch, options)
  const streamOptions = streamOptionsFor(job)
  let isFlushed = true
  let pipedSources = 0
  const stream = new Writable({
    ...streamOptions,
    write(chunk: Buffer, encoding, callback) {
      isFlushed = flushModeOf(chunk) !== undefined || (isFlushed && chunk.length === 0)
      streamOptions.write(chunk, encoding, callback)
    },
  })
  stream.on('pipe', () => pipedSources++).on('unpipe', () => pipedSources--)
  const fail = (error: Error): void => {
    const losesNothing = job.isIdle && pipedSources === 0 && (isFlushed || (!holdsBytes && job.hasTakenAll))
    // If a client disconnects between two messages and no byte is lost, the error must not crash a server that
    // listens only for 'close'.
    if (losesNothing && isIdleClosing(error)) stream.on('error', ignore)
    stream.destroy(error)
  }
  job.attach({ push: () => true, end: ignore, fail, abort: (reason) => void stream.destroy(reason) })
  job.start()
  return withFlush(stream, cannotFlush)
}

export function duplexOf(launch: Launch, options?: OperationOptions): Duplex {
  const job = new StreamJob(launch, options)
  const stream = withOutput(job, new Duplex(streamOptionsFor(job)))
  job.start()
  return stream
}
