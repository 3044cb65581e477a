import { describe } from '../arguments'
import type { Handlers } from '../engine/jobs'
import { invalidArgument } from '../errors'
import {
  type ByteInput,
  type ByteOutput,
  type Inflow,
  inflowOf,
  isByteInput,
  isByteOutput,
  type Outflow,
  outflowOf,
} from '../streams/ends'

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

type Question = [index: number, encodes: boolean, bytes: Buffer | undefined]

/** The transforms of one operation, each made when the core first asks for it. */
export class Throughs {
  readonly #open = new Map<number, { inflow: Inflow; outflow: Outflow }>()

  handlers(stages: readonly { custom?: CustomStage }[]): Handlers {
    const sides = ([index, encodes]: Question): { inflow: Inflow; outflow: Outflow } => {
      let opened = this.#open.get(index)
      if (!opened) {
        const custom = stages[index]?.custom
        opened = open(encodes ? custom?.encode() : custom?.decode())
        this.#open.set(index, opened)
      }
      return opened
    }
    return {
      throughRead: (question: Question) => sides(question).inflow.take(),
      throughWrite: (question: Question) => {
        const { outflow } = sides(question)
        return question[2] ? outflow.write(question[2]) : outflow.end()
      },
    }
  }

  close(): void {
    for (const { inflow } of this.#open.values()) inflow.close()
  }
}

function open(transform: unknown): { inflow: Inflow; outflow: Outflow } {
  const pair = transform as { readable?: unknown; writable?: unknown } | undefined
  const [input, output] = isByteOutput(transform) ? [transform, transform] : [pair?.readable, pair?.writable]
  if (!isByteInput(input) || !isByteOutput(output)) {
    throw invalidArgument(`through: a factory must return a Node or Web transform, but gave ${describe(transform)}`)
  }
  return { inflow: inflowOf(input as ByteInput), outflow: outflowOf(output as ByteOutput) }
}
