// Puts tar under the archive sink.
import { checkOptions } from '../../base/known-options'
import type { PackArguments } from '../../engine/boundary'
import { call } from '../../engine/functions'
import type { Route } from '../../engine/route'
import { BatchEncoder } from '../batch-encoder'
import { ArchiveCodec } from '../codec'
import { earlySelectionOf } from '../early-selection'
import { Entries } from '../entries'
import { ARCHIVE_LIMITS, EXTRACT_OPTIONS } from '../known-options'
import { ArchiveIndex } from '../open'
import { type ArchiveFormat, ArchiveSink, ReadonlyArchiveSink } from '../sink'
import { Archive, ArchiveEntry, Entry, type EntryIterator } from './entry'
import { TAR_ENTRIES } from './entry-format'
import type { EntryInfo } from './info'
import { TAR_EXTRACT_OPTIONS, TAR_OPTIONS, TAR_PACK_OPTIONS, TAR_PACK_SYNC_OPTIONS } from './known-options'
import type {
  CopyOptions,
  ExtractOptions,
  ExtractSyncOptions,
  PackOptions,
  PackSyncOptions,
  TarOptions,
} from './options'
import { paxPairsOf } from './pax'
import { TarWriter } from './writer'

export interface TarTypes {
  iterator: EntryIterator
  archive: Archive
  writer: TarWriter
  extractSyncOptions: ExtractSyncOptions
  extractOptions: ExtractOptions
  packSyncOptions: PackSyncOptions
  packOptions: PackOptions
  copyOptions: CopyOptions
}

export function tarFormat({
  format,
  nameEncoding,
  ignoreZeros,
  requireEnd,
  limits,
}: TarOptions): ArchiveFormat<EntryInfo, TarTypes> {
  const handle = call('tar', { format, nameEncoding, ignoreZeros, requireEnd, limits })
  // The core has refused `limits` if it is anything but an object or null.
  checkOptions(limits ?? undefined, 'limits', ARCHIVE_LIMITS)
  return {
    entries: TAR_ENTRIES,
    handle,
    settings: { limits },
    knownOptions: {
      extract: TAR_EXTRACT_OPTIONS,
      extractSync: EXTRACT_OPTIONS,
      pack: TAR_PACK_OPTIONS,
      packSync: TAR_PACK_SYNC_OPTIONS,
    },
    appendsByCopy: false,
    packParameters({ global }: PackSyncOptions): Pick<PackArguments, 'global'> {
      const encoder = new BatchEncoder()
      encoder.records(paxPairsOf(global, 'global'))
      return { global: encoder.view() }
    },
    createIterator: (launch, given) => new Entries(TAR_ENTRIES, (info, body) => new Entry(info, body), launch, given),
    createArchive: (opened) =>
      new Archive(
        new ArchiveIndex<EntryInfo, ArchiveEntry>(TAR_ENTRIES, (indexed) => new ArchiveEntry(indexed), opened),
      ),
    createWriter: (launch, given, origin) => new TarWriter(launch, format ?? 'pax', given, origin),
  }
}

/** An archive that can only be read. It is immutable, and can run any number of operations at once. */
export class ReadonlyTarSink extends ReadonlyArchiveSink<EntryInfo, TarTypes> {
  /**
   * The caller has checked the keys of `options`.
   *
   * @internal
   */
  constructor(route: Route, options: TarOptions) {
    super(route, tarFormat(options))
  }
}

/** A tar archive at the end of a chain. It is immutable, and can run any number of operations at once. */
export class TarSink extends ArchiveSink<EntryInfo, TarTypes> {
  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    super(route, tarFormat(checkOptions(options, 'tar', TAR_OPTIONS, { route })), earlySelectionOf(options, 'tar'))
  }
}

/** A tar archive at the end of a chain with no source. It is immutable, and can run any number of streams at once. */
export class TarCodec extends ArchiveCodec<EntryInfo, TarTypes> {
  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    super(route, tarFormat(checkOptions(options, 'tar', TAR_OPTIONS, { route })), earlySelectionOf(options, 'tar'))
  }
}
