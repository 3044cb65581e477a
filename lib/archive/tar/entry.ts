// The objects that reading a tar archive gives: entries with tar's fields, their iterator, and the open archive.
import type { Readable } from 'node:stream'

import type { DecodeOptions, LimitOptions, RangeOptions } from '../../base/options'
import type { Body } from '../body'
import { CommonEntry } from '../entry'
import type { EntryFormat } from '../entry-format'
import { CommonArchive, type IndexedEntry } from '../open'
import { TAR_ENTRIES } from './entry-format'
import type { EntryInfo } from './info'

/** An entry and its contents. Spreading it gives its `EntryInfo`. */
export class Entry extends CommonEntry implements EntryInfo {
  // Listed here so that every entry gets all its fields in one allocation.
  path: string
  pathBytes: Buffer
  type: EntryInfo['type']
  size: number
  /** The bytes that the archive holds at `dataOffset`, without padding. */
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
  binaryPax: EntryInfo['binaryPax']
  binaryGlobalPax: EntryInfo['binaryGlobalPax']
  xattrs: EntryInfo['xattrs']
  charset: string | undefined
  comment: string | undefined
  sparse: EntryInfo['sparse']
  format: EntryInfo['format']
  header: EntryInfo['header']
  headerOffset: number
  dataOffset: number

  /** @internal */
  constructor(info: EntryInfo, body: Body) {
    super(info, body)
    this.path = info.path
    this.pathBytes = info.pathBytes
    this.type = info.type
    this.size = info.size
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
    this.binaryPax = info.binaryPax
    this.binaryGlobalPax = info.binaryGlobalPax
    this.xattrs = info.xattrs
    this.charset = info.charset
    this.comment = info.comment
    this.sparse = info.sparse
    this.format = info.format
    this.header = info.header
    this.headerOffset = info.headerOffset
    this.dataOffset = info.dataOffset
  }

  /** @internal */
  protected override get entryFormat(): EntryFormat {
    return TAR_ENTRIES
  }
}

/** The entries of an archive, in order. Leaving a `for await` loop, or `return()`, releases the source. */
export interface EntryIterator extends AsyncIterableIterator<Entry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<Entry>>
}

/** An entry of an open archive. It can be read at any time, again and again, and reads through a hard link. */
export class ArchiveEntry extends Entry {
  readonly #indexed: IndexedEntry<EntryInfo, ArchiveEntry>

  /** @internal */
  constructor(indexed: IndexedEntry<EntryInfo, ArchiveEntry>) {
    super(indexed.info, indexed)
    this.#indexed = indexed
  }

  /** Whether this is a directory that has no entry of its own, only paths below it. Its offsets are 0. */
  get implied(): boolean {
    return this.#indexed.isImplied
  }

  /** What is directly in this directory, in the order of first appearance. */
  get children(): ArchiveEntry[] {
    return this.#indexed.below('children')
  }

  /** All that is below this directory, each directory before its contents. */
  get descendants(): ArchiveEntry[] {
    return this.#indexed.below('descendants')
  }

  override bytes(options?: DecodeOptions): Promise<Buffer> {
    return this.#indexed.bytes(options)
  }

  /** `bytes`, for a file or memory. On a bare `memory(bytes)` it is a view of those bytes, not a copy. */
  bytesSync(options?: LimitOptions): Buffer {
    return this.#indexed.bytesSync(options)
  }

  /** The contents, or the range of them that `offset` and `length` choose, as a Node stream. */
  override stream(options?: DecodeOptions & RangeOptions): Readable {
    return this.#indexed.stream(options)
  }
}

/** An archive whose entries can be read in any order, also concurrently. Close it to release its file. */
export class Archive extends CommonArchive<ArchiveEntry> {}
