// Compresses a body that is written in pieces, and decides when to flush it.
import type { Duplex } from 'node:stream'

import { ignore } from '../base/ignore'
import { startTimer } from '../engine/timer'
import type { Flushable } from '../streams/flush'
import type { Callback } from '../streams/stream-job'
import type { Coding } from './codings'

/** Where the compressed bytes go. */
export interface EncodedTarget {
  /** After false, nothing more comes until `resume`. */
  write(bytes: Buffer): boolean
  end(): void
  fail(error: Error): void
  /** The encoder can take more, after a `write` that gave false. */
  drain(): void
}

/**
 * A flush after this much input bounds what a slow client makes the server hold. Without it, the encoders would gather
 * several blocks of megabytes each.
 */
const MAX_UNFLUSHED = 256 << 10
/** A body that trickles is sent on after at most this long. */
const MAX_DELAY_MS = 20

/** The encoders that hold bytes back. One timer serves them all. */
const delayed = new Set<BodyEncoder>()
let isTimerRunning = false

function flushLater(encoder: BodyEncoder): void {
  delayed.add(encoder)
  if (isTimerRunning) return
  isTimerRunning = true
  startTimer(MAX_DELAY_MS, () => {
    isTimerRunning = false
    for (const each of delayed) each.flush()
  })
}

export class BodyEncoder {
  readonly #stream: Duplex & Flushable
  readonly #flushesAtOnce: boolean
  #unflushed = 0

  /** With `flushesAtOnce`, the writes of one tick are flushed at its end. */
  constructor(coding: Coding, target: EncodedTarget, isEventStream: boolean, flushesAtOnce: boolean) {
    const stream = (this.#stream = (isEventStream ? coding.eventCodec : coding.codec).encoder())
    this.#flushesAtOnce = isEventStream || flushesAtOnce
    if (coding.prefix) stream.unshift(coding.prefix)
    stream
      .on('data', (bytes: Buffer) => target.write(bytes) || stream.pause())
      .on('end', () => target.end())
      .on('error', (error) => target.fail(error))
      .on('drain', () => target.drain())
  }

  get needsDrain(): boolean {
    return this.#stream.writableNeedDrain
  }

  /** Gives false if the caller should wait for `drain`. `callback` is called when `bytes` may be reused. */
  write(bytes: Uint8Array, callback?: Callback): boolean {
    const hasRoom = this.#stream.write(bytes, callback)
    const wasFlushed = this.#unflushed === 0
    this.#unflushed += bytes.length
    if (this.#unflushed >= MAX_UNFLUSHED) this.flush()
    else if (wasFlushed && this.#flushesAtOnce) queueMicrotask(() => this.flush())
    else if (wasFlushed) flushLater(this)
    return hasRoom
  }

  flush(): void {
    // A failure reaches the target as the stream's 'error'.
    if (this.#forgetUnflushed()) this.#stream.flush(ignore)
  }

  end(): void {
    this.#forgetUnflushed()
    this.#stream.end()
  }

  resume(): void {
    this.#stream.resume()
  }

  destroy(): void {
    this.#forgetUnflushed()
    this.#stream.destroy()
  }

  /** Says whether there was anything to flush. */
  #forgetUnflushed(): boolean {
    const hadBytes = this.#unflushed > 0
    this.#unflushed = 0
    delayed.delete(this)
    return hadBytes
  }
}
