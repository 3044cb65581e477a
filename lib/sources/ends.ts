// Wraps a stream as the `End` through which an operation reads or writes its stored bytes.
import { InputFailure } from '../engine/jobs'
import type { End } from '../engine/source'
import { unsupported } from '../base/errors'
import type { Inflow } from '../streams/input'
import type { Outflow } from '../streams/outflow'

export function readEnd({ take, close }: Inflow): End {
  return { stream: true, handlers: { read: () => InputFailure.around(take) }, finish: () => close(), abandon: close }
}

export function writeEnd({ write, flush, end, abort, onFailure }: Outflow): End {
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
