// The source behind `requestBody()`. It never destroys the request, whose connection must still carry the reply.
import type { Readable } from 'node:stream'

import { ignore } from '../base/ignore'
import { InputFailure } from '../engine/handlers'
import type { End } from '../engine/source'
import { nextTurn } from '../engine/time'
import { StreamSource } from '../sources/stream'
import { type ByteInput, inputKindOf } from '../streams/kinds'
import { withStatus } from './status'

/** What a request fails with when its client leaves. */
const CLIENT_LEFT = new Set<unknown>([
  'ECONNRESET',
  'ERR_STREAM_PREMATURE_CLOSE',
  'ERR_HTTP2_STREAM_ERROR',
  'ABORT_ERR',
])

/** Node's server bounds the time that a request may take. A Web stream may have no such bound, so this stands in. */
const MAX_DISCARDED_CHUNKS = 16_384

export class RequestSource extends StreamSource {
  readonly maxBytes: number
  readonly #request: ByteInput
  readonly #refusal: Error | undefined

  /** With a `refusal`, every read fails with that, and takes nothing from the request. */
  constructor(request: ByteInput, maxBytes: number, refusal: Error | undefined) {
    super(request, undefined, { end: false, destroyOnError: false })
    this.maxBytes = maxBytes
    this.#request = request
    this.#refusal = refusal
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
      handlers: { read: () => noteClientLeaving(() => end.handlers?.read?.(undefined) ?? null) },
    }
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

/** Marks a failure of `read` that comes from a lost connection, which the same code from a database would not mean. */
function noteClientLeaving<T>(read: () => T | Promise<T>): T | Promise<T> {
  const note = (thrown: unknown): never => {
    const error = thrown instanceof InputFailure ? thrown.error : undefined
    if (CLIENT_LEFT.has((error as NodeJS.ErrnoException | undefined)?.code)) withStatus(error as Error, 400)
    throw thrown
  }
  try {
    const result = read()
    return result instanceof Promise ? result.catch(note) : result
  } catch (thrown) {
    return note(thrown)
  }
}
