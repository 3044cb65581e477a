// A chain as the engine sees it. Every public call, on bytes or on a sink, runs through a route.
import { checkOptions } from '../base/arguments'
import { unsupported } from '../base/errors'
import type { OperationOptions, ReadOptions, WriteResult } from '../base/options'
import { lender, MAX_SNAPSHOT } from './lend'
import { asPartOfSave } from './part-of-save'
import { type CustomStage, Throughs } from '../stages/through'
import type { Handle } from './addon'
import {
  call,
  checkOperationOptions,
  type Handlers,
  onAbort,
  runJob,
  runJobSync,
  transform,
  transformSync,
} from './jobs'
import type { End, Source } from './source'
import { withCallers } from './trace'

export interface Stage {
  readonly name: string
  /** Absent for a stage that runs in JavaScript. */
  readonly handle?: Handle
  readonly custom?: CustomStage
  readonly compresses?: boolean
  readonly onEvent?: (value: never) => unknown
}

interface Plan {
  handle: Handle
  /** The name of a stage that cannot flush. */
  cannotFlush?: string
}

/** One operation of the core. It gets `parameters`, plus the route as `route`. */
export interface Task {
  name: string
  /** Whether the source is read or written, or an end that is open already. */
  end: 'read' | 'write' | End
  parameters?: object
  handlers?: Handlers
  /** A second route to write to, passed as `to`. */
  to?: Route
}

/** Starts the job behind a stream or an iterator, which answers its questions. */
export interface Launch {
  (handlers: Handlers, options: OperationOptions): Promise<unknown>
  /** Lets go of what was held for a job that will not start. */
  release?: (error: unknown) => void
}

const DEFAULT_MAX_BYTES = 2 ** 31

/** The end of a codec that writes: the result carries the bytes. */
const TO_RESULT: End = {}

export class Route {
  readonly source: Source | undefined
  readonly stages: readonly Stage[]
  readonly #hasCallbacks: boolean
  #plan: Plan | undefined

  constructor(source: Source | undefined, stages: readonly Stage[] = []) {
    this.source = source
    this.stages = stages
    this.#hasCallbacks = stages.some((stage) => stage.onEvent ?? stage.custom)
  }

  get plan(): Plan {
    return (this.#plan ??= call<Plan>('plan', {
      stages: this.stages.map((stage) => stage.handle),
      file: this.source?.file,
    }))
  }

  async run<T>(task: Task, options?: OperationOptions): Promise<T> {
    checkOperationOptions(checkOptions(options, task.name))
    const ends: End[] = []
    const throughs = this.#hasCallbacks || task.to ? new Throughs() : undefined
    try {
      const [parameters, handlers] = this.#open(task, ends, throughs)
      const start = (): Promise<T> => runJob<T>(task.name, parameters, options, handlers, ends.at(-1)?.watch)
      const result = await (throughs && this.#savesThroughCustomStage(task) ? asPartOfSave(start) : start())
      for (const end of ends) {
        const finishing = end.finish?.(end === ends.at(-1) ? takeStored(result) : undefined)
        if (finishing) await unlessAborted(finishing, options?.signal)
      }
      return result
    } catch (error) {
      for (const end of ends) end.abandon?.(error)
      throw withCallers(error)
    } finally {
      throughs?.close()
    }
  }

  runSync<T>(task: Task): T {
    if (this.source?.isSync === false) {
      throw unsupported(`a ${this.source.name} source has no sync calls: use the async one`)
    }
    if (this.#hasCallbacks && this.stages.some((stage) => stage.custom)) {
      throw unsupported('a chain with a through stage has no sync calls: use the async one', 'through')
    }
    const ends: End[] = []
    const result = runJobSync<T>(task.name, ...this.#open(task, ends))
    void ends[0]?.finish?.(takeStored(result))
    return result
  }

  /** For a stream or an iterator that runs `task` when it is first used. A stream at the source is held at once. */
  launcher(task: Task): Launch {
    const launch: Launch = (handlers, options) => this.run({ ...task, handlers }, options)
    if (task.end === 'read') launch.release = this.source?.hold?.()
    return launch
  }

  read(options?: ReadOptions, end: 'read' | End = 'read'): Promise<Buffer> {
    return this.run({ name: 'read', end, parameters: bounds(options) }, options)
  }

  readSync(options?: ReadOptions, end: 'read' | End = 'read'): Buffer {
    return this.runSync({ name: 'read', end, parameters: bounds(checkOptions(options, 'read')) })
  }

  write(bytes: Uint8Array, options?: OperationOptions): Promise<WriteResult> {
    return this.run({ name: 'write', end: 'write', parameters: { bytes } }, options)
  }

  writeSync(bytes: Uint8Array): WriteResult {
    return this.runSync(writeTask(bytes, 'write'))
  }

  encode(bytes: Uint8Array, options?: OperationOptions): Promise<Buffer> {
    if (this.#isPlain(options)) return transform(this.plan.handle, bytes)
    return this.run<Stored>({ name: 'write', end: TO_RESULT, parameters: { bytes } }, options).then(
      ({ stored }) => stored,
    )
  }

  encodeSync(bytes: Uint8Array): Buffer {
    if (this.#isPlain() && bytes.length <= MAX_SNAPSHOT) return transformSync(this.plan.handle, bytes)
    return this.runSync<Stored>(writeTask(bytes, TO_RESULT)).stored
  }

  decode(bytes: Uint8Array, options?: ReadOptions): Promise<Buffer> {
    if (this.#isPlain(options)) return transform(this.plan.handle, bytes, DEFAULT_MAX_BYTES)
    return this.read(options, { bytes })
  }

  decodeSync(bytes: Uint8Array, options?: ReadOptions): Buffer {
    if (bytes.length > MAX_SNAPSHOT) return this.readSync(options, lender(bytes))
    if (this.#isPlain(options)) return transformSync(this.plan.handle, bytes, DEFAULT_MAX_BYTES)
    return this.readSync(options, { bytes })
  }

  /** Whether reads of a file will wait for `task`, which has all its input, while that waits for the caller's stage. */
  #savesThroughCustomStage({ name, parameters = {}, to }: Task): boolean {
    const hasAllInput = to
      ? this.source?.isSync
      : name === 'pack' || 'bytes' in parameters || ('hasAllInput' in parameters && parameters.hasAllInput)
    const stages = [...this.stages, ...(to?.stages ?? [])]
    return Boolean(hasAllInput && (to ?? this).source?.file) && stages.some((stage) => stage.custom)
  }

  /** Whether a codec's call can take the short way, which has no callbacks and no options. */
  #isPlain(options?: object): boolean {
    return options === undefined && !this.#hasCallbacks
  }

  /** Opens the task's ends, adding each to `ends`, and gives what the job is started with. */
  #open(task: Task, ends: End[], throughs?: Throughs): [object, Handlers | undefined] {
    // A spread that is then added to would get a new hidden class for each call.
    const parameters: Record<string, unknown> = Object.assign({}, task.parameters as Record<string, unknown>)
    let handlers = task.handlers
    const describe = (route: Route, wanted: Task['end'], firstIndex?: number): object => {
      const plan = route.plan.handle
      const end = typeof wanted === 'object' ? wanted : route.#openEnd(wanted)
      ends.push(end)
      if (end.handlers) handlers = { ...handlers, ...end.handlers }
      const flushed = end.flush && handlers?.flushed
      if (flushed) handlers = { ...handlers, flushed: (value) => (end.flush?.(), flushed(value)) }
      const { bytes, size, stream, isLent, isInSave } = end
      return { plan, bytes, size, stream, isLent, isInSave, firstIndex }
    }
    parameters.route = describe(this, task.end)
    if (task.to) parameters.to = describe(task.to, 'write', this.stages.length)
    if (this.#hasCallbacks || (task.to && task.to.#hasCallbacks)) {
      const stages = [...this.stages, ...(task.to?.stages ?? [])]
      const event = ([index, value]: [number, never]): unknown => stages[index]?.onEvent?.(value)
      handlers = { event, ...throughs?.handlers(stages), ...handlers }
    }
    return [parameters, handlers]
  }

  #openEnd(direction: 'read' | 'write'): End {
    if (!this.source) throw unsupported('this chain has no source')
    return direction === 'read' ? this.source.openRead() : this.source.openWrite()
  }
}

interface Stored {
  stored: Buffer
}

/** A sync call keeps the caller's buffer still, so a large one is copied a piece at a time. */
function writeTask(bytes: Uint8Array, end: Task['end']): Task {
  if (bytes.length <= MAX_SNAPSHOT) return { name: 'write', end, parameters: { bytes } }
  const { size, handlers } = lender(bytes)
  return { name: 'write', end, parameters: { size }, handlers }
}

function bounds(options: ReadOptions | undefined): object {
  return { maxBytes: options?.maxBytes ?? DEFAULT_MAX_BYTES, offset: options?.offset, length: options?.length }
}

function takeStored(result: unknown): Buffer | undefined {
  if (typeof result !== 'object' || result === null || !('stored' in result)) return undefined
  const { stored } = result as Stored
  delete (result as Partial<Stored>).stored
  return stored
}

export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason)
    const unwatch = onAbort(signal, () => reject(signal.reason))
    void promise.then(resolve, reject).finally(unwatch)
  })
}
