// `.archive()`. The core tells tar from zip as it reads. A write goes to the sink that the file's extension names.
import type { PathLike } from '../../base/arguments'
import { unsupported } from '../../base/errors'
import { checkOptions, type KnownOptions, refusedOption } from '../../base/known-options'
import type { OperationOptions } from '../../base/options'
import { call } from '../../engine/functions'
import type { Route } from '../../engine/route'
import { type EarlySelection, earlySelectionOf } from '../early-selection'
import { Entries } from '../entries'
import { ARCHIVE_LIMITS, EXTRACT_OPTIONS } from '../known-options'
import { ArchiveIndex, CommonArchive, type IndexedEntry } from '../open'
import type { CommonExtractOptions, CommonPackOptions, CommonReadOptions } from '../options'
import {
  ArchiveSink,
  forwardDestination,
  type ReadableFormat,
  ReadonlyArchiveSink,
  type SnapshotRequest,
} from '../sink'
import { ArchiveEntry, Entry } from '../tar/entry'
import type { EntryChanges, EntryInfo } from '../tar/info'
import { TAR_EXTRACT_OPTIONS, TAR_OPTIONS } from '../tar/known-options'
import type { TarOptions } from '../tar/options'
import { tarFormat } from '../tar/sink'
import type { TarWriter } from '../tar/writer'
import type { PackSummary } from '../warnings'
import { ZipArchiveEntry, ZipEntry } from '../zip/entry'
import type { ZipEntryChanges, ZipEntryInfo } from '../zip/info'
import { ZIP_OPTIONS } from '../zip/known-options'
import type { NotStored, ZipOptions } from '../zip/options'
import { zipFormat, zipParameters } from '../zip/sink'
import type { ZipWriter } from '../zip/writer'
import { ANY_ENTRIES, type AnyEntryInfo, isOfZip } from './entry-format'

export type { AnyEntryInfo }

/** The options of `.archive()`: those of both formats, each of which takes its own. */
export interface AnyArchiveOptions extends TarOptions, ZipOptions {}

/** An entry of a tar or a zip archive, with its contents. */
export type AnyEntry = Entry | ZipEntry

/** An entry of an open tar or zip archive. */
export type AnyArchiveEntry = ArchiveEntry | ZipArchiveEntry

/** An open tar or zip archive, whose entries can be read in any order. Close it to release its file. */
export interface AnyArchive extends CommonArchive<AnyArchiveEntry> {}

/** The entries of a tar or a zip archive. Leaving a `for await` loop, or `return()`, releases the source. */
export interface AnyEntryIterator extends AsyncIterableIterator<AnyEntry> {
  /** Stops early, and releases the source. */
  return(): Promise<IteratorResult<AnyEntry>>
}

/** What `map` can change in either format. */
export type AnyEntryChanges = EntryChanges | ZipEntryChanges

/** The options of `extractSync()` after `.archive()`. */
export interface AnyExtractSyncOptions extends CommonExtractOptions<AnyEntryInfo, AnyEntryChanges> {}

/** The options of `extract()` after `.archive()`. */
export interface AnyExtractOptions extends AnyExtractSyncOptions, OperationOptions {}

/** The options of `packSync()` after `.archive()`: those that both formats have. */
export interface AnyPackSyncOptions extends Omit<CommonPackOptions<AnyEntryInfo, AnyEntryChanges>, NotStored> {}

/** The options of `pack()` after `.archive()`. */
export interface AnyPackOptions extends AnyPackSyncOptions, OperationOptions {}

/** The options of `copyTo()` after `.archive()`. */
export interface AnyCopyOptions extends CommonReadOptions<AnyEntryInfo, AnyEntryChanges>, OperationOptions {}

interface AnyTypes {
  iterator: AnyEntryIterator
  archive: AnyArchive
  writer: TarWriter | ZipWriter
  extractSyncOptions: AnyExtractSyncOptions
  extractOptions: AnyExtractOptions
  packSyncOptions: AnyPackSyncOptions
  packOptions: AnyPackOptions
  copyOptions: AnyCopyOptions
}

const ANY_OPTIONS: KnownOptions<AnyArchiveOptions> = ZIP_OPTIONS.and(TAR_OPTIONS)

function indexedEntry(indexed: IndexedEntry<AnyEntryInfo, AnyArchiveEntry>): AnyArchiveEntry {
  // All the entries of one archive have one format.
  return isOfZip(indexed.info)
    ? new ZipArchiveEntry(indexed as IndexedEntry<ZipEntryInfo, ZipArchiveEntry>)
    : new ArchiveEntry(indexed as IndexedEntry<EntryInfo, ArchiveEntry>)
}

function anyFormat(options: AnyArchiveOptions): ReadableFormat<AnyEntryInfo, AnyTypes> {
  const { format, nameEncoding, ignoreZeros, requireEnd, limits } = options
  const tar = { format, nameEncoding, ignoreZeros, requireEnd, limits }
  const handle = call('archive', { tar, zip: zipParameters(options) })
  checkOptions(limits ?? undefined, 'limits', ARCHIVE_LIMITS)
  return {
    entries: ANY_ENTRIES,
    handle,
    settings: { sink: 'archive', limits },
    knownOptions: { extract: TAR_EXTRACT_OPTIONS, extractSync: EXTRACT_OPTIONS },
    createIterator: (launch, given) =>
      new Entries(
        ANY_ENTRIES,
        (info, body) => (isOfZip(info) ? new ZipEntry(info, body) : new Entry(info, body)),
        launch,
        given,
      ),
    createArchive: (opened) => new CommonArchive(new ArchiveIndex(ANY_ENTRIES, indexedEntry, opened)),
  }
}

/** Gives a function that makes the sink for a write. */
function writableSink(route: Route, options: AnyArchiveOptions, early: EarlySelection): () => object {
  const { format, ignoreZeros, requireEnd, method, level, password, nameEncoding, comment, limits } = options
  return () => {
    const path = route.source?.file?.path
    const name = path === undefined ? undefined : call('archiveFormatOf', { path })
    if (name === 'zip') {
      return new ArchiveSink(route, zipFormat({ method, level, password, nameEncoding, comment, limits }), early)
    } else if (name !== 'tar') {
      throw unsupported(
        "archive() writes by a file's extension, such as .zip or .tar.gz: use .zip() or .tar()",
        'archive',
      )
    } else if (password) {
      throw refusedOption(
        'archive',
        'password',
        'a tar archive would not be encrypted: add .age({ passphrase }) to the chain',
      )
    }
    return new ArchiveSink(route, tarFormat({ format, nameEncoding, ignoreZeros, requireEnd, limits }), early)
  }
}

/** A tar or a zip archive at the end of a chain. It is immutable, and can run any number of operations at once. */
export class AnyArchiveSink extends ReadonlyArchiveSink<AnyEntryInfo, AnyTypes> {
  readonly #target: () => ArchiveSink<AnyEntryInfo, AnyTypes>

  /** @internal */
  constructor(route: Route, options?: AnyArchiveOptions) {
    const checked = checkOptions(options, 'archive', ANY_OPTIONS, { route, settings: { sink: 'archive' } })
    super(route, anyFormat(checked))
    // Either sink takes the options that `AnyTypes` has for a write.
    this.#target = writableSink(route, checked, earlySelectionOf(options, 'archive')) as () => ArchiveSink<
      AnyEntryInfo,
      AnyTypes
    >
    forwardDestination(this, this.#target)
  }

  /** Stores the contents of `dir`, in the format that the file's extension names. */
  pack(dir: PathLike, options: AnyPackOptions & SnapshotRequest): Promise<Required<PackSummary>>
  pack(dir: PathLike, options?: AnyPackOptions): Promise<PackSummary>
  async pack(dir: PathLike, options?: AnyPackOptions): Promise<PackSummary> {
    return this.#target().pack(dir, options)
  }

  /** `pack`, without a promise. */
  packSync(dir: PathLike, options: AnyPackSyncOptions & SnapshotRequest): Required<PackSummary>
  packSync(dir: PathLike, options?: AnyPackSyncOptions): PackSummary
  packSync(dir: PathLike, options?: AnyPackSyncOptions): PackSummary {
    return this.#target().packSync(dir, options)
  }

  /** The writer of the format that the file's extension names. */
  writer(options?: OperationOptions): TarWriter | ZipWriter {
    return this.#target().writer(options)
  }
}
