// `compressResponse()`: compression for handlers that take a Fetch `Request` and give a `Response`.
import { type BytesLike, checkCallback, describe, isBytesLike, toBytes } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { nextTurn } from '../engine/time'
import { alreadyRead } from '../streams/chunks'
import { hasMethod } from '../streams/kinds'
import { BodyEncoder, type EncodedTarget } from './body-encoder'
import { type Coding, encodeWhole } from './codings'
import {
  chooseCoding,
  declaredLength,
  isCompressibleType,
  isEventStream,
  markEncoded,
  shortOfLength,
} from './negotiate'
import { REPLY_OPTIONS, type ReplyOptions, type Settings, settingsOf } from './options'

/** The options of `compressResponse()`. */
export interface CompressResponseOptions extends ReplyOptions {
  /** Says whether a reply may be compressed. Default: `compression.filter`. */
  filter?(request: Request, response: Response): boolean
}

const CALL = 'compressResponse'
const FETCH_OPTIONS: KnownOptions<CompressResponseOptions> = REPLY_OPTIONS.and(knownOptions({ filter: [] }))

/** A body is taken for a stream once it has given more than this, in bytes or in chunks, and goes on. */
const MAX_READ_AHEAD = 1 << 20
const MAX_CHUNKS_AHEAD = 64

const CHANGED_HEADERS = ['content-length', 'content-encoding', 'accept-ranges', 'etag', 'vary']

let defaultSettings: Settings | undefined

/** Reads a reply's body, and checks it against the length that the reply states. */
class BodyReader {
  readonly #reader: ReadableStreamDefaultReader<BytesLike>
  #missing: number
  #ahead: Uint8Array[] = []
  #pending: Promise<Uint8Array | null> | undefined

  constructor(body: ReadableStream<BytesLike>, length: number) {
    this.#reader = body.getReader()
    this.#missing = length
  }

  /** All of the body, if that is there without a wait, as a string or a buffer is. Otherwise `next` gives all of it. */
  async whole(): Promise<Uint8Array | undefined> {
    const waited = nextTurn().then(() => undefined)
    for (let size = 0; this.#ahead.length < MAX_CHUNKS_AHEAD;) {
      this.#pending = this.#read()
      const chunk = await Promise.race([this.#pending, waited])
      if (chunk === undefined) break
      this.#pending = undefined
      if (chunk === null) return this.#ahead.length === 1 ? this.#ahead[0] : Buffer.concat(this.#ahead)
      // A copy, since a source may reuse its buffer for the next chunk.
      this.#ahead.push(Buffer.from(chunk))
      if ((size += chunk.length) > MAX_READ_AHEAD && this.#ahead.length > 1) break
    }
    return undefined
  }

  /** The next chunk, or `null` at the end. */
  async next(): Promise<Uint8Array | null> {
    if (this.#ahead.length > 0) return this.#ahead.shift() ?? null
    const reading = this.#pending ?? this.#read()
    this.#pending = undefined
    return reading
  }

  cancel(reason: unknown): void {
    this.#reader.cancel(reason).catch(ignore)
  }

  async #read(): Promise<Uint8Array | null> {
    const { done, value } = await this.#reader.read()
    if (done && this.#missing > 0) throw shortOfLength(this.#missing)
    if (done) return null
    if (!isBytesLike(value)) this.cancel(undefined)
    const bytes = toBytes(value, 'a chunk of the body')
    this.#missing -= bytes.length
    return bytes
  }
}

/** Compresses `body` from the first read of the result on, and no faster than that is read. */
function encodedStream(body: BodyReader, open: (target: EncodedTarget) => BodyEncoder): ReadableStream<Uint8Array> {
  let encoder: BodyEncoder | undefined
  let isWanted = false
  let isStopped = false
  const stop = (reason: unknown): void => {
    isStopped = true
    encoder?.destroy()
    body.cancel(reason)
  }
  async function feed(to: BodyEncoder): Promise<void> {
    for (let chunk = await body.next(); !isStopped; chunk = await body.next()) {
      if (!chunk) return to.end()
      await new Promise((resolve) => to.write(chunk, resolve))
    }
  }
  return new ReadableStream<Uint8Array>(
    {
      pull(controller) {
        isWanted = true
        if (encoder) return encoder.resume()
        const fail = (error: unknown): void => (stop(error), controller.error(error))
        encoder = open({
          write(bytes) {
            isWanted = false
            // If another read is waiting, this calls `pull` at once.
            if (!isStopped) controller.enqueue(bytes)
            return isWanted
          },
          end: () => void (isStopped || controller.close()),
          fail,
          drain: ignore,
        })
        feed(encoder).catch(fail)
      },
      cancel: stop,
    },
    { highWaterMark: 0 },
  )
}

async function encodedBody(
  body: BodyReader,
  headers: Headers,
  coding: Coding,
  settings: Settings,
): Promise<Uint8Array | ReadableStream<Uint8Array>> {
  const isEvents = isEventStream(headers)
  let whole = isEvents ? undefined : await body.whole()
  if (!whole) {
    markEncoded(headers, coding)
    return encodedStream(body, (target) => new BodyEncoder(coding, target, isEvents, settings.flushesEachWrite))
  }
  if (whole.length >= settings.threshold) {
    whole = await encodeWhole(coding, whole)
    markEncoded(headers, coding)
  }
  if (!headers.has('transfer-encoding')) headers.set('Content-Length', String(whole.length))
  return whole
}

/** Hono copies the headers of a reply over those of the one that replaces it, which would bring back the old length. */
function dropOutdated(old: Headers, current: Headers): void {
  try {
    for (const name of CHANGED_HEADERS) if (old.get(name) !== current.get(name)) old.delete(name)
  } catch {
    // The headers of a reply from `fetch` cannot be changed.
  }
}

/**
 * Gives `response` compressed as `request` accepts. Use the result in its place, since it takes over the body.
 * In a route handler of Next.js it gives `response` as it is, since Next.js cannot pass on a compressed one.
 *
 * @example
 * const handler = (request: Request) => compressResponse(request, Response.json(records))
 */
export async function compressResponse(
  request: Request,
  response: Response,
  options?: CompressResponseOptions,
): Promise<Response> {
  if (!hasMethod(request?.headers, 'get') || !hasMethod(response?.headers, 'get')) {
    throw invalidArgument(
      `${CALL}: expected a Request and a Response, but got ${describe(request)} and ${describe(response)}`,
    )
  }
  const checked = checkOptions(options, CALL, FETCH_OPTIONS)
  const settings = options ? settingsOf(checked, CALL) : (defaultSettings ??= settingsOf({}, CALL))
  const filter = checkCallback(checked.filter, 'filter')
  // Next.js drops `Content-Encoding` from a handler's reply, which would leave the client with unlabelled bytes.
  if ('nextUrl' in request) return response
  const { status, statusText } = response
  const passesFilter = filter
    ? Boolean(filter(request, response))
    : isCompressibleType(response.headers.get('content-type'))
  // A `Response` with a status under 200, such as that of an upgrade, cannot be made anew.
  if (status < 200 || (!passesFilter && status !== 304)) return response

  const headers = new Headers(response.headers)
  const requestHeader = (name: string): string | null => request.headers.get(name)
  const coding = chooseCoding({ method: request.method, status, headers, requestHeader }, settings, passesFilter)
  const { body } = response
  if (response.bodyUsed || body?.locked) throw alreadyRead()
  const sent =
    coding && body ? await encodedBody(new BodyReader(body, declaredLength(headers)), headers, coding, settings) : body
  dropOutdated(response.headers, headers)
  return new Response(sent, { status, statusText, headers })
}
