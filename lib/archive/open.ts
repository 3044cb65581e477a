// `open()`, in any format. The index and the tree stay in the core (src/archive/open.rs), and entry objects are
// made on demand.
import type { Readable } from 'node:stream'
import { types } from 'node:util'

import { asBuffer, describe, toBytes } from '../base/arguments'
import { ChainError, invalidArgument, unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import { checkOptions } from '../base/known-options'
import {
  type DecodeOptions,
  LIMIT_OPTIONS,
  type LimitOptions,
  OPERATION_OPTIONS,
  type OperationOptions,
  type RangeOptions,
  READ_OPTIONS,
} from '../base/options'
import type { Handle, OpenResult, SelectArguments } from '../engine/boundary'
import { call } from '../engine/functions'
import { lender, pieceOf } from '../engine/lend'
import { Route } from '../engine/route'
import type { End } from '../engine/source'
import { task, type Task } from '../engine/task'
import { MemorySource } from '../sources/memory'
import { outputOf } from '../streams/job-output'
import { StreamJob } from '../streams/stream-job'
import { allocate, type Body, Contents, type PieceReader } from './body'
import { checkInteger } from './checks'
import type { EntryFormat } from './entry-format'
import { HeapBudget, maxKeptBytes } from './heap'
import type { AnyInfo, Extent } from './info'
import { WHOLE_ENTRY_OPTIONS } from './known-options'
import type { OpenOptions } from './options'

type Selection = SelectArguments['select']
/** `'read'` opens the source anew for each job. */
type ArchiveEnd = End | 'read'

export interface OpenedArchive extends OpenResult {
  route: Route
  /** Opened once, so that a later write to a memory source does not change this archive. */
  end: ArchiveEnd
  /** The caller's own bytes, if they are the archive itself. */
  plain: Uint8Array | undefined
}

/** An entry as the index has it, which the caller cannot change. */
interface IndexRecord<Info> {
  /** Negative for an implied directory. */
  number: number
  info: Info
  /** The number of the hard link that led here. */
  link?: number
}

/** Makes a format's object for an entry of an open archive. */
type IndexedEntryMaker<Info extends AnyInfo, Entry> = (indexed: IndexedEntry<Info, Entry>) => Entry

/** Up to this many bytes cross in one piece, without a stream. */
const SMALL_READ = 1 << 20
/** What an open archive's entry takes on top of its decoded fields, in the items of `HeapBudget`. */
const ITEMS_IN_AN_ENTRY = 3

/** The index in the core, and the reads through it. An open archive and its entries share one. */
export class ArchiveIndex<Info extends AnyInfo, Entry> {
  readonly format: EntryFormat<Info>
  readonly #makeEntry: IndexedEntryMaker<Info, Entry>
  readonly #route: Route
  readonly #end: ArchiveEnd
  readonly #handle: Handle<'ArchiveHandle'>
  readonly #isIndexStored: boolean
  readonly #plain: Uint8Array | undefined
  /** The entries given out so far, by number, so that an entry is always the same object. */
  readonly #made = new Map<number, Entry>()
  #isClosed = false

  constructor(
    format: EntryFormat<Info>,
    makeEntry: IndexedEntryMaker<Info, Entry>,
    { route, end, handle, isIndexStored, plain }: OpenedArchive,
  ) {
    this.format = format
    this.#makeEntry = makeEntry
    this.#route = route
    this.#end = end
    this.#handle = handle
    this.#isIndexStored = isIndexStored
    this.#plain = plain
  }

  select(select: Selection, path?: Uint8Array): Entry[] {
    const maxBytes = select === 'self' ? undefined : maxKeptBytes()
    const { batch, numbers } = call('archiveSelect', { archive: this.#handle, select, path, maxBytes })
    const numberAt = (place: number): number => numbers.readDoubleLE(place * 8)
    const budget = new HeapBudget(this.format.name)
    const decoder = this.format.createDecoder(budget).load(batch)
    const entries = Array.from({ length: numbers.length / 8 }, (_, place) => {
      const info = decoder.next()
      budget.spend(0, ITEMS_IN_AN_ENTRY)
      return this.#made.get(numberAt(place)) ?? this.#makeEntry(new IndexedEntry(this, numberAt(place), info))
    })
    // They are cached last, so that none stays in memory if the heap budget refuses the call.
    entries.forEach((entry, place) => this.#made.set(numberAt(place), entry))
    return entries
  }

  /** The entry whose contents a hard link shares. */
  target(link: Info, number: number): IndexRecord<Info> {
    const found = call('archiveResolve', { archive: this.#handle, entry: number })
    if (found) return { number: found.number, info: this.format.createDecoder().load(found.batch).next(), link: number }
    const message = `'${link.path}' is a hard link to '${link.linkPath}', but no earlier entry has that path`
    throw new ChainError('ERR_CORRUPT', message, { stage: this.format.name, path: link.path })
  }

  /** An empty read, in which the core compares the entry's header with the index. An index from a scan needs none. */
  checkHeader(entry: IndexRecord<Info>): PieceReader | undefined {
    return this.#isIndexStored ? this.pieces(entry, 0, 0) : undefined
  }

  pieces(entry: IndexRecord<Info>, offset: number, length: number): PieceReader {
    this.#checkOpen()
    if (entry.number < 0) return { next: () => null }
    if (length > SMALL_READ) {
      const job = new StreamJob(this.#route.launcher(this.#task(entry, offset, length, true)), undefined)
      const chunks = outputOf(job)
      // The job starts now, as that of a small read does, so that it still finishes if the archive is closed.
      job.start()
      return { next: chunks.next, close: () => void chunks.close() }
    }
    const stop = new AbortController()
    let reading: Promise<Buffer | null> | null = this.#route
      .run(this.#task(entry, offset, length), stop)
      .then((bytes) => (bytes.length > 0 ? bytes : null))
    let isRunning = true
    reading.catch(ignore).finally(() => (isRunning = false))
    return {
      next() {
        const first = reading
        reading = null
        return first
      },
      close: () => void (isRunning && stop.abort()),
    }
  }

  readSync(entry: IndexRecord<Info>): Buffer {
    const { number, info } = entry
    this.#checkOpen()
    const length = this.format.bodySizeOf(info)
    if (number < 0) return Buffer.alloc(0)
    const offset = this.format.bodyOffsetOf(info)
    if (!this.#plain || this.#end === 'read' || offset === undefined)
      return this.#route.runSync(this.#task(entry, 0, length))
    // The bytes are at hand, but an empty read has the core compare the entry's header with the index.
    this.#route.runSync(this.#task(entry, 0, 0))
    return asBuffer(pieceOf(this.#plain, this.#end.size ?? 0, offset, offset + length))
  }

  async serialize(options: OperationOptions | undefined): Promise<Buffer> {
    this.#checkOpen()
    return this.#route.run(task('archiveIndex', this.#end, { archive: this.#handle }), options)
  }

  close(): void {
    this.#isClosed = true
    call('archiveClose', { archive: this.#handle })
  }

  #task(
    { number: entry, link }: IndexRecord<Info>,
    offset: number,
    length: number,
    toStream?: true,
  ): Task<'readEntry'> {
    return task('readEntry', this.#end, { archive: this.#handle, entry, link, offset, length, toStream })
  }

  #checkOpen(): void {
    if (this.#isClosed) throw invalidArgument('the archive has been closed')
  }
}

/** The tree and the reads of one entry of an open archive. A format's entry class forwards to it. */
export class IndexedEntry<Info extends AnyInfo, Entry> implements Body, IndexRecord<Info> {
  readonly number: number
  readonly info: Info
  readonly #index: ArchiveIndex<Info, Entry>

  constructor(index: ArchiveIndex<Info, Entry>, number: number, info: Info) {
    this.number = number
    this.info = info
    this.#index = index
  }

  open(): PieceReader {
    return this.#index.pieces(this, 0, this.#index.format.bodySizeOf(this.info))
  }

  checkHeader(): PieceReader | undefined {
    return this.#index.checkHeader(this)
  }

  get isImplied(): boolean {
    return this.number < 0
  }

  below(selection: 'children' | 'descendants'): Entry[] {
    // The tree has a path in UTF-8 if a `nameEncoding` applied, and otherwise as stored.
    const { path, pathBytes } = this.info
    return this.#index.select(selection, path.includes('\ufffd') ? pathBytes : Buffer.from(path))
  }

  async bytes(options: DecodeOptions | undefined): Promise<Buffer> {
    checkOptions(options, 'bytes', WHOLE_ENTRY_OPTIONS)
    return this.#range().bytes(options)
  }

  bytesSync(options: LimitOptions | undefined): Buffer {
    checkOptions(options, 'bytesSync', LIMIT_OPTIONS)
    const record = this.#followHardLink()
    const { size, sparse, path } = record.info
    new Contents(this, size, sparse, path, this.#index.format.name).checkSize(options)
    const data = this.#index.readSync(record)
    if (!sparse) return data
    const whole = allocate(size, path, true)
    sparse.reduce((from, { offset, length }) => from + data.copy(whole, offset, from, from + length), 0)
    return whole
  }

  stream(options: (DecodeOptions & RangeOptions) | undefined): Readable {
    const { offset = 0, length = Infinity } = checkOptions(options, 'stream', READ_OPTIONS)
    const wanted = length === Infinity ? length : checkInteger(length, 'length')
    return this.#range(checkInteger(offset, 'offset'), wanted).stream(options)
  }

  #followHardLink(): IndexRecord<Info> {
    return this.info.type === 'hardlink' ? this.#index.target(this.info, this.number) : this
  }

  #range(offset = 0, length = Infinity): Contents {
    const record = this.#followHardLink()
    const { info } = record
    const [start, end] = [Math.min(offset, info.size), Math.min(offset + length, info.size)]
    const extents: Extent[] = []
    let [skipped, stored] = [0, 0]
    for (const extent of info.sparse ?? [{ offset: 0, length: info.size }]) {
      const [from, to] = [Math.max(start, extent.offset), Math.min(end, extent.offset + extent.length)]
      skipped += Math.min(from - extent.offset, extent.length)
      if (from >= to) continue
      extents.push({ offset: from - start, length: to - from })
      stored += to - from
    }
    const body = { open: () => this.#index.pieces(record, skipped, stored) }
    return new Contents(body, end - start, info.sparse && extents, info.path, this.#index.format.name)
  }
}

/** What an open archive needs of its `ArchiveIndex`, whatever the format. */
interface EntryLookup<Entry> {
  select(selection: Selection, path?: Uint8Array): Entry[]
  serialize(options: OperationOptions | undefined): Promise<Buffer>
  close(): void
}

/** An open archive of any format. */
export class CommonArchive<OpenEntry> {
  readonly #index: EntryLookup<OpenEntry>
  #entries: readonly OpenEntry[] | undefined

  /** @internal */
  constructor(index: EntryLookup<OpenEntry>) {
    this.#index = index
  }

  /** The last entry with this path, with or without `./` and a trailing slash, or an implied directory. */
  get(path: string | Uint8Array): OpenEntry | undefined {
    if (typeof path !== 'string' && !ArrayBuffer.isView(path)) {
      throw invalidArgument(`get: the path must be a string or bytes, but got ${describe(path)}`)
    }
    return this.#index.select('self', toBytes(path))[0]
  }

  /** Every stored entry, in the archive's order. The first use makes an object for each. */
  get entries(): readonly OpenEntry[] {
    return (this.#entries ??= this.#index.select('all'))
  }

  /** What is at the top of the archive, implied directories included. */
  get roots(): OpenEntry[] {
    return this.#index.select('children')
  }

  /**
   * The index of a tar archive, to keep beside it. With that, `open({ index })` needs no scan, and one file of a remote
   * .tar.gz takes a few ranged reads. If `open()` skipped bodies, this reads the whole archive once. A zip needs no
   * index, and rejects with `ERR_UNSUPPORTED`.
   *
   * It holds the names and pieces of the contents **in the clear**, and reads trust it. So store the index of an
   * encrypted archive through a chain with the same cipher.
   *
   * @example
   * await using archive = await file('site.tar.gz').gzip().tar().open()
   * await file('site.tar.gz.index').write(await archive.index())
   */
  async index(options?: OperationOptions): Promise<Buffer> {
    checkOptions(options, 'index', OPERATION_OPTIONS)
    return this.#index.serialize(options)
  }

  /** Refuses new reads. Those under way finish. It takes effect at once, so a sync caller need not await it. */
  async close(): Promise<void> {
    this.#index.close()
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.#index.close()
  }
}

/**
 * The end to read through, and the archive's own bytes if the caller holds them. With an index those are not given,
 * since each read must then pass its checksums in the core.
 */
function openEnd({ source, stages }: Route, index: Uint8Array | undefined): [end: ArchiveEnd, plain?: Uint8Array] {
  const isBare = stages.length === 0 && !index
  if (source instanceof MemorySource) return [lender(source.bytes), isBare ? source.bytes : undefined]
  if (!source?.isSeekable) throw unsupported(`a ${source?.name} source has no sync calls: use the async one`)
  // A ranged source's end aborts its reads when its job stops, so jobs cannot share one.
  return [source.isSync ? source.openRead() : 'read']
}

function checkIndex(index: unknown): Uint8Array | undefined {
  if (index === undefined || types.isUint8Array(index)) return index
  throw invalidArgument(`open: \`index\` must be the Buffer that index() gave, but got ${describe(index)}`)
}

export async function openArchive(
  route: Route,
  format: Handle<'DeclaredArchive'>,
  spoolsInCore: boolean,
  options?: OpenOptions,
): Promise<OpenedArchive> {
  const { signal, maxBytes } = options ?? {}
  const index = checkIndex(options?.index)
  // An index describes the stored bytes, and the core would keep only the decoded ones.
  if (!route.source?.isSeekable && spoolsInCore && !index) {
    const opened = await route.run(task('open', 'read', { format, maxBytes }), options)
    return { ...opened, route: new Route(new MemorySource(Buffer.alloc(0))), end: {}, plain: undefined }
  }
  if (!route.source?.isSeekable) {
    // A source that cannot seek gives its bytes only once, so they are kept in memory.
    route = new Route(new MemorySource(await new Route(route.source).read({ signal, maxBytes })), route.stages)
  }
  const [end, plain] = openEnd(route, index)
  return {
    ...(await route.run(task('open', end, { format, index, maxBytes: spoolsInCore ? maxBytes : undefined }), options)),
    route,
    end,
    plain,
  }
}

export function openArchiveSync(route: Route, format: Handle<'DeclaredArchive'>, given: unknown): OpenedArchive {
  const index = checkIndex(given)
  const [end, plain] = openEnd(route, index)
  return { ...route.runSync(task('open', end, { format, index })), route, end, plain }
}
