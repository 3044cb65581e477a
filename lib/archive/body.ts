// Reads an entry's contents, whole or as a stream, and fills in the holes of a sparse file.
import { constants } from 'node:buffer'
import type { Readable } from 'node:stream'

import { ChainError } from '../base/errors'
import type { DecodeOptions, OperationOptions } from '../base/options'
import { unlessAborted } from '../engine/abort'
import { checkOperationOptions } from '../engine/jobs'
import { now } from '../engine/time'
import { withCallers } from '../engine/trace'
import { BodyStream } from './body-stream'
import { checkInteger } from './checks'
import type { Extent } from './info'
import { yieldToEventLoop } from './yield'

/** One pass over the bytes that an archive stores for an entry. Holes are left out. */
export interface PieceReader {
  /**
   * The next piece, which is never empty, or `null` at the end. It may be part of a larger buffer, which nobody
   * changes. With `borrows` it may instead be a view of a buffer that is reused. That is for a caller who has
   * called `Body.hold`, and who is done with each piece before it awaits anything.
   */
  next(borrows?: boolean): Buffer | null | Promise<Buffer | null>
  /** Takes all of the contents, in a buffer of their own, if they have come already and nothing is left to check. */
  whole?(): Buffer | undefined
  /** The caller has stopped reading, at the end or before it. */
  close?(): void
}

/** Where an entry's contents come from. */
export interface Body {
  /** Throws if the contents can no longer be read. */
  open(): PieceReader
  /** For an entry that stores no bytes: a reader that gives none, but fails if the index and the header disagree. */
  checkHeader?(): PieceReader | undefined
  /** Asks the iterator not to move on until `reading` settles. It must get to its end without the user's help. */
  hold?(reading: Promise<unknown>): void
}

const DEFAULT_MAX_BYTES = 2 ** 31
/** A size is only stated, so room for more than this is made only once this much has come. */
const TRUSTED_SIZE = 8 << 20
const HOLE_PIECE = 256 << 10
const PROGRESS_INTERVAL_MS = 50

/** The contents of an entry, or a range of them. */
export class Contents {
  readonly #body: Body
  readonly #size: number
  readonly #sparse: readonly Extent[] | undefined
  readonly #path: string
  readonly #stage: string

  /** `path` and `stage` are for errors and progress. */
  constructor(body: Body, size: number, sparse: readonly Extent[] | undefined, path: string, stage: string) {
    this.#body = body
    this.#size = size
    this.#sparse = sparse
    this.#path = path
    this.#stage = stage
  }

  bytes(options: DecodeOptions | undefined): Promise<Buffer> {
    this.checkSize(options)
    const pieces = this.#body.open()
    const whole = this.#isPlain(options) && pieces.whole?.()
    if (whole) return Promise.resolve(whole)
    const reading = this.#readAll(pieces, options)
    this.#body.hold?.(reading)
    return reading
  }

  stream(options: DecodeOptions | undefined): Readable {
    this.checkSize(options, Infinity, Infinity)
    const pieces = this.#body.open()
    const source = {
      whole: () => (this.#isPlain(options) ? pieces.whole?.() : undefined),
      chunks: () => this.#chunksWithHoles(pieces, options),
    }
    const stream = new BodyStream(source, options?.signal)
    return pieces.close ? stream.once('close', () => pieces.close?.()) : stream
  }

  checkSize(
    options: DecodeOptions | undefined,
    byDefault: number = DEFAULT_MAX_BYTES,
    ceiling: number = constants.MAX_LENGTH,
  ): void {
    if (options !== undefined) checkOperationOptions(options)
    const wanted = options?.maxBytes ?? byDefault
    const limit = Math.min(wanted === Infinity ? wanted : checkInteger(wanted, 'maxBytes'), ceiling)
    if (this.#size <= limit) return
    const message = `'${this.#path}' has ${this.#size} bytes, more than ${limit}: raise \`maxBytes\`, or use stream() without it`
    throw new ChainError('ERR_LIMIT', message, { stage: this.#stage, path: this.#path })
  }

  /** Whether the stored bytes are the contents, and nobody follows the reading. */
  #isPlain(options: OperationOptions | undefined): boolean {
    return !this.#sparse && !options?.onProgress && !options?.signal
  }

  async #readAll(pieces: PieceReader, options: OperationOptions | undefined): Promise<Buffer> {
    try {
      const cursor = new ExtentCursor(this.#sparse ?? [{ offset: 0, length: this.#size }])
      const report = options?.onProgress && this.#reporter(options.onProgress)
      const isSparse = this.#sparse !== undefined
      let all = allocate(isSparse ? this.#size : Math.min(this.#size, TRUSTED_SIZE), this.#path, isSparse)
      for (;;) {
        let piece = pieces.next(true)
        if (piece instanceof Promise) piece = await unlessAborted(piece, options?.signal)
        if (!piece) break
        for (let part; (part = cursor.take(piece)); piece = cursor.rest) {
          if (cursor.offset + part.length > all.length) {
            const start = all
            start.copy((all = allocate(this.#size, this.#path, false)), 0, 0, cursor.offset)
          }
          all.set(part, cursor.offset)
        }
        report?.(cursor.offset)
      }
      // The buffer may not be zeroed, so a short body must fail: the rest of it would be stale memory.
      if (!cursor.isDone) throw this.#truncated()
      report?.(this.#size, true)
      return all
    } catch (error) {
      throw withCallers(error)
    } finally {
      pieces.close?.()
    }
  }

  async *#chunksWithHoles(pieces: PieceReader, options: OperationOptions | undefined): AsyncGenerator<Buffer> {
    const cursor = new ExtentCursor(this.#sparse ?? [{ offset: 0, length: this.#size }])
    const report = options?.onProgress && this.#reporter(options.onProgress)
    let position = 0
    for (let piece; (piece = await unlessAborted(Promise.resolve(pieces.next()), options?.signal));) {
      for (let part; (part = cursor.take(piece)); piece = cursor.rest) {
        if (cursor.offset > position) yield* zeros(cursor.offset - position)
        position = cursor.offset + part.length
        yield part
        report?.(position)
      }
    }
    if (!cursor.isDone) throw this.#truncated()
    if (this.#size > position) yield* zeros(this.#size - position)
    report?.(this.#size, true)
  }

  #truncated(): ChainError {
    return new ChainError('ERR_TRUNCATED', `the archive ends inside '${this.#path}'`, {
      stage: this.#stage,
      path: this.#path,
    })
  }

  #reporter(onProgress: NonNullable<OperationOptions['onProgress']>): (bytes: number, isLast?: boolean) => void {
    let reported = now()
    return (bytes, isLast) => {
      if (!isLast && now() - reported < PROGRESS_INTERVAL_MS) return
      reported = now()
      onProgress({ bytes, storedBytes: bytes, totalBytes: this.#size, path: this.#path })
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

const NO_BYTES = Buffer.alloc(0)

/** Finds the place in the file of each stored byte. */
class ExtentCursor {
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
    await yieldToEventLoop()
    yield Buffer.alloc(Math.min(left, HOLE_PIECE))
  }
}
