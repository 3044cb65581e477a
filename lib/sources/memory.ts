// The source behind `memory()`.
import { invalidArgument } from '../base/errors'
import { lender, MAX_SNAPSHOT } from '../engine/lend'
import type { End, Source } from '../engine/source'

/** Stored bytes in a buffer. A write replaces the buffer, and never changes it. */
export class MemorySource implements Source {
  readonly name = 'memory'
  readonly isSync = true
  readonly isSeekable = true
  #bytes: Uint8Array
  #size: number
  #writesStarted = 0
  #storedWriteNumber = 0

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
    const writeNumber = ++this.#writesStarted
    const finish = (stored: Buffer | undefined): void => {
      // If two writes overlap, the one that was called later wins, whichever finishes first.
      if (!stored || writeNumber < this.#storedWriteNumber) return
      this.#bytes = stored
      this.#size = stored.length
      this.#storedWriteNumber = writeNumber
    }
    return { finish }
  }
}
