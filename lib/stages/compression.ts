import { type BytesLike, checkOptions, describe, isBytesLike, toBytes } from '../base/arguments'
import { call } from '../engine/jobs'
import { invalidArgument } from '../base/errors'
import { BaseStages } from './base'
import { type GzipHeader, type GzipHeaderFields, headerFromCore, headerToCore, type StoredHeader } from './gzip-header'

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

/** The stages that compress. */
export abstract class CompressionStages extends BaseStages {
  /** Raw DEFLATE (RFC 1951), with no header and no checksum. Levels 0 to 9; default 6. */
  deflate(options?: DeflateOptions): this {
    return this.#withDictionary('deflate', options)
  }

  /** The zlib format (RFC 1950), which HTTP calls `deflate`. Levels 0 to 9; default 6. */
  zlib(options?: DeflateOptions): this {
    return this.#withDictionary('zlib', options)
  }

  /**
   * The gzip format (RFC 1952). Levels 0 to 9; default 6.
   *
   * @example
   * await file('notes.txt.gz').gzip({ header: { name: 'notes.txt' } }).write(text)
   */
  gzip(options?: GzipOptions): this {
    const { header, onHeader, ...rest } = checkOptions(options, 'gzip')
    const listener =
      typeof onHeader === 'function' ? (read: StoredHeader) => onHeader(headerFromCore(read), read.offset) : onHeader
    return this.addStage('gzip', { ...rest, ...headerToCore(header), reports: onHeader !== undefined }, listener)
  }

  /**
   * Zstandard (RFC 8878). Default level: 3.
   *
   * @example
   * await file('site.tar.zst').zstd({ seekable: true }).tar().pack('site')
   */
  zstd(options?: ZstdOptions): this {
    return this.#withDictionary('zstd', options)
  }

  /** The bzip2 format. Default level: 9. */
  bzip2(options?: Bzip2Options): this {
    return this.addStage('bzip2', checkOptions(options, 'bzip2'))
  }

  /** The xz format. Default level: 6. */
  xz(options?: XzOptions): this {
    return this.addStage('xz', checkOptions(options, 'xz'))
  }

  /** LZ4 frames, as the `lz4` tool writes them. Default level: 1. Levels from 3 use the HC compressor. */
  lz4(options?: Lz4Options): this {
    return this.#withDictionary('lz4', options)
  }

  /** Brotli (RFC 7932). Default level: 5. */
  brotli(options?: BrotliOptions): this {
    return this.#withDictionary('brotli', options)
  }

  /** Snappy's frame format. */
  snappy(options?: SnappyOptions): this {
    return this.addStage('snappy', checkOptions(options, 'snappy'))
  }

  /** PackBits run-length encoding, as in TIFF. */
  rle(): this {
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
    return this.addStage('auto', checkOptions(options, 'auto'))
  }

  #withDictionary(name: string, options: { dictionary?: BytesLike } | undefined): this {
    const given = checkOptions(options, name)
    if (given.dictionary === undefined) return this.addStage(name, given)
    return this.addStage(name, { ...given, dictionary: toBytes(given.dictionary, `${name}: \`dictionary\``) })
  }
}

/**
 * Builds a dictionary for `zstd`, `deflate` or `zlib` from typical messages. It blocks while it works.
 *
 * @example
 * const wire = chain().zstd({ dictionary: trainDictionary(samples) })
 */
export function trainDictionary(samples: Iterable<BytesLike>, options?: TrainDictionaryOptions): Buffer {
  const { size } = checkOptions(options, 'trainDictionary')
  if (isBytesLike(samples) || typeof samples?.[Symbol.iterator] !== 'function') {
    throw invalidArgument(`trainDictionary: \`samples\` must be a list of messages, but got ${describe(samples)}`)
  }
  const list = Array.from(samples, (sample) => toBytes(sample, 'trainDictionary: each sample'))
  return call('trainDictionary', { samples: list, size })
}
