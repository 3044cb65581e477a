// Decides whether and how a reply is compressed, and changes its headers to match. It serves Node's API and Fetch.
import compressible from 'compressible'
import Negotiator from 'negotiator'
import vary from 'vary'

import { ChainError } from '../base/errors'
import type { Coding } from './codings'
import type { Settings } from './options'

/** A reply's headers, by names in any case. Fetch's `Headers` fits. */
export interface ReplyHeaders {
  get(name: string): string | null | undefined
  set(name: string, value: string): void
  delete(name: string): void
}

/** A request, and the head of its reply. */
export interface Exchange {
  readonly method: string | undefined
  readonly status: number
  readonly headers: ReplyHeaders
  /** `name` is in lower case. */
  requestHeader(name: string): string | null | undefined
}

const NO_TRANSFORM = /(?:^|,)\s*no-transform\s*(?:,|$)/i
const EVENT_STREAM = /^\s*text\/event-stream\s*(?:;|$)/i
/** These state a digest of the bytes as they are sent, which compressing would make false. */
const DIGEST_HEADERS = ['content-digest', 'repr-digest', 'digest', 'content-md5']
/** Clients send few different `Accept-Encoding`s, so the choice for each is kept. These bound what that takes. */
const MAX_REMEMBERED = 256
const MAX_REMEMBERED_LENGTH = 256

const choices = new WeakMap<readonly Coding[], Map<string, Coding | null>>()

export const isCompressibleType = (type: string | null | undefined): boolean => Boolean(type && compressible(type))

export const isEventStream = (headers: ReplyHeaders): boolean => EVENT_STREAM.test(headers.get('content-type') ?? '')

export const hasBody = ({ method, status }: Pick<Exchange, 'method' | 'status'>): boolean =>
  method !== 'HEAD' && status >= 200 && status <= 599 && status !== 204 && status !== 205 && status !== 304

/** The reply's `Content-Length`, or NaN. */
export const declaredLength = (headers: ReplyHeaders): number =>
  Number.parseInt(headers.get('content-length') ?? '', 10)

/** The error for a reply whose body ends `missing` bytes before its `declaredLength`. */
export const shortOfLength = (missing: number): ChainError =>
  new ChainError('ERR_TRUNCATED', `the reply ended ${missing} bytes short of its Content-Length`)

function addVary({ headers }: Exchange, settings: Settings): void {
  const fields = settings.codingsWithDictionary.size > 0 ? 'Accept-Encoding, Available-Dictionary' : 'Accept-Encoding'
  const given = headers.get('vary')
  headers.set('Vary', given ? vary.append(given, fields) : fields)
}

/** Two encodings of one resource are different bytes, which a strong validator would deny. */
function weakenEtag(headers: ReplyHeaders): void {
  const etag = headers.get('etag')
  if (etag && !etag.startsWith('W/')) headers.set('ETag', `W/${etag}`)
}

/** A 304 must repeat the `ETag` and `Vary` of the reply that the client holds, whose type it no longer states. */
function matchCompressedReply(exchange: Exchange, settings: Settings): void {
  const etag = exchange.headers.get('etag')
  if (!etag || etag.startsWith('W/') || !exchange.requestHeader('if-none-match')?.includes(`W/${etag}`)) return
  weakenEtag(exchange.headers)
  addVary(exchange, settings)
}

/** By RFC 9842, a page that may not read a reply must not learn of it through the size that a dictionary gives it. */
function mayUseDictionary(exchange: Exchange): boolean {
  const site = exchange.requestHeader('sec-fetch-site')
  const mode = exchange.requestHeader('sec-fetch-mode')
  if (!site || site === 'same-origin' || !mode || mode === 'navigate' || mode === 'same-origin') return true
  const origin = exchange.requestHeader('origin')
  const allowed = exchange.headers.get('access-control-allow-origin')
  return mode === 'cors' && Boolean(origin) && (allowed === '*' || allowed === origin)
}

function codingsFor(exchange: Exchange, { codings, codingsWithDictionary }: Settings): readonly Coding[] {
  if (codingsWithDictionary.size === 0) return codings
  // A structured field may have parameters after its value.
  const [hash = ''] = exchange.requestHeader('available-dictionary')?.split(';', 1) ?? []
  const withDictionary = codingsWithDictionary.get(hash.trim())
  return withDictionary && mayUseDictionary(exchange) ? withDictionary : codings
}

function bestOf(codings: readonly Coding[], accepted: string): Coding | null {
  const negotiator = new Negotiator({ headers: { 'accept-encoding': accepted } })
  // The package's published types lack the second parameter.
  const choose: (offered: string[], options: { preferred: string[] }) => string | undefined = negotiator.encoding
  const preferred = codings.map(({ name }) => name)
  const best = choose.call(negotiator, [...preferred, 'identity'], { preferred })
  return codings.find(({ name }) => name === best) ?? null
}

function rememberedBestOf(codings: readonly Coding[], accepted: string): Coding | null {
  let known = choices.get(codings)
  if (!known) choices.set(codings, (known = new Map()))
  let best = known.get(accepted)
  if (best !== undefined) return best
  best = bestOf(codings, accepted)
  if (known.size === MAX_REMEMBERED) known.clear()
  if (accepted.length <= MAX_REMEMBERED_LENGTH) known.set(accepted, best)
  return best
}

function mustStayAsItIs({ status, headers }: Exchange): boolean {
  const encoding = headers.get('content-encoding')
  if (encoding && encoding.trim().toLowerCase() !== 'identity') return true
  // A range counts the bytes of the body as it is.
  return status === 206 || Boolean(headers.get('content-range')) || DIGEST_HEADERS.some((name) => headers.get(name))
}

/**
 * The coding for a reply, if any. It adds `Vary` to every reply that another request might have got compressed.
 *
 * @param passesFilter The verdict of the option `filter`.
 */
export function chooseCoding(exchange: Exchange, settings: Settings, passesFilter: boolean): Coding | undefined {
  const { headers } = exchange
  if (exchange.status === 304) matchCompressedReply(exchange, settings)
  if (!passesFilter || NO_TRANSFORM.test(headers.get('cache-control') ?? '')) return undefined
  addVary(exchange, settings)
  if (!hasBody(exchange) || declaredLength(headers) < settings.threshold || mustStayAsItIs(exchange)) return undefined
  const accepted = exchange.requestHeader('accept-encoding')
  return accepted ? (rememberedBestOf(codingsFor(exchange, settings), accepted) ?? undefined) : settings.enforced
}

/** Makes the headers describe the compressed body, and leaves its length unstated. */
export function markEncoded(headers: ReplyHeaders, { name }: Coding): void {
  headers.set('Content-Encoding', name)
  headers.delete('content-length')
  // A client must not resume the compressed body with a range of the plain one.
  headers.delete('accept-ranges')
  weakenEtag(headers)
}
