// The head of one of Node's replies, in HTTP/1 and in HTTP/2's compatibility API.
import { type IncomingMessage, type OutgoingHttpHeader, type ServerResponse, validateHeaderValue } from 'node:http'

import { ChainError, invalidArgument } from '../base/errors'
import type { Exchange, ReplyHeaders } from './negotiate'

/** A reply of either protocol, with the fields of Node's that are used here. */
export interface NodeResponse extends ServerResponse {
  /** HTTP/1: the head as text, once it is fixed. */
  _header?: string | null
  /** HTTP/1: what `addTrailers` was given, as text. */
  _trailer?: string
  /** HTTP/2. */
  stream?: { destroyed: boolean; closed: boolean }
  flush?(): void
}

/** Stands in `_header` while a head is held. It is sent only if earlier middleware ends the reply by itself meanwhile. */
const HELD = 'HTTP/1.1 500 Internal Server Error\r\nConnection: close\r\n\r\n'
const HEADER_SETTERS = ['setHeader', 'appendHeader', 'removeHeader'] as const

export function headersSent(): ChainError {
  return new ChainError('ERR_HTTP_HEADERS_SENT', 'Cannot change headers after they are sent to the client')
}

function refuseChange(): never {
  throw headersSent()
}

const joined = (value: OutgoingHttpHeader | undefined): string | undefined => value?.toString()

function headerPairs(headers: unknown[]): [string, string][] {
  if (Array.isArray(headers[0])) return headers as [string, string][]
  if (headers.length % 2 !== 0) throw invalidArgument('writeHead: a list of headers must have a value for each name')
  return headers.flatMap((name, place) => (place % 2 === 0 ? [[name, headers[place + 1]] as [string, string]] : []))
}

export class NodeHead implements Exchange, ReplyHeaders {
  readonly #request: IncomingMessage
  readonly #response: NodeResponse
  /** While the head is held: the fields of the reply that `release` puts back. */
  #held: Partial<NodeResponse> | undefined

  constructor(request: IncomingMessage, response: NodeResponse) {
    this.#request = request
    this.#response = response
  }

  get method(): string | undefined {
    return this.#request.method
  }

  get status(): number {
    return Number(this.#response.statusCode)
  }

  get headers(): ReplyHeaders {
    return this
  }

  get isHeld(): boolean {
    return this.#held !== undefined
  }

  get isHttp2(): boolean {
    return this.#request.httpVersionMajor === 2 && this.#response.stream !== undefined
  }

  requestHeader(name: string): string | undefined {
    return joined(this.#request.headers[name])
  }

  get(name: string): string | undefined {
    return joined(this.#response.getHeader(name))
  }

  set(name: string, value: string): void {
    this.#response.setHeader(name, value)
  }

  delete(name: string): void {
    this.#response.removeHeader(name)
  }

  /** Sets what the arguments of `writeHead` say, in each of its forms. */
  take(status: number, reason: unknown, given: unknown): void {
    const response = this.#response
    const headers = typeof reason === 'string' ? given : (given ?? reason)
    response.statusCode = status
    if (typeof reason === 'string') response.statusMessage = reason
    if (Array.isArray(headers)) {
      // A name may come twice in the list, as `Set-Cookie` does, and then keeps both values.
      const pairs = headerPairs(headers).filter(([name]) => name)
      const seen = new Set<string>()
      for (const [name, value] of pairs) {
        const earlier = seen.has(name.toLowerCase()) ? response.getHeader(name) : undefined
        response.setHeader(name, earlier === undefined ? value : ([earlier, value].flat() as string[]))
        seen.add(name.toLowerCase())
      }
    } else if (headers) {
      for (const [name, value] of Object.entries(headers)) if (name) response.setHeader(name, value as string)
    }
  }

  /** States the length of a whole body, as Node does where the reply has not asked for chunks. */
  stateLength(length: number): void {
    const needsChunks = this.get('transfer-encoding') || this.get('trailer') || this.#response._trailer
    if (!needsChunks) this.#response.setHeader('Content-Length', length)
  }

  /**
   * Makes the head count as sent, while it waits for the length of the compressed body. Frameworks read `headersSent`
   * to avoid a second reply. HTTP/1 derives that from `_header`, as it does its refusal of later changes.
   */
  hold(): void {
    const response = this.#response
    const { statusCode } = response
    if (this.isHttp2) {
      this.#held = { statusCode, ...Object.fromEntries(HEADER_SETTERS.map((name) => [name, response[name]])) }
      for (const name of HEADER_SETTERS) response[name] = refuseChange
      Object.defineProperty(response, 'headersSent', { value: true, configurable: true })
    } else {
      const { statusMessage } = response
      // Node would refuse a bad message when the head is sent, which is too late to throw to the handler.
      if (statusMessage) validateHeaderValue('statusMessage', statusMessage)
      this.#held = { statusCode, statusMessage, _header: null }
      response._header = HELD
    }
  }

  /** Undoes `hold`, and any change of the status since. */
  release(): void {
    if (this.isHttp2) Reflect.deleteProperty(this.#response, 'headersSent')
    Object.assign(this.#response, this.#held)
    this.#held = undefined
  }
}
