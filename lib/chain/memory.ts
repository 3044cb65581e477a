// `memory()`: a chain on a buffer.
import { type BytesLike, toBytes } from '../base/arguments'
import { checkExtraArgument } from '../base/known-options'
import { NO_OWN_OPTIONS } from '../base/options'
import { Route } from '../engine/route'
import { MemorySource } from '../sources/memory'
import { checkStringEncoding } from '../sources/write-options'
import { Chain } from './chain'

/**
 * A chain on bytes in memory. It reads `bytes` where they are, and a write replaces them with a new buffer.
 *
 * @example
 * const store = memory()
 * await store.zstd().write('hello')
 * const compressed = store.readSync()
 */
export function memory(bytes?: BytesLike): Chain
export function memory(bytes: BytesLike = Buffer.alloc(0), extra?: unknown): Chain {
  if (extra !== undefined) {
    checkStringEncoding(bytes, extra, 'memory')
    checkExtraArgument(extra, 'memory', NO_OWN_OPTIONS)
  }
  return new Chain(new Route(new MemorySource(toBytes(bytes))))
}
