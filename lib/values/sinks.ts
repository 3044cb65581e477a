// What `text()`, `json()` and the other value sinks return.
import { types } from 'node:util'

import { asBuffer, type BytesLike, toBytes } from '../base/arguments'
import type { CallContext } from '../base/cures'
import { checkExtraArgument, checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import {
  DECODE_OPTIONS,
  type DecodeOptions,
  LIMIT_OPTIONS,
  type LimitOptions,
  NO_OWN_OPTIONS,
  OPERATION_OPTIONS,
  type OperationOptions,
  type WriteResult,
} from '../base/options'
import { checkOperationOptions } from '../engine/jobs'
import type { Launch, Route } from '../engine/route'
import { hold } from '../streams/input'
import { outputOf } from '../streams/job-output'
import { inputKindOf } from '../streams/kinds'
import { StreamJob } from '../streams/stream-job'
import { flatten } from './flatten'
import type { Format } from './format'
import { JSON_CURES } from './json'
import type { JsonLines } from './jsonl'
import { Converter, SAVE_SYNC_OPTIONS, Store } from './store'
import { NO_VALIDATOR } from './validate'

/** Lets a load stand in for a file that is not there. */
export interface DefaultOption<T> {
  /** Returned, as it is, if the file does not exist. Any other failure is still an error. */
  default?: T
}

/** The options of `load()`. */
export interface LoadOptions<T> extends DecodeOptions, DefaultOption<T> {}

/** The options of `loadSync()`. */
export interface LoadSyncOptions<T> extends LimitOptions, DefaultOption<T> {}

const VALUE_ENCODE_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(NO_VALIDATOR)
const VALUE_ENCODE_SYNC_OPTIONS: KnownOptions<object> = NO_OWN_OPTIONS.and(NO_VALIDATOR)
const VALUE_DECODE_OPTIONS: KnownOptions<DecodeOptions> = DECODE_OPTIONS.and(NO_VALIDATOR)
const VALUE_DECODE_SYNC_OPTIONS: KnownOptions<LimitOptions> = LIMIT_OPTIONS.and(NO_VALIDATOR)
const DEFAULT_OPTION: KnownOptions<DefaultOption<unknown>> = knownOptions(
  { default: ['defaultValue', 'fallback'] },
  JSON_CURES,
)
const LOAD_OPTIONS: KnownOptions<LoadOptions<unknown>> = VALUE_DECODE_OPTIONS.and(DEFAULT_OPTION)
const LOAD_SYNC_OPTIONS: KnownOptions<LoadSyncOptions<unknown>> = VALUE_DECODE_SYNC_OPTIONS.and(DEFAULT_OPTION)

/** A range would cut a value, so only these options reach the read. */
function withoutRange({ signal, onProgress, maxBytes }: DecodeOptions): DecodeOptions {
  return { signal, onProgress, maxBytes }
}

/** A chain that ends in a value. It is immutable, and can run any number of operations at once. */
export class ValueSink<T, Input = T> {
  /** @internal */
  protected readonly store: Store<T, Input>

  /** @internal */
  constructor(route: Route, format: Format<T, Input>) {
    this.store = new Store(route, format)
  }

  /**
   * Stores `value` as it is during the call. Of two saves at once, the later call's value stays. A value that
   * does not fit is `ERR_SCHEMA`, and leaves the source untouched.
   */
  save(value: Input, options?: OperationOptions): Promise<WriteResult> {
    return this.store.save(value, options)
  }

  /** `save`, for a file or memory. */
  saveSync(value: Input): WriteResult
  saveSync(value: Input, extra?: unknown): WriteResult {
    checkExtraArgument(extra, 'saveSync', SAVE_SYNC_OPTIONS, this.store)
    return this.store.saveSync(value)
  }

  /**
   * Reads the value.
   *
   * @example
   * const settings = await file('settings.json').json<{ theme: string }>().load({ default: { theme: 'light' } })
   */
  load<None extends null | undefined>(options: DecodeOptions & { default: None }): Promise<T | None>
  load(options?: LoadOptions<T>): Promise<T>
  async load(options?: LoadOptions<unknown>): Promise<unknown> {
    let bytes: Buffer
    try {
      bytes = await this.store.route.read(withoutRange(checkOptions(options, 'load', LOAD_OPTIONS, this.store)))
    } catch (error) {
      return this.#defaultFor(error, options)
    }
    return this.store.decode(bytes, options?.signal)
  }

  /** `load`, for a file or memory. */
  loadSync<None extends null | undefined>(options: LimitOptions & { default: None }): T | None
  loadSync(options?: LoadSyncOptions<T>): T
  loadSync(options?: LoadSyncOptions<unknown>): unknown {
    let bytes: Buffer
    try {
      bytes = this.store.route.readSync(withoutRange(checkOptions(options, 'loadSync', LOAD_SYNC_OPTIONS, this.store)))
    } catch (error) {
      return this.#defaultFor(error, options)
    }
    return this.store.decodeSync(bytes)
  }

  #defaultFor(error: unknown, options: DefaultOption<unknown> | undefined): unknown {
    if (this.store.isMissing(error) && options && 'default' in options) return options.default
    throw error
  }
}

/** A chain that ends in JSON Lines. `load` gives all the values at once, and `values` one at a time. */
export class JsonLinesSink<T> extends ValueSink<T[], Iterable<T>> {
  readonly #lines: JsonLines<T>
  readonly #readLauncher: (options: DecodeOptions | undefined) => Launch

  /** @internal */
  constructor(route: Route, lines: JsonLines<T>, readLauncher: (options: DecodeOptions | undefined) => Launch) {
    super(route, lines)
    this.#lines = lines
    this.#readLauncher = readLauncher
  }

  /**
   * Stores one value a line. An array or a `Set` is taken as it is during the call. Any other iterable is read as
   * the source takes the bytes, so it may be larger than memory.
   */
  override save(values: Iterable<T> | AsyncIterable<T>, options?: OperationOptions): Promise<WriteResult> {
    const kind = inputKindOf(values)
    if (kind === 'node' || kind === 'web' || kind === 'async')
      return this.#saveStream(values as AsyncIterable<T>, options)
    if (kind !== 'sync' || Array.isArray(values) || types.isSet(values))
      return super.save(values as Iterable<T>, options)
    return this.#saveIterable(values as Iterable<T>, options)
  }

  async #saveIterable(values: Iterable<T>, options: OperationOptions | undefined): Promise<WriteResult> {
    this.store.checkSaveOptions(options)
    return this.store.saveChunks(this.#lines.encodeChunks(values), options)
  }

  async #saveStream(values: AsyncIterable<T>, options: OperationOptions | undefined): Promise<WriteResult> {
    this.store.checkSaveOptions(options)
    const held = hold(values)
    try {
      return await this.store.saveChunks(this.#lines.encodeChunks(held), options)
    } finally {
      held.close()
    }
  }

  /**
   * Reads the values as they come. Leaving the loop lets go of the source.
   *
   * @example
   * for await (const event of file('events.jsonl.gz').gzip().jsonl<Event>().values()) handle(event)
   */
  values(options?: DecodeOptions): AsyncIterableIterator<T> {
    try {
      checkOptions(options, 'values', VALUE_DECODE_OPTIONS, this.store)
    } catch (error) {
      // Like every other failure of the iterator, this one rejects its first step. The source stays untouched.
      return failingIterator(error)
    }
    const launch = this.#readLauncher(options)
    const values = flatten(this.#batches(launch, options), options?.signal)
    const leave = values.return.bind(values)
    // A generator that has not started skips its `finally`, so `return` must release the source itself.
    values.return = (result) => leave(result).finally(() => launch.release?.(undefined))
    return values
  }

  async *#batches(launch: Launch, options: DecodeOptions | undefined): AsyncGenerator<Iterator<T | Promise<T>>> {
    const decode = this.#lines.decoder()
    const chunks = outputOf(new StreamJob(launch, options))
    let head: Buffer | undefined
    try {
      for (let isLast = false; !isLast;) {
        const chunk = await chunks.next()
        head ??= chunk ?? undefined
        isLast = chunk === null
        yield decode(chunk ?? Buffer.alloc(0), isLast)
      }
    } catch (thrown) {
      this.store.failOn(head, thrown)
    } finally {
      await chunks.close()
    }
  }
}

async function* failingIterator(error: unknown): AsyncGenerator<never> {
  yield Promise.reject(error)
}

/** A codec that ends in a value. It is immutable, and can run any number of operations at once. */
export class ValueCodec<T, Input = T> {
  readonly #route: Route
  readonly #converter: Converter<T, Input>
  readonly #context: CallContext
  /** With no stages the core is skipped, since it would only copy the bytes. */
  readonly #hasNoStages: boolean

  /** @internal */
  constructor(route: Route, format: Format<T, Input>) {
    this.#route = route
    this.#converter = new Converter(format)
    this.#context = { route, settings: format.settings }
    this.#hasNoStages = route.stages.length === 0
  }

  /** Gives the stored form of `value`, as it is during the call. */
  async encode(value: Input, options?: OperationOptions): Promise<Buffer> {
    checkOperationOptions(checkOptions(options, 'encode', VALUE_ENCODE_OPTIONS, this.#context))
    const bytes = this.#converter.encode(value)
    const validation = this.#converter.validate(bytes, options?.signal)
    if (validation) await validation
    return this.#hasNoStages && options === undefined ? bytes : this.#route.encode(bytes, options)
  }

  /** `encode`, on this thread. */
  encodeSync(value: Input): Buffer
  encodeSync(value: Input, extra?: unknown): Buffer {
    if (extra !== undefined) checkExtraArgument(extra, 'encodeSync', VALUE_ENCODE_SYNC_OPTIONS, this.#context)
    const bytes = this.#converter.encodeCheckedSync(value)
    return this.#hasNoStages ? bytes : this.#route.encodeSync(bytes)
  }

  /** The reverse of `encode`. */
  async decode(bytes: BytesLike, options?: DecodeOptions): Promise<T> {
    const stored = toBytes(bytes)
    const plain = this.#needsCore(stored, options)
      ? await this.#route.decode(
          stored,
          withoutRange(checkOptions(options, 'decode', VALUE_DECODE_OPTIONS, this.#context)),
        )
      : stored
    return this.#converter.decode(asBuffer(plain), options?.signal)
  }

  /** `decode`, on this thread. */
  decodeSync(bytes: BytesLike, options?: LimitOptions): T {
    const stored = toBytes(bytes)
    const plain = this.#needsCore(stored, options)
      ? this.#route.decodeSync(
          stored,
          withoutRange(checkOptions(options, 'decodeSync', VALUE_DECODE_SYNC_OPTIONS, this.#context)),
        )
      : stored
    return this.#converter.decodeSync(asBuffer(plain))
  }

  /**
   * Whether a decode must go through the core. Besides the stages, the core applies the options and the default of
   * `maxBytes`, and tells an empty buffer from one that has been transferred.
   */
  #needsCore(stored: Uint8Array, options: object | undefined): boolean {
    return !this.#hasNoStages || options !== undefined || stored.length === 0 || stored.length >= 2 ** 31
  }
}
