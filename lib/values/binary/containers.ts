// The loops over arrays and maps, with or without a schema.
import { Fault, tooDeep, withPathStep } from '../fault'
import type { Reader } from './reader'
import type { Coder, Primitive } from './wire'
import type { Writer } from './writer'

/** V8 ends the process when an array grows much past this. */
const MAX_ITEMS = 100_000_000
/** Nested lengths can each claim all the bytes that are left, so at most this many items are preallocated. */
const MAX_PREALLOCATED = 256

/** Refuses a count that the remaining input or an array cannot hold. Each item must take a byte or more. */
export function checkCount(input: Reader, count: number): number {
  if (count > input.end - input.at) throw input.truncated(count)
  if (count > MAX_ITEMS) throw new Fault('ERR_LIMIT', `${count} items are too many for a JavaScript array`, input.at)
  return count
}

export function writeItems(out: Writer, items: unknown[], count: number, write: Coder['write'], depth: number): void {
  if (depth === 0) throw tooDeep()
  let index = 0
  try {
    for (; index < count; index++) write(out, items[index], depth - 1)
  } catch (thrown) {
    throw withPathStep(thrown, index)
  }
}

export function readItems(input: Reader, count: number, read: Coder['read'], depth: number): unknown[] {
  if (depth === 0) throw tooDeep(input.at)
  const items = Array<unknown>(Math.min(count, MAX_PREALLOCATED))
  let index = 0
  try {
    for (; index < count; index++) items[index] = read(input, depth - 1)
  } catch (thrown) {
    throw withPathStep(thrown, index)
  }
  return items
}

export function writeEntries(
  out: Writer,
  map: Map<unknown, unknown>,
  length: Primitive<number>,
  keys: Coder,
  values: Coder,
  depth: number,
): void {
  if (depth === 0) throw tooDeep()
  let left = map.size
  length.write(out, left)
  for (const [key, value] of map) {
    try {
      keys.write(out, key, depth - 1)
      values.write(out, value, depth - 1)
    } catch (thrown) {
      throw withPathStep(thrown, key)
    }
    left--
  }
  if (left !== 0) throw new Fault('ERR_SCHEMA', 'a getter changed the Map while it was saved')
}
