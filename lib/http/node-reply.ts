// Takes the place of the methods that send one of Node's replies, and compresses what passes through them.
import type { IncomingMessage } from 'node:http'

import { toBytes } from '../base/arguments'
import { ChainError } from '../base/errors'
import type { Callback } from '../streams/stream-job'
import { BodyEncoder } from './body-encoder'
import { type Coding, encodeWhole } from './codings'
import { chooseCoding, declaredLength, hasBody, isEventStream, markEncoded } from './negotiate'
import { NodeHead, type NodeResponse } from './node-head'
import type { Settings } from './options'

export type NodeFilter = (request: IncomingMessage, response: NodeResponse) => unknown

type Method = (this: NodeResponse, ...parameters: unknown[]) => unknown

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

export class NodeReply {
  readonly #request: IncomingMessage
  readonly #response: NodeResponse
  readonly #settings: Settings
  readonly #filter: NodeFilter
  readonly #head: NodeHead
  /** The methods that were there before, which may be those of another middleware. */
  readonly #writeHead: Method
  readonly #write: Method
  readonly #end: Method
  readonly #flushHeaders: Method
  /** Those of earlier middleware, which writes to the socket. */
  readonly #earlierDrainListeners: Method[]
  /** Set if the head has been written, and the body is to be compressed. */
  #coding: Coding | undefined
  #encoder: BodyEncoder | undefined
  /** The length of the body that `end` was given, while that call writes the head. */
  #wholeLength: number | undefined
  /** How much of the `Content-Length` that the handler stated is still to come. NaN without one. */
  #missing = Number.NaN
  #hasEnded = false
  /** The earlier `end` is running. It may hand its bytes to `write`, as HTTP/2's does. */
  #isEnding = false

  constructor(request: IncomingMessage, response: NodeResponse, settings: Settings, filter: NodeFilter) {
    this.#request = request
    this.#response = response
    this.#settings = settings
    this.#filter = filter
    this.#head = new NodeHead(request, response)
    this.#writeHead = response.writeHead as Method
    this.#write = response.write as Method
    this.#end = response.end as Method
    this.#flushHeaders = response.flushHeaders
    this.#earlierDrainListeners = response.rawListeners('drain') as Method[]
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

  #onWriteHead(status: number, reason?: unknown, headers?: unknown): NodeResponse {
    const response = this.#response
    const head = this.#head
    if (head.isHeld)
      throw new ChainError('ERR_HTTP_HEADERS_SENT', 'Cannot write headers after they are sent to the client')
    if (response.headersSent) return this.#writeHead.call(response, status, reason, headers) as NodeResponse
    head.take(status, reason, headers)
    const coding = chooseCoding(head, this.#settings, Boolean(this.#filter(this.#request, response)))
    if (!coding || this.#isClosed()) return this.#sendPlainHead(response.statusCode, this.#wholeLength)
    head.hold()
    this.#coding = coding
    this.#missing = declaredLength(head)
    // HTTP/1 sends a head only with the first bytes of the body, but HTTP/2 at once, and a client may wait for that.
    if (head.isHttp2) queueMicrotask(() => this.#guard(() => this.#hasEnded || this.#sendEncodedHead(coding)))
    return response
  }

  #onWrite(chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
    if (this.#isEnding) return this.#write.call(this.#response, chunk, encoding, callback) as boolean
    if (this.#hasEnded) return refuseAfterEnd(callbackAmong(encoding, callback))
    const coding = this.#codingOnceHeadIsWritten()
    if (!coding) return this.#write.call(this.#response, chunk, encoding, callback) as boolean
    const bytes = bytesOf(chunk, encoding)
    this.#missing -= bytes.length
    return this.#encoderFor(coding).write(bytes, callbackAmong(encoding, callback))
  }

  #onEnd(chunk: unknown, encoding: unknown, callback: unknown): unknown {
    const response = this.#response
    const last = typeof chunk === 'function' || !chunk ? '' : chunk
    if (this.#hasEnded) return this.#endAgain(last !== '', callbackAmong(chunk, encoding, callback))
    if (!response.headersSent) {
      this.#wholeLength = Buffer.byteLength(last as string, encoding as BufferEncoding)
    }
    const coding = this.#codingOnceHeadIsWritten()
    if (!coding) return this.#end.call(response, chunk, encoding, callback)
    const bytes = bytesOf(last, encoding)
    this.#missing -= bytes.length
    // A body that is shorter than it says must stay so, for the client to notice.
    if (this.#head.isHeld && (bytes.length < this.#settings.threshold || this.#missing > 0)) {
      this.#coding = undefined
      this.#sendPlainHead(this.#head.release(), bytes.length)
      return this.#end.call(response, chunk, encoding, callback)
    }
    this.#hasEnded = true
    Object.defineProperty(response, 'writableEnded', { value: true, writable: true, configurable: true })
    const onFinish = callbackAmong(chunk, encoding, callback)
    if (onFinish) response.once('finish', onFinish)
    if (this.#missing > 0) {
      this.#fail(new ChainError('ERR_TRUNCATED', `the reply ended ${this.#missing} bytes short of its Content-Length`))
    } else if (this.#encoder) {
      this.#encoder.write(bytes)
      this.#encoder.end()
    } else {
      this.#sendWhole(coding, bytes)
    }
    return response
  }

  #endAgain(hasBytes: boolean, callback: Callback | undefined): false {
    if (hasBytes) return refuseAfterEnd(callback)
    if (callback && this.#response.writableFinished) process.nextTick(callback)
    else if (callback) this.#response.once('finish', callback)
    return false
  }

  #onFlushHeaders(): void {
    if (this.#hasEnded) return
    const coding = this.#codingOnceHeadIsWritten()
    if (coding) this.#sendEncodedHead(coding)
    this.#flushHeaders.call(this.#response)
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

  #isClosed(): boolean {
    const { destroyed, stream } = this.#response
    return destroyed || (this.#head.isHttp2 && Boolean(stream?.destroyed || stream?.closed))
  }

  #sendPlainHead(status: number, wholeLength: number | undefined): NodeResponse {
    const head = this.#head
    if (wholeLength !== undefined && hasBody(head) && !head.get('content-length')) head.stateLength(wholeLength)
    this.#writeHead.call(this.#response, status)
    return this.#response
  }

  /** Does nothing if the head is no longer held. */
  #sendEncodedHead(coding: Coding, length?: number): void {
    const head = this.#head
    if (!head.isHeld) return
    const status = head.release()
    markEncoded(head, coding)
    if (length !== undefined) head.stateLength(length)
    this.#writeHead.call(this.#response, status)
  }

  #sendEnd(bytes?: Buffer): void {
    this.#isEnding = true
    try {
      this.#end.call(this.#response, bytes)
    } finally {
      this.#isEnding = false
    }
  }

  #sendWhole(coding: Coding, body: Uint8Array): void {
    const stop = body.length >= LARGE_BODY ? new AbortController() : undefined
    if (stop) this.#response.once('close', () => stop.abort())
    encodeWhole(coding, body, stop?.signal).then(
      (encoded) =>
        this.#guard(() => {
          this.#sendEncodedHead(coding, encoded.length)
          this.#sendEnd(encoded)
        }),
      (error: Error) => this.#fail(error),
    )
  }

  #encoderFor(coding: Coding): BodyEncoder {
    if (this.#encoder) return this.#encoder
    const response = this.#response
    const emit = response.emit as Method
    this.#sendEncodedHead(coding)
    const target = {
      write: (bytes: Buffer) => this.#guard(() => this.#write.call(response, bytes)) !== false,
      end: () => void this.#guard(() => this.#sendEnd()),
      fail: (error: Error) => this.#fail(error),
      drain: () => void emit.call(response, 'drain'),
    }
    const encoder = new BodyEncoder(coding, target, isEventStream(this.#head), this.#settings.flushesEachWrite)
    // The socket's 'drain' is for the encoder, and the handler gets only the encoder's: `pipeline` takes a late one for
    // the end. Listeners stay on the reply itself, where `once` and `off` find them.
    response.emit = (event: string, ...parameters: unknown[]) => {
      if (event === 'close') this.#abandon()
      if (event !== 'drain') return emit.call(response, event, ...parameters) as boolean
      encoder.resume()
      for (const listener of this.#earlierDrainListeners) listener.call(response)
      return true
    }
    Object.defineProperty(response, 'writableNeedDrain', { get: () => encoder.needsDrain, configurable: true })
    return (this.#encoder = encoder)
  }

  /**
   * Runs a step that the handler does not wait for, so that a failure can only destroy the reply. Earlier middleware
   * must not take the reply for ended meanwhile.
   */
  #guard(step: () => unknown): unknown {
    const response: { writableEnded: boolean } = this.#response
    const hasEnded = this.#hasEnded
    try {
      if (hasEnded) response.writableEnded = false
      return step()
    } catch (error) {
      this.#response.destroy(error as Error)
      return false
    } finally {
      if (hasEnded) response.writableEnded = true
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
    this.#guard(() => {
      this.#sendEncodedHead(coding)
      if (this.#hasEnded && !this.#response.finished) this.#sendEnd()
    })
  }
}
