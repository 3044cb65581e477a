// The calls of an archive at the end of a chain, for any format. A format describes itself with an
// `ArchiveFormat`, and names its types in a `SinkTypes`.
import { isOptionsObject, type PathLike } from '../base/arguments'
import type { CallContext, Settings } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { checkExtraArgument, checkOptions, type KnownOptions } from '../base/known-options'
import type { OperationOptions } from '../base/options'
import { permittedSibling, spoolFolder } from '../base/permission'
import type { Handle, PackArguments, Summary as CoreSummary } from '../engine/boundary'
import type { Handlers } from '../engine/handlers'
import type { Launch, Route } from '../engine/route'
import { task, type Task, type TaskEnd } from '../engine/task'
import { compareTask, type Difference } from './compare'
import { checkEarlySelection, type EarlySelection, earlySelectionOf } from './early-selection'
import type { EntryFormat } from './entry-format'
import { extractTask } from './extract'
import { HeapBudget } from './heap'
import { pathsOf, selection } from './hooks'
import type { AnyInfo } from './info'
import {
  COMPARE_OPTIONS,
  COPY_OPTIONS,
  ENTRIES_OPTIONS,
  LIST_OPTIONS,
  LIST_SYNC_OPTIONS,
  OPEN_OPTIONS,
  OPEN_SYNC_OPTIONS,
  WRITER_OPTIONS,
} from './known-options'
import { openArchive, openArchiveSync, type OpenedArchive } from './open'
import type {
  CommonExtractOptions,
  CommonPackOptions,
  CommonReadOptions,
  CompareOptions,
  OpenOptions,
  OpenSyncOptions,
} from './options'
import { planParameters, walkParameters } from './pack'
import { type PackSummary, type Summary, summaryOf, type Warning } from './warnings'
import type { WriterOrigin } from './writer'
import { yieldToEventLoop } from './yield'

/** A format's own types for what its sink takes and gives. */
export interface SinkTypes<Info> {
  iterator: object
  archive: object
  writer: object
  extractSyncOptions: CommonExtractOptions<Info, object>
  extractOptions: CommonExtractOptions<Info, object> & OperationOptions
  packSyncOptions: CommonPackOptions<Info, object>
  packOptions: CommonPackOptions<Info, object> & OperationOptions
  copyOptions: CommonReadOptions<Info, object> & OperationOptions
}

/** The keys that each of these calls takes in a format. */
type OptionLists<T extends Record<`${Calls}Options`, object>, Calls extends string> = {
  readonly [Call in Calls]: KnownOptions<T[`${Call}Options`]>
}

/** What reading needs of a format, with the options that its sink was given. */
export interface ReadableFormat<Info extends AnyInfo, T extends SinkTypes<Info>> {
  readonly entries: EntryFormat<Info>
  /** The format and its options in the core, which every operation is given. */
  readonly handle: Handle<'DeclaredArchive'>
  readonly settings: Settings
  readonly knownOptions: OptionLists<T, 'extract' | 'extractSync'>
  /** Here and in `createWriter`, the sink has checked the keys of `options`. */
  createIterator(launch: Launch, options: OperationOptions | undefined): T['iterator']
  createArchive(opened: OpenedArchive): T['archive']
}

/** A format that can be written too. */
export interface ArchiveFormat<Info extends AnyInfo, T extends SinkTypes<Info>> extends ReadableFormat<Info, T> {
  readonly knownOptions: OptionLists<T, 'extract' | 'extractSync'> & OptionLists<T, 'pack' | 'packSync'>
  /** Whether it adds to an archive by replacing the file with a longer copy. */
  readonly appendsByCopy: boolean
  /** The parameters for those options of `pack` that only this format has. */
  packParameters(options: CommonPackOptions<Info, object>): Pick<PackArguments, 'global'>
  createWriter(launch: Launch<CoreSummary>, options: OperationOptions | undefined, origin: WriterOrigin): T['writer']
}

/** Makes `pack` give a snapshot. */
export type SnapshotRequest = { snapshot: true } | { since: Uint8Array }

/** Where an archive's `copyTo()` writes: a chain that ends in `.tar()`, `.zip()` or `.archive()`. */
export interface ArchiveDestination {
  /** Starts an archive. */
  writer(options?: OperationOptions): object
}

/** What `copyTo` needs of its destination. */
interface Destination {
  route: Route
  format: { readonly entries: EntryFormat } & Pick<ReadableFormat<AnyInfo, SinkTypes<AnyInfo>>, 'handle' | 'settings'>
  earlySelection: EarlySelection
}

/** By sink, for those that can be written. */
const destinations = new WeakMap<object, () => Destination | undefined>()

/** Has a `copyTo` to `sink` write to the sink that `target` gives. */
export function forwardDestination(sink: object, target: () => object): void {
  destinations.set(sink, () => destinations.get(target())?.())
}

/** The calls that read an archive of any format. */
export class ReadonlyArchiveSink<Info extends AnyInfo, T extends SinkTypes<Info>> {
  readonly #route: Route
  readonly #format: ReadableFormat<Info, T>
  readonly #context: CallContext

  /** @internal */
  constructor(route: Route, format: ReadableFormat<Info, T>) {
    this.#route = route
    this.#format = format
    this.#context = { route, settings: format.settings }
  }

  /**
   * Every entry, without contents. A chain with stages is read to its end, so that they verify all of it. Only on a
   * `ranged` source does it use a stored index, or seek past bodies, where the stages allow that.
   */
  async list(options?: OperationOptions): Promise<Info[]> {
    checkOptions(options, 'list', LIST_OPTIONS, this.#context)
    const entries: Info[] = []
    await this.#route.run(this.#listTask(entries, yieldToEventLoop), options)
    return entries
  }

  /** `list`, for a file or memory. */
  listSync(): Info[]
  listSync(extra?: unknown): Info[] {
    if (extra !== undefined) checkExtraArgument(extra, 'listSync', LIST_SYNC_OPTIONS, this.#context)
    const entries: Info[] = []
    this.#route.runSync(this.#listTask(entries, ignore))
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
  entries(options?: OperationOptions): T['iterator'] {
    checkOptions(options, 'entries', ENTRIES_OPTIONS, this.#context)
    return this.#format.createIterator(
      this.#route.launcher(task('entries', 'read', { format: this.#format.handle })),
      options,
    )
  }

  /**
   * Writes the archive into `dir`, which is created if need be. Nothing outside it is touched.
   *
   * @example
   * const { warnings } = await file('package.tgz').gzip().tar().extract('package', { strip: 1 })
   */
  async extract(dir: PathLike, options?: T['extractOptions']): Promise<Summary> {
    checkOptions(options, 'extract', this.#format.knownOptions.extract, this.#context)
    const warnings: Warning[] = []
    return { ...(await this.#route.run(this.#extractTask(dir, options, warnings), options)), warnings }
  }

  /** `extract`, for a file or memory. */
  extractSync(dir: PathLike, options?: T['extractSyncOptions']): Summary {
    checkOptions(options, 'extractSync', this.#format.knownOptions.extractSync, this.#context)
    const warnings: Warning[] = []
    return { ...this.#route.runSync(this.#extractTask(dir, options, warnings)), warnings }
  }

  /**
   * Reads every body and checksum, and writes nothing. It rejects if the archive is damaged.
   *
   * @example
   * const { entries, warnings } = await file('home.tar.zst').zstd().tar({ requireEnd: true }).verify()
   */
  async verify(options?: OperationOptions): Promise<Summary> {
    checkOptions(options, 'verify', ENTRIES_OPTIONS, this.#context)
    return summaryOf(await this.#route.run(task('verify', 'read', { format: this.#format.handle }), options))
  }

  /**
   * How `dir` differs from the archive, sorted by path. It reads all contents, and trusts no size or time.
   *
   * @example
   * for (const { kind, path } of await file('site.tar').tar().compare('site')) console.log(kind, path)
   */
  async compare(dir: PathLike, options?: CompareOptions): Promise<Difference[]> {
    const checked = checkOptions(options, 'compare', COMPARE_OPTIONS, this.#context)
    const differences: Difference[] = []
    await this.#route.run(compareTask(this.#format.handle, dir, checked, differences), options)
    return differences
  }

  /**
   * Writes the chosen entries as another archive, of any format. That may be this archive itself, which is how
   * to delete or rename entries.
   *
   * @example
   * const archive = file('site.tar.gz').gzip().tar()
   * await archive.copyTo(archive, { exclude: ['drafts'] })
   */
  async copyTo(other: ArchiveDestination, options?: T['copyOptions']): Promise<Summary> {
    const to = destinations.get(other)?.()
    if (!to)
      throw invalidArgument('copyTo: the destination must be an archive that can be written, such as file(path).tar()')
    const route = { source: to.route.source, stages: [...this.#route.stages, ...to.route.stages] }
    const checked = checkOptions<SinkTypes<Info>['copyOptions']>(options, 'copyTo', COPY_OPTIONS, {
      route,
      settings: { ...this.#format.settings, encrypts: to.format.settings.encrypts },
    })
    checkEarlySelection(to.earlySelection, options, 'copyTo')
    // What `map` gives is for the destination, so that it can set the fields which only that format has.
    const [selected, hooks] = selection({ ...this.#format.entries, recordsOf: to.format.entries.recordsOf }, checked)
    const parameters = {
      ...selected,
      paths: pathsOf(checked.paths),
      format: this.#format.handle,
      toFormat: to.format.handle,
      spoolFolder: spoolFolder(),
    }
    return summaryOf(await this.#route.run(task('copyTo', 'read', parameters, hooks && { hooks }), options, to.route))
  }

  /**
   * Opens the archive for reading entries in any order. It reads a zip's directory or the index that seekable zstd
   * stores, and otherwise scans the archive once, unless it is given its `index`. A source that cannot seek is first
   * read whole, up to `maxBytes`.
   *
   * @example
   * await using archive = await file('site.tar.zst').zstd().tar().open()
   * const logo = await archive.get('img/logo.png')?.bytes()
   */
  async open(options?: OpenOptions): Promise<T['archive']> {
    checkOptions(options, 'open', OPEN_OPTIONS, this.#context)
    return this.#format.createArchive(
      await openArchive(this.#route, this.#format.handle, this.#format.entries.spoolsInCore, options),
    )
  }

  /** `open`, for a file or memory. */
  openSync(options?: OpenSyncOptions): T['archive'] {
    // As a callback, such as that of `map`, it is given arguments that are no options.
    const given = isOptionsObject(options) ? options : undefined
    const { index } = checkOptions(given, 'openSync', OPEN_SYNC_OPTIONS, this.#context)
    return this.#format.createArchive(openArchiveSync(this.#route, this.#format.handle, index))
  }

  #extractTask(
    dir: PathLike,
    options: CommonExtractOptions<Info, object> | undefined,
    warnings: Warning[],
  ): Task<'extract'> {
    return extractTask(this.#format.entries, this.#format.handle, dir, options ?? {}, warnings)
  }

  #listTask(entries: Info[], room: Handlers['room']): Task<'list'> {
    const { entries: format, handle } = this.#format
    const decoder = format.createDecoder(new HeapBudget(format.name))
    return task(
      'list',
      'read',
      { format: handle },
      { entries: ({ batch }) => void decoder.load(batch).drain(entries), room },
    )
  }
}

/** The calls that read and write an archive of any format. */
export class ArchiveSink<Info extends AnyInfo, T extends SinkTypes<Info>> extends ReadonlyArchiveSink<Info, T> {
  readonly #route: Route
  readonly #format: ArchiveFormat<Info, T>
  readonly #context: CallContext
  readonly #earlySelection: EarlySelection

  /** @internal */
  constructor(route: Route, format: ArchiveFormat<Info, T>, earlySelection: EarlySelection) {
    super(route, format)
    destinations.set(this, () => (this.#checkPermitted(), { route, format, earlySelection }))
    this.#earlySelection = earlySelection
    this.#route = route
    this.#format = format
    this.#context = { route, settings: format.settings }
  }

  /**
   * Stores the contents of `dir`, with names that are relative to it and sorted.
   *
   * @example
   * await file('site.tar.zst').zstd().tar().pack('site', { exclude: ['node_modules'] })
   */
  pack(dir: PathLike, options: T['packOptions'] & SnapshotRequest): Promise<Required<PackSummary>>
  pack(dir: PathLike, options?: T['packOptions']): Promise<PackSummary>
  async pack(dir: PathLike, options?: T['packOptions']): Promise<PackSummary> {
    checkOptions(options, 'pack', this.#format.knownOptions.pack, this.#context)
    checkEarlySelection(this.#earlySelection, options, 'pack')
    return summaryOf(await this.#route.run(this.#packTask(dir, options), options))
  }

  /** `pack`, for a file or memory. */
  packSync(dir: PathLike, options: T['packSyncOptions'] & SnapshotRequest): Required<PackSummary>
  packSync(dir: PathLike, options?: T['packSyncOptions']): PackSummary
  packSync(dir: PathLike, options?: T['packSyncOptions']): PackSummary {
    checkOptions(options, 'packSync', this.#format.knownOptions.packSync, this.#context)
    checkEarlySelection(this.#earlySelection, options, 'packSync')
    return summaryOf(this.#route.runSync(this.#packTask(dir, options)))
  }

  /** Starts an archive, or on `file(path, { append: true })` adds to one. End it with `finish` or `abort`. */
  writer(options?: OperationOptions): T['writer'] {
    checkOptions(options, 'writer', WRITER_OPTIONS, this.#context)
    this.#checkPermitted()
    const origin = writerOrigin(this.#format.handle, this.#context, this.#earlySelection, options)
    return this.#format.createWriter(this.#route.launcher(writerTask('write', this.#format.handle)), options, origin)
  }

  #checkPermitted(): void {
    const file = this.#route.source?.file
    if (!this.#format.appendsByCopy || !file?.append || file.inPlace || file.descriptor) return
    permittedSibling(file.path, 'set `inPlace`')
  }

  #packTask(dir: PathLike, options: CommonPackOptions<Info, object> | undefined): Task<'pack'> {
    this.#checkPermitted()
    return packTask('pack', 'write', this.#format, dir, options)
  }
}

/** `prepare` takes the same arguments as `pack`. */
export function packTask<Name extends 'pack' | 'prepare', Info extends AnyInfo, T extends SinkTypes<Info>>(
  name: Name,
  end: TaskEnd,
  format: ArchiveFormat<Info, T>,
  dir: PathLike,
  options: CommonPackOptions<Info, object> = {},
): Task<Name> {
  const [walk, hooks] = walkParameters(format.entries, options, dir, options.prefix ?? '')
  const parameters = { ...walk, ...planParameters(options), ...format.packParameters(options), format: format.handle }
  return { ...task('pack', end, parameters, hooks && { hooks }), name } as Task<Name>
}

export function writerTask(end: TaskEnd, format: Handle<'DeclaredArchive'>): Task<'writer'> {
  return task('writer', end, { format, spoolFolder: spoolFolder() })
}

/** `options` are those of `writer()`, and `earlySelection` is that of its sink. */
export function writerOrigin(
  handle: Handle<'DeclaredArchive'>,
  context: CallContext,
  earlySelection: EarlySelection,
  options: OperationOptions | undefined,
): WriterOrigin {
  return { handle, context, earlySelection: [...earlySelection, ...earlySelectionOf(options, 'writer')] }
}
