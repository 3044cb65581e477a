// `memory()`: a chain on a buffer.
import { type BytesLike, toBytes } from '../base/arguments'
import { Route } from '../engine/route'
import { MemorySource } from '../sources/memory'
import { Chain } from './chain'

/**
 * A chain on bytes in memory. It reads `bytes` where they are, and a write replaces them with a new buffer.
 *
 * @example
 * const store = memory()
 * await store.zstd().write('hello')
 * const compressed = store.readSync()
 */
export function memory(bytes: BytesLike = Buffer.alloc(0)): Chain {
  return new Chain(new Route(new MemorySource(toBytes(bytes))))
}
