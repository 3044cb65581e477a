// Puts zip under the archive sink.
import { toBytes } from '../../base/arguments'
import { checkOptions } from '../../base/known-options'
import { spoolFolder } from '../../base/permission'
import type { ZipOptions as CoreZipOptions } from '../../engine/boundary'
import { call } from '../../engine/functions'
import type { Route } from '../../engine/route'
import { ArchiveCodec } from '../codec'
import { earlySelectionOf } from '../early-selection'
import { Entries } from '../entries'
import { ARCHIVE_LIMITS } from '../known-options'
import { ArchiveIndex } from '../open'
import { type ArchiveFormat, ArchiveSink } from '../sink'
import { ZipArchive, ZipArchiveEntry, ZipEntry, type ZipEntryIterator } from './entry'
import { ZIP_ENTRIES } from './entry-format'
import type { ZipEntryInfo } from './info'
import {
  ZIP_EXTRACT_OPTIONS,
  ZIP_EXTRACT_SYNC_OPTIONS,
  ZIP_OPTIONS,
  ZIP_PACK_OPTIONS,
  ZIP_PACK_SYNC_OPTIONS,
} from './known-options'
import type {
  ZipCopyOptions,
  ZipExtractOptions,
  ZipExtractSyncOptions,
  ZipOptions,
  ZipPackOptions,
  ZipPackSyncOptions,
} from './options'
import { ZipWriter } from './writer'
import { localZone } from './zone'

export interface ZipTypes {
  iterator: ZipEntryIterator
  archive: ZipArchive
  writer: ZipWriter
  extractSyncOptions: ZipExtractSyncOptions
  extractOptions: ZipExtractOptions
  packSyncOptions: ZipPackSyncOptions
  packOptions: ZipPackOptions
  copyOptions: ZipCopyOptions
}

export function zipParameters({ method, level, password, nameEncoding, comment, limits }: ZipOptions): CoreZipOptions {
  return {
    method,
    level,
    password: password === undefined || password === null ? undefined : toBytes(password, '`password`'),
    nameEncoding,
    comment: comment === undefined || comment === null ? undefined : toBytes(comment, '`comment`'),
    limits,
    zone: localZone(),
    spoolFolder: spoolFolder(),
  }
}

export function zipFormat(options: ZipOptions): ArchiveFormat<ZipEntryInfo, ZipTypes> {
  const parameters = zipParameters(options)
  const { limits, password } = parameters
  const handle = call('zip', parameters)
  checkOptions(options.limits ?? undefined, 'limits', ARCHIVE_LIMITS)
  return {
    entries: ZIP_ENTRIES,
    handle,
    settings: { sink: 'zip', limits, encrypts: password !== undefined },
    knownOptions: {
      extract: ZIP_EXTRACT_OPTIONS,
      extractSync: ZIP_EXTRACT_SYNC_OPTIONS,
      pack: ZIP_PACK_OPTIONS,
      packSync: ZIP_PACK_SYNC_OPTIONS,
    },
    appendsByCopy: true,
    packParameters: () => ({}),
    createIterator: (launch, given) =>
      new Entries(ZIP_ENTRIES, (info, body) => new ZipEntry(info, body), launch, given),
    createArchive(opened) {
      const index = new ArchiveIndex<ZipEntryInfo, ZipArchiveEntry>(
        ZIP_ENTRIES,
        (entry) => new ZipArchiveEntry(entry),
        opened,
      )
      return new ZipArchive(index, opened.comment ?? undefined)
    },
    createWriter: (launch, given, origin) => new ZipWriter(launch, given, origin),
  }
}

/** A zip archive at the end of a chain. It is immutable, and can run any number of operations at once. */
export class ZipSink extends ArchiveSink<ZipEntryInfo, ZipTypes> {
  /** @internal */
  constructor(route: Route, options?: ZipOptions) {
    const checked = checkOptions(options, 'zip', ZIP_OPTIONS, { route, settings: { sink: 'zip' } })
    super(route, zipFormat(checked), earlySelectionOf(options, 'zip'))
  }
}

/** A zip archive at the end of a chain with no source. It is immutable, and can run any number of streams at once. */
export class ZipCodec extends ArchiveCodec<ZipEntryInfo, ZipTypes> {
  /** @internal */
  constructor(route: Route, options?: ZipOptions) {
    const checked = checkOptions(options, 'zip', ZIP_OPTIONS, { route, settings: { sink: 'zip' } })
    super(route, zipFormat(checked), earlySelectionOf(options, 'zip'))
  }
}
