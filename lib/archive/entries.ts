// The iterator behind `entries()`, in any format. src/archive/listing.rs reads ahead of it, and sends messages
// that each hold a batch of entries and their contents.
import { AsyncResource } from 'node:async_hooks'

import { ChainError } from '../base/errors'
import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import { onAbort } from '../engine/abort'
import { addon } from '../engine/addon'
import type { EntriesMessage, Failure } from '../engine/boundary'
import { fromFailure } from '../engine/failure'
import { checkOperationOptions } from '../engine/jobs'
import type { Launch } from '../engine/route'
import { callSite, withCallers } from '../engine/trace'
import type { EntryDecoder } from './batch-decoder'
import type { Body, PieceReader } from './body'
import type { EntryMaker } from './entry'
import type { EntryFormat } from './entry-format'
import type { AnyInfo } from './info'
import { yieldToEventLoop } from './yield'

/** The core pauses while the messages in the queue weigh this much together. */
const MAX_WAITING = 1 << 20
const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/** The job, and the messages that it has sent. */
class MessageQueue {
  /** How many entries the caller is done with, so that the core can skip the rest of a body. */
  passed = 0
  readonly #messages: EntriesMessage[] = []
  readonly #stop = new AbortController()
  readonly #launch: Launch
  readonly #release: Launch['release']
  readonly #callSite = callSite()
  readonly #options: OperationOptions | undefined
  #job: Promise<void> | undefined
  #waiting = 0
  #outcome: { error: unknown } | 'done' | undefined
  #arrival: Promise<void> | undefined
  #wakeReader = ignore
  #wakeJob: (() => void) | undefined

  constructor(launch: Launch, options: OperationOptions | undefined) {
    this.#launch = AsyncResource.bind(launch)
    this.#release = launch.release
    this.#options = options
  }

  /** The next message, which stays in the queue, or `undefined` once the whole archive is read and verified. */
  async peek(): Promise<EntriesMessage | undefined> {
    this.#job ??= this.#run()
    await yieldToEventLoop()
    for (;;) {
      this.throwIfAborted()
      if (this.#messages.length > 0 || this.#outcome === 'done') return this.#messages[0]
      if (this.#outcome) throw this.#outcome.error
      await (this.#arrival ??= new Promise((resolve) => (this.#wakeReader = resolve)))
    }
  }

  shift(): void {
    const message = this.#messages.shift()
    if (message) this.#waiting -= message.weight
    if (this.#waiting >= MAX_WAITING) return
    this.#wakeJob?.()
    this.#wakeJob = undefined
  }

  get isAborted(): boolean {
    return this.#options?.signal?.aborted === true
  }

  throwIfAborted(): void {
    if (this.isAborted) throw this.#options?.signal?.reason
  }

  /** Resolves once the job has let go of the source. */
  async close(): Promise<void> {
    this.#messages.length = 0
    if (!this.#outcome) this.#stop.abort()
    await this.#job
    this.#release?.(this.#stop.signal.reason)
  }

  async #run(): Promise<void> {
    const { signal, onProgress } = this.#options ?? {}
    const unwatch = signal && onAbort(signal, () => this.#stop.abort(signal.reason))
    const receive = (message: EntriesMessage): void => {
      this.#messages.push(message)
      this.#waiting += message.weight
      this.#notifyReader()
    }
    const room = (): number | Promise<number> =>
      this.#waiting < MAX_WAITING ? this.passed : new Promise((resolve) => (this.#wakeJob = () => resolve(this.passed)))
    try {
      this.throwIfAborted()
      await this.#launch({ entries: receive, room }, { signal: this.#stop.signal, onProgress })
      this.#outcome = 'done'
    } catch (error) {
      this.#outcome = { error: this.#stop.signal.aborted ? error : withCallers(error, this.#callSite) }
    }
    unwatch?.()
    this.#notifyReader()
  }

  #notifyReader(): void {
    this.#arrival = undefined
    this.#wakeReader()
  }
}

/** What a body needs of its iterator. */
interface BodyOwner {
  readonly format: { readonly name: string }
  carriedFor(body: Body): Promise<Buffer | null>
}

/** The body of the entry in hand. It can be read once, and only until the iterator moves on. */
class SequentialBody implements Body, PieceReader {
  state: 'unread' | 'opened' | 'passed' = 'unread'
  reading: Promise<unknown> | undefined
  /** Why no more of it will come. */
  fault: Failure | undefined
  readonly #path: string
  readonly #iterator: BodyOwner
  /** The part that came in the entry's own message. */
  #first: Buffer | undefined
  /** The bytes that later messages will bring. */
  #missing: number

  constructor(iterator: BodyOwner, path: string, first: Buffer | undefined, missing: number) {
    this.#iterator = iterator
    this.#path = path
    this.#first = first
    this.#missing = missing
  }

  open(): PieceReader {
    if (this.state !== 'unread') throw this.#unreadable()
    this.state = 'opened'
    return this
  }

  checkHeader(): PieceReader | undefined {
    return this.fault && this
  }

  hold(reading: Promise<unknown>): void {
    if (this.#first || this.#missing > 0) this.reading = reading
  }

  next(borrows?: boolean): Buffer | null | Promise<Buffer | null> {
    const first = this.#first
    if (!first && this.fault) throw fromFailure(this.fault)
    if (!first && this.#missing === 0) return null
    if (this.state === 'passed') throw this.#unreadable()
    this.#first = undefined
    if (!first) return this.#nextFromLaterMessage(borrows)
    return borrows ? first : Buffer.from(first)
  }

  whole(): Buffer | undefined {
    if (this.#missing > 0 || this.fault) return undefined
    const first = this.#first
    this.#first = undefined
    return first ? Buffer.from(first) : Buffer.alloc(0)
  }

  pass(): void {
    this.state = 'passed'
    // The view is dropped, so that an entry that the caller keeps does not keep its message's data in memory.
    this.#missing += this.#first?.length ?? 0
    this.#first = undefined
  }

  async #nextFromLaterMessage(borrows?: boolean): Promise<Buffer | null> {
    const piece = await this.#iterator.carriedFor(this)
    if (this.state === 'passed') throw this.#unreadable()
    if (this.fault && !piece?.length) throw fromFailure(this.fault)
    this.#missing -= piece?.length ?? 0
    return borrows || !piece ? piece : Buffer.from(piece)
  }

  #unreadable(): ChainError {
    const message =
      this.state === 'passed'
        ? `'${this.#path}' was passed over: finish reading an entry before asking for the next, or use open()`
        : `'${this.#path}' has been read already: entries() gives each body once, and open() again and again`
    return new ChainError('ERR_INVALID_ARG', message, { stage: this.#iterator.format.name, path: this.#path })
  }
}

export class Entries<Info extends AnyInfo, Entry> implements AsyncIterableIterator<Entry>, BodyOwner {
  readonly #format: EntryFormat<Info>
  readonly #makeEntry: EntryMaker<Info, Entry>
  readonly #queue: MessageQueue
  readonly #decoder: EntryDecoder<Info>
  /** Holds each message's data in turn. */
  #data: Buffer = Buffer.alloc(0)
  #dataAt = 0
  #dataEnd = 0
  /** That of the last entry in the batch in hand. */
  #fault: Failure | undefined
  #body: SequentialBody | undefined
  #given = 0
  /** The latest call of `next` that had to wait. Later calls line up behind it. */
  #pending: Promise<unknown> | undefined
  #isClosed = false

  constructor(
    format: EntryFormat<Info>,
    makeEntry: EntryMaker<Info, Entry>,
    launch: Launch,
    options: OperationOptions | undefined,
  ) {
    const { signal, onProgress } = options ?? {}
    // A signal that has fired is reported by `next`, like one that fires later.
    checkOperationOptions({ signal: signal?.aborted ? undefined : signal, onProgress })
    this.#format = format
    this.#makeEntry = makeEntry
    this.#decoder = format.createDecoder()
    this.#queue = new MessageQueue(launch, { signal, onProgress })
  }

  get format(): EntryFormat<Info> {
    return this.#format
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<Entry>> {
    if (!this.#pending && !this.#body?.reading && this.#decoder.hasNext && !this.#queue.isAborted) {
      this.#pass()
      return Promise.resolve({ done: false, value: this.#take() })
    }
    const next = this.#wait(this.#pending).finally(() => {
      if (this.#pending === next) this.#pending = undefined
    })
    return (this.#pending = next)
  }

  async return(): Promise<IteratorResult<Entry>> {
    // `return entry.bytes()` in a loop gets here before those bytes have arrived.
    await this.#body?.reading?.catch(ignore)
    this.#isClosed = true
    this.#pass()
    this.#decoder.load((this.#data = Buffer.alloc(0)))
    await this.#queue.close()
    return DONE
  }

  /** The next part of `body`, which is at the front of the next message. */
  async carriedFor(body: Body): Promise<Buffer | null> {
    const message = await this.#queue.peek().catch((error: unknown) => {
      if (body === this.#body) throw error
    })
    if (!message || body !== this.#body) return null
    this.#open(message)
    return this.#data.subarray(0, this.#dataAt)
  }

  async #wait(earlier: Promise<unknown> | undefined): Promise<IteratorResult<Entry>> {
    if (earlier) await earlier.catch(ignore)
    if (this.#body?.reading) await this.#body.reading.catch(ignore)
    this.#pass()
    try {
      if (!this.#isClosed) this.#queue.throwIfAborted()
      while (!this.#isClosed && !this.#decoder.hasNext) {
        const message = await this.#queue.peek()
        if (!message || this.#isClosed) break
        this.#open(message)
      }
    } catch (error) {
      if (this.#isClosed) return DONE
      await this.return()
      throw error
    }
    return this.#decoder.hasNext ? { done: false, value: this.#take() } : this.return()
  }

  #open({ batch, data, dataLength: length, carried, fault }: EntriesMessage): void {
    this.#queue.shift()
    this.#fault = fault ?? undefined
    if (this.#body && batch.length === 0) this.#body.fault = this.#fault
    this.#decoder.load(batch)
    if (length > this.#data.length) this.#data = Buffer.allocUnsafeSlow(length * 2)
    addon.moveHeldBytes(data, this.#data)
    this.#dataEnd = length
    this.#dataAt = carried
  }

  #pass(): void {
    this.#body?.pass()
    this.#body = undefined
    this.#queue.passed = this.#given
  }

  #take(): Entry {
    const info = this.#decoder.next()
    const stored = this.#format.bodySizeOf(info)
    const here = Math.min(stored, this.#dataEnd - this.#dataAt)
    const first = here > 0 ? this.#data.subarray(this.#dataAt, (this.#dataAt += here)) : undefined
    this.#given++
    this.#body = new SequentialBody(this, info.path, first, stored - here)
    if (!this.#decoder.hasNext) this.#body.fault = this.#fault
    return this.#makeEntry(info, this.#body)
  }
}
