// How the fields that only tar has cross to and from the core.
import { isUtf8 } from 'node:buffer'

import { invalidArgument } from '../../base/errors'
import { PART_OWNERS, PART_PAX_GLOBALS, PART_RECORDS, PART_RAW_NAMES } from '../../engine/boundary'
import { call } from '../../engine/functions'
import { type BytePair, NO_RECORDS, storedRecords } from '../batch'
import { BatchDecoder } from '../batch-decoder'
import { nameOf, type Pair } from '../batch-encoder'
import type { EntryFormat } from '../entry-format'
import { type EntryType, hasBody } from '../info'
import { Header } from './header'
import type { EntryInfo, EntryInit, TarFormat } from './info'
import { paxPairsOf } from './pax'

/** In the order of their numbers in a batch. */
const FORMATS: readonly TarFormat[] = ['pax', 'gnu', 'ustar', 'v7']
const XATTR_RECORD = /^(?:SCHILY|LIBARCHIVE)\.xattr\./

/** The bytes of owner names that are not UTF-8, by the header, which a copy of an entry shares with the original. */
const ownersByHeader = new WeakMap<Header, BytePair>()

class TarBatchDecoder extends BatchDecoder<EntryInfo> {
  /** The global records in force. The core sends them only when they change. */
  #globals: Readonly<Record<string, string>> = NO_RECORDS
  #binaryGlobals: Readonly<Record<string, Buffer>> = NO_RECORDS

  protected override finishEntry(
    parts: number,
    type: EntryType,
    mode: number,
    uid: number,
    gid: number,
    size: number,
    mtime: Date,
    pathBytes: Buffer,
  ): EntryInfo {
    const format = FORMATS[this.readNumber()] as TarFormat
    const storedSize = this.readNumber()
    const headerOffset = this.readNumber()
    const dataOffset = this.readNumber()
    const header = Header.packed(this.bytes, this.skipBytes())
    if (parts & PART_OWNERS) this.readOwners()
    if (this.storedOwners) ownersByHeader.set(header, this.storedOwners)
    const info: EntryInfo = {
      path: pathBytes.toString(),
      pathBytes,
      type,
      size,
      storedSize,
      mode,
      uid,
      gid,
      uname: this.uname,
      gname: this.gname,
      mtime,
      mtimeNs: this.timeNs,
      atime: undefined,
      atimeNs: undefined,
      ctime: undefined,
      ctimeNs: undefined,
      linkPath: undefined,
      linkPathBytes: undefined,
      devMajor: 0,
      devMinor: 0,
      pax: NO_RECORDS,
      globalPax: this.#globals,
      binaryPax: NO_RECORDS,
      binaryGlobalPax: this.#binaryGlobals,
      xattrs: NO_RECORDS,
      charset: undefined,
      comment: undefined,
      sparse: undefined,
      format,
      header,
      headerOffset,
      dataOffset,
    }
    if (parts > PART_OWNERS || this.#globals !== NO_RECORDS) this.#readOptionalParts(info, parts)
    return info
  }

  #readOptionalParts(info: EntryInfo, parts: number): void {
    this.readAttributes(info, parts)
    if (parts & PART_RECORDS) info.binaryPax = binaryValuesOf((info.pax = this.readRecords(String)))
    if (parts & PART_PAX_GLOBALS) {
      info.globalPax = this.#globals = Object.freeze(this.readRecords(String))
      info.binaryGlobalPax = this.#binaryGlobals = Object.freeze(binaryValuesOf(this.#globals))
    }
    if (parts & PART_RAW_NAMES) this.readRawNames(info)
    info.charset = (info.pax.charset ?? info.globalPax.charset) || undefined
    info.comment = (info.pax.comment ?? info.globalPax.comment) || undefined
  }
}

function binaryValuesOf(records: object): Readonly<Record<string, Buffer>> {
  const stored = storedRecords.get(records)
  if (!stored) return NO_RECORDS
  const binary = [...stored].filter(([key, [, value]]) => !isUtf8(value) && !XATTR_RECORD.test(key))
  return Object.fromEntries(binary.map(([key, [, value]]) => [key, value]))
}

/** The entry's pax records. A field `xattrs`, `charset` or `comment` replaces its own records, even if undefined. */
function recordsOf(info: EntryInit): Pair[] {
  let pairs = paxPairsOf(info.pax, 'pax', info.binaryPax)
  if (pairs.length > 0 && 'xattrs' in info) pairs = pairs.filter(([key]) => !XATTR_RECORD.test(key.toString()))
  for (const field of ['charset', 'comment'] as const) {
    const value = info[field]
    if (!(field in info) || value === ((info.pax?.[field] ?? info.globalPax?.[field]) || undefined)) continue
    pairs = pairs.filter(([key]) => key.toString() !== field)
    if (value !== undefined) pairs.push([field, nameOf(value, undefined, field)])
  }
  return pairs
}

function otherTypeCodeOf({ header }: EntryInit): number {
  if (header instanceof Header && header.type === 'other') return header.typeFlag.charCodeAt(0)
  throw invalidArgument("an entry of type 'other' needs a `header` that has its type flag")
}

export const TAR_ENTRIES: EntryFormat<EntryInfo> = {
  name: 'tar',
  spoolsInCore: false,
  declareDefault: () => call('tar', {}),
  createDecoder: (budget) => new TarBatchDecoder(budget),
  bodySizeOf: (info) => (hasBody(info.type) ? info.storedSize : 0),
  bodyOffsetOf: (info) => info.dataOffset,
  fixedFieldsOf: ({ type, header }) => ({ type, header }),
  recordsOf,
  storedOwnersOf: ({ header }: EntryInit) => header && ownersByHeader.get(header),
  otherTypeCodeOf,
}
