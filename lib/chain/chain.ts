// `Chain`: the calls that read and write a source, and the sinks that can end it.
import type { Readable, Writable } from 'node:stream'

import {
  type AnyArchiveOptions,
  AnyArchiveSink,
  DebSink,
  type TarOptions,
  type TarReadOptions,
  TarSink,
  type ZipOptions,
  ZipSink,
} from '../archive'
import { type BytesLike, toBytes } from '../base/arguments'
import { type CallContext, ifFalse, ifType } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkExtraArgument, checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import {
  DECODE_OPTIONS,
  type DecodeOptions,
  LIMIT_OPTIONS,
  type LimitOptions,
  type OperationOptions,
  RANGE_OPTIONS,
  type RangeOptions,
  READ_OPTIONS,
  type ReadOptions,
  type WriteResult,
} from '../base/options'
import type { Launch } from '../engine/route'
import { task } from '../engine/task'
import { EXCLUSIVE_CURE } from '../sources/file'
import { checkFileEncoding, checkStringEncoding, WRITE_OPTIONS, WRITE_SYNC_OPTIONS } from '../sources/write-options'
import { Stages } from '../stages'
import type { Flushable } from '../streams/flush'
import { readableOf, writableOf } from '../streams/node'
import { type WebReadable, webReadableOf, webWritableOf } from '../streams/web'
import { type BinaryOptions, msgpackFormat, postcardFormat, wincodeFormat } from '../values/binary'
import { jsonFormat, type JsonOptions } from '../values/json'
import { JsonLines, type JsonLinesOptions } from '../values/jsonl'
import type { Schema } from '../values/schema'
import { JsonLinesSink, ValueSink } from '../values/sinks'
import { textFormat, type TextOptions } from '../values/text'

const READ_SYNC_OPTIONS: KnownOptions<LimitOptions & RangeOptions> = LIMIT_OPTIONS.and(RANGE_OPTIONS)
const PART_CURE = 'to copy a part, use stream(chain.reader({ offset, length })).copyTo()'
const COPY_OPTIONS: KnownOptions<DecodeOptions> = DECODE_OPTIONS.and(WRITE_SYNC_OPTIONS).and(
  knownOptions({}, { start: PART_CURE, offset: ifType('number', PART_CURE), force: ifFalse(EXCLUSIVE_CURE) }),
)

/** A copy writes to the source of `to`, and runs the stages of both chains. */
function copyContext(from: Chain, to: Chain): CallContext {
  return { route: { source: to.route.source, stages: [...from.route.stages, ...to.route.stages] } }
}

/** A source and its stages. It is immutable, and can run any number of operations at once. */
export class Chain extends Stages {
  /**
   * Reads and decodes everything, or the range that `offset` and `length` choose.
   *
   * @example
   * const part = await file('events.zst').zstd().read({ offset: 1 << 20, length: 4096 })
   */
  async read(options?: ReadOptions): Promise<Buffer> {
    checkOptions(options, 'read', READ_OPTIONS, this)
    return this.route.read(options)
  }

  /** `read`, for a file or memory. */
  readSync(options?: LimitOptions & RangeOptions): Buffer {
    checkOptions(options, 'readSync', READ_SYNC_OPTIONS, this)
    return this.route.readSync(options)
  }

  /**
   * Encodes and stores `bytes`. They are copied during the call, so the caller may reuse them at once.
   *
   * @example
   * const { storedBytes } = await file('notes.txt.gz').gzip().write('hello')
   */
  async write(bytes: BytesLike, options?: OperationOptions): Promise<WriteResult> {
    checkOptions(options, 'write', WRITE_OPTIONS, this)
    checkStringEncoding(bytes, options, 'write')
    if (typeof bytes === 'string') checkFileEncoding(this.route.source)
    return this.route.write(toBytes(bytes), options)
  }

  /** `write`, for a file or memory. */
  writeSync(bytes: BytesLike): WriteResult
  writeSync(bytes: BytesLike, extra?: unknown): WriteResult {
    checkStringEncoding(bytes, extra, 'writeSync')
    checkExtraArgument(extra, 'writeSync', WRITE_SYNC_OPTIONS, this)
    if (typeof bytes === 'string') checkFileEncoding(this.route.source)
    return this.route.writeSync(toBytes(bytes))
  }

  /**
   * Reads this chain and writes the bytes to another.
   *
   * @example
   * await file('old.gz').gzip().copyTo(file('new.zst').zstd())
   */
  async copyTo(other: Chain, options?: DecodeOptions): Promise<WriteResult> {
    if (!(other instanceof Chain))
      throw invalidArgument('copyTo: the destination must be a chain with a source and no sink')
    if (options !== undefined) checkOptions(options, 'copyTo', COPY_OPTIONS, copyContext(this, other))
    return this.route.run(task('copy', 'read', { maxBytes: options?.maxBytes }), options, other.route)
  }

  /**
   * The decoded bytes as a Node stream.
   *
   * @example
   * await pipeline(file('dump.sql.zst').zstd().reader(), process.stdout)
   */
  reader(options?: ReadOptions): Readable {
    checkOptions(options, 'reader', READ_OPTIONS, this)
    return readableOf(this.#readLauncher(options), options)
  }

  /**
   * A Node stream that encodes and stores. At `'finish'` the source has all the bytes.
   *
   * @example
   * await pipeline(process.stdin, file('dump.sql.zst').zstd().writer())
   */
  writer(options?: OperationOptions): Writable & Flushable {
    checkOptions(options, 'writer', WRITE_OPTIONS, this)
    const { plan, stages } = this.route
    return writableOf(this.#writeLauncher(), options, plan.cannotFlush, stages.length > 0)
  }

  /**
   * `reader` as a Web stream, which can be the body of a `Response`.
   *
   * @example
   * const reply = new Response(file('report.csv.zst').zstd().webReader())
   */
  webReader(options?: ReadOptions): WebReadable {
    checkOptions(options, 'webReader', READ_OPTIONS, this)
    return webReadableOf(this.#readLauncher(options), options)
  }

  /**
   * `writer` as a Web stream.
   *
   * @example
   * await new Blob(['hello']).stream().pipeTo(file('notes.txt.gz').gzip().webWriter())
   */
  webWriter(options?: OperationOptions): WritableStream<BytesLike> {
    checkOptions(options, 'webWriter', WRITE_OPTIONS, this)
    return webWritableOf(this.#writeLauncher(), options)
  }

  #readLauncher(options: ReadOptions | undefined): Launch {
    const parameters = { toStream: true, maxBytes: options?.maxBytes, offset: options?.offset, length: options?.length }
    return this.route.launcher(task('read', 'read', parameters))
  }

  #writeLauncher(): Launch {
    return this.route.launcher(task('write', 'write', { openEnded: true }))
  }

  // Value sinks

  /** Ends the chain in a string. Bytes that are not valid in the encoding are an error. */
  text(options?: TextOptions): ValueSink<string> {
    return new ValueSink(this.route, textFormat(options))
  }

  /**
   * Ends the chain in one JSON value.
   *
   * @example
   * const settings = file('settings.json').json<{ theme: string }>({ space: 2 })
   * await settings.save({ theme: 'dark' })
   */
  json<T = unknown>(options?: JsonOptions<T>): ValueSink<T> {
    return new ValueSink(this.route, jsonFormat(options))
  }

  /**
   * Ends the chain in JSON Lines: one value a line.
   *
   * @example
   * await file('events.jsonl.gz', { append: true }).gzip().jsonl().save([{ event: 'start' }])
   */
  jsonl<T = unknown>(options?: JsonLinesOptions<T>): JsonLinesSink<T> {
    return new JsonLinesSink(this.route, new JsonLines(options), (readOptions) => this.#readLauncher(readOptions))
  }

  /** Ends the chain in MessagePack, laid out by a schema as Rust's `rmp-serde` does. */
  msgpack<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T>
  /** Ends the chain in MessagePack, which also holds bytes, dates and bigints. */
  msgpack<T = unknown>(options?: BinaryOptions<T>): ValueSink<T>
  msgpack<T>(first?: Schema<T> | BinaryOptions<T>, options?: BinaryOptions<T>): ValueSink<T> {
    return new ValueSink(this.route, msgpackFormat(first, options))
  }

  /** Ends the chain in the format of Rust's `postcard`. */
  postcard<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T> {
    return new ValueSink(this.route, postcardFormat(schema, options))
  }

  /** Ends the chain in the format of Rust's `wincode`, with its default settings. */
  wincode<T>(schema: Schema<T>, options?: BinaryOptions<T>): ValueSink<T> {
    return new ValueSink(this.route, wincodeFormat(schema, options))
  }

  // Archive sinks

  /**
   * Ends the chain in a tar archive.
   *
   * @example
   * const entries = await file('site.tar.gz').gzip().tar().list()
   */
  tar(options?: TarOptions): TarSink {
    return new TarSink(this.route, options)
  }

  /**
   * Ends the chain in a zip archive.
   *
   * @example
   * await file('site.zip').zip().pack('site')
   */
  zip(options?: ZipOptions): ZipSink {
    return new ZipSink(this.route, options)
  }

  /**
   * Ends the chain in a tar or a zip archive: by the bytes when reading, and by the file's extension when writing.
   *
   * @example
   * await file('download').auto().archive().extract('unpacked')
   */
  archive(options?: AnyArchiveOptions): AnyArchiveSink {
    return new AnyArchiveSink(this.route, options)
  }

  /**
   * Ends the chain in a Debian package, for reading.
   *
   * @example
   * const { fields } = await file('hello_2.10-3_amd64.deb').deb().control()
   */
  deb(options?: TarReadOptions): DebSink {
    const ignoreZeros = options?.ignoreZeros
    return new DebSink((member) => this.addStage('deb', { member }).auto({ ignoreZeros }).route, options)
  }
}
