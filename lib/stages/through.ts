import { describe } from '../base/arguments'
import { type Handlers, InputFailure } from '../engine/jobs'
import { afterTurn } from '../engine/time'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import type { FeedItem } from '../streams/feed'
import { type Inflow, inflowOf } from '../streams/input'
import { isByteInput, isByteOutput } from '../streams/kinds'
import type { Outflow } from '../streams/outflow'
import { outflowOf } from '../streams/output'

/** A Node transform, or the `{ readable, writable }` of a Web one. */
export type CustomTransform =
  | NodeJS.ReadWriteStream
  // `never`, so that a writable side of any chunk type fits: it is given `Uint8Array`s.
  | { readable: ReadableStream<Uint8Array | string>; writable: WritableStream<never> }

/** The caller's own stage. Each operation makes a new transform for its direction. */
export interface CustomStage {
  encode(): CustomTransform
  decode(): CustomTransform
}

/** `input` is bytes, nothing at the end, or `false` if a stage before this one has failed. */
type Question = [index: number, encodes: boolean, input: Buffer | false | undefined]

/** One running transform. Whichever side fails, the core first gets the output that was made. */
class OpenTransform {
  readonly #inflow: Inflow
  readonly #outflow: Outflow
  #hasOutputEnded = false
  #isCutOff = false
  #writeFailure: { error: unknown } | undefined
  /** Ends a read that waits. */
  #endRead = ignore

  constructor(transform: unknown) {
    const pair = transform as { readable?: unknown; writable?: unknown } | undefined
    const [input, output] = isByteOutput(transform) ? [transform, transform] : [pair?.readable, pair?.writable]
    if (!isByteInput(input) || !isByteOutput(output)) {
      throw invalidArgument(`through: a factory must return a Node or Web transform, but gave ${describe(transform)}`)
    }
    this.#inflow = inflowOf(input)
    this.#outflow = outflowOf(output)
  }

  readonly read = async (): Promise<FeedItem> => {
    const item = await new Promise<FeedItem>((resolve, reject) => {
      this.#endRead = () => resolve(null)
      Promise.resolve(this.#inflow.take()).then(resolve, reject)
      if (this.#isCutOff) afterTurn(this.#endRead)
    })
    this.#hasOutputEnded = item === null
    if (this.#hasOutputEnded && this.#writeFailure) throw this.#writeFailure.error
    return item
  }

  async write(input: Question[2]): Promise<void> {
    if (input === false) return this.#cutOff()
    try {
      await (input ? this.#outflow.write(input) : this.#outflow.end())
    } catch (error) {
      if (this.#hasOutputEnded) throw error
      this.#writeFailure = { error }
      this.#cutOff()
      // `read` reports it, after the output that is waiting.
      await new Promise(ignore)
    }
  }

  close(): void {
    this.#inflow.close()
  }

  /** No more input will come, nor its end. Output is read only for as long as it comes without a wait. */
  #cutOff(): void {
    this.#isCutOff = true
    afterTurn(this.#endRead)
  }
}

/** The transforms of one operation, each made when the core first asks for it. */
export class Throughs {
  readonly #open = new Map<number, OpenTransform>()

  handlers(stages: readonly { custom?: CustomStage }[]): Handlers {
    const transformOf = ([index, encodes]: Question): OpenTransform => {
      let opened = this.#open.get(index)
      if (!opened) {
        const custom = stages[index]?.custom
        opened = new OpenTransform(encodes ? custom?.encode() : custom?.decode())
        this.#open.set(index, opened)
      }
      return opened
    }
    return {
      throughRead: (question: Question) => InputFailure.around(transformOf(question).read),
      throughWrite: (question: Question) => transformOf(question).write(question[2]),
    }
  }

  close(): void {
    for (const transform of this.#open.values()) transform.close()
  }
}
