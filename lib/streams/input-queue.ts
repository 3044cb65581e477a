// The queue that carries written bytes and flushes from JavaScript into a running job of the core.
import { pieceOf } from '../engine/lend'

/** As in zlib. `'finish'` also ends the current member or frame. */
export type FlushMode = 'none' | 'partial' | 'sync' | 'full' | 'finish'

/** A flush that reaches the core. */
export type Flush = Exclude<FlushMode, 'none'>

/** What the core takes: bytes, a flush, or `null` at the end. */
export type InputItem = Uint8Array | Flush | null

type InputItems = InputItem | [Uint8Array, Flush]

/** Smaller writes are gathered in one staging buffer, so that the core is called less often. */
const SMALL_WRITE = 32 << 10
/** With this many bytes staged, the writer must wait for the job. */
const STAGING_LIMIT = 256 << 10
/** A large write is handed over in pieces of this size, so that no copy blocks the event loop for long. */
const LARGEST_PIECE = 1 << 20

/** One writer puts items in and waits when told to; one job takes them out. */
export class InputQueue {
  readonly #items: InputItem[] = []
  #staging: Buffer | undefined
  #staged = 0
  /** A large write, which stays the caller's memory until the core has copied all of it. */
  #large: { bytes: Uint8Array; size: number; offset: number } | undefined
  #resumeWriter: (() => void) | undefined
  #wakeTaker: (() => void) | undefined
  #failure: { error: unknown } | undefined

  /** Whether the job waits for input. */
  get isEmpty(): boolean {
    return this.#wakeTaker !== undefined
  }

  /** Returns true if the caller may reuse `bytes` and go on at once. Otherwise `resume` is called when it may. */
  write(bytes: Uint8Array, resume: () => void): boolean {
    if (bytes.length >= SMALL_WRITE) this.#large = { bytes, size: bytes.length, offset: 0 }
    else this.#stage(bytes)
    this.#wake()
    if (!this.#large && this.#staged < STAGING_LIMIT) return true
    this.#resumeWriter = resume
    return false
  }

  /** Queues a flush or, with `null`, the end. */
  mark(item: Flush | null): void {
    this.#unstage()
    this.#items.push(item)
    this.#wake()
  }

  fail(error: unknown): void {
    this.#failure = { error }
    this.#wake()
  }

  /** Gives the job its next item. The core has copied the previous item by the time it calls this again. */
  readonly take = (): InputItem | Promise<InputItem> => {
    this.#unstage()
    const item = this.#items.shift()
    if (item !== undefined) return item
    const large = this.#large
    if (large && large.offset < large.size) {
      return pieceOf(large.bytes, large.size, large.offset, (large.offset += LARGEST_PIECE))
    }
    if (this.#failure) throw this.#failure.error
    const resume = this.#resumeWriter
    this.#large = this.#resumeWriter = undefined
    const woken = new Promise<void>((resolve) => (this.#wakeTaker = resolve))
    resume?.()
    return woken.then(this.take)
  }

  /** Like `take`, but a flush comes with the bytes before it, which saves a message one crossing in three. */
  readonly takeWithFlush = (): InputItems | Promise<InputItems> => {
    const item = this.take()
    return item instanceof Promise ? item.then(this.#withFlush) : this.#withFlush(item)
  }

  readonly #withFlush = (item: InputItem): InputItems =>
    item instanceof Uint8Array && typeof this.#items[0] === 'string' ? [item, this.#items.shift() as Flush] : item

  #stage(bytes: Uint8Array): void {
    const needed = this.#staged + bytes.length
    if (!this.#staging || needed > this.#staging.length) {
      const larger = Buffer.allocUnsafe(this.#staging ? Math.min(needed * 4, STAGING_LIMIT + SMALL_WRITE) : needed)
      this.#staging?.copy(larger, 0, 0, this.#staged)
      this.#staging = larger
    }
    this.#staging.set(bytes, this.#staged)
    this.#staged = needed
  }

  #unstage(): void {
    if (this.#staging && this.#staged > 0) this.#items.push(this.#staging.subarray(0, this.#staged))
    this.#staging = undefined
    this.#staged = 0
  }

  #wake(): void {
    this.#wakeTaker?.()
    this.#wakeTaker = undefined
  }
}
