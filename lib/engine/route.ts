// A chain as the engine sees it. Every public call, on bytes or on a sink, runs through a route.
import { unsupported } from '../base/errors'
import type { OperationOptions, ReadOptions, WriteResult } from '../base/options'
import { unlessAborted } from './abort'
import type { CopyArguments, Handle, Operations, Planned, RouteArguments, WriteArguments, Written } from './boundary'
import { CustomStages, type OpenTransform } from './custom-stages'
import { call } from './functions'
import type { Handlers } from './handlers'
import { checkOperationOptions, runJob, runJobSync } from './jobs'
import { lender, MAX_SNAPSHOT } from './lend'
import { noteSourceOf } from './own-faults'
import { asPartOfSave } from './part-of-save'
import type { End, Source } from './source'
import { type ResultOf, type RouteOperation, type Task, task, type TaskEnd } from './task'
import { withCallers } from './trace'
import { transform, transformSync } from './transform'

export interface Stage {
  readonly name: string
  /** A stage of the core has a handle, and one that runs in JavaScript has `openTransform`. */
  readonly handle?: Handle<'Declared'>
  readonly openTransform?: OpenTransform
  readonly compresses?: boolean
  readonly onEvent?: (value: never) => unknown
}

/** Starts the job behind a stream or an iterator, which answers its questions. */
export interface Launch<Result = unknown> {
  (handlers: Handlers, options: OperationOptions): Promise<Result>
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
  #plan: Planned | undefined

  constructor(source: Source | undefined, stages: readonly Stage[] = []) {
    this.source = source
    this.stages = stages
    this.#hasCallbacks = stages.some((stage) => stage.onEvent ?? stage.openTransform)
  }

  get plan(): Planned {
    return (this.#plan ??= call('plan', {
      stages: this.stages.map((stage) => stage.handle ?? null),
      file: this.source?.file,
    }))
  }

  /** `to` is the route that a copy writes. */
  async run<Name extends RouteOperation>(
    work: Task<Name>,
    options?: OperationOptions,
    to?: Route,
  ): Promise<ResultOf<Name>> {
    checkOperationOptions(options)
    const ends: End[] = []
    const custom = this.#hasCallbacks || to ? new CustomStages() : undefined
    try {
      const [parameters, handlers] = this.#open(work, ends, to, custom)
      const start = (): Promise<ResultOf<Name>> =>
        runJob<RouteOperation>(work.name, parameters, options, handlers, ends.at(-1)?.watch)
      const result = await (custom && this.#savesThroughCustomStage(work, to) ? asPartOfSave(start) : start())
      for (const end of ends) {
        const finishing = end.finish?.(end === ends.at(-1) ? takeStored(result) : undefined)
        if (finishing) await unlessAborted(finishing, options?.signal)
      }
      return result
    } catch (error) {
      for (const end of ends) end.abandon?.(error)
      throw withCallers(noteSourceOf(error, this.source))
    } finally {
      custom?.close()
    }
  }

  runSync<Name extends RouteOperation>(work: Task<Name>): ResultOf<Name> {
    if (this.source?.isSync === false) {
      throw unsupported(`a ${this.source.name} source has no sync calls: use the async one`)
    }
    if (this.#hasCallbacks && this.stages.some((stage) => stage.openTransform)) {
      throw unsupported('a chain with a through stage has no sync calls: use the async one', 'through')
    }
    const ends: End[] = []
    try {
      const result = runJobSync(work.name, ...this.#open(work, ends))
      void ends[0]?.finish?.(takeStored(result))
      return result
    } catch (error) {
      throw noteSourceOf(error, this.source)
    }
  }

  /** For a stream or an iterator that runs `work` when it is first used. A stream at the source is held at once. */
  launcher<Name extends RouteOperation>(work: Task<Name>): Launch<ResultOf<Name>> {
    const launch: Launch<ResultOf<Name>> = (handlers, options) =>
      this.run({ ...work, handlers: { ...work.handlers, ...handlers } }, options)
    if (work.end === 'read') launch.release = this.source?.hold?.()
    return launch
  }

  read(options?: ReadOptions, end: 'read' | End = 'read'): Promise<Buffer> {
    return this.run(readTask(end, options), options)
  }

  readSync(options?: ReadOptions, end: 'read' | End = 'read'): Buffer {
    return this.runSync(readTask(end, options))
  }

  write(bytes: Uint8Array, options?: OperationOptions): Promise<WriteResult> {
    return this.run(task('write', 'write', { bytes }), options)
  }

  writeSync(bytes: Uint8Array): WriteResult {
    return this.runSync(syncWriteTask(bytes, 'write'))
  }

  encode(bytes: Uint8Array, options?: OperationOptions): Promise<Buffer> {
    if (this.#isPlain(options)) return transform(this.plan.handle, bytes)
    return this.run(task('write', TO_RESULT, { bytes }), options).then(storedOf)
  }

  encodeSync(bytes: Uint8Array): Buffer {
    if (this.#isPlain() && bytes.length <= MAX_SNAPSHOT) return transformSync(this.plan.handle, bytes)
    return storedOf(this.runSync(syncWriteTask(bytes, TO_RESULT)))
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

  /** Whether `work` is a save that reads of its file wait for, and that itself waits for a stage in JavaScript. */
  #savesThroughCustomStage({ name, parameters }: Task, to: Route | undefined): boolean {
    const { bytes, hasAllInput } = parameters as Partial<WriteArguments>
    const isSave = to ? this.source?.isSync : name === 'pack' || bytes || hasAllInput
    const stages = [...this.stages, ...(to?.stages ?? [])]
    return Boolean(isSave && (to ?? this).source?.file) && stages.some((stage) => stage.openTransform)
  }

  /** Whether a codec's call can take the fast path, which has no callbacks and no options. */
  #isPlain(options?: object): boolean {
    return options === undefined && !this.#hasCallbacks
  }

  /** Opens the task's ends, adding each to `ends`, and gives what the job is started with. */
  #open<Name extends RouteOperation>(
    work: Task<Name>,
    ends: End[],
    to?: Route,
    custom?: CustomStages,
  ): [Operations[Name]['arguments'], Handlers | undefined] {
    // A spread that is then added to would get a new hidden class for each call.
    const parameters: Partial<Pick<CopyArguments, 'route' | 'to'>> = Object.assign({}, work.parameters as object)
    let handlers = work.handlers
    const describe = (route: Route, wanted: TaskEnd, firstIndex?: number): RouteArguments => {
      const plan = route.plan.handle
      const end = typeof wanted === 'object' ? wanted : route.#openEnd(wanted)
      ends.push(end)
      if (end.handlers) handlers = { ...handlers, ...end.handlers }
      const flushed = end.flush && handlers?.flushed
      if (flushed) handlers = { ...handlers, flushed: () => (end.flush?.(), flushed()) }
      const { bytes, size, stream, isLent, isInSave } = end
      return { plan, bytes, size, stream, isLent, isInSave, firstIndex }
    }
    parameters.route = describe(this, work.end)
    if (to) parameters.to = describe(to, 'write', this.stages.length)
    if (this.#hasCallbacks || (to && to.#hasCallbacks)) {
      const stages = [...this.stages, ...(to?.stages ?? [])]
      // `addStage` has checked each callback against the event that its stage declares.
      const event: Handlers['event'] = ({ index, value }) => stages[index]?.onEvent?.(value as never)
      handlers = { event, ...custom?.handlers(stages), ...handlers }
    }
    return [parameters as Operations[Name]['arguments'], handlers]
  }

  #openEnd(direction: 'read' | 'write'): End {
    if (!this.source) throw unsupported('this chain has no source')
    return direction === 'read' ? this.source.openRead() : this.source.openWrite()
  }
}

/** The caller's buffer cannot change during a sync call, so a large one is copied a piece at a time. */
function syncWriteTask(bytes: Uint8Array, end: TaskEnd): Task<'write'> {
  if (bytes.length <= MAX_SNAPSHOT) return task('write', end, { bytes })
  const { size, handlers } = lender(bytes)
  return task('write', end, { size }, handlers)
}

function readTask(end: TaskEnd, options: ReadOptions | undefined): Task<'read'> {
  const maxBytes = options?.maxBytes ?? DEFAULT_MAX_BYTES
  return task('read', end, { maxBytes, offset: options?.offset, length: options?.length })
}

/** A write to `TO_RESULT` always has its stored bytes. */
const storedOf = ({ stored }: Written): Buffer => stored as Buffer

/** Removes the bytes of a write to memory from its result, which goes to the caller. */
function takeStored(result: unknown): Buffer | undefined {
  const written = result as Partial<Written> | undefined
  const stored = written?.stored
  if (stored) delete written.stored
  return stored
}
