// Moves a format's bytes through a route.
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs'

import { call, checkOperationOptions } from '../engine/jobs'
import { type Route, unlessAborted } from '../engine/route'
import type { FileSpec } from '../engine/source'
import { ChainError, unsupported } from '../base/errors'
import { detect } from '../stages/formats'
import { type KnownOptions, knownOptions } from '../base/known-options'
import { OPERATION_OPTIONS, type OperationOptions, type WriteResult } from '../base/options'
import { checkWriteOptions, FS_WRITE_CURES } from '../sources/write-options'
import { asPartOfSave } from '../engine/part-of-save'
import { ignore } from '../base/ignore'
import { inflowOf } from '../streams/input'
import { Fault, reported } from './fault'
import type { FileEdges, Format } from './format'
import { JSON_CURES } from './json'

const STAGES = new Set(['gzip', 'zstd', 'bzip2', 'xz', 'lz4', 'snappy', 'age'])

export const SAVE_SYNC_OPTIONS: KnownOptions<object> = knownOptions(
  {},
  { ...FS_WRITE_CURES, ...JSON_CURES, spaces: 'use json({ space })', indent: 'use json({ space })' },
)
const SAVE_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(SAVE_SYNC_OPTIONS)

/** A format's calls, with its faults turned into errors for the caller. */
export class Converter<T, Input> {
  readonly format: Format<T, Input>

  constructor(format: Format<T, Input>) {
    this.format = format
  }

  readonly fail = (thrown: unknown): never => {
    throw reported(thrown, this.format.name)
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
   * Gives a promise only if the validator does.
   */
  check(bytes: Buffer, signal: AbortSignal | undefined): Promise<unknown> | undefined {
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

  /** `fail`, naming the stage that the chain lacks if the bytes that start with `head` show one. */
  failOn(head: Buffer | undefined, thrown: unknown): never {
    if (thrown instanceof Fault && head) {
      const found = detect(head)
      if (found && STAGES.has(found))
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
export class Store<T, Input> extends Converter<T, Input> {
  readonly route: Route

  constructor(route: Route, format: Format<T, Input>) {
    super(format)
    this.route = route
  }

  checkSaveOptions(options: OperationOptions | undefined): void {
    checkWriteOptions(options, 'save', SAVE_OPTIONS, this.route.source)
    checkOperationOptions(options)
  }

  /** Takes the value, and a place in the source's line of writes, before it returns. */
  async save(value: Input, options: OperationOptions | undefined): Promise<WriteResult> {
    this.checkSaveOptions(options)
    const { route } = this
    const bytes = this.encode(value)
    const file = route.source?.file
    const check = (): Promise<unknown> | undefined => this.check(bytes, options?.signal)
    const verdict = file && this.format.validates ? asPartOfSave(check) : check()
    verdict?.catch(ignore)
    if (!verdict && !file?.append) return route.write(bytes, options)
    // An append that has nothing to ask when its turn comes is one that a sync read can wait for.
    const parameters = !verdict && file && this.#plainAppend(file, bytes)
    if (parameters) return route.run({ name: 'write', end: 'write', parameters }, options)
    // Only files and memory have a line. Other sources stay unopened until the value is known to be good.
    if (!route.source?.isSync) return verdict!.then(() => route.write(bytes, options))
    return this.saveChunks(once(bytes, verdict), options, true)
  }

  /** Takes a place in line at once, and asks for the chunks when its turn has come. */
  async saveChunks(
    chunks: AsyncIterable<Buffer>,
    options: OperationOptions | undefined,
    hasAllInput = false,
  ): Promise<WriteResult> {
    this.#checkAppendable()
    const { take, close } = inflowOf(this.#joined(chunks))
    try {
      return await this.route.run(
        { name: 'write', end: 'write', parameters: { hasAllInput }, handlers: { read: take } },
        options,
      )
    } finally {
      close()
    }
  }

  saveSync(value: Input): WriteResult {
    this.#checkAppendable()
    const bytes = this.encodeCheckedSync(value)
    const joint = this.#joint()
    return this.route.writeSync(joint?.length ? Buffer.concat([joint, bytes]) : bytes)
  }

  /** Whether `error` says that the chain's own file does not exist. A stage or a callback may miss some other. */
  isMissing(error: unknown): boolean {
    const path = this.route.source?.file?.path
    return error instanceof ChainError && error.code === 'ENOENT' && path !== undefined && error.path === String(path)
  }

  async *#joined(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const joint = this.#joint()
    if (joint?.length) yield joint
    try {
      yield* chunks
    } catch (thrown) {
      this.fail(thrown)
    }
  }

  #checkAppendable(): void {
    if (!this.route.source?.file?.append || this.format.joint) return
    const { name } = this.format
    throw unsupported(
      `${name} holds one value, so a second cannot be appended: use jsonl(), or leave out \`append\``,
      name,
    )
  }

  /** The parameters of an append, if the file's encoding can be checked now because no earlier write may change it. */
  #plainAppend(file: FileSpec, bytes: Buffer): object | undefined {
    this.#checkAppendable()
    if (this.route.stages.length > 0) return { bytes }
    if (!call<boolean>('hasOnlyPlainAppends', file)) return undefined
    const none = Buffer.alloc(0)
    try {
      const separator = this.format.joint?.({ head: edgesOf(file)?.head ?? none, tail: none })
      return { bytes, separator: separator?.length ? separator : undefined }
    } catch (thrown) {
      return this.fail(thrown)
    }
  }

  /** What an append must write first. Behind a stage, the end of the text is out of reach. */
  #joint(): Buffer | undefined {
    const file = this.route.source?.file
    const edges = file?.append && this.route.stages.length === 0 ? edgesOf(file) : undefined
    try {
      return edges && this.format.joint?.(edges)
    } catch (thrown) {
      return this.fail(thrown)
    }
  }
}

async function* once(bytes: Buffer, verdict: Promise<unknown> | undefined): AsyncGenerator<Buffer> {
  await verdict
  yield bytes
}

function edgesOf({ path, descriptor: lent }: FileSpec): FileEdges | undefined {
  let descriptor: number | undefined
  try {
    // Opening a FIFO or a device can have effects.
    if (lent ? lent.isStream : !statSync(path).isFile()) return undefined
    const file = lent ? lent.fd : (descriptor = openSync(path, 'r'))
    const { size } = fstatSync(file)
    const readAt = (offset: number): Buffer => {
      const bytes = Buffer.alloc(16)
      return bytes.subarray(0, readSync(file, bytes, 0, bytes.length, offset))
    }
    return size === 0 ? undefined : { head: readAt(0), tail: readAt(Math.max(0, size - 16)) }
  } catch {
    // A file may be new, or open to writing alone. Any other trouble, the write itself reports.
    return undefined
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}
