import { constants } from 'node:buffer'
import { Readable } from 'node:stream'

import { checkOptions, type PathLike } from '../base/arguments'
import { unpack, type UnpackOptions } from './extract'
import { checkOperationOptions } from '../engine/jobs'
import { unlessAborted } from '../engine/route'
import { now } from '../engine/time'
import { withCallers } from '../engine/trace'
import { ChainError, invalidArgument } from '../base/errors'
import type { DecodeOptions, OperationOptions } from '../base/options'
import { failAfterQueued } from '../streams/late-error'
import { checkInteger } from './tar/header'
import type { EntryInfo, Extent } from './info'
import { breathe } from './pace'

/** One reading of the bytes that an archive stores for an entry. Holes are left out. */
export interface Pieces {
  /**
   * Never empty, and `null` at the end. A piece may be part of a larger buffer, which nobody changes. A
   * reading that is held, and is done with each piece before it waits again, may `borrow` them instead.
   */
  next(borrows?: boolean): Buffer | null | Promise<Buffer | null>
  /** The reader has stopped, at the end or before it. */
  close?(): void
}

/** Where an entry's contents come from. */
export interface Body {
  /** Throws if they can no longer be read. */
  open(): Pieces
  /** For an entry that stores no bytes: a reading that gives none, but fails if the header is not the real one. */
  checkHeader?(): Pieces | undefined
  /** Told of a reading that will get to the end by itself, so that it can be waited for. */
  hold?(reading: Promise<unknown>): void
}

/** The options of `Entry.text()`. */
export interface EntryTextOptions extends DecodeOptions {
  /** Default: `'utf8'`. */
  encoding?: BufferEncoding
}

const DEFAULT_MAX_BYTES = 2 ** 31
const HOLE_PIECE = 256 << 10
const PROGRESS_INTERVAL_MS = 50

/** An entry and its contents. Spreading it gives its `EntryInfo`. */
export class Entry implements EntryInfo {
  // Listed here so that every entry gets all its fields in one allocation.
  path: string
  pathBytes: Buffer
  type: EntryInfo['type']
  size: number
  storedSize: number
  mode: number
  uid: number
  gid: number
  uname: string
  gname: string
  mtime: Date
  mtimeNs: bigint
  atime: Date | undefined
  atimeNs: bigint | undefined
  ctime: Date | undefined
  ctimeNs: bigint | undefined
  linkPath: string | undefined
  linkPathBytes: Buffer | undefined
  devMajor: number
  devMinor: number
  pax: EntryInfo['pax']
  globalPax: EntryInfo['globalPax']
  xattrs: EntryInfo['xattrs']
  charset: string | undefined
  comment: string | undefined
  sparse: EntryInfo['sparse']
  format: EntryInfo['format']
  header: EntryInfo['header']
  headerOffset: number
  dataOffset: number
  readonly #body: Body
  /** The caller may change the public fields, as before an append. */
  readonly #size: number
  readonly #sparse: readonly Extent[] | undefined

  /** @internal */
  constructor(info: EntryInfo, body: Body) {
    this.path = info.path
    this.pathBytes = info.pathBytes
    this.type = info.type
    this.size = this.#size = info.size
    this.storedSize = info.storedSize
    this.mode = info.mode
    this.uid = info.uid
    this.gid = info.gid
    this.uname = info.uname
    this.gname = info.gname
    this.mtime = info.mtime
    this.mtimeNs = info.mtimeNs
    this.atime = info.atime
    this.atimeNs = info.atimeNs
    this.ctime = info.ctime
    this.ctimeNs = info.ctimeNs
    this.linkPath = info.linkPath
    this.linkPathBytes = info.linkPathBytes
    this.devMajor = info.devMajor
    this.devMinor = info.devMinor
    this.pax = info.pax
    this.globalPax = info.globalPax
    this.xattrs = info.xattrs
    this.charset = info.charset
    this.comment = info.comment
    this.sparse = this.#sparse = info.sparse
    this.format = info.format
    this.header = info.header
    this.headerOffset = info.headerOffset
    this.dataOffset = info.dataOffset
    this.#body = body
  }

  /** @internal */
  get body(): Body {
    return this.#body
  }

  /** The contents, in a buffer of their own. More than `maxBytes` (default: 2 GiB) is `ERR_LIMIT`. */
  bytes(options?: DecodeOptions): Promise<Buffer> {
    try {
      this.checkSize(options)
      const reading = this.#gather(this.#body.open(), options)
      this.#body.hold?.(reading)
      return reading
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** The contents as text. */
  async text(options?: EntryTextOptions): Promise<string> {
    const { encoding = 'utf8' } = checkOptions(options, 'text')
    if (!Buffer.isEncoding(encoding)) throw invalidArgument("`encoding` must be one of Buffer's, such as 'latin1'")
    const bytes = await this.bytes(options)
    try {
      return bytes.toString(encoding)
    } catch (cause) {
      throw new ChainError('ERR_LIMIT', `'${this.path}' is too long for a string: use stream()`, { cause })
    }
  }

  /** The contents as a Node stream. Holes come as zeros. */
  stream(options?: DecodeOptions): Readable {
    this.checkSize(options, Infinity, Infinity)
    const pieces = this.#body.open()
    const chunks = this.#logical(pieces, options)
    const stream = new Readable({
      signal: options?.signal,
      read: () =>
        void chunks.next().then(
          ({ done, value }) => stream.push(done ? null : value),
          (error: Error) => failAfterQueued(stream, error),
        ),
    })
    return stream.once('close', () => pieces.close?.())
  }

  /** Writes the entry at `path`, whatever its own name. Missing directories above it are made. */
  async unpack(path: PathLike, options?: UnpackOptions): Promise<void> {
    await unpack(this, { size: this.#size, sparse: this.#sparse }, { path }, options).catch(rethrowWithCallers)
  }

  /** Writes the entry under its own name in `dir`, as `extract` would. Gives false if that is unsafe. */
  async unpackIn(dir: PathLike, options?: UnpackOptions): Promise<boolean> {
    return unpack(this, { size: this.#size, sparse: this.#sparse }, { dir }, options).catch(rethrowWithCallers)
  }

  /** @internal */
  checkSize(options: DecodeOptions | undefined, byDefault = DEFAULT_MAX_BYTES, ceiling = constants.MAX_LENGTH): void {
    if (options !== undefined) checkOperationOptions(checkOptions(options, 'an entry'))
    const wanted = options?.maxBytes ?? byDefault
    const limit = Math.min(wanted === Infinity ? wanted : checkInteger(wanted, 'maxBytes'), ceiling)
    if (this.#size <= limit) return
    const message = `'${this.path}' has ${this.#size} bytes, more than ${limit}: raise \`maxBytes\`, or use stream() without it`
    throw new ChainError('ERR_LIMIT', message, { stage: 'tar', path: this.path })
  }

  async #gather(pieces: Pieces, options: OperationOptions | undefined): Promise<Buffer> {
    try {
      const placer = new Placer(this.#sparse ?? [{ offset: 0, length: this.#size }])
      const report = options?.onProgress && this.#reporter(options.onProgress)
      const all = allocate(this.#size, this.path, this.#sparse !== undefined)
      for (;;) {
        let piece = pieces.next(true)
        if (piece instanceof Promise) piece = await unlessAborted(piece, options?.signal)
        if (!piece) break
        for (let part; (part = placer.take(piece)); piece = placer.rest) all.set(part, placer.offset)
        report?.(placer.offset)
      }
      // Otherwise memory that was never written would pass for contents.
      if (!placer.isDone) throw this.#cutShort()
      report?.(this.#size, true)
      return all
    } catch (error) {
      throw withCallers(error)
    } finally {
      pieces.close?.()
    }
  }

  async *#logical(pieces: Pieces, options: OperationOptions | undefined): AsyncGenerator<Buffer> {
    const placer = new Placer(this.#sparse ?? [{ offset: 0, length: this.#size }])
    const report = options?.onProgress && this.#reporter(options.onProgress)
    let position = 0
    for (let piece; (piece = await unlessAborted(Promise.resolve(pieces.next()), options?.signal));) {
      for (let part; (part = placer.take(piece)); piece = placer.rest) {
        if (placer.offset > position) yield* zeros(placer.offset - position)
        position = placer.offset + part.length
        yield part
        report?.(position)
      }
    }
    if (!placer.isDone) throw this.#cutShort()
    if (this.#size > position) yield* zeros(this.#size - position)
    report?.(this.#size, true)
  }

  #cutShort(): ChainError {
    return new ChainError('ERR_TRUNCATED', `the archive ends inside '${this.path}'`, { stage: 'tar', path: this.path })
  }

  #reporter(onProgress: NonNullable<OperationOptions['onProgress']>): (bytes: number, isLast?: boolean) => void {
    let reported = now()
    return (bytes, isLast) => {
      if (!isLast && now() - reported < PROGRESS_INTERVAL_MS) return
      reported = now()
      onProgress({ bytes, storedBytes: bytes, totalBytes: this.#size, path: this.path })
    }
  }
}

/** A buffer for all of an entry. */
export function allocate(size: number, path: string, isZeroed: boolean): Buffer {
  try {
    return isZeroed ? Buffer.alloc(size) : Buffer.allocUnsafe(size)
  } catch (cause) {
    throw new ChainError('ERR_LIMIT', `there is no memory for all of '${path}': use stream()`, { cause })
  }
}

function rethrowWithCallers(error: unknown): never {
  throw withCallers(error)
}

const NO_BYTES = Buffer.alloc(0)

/** Finds the place in the file of each stored byte. */
class Placer {
  readonly #extents: readonly Extent[]
  #index = 0
  #used = 0
  /** Where the latest part belongs. */
  offset = 0
  /** What was left of the piece. */
  rest: Buffer = NO_BYTES

  constructor(extents: readonly Extent[]) {
    this.#extents = extents
  }

  get isDone(): boolean {
    return !this.#extents[this.#index]?.length
  }

  /** As much of `piece` as lies in one extent. */
  take(piece: Buffer): Buffer | undefined {
    const extent = this.#extents[this.#index]
    if (!extent || piece.length === 0) return undefined
    const length = Math.min(piece.length, extent.length - this.#used)
    this.offset = extent.offset + this.#used
    this.#used += length
    if (this.#used === extent.length) {
      this.#index++
      this.#used = 0
    }
    this.rest = length < piece.length ? piece.subarray(length) : NO_BYTES
    return length < piece.length ? piece.subarray(0, length) : piece
  }
}

async function* zeros(length: number): AsyncGenerator<Buffer> {
  for (let left = length; left > 0; left -= HOLE_PIECE) {
    await breathe()
    yield Buffer.alloc(Math.min(left, HOLE_PIECE))
  }
}
