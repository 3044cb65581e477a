// Lets the start of a pipe be read several times, so that its format can be found before the real read.

export class Replay {
  readonly #source: AsyncIterator<Buffer>
  readonly #chunks: Buffer[] = []
  #pulling: Promise<boolean> | undefined

  constructor(source: AsyncIterable<Buffer>) {
    this.#source = source[Symbol.asyncIterator]()
  }

  /** The bytes from the start. They are kept for the next reader. */
  async *peek(): AsyncGenerator<Buffer, void> {
    for (let index = 0; index < this.#chunks.length || (await this.#pull()); index++) {
      yield* this.#chunks.slice(index, index + 1)
    }
  }

  /** The bytes from the start, for the last time. */
  async *take(): AsyncGenerator<Buffer, void> {
    while (this.#chunks.length > 0 || (await this.#pull())) yield* this.#chunks.splice(0)
  }

  /** Adds a chunk, or gives false at the end. A reader that has left may still be waiting, so readers share the wait. */
  #pull(): Promise<boolean> {
    return (this.#pulling ??= this.#source.next().then(({ done, value }) => {
      if (done) return false
      this.#chunks.push(value)
      this.#pulling = undefined
      return true
    }))
  }
}
