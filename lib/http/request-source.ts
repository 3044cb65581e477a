// The source behind `requestBody()`. It never destroys the request, whose connection must still carry the reply.
import type { Readable } from 'node:stream'

import { ChainError } from '../base/errors'
import { ignore } from '../base/ignore'
import { type Handlers, InputFailure } from '../engine/handlers'
import type { Topics } from '../engine/boundary'
import type { End } from '../engine/source'
import { nextTurn } from '../engine/time'
import { StreamSource } from '../sources/stream'
import { type ByteInput, inputKindOf } from '../streams/kinds'
import { withStatus } from './status'

type Item = Topics['read']['answer']

/** What a request fails with when its client leaves. */
const CLIENT_LEFT = new Set<unknown>([
  'ECONNRESET',
  'ERR_STREAM_PREMATURE_CLOSE',
  'ERR_HTTP2_STREAM_ERROR',
  'ABORT_ERR',
])

/** A Web stream need not come from a socket, and one that never ends would keep the process busy. */
const MAX_DISCARDED_CHUNKS = 16_384

/** What the headers say of a body. */
export interface Announced {
  /** Its `Content-Length`, or 0. */
  length: number
  /** If set, every read fails with this, and takes nothing from the request. */
  refusal: Error | undefined
}

export class RequestSource extends StreamSource {
  readonly maxBytes: number
  readonly #request: ByteInput
  readonly #refusal: Error | undefined
  readonly #length: number
  #received = 0

  constructor(request: ByteInput, maxBytes: number, { length, refusal }: Announced) {
    super(request, undefined, { end: false, destroyOnError: false })
    this.maxBytes = maxBytes
    this.#request = request
    this.#refusal = refusal
    this.#length = length
  }

  override hold(): (error: unknown) => void {
    if (this.#refusal) return ignore
    const release = super.hold()
    return (error) => {
      release(error)
      this.#discardRest()
    }
  }

  override openRead(): End {
    if (this.#refusal) throw this.#refusal
    const end = super.openRead()
    return {
      ...end,
      finish: async (stored) => {
        await end.finish?.(stored)
        this.#discardRest()
      },
      abandon: (error) => {
        end.abandon?.(error)
        this.#discardRest()
      },
      handlers: { read: () => this.#read(end.handlers?.read) },
    }
  }

  async #read(read: Handlers['read']): Promise<Item> {
    try {
      const item = (await read?.(undefined)) ?? null
      if (item instanceof Uint8Array) this.#received += item.length
      else if (item === null) this.#checkWhole()
      return item
    } catch (thrown) {
      const error = thrown instanceof InputFailure ? thrown.error : undefined
      // Only here do these codes show that the client is at fault, and not a database.
      if (CLIENT_LEFT.has((error as NodeJS.ErrnoException | undefined)?.code)) withStatus(error as Error, 400)
      throw thrown
    }
  }

  /** Some frameworks end the body of a request whose client has left as though it were whole. */
  #checkWhole(): void {
    const missing = this.#length - this.#received
    const hasLeft =
      this.#length === 0 && inputKindOf(this.#request) === 'body' && (this.#request as Request).signal?.aborted
    if (missing <= 0 && !hasLeft) return
    const fault = hasLeft
      ? 'the client left before the body was read'
      : `the body ends ${missing} bytes short of its Content-Length`
    throw new InputFailure(new ChainError('ERR_TRUNCATED', fault))
  }

  /**
   * Node discards a body that nobody began to read, but not the rest of one. A client that sends all before it reads
   * would then never get to the reply, and the connection could carry no further request.
   */
  #discardRest(): void {
    const request = this.#request
    if (inputKindOf(request) === 'node') (request as Readable).resume()
    else discardWebBody(request as Request).catch(ignore)
  }
}

async function discardWebBody({ body }: Request): Promise<void> {
  const reader = body?.getReader()
  try {
    for (let left = MAX_DISCARDED_CHUNKS; reader && left > 0 && !(await reader.read()).done; left--) await nextTurn()
  } finally {
    reader?.releaseLock()
  }
}
