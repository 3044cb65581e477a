// How the fields that only zip has cross to and from the core.
import { invalidArgument, unsupported } from '../../base/errors'
import {
  PART_LINK,
  PART_OWNERS,
  PART_RAW_NAMES,
  ZIP_BZIP2,
  ZIP_COMMENT_KEY,
  ZIP_DEFLATE,
  ZIP_DEFLATE64,
  ZIP_LZMA,
  ZIP_METHOD_KEY,
  ZIP_STORE,
  ZIP_XZ,
  ZIP_ZSTD,
} from '../../engine/boundary'
import { call } from '../../engine/functions'
import { BatchDecoder } from '../batch-decoder'
import { nameOf, type Pair } from '../batch-encoder'
import type { EntryFormat } from '../entry-format'
import type { CommonInit, EntryType } from '../info'
import type { ZipEntryInfo, ZipMethod } from './info'

const METHODS = new Map<number, ZipMethod>([
  [ZIP_DEFLATE, 'deflate'],
  [ZIP_STORE, 'store'],
  [ZIP_ZSTD, 'zstd'],
  [ZIP_DEFLATE64, 'deflate64'],
  [ZIP_BZIP2, 'bzip2'],
  [ZIP_LZMA, 'lzma'],
  [ZIP_XZ, 'xz'],
])
const WRITTEN: readonly unknown[] = ['deflate', 'store', 'zstd']
const METHOD_RECORDS = new Map<unknown, Pair>(
  [...METHODS].map(([code, name]) => [name, [Uint8Array.of(ZIP_METHOD_KEY), Uint8Array.of(code, code >> 8)]]),
)
const COMMENT_KEY = Uint8Array.of(ZIP_COMMENT_KEY)

/** The method that an entry had before `map`. */
const METHOD_BEFORE_MAP = Symbol('method')

type Given = CommonInit & { method?: unknown; comment?: string; crc32?: number; [METHOD_BEFORE_MAP]?: ZipMethod }

class ZipBatchDecoder extends BatchDecoder<ZipEntryInfo> {
  protected override finishEntry(
    parts: number,
    type: EntryType,
    mode: number,
    _uid: number,
    _gid: number,
    size: number,
    mtime: Date,
    pathBytes: Buffer,
  ): ZipEntryInfo {
    this.readNumber()
    const storedSize = this.readNumber()
    // The two offsets are of no use without the bytes around them.
    this.readNumber()
    this.readNumber()
    const info: ZipEntryInfo = {
      path: pathBytes.toString(),
      pathBytes,
      type,
      size,
      storedSize,
      mode,
      mtime,
      mtimeNs: this.timeNs,
      linkPath: undefined,
      method: METHODS.get(this.readNumber()) ?? 'unknown',
      crc32: this.readNumber(),
      encrypted: this.readNumber() === 1,
      comment: this.#readText(),
    }
    if (parts & PART_OWNERS) this.readOwners()
    if (parts & PART_LINK) info.linkPath = this.#readText()
    if (parts & PART_RAW_NAMES) this.readRawNames(info)
    return info
  }

  #readText(): string | undefined {
    const start = this.skipBytes()
    return start < this.at ? this.bytes.toString('utf8', start, this.at) : undefined
  }
}

function recordsOf(info: Given): Pair[] {
  const { method, comment } = info
  // An entry that was read may have any method. It is then written with the sink's, or copied as it is.
  const wasRead = METHOD_BEFORE_MAP in info ? method === info[METHOD_BEFORE_MAP] : 'crc32' in info
  if (method !== undefined && !wasRead && !WRITTEN.includes(method)) {
    throw invalidArgument("an entry's `method` must be 'deflate', 'store' or 'zstd'")
  }
  const record = METHOD_RECORDS.get(method)
  const pairs = record ? [record] : []
  if (comment !== undefined) pairs.push([COMMENT_KEY, nameOf(comment, undefined, 'comment')])
  return pairs
}

export const ZIP_ENTRIES: EntryFormat<ZipEntryInfo> = {
  name: 'zip',
  spoolsInCore: true,
  declareDefault: () => call('zip', {}),
  createDecoder: (budget) => new ZipBatchDecoder(budget),
  bodySizeOf: (info) => info.size,
  bodyOffsetOf: () => undefined,
  fixedFieldsOf: ({ type, method }): Partial<Given> => ({ type, [METHOD_BEFORE_MAP]: method }),
  recordsOf,
  storedOwnersOf: () => undefined,
  otherTypeCodeOf() {
    throw unsupported('zip holds only files, directories and symlinks', 'zip')
  },
}
