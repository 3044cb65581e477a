// Makes the ends of an operation from streams.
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

/** Guards one side of a stream: a second operation would silently find it empty, or mix with the first. */
export function usableOnce<T>(open: () => T, what: string): () => T {
  let used = false
  return () => {
    if (used) throw unsupported(`${what} only once, and this one has been`)
    used = true
    return open()
  }
}
