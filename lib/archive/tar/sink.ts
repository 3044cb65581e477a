// Puts tar under the archive sink.
import { checkOptions } from '../../base/arguments'
import type { Handle } from '../../engine/addon'
import { call } from '../../engine/jobs'
import type { Route } from '../../engine/route'
import { BatchEncoder, pairsOf } from '../batch-encoder'
import { Entries } from '../entries'
import { ArchiveIndex } from '../open'
import { type ArchiveFormat, ArchiveSink, ReadonlyArchiveSink } from '../sink'
import { Archive, ArchiveEntry, Entry, type EntryIterator } from './entry'
import { TAR_ENTRIES } from './entry-format'
import type { EntryInfo } from './info'
import type { ExtractOptions, ExtractSyncOptions, PackOptions, PackSyncOptions, TarOptions } from './options'
import { TarWriter } from './writer'

interface TarTypes {
  iterator: EntryIterator
  archive: Archive
  writer: TarWriter
  extractSyncOptions: ExtractSyncOptions
  extractOptions: ExtractOptions
  packSyncOptions: PackSyncOptions
  packOptions: PackOptions
}

function tarFormat(options: TarOptions | undefined): ArchiveFormat<EntryInfo, TarTypes> {
  const { format, nameEncoding, ignoreZeros, requireEnd, limits } = checkOptions(options, 'tar')
  const settings = call<Handle>('tar', { format, nameEncoding, ignoreZeros, requireEnd, limits })
  return {
    entries: TAR_ENTRIES,
    parameters: { tar: settings },
    packParameters({ global }) {
      const encoder = new BatchEncoder()
      encoder.records(pairsOf(global, 'global'))
      return { global: encoder.view() }
    },
    createIterator: (launch, given) => new Entries(TAR_ENTRIES, Entry, launch, given),
    createArchive: (opened) => new Archive(new ArchiveIndex(TAR_ENTRIES, ArchiveEntry, opened)),
    createWriter: (launch, given) => new TarWriter(launch, settings, format ?? 'pax', given),
  }
}

/** An archive that can only be read. It is immutable, and can run any number of operations at once. */
export class ReadonlyTarSink extends ReadonlyArchiveSink<EntryInfo, TarTypes> {
  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    super(route, tarFormat(options))
  }
}

/** A tar archive at the end of a chain. It is immutable, and can run any number of operations at once. */
export class TarSink extends ArchiveSink<EntryInfo, TarTypes> {
  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    super(route, tarFormat(options))
  }
}
