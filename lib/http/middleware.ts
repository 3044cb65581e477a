// `compression()`: middleware for Express, Connect and Node's own servers.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2'

import { checkCallback } from '../base/arguments'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { isCompressibleType } from './negotiate'
import { type NodeFilter, NodeReply } from './node-reply'
import { REPLY_OPTIONS, type ReplyOptions, settingsOf } from './options'

/** A request to one of Node's HTTP/1 or HTTP/2 servers. */
export type NodeRequest = IncomingMessage | Http2ServerRequest

/** A reply of one of Node's HTTP/1 or HTTP/2 servers. */
export type NodeResponse = ServerResponse | Http2ServerResponse

/** The options of `compression()`. The types are those of a framework's requests and replies, if it has its own. */
export interface MiddlewareOptions<In = NodeRequest, Out = NodeResponse> extends ReplyOptions {
  /** Says whether a reply may be compressed, once its headers are set. Default: `compression.filter`. */
  filter?(request: In, response: Out): boolean
}

/** What `compression()` gives. */
export type CompressionMiddleware<In = NodeRequest, Out = NodeResponse> = (
  request: In,
  response: Out,
  next?: () => void,
) => void

declare global {
  namespace Express {
    interface Response {
      /** Sends on what the compression middleware holds of the body. */
      flush(): void
    }
  }
}

const MIDDLEWARE_OPTIONS: KnownOptions<MiddlewareOptions> = REPLY_OPTIONS.and(knownOptions({ filter: [] }))

/** `compression()`, with its default filter. */
export interface Compression {
  <In extends NodeRequest = NodeRequest, Out extends NodeResponse = NodeResponse>(
    options?: MiddlewareOptions<In, Out>,
  ): CompressionMiddleware<In, Out>
  /** The default `filter`: whether the reply's `Content-Type` is one that compresses well. */
  filter(request: unknown, response: NodeResponse | Response): boolean
}

const defaultFilter: Compression['filter'] = (_request, response) =>
  isCompressibleType(
    'getHeader' in response ? response.getHeader('content-type')?.toString() : response.headers.get('content-type'),
  )

function createMiddleware(options?: MiddlewareOptions): CompressionMiddleware {
  const checked = checkOptions(options ?? undefined, 'compression', MIDDLEWARE_OPTIONS)
  const settings = settingsOf(checked, 'compression')
  const filter: NodeFilter = checkCallback(checked.filter || undefined, 'filter') ?? defaultFilter
  const middleware: CompressionMiddleware = (request, response, next) => {
    new NodeReply(request as IncomingMessage, response as ServerResponse, settings, filter).attach()
    next?.()
  }
  // Tracing tools show a middleware by its function's name.
  return Object.defineProperty(middleware, 'name', { value: 'compression' })
}

/**
 * Compresses replies as each client accepts. It takes the place of the npm package `compression`.
 *
 * @example
 * app.use(compression({ threshold: '2kb' }))
 */
export const compression: Compression = Object.assign(createMiddleware, { filter: defaultFilter })
