// The source behind `memory()`.
import { invalidArgument } from '../base/errors'
import { lender, MAX_SNAPSHOT } from '../engine/lend'
import type { End, Source } from '../engine/source'

export class MemorySource implements Source {
  readonly name = 'memory'
  readonly isSync = true
  readonly isSeekable = true
  #bytes: Uint8Array
  #size: number
  #writesStarted = 0
  #writeStored = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
    this.#size = bytes.length
  }

  /** The stored bytes themselves, not a copy. */
  get bytes(): Uint8Array {
    if (this.#bytes.length < this.#size) throw invalidArgument('the buffer given to memory() was transferred or shrunk')
    return this.#bytes
  }

  openRead(): End {
    const { bytes } = this
    return bytes.length > MAX_SNAPSHOT ? lender(bytes) : { bytes }
  }

  openWrite(): End {
    const turn = ++this.#writesStarted
    const finish = (stored: Buffer | undefined): void => {
      // Of two writes at once, the later call's value stays.
      if (!stored || turn < this.#writeStored) return
      this.#bytes = stored
      this.#size = stored.length
      this.#writeStored = turn
    }
    return { finish }
  }
}
