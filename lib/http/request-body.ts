// `requestBody()`: a chain on a request's body, decoded by its `Content-Encoding` and bounded.
import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'

import type {
  AnyArchiveOptions,
  AnyArchiveSink,
  ArchiveLimits,
  DebSink,
  TarOptions,
  TarReadOptions,
  TarSink,
  ZipOptions,
  ZipSink,
} from '../archive'
import { describe, isOptionsObject } from '../base/arguments'
import { ChainError, invalidArgument, unsupported } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { Chain } from '../chain/chain'
import { Route } from '../engine/route'
import { hasMethod, inputKindOf } from '../streams/kinds'
import { RequestSource } from './request-source'
import { withStatus } from './status'

/** The options of `requestBody()`. */
export interface RequestBodyOptions {
  /**
   * A body that decodes to more is `ERR_LIMIT`. It also bounds what later stages decompress, and is the default of an
   * archive's `limits.maxBytes`. Default: 100 MiB.
   */
  maxBytes?: number
}

const REQUEST_BODY_OPTIONS: KnownOptions<RequestBodyOptions> = knownOptions({ maxBytes: [] })

const DEFAULT_MAX_BYTES = 100 << 20
/** Each encoding costs a decoder and its window, and no client has a use for more. */
const MAX_ENCODINGS = 4
/** Brotli's largest window, and twice the most that HTTP allows zstd (RFC 9659). */
const MAX_WINDOW = 16 << 20

/** A chain in which nothing decompresses to more than its source's `maxBytes`. */
class BodyChain extends Chain {
  get #maxBytes(): number {
    return (this.route.source as RequestSource).maxBytes
  }

  /** `encodings` are in the order in which the client applied them. */
  decoding(encodings: readonly string[]): Chain {
    const maxBytes = this.#maxBytes
    // Encoded bytes are bounded too, or padding that decodes to nothing could go on for ever. They get more room,
    // since data that does not compress grows.
    const maxEncoded = Math.min(
      Math.ceil(maxBytes * 1.25) + (64 << 10),
      maxBytes === Infinity ? Infinity : Number.MAX_SAFE_INTEGER,
    )
    const decoded = encodings.reduceRight<this>((body, name) => body.#limited(maxEncoded).#decoded(name), this)
    const { source, stages } = decoded.#limited(maxBytes).route
    // The client chose these, so a cipher after them is no mistake to warn the server of.
    return new BodyChain(
      new Route(
        source,
        stages.map((stage) => ({ ...stage, compresses: false })),
      ),
    )
  }

  protected override addStage(...parameters: Parameters<Chain['addStage']>): this {
    const added = super.addStage(...parameters)
    return added.route.stages.at(-1)?.compresses ? added.#limited(this.#maxBytes) : added
  }

  override tar(options?: TarOptions): TarSink {
    return super.tar(this.#withLimits(options))
  }

  override zip(options?: ZipOptions): ZipSink {
    return super.zip(this.#withLimits(options))
  }

  override archive(options?: AnyArchiveOptions): AnyArchiveSink {
    return super.archive(this.#withLimits(options))
  }

  override deb(options?: TarReadOptions): DebSink {
    return super.deb(this.#withLimits(options))
  }

  #limited(maxBytes: number): this {
    return super.addStage('limit', { maxBytes })
  }

  #decoded(name: string): this {
    if (name === 'zstd') return super.addStage('zstd', { maxMemory: MAX_WINDOW })
    if (name === 'br') return super.addStage('brotli', { maxMemory: MAX_WINDOW })
    return name === 'deflate' ? super.addStage('zlibOrDeflate', {}) : super.addStage('gzip', { trailing: 'error' })
  }

  /** Options that are no object are left for the sink to refuse. */
  #withLimits<T extends { limits?: ArchiveLimits }>(options: T | undefined): T | undefined {
    const limits = options?.limits ?? {}
    if (!isOptionsObject(options ?? {}) || !isOptionsObject(limits)) return options
    return { ...options, limits: { ...limits, maxBytes: limits.maxBytes ?? this.#maxBytes } } as T
  }
}

const READABLE_ENCODINGS = ['zstd', 'br', 'gzip', 'x-gzip', 'deflate']

function readAsText(): ChainError {
  return unsupported('setEncoding() was called on the request, which turns its bytes into text: use .text() instead')
}

function refusalOf(encodings: readonly string[], length: number, maxBytes: number): ChainError | undefined {
  const unknown = encodings.find((name) => !READABLE_ENCODINGS.includes(name))
  if (unknown !== undefined || encodings.length > MAX_ENCODINGS) {
    const fault =
      unknown === undefined ? `over ${MAX_ENCODINGS} encodings` : `the encoding ${JSON.stringify(unknown.slice(0, 32))}`
    return withStatus(unsupported(`the body has ${fault}: use zstd, br, gzip or deflate`), 415)
  }
  if (encodings.length > 0 || length <= maxBytes) return undefined
  const message = `the body is larger than ${maxBytes} bytes: raise \`maxBytes\` in requestBody()`
  return new ChainError('ERR_LIMIT', message, { stage: 'limit' })
}

/**
 * A chain on the body of a request, decoded by its `Content-Encoding`. A fault in the body fails the operation that
 * reads it, and leaves the connection open for the reply that `statusOf` suggests.
 *
 * @example
 * const order = await requestBody(request, { maxBytes: 1 << 20 }).json().load()
 */
export function requestBody(
  request: IncomingMessage | Http2ServerRequest | Request,
  options?: RequestBodyOptions,
): Chain {
  const { maxBytes = DEFAULT_MAX_BYTES } = checkOptions(options, 'requestBody', REQUEST_BODY_OPTIONS)
  if (maxBytes !== Infinity && !(Number.isSafeInteger(maxBytes) && maxBytes >= 0)) {
    throw invalidArgument('requestBody: `maxBytes` must be a whole number of bytes, or Infinity')
  }
  if (!inputKindOf(request) || !isOptionsObject(request.headers)) {
    throw invalidArgument(`requestBody: expected a request of Node or of Fetch, but got ${describe(request)}`)
  }
  const { headers } = request
  const header = (name: string): string =>
    String((hasMethod(headers, 'get') ? (headers as Headers).get(name) : Reflect.get(headers, name)) ?? '')
  const encodings = header('content-encoding')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim())
    .filter((name) => name !== '' && name !== 'identity')
  const length = Number(header('content-length')) || 0
  const refusal =
    'readableEncoding' in request && request.readableEncoding ? readAsText() : refusalOf(encodings, length, maxBytes)
  return new BodyChain(new Route(new RequestSource(request, maxBytes, { length, refusal }))).decoding(
    refusal ? [] : encodings,
  )
}
