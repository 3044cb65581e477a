// The iterator behind `entries()`. src/archive/listing.rs works ahead of it and sends parcels.
import { AsyncResource } from 'node:async_hooks'

import { checkOptions } from '../base/arguments'
import { addon, type Handle } from '../engine/addon'
import { checkOperationOptions, onAbort } from '../engine/jobs'
import type { Launch } from '../engine/route'
import { callSite, withCallers } from '../engine/trace'
import { ChainError } from '../base/errors'
import type { OperationOptions } from '../base/options'
import { ignore } from '../base/ignore'
import { BatchDecoder } from './batch'
import { type Body, Entry, type Pieces } from './entry'
import { hasBody } from './info'
import { breathe } from './pace'

/** `data` is the stored bytes of the entries, end to end, after `carried` bytes of an earlier parcel's entry. */
export type Parcel = [batch: Buffer, data: Handle, length: number, carried: number, weight: number]

/** The entries of an archive, in order. Leaving a `for await` loop, or `return()`, releases the source. */
export interface EntryIterator extends AsyncIterableIterator<Entry> {
  return(): Promise<IteratorResult<Entry>>
}

/** The core pauses while parcels of this weight wait. It is about their size in the archive. */
const MAX_WAITING = 1 << 20
const DONE: IteratorResult<Entry> = Object.freeze({ done: true, value: undefined })

const weightOf = ([, , , , weight]: Parcel): number => weight

/** The job, and the parcels that it has sent. */
class Inbox {
  /** How many entries the caller is done with, so that the core can skip the rest of a body. */
  passed = 0
  readonly #parcels: Parcel[] = []
  readonly #stop = new AbortController()
  readonly #launch: Launch
  readonly #release: Launch['release']
  readonly #site = callSite()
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

  /** The next parcel, still in the queue. `undefined` at the verified end. */
  async peek(): Promise<Parcel | undefined> {
    this.#job ??= this.#run()
    await breathe()
    for (;;) {
      this.throwIfAborted()
      if (this.#parcels.length > 0 || this.#outcome === 'done') return this.#parcels[0]
      if (this.#outcome) throw this.#outcome.error
      await (this.#arrival ??= new Promise((resolve) => (this.#wakeReader = resolve)))
    }
  }

  shift(): void {
    const parcel = this.#parcels.shift()
    if (parcel) this.#waiting -= weightOf(parcel)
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
    this.#parcels.length = 0
    if (!this.#outcome) this.#stop.abort()
    await this.#job
    this.#release?.(this.#stop.signal.reason)
  }

  async #run(): Promise<void> {
    const { signal, onProgress } = this.#options ?? {}
    const unwatch = signal && onAbort(signal, () => this.#stop.abort(signal.reason))
    const parcel = (parcel: Parcel): void => {
      this.#parcels.push(parcel)
      this.#waiting += weightOf(parcel)
      this.#announce()
    }
    const room = (): number | Promise<number> =>
      this.#waiting < MAX_WAITING ? this.passed : new Promise((resolve) => (this.#wakeJob = () => resolve(this.passed)))
    try {
      this.throwIfAborted()
      await this.#launch({ parcel, room }, { signal: this.#stop.signal, onProgress })
      this.#outcome = 'done'
    } catch (error) {
      this.#outcome = { error: this.#stop.signal.aborted ? error : withCallers(error, this.#site) }
    }
    unwatch?.()
    this.#announce()
  }

  #announce(): void {
    this.#arrival = undefined
    this.#wakeReader()
  }
}

/** The body of the entry in hand. It can be read once, and only until the iterator moves on. */
class PassingBody implements Body, Pieces {
  state: 'unread' | 'opened' | 'passed' = 'unread'
  reading: Promise<unknown> | undefined
  readonly #path: string
  readonly #iterator: Entries
  /** The part that came in the entry's own parcel. */
  #first: Buffer | undefined
  /** The bytes that later parcels will bring. */
  #missing: number

  constructor(iterator: Entries, path: string, first: Buffer | undefined, missing: number) {
    this.#iterator = iterator
    this.#path = path
    this.#first = first
    this.#missing = missing
  }

  open(): Pieces {
    if (this.state !== 'unread') throw this.#spent()
    this.state = 'opened'
    return this
  }

  hold(reading: Promise<unknown>): void {
    if (this.#first || this.#missing > 0) this.reading = reading
  }

  next(borrows?: boolean): Buffer | null | Promise<Buffer | null> {
    const first = this.#first
    if (!first && this.#missing === 0) return null
    if (this.state === 'passed') throw this.#spent()
    this.#first = undefined
    if (!first) return this.#later(borrows)
    return borrows ? first : Buffer.from(first)
  }

  pass(): void {
    this.state = 'passed'
    // An entry that the caller keeps must not keep its parcel.
    this.#missing += this.#first?.length ?? 0
    this.#first = undefined
  }

  async #later(borrows?: boolean): Promise<Buffer | null> {
    const piece = await this.#iterator.carriedFor(this)
    if (this.state === 'passed') throw this.#spent()
    this.#missing -= piece?.length ?? 0
    return borrows || !piece ? piece : Buffer.from(piece)
  }

  #spent(): ChainError {
    const message =
      this.state === 'passed'
        ? `'${this.#path}' was passed over: finish reading an entry before asking for the next, or use open()`
        : `'${this.#path}' has been read already: entries() gives each body once, and open() again and again`
    return new ChainError('ERR_INVALID_ARG', message, { stage: 'tar', path: this.#path })
  }
}

export class Entries implements EntryIterator {
  readonly #inbox: Inbox
  readonly #decoder = new BatchDecoder()
  /** Holds each parcel's data in turn. */
  #data: Buffer = Buffer.alloc(0)
  #dataAt = 0
  #dataEnd = 0
  #body: PassingBody | undefined
  #given = 0
  /** The latest call of `next` that had to wait. Later calls line up behind it. */
  #pending: Promise<unknown> | undefined
  #isClosed = false

  constructor(launch: Launch, options: OperationOptions | undefined) {
    const { signal, onProgress } = checkOptions(options, 'entries')
    // A signal that has fired is reported by `next`, like one that fires later.
    checkOperationOptions({ signal: signal?.aborted ? undefined : signal, onProgress })
    this.#inbox = new Inbox(launch, { signal, onProgress })
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<Entry>> {
    if (!this.#pending && !this.#body?.reading && this.#decoder.hasNext && !this.#inbox.isAborted) {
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
    await this.#inbox.close()
    return DONE
  }

  /** The next part of `body`, which is at the front of the next parcel. */
  async carriedFor(body: PassingBody): Promise<Buffer | null> {
    const parcel = await this.#inbox.peek().catch((error: unknown) => {
      if (body === this.#body) throw error
    })
    if (!parcel || body !== this.#body) return null
    this.#open(parcel)
    return this.#data.subarray(0, this.#dataAt)
  }

  async #wait(earlier: Promise<unknown> | undefined): Promise<IteratorResult<Entry>> {
    if (earlier) await earlier.catch(ignore)
    if (this.#body?.reading) await this.#body.reading.catch(ignore)
    this.#pass()
    try {
      if (!this.#isClosed) this.#inbox.throwIfAborted()
      while (!this.#isClosed && !this.#decoder.hasNext) {
        const parcel = await this.#inbox.peek()
        if (!parcel || this.#isClosed) break
        this.#open(parcel)
      }
    } catch (error) {
      if (this.#isClosed) return DONE
      await this.return()
      throw error
    }
    return this.#decoder.hasNext ? { done: false, value: this.#take() } : this.return()
  }

  #open([batch, data, length, carried]: Parcel): void {
    this.#inbox.shift()
    this.#decoder.load(batch)
    if (length > this.#data.length) this.#data = Buffer.allocUnsafeSlow(length * 2)
    addon.unload(data, this.#data)
    this.#dataEnd = length
    this.#dataAt = carried
  }

  #pass(): void {
    this.#body?.pass()
    this.#body = undefined
    this.#inbox.passed = this.#given
  }

  #take(): Entry {
    const info = this.#decoder.next()
    const stored = hasBody(info.type) ? info.storedSize : 0
    const here = Math.min(stored, this.#dataEnd - this.#dataAt)
    const first = here > 0 ? this.#data.subarray(this.#dataAt, (this.#dataAt += here)) : undefined
    this.#given++
    return new Entry(info, (this.#body = new PassingBody(this, info.path, first, stored - here)))
  }
}
