// Wraps a stream as the `End` through which an operation reads or writes its stored bytes.
import { unsupported } from '../base/errors'
import { InputFailure } from '../engine/handlers'
import type { End } from '../engine/source'
import type { StreamInput } from '../streams/input'
import type { StreamOutput } from '../streams/output-types'

export function readEnd({ take, close }: StreamInput): End {
  return { stream: true, handlers: { read: () => InputFailure.around(take) }, finish: () => close(), abandon: close }
}

export function writeEnd({ write, flush, end, abort, onFailure }: StreamOutput): End {
  return { stream: true, handlers: { write }, watch: onFailure, flush, finish: end, abandon: abort }
}

/** Lets `open` run only once. A second operation on a stream would find it empty, or mix its bytes with the first. */
export function usableOnce<T>(open: () => T, what: string): () => T {
  let used = false
  return () => {
    if (used) throw unsupported(`${what} only once, and this one has been`)
    used = true
    return open()
  }
}
