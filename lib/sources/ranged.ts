import { type BytesLike, checkOptions, toBytes } from '../base/arguments'
import { Chain } from '../chain/chain'
import { Route } from '../engine/route'
import { invalidArgument, unsupported } from '../base/errors'

/** Stored bytes that the caller can fetch at any offset. */
export interface RangedSource {
  /** The number of stored bytes. */
  size: number
  /** Gives exactly `length` bytes. It is never asked for bytes past `size`, and may be called concurrently. */
  read(offset: number, length: number): Promise<Exclude<BytesLike, string>> | Exclude<BytesLike, string>
}

/**
 * A read-only chain on random access that the caller supplies, such as HTTP ranges or S3.
 *
 * @example
 * const remote = ranged({ size, async read(offset, length) {
 *   const response = await fetch(url, { headers: { range: `bytes=${offset}-${offset + length - 1}` } })
 *   return response.arrayBuffer()
 * } })
 */
export function ranged(source: RangedSource): Chain {
  const { size, read } = checkOptions(source, 'ranged')
  if (size === undefined || !Number.isSafeInteger(size) || size < 0) {
    throw invalidArgument('ranged: `size` must be a whole number of bytes')
  }
  if (typeof read !== 'function') throw invalidArgument('ranged: `read` must be a function')
  const readAt = async ([offset, length]: [number, number]): Promise<Uint8Array> =>
    toBytes(await source.read(offset, length), "the result of a ranged source's `read`")
  return new Chain(
    new Route({
      name: 'ranged',
      isSync: false,
      isSeekable: true,
      openRead: () => ({ size, handlers: { readAt } }),
      openWrite: () => {
        throw unsupported('a ranged source is read-only')
      },
    }),
  )
}
