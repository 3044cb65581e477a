// Starts jobs in the core, answers their questions, and settles each exactly once.
import { AsyncResource } from 'node:async_hooks'
import { types } from 'node:util'

import { checkCallback } from '../base/arguments'
import { type Failure, fromFailure, invalidArgument } from '../base/errors'
import type { OperationOptions, Progress } from '../base/options'
import { addon, type Handle, type NativeEngine } from './addon'
import { translate } from './failure'
import { afterTurn, now } from './time'
import { withCallers } from './trace'

/**
 * A job's `ask` and `tell` topics. An asked handler may return a promise. If one throws or rejects, the job
 * stops and fails with that error.
 */
export type Handlers = Record<string, ((value: never) => unknown) | undefined>

/** A handler that gives input throws this to fail the job in order: the input given so far still passes the chain. */
export class InputFailure {
  readonly error: unknown

  constructor(error: unknown) {
    this.error = error
  }

  /** Calls `take`, and wraps its failure. */
  static around<T>(take: () => T | Promise<T>): T | Promise<T> {
    const wrap = (error: unknown): never => {
      throw new InputFailure(error)
    }
    try {
      const taken = take()
      return taken instanceof Promise ? taken.catch(wrap) : taken
    } catch (error) {
      return wrap(error)
    }
  }
}

/** Is given the function that fails a job from outside. */
export type Watch = (fail: (error: unknown) => void) => void

const REPORTS_PROGRESS = 1
const CONFIRMS_COMMIT = 2
const HAS_HANDLERS = 4

const DONE = 0
const FAILED = 1

/** Node rings up to 1,000 times in a row while mail keeps coming. After this long, timers and I/O get a turn. */
const LONGEST_RUN_MS = 4

interface Receiver {
  receive(kind: string | number, number: number | undefined, value: unknown): void
}

/** The jobs that can still send mail unprompted. An idle one is left to its stream, so it can be collected. */
const active = new Map<number, Receiver>()
let engine: NativeEngine | undefined
let keptAlive = false
let lastId = 0
let runStarted = 0

const nextId = (): number => (lastId = (lastId + 1) >>> 0)
const theEngine = (): NativeEngine => (engine ??= new addon.Engine(onMail))

/** Calls one of the core's quick functions. */
export function call<T>(name: string, parameters: object): T {
  try {
    return addon.call(name, parameters) as T
  } catch (thrown) {
    throw translate(thrown)
  }
}

/** Runs an operation on this thread. Handlers must not return promises. */
export function runJobSync<T>(name: string, parameters: object, handlers?: Handlers): T {
  let failure: { error: unknown } | undefined
  const serve = (topic: string, value: unknown): unknown => {
    try {
      return handlers?.[topic]?.(value as never)
    } catch (error) {
      failure = { error }
      throw new Error('a handler failed', { cause: error })
    }
  }
  try {
    const flags = (handlers ? HAS_HANDLERS : 0) | (handlers?.event ? CONFIRMS_COMMIT : 0)
    return addon.runSync(name, parameters, flags, serve) as T
  } catch (thrown) {
    throw failure ? failure.error : translate(thrown)
  }
}

/** Runs an operation on the pool. Its parameters are copied before this returns. */
export function runJob<T>(
  name: string,
  parameters: object,
  options?: OperationOptions,
  handlers?: Handlers,
  watch?: Watch,
): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    checkOperationOptions(options)
    new Job(resolve as (value: unknown) => void, reject, options, handlers).start(name, parameters, watch)
  })
}

/** A result up to this size is cut from Node's pool, which is far cheaper than an `ArrayBuffer` of its own. */
const scratch = Buffer.allocUnsafeSlow(4095)

/** Encodes `input` or, given `maxBytes`, decodes it: the short way for a plan with no callbacks. */
export function transformSync(plan: Handle, input: Uint8Array, maxBytes?: number): Buffer {
  try {
    const result = addon.transformSync(plan, input, maxBytes, scratch)
    if (typeof result !== 'number') return result
    const pooled = Buffer.allocUnsafe(result)
    scratch.copy(pooled, 0, 0, result)
    return pooled
  } catch (thrown) {
    throw translate(thrown)
  }
}

/** `transformSync` on the pool, for a call with no options. */
export function transform(plan: Handle, input: Uint8Array, maxBytes?: number): Promise<Buffer> {
  return new Promise((resolve) => {
    const id = nextId()
    try {
      theEngine().transform(id, plan, input, maxBytes)
    } catch (thrown) {
      throw translate(thrown)
    }
    activate(id, {
      receive(kind, _, value) {
        if (kind !== DONE && kind !== FAILED) return
        active.delete(id)
        if (kind === DONE) resolve(value as Buffer)
        else resolve(rejectWithCallers(value as Failure))
      },
    })
  })
}

async function rejectWithCallers(failure: Failure): Promise<never> {
  // It takes these two steps to chain this promise to the one that the caller awaits.
  await Promise.resolve().then()
  throw withCallers(fromFailure(failure))
}

/** Also throws the reason of a signal that has fired already. */
export function checkOperationOptions(options: OperationOptions | undefined): void {
  checkCallback(options?.onProgress, 'onProgress')
  const signal = options?.signal
  if (signal === undefined) return
  if (typeof signal?.addEventListener !== 'function') throw invalidArgument('`signal` must be an AbortSignal')
  if (signal.aborted) throw signal.reason
}

/** One listener for each signal, however many jobs share it: Node warns about an eleventh. */
const watchers = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener: () => void }>()

/** Returns the function that stops watching. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  let watcher = watchers.get(signal)
  if (!watcher) {
    const callbacks = new Set<() => void>()
    watcher = { callbacks, listener: () => callbacks.forEach((each) => each()) }
    watchers.set(signal, watcher)
    signal.addEventListener('abort', watcher.listener)
  }
  const { callbacks, listener } = watcher
  callbacks.add(callback)
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return
    watchers.delete(signal)
    signal.removeEventListener('abort', listener)
  }
}

class Job implements Receiver {
  readonly #id = nextId()
  readonly #resolve: (value: unknown) => void
  readonly #reject: (error: unknown) => void
  readonly #signal: AbortSignal | undefined
  readonly #onProgress: ((progress: Progress) => void) | undefined
  readonly #handlers: Handlers | undefined
  /** Carries the caller's AsyncLocalStorage context into callbacks. */
  readonly #scope: AsyncResource | undefined
  #handle: Handle | undefined
  #unwatch: (() => void) | undefined
  /** Answers and cancellations sent. The core counts them too, to show which one an idle notice follows. */
  #signals = 0
  #failure: { error: unknown } | undefined
  #inputFailure: InputFailure | undefined

  constructor(
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
    options: OperationOptions | undefined,
    handlers: Handlers | undefined,
  ) {
    this.#resolve = resolve
    this.#reject = reject
    this.#signal = options?.signal
    this.#onProgress = options?.onProgress
    this.#handlers = handlers
    this.#scope = handlers || this.#onProgress ? new AsyncResource('rwchain') : undefined
  }

  start(name: string, parameters: object, watch: Watch | undefined): void {
    const signal = this.#signal
    const flags = (this.#onProgress ? REPORTS_PROGRESS : 0) | (signal || this.#handlers ? CONFIRMS_COMMIT : 0)
    try {
      this.#handle = theEngine().start(this.#id, name, parameters, flags | (this.#handlers ? HAS_HANDLERS : 0))
    } catch (thrown) {
      throw translate(thrown)
    }
    activate(this.#id, this)
    if (signal) this.#unwatch = onAbort(signal, () => this.#fail(signal.reason, true))
    watch?.((error) => this.#fail(error))
  }

  receive(kind: string | number, number: number | undefined, value: unknown): void {
    if (typeof kind === 'string') this.#serve(kind, number, value)
    else if (kind === DONE || kind === FAILED) this.#settle(kind === DONE, value)
    else if (number === this.#signals) active.delete(this.#id)
  }

  #serve(topic: string, ticket: number | undefined, value: unknown): void {
    if (this.#failure) return
    // From here on the result will be visible, so it is too late to abort.
    if (topic === 'committing') this.#unwatch?.()
    const handler = topic === 'progress' ? this.#onProgress : this.#handlers?.[topic]
    try {
      const result = handler && this.#scope?.runInAsyncScope(handler as (value: unknown) => unknown, undefined, value)
      if (!(result instanceof Promise || types.isPromise(result))) return this.#answer(ticket, result)
      result.then((answer) => this.#answer(ticket, answer)).catch((error: unknown) => this.#refuse(ticket, error))
    } catch (error) {
      this.#refuse(ticket, error)
    }
  }

  #refuse(ticket: number | undefined, thrown: unknown): void {
    if (!(thrown instanceof InputFailure)) return this.#fail(thrown)
    this.#inputFailure ??= thrown
    this.#answer(ticket, 'failed')
  }

  #answer(ticket: number | undefined, value: unknown): void {
    if (ticket === undefined || !this.#handle || this.#failure) return
    try {
      addon.answer(this.#handle, ticket, value)
    } catch (thrown) {
      throw translate(thrown)
    }
    this.#signalled()
  }

  #fail(error: unknown, isAbort = false): void {
    if (!this.#handle || this.#failure) return
    // A write that a sync call waited for has committed without asking, and is then too far along to abort.
    if (addon.cancel(this.#handle) || !isAbort) this.#failure = { error }
    this.#signalled()
  }

  #signalled(): void {
    this.#signals = (this.#signals + 1) >>> 0
    activate(this.#id, this)
  }

  #settle(succeeded: boolean, value: unknown): void {
    active.delete(this.#id)
    // The job still runs if what failed was the delivery of its question.
    if (!succeeded && this.#handle) addon.cancel(this.#handle)
    this.#handle = undefined
    this.#unwatch?.()
    const failure = this.#failure ?? this.#inputFailure
    if (failure) this.#reject(failure.error)
    else if (succeeded) this.#resolve(value)
    else this.#reject(fromFailure(value as Failure))
  }
}

function activate(id: number, job: Receiver): void {
  active.set(id, job)
  if (!keptAlive) engine?.keepAlive((keptAlive = true))
}

function onMail(): void {
  if (now() - runStarted < LONGEST_RUN_MS) deliverMail()
  else afterTurn(startRun)
}

function startRun(): void {
  runStarted = now()
  deliverMail()
}

function deliverMail(): void {
  const mail = engine?.takeMail() ?? []
  if (mail.pop()) afterTurn(startRun)
  for (let at = 0; at < mail.length; at += 4) {
    active.get(mail[at] as number)?.receive(mail[at + 1] as string | number, mail[at + 2] as number, mail[at + 3])
  }
  if (keptAlive && active.size === 0) engine?.keepAlive((keptAlive = false))
}
