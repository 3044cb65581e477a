// Adds `flush()` to the Node writables that a chain returns.
import { finished, type Writable } from 'node:stream'

import { checkCallback } from '../base/arguments'
import { type ChainError, invalidArgument, unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import { afterTurn } from '../engine/time'
import type { Flush, FlushMode } from './input-queue'
import type { Callback } from './stream-job'

/** A stream that can make what was written so far decodable at the other end. */
export interface Flushable {
  /**
   * Resolves when the other end can decode all that was written. Rejects with `ERR_UNSUPPORTED`, and leaves
   * the stream usable, if a stage cannot deliver that.
   *
   * @param mode As in zlib, by name or as one of its constants. Default: `'sync'`.
   */
  flush(mode?: FlushMode | number): Promise<void>
  /** `flush` with a callback, as in `node:zlib`. */
  flush(callback: (error?: Error | null) => void): void
  /** `flush` with a mode and a callback, as in `node:zlib`. */
  flush(mode: FlushMode | number | undefined, callback: (error?: Error | null) => void): void
}

/** In the order of zlib's constants, from `Z_NO_FLUSH`. */
const MODES: readonly FlushMode[] = ['none', 'partial', 'sync', 'full', 'finish']

/** Empty chunks that stand for flushes, so that each keeps its place among the writes. */
const MARKERS = Object.fromEntries(MODES.map((mode) => [mode, Buffer.alloc(0)])) as Record<FlushMode, Buffer>
const FLUSHES = new Map(MODES.flatMap((mode): [Buffer, Flush][] => (mode === 'none' ? [] : [[MARKERS[mode], mode]])))

/** The flush that a written chunk stands for, if any. */
export function flushModeOf(chunk: Buffer): Flush | undefined {
  return chunk.length === 0 ? FLUSHES.get(chunk) : undefined
}

function flushError(mode: FlushMode | undefined, cannotFlush: string | undefined): ChainError | undefined {
  if (!mode) return invalidArgument(`the flush mode must be one of ${MODES.join(', ')}`)
  if (!cannotFlush || mode === 'none' || (mode === 'finish' && cannotFlush !== 'through')) return undefined
  return unsupported(`${cannotFlush} cannot flush: it holds bytes back until the stream ends`, cannotFlush)
}

function writeFlushMarker(stream: Writable, mode: FlushMode, callback: Callback): void {
  stream.write(MARKERS[mode], (error) => callback(error ? (stream.errored ?? error) : null))
}

/** `cannotFlush` names a stage of the chain that cannot flush, if there is one. */
export function withFlush<S extends Writable>(stream: S, cannotFlush: string | undefined): S & Flushable {
  function flush(first?: FlushMode | number | Callback, second?: Callback): Promise<void> | void {
    const [given = 'sync', callback] = typeof first === 'function' ? [undefined, first] : [first, second]
    const mode = typeof given === 'number' ? MODES[given] : MODES.find((name) => name === given)
    const error = flushError(mode, cannotFlush)
    if (callback) {
      checkCallback(callback, 'callback')
      if (error) afterTurn(() => callback(error))
      // `end()` flushes everything, so it is enough to wait for the stream to finish.
      else if (stream.writableEnded) finished(stream, { readable: false }, callback)
      else writeFlushMarker(stream, mode!, callback)
      return
    }
    if (error) return Promise.reject(error)
    const flushing = new Promise<void>((resolve, reject) => {
      if (stream.writableEnded) throw invalidArgument('cannot flush a stream after its end()')
      writeFlushMarker(stream, mode!, (failure) => (failure ? reject(failure) : resolve()))
    })
    // The stream emits the same failure as 'error', so a flush that nobody awaits is no unhandled rejection.
    flushing.catch(ignore)
    return flushing
  }
  return Object.assign(stream, { flush } as Flushable)
}
