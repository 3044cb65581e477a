// Gives one value at a time from values that come in batches. An async generator would take several promises for each.
import { unlessAborted } from '../engine/abort'

type Batch<T> = Iterator<T | Promise<T>>

/**
 * Behaves as a generator that yields each value of each batch. A value is taken from its batch only when it is asked
 * for, and an error in that is thrown into `batches`, as is the signal's reason.
 */
export function flatten<T>(batches: AsyncGenerator<Batch<T>>, signal: AbortSignal | undefined): AsyncGenerator<T> {
  let batch: Batch<T> | undefined
  /** What the shortcut took from `batch`, and could not give at once. */
  let handedOver: (() => IteratorResult<T | Promise<T>>) | undefined
  let callsUnderWay = 0

  function take(from: Batch<T>): IteratorResult<T | Promise<T>> {
    const early = handedOver
    handedOver = undefined
    if (early) return early()
    signal?.throwIfAborted()
    return from.next()
  }

  async function* generate(): AsyncGenerator<T> {
    try {
      for await (batch of batches) {
        try {
          for (let step; !(step = take(batch)).done;) {
            yield step.value instanceof Promise ? unlessAborted(step.value, signal) : step.value
          }
        } catch (error) {
          await batches.throw(error)
        }
      }
    } finally {
      batch = undefined
    }
  }

  /** The shortcut holds only while the generator waits at its `yield`. */
  function counted<A extends unknown[], R>(call: (...parameters: A) => Promise<R>): (...parameters: A) => Promise<R> {
    return (...parameters) => (callsUnderWay++, call(...parameters).finally(() => callsUnderWay--))
  }

  const values = generate()
  const next = counted(values.next.bind(values))
  values.return = counted(values.return.bind(values))
  values.throw = counted(values.throw.bind(values))
  values.next = () => {
    if (callsUnderWay > 0 || !batch) return next()
    try {
      const step = take(batch)
      if (!step.done && !(step.value instanceof Promise)) return Promise.resolve(step as IteratorYieldResult<T>)
      handedOver = () => step
    } catch (error) {
      handedOver = () => {
        throw error
      }
    }
    return next()
  }
  return values
}
