// Questions about formats: which one some bytes are in, and which levels one takes.
import { type BytesLike, toBytes } from '../base/arguments'
import { call } from '../engine/jobs'

/** What `detect()` can tell. */
export type DetectedFormat =
  | 'gzip'
  | 'zstd'
  | 'bzip2'
  | 'xz'
  | 'lz4'
  | 'snappy'
  | 'tar'
  | 'deb'
  | 'age'
  | 'zip'
  | '7z'
  | 'html'

/** The codecs that have levels. */
export type LeveledCodec = 'deflate' | 'zlib' | 'gzip' | 'zstd' | 'bzip2' | 'xz' | 'lz4' | 'brotli'

/** The levels of a codec. Both bounds are allowed. */
export interface LevelRange {
  min: number
  max: number
  default: number
}

/** As far as `detect` looks past skippable frames. */
const DETECTED_BYTES = 64 << 10

/**
 * The format that `bytes` start with, or `undefined`. The first 512 are enough. deflate, zlib, brotli and rle have
 * no signature to tell them by.
 *
 * @example
 * detect(await file(download).read({ length: 512 })) // 'xz'
 */
export function detect(bytes: BytesLike): DetectedFormat | undefined {
  return call('detect', { bytes: toBytes(bytes, 'detect: `bytes`').subarray(0, DETECTED_BYTES) })
}

/**
 * The levels that `codec` takes.
 *
 * @example
 * levelRange('gzip') // { min: 0, max: 9, default: 6 }
 */
export function levelRange(codec: LeveledCodec): LevelRange {
  return call('levelRange', { codec })
}
