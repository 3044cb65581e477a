// Holds a job's output to a length that was promised before it started.
import { ChainError } from '../base/errors'
import { handlerOf } from '../engine/handlers'
import type { Launch } from '../engine/route'

/**
 * A client that knows the length takes that many bytes for success, whatever follows. So the last chunk waits until
 * the job has succeeded, and a job that fails never gives it.
 */
export function withExactLength<Result>(launch: Launch<Result>, length: number): Launch<Result> {
  return async (handlers, options) => {
    const pass = handlerOf(handlers, 'write')
    let given = 0
    let last: Buffer | undefined
    const wrongLength = (): ChainError =>
      new ChainError('ERR_FILE_CHANGED', `the archive no longer has the ${length} bytes that prepare() counted`)
    const write = (bytes: Buffer): unknown => {
      given += bytes.length
      if (given > length) throw wrongLength()
      if (given < length) return pass?.(bytes)
      last ??= bytes
      return undefined
    }
    const result = await launch({ ...handlers, write }, options)
    if (!last) throw wrongLength()
    // Nothing follows, so there is no need to wait for room.
    void pass?.(last)
    return result
  }
}
