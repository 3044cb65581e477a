// Refuses results that would not fit in the JavaScript heap.
// A few compressed bytes can describe any number of objects, and V8 ends the process when its heap is full.
import { getHeapStatistics } from 'node:v8'

import { ChainError } from '../base/errors'

/** Roughly what an entry, a record or a line takes besides its text. */
const ITEM_COST = 256
/** What a stored byte can take: one byte in a buffer, and two as a character of a string. */
const BYTE_COST = 3
const CHECK_INTERVAL = 4 << 20

/** The most stored bytes that could be made into objects, if the heap were empty. */
export const maxKeptBytes = (): number => Math.floor(getHeapStatistics().heap_size_limit / BYTE_COST)

/** Tallies what one call keeps, and refuses to take more than the heap then has left. */
export class HeapBudget {
  readonly #stage: string
  readonly #items: 'entries' | 'control files'
  #cost = 0
  #nextCheck = CHECK_INTERVAL

  /** `stage` and `items` are for the error. */
  constructor(stage: string, items: 'entries' | 'control files' = 'entries') {
    this.#stage = stage
    this.#items = items
  }

  spend(bytes: number, items = 1): void {
    this.#cost += bytes * BYTE_COST + items * ITEM_COST
    if (this.#cost < this.#nextCheck) return
    this.#nextCheck = this.#cost + CHECK_INTERVAL
    const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics()
    if (this.#cost <= limit - used) return
    const advice = this.#items === 'entries' ? 'use entries(), or ' : ''
    const message = `the ${this.#items} are too much for JavaScript's heap: ${advice}raise \`--max-old-space-size\``
    throw new ChainError('ERR_LIMIT', message, { stage: this.#stage })
  }
}
