// The calls of an archive at the end of a chain with no source, for any format. Each gives a stream of the stored
// bytes, or takes one.
import type { Readable, Writable } from 'node:stream'

import type { PathLike } from '../base/arguments'
import type { CallContext } from '../base/cures'
import { checkOptions } from '../base/known-options'
import type { OperationOptions } from '../base/options'
import type { Packed, Prepared } from '../engine/boundary'
import type { Launch, Route } from '../engine/route'
import { OWN_STREAM } from '../engine/source'
import { task } from '../engine/task'
import { withExactLength } from '../streams/exact-length'
import { readableWithResult, writableWithResult } from '../streams/result'
import { type WebReadable, webReadableOf } from '../streams/web'
import { checkEarlySelection, type EarlySelection } from './early-selection'
import { extractTask } from './extract'
import type { AnyInfo } from './info'
import { PREPARED_OPTIONS, WRITER_OPTIONS } from './known-options'
import { type AbortableWriter, withReadable } from './readable-writer'
import { type ArchiveFormat, packTask, type SinkTypes, type SnapshotRequest, writerOrigin, writerTask } from './sink'
import { type PackSummary, type Summary, summaryOf, type Warning } from './warnings'

/** The stored bytes of a folder's archive. */
export interface Packer<Result extends PackSummary = PackSummary> extends Readable {
  /** Resolves once the last byte has been read. Rejects if the stream fails, or is destroyed before that. */
  readonly result: Promise<Result>
}

/** Takes the stored bytes of an archive. At `'finish'`, all of it is on the disk and verified. */
export interface Extractor extends Writable {
  /** Rejects if the stream fails, or is destroyed before the archive is extracted. */
  readonly result: Promise<Summary>
}

/** A folder that has been walked. It holds no descriptors, and gives any number of streams, also at once. */
export interface PreparedArchive<Result extends PackSummary = PackSummary> {
  /** How many entries the archive has. */
  readonly entries: number
  /** The exact length of each stream, or `undefined` if the chain compresses or has a `through` stage. */
  readonly size: number | undefined
  /** The archive, which has exactly `size` bytes or fails. Each option defaults to that of `prepare`. */
  packer(options?: OperationOptions): Packer<Result>
  /** `packer` as a Web stream. */
  webPacker(options?: OperationOptions): WebReadable
}

/** The streams of an archive of any format. */
export class ArchiveCodec<Info extends AnyInfo, T extends SinkTypes<Info> & { writer: AbortableWriter }> {
  readonly #route: Route
  readonly #format: ArchiveFormat<Info, T>
  readonly #context: CallContext
  readonly #earlySelection: EarlySelection

  /** @internal */
  constructor(route: Route, format: ArchiveFormat<Info, T>, earlySelection: EarlySelection) {
    this.#context = { route, settings: format.settings }
    this.#route = route
    this.#format = format
    this.#earlySelection = earlySelection
  }

  /**
   * The archive of `dir`, as `pack` would store it. Nothing is opened before the first read.
   *
   * @example
   * await pipeline(chain().gzip().tar().packer('site'), response)
   */
  packer(dir: PathLike, options: T['packOptions'] & SnapshotRequest): Packer<Required<PackSummary>>
  packer(dir: PathLike, options?: T['packOptions']): Packer
  packer(dir: PathLike, options?: T['packOptions']): Packer {
    return packerOf(this.#packLauncher('packer', dir, options), options)
  }

  /** `packer` as a Web stream, which can be the body of a `Response`. */
  webPacker(dir: PathLike, options?: T['packOptions']): WebReadable {
    return webReadableOf(this.#packLauncher('webPacker', dir, options), options)
  }

  /**
   * Walks `dir` and opens each file, so that a failure shows before any byte is sent, and the length is known.
   *
   * @example
   * const site = await chain().zip({ method: 'store' }).prepare('site')
   * if (site.size !== undefined) response.setHeader('content-length', site.size)
   * await pipeline(site.packer(), response)
   */
  prepare(dir: PathLike, options: T['packOptions'] & SnapshotRequest): Promise<PreparedArchive<Required<PackSummary>>>
  prepare(dir: PathLike, options?: T['packOptions']): Promise<PreparedArchive>
  async prepare(dir: PathLike, options?: T['packOptions']): Promise<PreparedArchive> {
    this.#checkPackOptions('prepare', options)
    const { signal, onProgress } = options ?? {}
    const prepared = await this.#route.run(packTask('prepare', OWN_STREAM, this.#format, dir, options), options)
    return preparedArchiveOf(prepared, this.#route, this.#context, { signal, onProgress })
  }

  /**
   * Writes the archive that it is given into `dir`, as `extract` does.
   *
   * @example
   * await pipeline(request, chain().auto().tar().extractor('upload'))
   */
  extractor(dir: PathLike, options?: T['extractOptions']): Extractor {
    const { entries, handle, knownOptions } = this.#format
    checkOptions(options, 'extractor', knownOptions.extract, this.#context)
    const warnings: Warning[] = []
    const launch = this.#route.launcher({
      ...extractTask(entries, handle, dir, options ?? {}, warnings),
      end: OWN_STREAM,
    })
    return writableWithResult(async (...given) => ({ ...(await launch(...given)), warnings }), options)
  }

  /**
   * Starts an archive whose stored bytes come out of `readable`. Its calls wait while that is not read.
   *
   * @example
   * const writer = chain().gzip().tar().writer()
   * const fill = writer.append({ path: 'hello.txt' }, 'hello').then(() => writer.finish())
   * await Promise.all([fill, pipeline(writer.readable, response)])
   */
  writer(options?: OperationOptions): T['writer'] & { readonly readable: Readable } {
    checkOptions(options, 'writer', WRITER_OPTIONS, this.#context)
    const origin = writerOrigin(this.#format.handle, this.#context, this.#earlySelection, options)
    return withReadable(this.#route.launcher(writerTask(OWN_STREAM, this.#format.handle)), (launch) =>
      this.#format.createWriter(launch, options, origin),
    )
  }

  #checkPackOptions(call: string, options: T['packOptions'] | undefined): void {
    checkOptions(options, call, this.#format.knownOptions.pack, this.#context)
    checkEarlySelection(this.#earlySelection, options, call)
  }

  #packLauncher(call: string, dir: PathLike, options: T['packOptions'] | undefined): Launch<Packed> {
    this.#checkPackOptions(call, options)
    return this.#route.launcher(packTask('pack', OWN_STREAM, this.#format, dir, options))
  }
}

function packerOf(launch: Launch<Packed>, options: OperationOptions | undefined): Packer {
  return readableWithResult(async (...given) => summaryOf(await launch(...given)), options)
}

function preparedArchiveOf(
  { entries, size, handle }: Prepared,
  route: Route,
  context: CallContext,
  defaults: OperationOptions,
): PreparedArchive {
  const unchecked = route.launcher(task('packPrepared', OWN_STREAM, { prepared: handle }))
  const launch = size === undefined ? unchecked : withExactLength(unchecked, size)
  const withDefaults = (options: OperationOptions | undefined, call: string): OperationOptions => {
    const checked = checkOptions(options, call, PREPARED_OPTIONS, context)
    const { signal = defaults.signal, onProgress = defaults.onProgress } = checked
    return { signal, onProgress }
  }
  return {
    entries,
    size,
    packer: (options) => packerOf(launch, withDefaults(options, 'packer')),
    webPacker: (options) => webReadableOf(launch, withDefaults(options, 'webPacker')),
  }
}
