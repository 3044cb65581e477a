// The source behind `ranged()`.
import { type BytesLike, toBytes } from '../base/arguments'
import { unsupported } from '../base/errors'
import type { ByteRange } from '../engine/boundary'
import type { Source } from '../engine/source'

/** Stored bytes that the caller can fetch at any offset. */
export interface RangedSource {
  /** The number of stored bytes. */
  size: number
  /** Gives exactly `length` bytes. It is never asked for bytes past `size`, and may be called concurrently. */
  read(offset: number, length: number): Promise<Exclude<BytesLike, string>> | Exclude<BytesLike, string>
}

/** `size` is the value of `source.size` that has been checked. */
export function rangedSourceOf(source: RangedSource, size: number): Source {
  const readAt = async ({ offset, length }: ByteRange): Promise<Uint8Array> =>
    toBytes(await source.read(offset, length), "the result of a ranged source's `read`")
  return {
    name: 'ranged',
    isSync: false,
    isSeekable: true,
    openRead: () => ({ size, handlers: { readAt } }),
    openWrite: () => {
      throw unsupported('a ranged source is read-only')
    },
  }
}
