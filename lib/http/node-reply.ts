// Takes the place of the methods that send one of Node's replies, and compresses what passes through them.
import type { IncomingMessage } from 'node:http'

import { toBytes } from '../base/arguments'
import { ChainError } from '../base/errors'
import type { Callback } from '../streams/stream-job'
import { BodyEncoder } from './body-encoder'
import { type Coding, encodeWhole } from './codings'
import { EarlierMethods } from './earlier-methods'
import { chooseCoding, declaredLength, hasBody, isEventStream, markEncoded, shortOfLength } from './negotiate'
import { headersSent, NodeHead, type NodeResponse } from './node-head'
import type { Settings } from './options'

export type NodeFilter = (request: IncomingMessage, response: NodeResponse) => unknown

/** From this size on, compressing a whole body stops if the client leaves. Watching for that costs a small one too much. */
const LARGE_BODY = 1 << 20

function bytesOf(chunk: unknown, encoding: unknown): Uint8Array {
  if (typeof chunk === 'string')
    return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8')
  // This throws Node's own error for anything that is not bytes.
  if (!(chunk instanceof Uint8Array)) Buffer.byteLength(chunk as string)
  return toBytes(chunk as Uint8Array)
}

function callbackAmong(...parameters: unknown[]): Callback | undefined {
  return parameters.find((parameter) => typeof parameter === 'function') as Callback | undefined
}

/** The package `compression` drops such a write without an 'error' event, which would end a server that has no listener. */
function refuseAfterEnd(callback: Callback | undefined): false {
  if (callback) process.nextTick(callback, new ChainError('ERR_STREAM_WRITE_AFTER_END', 'write after end'))
  return false
}

/** Calls back when the reply has been sent, or never will be. */
function whenDone(response: NodeResponse, callback: Callback | undefined): void {
  if (!callback) return
  if (response.writableFinished || response.closed) return process.nextTick(callback)
  const done = (): void => (response.off('finish', done).off('close', done), callback())
  response.on('finish', done).on('close', done)
}

export class NodeReply {
  readonly #request: IncomingMessage
  readonly #response: NodeResponse
  readonly #settings: Settings
  readonly #filter: NodeFilter
  readonly #head: NodeHead
  readonly #earlier: EarlierMethods
  /**
   * `'ending'`: the handler has called `end`, and the rest of the body is being compressed. `'ended'`: the earlier `end`
   * has been called. A reply that was never to be compressed stays `'open'`, and all its calls pass through.
   */
  #state: 'open' | 'ending' | 'ended' = 'open'
  /** Set from when the head is written until `'ended'`, if the body is to be compressed. */
  #coding: Coding | undefined
  #encoder: BodyEncoder | undefined
  /** The length of the body that `end` was given, while that call writes the head. */
  #wholeLength: number | undefined
  /** How much of the `Content-Length` that the handler stated is still to come. NaN without one. */
  #missing = Number.NaN

  constructor(request: IncomingMessage, response: NodeResponse, settings: Settings, filter: NodeFilter) {
    this.#request = request
    this.#response = response
    this.#settings = settings
    this.#filter = filter
    this.#head = new NodeHead(request, response)
    this.#earlier = new EarlierMethods(response)
  }

  attach(): void {
    const response = this.#response
    // V8 puts a function literal that is assigned to a property in its old space, where it would keep the whole
    // request alive until a full collection. It does not do that with a bound function.
    response.writeHead = this.#onWriteHead.bind(this)
    response.write = this.#onWrite.bind(this)
    response.end = this.#onEnd.bind(this) as NodeResponse['end']
    response.flushHeaders = this.#onFlushHeaders.bind(this)
    response.flush = this.#onFlush.bind(this)
  }

  /** An earlier `end` may hand its bytes to `write`, now or later, so that stays open until Node itself has ended. */
  get #hasEnded(): boolean {
    return this.#state === 'ending' || (this.#state === 'ended' && this.#response.writableEnded)
  }

  #onWriteHead(status: number, reason?: unknown, headers?: unknown): NodeResponse {
    const response = this.#response
    const head = this.#head
    if (head.isHeld) throw headersSent()
    if (response.headersSent) return this.#earlier.writeHead(status, reason, headers)
    head.take(status, reason, headers)
    const coding = chooseCoding(head, this.#settings, Boolean(this.#filter(this.#request, response)))
    if (!coding || this.#isClosed()) return this.#sendPlainHead(this.#wholeLength)
    head.hold()
    this.#coding = coding
    this.#missing = declaredLength(head)
    // HTTP/1 sends a head only with the first bytes of the body, but HTTP/2 at once, and a client may wait for that.
    if (head.isHttp2) queueMicrotask(() => this.#state === 'open' && this.#sendLater(() => this.#startStream(coding)))
    return response
  }

  #onWrite(chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
    if (this.#hasEnded) return refuseAfterEnd(callbackAmong(encoding, callback))
    const coding = this.#codingOnceHeadIsWritten()
    if (!coding) return this.#earlier.write(chunk, encoding, callback)
    const bytes = bytesOf(chunk, encoding)
    // Handlers write nothing in order to send the head.
    if (bytes.length === 0 && this.#head.isHeld) this.#onFlushHeaders()
    this.#missing -= bytes.length
    return this.#encoderFor(coding).write(bytes, callbackAmong(encoding, callback))
  }

  #onEnd(chunk: unknown, encoding: unknown, callback: unknown): unknown {
    const response = this.#response
    const last = typeof chunk === 'function' || !chunk ? '' : chunk
    const onDone = callbackAmong(chunk, encoding, callback)
    if (this.#hasEnded) return last === '' ? (whenDone(response, onDone), false) : refuseAfterEnd(onDone)
    if (!response.headersSent) this.#wholeLength = Buffer.byteLength(last as string, encoding as BufferEncoding)
    const coding = this.#codingOnceHeadIsWritten()
    if (!coding) return this.#earlier.end(chunk, encoding, callback)
    const bytes = bytesOf(last, encoding)
    this.#missing -= bytes.length
    // A body that is shorter than it says must stay so, for the client to notice.
    if (this.#head.isHeld && (bytes.length < this.#settings.threshold || this.#missing > 0)) {
      this.#coding = undefined
      this.#head.release()
      this.#sendPlainHead(bytes.length)
      this.#state = 'ended'
      return this.#earlier.end(chunk, encoding, callback)
    }
    whenDone(response, onDone)
    this.#endEncoded(coding, bytes)
    return response
  }

  #onFlushHeaders(): void {
    if (this.#hasEnded) return
    const coding = this.#codingOnceHeadIsWritten()
    if (coding) this.#startStream(coding)
    this.#earlier.flushHeaders()
  }

  #onFlush(): void {
    if (this.#encoder) this.#encoder.flush()
    else if (this.#coding) this.#onFlushHeaders()
  }

  /** Writes the head through the reply's own method, so that later middleware sees it first. */
  #codingOnceHeadIsWritten(): Coding | undefined {
    const response = this.#response
    try {
      if (!response.headersSent) response.writeHead(response.statusCode)
    } finally {
      this.#wholeLength = undefined
    }
    if (this.#coding && this.#isClosed()) this.#abandon()
    return this.#coding
  }

  /** Also true if earlier middleware has ended the reply by itself. */
  #isClosed(): boolean {
    const { destroyed, finished, stream } = this.#response
    return destroyed || finished || (this.#head.isHttp2 && Boolean(stream?.destroyed || stream?.closed))
  }

  #sendPlainHead(wholeLength: number | undefined): NodeResponse {
    const head = this.#head
    const isLengthKnown = wholeLength !== undefined && this.#earlier.isNodesEnd
    if (isLengthKnown && hasBody(head) && !head.get('content-length')) head.stateLength(wholeLength)
    return this.#earlier.writeHead(this.#response.statusCode)
  }

  /** Does nothing if the head is no longer held. */
  #sendEncodedHead(coding: Coding, length?: number): void {
    const head = this.#head
    if (!head.isHeld || this.#response.finished) return
    head.release()
    markEncoded(head, coding)
    if (length !== undefined) head.stateLength(length)
    this.#earlier.writeHead(this.#response.statusCode)
  }

  #startStream(coding: Coding): void {
    this.#earlier.notingListeners(() => this.#sendEncodedHead(coding))
  }

  #endEncoded(coding: Coding, bytes: Uint8Array): void {
    const response = this.#response
    this.#state = 'ending'
    Object.defineProperty(response, 'writableEnded', { value: true, writable: true, configurable: true })
    if (this.#missing > 0) {
      this.#fail(shortOfLength(this.#missing))
    } else if (this.#encoder) {
      // Node's `end` uncorks, and a corked socket never drains.
      for (let corks = response.writableCorked; corks > 0; corks--) response.uncork()
      this.#encoder.write(bytes)
      this.#encoder.end()
    } else {
      const stop = bytes.length >= LARGE_BODY ? new AbortController() : undefined
      if (stop) response.once('close', () => stop.abort())
      encodeWhole(coding, bytes, stop?.signal).then(
        (encoded) => this.#sendLater(() => this.#sendWhole(coding, encoded)),
        (error: Error) => this.#fail(error),
      )
    }
  }

  #sendWhole(coding: Coding, encoded: Buffer): void {
    this.#sendEncodedHead(coding, encoded.length)
    // HTTP/2's `end` would hand the bytes to the reply's `write`, and so show them to later middleware.
    if (this.#head.isHttp2) this.#earlier.write(encoded)
    this.#sendEnd(this.#head.isHttp2 ? undefined : encoded)
  }

  #sendEnd(bytes?: Buffer): void {
    this.#state = 'ended'
    this.#coding = undefined
    Reflect.deleteProperty(this.#response, 'writableEnded')
    if (!this.#response.finished) this.#earlier.end(bytes)
  }

  #encoderFor(coding: Coding): BodyEncoder {
    if (this.#encoder) return this.#encoder
    const response = this.#response
    const earlier = this.#earlier
    const emit: (event: string, ...parameters: unknown[]) => boolean = response.emit.bind(response)
    this.#startStream(coding)
    const target = {
      write: (bytes: Buffer) => this.#sendLater(() => earlier.notingListeners(() => earlier.write(bytes))) !== false,
      end: () => void this.#sendLater(() => this.#sendEnd()),
      fail: (error: Error) => this.#fail(error),
      drain: () => void emit('drain'),
    }
    const encoder = new BodyEncoder(coding, target, isEventStream(this.#head), this.#settings.flushesEachWrite)
    // The handler gets the encoder's 'drain' in place of the socket's. It would write too much for the socket's, and
    // after `end`, `pipeline` would take one for the end of the reply. Its listeners stay where `off` finds them.
    response.emit = (event: string, ...parameters: unknown[]) => {
      if (event === 'close') this.#abandon()
      if (event !== 'drain') return emit(event, ...parameters)
      encoder.resume()
      earlier.drain()
      return true
    }
    Object.defineProperty(response, 'writableNeedDrain', { get: () => encoder.needsDrain, configurable: true })
    return (this.#encoder = encoder)
  }

  /**
   * Calls earlier methods when no handler is there to catch their failure, which then destroys the reply. For them, the
   * reply has not ended yet.
   */
  #sendLater(calls: () => unknown): unknown {
    const response: { writableEnded: boolean } = this.#response
    try {
      if (this.#state === 'ending') response.writableEnded = false
      return calls()
    } catch (error) {
      this.#response.destroy(error as Error)
      return false
    } finally {
      if (this.#state === 'ending') response.writableEnded = true
    }
  }

  /** Breaks the connection, so that the client cannot take a part of the body for all of it. */
  #fail(error: Error): void {
    this.#response.destroy(error)
    this.#abandon()
  }

  /** The reply is closed. Later calls go to Node, which refuses them, and earlier middleware still sees the end. */
  #abandon(): void {
    const coding = this.#coding
    if (!coding) return
    this.#coding = undefined
    this.#encoder?.destroy()
    this.#sendLater(() => {
      this.#sendEncodedHead(coding)
      if (this.#state === 'ending') this.#sendEnd()
    })
  }
}
