// Answers a job's questions for the stages that run in JavaScript.
import { ChainError } from '../base/errors'
import type { ThroughInput, ThroughStage, Topics } from './boundary'
import { type Handlers, InputFailure } from './handlers'

/** One direction of a stage that runs in JavaScript, for one operation. */
export interface RunningTransform {
  read(): Promise<Topics['throughRead']['answer']>
  write(input: ThroughInput): Promise<void>
  close(): void
}

export type OpenTransform = (encodes: boolean) => RunningTransform

/** The transforms of one operation, each made when the core first asks for it. */
export class CustomStages {
  readonly #running = new Map<number, RunningTransform>()

  handlers(stages: readonly { openTransform?: OpenTransform }[]): Handlers {
    const transformOf = ({ index, encodes }: ThroughStage): RunningTransform => {
      const transform = this.#running.get(index) ?? stages[index]?.openTransform?.(encodes)
      if (!transform) throw new ChainError('ERR_INTERNAL', `stage ${index} does not run in JavaScript`)
      this.#running.set(index, transform)
      return transform
    }
    return {
      throughRead(stage) {
        const transform = transformOf(stage)
        return InputFailure.around(() => transform.read())
      },
      throughWrite: (input) => transformOf(input).write(input),
    }
  }

  close(): void {
    for (const transform of this.#running.values()) transform.close()
  }
}
