// An entry's contents as a Node stream. Most bodies are small and have come already, and then need none of the waiting.
import { Readable } from 'node:stream'

import { ignore } from '../base/ignore'
import { failAfterQueued } from '../streams/late-error'

const WATCHED_EVENTS = ['end', 'close', 'error']

/** Two ways to read one body. Only one of them is used. */
export interface BodySource {
  /** All of it, if that takes no wait. */
  whole(): Buffer | undefined
  chunks(): AsyncIterator<Buffer>
}

export class BodyStream extends Readable {
  readonly #source: BodySource
  #chunks: AsyncIterator<Buffer> | undefined
  #isStarted = false

  constructor(source: BodySource, signal: AbortSignal | undefined) {
    super(signal && { signal })
    this.#source = source
  }

  override _read(): void {
    if (this.#pushWhole()) return
    this.#chunks ??= this.#source.chunks()
    this.#chunks.next().then(
      ({ done, value }) => this.push(done ? null : value),
      (error: Error) => failAfterQueued(this, error),
    )
  }

  /** Node's own iterator sets up many listeners, and takes several promises for each chunk. */
  override [Symbol.asyncIterator](): ReturnType<Readable[typeof Symbol.asyncIterator]> {
    const isWatched = this.readableFlowing !== null || WATCHED_EVENTS.some((name) => this.listenerCount(name) > 0)
    return !isWatched && !this.destroyed && this.#pushWhole() ? this.#takeBuffered() : super[Symbol.asyncIterator]()
  }

  /** Leaves the stream as Node's iterator does, and hands over to that if the loop's body has used the stream. */
  async *#takeBuffered(): AsyncGenerator<Buffer, undefined> {
    // The loop gets any error, so it must not count as unhandled.
    this.on('error', ignore)
    try {
      // Asking for the exact length does not end the stream, so the loop's body can still `unshift`.
      if (!this.destroyed && this.readableLength > 0) yield this.read(this.readableLength)
      if (this.destroyed || this.readableLength > 0) return yield* super[Symbol.asyncIterator]()
      await new Promise((resolve) => this.once('close', resolve).read())
      if (this.errored) throw this.errored
    } finally {
      this.destroy()
    }
  }

  #pushWhole(): boolean {
    const whole = this.#isStarted ? undefined : this.#source.whole()
    this.#isStarted = true
    if (!whole) return false
    if (whole.length > 0) this.push(whole)
    this.push(null)
    return true
  }
}
