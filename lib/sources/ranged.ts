// The source behind `ranged()`.
import { toBytes } from '../base/arguments'
import { unsupported } from '../base/errors'
import type { ByteRange } from '../engine/boundary'
import type { End, Source } from '../engine/source'

/** Stored bytes that the caller can fetch at any offset. */
export interface RangedSource {
  /** The number of stored bytes. */
  size: number
  /** Gives exactly `length` bytes. It is never asked for bytes past `size`, and may be called concurrently. */
  read(offset: number, length: number): Promise<Uint8Array | ArrayBufferLike> | Uint8Array | ArrayBufferLike
}

/** What `ranged()` takes: a `RangedSource` whose `read` may also use a signal. */
export interface AbortableRangedSource extends Pick<RangedSource, 'size'> {
  /** `signal` fires if the operation is aborted, fails or ends while this read is still under way. */
  read(
    offset: number,
    length: number,
    options: { signal: AbortSignal },
  ): Promise<Uint8Array | ArrayBufferLike> | Uint8Array | ArrayBufferLike
}

/** The end for one operation. Each read has a signal of its own, so that listeners do not pile up on one. */
function openRanged(source: AbortableRangedSource, size: number): End {
  const underWay = new Set<AbortController>()
  const readAt = async ({ offset, length }: ByteRange): Promise<Uint8Array> => {
    const stop = new AbortController()
    underWay.add(stop)
    try {
      const bytes = await source.read(offset, length, { signal: stop.signal })
      return toBytes(bytes, "the result of a ranged source's `read`")
    } finally {
      underWay.delete(stop)
    }
  }
  const abandon = (reason?: unknown): void => underWay.forEach((stop) => stop.abort(reason))
  return { size, handlers: { readAt }, abandon, finish: () => abandon() }
}

/** `size` is the value of `source.size` that has been checked. */
export function rangedSourceOf(source: AbortableRangedSource, size: number): Source {
  return {
    name: 'ranged',
    isSync: false,
    isSeekable: true,
    openRead: () => openRanged(source, size),
    openWrite: () => {
      throw unsupported('a ranged source is read-only')
    },
  }
}
