// The writer sends its job one stream of frames. src/archive/commands.rs reads them.
import type { FileHandle } from 'node:fs/promises'

import { type BytesLike, checkOptions, describe, isBytesLike, type PathLike, toBytes } from '../base/arguments'
import type { HookHandler } from './hooks'
import { appendOne, type AppendResult, appendTree, type StoreOptions, type WalkOptions } from './pack'
import type { Handle } from '../engine/addon'
import { call, checkOperationOptions, onAbort } from '../engine/jobs'
import type { Launch } from '../engine/route'
import { callSite, withCallers } from '../engine/trace'
import { ChainError, type Failure, fromFailure, invalidArgument, unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import type { OperationOptions, WriteResult } from '../base/options'
import { pieceOf } from '../engine/lend'
import { Feed } from '../streams/feed'
import { inflowOf } from '../streams/input'
import { type ByteInput, isByteInput } from '../streams/kinds'
import { NO_RECORDS } from './batch'
import { BatchEncoder, type Extents, type Pair, pairsOf, typeOf } from './encode'
import { Entry } from './entry'
import { checkInteger } from './tar/header'
import { type EntryInit, hasBody, type TarFormat } from './info'
import { breathe } from './pace'
import { checkPaxKey } from './tar/pax'
import { noteUnfinished } from './unfinished'

/** What a finished writer has written. */
export interface TarWriteResult extends WriteResult {
  /** The entries that this writer added. */
  entries: number
}

/** The contents of an entry to write: bytes, any stream, or an entry of another archive. */
export type EntryData = BytesLike | ByteInput | Entry

const ENTRY = 0
const ENTRY_OF_UNKNOWN_SIZE = 1
const DATA = 2
const END = 3
const GLOBAL = 4
const COMMAND = 5

/** Smaller bodies are copied next to their headers. */
const SMALL_BODY = 24 << 10
const LARGEST_FRAME = 1 << 30
const NO_BYTES = new Uint8Array(0)
const SETTLED = Promise.resolve()

/** A body that arrives in pieces. */
interface Supply {
  next(): Uint8Array | null | Promise<Uint8Array | null>
  close?(error?: unknown): void
}

/** Scratch space, used only between two awaits. */
const frames = new BatchEncoder()

function frameOf(kind: number, length?: number): Buffer {
  frames.length = 0
  frames.frame(kind, length)
  return frames.view()
}

/**
 * Writes an archive, one entry at a time. Calls take effect in their order, and each resolves when the writer
 * can take more. A file or memory changes only when `finish` succeeds.
 *
 * @example
 * await using writer = file('out.tar.gz').gzip().tar().writer()
 * await writer.append({ path: 'hello.txt' }, 'hello')
 * await writer.finish()
 */
export class TarWriter {
  readonly #tar: Handle
  readonly #format: TarFormat
  readonly #feed = new Feed()
  readonly #stop = new AbortController()
  readonly #job: Promise<unknown>
  readonly #site = callSite()
  /** To be called once the caller knows the archive's outcome. */
  readonly #noteSettled: () => void
  /** The latest call that is still under way. */
  #last: Promise<unknown> | undefined
  /** Ends the wait of the call whose turn it is. */
  #interrupt: (error: unknown) => void = ignore
  #failure: { error: unknown } | undefined
  #finishing: Promise<TarWriteResult> | undefined
  #command: { parameters: object; hooks: HookHandler | undefined; resolve(result: unknown): void } | undefined
  /** The global records that the last copied entry had, and what `appendGlobal` says of entries to come. */
  #inherited: Readonly<Record<string, BytesLike>> = NO_RECORDS
  #defaults: Partial<EntryInit> | undefined

  /** @internal */
  constructor(launch: Launch, tar: Handle, format: TarFormat, options: OperationOptions | undefined) {
    const { signal, onProgress } = checkOptions(options, 'writer')
    checkOperationOptions({ signal: signal?.aborted ? undefined : signal, onProgress })
    this.#tar = tar
    this.#format = format
    this.#noteSettled = noteUnfinished()
    if (signal?.aborted) this.#giveUp(signal.reason)
    const unwatch = signal && onAbort(signal, () => this.#giveUp(signal.reason))
    const handlers = {
      frames: this.#feed.take,
      command: () => this.#command?.parameters,
      hooks: (batch: Buffer) => this.#command?.hooks?.(batch),
      commandDone: (result: unknown) => this.#command?.resolve({ result }),
      commandRefused: (failure: Failure) => this.#command?.resolve({ failure }),
    }
    this.#job = launch(handlers, { signal: this.#stop.signal, onProgress }).finally(unwatch)
    this.#job.catch((error: unknown) => this.#fail(error))
  }

  /**
   * Adds an entry. Leave bytes unchanged until the promise settles. A stream with no `size` is spooled first.
   * An `Entry` brings its own contents, and `append({ ...entry, path }, entry)` renames it.
   *
   * An entry that is refused, as with `ERR_FIELD_OVERFLOW`, leaves the writer usable. A stream that fails, or
   * has another size than it should, fails the whole archive.
   */
  append(info: EntryInit, data?: EntryData): Promise<void> {
    try {
      this.#checkOpen()
      const body = data ?? (info instanceof Entry ? info : NO_BYTES)
      const type = typeOf(info)
      if (this.#defaults) info = withDefaults(info, this.#defaults)
      if (isBytesLike(body)) return this.#appendBytes(info, toBytes(body), hasBody(type))
      if (body instanceof Entry) return this.#appendEntry(info, body, hasBody(type))
      if (!isByteInput(body)) throw invalidArgument(`the data must be bytes or a stream, but got ${describe(body)}`)
      const size = !hasBody(type) ? 0 : info.size === undefined ? undefined : checkInteger(info.size, 'size')
      this.#encode(info, size === undefined ? undefined : { size })
      const head = Buffer.from(frames.view())
      const { take, close } = inflowOf(body)
      return this.#appendPieces(info, head, { next: take as Supply['next'], close }, size)
    } catch (error) {
      return this.#refuse(error)
    }
  }

  /** Adds a file from the disk as `name`. A symlink is followed. Keep a handle open until the promise settles. */
  async appendFile(
    name: string | Uint8Array,
    path: PathLike | FileHandle,
    options?: StoreOptions,
  ): Promise<AppendResult> {
    return appendOne(this, name, path, false, options)
  }

  /** Adds a directory's own entry as `name`, without what is in it. */
  async appendDir(name: string | Uint8Array, path: PathLike, options?: StoreOptions): Promise<AppendResult> {
    return appendOne(this, name, path, true, options)
  }

  /** Adds a directory as `name`, and all that is in it. With `''` or `'.'`, the contents are at the top. */
  async appendDirAll(name: string | Uint8Array, path: PathLike, options?: WalkOptions): Promise<AppendResult> {
    return appendTree(this, name, path, options)
  }

  /**
   * Adds a global pax header. Its records hold for later entries that do not say otherwise, until an empty
   * value withdraws them. Only the pax format has them.
   */
  appendGlobal(records: Readonly<Record<string, BytesLike>>): Promise<void> {
    try {
      this.#checkOpen()
      if (this.#format !== 'pax') throw unsupported(`the ${this.#format} format has no global headers`, 'tar')
      const pairs = pairsOf(records ?? null, 'records')
      if (pairs.some(([key]) => isStructural(checkPaxKey(key.toString())))) {
        throw invalidArgument('a size or a sparse map cannot be a global record')
      }
      this.#defaults = { ...this.#defaults, ...defaultsOf(pairs) }
      frames.length = 0
      encodeGlobal(pairs)
      return this.#send(frames.view())
    } catch (error) {
      return this.#refuse(error)
    }
  }

  /** Ends the archive, after the calls made so far. Resolves when the source has all of it. */
  finish(): Promise<TarWriteResult> {
    return (this.#finishing ??= this.#inTurn(async () => {
      this.#feed.mark(null)
      return (await this.#job.finally(this.#noteSettled)) as TarWriteResult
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
   * Has the job's `Extension` run `parameters`, in turn, and gives its result.
   *
   * @internal
   */
  async command<T>(parameters: object, hooks?: HookHandler): Promise<T> {
    this.#checkOpen()
    const { result, failure } = await this.#inTurn(async () => {
      const outcome = new Promise((resolve) => (this.#command = { parameters, hooks, resolve }))
      await this.#write(frameOf(COMMAND))
      return (await this.#unlessFailed(outcome)) as { result: T; failure?: Failure }
    })
    if (failure) throw fromFailure(failure)
    return result
  }

  #checkOpen(): void {
    if (this.#failure) {
      this.#noteSettled()
      throw this.#failure.error
    }
    if (this.#finishing) throw invalidArgument('cannot add to an archive after finish()')
  }

  async #refuse(error: unknown): Promise<never> {
    if (this.#failure) await this.#job.catch(ignore).then(this.#noteSettled)
    throw error
  }

  /** Leaves in `frames` what starts the entry, or throws if the format cannot hold it. */
  #encode(info: EntryInit, extents: Extents | undefined): void {
    const { globalPax = this.#inherited } = info
    const changes = globalPax !== this.#inherited && this.#format === 'pax' && changesOf(this.#inherited, globalPax)
    frames.length = 0
    if (changes && changes.length > 0) encodeGlobal(changes)
    const start = frames.frame(extents ? ENTRY : ENTRY_OF_UNKNOWN_SIZE)
    frames.entry(info, extents ?? { size: 0 })
    frames.closeFrame(start)
    call('checkEntry', { tar: this.#tar, entry: frames.view(start) })
  }

  #appendBytes(info: EntryInit, bytes: Uint8Array, takesBody: boolean): Promise<void> {
    const size = bytes.length
    const declared = takesBody ? checkInteger(info.size ?? size, 'size') : 0
    if (declared !== size) throw wrongSize(info, declared, size)
    this.#encode(info, { size })
    if (size >= SMALL_BODY) {
      let offset = 0
      const next = (): Uint8Array | null =>
        offset < size ? pieceOf(bytes, size, offset, (offset += LARGEST_FRAME)) : null
      return this.#appendPieces(info, Buffer.from(frames.view()), { next }, size)
    }
    frames.frame(DATA, size)
    frames.raw(bytes)
    frames.frame(END)
    this.#inherited = info.globalPax ?? this.#inherited
    return this.#send(frames.view())
  }

  #appendEntry(info: EntryInit, source: Entry, takesBody: boolean): Promise<void> {
    const { size, sparse } = source
    const declared = takesBody ? (info.size ?? size) : 0
    if (declared !== size) throw wrongSize(info, declared, size)
    this.#encode(info, { size: checkInteger(size, 'size'), sparse })
    const head = Buffer.from(frames.view())
    const stored = sparse?.reduce((sum, { length }) => sum + length, 0) ?? size
    // With nothing to read, the entry can be appended after its iterator has moved on.
    const pieces = stored > 0 ? source.body.open() : source.body.checkHeader?.()
    const appending = this.#appendPieces(info, head, pieces ?? { next: () => null }, stored)
    source.body.hold?.(appending)
    return appending
  }

  async #appendPieces(info: EntryInit, head: Buffer, supply: Supply, size: number | undefined): Promise<void> {
    this.#inherited = info.globalPax ?? this.#inherited
    try {
      await this.#inTurn(async () => {
        await this.#write(head)
        let given = 0
        for (;;) {
          let piece = supply.next()
          if (piece instanceof Promise) piece = await this.#unlessFailed(piece)
          if (!piece) break
          given += piece.length
          if (size !== undefined && given > size) throw wrongSize(info, size, 'more')
          await this.#write(frameOf(DATA, piece.length))
          await this.#write(piece)
        }
        if (size !== undefined && given < size) throw wrongSize(info, size, given)
        await this.#write(frameOf(END))
      })
      supply.close?.()
    } catch (error) {
      supply.close?.(error)
      throw error
    }
  }

  /** Sends frames from the scratch space. Most calls end here without a wait. */
  #send(bytes: Buffer): Promise<void> {
    if (this.#last || bytes.length > SMALL_BODY) {
      const copy = Buffer.from(bytes)
      return this.#inTurn(async () => this.#write(copy))
    }
    const full = this.#write(bytes)
    return full ? this.#inTurn(() => full) : SETTLED
  }

  /** Returns a promise if the caller must wait. Small writes are copied at once. */
  #write(bytes: Uint8Array): Promise<void> | undefined {
    if (this.#failure) throw this.#failure.error
    let resume = ignore
    if (this.#feed.write(bytes, () => resume())) return undefined
    return this.#unlessFailed(new Promise<void>((resolve) => (resume = resolve))).then(breathe)
  }

  #unlessFailed<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject
      promise.then(resolve, reject)
      if (this.#failure) reject(this.#failure.error)
    })
  }

  /** Runs `step` after all earlier ones. If it fails the archive does, and is cleaned up before the rejection. */
  #inTurn<T>(step: () => Promise<T>): Promise<T> {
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
    // A promise of its own, so that a failure that nobody awaits is still reported.
    return result.then()
  }

  #giveUp(reason: unknown): void {
    this.#noteSettled()
    this.#fail(reason)
  }

  #fail(error: unknown): void {
    if (this.#failure) return
    this.#failure = { error: withCallers(error, this.#site) }
    this.#stop.abort(error)
    this.#interrupt(error)
  }
}

function wrongSize({ path }: EntryInit, declared: number, given: number | 'more'): ChainError {
  const name = typeof path === 'string' ? path : Buffer.from(path ?? []).toString()
  const message = `'${name}' should have ${declared} bytes, by its \`size\` and \`type\`, but was given ${given}`
  return new ChainError('ERR_INVALID_ARG', message, { stage: 'tar', path: name })
}

function encodeGlobal(pairs: readonly Pair[]): void {
  const start = frames.frame(GLOBAL)
  frames.records(pairs)
  frames.closeFrame(start)
}

const isStructural = (key: string): boolean => key === 'size' || key.startsWith('GNU.sparse.')

/** The records that turn one set of global records into another. */
function changesOf(before: Readonly<Record<string, BytesLike>>, after: Readonly<Record<string, BytesLike>>): Pair[] {
  const changed = pairsOf(after, 'globalPax').filter(([key]) => after[key.toString()] !== before[key.toString()])
  const dropped = pairsOf(before, 'globalPax').filter(([key]) => !Object.hasOwn(after, key.toString()))
  return [...changed, ...dropped.map(([key]): Pair => [key, ''])].filter(
    ([key]) => !isStructural(checkPaxKey(key.toString())),
  )
}

/** Without these, the usual defaults would count as the entry's own word, and override the global records. */
function defaultsOf(pairs: readonly Pair[]): Partial<EntryInit> {
  const defaults: Partial<EntryInit> = {}
  for (const [key, value] of pairs) {
    const text = Buffer.from(value).toString()
    const number = /^(-?\d+)(?:\.(\d{0,9})\d*)?$/.exec(text)
    const isTime = key === 'mtime' || key === 'atime' || key === 'ctime'
    const isId = key === 'uid' || key === 'gid'
    if (text !== '' && ((isTime && !number) || (isId && !/^\d+$/.test(text)))) {
      throw invalidArgument(`the global record \`${key}\` must be a number, or readers will refuse the archive`)
    }
    if (key === 'uname' || key === 'gname') defaults[key] = text
    if (isId) defaults[key] = Number(text)
    if (key === 'mtime') defaults.mtimeNs = number ? BigInt(number[1] + (number[2] ?? '').padEnd(9, '0')) : undefined
  }
  return defaults
}

function withDefaults(info: EntryInit, defaults: Partial<EntryInit>): EntryInit {
  const { uname = defaults.uname, gname = defaults.gname, uid = defaults.uid, gid = defaults.gid } = info
  return { ...info, uname, gname, uid, gid, mtimeNs: info.mtimeNs ?? (info.mtime ? undefined : defaults.mtimeNs) }
}
