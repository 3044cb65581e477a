// What tar adds to the archive writer: global pax headers.
import type { BytesLike } from '../../base/arguments'
import { invalidArgument, unsupported } from '../../base/errors'
import type { OperationOptions, WriteResult } from '../../base/options'
import { FRAME_GLOBAL, type Summary } from '../../engine/boundary'
import type { Launch } from '../../engine/route'
import type { ByteInput } from '../../streams/kinds'
import { NO_RECORDS } from '../batch'
import type { BatchEncoder, Pair } from '../batch-encoder'
import type { CommonEntry } from '../entry'
import { APPEND_OPTIONS, WALK_OPTIONS } from '../known-options'
import { CommonWriter, type WriterOrigin } from '../writer'
import { TAR_ENTRIES } from './entry-format'
import type { EntryInfo, EntryInit, PaxValues, TarFormat } from './info'
import type { AppendOptions, WalkOptions } from './options'
import { checkPaxKey, paxPairsOf } from './pax'

/** What a finished writer has written. */
export interface TarWriteResult extends WriteResult {
  /** The entries that this writer added. */
  entries: number
}

/** The contents of an entry to write: bytes, any stream, or an entry of another archive. */
export type EntryData = BytesLike | ByteInput | CommonEntry

interface TarWriterTypes {
  init: EntryInit
  data: EntryData
  appendOptions: AppendOptions
  walkOptions: WalkOptions
  writeResult: TarWriteResult
}

/**
 * Writes an archive, one entry at a time. Calls take effect in their order, and each resolves when the writer
 * can take more. A file or memory changes only when `finish` succeeds.
 *
 * @example
 * await using writer = file('out.tar.gz').gzip().tar().writer()
 * await writer.append({ path: 'hello.txt' }, 'hello')
 * await writer.finish()
 */
export class TarWriter extends CommonWriter<EntryInfo, TarWriterTypes> {
  readonly #dialect: TarFormat
  /** The `globalPax` of the latest entry that had one. */
  #inherited: PaxValues = NO_RECORDS
  /** What the records given to `appendGlobal` say about the entries to come. */
  #defaults: Partial<EntryInit> | undefined

  /** @internal */
  constructor(
    launch: Launch<Summary>,
    dialect: TarFormat,
    options: OperationOptions | undefined,
    origin: WriterOrigin,
  ) {
    super(TAR_ENTRIES, { append: APPEND_OPTIONS, appendDirAll: WALK_OPTIONS }, launch, options, origin)
    this.#dialect = dialect
  }

  /**
   * Adds a global pax header. Its records hold for later entries that do not say otherwise, until an empty
   * value withdraws them. Only the pax format has them.
   */
  appendGlobal(records: PaxValues): Promise<void> {
    return this.appendFrames((out) => {
      if (this.#dialect !== 'pax') throw unsupported(`the ${this.#dialect} format has no global headers`, 'tar')
      const pairs = paxPairsOf(records ?? null, 'records')
      if (pairs.some(([key]) => isStructural(checkPaxKey(key.toString())))) {
        throw invalidArgument('a size or a sparse map cannot be a global record')
      }
      this.#defaults = { ...this.#defaults, ...defaultsOf(pairs) }
      encodeGlobal(out, pairs)
    })
  }

  /** @internal */
  protected override withDefaults(info: EntryInit): EntryInit {
    return this.#defaults ? withDefaults(info, this.#defaults) : info
  }

  /** @internal */
  protected override encodeBeforeEntry(out: BatchEncoder, { globalPax = this.#inherited }: EntryInit): void {
    if (globalPax === this.#inherited || this.#dialect !== 'pax') return
    const changes = changesOf(this.#inherited, globalPax)
    if (changes.length > 0) encodeGlobal(out, changes)
  }

  /**
   * Pax has room for any number and any name, so only what `check` in src/tar/encoder.rs refuses is left.
   *
   * @internal
   */
  protected override surelyHolds({ path, uname = '', gname = '', header }: EntryInit): boolean {
    const hasPlainNames = isPlainName(path) && isPlainName(uname) && isPlainName(gname) && !header
    return this.#dialect === 'pax' && hasPlainNames && path !== '' && !path.endsWith('/')
  }

  /** @internal */
  protected override noteEntry(info: EntryInit): void {
    this.#inherited = info.globalPax ?? this.#inherited
  }
}

const isPlainName = (name: unknown): name is string => typeof name === 'string' && !name.includes('\0')

function encodeGlobal(out: BatchEncoder, pairs: readonly Pair[]): void {
  const start = out.frame(FRAME_GLOBAL)
  out.records(pairs)
  out.closeFrame(start)
}

/** Whether the record says how a body is stored. As a global record it would garble every later entry. */
const isStructural = (key: string): boolean => key === 'size' || key.startsWith('GNU.sparse.')

/** The records that turn one set of global records into another. */
function changesOf(before: PaxValues, after: PaxValues): Pair[] {
  const changed = paxPairsOf(after, 'globalPax').filter(([key]) => after[key.toString()] !== before[key.toString()])
  const dropped = paxPairsOf(before, 'globalPax').filter(([key]) => !Object.hasOwn(after, key.toString()))
  return [...changed, ...dropped.map(([key]): Pair => [key, ''])].filter(
    ([key]) => !isStructural(checkPaxKey(key.toString())),
  )
}

/**
 * The entry fields that these global records stand for. An entry that leaves such a field out must get it from
 * here: the usual default would be written as a record of its own, which overrides the global one.
 */
function defaultsOf(pairs: readonly Pair[]): Partial<EntryInit> {
  const defaults: Partial<EntryInit> = {}
  for (const [key, value] of pairs) {
    const text = Buffer.from(value).toString()
    const number = /^(-?\d+)(?:\.(\d{0,9})\d*)?$/.exec(text)
    const isTime = key === 'mtime' || key === 'atime' || key === 'ctime'
    const isId = key === 'uid' || key === 'gid'
    if (text !== '' && ((isTime && !number) || (isId && !/^\d+$/.test(text)))) {
      throw invalidArgument(`the global record \`${key}\` must be a number, or readers will refuse the archive`)
    }
    if (key === 'uname' || key === 'gname') defaults[key] = text
    if (isId) defaults[key] = Number(text)
    if (key === 'mtime') defaults.mtimeNs = number ? BigInt(number[1] + (number[2] ?? '').padEnd(9, '0')) : undefined
  }
  return defaults
}

function withDefaults(info: EntryInit, defaults: Partial<EntryInit>): EntryInit {
  const { uname = defaults.uname, gname = defaults.gname, uid = defaults.uid, gid = defaults.gid } = info
  return { ...info, uname, gname, uid, gid, mtimeNs: info.mtimeNs ?? (info.mtime ? undefined : defaults.mtimeNs) }
}
