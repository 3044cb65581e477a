import { checkCallback } from '../base/arguments'
import type { Handle } from '../engine/addon'
import { call } from '../engine/jobs'
import { Route, type Stage } from '../engine/route'
import { invalidArgument } from '../base/errors'
import type { CustomStage } from './through'

interface Declared {
  handle: Handle
  compresses: boolean
  encrypts: boolean
}

let warnedOfOrder = false

/** The root of every chain. Each stage method returns a new chain, and leaves this one as it is. */
export abstract class BaseStages {
  readonly #route: Route

  /** @internal */
  constructor(route: Route) {
    this.#route = route
  }

  /** @internal */
  get route(): Route {
    return this.#route
  }

  /**
   * Gathers writes smaller than `size` bytes, and reads at least that far ahead.
   *
   * @param size Default: 64 KiB.
   */
  buffered(size?: number): this {
    return this.addStage('buffered', { size })
  }

  /**
   * Adds the caller's own stage. Such a chain has no sync calls, and cannot flush, append or seek.
   *
   * @example
   * chain().through({ encode: () => new CompressionStream('gzip'), decode: () => new DecompressionStream('gzip') })
   */
  through(stage: CustomStage): this {
    if (typeof stage?.encode !== 'function' || typeof stage.decode !== 'function') {
      throw invalidArgument('through: `encode` and `decode` must be functions that each return a new transform')
    }
    return this.#with({ name: 'through', custom: stage })
  }

  /**
   * Declares the core's format `name`. The core checks `options` and keeps its own copy of them.
   *
   * @internal
   */
  protected addStage(name: string, options: object, onEvent?: (value: never) => unknown): this {
    checkCallback(onEvent, `${name}'s callback`)
    const { handle, compresses, encrypts } = call<Declared>('declare', { name, options })
    const compression = encrypts && !warnedOfOrder && this.#route.stages.find((stage) => stage.compresses)
    if (compression) {
      warnedOfOrder = true
      const cure = `Declare the cipher nearer the source: .${name}(…).${compression.name}()`
      const message = `This chain compresses after it encrypts, which saves nothing. ${cure}`
      process.emitWarning(message, { code: 'RWCHAIN_STAGE_ORDER' })
    }
    return this.#with({ name, handle, compresses, onEvent })
  }

  #with(stage: Stage): this {
    const Self = this.constructor as new (route: Route) => this
    // `concat` allocates exactly, where a spread leaves room for 16 more in every chain.
    return new Self(new Route(this.#route.source, this.#route.stages.concat(stage)))
  }
}
