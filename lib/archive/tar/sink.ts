import { checkOptions, type PathLike } from '../../base/arguments'
import { type ExtractOptions, type ExtractSyncOptions, extractTask } from '../extract'
import { type PackOptions, type PackSyncOptions, packTask } from '../pack'
import { type Summary, summaryOf, type Warning } from '../warnings'
import type { Handle } from '../../engine/addon'
import { call, type Handlers } from '../../engine/jobs'
import type { Route, Task } from '../../engine/route'
import type { DecodeOptions, OperationOptions } from '../../base/options'
import { spoolFolder } from '../../base/permission'
import { type Archive, openArchive, openArchiveSync } from '../archive'
import { BatchDecoder } from '../batch'
import { Entries, type EntryIterator, type Parcel } from '../entries'
import { HeapBudget } from '../heap'
import type { EntryInfo, TarFormat } from '../info'
import { breathe } from '../pace'
import { TarWriter } from '../writer'

/** What an archive may ask of its reader. Going past one is `ERR_LIMIT`, and `Infinity` lifts it. */
export interface TarLimits {
  /** The bytes of one entry's pax records, long names and sparse map. Default: 16 MiB. */
  maxMetadata?: number
  /** The components of one path. Default: 1,024. */
  maxDepth?: number
  /** Default: 20 million. */
  maxEntries?: number
  /** The sizes of all the files that are extracted or iterated, holes included. Default: 4 TiB. */
  maxBytes?: number
}

/** How to read an archive. */
export interface TarReadOptions {
  /**
   * The encoding of names that are not in pax records, such as `'latin1'`, `'koi8-r'` or `'shift_jis'`. The
   * formats other than pax are also written in it. Default: UTF-8.
   */
  nameEncoding?: string
  /** Read on after the end marker, for archives that were joined. Default: false. */
  ignoreZeros?: boolean
  /** Makes a missing end marker `ERR_TRUNCATED`. Otherwise it is a warning in the summary. Default: false. */
  requireEnd?: boolean
  limits?: TarLimits
}

/** The options of `.tar()`. */
export interface TarOptions extends TarReadOptions {
  /** The format to write. Reading takes them all. Default: `'pax'`, which is ustar wherever that suffices. */
  format?: TarFormat
}

/** An archive that can only be read. It is immutable, and can run any number of operations at once. */
export class ReadonlyTarSink {
  readonly #route: Route
  readonly #settings: Handle

  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    const { format, nameEncoding, ignoreZeros, requireEnd, limits } = checkOptions(options, 'tar')
    this.#route = route
    this.#settings = call('tar', { format, nameEncoding, ignoreZeros, requireEnd, limits })
  }

  /** @internal */
  get route(): Route {
    return this.#route
  }

  /**
   * The checked options. An operation gets them as its parameter `tar`.
   *
   * @internal
   */
  get settings(): Handle {
    return this.#settings
  }

  /** Every entry, without contents. A chain with stages is read to its end, so that they verify all of it. */
  async list(options?: OperationOptions): Promise<EntryInfo[]> {
    const entries: EntryInfo[] = []
    await this.#route.run(this.task('list', 'read', {}, { ...collector(entries), room: breathe }), options)
    return entries
  }

  /** `list`, for a file or memory. */
  listSync(): EntryInfo[] {
    const entries: EntryInfo[] = []
    this.#route.runSync(this.task('list', 'read', {}, collector(entries)))
    return entries
  }

  /**
   * The entries in order, with their contents. A body that is not read before the next entry is skipped.
   * Only a loop that runs to its end has had the whole chain verified.
   *
   * @example
   * for await (const entry of file('site.tar.gz').gzip().tar().entries()) {
   *   if (entry.path.endsWith('.json')) console.log(JSON.parse(await entry.text()))
   * }
   */
  entries(options?: OperationOptions): EntryIterator {
    return new Entries(this.#route.launcher(this.task('entries', 'read')), options)
  }

  /**
   * Writes the archive into `dir`, which is created if need be. Nothing outside it is touched.
   *
   * @example
   * const { warnings } = await file('package.tgz').gzip().tar().extract('package', { strip: 1 })
   */
  async extract(dir: PathLike, options?: ExtractOptions): Promise<Summary> {
    const warnings: Warning[] = []
    return { ...(await this.#route.run<Summary>(extractTask(this, dir, options, warnings), options)), warnings }
  }

  /** `extract`, for a file or memory. */
  extractSync(dir: PathLike, options?: ExtractSyncOptions): Summary {
    const warnings: Warning[] = []
    return { ...this.#route.runSync<Summary>(extractTask(this, dir, options, warnings)), warnings }
  }

  /**
   * Opens the archive for reading entries in any order. It uses the index that seekable zstd stores, and
   * otherwise scans the headers once. A source that cannot seek is first read into memory, up to `maxBytes`.
   *
   * @example
   * await using archive = await file('site.tar.zst').zstd().tar().open()
   * const logo = await archive.get('img/logo.png')?.bytes()
   */
  open(options?: DecodeOptions): Promise<Archive> {
    return openArchive(this.#route, (end) => this.task('open', end), options)
  }

  /** `open`, for a file or memory. */
  openSync(): Archive {
    return openArchiveSync(this.#route, (end) => this.task('open', end))
  }

  /**
   * An operation of the core on this archive, for `route.run` or `route.runSync`.
   *
   * @internal
   */
  task(name: string, end: Task['end'], parameters?: object, handlers?: Handlers): Task {
    return { name, end, parameters: { ...parameters, tar: this.#settings }, handlers }
  }
}

/** A tar archive at the end of a chain. It is immutable, and can run any number of operations at once. */
export class TarSink extends ReadonlyTarSink {
  readonly #format: TarFormat

  /** @internal */
  constructor(route: Route, options?: TarOptions) {
    super(route, options)
    this.#format = options?.format ?? 'pax'
  }

  /**
   * Stores the contents of `dir`, with names that are relative to it and sorted.
   *
   * @example
   * await file('site.tar.zst').zstd().tar().pack('site', { exclude: ['node_modules'] })
   */
  async pack(dir: PathLike, options?: PackOptions): Promise<Summary> {
    return summaryOf(await this.route.run(packTask(this, dir, options), options))
  }

  /** `pack`, for a file or memory. */
  packSync(dir: PathLike, options?: PackSyncOptions): Summary {
    return summaryOf(this.route.runSync(packTask(this, dir, options)))
  }

  /** Starts an archive, or on `file(path, { append: true })` adds to one. End it with `finish` or `abort`. */
  writer(options?: OperationOptions): TarWriter {
    const parameters = { spoolFolder: spoolFolder() }
    const launch = this.route.launcher(this.task('writer', 'write', parameters))
    return new TarWriter(launch, this.settings, this.#format, options)
  }
}

function collector(entries: EntryInfo[]): Handlers {
  const decoder = new BatchDecoder(new HeapBudget('tar'))
  return { parcel: ([batch]: Parcel) => void decoder.load(batch).drain(entries) }
}
