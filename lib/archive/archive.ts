// An open archive. Its index and tree stay in the core (src/archive/open.rs); objects are made on demand.
import type { Readable } from 'node:stream'

import { asBuffer, checkOptions, describe, toBytes } from '../base/arguments'
import type { Handle } from '../engine/addon'
import { call } from '../engine/jobs'
import { Route, type Task } from '../engine/route'
import type { End } from '../engine/source'
import { ChainError, invalidArgument, unsupported } from '../base/errors'
import { ignore } from '../base/ignore'
import type { DecodeOptions, LimitOptions, RangeOptions } from '../base/options'
import { lender, pieceOf } from '../engine/lend'
import { MemorySource } from '../sources/memory'
import { pullOf } from '../streams/pull'
import { Session } from '../streams/session'
import { BatchDecoder } from './batch'
import { allocate, Entry, type Pieces } from './entry'
import { checkInteger } from './tar/header'
import { HeapBudget, maxKeptBytes } from './heap'
import { type EntryInfo, type Extent, hasBody } from './info'

type Selection = 'all' | 'self' | 'children' | 'descendants'
type OpenTask = (end: End) => Task

interface Opened {
  handle: Handle
  /** Whether the index came with the file, and so may be false. */
  isIndexStored: boolean
}

/** Up to this many bytes cross in one piece, without a stream. */
const SMALL_READ = 1 << 20
/** The objects and closures that an `ArchiveEntry` adds to its `EntryInfo`, in the units of `HeapBudget`. */
const ITEMS_IN_AN_ENTRY = 3

/** What an archive and its entries share. */
class Contents {
  readonly #route: Route
  /** Opened once, so that a later write to a memory source does not change this archive. */
  readonly #end: End
  readonly #handle: Handle
  readonly #isIndexStored: boolean
  /** The caller's own bytes, if they are the archive itself. */
  readonly #plain: Uint8Array | undefined
  readonly #made = new Map<number, ArchiveEntry>()
  #isClosed = false

  constructor(route: Route, end: End, { handle, isIndexStored }: Opened, plain: Uint8Array | undefined) {
    this.#route = route
    this.#end = end
    this.#handle = handle
    this.#isIndexStored = isIndexStored
    this.#plain = plain
  }

  select(select: Selection, path?: Uint8Array): ArchiveEntry[] {
    const maxBytes = select === 'self' ? undefined : maxKeptBytes()
    const [batch, numbers] = call<[Buffer, Buffer]>('archiveSelect', { archive: this.#handle, select, path, maxBytes })
    const numberAt = (place: number): number => numbers.readDoubleLE(place * 8)
    const budget = new HeapBudget('tar')
    const decoder = new BatchDecoder(budget).load(batch)
    const entries = Array.from({ length: numbers.length / 8 }, (_, place) => {
      const info = decoder.next()
      budget.spend(0, ITEMS_IN_AN_ENTRY)
      return this.#made.get(numberAt(place)) ?? new ArchiveEntry(info, this, numberAt(place))
    })
    // Only now, so that a refusal keeps none of them.
    entries.forEach((entry, place) => this.#made.set(numberAt(place), entry))
    return entries
  }

  /** The entry whose contents a hard link shares. */
  target(link: EntryInfo, number: number): Stored {
    const found = call<[number, Buffer] | undefined>('archiveResolve', { archive: this.#handle, entry: number })
    if (found) return { number: found[0], info: new BatchDecoder().load(found[1]).next(), link: number }
    const message = `'${link.path}' is a hard link to '${link.linkPath}', but no earlier entry has that path`
    throw new ChainError('ERR_CORRUPT', message, { stage: 'tar', path: link.path })
  }

  /** An empty read, which compares the header. There is no need after a scan. */
  checkHeader(entry: Stored): Pieces | undefined {
    return this.#isIndexStored ? this.pieces(entry, 0, 0) : undefined
  }

  pieces(entry: Stored, offset: number, length: number): Pieces {
    this.#checkOpen()
    if (entry.number < 0) return { next: () => null }
    if (length > SMALL_READ) {
      const session = new Session(this.#route.launcher(this.#task(entry, offset, length, true)), undefined)
      const chunks = pullOf(session)
      // The job starts now, as a small one does, so that closing the archive does not fail it.
      session.start()
      return { next: chunks.next, close: () => void chunks.close() }
    }
    const stop = new AbortController()
    let reading: Promise<Buffer | null> | null = this.#route
      .run<Buffer>(this.#task(entry, offset, length), stop)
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

  readSync(entry: Stored): Buffer {
    const { number, info } = entry
    this.#checkOpen()
    const length = hasBody(info.type) ? info.storedSize : 0
    if (number < 0) return Buffer.alloc(0)
    if (!this.#plain) return this.#route.runSync(this.#task(entry, 0, length))
    // An empty read still compares the header.
    this.#route.runSync(this.#task(entry, 0, 0))
    return asBuffer(pieceOf(this.#plain, this.#end.size ?? 0, info.dataOffset, info.dataOffset + length))
  }

  close(): void {
    this.#isClosed = true
    call('archiveClose', { archive: this.#handle })
  }

  #task({ number: entry, link }: Stored, offset: number, length: number, toStream?: true): Task {
    return {
      name: 'readEntry',
      end: this.#end,
      parameters: { archive: this.#handle, entry, link, offset, length, toStream },
    }
  }

  #checkOpen(): void {
    if (this.#isClosed) throw invalidArgument('the archive has been closed')
  }
}

/** An entry as the index has it, which the caller cannot change. */
interface Stored {
  number: number
  info: EntryInfo
  /** The number of the hard link that led here. */
  link?: number
}

/** An entry of an open archive. It can be read at any time, again and again, and reads through a hard link. */
export class ArchiveEntry extends Entry {
  readonly #contents: Contents
  readonly #own: Stored

  /** @internal */
  constructor(info: EntryInfo, contents: Contents, number: number) {
    const own = { number, info }
    super(info, {
      open: () => contents.pieces(own, 0, hasBody(info.type) ? info.storedSize : 0),
      checkHeader: () => contents.checkHeader(own),
    })
    this.#contents = contents
    this.#own = own
  }

  /** Whether this is a directory that has no entry of its own, only paths below it. Its offsets are 0. */
  get implied(): boolean {
    return this.#own.number < 0
  }

  /** What is directly in this directory, in the order of first appearance. */
  get children(): ArchiveEntry[] {
    return this.#contents.select('children', this.#key)
  }

  /** All that is below this directory, each directory before its contents. */
  get descendants(): ArchiveEntry[] {
    return this.#contents.select('descendants', this.#key)
  }

  override async bytes(options?: DecodeOptions): Promise<Buffer> {
    return this.#part().bytes(options)
  }

  /** `bytes`, for a file or memory. On a bare `memory(bytes)` it is a view of those bytes, not a copy. */
  bytesSync(options?: LimitOptions): Buffer {
    const stored = this.#stored
    const { size, sparse } = stored.info
    new Entry(stored.info, this.body).checkSize(options)
    const data = this.#contents.readSync(stored)
    if (!sparse) return data
    const whole = allocate(size, stored.info.path, true)
    sparse.reduce((from, { offset, length }) => from + data.copy(whole, offset, from, from + length), 0)
    return whole
  }

  /** The contents, or the range of them that `offset` and `length` choose, as a Node stream. */
  override stream(options?: DecodeOptions & RangeOptions): Readable {
    const { offset = 0, length = Infinity } = checkOptions(options, 'stream')
    const wanted = length === Infinity ? length : checkInteger(length, 'length')
    return this.#part(checkInteger(offset, 'offset'), wanted).stream(options)
  }

  /** The path as the tree has it: in UTF-8 if a `nameEncoding` applied, and otherwise as stored. */
  get #key(): Uint8Array {
    const { path, pathBytes } = this.#own.info
    return path.includes('\ufffd') ? pathBytes : Buffer.from(path)
  }

  get #stored(): Stored {
    const { info, number } = this.#own
    return info.type === 'hardlink' ? this.#contents.target(info, number) : this.#own
  }

  /** A range of the contents, as an entry of its own. */
  #part(offset = 0, length = Infinity): Entry {
    const entry = this.#stored
    const { info } = entry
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
    const part = { ...info, size: end - start, sparse: info.sparse && extents }
    return new Entry(part, { open: () => this.#contents.pieces(entry, skipped, stored) })
  }
}

/** An archive whose entries can be read in any order, also concurrently. Close it to release its file. */
export class Archive {
  readonly #contents: Contents
  #entries: readonly ArchiveEntry[] | undefined

  /** @internal */
  constructor(contents: Contents) {
    this.#contents = contents
  }

  /** The last entry with this path, with or without `./` and a trailing slash, or an implied directory. */
  get(path: string | Uint8Array): ArchiveEntry | undefined {
    if (typeof path !== 'string' && !ArrayBuffer.isView(path)) {
      throw invalidArgument(`get: the path must be a string or bytes, but got ${describe(path)}`)
    }
    return this.#contents.select('self', toBytes(path))[0]
  }

  /** Every stored entry, in the archive's order. The first use makes an object for each. */
  get entries(): readonly ArchiveEntry[] {
    return (this.#entries ??= this.#contents.select('all'))
  }

  /** What is at the top of the archive, implied directories included. */
  get roots(): ArchiveEntry[] {
    return this.#contents.select('children')
  }

  /** Refuses new reads. Those under way finish. It takes effect at once, so a sync caller need not await it. */
  async close(): Promise<void> {
    this.#contents.close()
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.#contents.close()
  }
}

/** The end to read through, and the archive's own bytes if the caller holds them. */
function openEnd({ source, stages }: Route): [end: End, plain?: Uint8Array] {
  if (source instanceof MemorySource) return [lender(source.bytes), stages.length === 0 ? source.bytes : undefined]
  if (!source?.isSeekable) throw unsupported(`a ${source?.name} source has no sync calls: use the async one`)
  return [source.openRead()]
}

export async function openArchive(route: Route, task: OpenTask, options?: DecodeOptions): Promise<Archive> {
  if (!route.source?.isSeekable) {
    // Such a source gives its bytes only once, so they are kept.
    const { signal, maxBytes } = checkOptions(options, 'open')
    route = new Route(new MemorySource(await new Route(route.source).read({ signal, maxBytes })), route.stages)
  }
  const [end, plain] = openEnd(route)
  return new Archive(new Contents(route, end, await route.run<Opened>(task(end), options), plain))
}

export function openArchiveSync(route: Route, task: OpenTask): Archive {
  const [end, plain] = openEnd(route)
  return new Archive(new Contents(route, end, route.runSync<Opened>(task(end)), plain))
}
