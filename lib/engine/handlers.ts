// The functions with which JavaScript answers a running job.
import { ChainError } from '../base/errors'
import type { Topics } from './boundary'

export type Topic = keyof Topics

/** The engine answers these itself. */
type EngineTopic = 'progress' | 'committing' | 'writeFlushed'

export type Handler<Name extends Topic> = (
  value: Topics[Name]['value'],
) => Topics[Name]['answer'] | Promise<Topics[Name]['answer']>

/** A job's handlers, by topic. If one throws or rejects, the job stops and fails with that error. */
export type Handlers = { [Name in Exclude<Topic, EngineTopic>]?: Handler<Name> }

/** Takes the value of any topic. The core sends each topic the value that `Topics` declares for it. */
type AnyHandler = (value: unknown) => unknown

/**
 * Throws if nothing handles `topic`: a job would take the missing answer for the end of its input. Only a writer that
 * flushes has a use for `flushed`, and a job that commits needs no more than to hear back.
 */
export function handlerOf(handlers: Handlers | undefined, topic: Topic): AnyHandler | undefined {
  const handler = (handlers as Partial<Record<Topic, AnyHandler>> | undefined)?.[topic]
  if (handler || topic === 'flushed' || topic === 'committing') return handler
  throw new ChainError('ERR_INTERNAL', `the core called the handler \`${topic}\`, which this operation does not have`)
}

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
