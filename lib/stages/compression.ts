// The chain's methods that compress. Each has its options' type, and a list of their keys with the names that other
// libraries use for them.
import { type BytesLike, describe, isBytesLike, toBytes } from '../base/arguments'
import { ChainError, invalidArgument } from '../base/errors'
import { checkExtraArgument, checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { NO_OWN_OPTIONS } from '../base/options'
import type { GzipHeaderEvent } from '../engine/boundary'
import { call } from '../engine/functions'
import { BaseStages } from './base'
import { type GzipHeader, type GzipHeaderFields, headerFromCore, headerToCore } from './gzip-header'

/** The option that every decoder with a marked end has. */
export interface TrailingOptions {
  /**
   * What to do with bytes after the compressed data, other than zero padding. Default: `'ignore'` for `gzip`,
   * `bzip2` and `auto`, as their command-line tools do, and `'error'` (`ERR_CORRUPT`) for the rest.
   */
  trailing?: 'ignore' | 'error'
}

/** The option of a format whose members, frames or streams can follow each other. */
export interface MemberOptions {
  /**
   * Skips any run of zeros between two members. Default: false, which skips only what can be padding: other zeros may
   * be a member that was lost, and are `ERR_CORRUPT`.
   */
  ignoreZeros?: boolean
}

/** The options of a codec that has levels. */
export interface CompressionOptions extends TrailingOptions {
  /** Higher is smaller and slower. `levelRange` gives each codec's bounds and default. */
  level?: number
  /** The most cores to use. It never changes the output. Default: all that are available. */
  threads?: number
}

/** The option of a codec whose data says how much memory decoding takes. */
export interface WindowOptions {
  /** Data that needs a larger window, in bytes, is `ERR_LIMIT`. Default: 256 MiB. */
  maxMemory?: number
}

/** The option that `deflate()`, `zlib()` and `gzip()` share. */
export interface WindowBitsOptions {
  /** 9 to 15: the log2 of how far back a match may reach when writing. Reading takes any window. Default: 15. */
  windowBits?: number
}

/** The options of `deflate()` and `zlib()`. */
export interface DeflateOptions extends CompressionOptions, WindowBitsOptions {
  /** Bytes that the data is likely to repeat. Only the last 32 KiB help. Reading needs the same ones. */
  dictionary?: BytesLike
}

/** The options of `gzip()`. */
export interface GzipOptions extends CompressionOptions, MemberOptions, WindowBitsOptions {
  /** The header to write. Default: one with no name and no time. */
  header?: GzipHeaderFields
  /** Called with each member's header when reading, and with where its data starts in the decoded bytes. */
  onHeader?: (header: GzipHeader, offset: number) => void
}

/** The options of `zstd()`. */
export interface ZstdOptions extends CompressionOptions, MemberOptions, WindowOptions {
  /** From `trainDictionary`, or any bytes that the data is likely to repeat. Reading needs the same one. */
  dictionary?: BytesLike
  /** Stores a checksum of the data. Default: true. */
  checksum?: boolean
  /** The log2 of how far back a match may reach. Default: by the level. */
  windowLog?: number
  /**
   * Writes independent frames and an index of them, so that a part can be read without the rest. Smaller
   * frames make a seek cheaper and the file larger. Default `frameSize`: 1 MiB.
   */
  seekable?: boolean | { frameSize?: number }
}

/** The options of `bzip2()`. */
export interface Bzip2Options extends CompressionOptions, MemberOptions, WindowOptions {}

/** The options of `xz()`. */
export interface XzOptions extends CompressionOptions, MemberOptions, WindowOptions {}

/** The options of `brotli()`. */
export interface BrotliOptions extends CompressionOptions, WindowOptions {
  /** 10 to 24: the log2 of how far back a match may reach when writing. Default: up to 24, by the input's size. */
  windowLog?: number
  /** What the data is like: a hint to the compressor, which reading does not need. Default: `'generic'`. */
  mode?: 'generic' | 'text' | 'font'
  /** Bytes that the data is likely to repeat. Reading needs the same ones. With it, levels below 5 work as 5. */
  dictionary?: BytesLike
}

/** The options of `lz4()`. */
export interface Lz4Options extends CompressionOptions, MemberOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean
  /** As `lz4 -D`: bytes that the data is likely to repeat. Only the last 64 KiB help. Reading needs the same ones. */
  dictionary?: BytesLike
}

/** The options of `snappy()`. */
export interface SnappyOptions extends TrailingOptions, MemberOptions, WindowOptions {
  /** One bare block in place of the frame format. It does not stream: all of it is held in memory. */
  raw?: boolean
  /** The most cores to use. It never changes the output. Default: all that are available. */
  threads?: number
}

/** The options of `auto()`. They apply to whichever codec it picks. */
export interface AutoOptions extends CompressionOptions, MemberOptions, WindowOptions {}

/** The options of `trainDictionary()`. */
export interface TrainDictionaryOptions {
  /** The most bytes that the dictionary may take. */
  size?: number
}

const TRAILING = knownOptions(
  { trailing: [] },
  { rejectGarbageAfterEnd: (value) => (value ? "use `trailing: 'error'`" : undefined) },
)
const THREADS = knownOptions({ threads: ['nbWorkers', 'workers', 'numThreads'] })
const COMPRESSION: KnownOptions<CompressionOptions> = knownOptions(
  { level: ['compressionLevel', 'compressLevel', 'quality', 'preset'] },
  { params: 'give each setting as an option of its own, such as `level`' },
)
  .and(TRAILING)
  .and(THREADS)
const MEMBERS: KnownOptions<MemberOptions> = knownOptions({ ignoreZeros: [] })
const WINDOW: KnownOptions<WindowOptions> = knownOptions(
  { maxMemory: ['maxWindowSize'] },
  { windowLogMax: 'use `maxMemory`, which is in bytes' },
)
const DICTIONARY = knownOptions({ dictionary: ['dict', 'zdict'] })
// pako picks the wrapper by `gzip` and `raw`. Ignoring those would write another format than the caller wants.
const WINDOW_BITS: KnownOptions<WindowBitsOptions> = knownOptions(
  { windowBits: ['wbits'] },
  { gzip: (value) => (value === true ? 'use .gzip() for that format, with no such option' : undefined) },
)
const NOT_RAW = knownOptions({}, { raw: (value) => (value ? 'use .deflate() for the raw format' : undefined) })

const DEFLATE_OPTIONS: KnownOptions<DeflateOptions> = COMPRESSION.and(WINDOW_BITS).and(DICTIONARY)
const ZLIB_OPTIONS: KnownOptions<DeflateOptions> = DEFLATE_OPTIONS.and(NOT_RAW)
const GZIP_OPTIONS: KnownOptions<GzipOptions> = COMPRESSION.and(MEMBERS)
  .and(WINDOW_BITS)
  .and(NOT_RAW)
  .and(
    knownOptions(
      { header: [], onHeader: [] },
      { dictionary: refuseGzipDictionary, filename: 'use `header: { name }`' },
    ),
  )
/** What the codecs with members and a window share. It is all that bzip2, xz and auto take. */
const CODEC_OPTIONS: KnownOptions<AutoOptions> = COMPRESSION.and(MEMBERS).and(WINDOW)
const BZIP2_OPTIONS: KnownOptions<Bzip2Options> = CODEC_OPTIONS.and(knownOptions({}, { blockSize100k: 'use `level`' }))
const ZSTD_OPTIONS: KnownOptions<ZstdOptions> = CODEC_OPTIONS.and(DICTIONARY).and(
  knownOptions(
    { checksum: ['checksumFlag', 'includeChecksum'], windowLog: [], seekable: [] },
    {
      frameSize: () => 'use `seekable: { frameSize }`',
      enableLongDistanceMatching: 'use `windowLog`, which turns it on',
    },
  ),
)
const SEEKABLE_OPTIONS: KnownOptions<Exclude<ZstdOptions['seekable'], boolean | undefined>> = knownOptions({
  frameSize: ['maxFrameSize', 'blockSize'],
})
const LZ4_OPTIONS: KnownOptions<Lz4Options> = CODEC_OPTIONS.and(DICTIONARY).and(
  knownOptions({ raw: [] }, { highCompression: (value) => (value ? 'use a `level` of 3 or more' : undefined) }),
)
const BROTLI_OPTIONS: KnownOptions<BrotliOptions> = COMPRESSION.and(WINDOW)
  .and(DICTIONARY)
  .and(knownOptions({ windowLog: ['lgwin'], mode: [] }))
const SNAPPY_OPTIONS: KnownOptions<SnappyOptions> = TRAILING.and(THREADS)
  .and(MEMBERS)
  .and(WINDOW)
  .and(knownOptions({ raw: [] }))
const TRAIN_DICTIONARY_OPTIONS: KnownOptions<TrainDictionaryOptions> = knownOptions({
  size: ['maxSize', 'dictSize', 'maxDictSize', 'dictionarySize', 'maxDict', 'capacity'],
})

/** This refusal is about the format and not about a key's name, so it has a stage, and the wording of a bad value. */
function refuseGzipDictionary(value: unknown): never {
  const expected = 'left out (the format has none: use .zlib() or .deflate())'
  const message = `gzip: \`dictionary\` must be ${expected}, but got ${describeAsCore(value)}`
  throw new ChainError('ERR_INVALID_ARG', message, { stage: 'gzip' })
}

/** Names a value as the core does in its errors for the other options of a stage. */
function describeAsCore(value: unknown): string {
  if (typeof value === 'string') return 'another string'
  if (typeof value === 'number') return String(value)
  if (ArrayBuffer.isView(value)) return `${value.byteLength} bytes`
  if (typeof value === 'object') return Array.isArray(value) ? 'an array' : 'an object'
  return 'a boolean or a function'
}

/** The stages that compress. */
export abstract class CompressionStages extends BaseStages {
  /** Raw DEFLATE (RFC 1951), with no header and no checksum. Levels 0 to 9; default 6. */
  deflate(options?: DeflateOptions): this {
    return this.addStage('deflate', withDictionaryBytes(checkOptions(options, 'deflate', DEFLATE_OPTIONS), 'deflate'))
  }

  /** The zlib format (RFC 1950), which HTTP calls `deflate`. Levels 0 to 9; default 6. */
  zlib(options?: DeflateOptions): this {
    return this.addStage('zlib', withDictionaryBytes(checkOptions(options, 'zlib', ZLIB_OPTIONS), 'zlib'))
  }

  /**
   * The gzip format (RFC 1952). Levels 0 to 9; default 6.
   *
   * @example
   * await file('notes.txt.gz').gzip({ header: { name: 'notes.txt' } }).write(text)
   */
  gzip(options?: GzipOptions): this {
    const { header, onHeader, ...rest } = checkOptions(options, 'gzip', GZIP_OPTIONS)
    const listener =
      typeof onHeader === 'function' ? (read: GzipHeaderEvent) => onHeader(headerFromCore(read), read.offset) : onHeader
    return this.addStage('gzip', { ...rest, ...headerToCore(header), reports: onHeader !== undefined }, listener)
  }

  /**
   * Zstandard (RFC 8878). Default level: 3.
   *
   * @example
   * await file('site.tar.zst').zstd({ seekable: true }).tar().pack('site')
   */
  zstd(options?: ZstdOptions): this {
    const given = checkOptions(options, 'zstd', ZSTD_OPTIONS)
    const { seekable } = given
    // The core refuses any other value that is not a flag.
    if (seekable && typeof seekable === 'object' && !Array.isArray(seekable) && !isBytesLike(seekable)) {
      checkOptions(seekable, 'zstd: `seekable`', SEEKABLE_OPTIONS)
    }
    return this.addStage('zstd', withDictionaryBytes(given, 'zstd'))
  }

  /** The bzip2 format. Default level: 9. */
  bzip2(options?: Bzip2Options): this {
    return this.addStage('bzip2', checkOptions(options, 'bzip2', BZIP2_OPTIONS))
  }

  /** The xz format. Default level: 6. */
  xz(options?: XzOptions): this {
    return this.addStage('xz', checkOptions(options, 'xz', CODEC_OPTIONS))
  }

  /** LZ4 frames, as the `lz4` tool writes them. Default level: 1. Levels from 3 use the HC compressor. */
  lz4(options?: Lz4Options): this {
    return this.addStage('lz4', withDictionaryBytes(checkOptions(options, 'lz4', LZ4_OPTIONS), 'lz4'))
  }

  /** Brotli (RFC 7932). Default level: 5. */
  brotli(options?: BrotliOptions): this {
    return this.addStage('brotli', withDictionaryBytes(checkOptions(options, 'brotli', BROTLI_OPTIONS), 'brotli'))
  }

  /** Snappy's frame format. */
  snappy(options?: SnappyOptions): this {
    return this.addStage('snappy', checkOptions(options, 'snappy', SNAPPY_OPTIONS))
  }

  /** PackBits run-length encoding, as in TIFF. */
  rle(): this
  rle(extra?: unknown): this {
    if (extra !== undefined) checkExtraArgument(extra, 'rle', NO_OWN_OPTIONS)
    return this.addStage('rle', {})
  }

  /**
   * Reading finds gzip, zstd, bzip2, xz, lz4 or snappy by its first bytes, and passes anything else through.
   * Writing picks the codec by the file's extension.
   *
   * @example
   * await file(download).auto().tar().extract('out')
   */
  auto(options?: AutoOptions): this {
    return this.addStage('auto', checkOptions(options, 'auto', CODEC_OPTIONS))
  }
}

type WithDictionaryBytes<T> = Omit<T, 'dictionary'> & { dictionary?: Uint8Array }

/** `options` with its dictionary as bytes. It is not copied if it has none, which is the usual case. */
function withDictionaryBytes<T extends { dictionary?: BytesLike }>(options: T, name: string): WithDictionaryBytes<T> {
  if (options.dictionary === undefined) return options as WithDictionaryBytes<T>
  return { ...options, dictionary: toBytes(options.dictionary, `${name}: \`dictionary\``) }
}

/**
 * Builds a dictionary for `zstd`, `deflate` or `zlib` from typical messages. It blocks while it works.
 *
 * @example
 * const wire = chain().zstd({ dictionary: trainDictionary(samples) })
 */
export function trainDictionary(samples: Iterable<BytesLike>, options?: TrainDictionaryOptions): Buffer {
  const { size } = checkOptions(options, 'trainDictionary', TRAIN_DICTIONARY_OPTIONS)
  if (isBytesLike(samples) || typeof samples?.[Symbol.iterator] !== 'function') {
    throw invalidArgument(`trainDictionary: \`samples\` must be a list of messages, but got ${describe(samples)}`)
  }
  const list = Array.from(samples, (sample) => toBytes(sample, 'trainDictionary: each sample'))
  return call('trainDictionary', { samples: list, size })
}
