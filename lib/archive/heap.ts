// A few compressed bytes can describe any number of objects, and V8 ends the process when its heap is full.
import { getHeapStatistics } from 'node:v8'

import { ChainError } from '../base/errors'

/** Roughly what an entry, a record or a line takes besides its text. */
const ITEM_COST = 256
/** The byte itself, and its character in a string of two-byte characters. */
const BYTE_COST = 3
const CHECK_INTERVAL = 4 << 20

/** How many stored bytes could ever be made into objects. */
export const maxKeptBytes = (): number => Math.floor(getHeapStatistics().heap_size_limit / BYTE_COST)

/** Tallies what one call keeps, and refuses to take more than the heap then has left. */
export class HeapBudget {
  readonly #stage: 'tar' | 'deb'
  #cost = 0
  #nextCheck = CHECK_INTERVAL

  constructor(stage: 'tar' | 'deb') {
    this.#stage = stage
  }

  spend(bytes: number, items = 1): void {
    this.#cost += bytes * BYTE_COST + items * ITEM_COST
    if (this.#cost < this.#nextCheck) return
    this.#nextCheck = this.#cost + CHECK_INTERVAL
    const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics()
    if (this.#cost <= limit - used) return
    const [what, cure] = this.#stage === 'tar' ? ['entries', 'use entries(), or '] : ['control files', '']
    const message = `the ${what} are too much for JavaScript's heap: ${cure}raise \`--max-old-space-size\``
    throw new ChainError('ERR_LIMIT', message, { stage: this.#stage })
  }
}
