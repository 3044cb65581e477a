// The root of the chain's stage methods: how a stage is declared in the core and added to a chain.
import { checkCallback } from '../base/arguments'
import type { CallContext, Settings } from '../base/cures'
import { invalidArgument } from '../base/errors'
import type { Stages } from '../engine/boundary'
import type { Exact } from '../engine/exact'
import { call } from '../engine/functions'
import { Route, type Stage } from '../engine/route'
import { type CustomStage, transformOpener } from './through'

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
    return this.#with({ name: 'through', openTransform: transformOpener(stage) })
  }

  /**
   * Declares the core's format `name`. The core checks `options` and keeps its own copy of them. The
   * compiler refuses an option that the format does not declare. `settings` are kept for the checks of later calls.
   *
   * @internal
   */
  protected addStage<Name extends keyof Stages, Given extends Stages[Name]['options']>(
    name: Name,
    options: Exact<Given, Stages[Name]['options']>,
    onEvent?: (value: Stages[Name]['event']) => unknown,
    settings?: Settings,
  ): this {
    checkCallback(onEvent, `${name}'s callback`)
    const { handle, compresses, encrypts } = call('declare', { name: name as string, options: options as object })
    const compression = encrypts && !warnedOfOrder && this.#route.stages.find((stage) => stage.compresses)
    if (compression) {
      warnedOfOrder = true
      const cure = `Declare the cipher nearer the source: .${name}(…).${compression.name}()`
      const message = `This chain compresses after it encrypts, which saves nothing. ${cure}`
      process.emitWarning(message, { code: 'RWCHAIN_STAGE_ORDER' })
    }
    return this.#with({ name, handle, compresses, encrypts, onEvent, settings })
  }

  #with(stage: Stage & CallContext['route']['stages'][number]): this {
    const Self = this.constructor as new (route: Route) => this
    // `concat` allocates exactly, where a spread leaves room for 16 more in every chain.
    return new Self(new Route(this.#route.source, this.#route.stages.concat(stage)))
  }
}
