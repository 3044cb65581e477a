// The archive writer, for any format. It sends its job one stream of frames, which src/archive/commands.rs reads.
import type { FileHandle } from 'node:fs/promises'

import { type BytesLike, describe, isBytesLike, type PathLike, toBytes } from '../base/arguments'
import type { CallContext } from '../base/cures'
import { ChainError, invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { checkOptions, type KnownOptions } from '../base/known-options'
import type { OperationOptions, WriteResult } from '../base/options'
import { onAbort } from '../engine/abort'
import {
  type CommandArguments,
  type Failure,
  FRAME_COMMAND,
  FRAME_DATA,
  FRAME_END,
  FRAME_ENTRY,
  FRAME_ENTRY_OF_UNKNOWN_SIZE,
  type Handle,
  type Summary,
  type Warning,
} from '../engine/boundary'
import { fromFailure } from '../engine/failure'
import { call } from '../engine/functions'
import type { Handlers } from '../engine/handlers'
import { checkOperationOptions } from '../engine/jobs'
import { pieceOf } from '../engine/lend'
import type { Launch } from '../engine/route'
import { callSite, withCallers } from '../engine/trace'
import { openInput } from '../streams/input'
import { InputQueue } from '../streams/input-queue'
import { type ByteInput, isByteInput } from '../streams/kinds'
import { BatchEncoder, typeOf } from './batch-encoder'
import { checkInteger } from './checks'
import { CommonEntry } from './entry'
import { checkEarlySelection, type EarlySelection } from './early-selection'
import type { EntryFormat } from './entry-format'
import { entryOfHandle } from './file-handle'
import type { HookHandler } from './hooks'
import { type AnyInfo, type BodyLayout, type CommonInit, hasBody } from './info'
import type { CommonAppendOptions, CommonWalkOptions } from './options'
import { fileParameters, walkParameters } from './pack'
import { noteUnfinished } from './unfinished'
import { type AppendResult, warningsOf } from './warnings'
import { yieldToEventLoop } from './yield'

type CommonEntryData = BytesLike | ByteInput | CommonEntry

/** A format's own types for what its writer takes and gives. */
export interface WriterTypes<Info> {
  init: CommonInit
  data: CommonEntryData
  appendOptions: CommonAppendOptions<Info, object>
  walkOptions: CommonWalkOptions<Info, object>
  writeResult: WriteResult & { entries: number }
}

/** The keys that a writer's calls take in its format. */
export interface WriterOptionLists<T extends Record<'appendOptions' | 'walkOptions', object>> {
  readonly append: KnownOptions<T['appendOptions']>
  readonly appendDirAll: KnownOptions<T['walkOptions']>
}

/** What a writer has from its sink, and from the calls before it. */
export interface WriterOrigin {
  readonly handle: Handle<'DeclaredArchive'>
  readonly context: CallContext
  readonly earlySelection: EarlySelection
}

/** Smaller bodies are copied next to their headers. */
const SMALL_BODY = 24 << 10
const LARGEST_FRAME = 1 << 30
const NO_BYTES = new Uint8Array(0)
const SETTLED = Promise.resolve()

/** A body that arrives in pieces. */
interface PieceSource {
  next(): Uint8Array | null | Promise<Uint8Array | null>
  close?(error?: unknown): void
}

/** A call that adds from the disk, while the job runs it. */
interface Command {
  parameters: CommandArguments
  hooks: HookHandler | undefined
  resolve(outcome: CommandOutcome): void
}

type CommandOutcome = { warnings: Warning[] } | { failure: Failure }

/** Scratch space that all writers share, so nothing may be left in it across an await. */
const frames = new BatchEncoder()

function unexpectedQuestion(_value?: unknown): never {
  throw new ChainError('ERR_INTERNAL', 'the core asked the writer about a command that it was not given')
}

function frameOf(kind: number, length?: number): Buffer {
  frames.length = 0
  frames.frame(kind, length)
  return frames.view()
}

/** The writer of any format. */
export abstract class CommonWriter<Info extends AnyInfo, T extends WriterTypes<Info>> {
  readonly #format: EntryFormat<Info>
  readonly #input = new InputQueue()
  readonly #stop = new AbortController()
  readonly #job: Promise<Summary>
  readonly #callSite = callSite()
  /** To be called once the caller knows the archive's outcome. */
  readonly #noteSettled: () => void
  /** The latest call that is still under way. */
  #last: Promise<unknown> | undefined
  /** Rejects what the running call is waiting for. */
  #interrupt: (error: unknown) => void = ignore
  #failure: { error: unknown } | undefined
  #finishing: Promise<T['writeResult']> | undefined
  #command: Command | undefined
  readonly #origin: WriterOrigin
  readonly #knownOptions: WriterOptionLists<T>

  /**
   * The caller has checked the keys of `options`.
   *
   * @internal
   */
  constructor(
    format: EntryFormat<Info>,
    knownOptions: WriterOptionLists<T>,
    launch: Launch<Summary>,
    options: OperationOptions | undefined,
    origin: WriterOrigin,
  ) {
    const { signal, onProgress } = options ?? {}
    this.#origin = origin
    this.#knownOptions = knownOptions
    checkOperationOptions({ signal: signal?.aborted ? undefined : signal, onProgress })
    this.#format = format
    this.#noteSettled = noteUnfinished()
    if (signal?.aborted) this.#giveUp(signal.reason)
    const unwatch = signal && onAbort(signal, () => this.#giveUp(signal.reason))
    const handlers: Handlers = {
      frames: this.#input.take,
      command: () => this.#runningCommand().parameters,
      hooks: (batch) => (this.#runningCommand().hooks ?? unexpectedQuestion)(batch),
      commandDone: (warnings) => this.#runningCommand().resolve({ warnings }),
      commandRefused: (failure) => this.#runningCommand().resolve({ failure }),
    }
    this.#job = launch(handlers, { signal: this.#stop.signal, onProgress }).finally(unwatch)
    this.#job.catch((error: unknown) => this.#fail(error))
  }

  /**
   * Adds an entry. Leave bytes unchanged until the promise settles. Tar spools a stream with no `size` first.
   * An `Entry` brings its own contents, and `append({ ...entry, path }, entry)` renames it.
   *
   * An entry that is refused, as with `ERR_FIELD_OVERFLOW`, leaves the writer usable. A stream that fails, or
   * has another size than it should, fails the whole archive.
   */
  append(info: T['init'], data?: T['data']): Promise<void> {
    return this.#append(info, data)
  }

  /** Adds a file from the disk as `name`. A symlink is followed. Keep a handle open until the promise settles. */
  async appendFile(
    name: string | Uint8Array,
    path: PathLike | FileHandle,
    options?: T['appendOptions'],
  ): Promise<AppendResult> {
    const checked = this.#checkAppendOptions(options, 'appendFile')
    if (typeof path !== 'object' || path === null || !('fd' in path)) {
      return this.#runCommand(...fileParameters(this.#format, checked, path, name, false))
    }
    const { info, pieces, warnings } = entryOfHandle(this.#format, this.#origin.handle, name, path, checked)
    await this.#append(info, pieces)
    return { warnings }
  }

  /** Adds a directory's own entry as `name`, without what is in it. */
  async appendDir(name: string | Uint8Array, path: PathLike, options?: T['appendOptions']): Promise<AppendResult> {
    return this.#runCommand(
      ...fileParameters(this.#format, this.#checkAppendOptions(options, 'appendDir'), path, name, true),
    )
  }

  /** Adds a directory as `name`, and all that is in it. With `''` or `'.'`, the contents are at the top. */
  async appendDirAll(name: string | Uint8Array, path: PathLike, options?: T['walkOptions']): Promise<AppendResult> {
    const checked = checkOptions<T['walkOptions']>(
      options,
      'appendDirAll',
      this.#knownOptions.appendDirAll,
      this.#origin.context,
    )
    checkEarlySelection(this.#origin.earlySelection, options, 'appendDirAll')
    return this.#runCommand(...walkParameters(this.#format, checked, path, name))
  }

  /** Ends the archive, after the calls made so far. Resolves when the source has all of it. */
  finish(): Promise<T['writeResult']> {
    return (this.#finishing ??= this.#enqueue(async () => {
      this.#input.mark(null)
      return (await this.#job.finally(this.#noteSettled)) as T['writeResult']
    }))
  }

  /**
   * Gives up the archive, and resolves once nothing is left of it. Calls that are under way reject with
   * `reason`. It does nothing to an archive that is finished.
   */
  async abort(reason?: unknown): Promise<void> {
    this.#stop.abort(reason)
    this.#giveUp(this.#stop.signal.reason)
    await this.#job.catch(ignore)
  }

  /** Aborts, unless `finish` was called. */
  async [Symbol.asyncDispose](): Promise<void> {
    await (this.#finishing?.catch(ignore) ?? this.abort())
  }

  /**
   * Gives `info` with what the format adds to it.
   *
   * @internal
   */
  protected withDefaults(info: CommonInit): CommonInit {
    return info
  }

  /**
   * Adds to `out` any frames that must come before the entry. The entry may still be refused.
   *
   * @internal
   */
  protected encodeBeforeEntry(_out: BatchEncoder, _info: CommonInit): void {}

  /**
   * Whether the format is sure to take this file, which has none of the optional parts. Asking the core costs as much
   * as all the rest of a small append.
   *
   * @internal
   */
  protected surelyHolds(_info: CommonInit): boolean {
    return false
  }

  /**
   * Called once the entry has been accepted.
   *
   * @internal
   */
  protected noteEntry(_info: CommonInit): void {}

  /**
   * Sends the frames that `encode` adds, in turn. If it throws, only this call is refused.
   *
   * @internal
   */
  protected appendFrames(encode: (out: BatchEncoder) => void): Promise<void> {
    try {
      this.#checkOpen()
      frames.length = 0
      encode(frames)
      return this.#send(frames.view())
    } catch (error) {
      return this.#refuse(error)
    }
  }

  #checkAppendOptions(options: T['appendOptions'] | undefined, name: string): CommonAppendOptions<Info, object> {
    return checkOptions(options, name, this.#knownOptions.append, this.#origin.context)
  }

  /** Has the job add files from the disk, after the calls made so far. */
  async #runCommand(parameters: CommandArguments, hooks?: HookHandler): Promise<AppendResult> {
    this.#checkOpen()
    const outcome = await this.#enqueue(async () => {
      const ended = new Promise<CommandOutcome>((resolve) => (this.#command = { parameters, hooks, resolve }))
      await this.#write(frameOf(FRAME_COMMAND))
      return this.#unlessFailed(ended)
    })
    if ('failure' in outcome) throw fromFailure(outcome.failure)
    return { warnings: warningsOf(outcome.warnings) }
  }

  #runningCommand(): Command {
    return this.#command ?? unexpectedQuestion()
  }

  #checkOpen(): void {
    if (this.#failure) {
      this.#noteSettled()
      throw this.#failure.error
    }
    if (this.#finishing) throw invalidArgument('cannot add to an archive after finish()')
  }

  /** Rejects with `error`. If the archive has failed, it first waits for the job to clean up. */
  async #refuse(error: unknown): Promise<never> {
    if (this.#failure) await this.#job.catch(ignore).then(this.#noteSettled)
    throw error
  }

  /** Leaves in `frames` what starts the entry, or throws if it cannot be stored. No `layout` means an unknown size. */
  #encode(info: CommonInit, layout: BodyLayout | undefined): void {
    frames.length = 0
    this.encodeBeforeEntry(frames, info)
    const start = frames.frame(layout ? FRAME_ENTRY : FRAME_ENTRY_OF_UNKNOWN_SIZE)
    const isPlainFile = frames.entry(this.#format, info, layout ?? { size: 0 })
    frames.closeFrame(start)
    if (isPlainFile && this.surelyHolds(info)) return
    call('checkEntry', { format: this.#origin.handle, entry: frames.view(start) })
  }

  #append(info: CommonInit, data: CommonEntryData | undefined): Promise<void> {
    try {
      this.#checkOpen()
      const body = data ?? (info instanceof CommonEntry ? info : NO_BYTES)
      const type = typeOf(info)
      info = this.withDefaults(info)
      if (isBytesLike(body)) return this.#appendBytes(info, toBytes(body), hasBody(type))
      if (body instanceof CommonEntry) return this.#appendEntry(info, body, hasBody(type))
      if (!isByteInput(body)) throw invalidArgument(`the data must be bytes or a stream, but got ${describe(body)}`)
      const size = !hasBody(type) ? 0 : info.size === undefined ? undefined : checkInteger(info.size, 'size')
      this.#encode(info, size === undefined ? undefined : { size })
      const head = Buffer.from(frames.view())
      const { take, close } = openInput(body)
      return this.#appendPieces(info, head, { next: take as PieceSource['next'], close }, size)
    } catch (error) {
      return this.#refuse(error)
    }
  }

  #appendBytes(info: CommonInit, bytes: Uint8Array, takesBody: boolean): Promise<void> {
    const size = bytes.length
    const declared = takesBody ? checkInteger(info.size ?? size, 'size') : 0
    if (declared !== size) throw this.#wrongSize(info, declared, size)
    this.#encode(info, { size })
    if (size >= SMALL_BODY) {
      let offset = 0
      const next = (): Uint8Array | null =>
        offset < size ? pieceOf(bytes, size, offset, (offset += LARGEST_FRAME)) : null
      return this.#appendPieces(info, Buffer.from(frames.view()), { next }, size)
    }
    frames.frame(FRAME_DATA, size)
    frames.raw(bytes)
    frames.frame(FRAME_END)
    this.noteEntry(info)
    return this.#send(frames.view())
  }

  #appendEntry(info: CommonInit, source: CommonEntry & AnyInfo, takesBody: boolean): Promise<void> {
    const { size, sparse } = source
    const declared = takesBody ? (info.size ?? size) : 0
    if (declared !== size) throw this.#wrongSize(info, declared, size)
    this.#encode(info, { size: checkInteger(size, 'size'), sparse })
    const head = Buffer.from(frames.view())
    const stored = sparse?.reduce((sum, { length }) => sum + length, 0) ?? size
    // With nothing to read, the entry can be appended after its iterator has moved on.
    const pieces = stored > 0 ? source.body.open() : source.body.checkHeader?.()
    const appending = this.#appendPieces(info, head, pieces ?? { next: () => null }, stored)
    source.body.hold?.(appending)
    return appending
  }

  async #appendPieces(info: CommonInit, head: Buffer, source: PieceSource, size: number | undefined): Promise<void> {
    this.noteEntry(info)
    try {
      await this.#enqueue(async () => {
        await this.#write(head)
        let given = 0
        for (;;) {
          let piece = source.next()
          if (piece instanceof Promise) piece = await this.#unlessFailed(piece)
          if (!piece) break
          given += piece.length
          if (size !== undefined && given > size) throw this.#wrongSize(info, size, 'more')
          await this.#write(frameOf(FRAME_DATA, piece.length))
          await this.#write(piece)
        }
        if (size !== undefined && given < size) throw this.#wrongSize(info, size, given)
        await this.#write(frameOf(FRAME_END))
      })
      source.close?.()
    } catch (error) {
      source.close?.(error)
      throw error
    }
  }

  /** Sends frames from the scratch space. Most calls end here without a wait. */
  #send(bytes: Buffer): Promise<void> {
    if (this.#last || bytes.length > SMALL_BODY) {
      const copy = Buffer.from(bytes)
      return this.#enqueue(async () => this.#write(copy))
    }
    const full = this.#write(bytes)
    return full ? this.#enqueue(() => full) : SETTLED
  }

  /** Returns a promise if the caller must wait. Small writes are copied at once. */
  #write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#failure) throw this.#failure.error
    let resume = ignore
    if (this.#input.write(bytes, () => resume())) return undefined
    return this.#unlessFailed(new Promise<void>((resolve) => (resume = resolve))).then(yieldToEventLoop)
  }

  #unlessFailed<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject
      promise.then(resolve, reject)
      if (this.#failure) reject(this.#failure.error)
    })
  }

  /** Runs `step` after all earlier ones. If it fails the archive does, and is cleaned up before the rejection. */
  #enqueue<T>(step: () => Promise<T>): Promise<T> {
    const run = async (earlier: Promise<unknown> | undefined): Promise<T> => {
      try {
        if (earlier) await earlier
        if (this.#failure) throw this.#failure.error
        return await step()
      } catch (error) {
        this.#fail(error)
        return await this.#refuse(error)
      } finally {
        if (this.#last === turn) this.#last = undefined
      }
    }
    const result = run(this.#last)
    const turn: Promise<unknown> = (this.#last = new Promise((resolve) => result.then(resolve, resolve)))
    // `result` now has a handler. The caller gets a new promise, so that an ignored failure is still reported.
    return result.then()
  }

  #giveUp(reason: unknown): void {
    this.#noteSettled()
    this.#fail(reason)
  }

  #fail(error: unknown): void {
    if (this.#failure) return
    this.#failure = { error: withCallers(error, this.#callSite) }
    this.#stop.abort(error)
    this.#interrupt(error)
  }

  #wrongSize({ path }: CommonInit, declared: number, given: number | 'more'): ChainError {
    const name = typeof path === 'string' ? path : Buffer.from(path ?? []).toString()
    const message = `'${name}' should have ${declared} bytes, by its \`size\` and \`type\`, but was given ${given}`
    return new ChainError('ERR_INVALID_ARG', message, { stage: this.#format.name, path: name })
  }
}
