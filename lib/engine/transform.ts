// The fast path for messages: bytes to bytes, through a plan with no callbacks, for a call with no options.
import { addon } from './addon'
import { type Failure, type Handle, MAIL_DONE, MAIL_FAILED } from './boundary'
import { fromFailure, translate } from './failure'
import { activate, deactivate, nativeEngine, nextJobId } from './mailbox'
import { withCallers } from './trace'

/** A result up to this size is cut from Node's pool, which is far cheaper than an `ArrayBuffer` of its own. */
const scratch = Buffer.allocUnsafeSlow(4095)

/** Encodes `input` or, given `maxBytes`, decodes it. */
export function transformSync(plan: Handle<'Plan'>, input: Uint8Array, maxBytes?: number): Buffer {
  try {
    const result = addon.transformSync(plan, input, maxBytes, scratch)
    if (typeof result !== 'number') return result
    const pooled = Buffer.allocUnsafe(result)
    scratch.copy(pooled, 0, 0, result)
    return pooled
  } catch (thrown) {
    throw translate(thrown)
  }
}

/** `transformSync` on the pool. */
export function transform(plan: Handle<'Plan'>, input: Uint8Array, maxBytes?: number): Promise<Buffer> {
  return new Promise((resolve) => {
    const id = nextJobId()
    try {
      nativeEngine().transform(id, plan, input, maxBytes)
    } catch (thrown) {
      throw translate(thrown)
    }
    activate(id, {
      receive(kind, _, value) {
        if (kind !== MAIL_DONE && kind !== MAIL_FAILED) return
        deactivate(id)
        if (kind === MAIL_DONE) resolve(value as Buffer)
        else resolve(rejectWithCallers(value as Failure))
      },
    })
  })
}

async function rejectWithCallers(failure: Failure): Promise<never> {
  // It takes these two steps to chain this promise to the one that the caller awaits.
  await Promise.resolve().then()
  throw withCallers(fromFailure(failure))
}
