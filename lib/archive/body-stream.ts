// An entry's contents as a Node stream. Most bodies are small and have come already, and then need none of the waiting.
import { Readable } from 'node:stream'

import { failAfterQueued } from '../streams/late-error'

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

  /** Node's own iterator sets up several listeners, and waits a few ticks for the end. */
  override [Symbol.asyncIterator](): ReturnType<Readable[typeof Symbol.asyncIterator]> {
    const isWatched = this.readableFlowing !== null || this.listenerCount('end') + this.listenerCount('close') > 0
    return !isWatched && !this.destroyed && this.#pushWhole() ? this.#takeBuffered() : super[Symbol.asyncIterator]()
  }

  async *#takeBuffered(): AsyncGenerator<Buffer, undefined> {
    if (this.destroyed) return yield* super[Symbol.asyncIterator]()
    // Reading the last byte makes the stream end and close by itself.
    for (let chunk; (chunk = this.read()) !== null;) yield chunk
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
