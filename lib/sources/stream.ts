// The source behind `stream()`.
import { unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import type { End, Source } from '../engine/source'
import { openInput, type StreamInput } from '../streams/input'
import { type ByteInput, type ByteOutput, inputKindOf, isSpentByReading } from '../streams/kinds'
import { openOutput } from '../streams/output'
import { readEnd, usableOnce, writeEnd } from './ends'

/** The options of `stream()`. */
export interface StreamOptions {
  /** `false` leaves the stream open after a write, so that more can follow. Default: true. */
  end?: boolean
  /** `false` never destroys the stream, so that its owner can still send an error reply. Default: true. */
  destroyOnError?: boolean
}

export class StreamSource implements Source {
  readonly name = 'stream'
  readonly isSync = false
  readonly #output: ByteOutput | undefined
  readonly #options: Required<StreamOptions>
  readonly #openInput: () => StreamInput
  readonly #isHoldable: boolean
  /** What `hold` has opened for the next read. It throws if that failed. */
  #held: (() => StreamInput) | undefined
  #writeState: 'free' | 'busy' | 'spent' = 'free'

  constructor(input: ByteInput | undefined, output: ByteOutput | undefined, options: Required<StreamOptions>) {
    const open = (): StreamInput => {
      if (!input) throw unsupported('this stream cannot be read')
      return openInput(input, { keepsOpen: !options.destroyOnError, startsIterable: true })
    }
    this.#isHoldable = ![undefined, 'sync', 'blob'].includes(inputKindOf(input))
    this.#openInput = input && isSpentByReading(input) ? usableOnce(open, 'a stream can be read') : open
    this.#output = output
    this.#options = options
  }

  hold(): (error: unknown) => void {
    if (this.#held || !this.#isHoldable) return ignore
    try {
      const input = this.#openInput()
      const held = (this.#held = () => input)
      return (error) => {
        if (this.#held !== held) return
        this.#held = undefined
        input.close(error)
      }
    } catch (error) {
      this.#held = () => {
        throw error
      }
      return ignore
    }
  }

  openRead(): End {
    const open = this.#held ?? this.#openInput
    this.#held = undefined
    return readEnd(open())
  }

  openWrite(): End {
    if (!this.#output) throw unsupported('this stream cannot be written')
    if (this.#writeState === 'spent') throw unsupported('a stream can be written only once, unless `end` is false')
    if (this.#writeState === 'busy') throw unsupported('a stream can be written only once at a time: await each write')
    const { end: ends, destroyOnError: destroys } = this.#options
    const output = openOutput(this.#output, { ends, destroys })
    this.#writeState = 'busy'
    return writeEnd({
      ...output,
      end: () => output.end().then(() => void (this.#writeState = ends ? 'spent' : 'free')),
      abort: (error) => {
        this.#writeState = destroys ? 'spent' : 'free'
        output.abort(error)
      },
    })
  }
}
