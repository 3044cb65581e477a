// `ranged()`: a chain on bytes that the caller fetches by offset.
import { checkObject } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { Route } from '../engine/route'
import { type AbortableRangedSource, rangedSourceOf } from '../sources/ranged'
import { Chain } from './chain'

/**
 * A read-only chain on random access that the caller supplies, such as HTTP ranges or S3.
 *
 * @example
 * const remote = ranged({ size, async read(offset, length, { signal }) {
 *   const response = await fetch(url, { headers: { range: `bytes=${offset}-${offset + length - 1}` }, signal })
 *   return response.arrayBuffer()
 * } })
 */
export function ranged(source: AbortableRangedSource): Chain {
  // Other keys are not unknown options: `read` is called as a method, and may keep its state in them.
  const { size, read } = checkObject(source, 'ranged')
  if (size === undefined || !Number.isSafeInteger(size) || size < 0) {
    throw invalidArgument('ranged: `size` must be a whole number of bytes')
  }
  if (typeof read !== 'function') throw invalidArgument('ranged: `read` must be a function')
  return new Chain(new Route(rangedSourceOf(source, size)))
}
