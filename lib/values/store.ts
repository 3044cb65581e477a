// Saves and loads values: it runs a format and its validator, and passes the bytes to the chain's route.
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs'

import type { CallContext, Settings } from '../base/cures'
import { ChainError, unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { OPERATION_OPTIONS, type OperationOptions, type WriteResult } from '../base/options'
import { unlessAborted } from '../engine/abort'
import type { FileArguments } from '../engine/boundary'
import { call } from '../engine/functions'
import { checkOperationOptions } from '../engine/jobs'
import { noteSourceOf } from '../engine/own-faults'
import { asPartOfSave } from '../engine/part-of-save'
import type { Route } from '../engine/route'
import type { Source } from '../engine/source'
import { type ParametersOf, task } from '../engine/task'
import { checkFileEncoding, WRITE_SYNC_OPTIONS } from '../sources/write-options'
import { detect, hasDecodingStage } from '../stages/formats'
import { openInput } from '../streams/input'
import { Fault, toChainError } from './fault'
import type { Format, HeadAndTail } from './format'
import { JSON_CURES } from './json'
import { NO_VALIDATOR } from './validate'

export const SAVE_SYNC_OPTIONS: KnownOptions<object> = WRITE_SYNC_OPTIONS.and(NO_VALIDATOR).and(
  knownOptions({}, { ...JSON_CURES, spaces: 'use json({ space })', indent: 'use json({ space })' }),
)
const SAVE_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(SAVE_SYNC_OPTIONS)

/** A format's calls, with its faults turned into errors for the caller. */
export class Converter<T, Input> {
  readonly format: Format<T, Input>
  readonly #source: Source | undefined

  constructor(format: Format<T, Input>, source?: Source) {
    this.format = format
    this.#source = source
  }

  readonly fail = (thrown: unknown): never => {
    throw noteSourceOf(toChainError(thrown, this.format.name), this.#source)
  }

  encode(value: Input): Buffer {
    try {
      return this.format.encode(value)
    } catch (thrown) {
      return this.fail(thrown)
    }
  }

  encodeCheckedSync(value: Input): Buffer {
    const bytes = this.encode(value)
    if (this.format.validates) this.decodeSync(bytes)
    return bytes
  }

  /**
   * Validates the stored form, which is what a load will see, and which the caller cannot change meanwhile.
   * Gives a promise only if the validator is asynchronous.
   */
  validate(bytes: Buffer, signal: AbortSignal | undefined): Promise<unknown> | undefined {
    const outcome = this.format.validates ? this.decode(bytes, signal) : undefined
    return outcome instanceof Promise ? outcome : undefined
  }

  decode(bytes: Buffer, signal?: AbortSignal): T | Promise<T> {
    try {
      const value = this.format.decode(bytes)
      return value instanceof Promise ? unlessAborted(value.catch(this.fail), signal) : value
    } catch (thrown) {
      return this.failOn(bytes, thrown)
    }
  }

  /** Like `fail`. If `head`, the start of the bytes, looks compressed or encrypted, it names the missing stage. */
  failOn(head: Buffer | undefined, thrown: unknown): never {
    if (thrown instanceof Fault && head) {
      const found = detect(head)
      if (found && hasDecodingStage(found))
        thrown.reason = `the bytes look like ${found}: add .${found}() before .${this.format.name}()`
    }
    return this.fail(thrown)
  }

  decodeSync(bytes: Buffer): T {
    const value = this.decode(bytes)
    if (!(value instanceof Promise)) return value
    value.catch(ignore)
    throw unsupported(
      'the validator is asynchronous, so this chain has no sync calls: use the async one',
      this.format.name,
    )
  }
}

/** Saves and loads through one route. */
export class Store<T, Input> extends Converter<T, Input> implements CallContext {
  readonly route: Route

  constructor(route: Route, format: Format<T, Input>) {
    super(format, route.source)
    this.route = route
  }

  get settings(): Settings {
    return this.format.settings
  }

  checkSaveOptions(options: OperationOptions | undefined): void {
    checkOptions(options, 'save', SAVE_OPTIONS, this)
    checkOperationOptions(options)
    this.#checkEncoding()
  }

  /** A format that writes text has `encoding` among its settings, and writes UTF-8 if that is not set. */
  #checkEncoding(): void {
    const { settings } = this.format
    if ('encoding' in settings && settings.encoding === undefined) {
      checkFileEncoding(this.route.source, 'pass it to the sink, as in text({ encoding })')
    }
  }

  /** Encodes the value and joins the source's queue of writes before it returns, so saves land in call order. */
  async save(value: Input, options: OperationOptions | undefined): Promise<WriteResult> {
    this.checkSaveOptions(options)
    const { route } = this
    const bytes = this.encode(value)
    const file = route.source?.file
    const validate = (): Promise<unknown> | undefined => this.validate(bytes, options?.signal)
    const validation = file && this.format.validates ? asPartOfSave(validate) : validate()
    validation?.catch(ignore)
    if (!validation && !file?.append) return route.write(bytes, options)
    // If possible, an append is given all its bytes now. It then needs no JavaScript when its turn comes, so a sync
    // read can wait for it.
    const parameters = !validation && file && this.#plainAppend(file, bytes)
    if (parameters) return route.run(task('write', 'write', parameters), options)
    // Only files and memory queue their writes. Other sources are not opened until the value has been validated.
    if (!route.source?.isSync) return validation!.then(() => route.write(bytes, options))
    return this.saveChunks(afterValidation(bytes, validation), options, true)
  }

  /** Joins the source's queue of writes at once, and reads `chunks` when this write's turn has come. */
  async saveChunks(
    chunks: AsyncIterable<Buffer>,
    options: OperationOptions | undefined,
    hasAllInput = false,
  ): Promise<WriteResult> {
    this.#checkAppendable()
    const { take, close } = openInput(this.#withSeparator(chunks))
    try {
      return await this.route.run(task('write', 'write', { hasAllInput }, { read: take }), options)
    } finally {
      close()
    }
  }

  saveSync(value: Input): WriteResult {
    this.#checkEncoding()
    this.#checkAppendable()
    const bytes = this.encodeCheckedSync(value)
    const separator = this.#separator()
    return this.route.writeSync(separator?.length ? Buffer.concat([separator, bytes]) : bytes)
  }

  /** Whether `error` says that the chain's own file does not exist. A stage or a callback may fail on another. */
  isMissing(error: unknown): boolean {
    const path = this.route.source?.file?.path
    return error instanceof ChainError && error.code === 'ENOENT' && path !== undefined && error.path === String(path)
  }

  async *#withSeparator(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const separator = this.#separator()
    if (separator?.length) yield separator
    try {
      yield* chunks
    } catch (thrown) {
      this.fail(thrown)
    }
  }

  #checkAppendable(): void {
    if (!this.route.source?.file?.append || this.format.separator) return
    const { name } = this.format
    throw unsupported(
      `${name} holds one value, so a second cannot be appended: use jsonl(), or leave out \`append\``,
      name,
    )
  }

  /**
   * The parameters of an append that has all its bytes. Gives `undefined` if the file's encoding cannot be checked yet,
   * because a write that is queued earlier may change it.
   */
  #plainAppend(file: FileArguments, bytes: Buffer): ParametersOf<'write'> | undefined {
    this.#checkAppendable()
    if (this.route.stages.length > 0) return { bytes }
    if (!call('hasOnlyPlainAppends', file)) return undefined
    const none = Buffer.alloc(0)
    try {
      const separator = this.format.separator?.({ head: readHeadAndTail(file)?.head ?? none, tail: none })
      return { bytes, separator: separator?.length ? separator : undefined }
    } catch (thrown) {
      return this.fail(thrown)
    }
  }

  /** What an append must write before its value. With a stage, the file's text cannot be seen, so there is nothing. */
  #separator(): Buffer | undefined {
    const file = this.route.source?.file
    const headAndTail = file?.append && this.route.stages.length === 0 ? readHeadAndTail(file) : undefined
    try {
      return headAndTail && this.format.separator?.(headAndTail)
    } catch (thrown) {
      return this.fail(thrown)
    }
  }
}

async function* afterValidation(bytes: Buffer, validation: Promise<unknown> | undefined): AsyncGenerator<Buffer> {
  await validation
  yield bytes
}

function readHeadAndTail({ path, descriptor: openFile }: FileArguments): HeadAndTail | undefined {
  let descriptor: number | undefined
  try {
    // Opening a FIFO or a device can have effects.
    if (openFile ? openFile.isStream : !statSync(path).isFile()) return undefined
    const file = openFile ? openFile.fd : (descriptor = openSync(path, 'r'))
    const { size } = fstatSync(file)
    const readAt = (offset: number): Buffer => {
      const bytes = Buffer.alloc(16)
      return bytes.subarray(0, readSync(file, bytes, 0, bytes.length, offset))
    }
    return size === 0 ? undefined : { head: readAt(0), tail: readAt(Math.max(0, size - 16)) }
  } catch {
    // The file may not exist yet, or may be write-only. The write itself reports any other failure.
    return undefined
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}
