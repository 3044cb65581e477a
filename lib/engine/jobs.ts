// Starts jobs in the core, answers their questions, and settles each exactly once.
import { AsyncResource } from 'node:async_hooks'
import { types } from 'node:util'

import { checkCallback } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import type { OperationOptions, Progress } from '../base/options'
import { onAbort } from './abort'
import { addon } from './addon'
import {
  type Failure,
  type Handle,
  JOB_CONFIRMS_COMMIT,
  JOB_HAS_HANDLERS,
  JOB_REPORTS_PROGRESS,
  MAIL_DONE,
  MAIL_FAILED,
  MAIL_IDLE,
  type Operations,
  type Topics,
} from './boundary'
import type { Exact, Mirror } from './exact'
import { fromFailure, translate } from './failure'
import { handlerOf, type Handlers, InputFailure, type Topic, type Watch } from './handlers'
import { activate, deactivate, nativeEngine, nextJobId, type Receiver } from './mailbox'

type Arguments<Name extends keyof Operations> = Operations[Name]['arguments']

type ProgressHandler = (progress: Mirror<Topics['progress']['value'], Progress>) => void

/** The answer that fails a job's input. */
const INPUT_FAILED: Topics['read']['answer'] = 'failed'

/** Stands for the ticket of a write whose answer is not sent, but is followed by `flushed`. */
const THEN_FLUSHED = -1

/** Runs an operation on this thread. Handlers must not return promises. */
export function runJobSync<Name extends keyof Operations>(
  name: Name,
  parameters: Arguments<Name>,
  handlers?: Handlers,
): Operations[Name]['result'] {
  let failure: { error: unknown } | undefined
  const serve = (topic: Topic, value: unknown): unknown => {
    try {
      return handlerOf(handlers, topic)?.(value)
    } catch (error) {
      failure = { error }
      throw new Error('a handler failed', { cause: error })
    }
  }
  try {
    const flags = (handlers ? JOB_HAS_HANDLERS : 0) | (handlers?.event ? JOB_CONFIRMS_COMMIT : 0)
    return addon.runSync(name, parameters, flags, serve) as Operations[Name]['result']
  } catch (thrown) {
    throw failure ? failure.error : translate(thrown)
  }
}

/** Runs an operation on the pool. Its parameters are copied before this returns. */
export function runJob<Name extends keyof Operations, Given extends Arguments<Name> = Arguments<Name>>(
  name: Name,
  parameters: Exact<Given, Arguments<Name>>,
  options?: OperationOptions,
  handlers?: Handlers,
  watch?: Watch,
): Promise<Operations[Name]['result']> {
  return new Promise((resolve, reject) => {
    checkOperationOptions(options)
    new Job(resolve as (value: unknown) => void, reject, options, handlers).start(name, parameters, watch)
  })
}

/** Also throws the reason of a signal that has fired already. */
export function checkOperationOptions(options: OperationOptions | undefined): void {
  checkCallback(options?.onProgress, 'onProgress')
  const signal = options?.signal
  if (signal === undefined) return
  if (typeof signal?.addEventListener !== 'function') throw invalidArgument('`signal` must be an AbortSignal')
  if (signal.aborted) throw signal.reason
}

class Job implements Receiver {
  readonly #id = nextJobId()
  readonly #resolve: (value: unknown) => void
  readonly #reject: (error: unknown) => void
  readonly #signal: AbortSignal | undefined
  readonly #onProgress: ProgressHandler | undefined
  readonly #handlers: Handlers | undefined
  /** Carries the caller's AsyncLocalStorage context into callbacks. */
  readonly #scope: AsyncResource | undefined
  #handle: Handle<'Job'> | undefined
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

  start(name: keyof Operations, parameters: unknown, watch: Watch | undefined): void {
    const signal = this.#signal
    const flags = (this.#onProgress ? JOB_REPORTS_PROGRESS : 0) | (signal || this.#handlers ? JOB_CONFIRMS_COMMIT : 0)
    try {
      this.#handle = nativeEngine().start(this.#id, name, parameters, flags | (this.#handlers ? JOB_HAS_HANDLERS : 0))
    } catch (thrown) {
      throw translate(thrown)
    }
    activate(this.#id, this)
    if (signal) this.#unwatch = onAbort(signal, () => this.#fail(signal.reason, true))
    watch?.((error) => this.#fail(error))
  }

  receive(kind: Topic | number, number: number | undefined, value: unknown): void {
    if (kind === 'writeFlushed') this.#serve('write', THEN_FLUSHED, value)
    else if (typeof kind === 'string') this.#serve(kind, number, value)
    else if (kind === MAIL_DONE || kind === MAIL_FAILED) this.#settle(kind === MAIL_DONE, value)
    else if (kind === MAIL_IDLE && number === this.#signals) deactivate(this.#id)
  }

  #serve(topic: Topic, ticket: number | undefined, value: unknown): void {
    if (this.#failure) return
    // From here on the result will be visible, so it is too late to abort.
    if (topic === 'committing') this.#unwatch?.()
    try {
      const handler = topic === 'progress' ? this.#onProgress : handlerOf(this.#handlers, topic)
      const result = handler && this.#scope?.runInAsyncScope(handler as (value: unknown) => unknown, undefined, value)
      if (!(result instanceof Promise || types.isPromise(result))) return this.#answer(ticket, result)
      result.then((answer) => this.#answer(ticket, answer)).catch((error: unknown) => this.#refuse(ticket, error))
    } catch (error) {
      this.#refuse(ticket, error)
    }
  }

  #refuse(ticket: number | undefined, thrown: unknown): void {
    if (!(thrown instanceof InputFailure) || ticket === THEN_FLUSHED) return this.#fail(thrown)
    this.#inputFailure ??= thrown
    this.#answer(ticket, INPUT_FAILED)
  }

  #answer(ticket: number | undefined, value: unknown): void {
    if (ticket === undefined || !this.#handle || this.#failure) return
    if (ticket === THEN_FLUSHED) return this.#serve('flushed', undefined, undefined)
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
    deactivate(this.#id)
    // If a message of the job could not be converted, the mailbox reports a failure while the job still runs.
    if (!succeeded && this.#handle) addon.cancel(this.#handle)
    this.#handle = undefined
    this.#unwatch?.()
    const failure = this.#failure ?? this.#inputFailure
    if (failure) this.#reject(failure.error)
    else if (succeeded) this.#resolve(value)
    else this.#reject(fromFailure(value as Failure))
  }
}
