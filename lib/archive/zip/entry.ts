// The objects that reading a zip gives: entries with zip's fields, their iterator, and the open archive.
import type { Readable } from 'node:stream'

import type { DecodeOptions, LimitOptions, RangeOptions } from '../../base/options'
import type { Body } from '../body'
import { CommonEntry } from '../entry'
import type { EntryFormat } from '../entry-format'
import { type ArchiveIndex, CommonArchive, type IndexedEntry } from '../open'
import { ZIP_ENTRIES } from './entry-format'
import type { ZipEntryInfo } from './info'

/** An entry of a zip and its contents. Spreading it gives its `ZipEntryInfo`. */
export class ZipEntry extends CommonEntry implements ZipEntryInfo {
  path: string
  pathBytes: Buffer
  type: ZipEntryInfo['type']
  size: number
  storedSize: number
  mode: number
  mtime: Date
  mtimeNs: bigint
  linkPath: string | undefined
  method: ZipEntryInfo['method']
  crc32: number
  encrypted: boolean
  comment: string | undefined

  /** @internal */
  constructor(info: ZipEntryInfo, body: Body) {
    super(info, body)
    this.path = info.path
    this.pathBytes = info.pathBytes
    this.type = info.type
    this.size = info.size
    this.storedSize = info.storedSize
    this.mode = info.mode
    this.mtime = info.mtime
    this.mtimeNs = info.mtimeNs
    this.linkPath = info.linkPath
    this.method = info.method
    this.crc32 = info.crc32
    this.encrypted = info.encrypted
    this.comment = info.comment
  }

  /** @internal */
  protected override get entryFormat(): EntryFormat {
    return ZIP_ENTRIES
  }
}

/** The entries of a zip, in the order of its directory. Leaving a `for await` loop, or `return()`, releases the source. */
export interface ZipEntryIterator extends AsyncIterableIterator<ZipEntry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<ZipEntry>>
}

/** An entry of an open zip. It can be read at any time, again and again. */
export class ZipArchiveEntry extends ZipEntry {
  readonly #indexed: IndexedEntry<ZipEntryInfo, ZipArchiveEntry>

  /** @internal */
  constructor(indexed: IndexedEntry<ZipEntryInfo, ZipArchiveEntry>) {
    super(indexed.info, indexed)
    this.#indexed = indexed
  }

  /** Whether this is a directory that has no entry of its own, only paths below it. */
  get implied(): boolean {
    return this.#indexed.isImplied
  }

  /** What is directly in this directory, in the order of first appearance. */
  get children(): ZipArchiveEntry[] {
    return this.#indexed.below('children')
  }

  /** All that is below this directory, each directory before its contents. */
  get descendants(): ZipArchiveEntry[] {
    return this.#indexed.below('descendants')
  }

  override bytes(options?: DecodeOptions): Promise<Buffer> {
    return this.#indexed.bytes(options)
  }

  /** `bytes`, for a file or memory. */
  bytesSync(options?: LimitOptions): Buffer {
    return this.#indexed.bytesSync(options)
  }

  /** The contents, or the range of them that `offset` and `length` choose, as a Node stream. */
  override stream(options?: DecodeOptions & RangeOptions): Readable {
    return this.#indexed.stream(options)
  }
}

/** A zip whose entries can be read in any order, also concurrently. Close it to release its file. */
export class ZipArchive extends CommonArchive<ZipArchiveEntry> {
  /** The archive's own comment. */
  readonly comment: string | undefined

  /** @internal */
  constructor(index: ArchiveIndex<ZipEntryInfo, ZipArchiveEntry>, comment: string | undefined) {
    super(index)
    this.comment = comment
  }
}
