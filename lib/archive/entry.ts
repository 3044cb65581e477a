// The methods of an entry, in any format.
import type { Readable } from 'node:stream'

import type { PathLike } from '../base/arguments'
import { ChainError, invalidArgument } from '../base/errors'
import { checkOptions } from '../base/known-options'
import type { DecodeOptions } from '../base/options'
import { withCallers } from '../engine/trace'
import { type Body, Contents } from './body'
import type { EntryFormat } from './entry-format'
import { unpack, type UnpackTarget } from './extract'
import type { AnyInfo, CommonInfo, EntryType, Extent } from './info'
import { ENTRY_TEXT_OPTIONS, WHOLE_ENTRY_OPTIONS } from './known-options'
import type { EntryTextOptions, UnpackOptions } from './options'

/** An entry and its contents, in any format. */
export abstract class CommonEntry implements CommonInfo {
  // A format's subclass declares all the public fields, so that they keep the order that its `list()` gives.
  abstract path: string
  abstract pathBytes: Buffer
  abstract type: EntryType
  abstract size: number
  abstract storedSize: number
  abstract mode: number
  abstract mtime: Date
  abstract mtimeNs: bigint
  abstract linkPath: string | undefined
  readonly #body: Body
  /** Reads use these two copies, because the caller may change the public fields, as before an append. */
  readonly #size: number
  readonly #sparse: readonly Extent[] | undefined

  /** @internal */
  constructor(info: AnyInfo, body: Body) {
    this.#body = body
    this.#size = info.size
    this.#sparse = info.sparse
  }

  /** @internal */
  protected abstract get entryFormat(): EntryFormat

  /** @internal */
  get body(): Body {
    return this.#body
  }

  /** The contents, in a buffer of their own. More than `maxBytes` (default: 2 GiB) is `ERR_LIMIT`. */
  bytes(options?: DecodeOptions): Promise<Buffer> {
    try {
      checkOptions(options, 'bytes', WHOLE_ENTRY_OPTIONS)
      return this.#contents().bytes(options)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** The contents as text. */
  async text(options?: EntryTextOptions): Promise<string> {
    const { encoding = 'utf8', signal, onProgress, maxBytes } = checkOptions(options, 'text', ENTRY_TEXT_OPTIONS)
    if (!Buffer.isEncoding(encoding)) throw invalidArgument("`encoding` must be one of Buffer's, such as 'latin1'")
    const bytes = await this.bytes(options && { signal, onProgress, maxBytes })
    try {
      return bytes.toString(encoding)
    } catch (cause) {
      throw new ChainError('ERR_LIMIT', `'${this.path}' is too long for a string: use stream()`, { cause })
    }
  }

  /** The contents as a Node stream. Holes come as zeros. */
  stream(options?: DecodeOptions): Readable {
    checkOptions(options, 'stream', WHOLE_ENTRY_OPTIONS)
    return this.#contents().stream(options)
  }

  /** Writes the entry at `path`, whatever its own name. Missing directories above it are made. */
  async unpack(path: PathLike, options?: UnpackOptions): Promise<void> {
    await this.#unpack({ path }, options)
  }

  /** Writes the entry under its own name in `dir`, as `extract` would. Gives false if that is unsafe. */
  async unpackIn(dir: PathLike, options?: UnpackOptions): Promise<boolean> {
    return this.#unpack({ dir }, options)
  }

  #contents(): Contents {
    return new Contents(this.#body, this.#size, this.#sparse, this.path, this.entryFormat.name)
  }

  #unpack(target: UnpackTarget, options: UnpackOptions | undefined): Promise<boolean> {
    const layout = { size: this.#size, sparse: this.#sparse }
    return unpack({ format: this.entryFormat, info: this, layout, body: this.#body }, target, options).catch(
      rethrowWithCallers,
    )
  }
}

/** Makes a format's subclass of `CommonEntry`. */
export type EntryMaker<Info, Entry> = (info: Info, body: Body) => Entry

function rethrowWithCallers(error: unknown): never {
  throw withCallers(error)
}
