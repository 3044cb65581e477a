// Reads a stream of Node, or of a library in its style. It uses events, as `pipe` does, because every such library
// is tested with `pipe`, while their async iterators are missing or lose chunks.
import { finished, Readable } from 'node:stream'

import { afterTurn } from '../engine/time'
import { alreadyRead, beingRead, type Chunks, closedEarly, type HoldOptions } from './chunks'
import {
  type AnyStream,
  endsWhenDestroyed,
  errorFromFinished,
  errorOf,
  hasEnded,
  ignoreLateErrors,
  isBeingRead,
  isDestroyed,
  isPiped,
  listen,
  noteEnded,
  onSilentDestroy,
  wasRead,
  wasReset,
} from './node-state'
import { ChunkQueue } from './queue'

/** The streams that some operation is reading now. */
const held = new WeakSet<AnyStream>()

export class NodeChunks implements Chunks {
  readonly wasRead: boolean
  readonly #queue = new ChunkQueue<unknown>(() => this.#resume())
  readonly next: Chunks['next'] = this.#queue.next
  readonly #stream: AnyStream
  readonly #keepsOpen: boolean
  readonly #removers: (() => void)[] = []
  #isStarted = false
  #isPaused = true
  /** The stream does not flow by itself, so it is read at each 'readable' event. */
  #readsOnReadable = false
  #hasEnded = false

  constructor(stream: AnyStream, { keepsOpen = false }: HoldOptions) {
    this.#stream = stream
    this.#keepsOpen = keepsOpen
    this.wasRead = wasRead(stream)
    const error = errorOf(stream) as Error | undefined
    // Leaving a `for await` loop destroys a stream with an AbortError.
    const wasAbandoned = isDestroyed(stream) && (error === undefined || error.name === 'AbortError')
    if (this.wasRead && (hasEnded(stream) || wasAbandoned || stream._dumped)) throw alreadyRead()
    if (held.has(stream) || (!isDestroyed(stream) && isBeingRead(stream))) throw beingRead()
    if (hasEnded(stream) && !wasReset(stream)) this.#end()
    // `finished` reports an earlier destroy of one of Node's streams. Other libraries' streams would stay silent.
    else if (isDestroyed(stream) && !(stream instanceof Readable)) this.#fail(error ?? closedEarly())
    else this.#hold()
  }

  stop(): void {
    const stream = this.#stream
    const hasFailed = this.#queue.isClosed && !this.#hasEnded
    this.#queue.abort(closedEarly())
    this.#detach()
    if (hasFailed || !this.#keepsOpen) ignoreLateErrors(stream)
    // A stream that has ended is not destroyed: the writing half of a socket may still be in use.
    if (this.#hasEnded) return
    if (this.#keepsOpen) stream.pause?.()
    else stream.destroy?.()
  }

  /**
   * Listens to the stream and pauses it, but reads nothing yet: thousands of entry bodies may wait in one archive
   * writer, and some open a file at their first read.
   */
  #hold(): void {
    const stream = this.#stream
    held.add(stream)
    this.#removers.push(() => held.delete(stream))
    stream.pause?.()
    this.#removers.push(stream instanceof Readable ? this.#watchNodeStream(stream) : this.#watchOtherStream())
    if (this.#queue.isClosed) return
    this.#removers.push(listen(stream, { data: this.#onData, pause: this.#onPause }))
    // Pauses again, because streamx and minipass resume when a 'data' listener is added.
    stream.pause?.()
    // An HTTP server discards the body of a request that is answered before its first read.
    if (stream._dumped === false) while (stream.read?.() !== null);
  }

  #watchNodeStream(stream: Readable): () => void {
    return finished(stream, { writable: false }, (error) => {
      if (error) this.#fail(errorFromFinished(stream, error))
      else if (wasReset(this.#stream)) this.#fail(closedEarly())
      else this.#end()
    })
  }

  #watchOtherStream(): () => void {
    const stream = this.#stream
    const failSoon = (): void => afterTurn(() => this.#fail(closedEarly()))
    const end = (): void => (endsWhenDestroyed(stream) && isDestroyed(stream) ? failSoon() : this.#end())
    const close = (): void => {
      // An old stream may emit 'close' for its file while its last chunks are still buffered, which is no failure.
      if (!this.#queue.isClosed && (isDestroyed(stream) || !stream._readableState?.ended)) failSoon()
    }
    // This listener must run first: another may destroy the stream after a real end, which would look like a failure.
    if (endsWhenDestroyed(stream)) stream.prependListener('end', end)
    const remove = listen(stream, { error: (error: unknown) => this.#fail(error), end, close })
    this.#removers.push(onSilentDestroy(stream, failSoon))
    return () => void (remove(), stream.removeListener('end', end))
  }

  readonly #onData = (chunk: unknown): void => {
    if (this.#queue.push(chunk) && this.#isStarted) return
    this.#isPaused = true
    this.#stream.pause?.()
  }

  /** Undoes the pause that `unpipe` causes even though we still read the stream. Nothing else would resume it. */
  readonly #onPause = (): void => {
    if (!this.#isPaused && !isPiped(this.#stream)) this.#stream.resume?.()
  }

  #resume(): void {
    if (!this.#isPaused) return
    const stream = this.#stream
    this.#isStarted = true
    this.#isPaused = false
    stream.resume?.()
    // A stream does not flow while anyone listens for 'readable'. Calling `read` still makes it emit 'data'.
    if (this.#isPaused || stream.readableFlowing !== false) return
    if (!this.#readsOnReadable) this.#removers.push(listen(stream, { readable: this.#readAll }))
    this.#readsOnReadable = true
    this.#readAll()
  }

  readonly #readAll = (): void => {
    while (!this.#isPaused && !this.#queue.isClosed && this.#stream.read?.() !== null);
  }

  #end(): void {
    if (this.#queue.isClosed) return
    this.#hasEnded = true
    noteEnded(this.#stream)
    this.#queue.end()
  }

  #fail(error: unknown): void {
    if (this.#queue.isClosed) return
    this.#stream.removeListener('data', this.#onData)
    try {
      this.#takeBuffered()
    } catch {
      // The stream's first error is the one to report.
    }
    this.#queue.fail(error)
  }

  /** Queues the chunks in a failed stream's buffer. It no longer emits them, but `read` still returns them. */
  #takeBuffered(): void {
    const stream = this.#stream
    const { length = 0, objectMode } = stream._readableState ?? {}
    for (let left = length; left > 0; left -= objectMode ? 1 : length) {
      const chunk = stream.read?.(left) ?? null
      if (chunk === null) return
      this.#queue.push(chunk)
    }
  }

  #detach(): void {
    this.#isPaused = true
    for (const remove of this.#removers.splice(0)) remove()
  }
}
