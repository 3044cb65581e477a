// Turns chunks that are pushed into chunks that are pulled.

export type Step<T> = IteratorResult<T, undefined>

/** In bytes: small enough for thousands of stalled streams, yet enough to keep a producer busy while it is read. */
const CAPACITY = 128 << 10
/** The least that a chunk counts towards `CAPACITY`, so that the number of tiny chunks and objects is bounded too. */
const MIN_CHUNK_COST = 1024
const DONE: Step<never> = Object.freeze({ done: true, value: undefined })

function costOf(chunk: unknown): number {
  const length = typeof chunk === 'string' ? chunk.length : ArrayBuffer.isView(chunk) ? chunk.byteLength : 0
  return Math.max(length, MIN_CHUNK_COST)
}

/** One producer and one reader. The end, or an error, comes after every chunk that was pushed before it. */
export class ChunkQueue<T> {
  readonly #chunks: [chunk: T, cost: number][] = []
  readonly #onRoom: () => void
  #totalCost = 0
  #outcome: 'ended' | { error: unknown } | undefined
  #wakeReader: (() => void) | undefined

  /** `onRoom` is called whenever the reader asks for a chunk and there is room for more. */
  constructor(onRoom: () => void) {
    this.#onRoom = onRoom
  }

  /** Whether the producer has ended or failed. */
  get isClosed(): boolean {
    return this.#outcome !== undefined
  }

  /** Returns false if the producer should wait for `onRoom`. */
  push(chunk: T): boolean {
    if (this.#outcome) return false
    const cost = costOf(chunk)
    this.#chunks.push([chunk, cost])
    this.#totalCost += cost
    this.#wake()
    return this.#totalCost < CAPACITY
  }

  end(): void {
    this.#outcome ??= 'ended'
    this.#wake()
  }

  fail(error: unknown): void {
    this.#outcome ??= { error }
    this.#wake()
  }

  /** Like `fail`, but drops the chunks that wait. */
  abort(error: unknown): void {
    this.#chunks.length = 0
    this.#outcome = { error }
    this.#wake()
  }

  readonly next = (): Step<T> | Promise<Step<T>> => {
    if (!this.#outcome && this.#totalCost - (this.#chunks[0]?.[1] ?? 0) < CAPACITY) this.#onRoom()
    const first = this.#chunks.shift()
    if (first) {
      this.#totalCost -= first[1]
      return { done: false, value: first[0] }
    }
    if (this.#outcome === 'ended') return DONE
    if (this.#outcome) throw this.#outcome.error
    return new Promise<void>((resolve) => (this.#wakeReader = resolve)).then(this.next)
  }

  #wake(): void {
    this.#wakeReader?.()
    this.#wakeReader = undefined
  }
}
