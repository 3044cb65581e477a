// Runs the caller's own transform stream as a stage.
import type { ReadableWritablePair as NodeWebPair } from 'node:stream/web'

import { describe } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import type { ThroughInput } from '../engine/boundary'
import type { OpenTransform, RunningTransform } from '../engine/custom-stages'
import { afterTurn } from '../engine/time'
import { openInput, type StreamInput } from '../streams/input'
import type { InputItem } from '../streams/input-queue'
import { isByteInput, isByteOutput } from '../streams/kinds'
import { openOutput } from '../streams/output'
import type { StreamOutput } from '../streams/output-types'

/** A Node transform, or the `{ readable, writable }` of a Web one. */
export type CustomTransform =
  | NodeJS.ReadWriteStream
  // `never`, so that a writable side of any chunk type fits: it is given `Uint8Array`s.
  | { readable: ReadableStream<Uint8Array | string>; writable: WritableStream<never> }
  // With the DOM's types, those of `node:stream/web` are other types.
  | NodeWebPair<Uint8Array | string, Uint8Array>

/** The caller's own stage. Each operation makes a new transform for its direction. */
export interface CustomStage {
  /** Makes a transform that is given the bytes to write, and gives what to store. */
  encode(): CustomTransform
  /** Makes the transform that reverses it. */
  decode(): CustomTransform
}

/** One running transform. Whichever side fails, the core first gets the output that was made. */
class StreamTransform implements RunningTransform {
  readonly #input: StreamInput
  readonly #output: StreamOutput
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
    this.#input = openInput(input)
    this.#output = openOutput(output)
  }

  async read(): Promise<InputItem> {
    const item = await new Promise<InputItem>((resolve, reject) => {
      this.#endRead = () => resolve(null)
      Promise.resolve(this.#input.take()).then(resolve, reject)
      if (this.#isCutOff) afterTurn(this.#endRead)
    })
    this.#hasOutputEnded = item === null
    if (this.#hasOutputEnded && this.#writeFailure) throw this.#writeFailure.error
    return item
  }

  async write({ bytes, isCutOff }: ThroughInput): Promise<void> {
    if (isCutOff) return this.#cutOff()
    try {
      await (bytes ? this.#output.write(bytes) : this.#output.end())
    } catch (error) {
      if (this.#hasOutputEnded) throw error
      this.#writeFailure = { error }
      this.#cutOff()
      // `read` reports it, after the output that is waiting.
      await new Promise(ignore)
    }
  }

  close(): void {
    this.#input.close()
  }

  /** No more input will come, nor its end. Output is read only for as long as it comes without a wait. */
  #cutOff(): void {
    this.#isCutOff = true
    afterTurn(this.#endRead)
  }
}

/** Makes a new transform of `stage` for each operation. */
export function transformOpener(stage: CustomStage): OpenTransform {
  return (encodes) => new StreamTransform(encodes ? stage.encode() : stage.decode())
}
