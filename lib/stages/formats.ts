// Questions about formats: which one some bytes are in, and which levels one takes.
import { type BytesLike, toBytes } from '../base/arguments'
import type { CodecWithLevels, FormatWithSignature } from '../engine/boundary'
import { call } from '../engine/functions'

/** What `detect()` can tell: gzip, zstd, bzip2, xz, lz4, snappy, tar, deb, zip, 7z, age or html. */
export type DetectedFormat = FormatWithSignature

/** The codecs that have levels: deflate, zlib, gzip, zstd, bzip2, xz, lz4 and brotli. */
export type LeveledCodec = CodecWithLevels

/** The levels of a codec. Both bounds are allowed. */
export interface LevelRange {
  min: number
  max: number
  default: number
}

/** How many bytes `detect` looks at. It needs more than a signature's length only to get past skippable frames. */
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

/** Whether a codec or a cipher of this name decodes the format. */
export function hasDecodingStage(format: DetectedFormat): boolean {
  return call('formats', undefined).some(({ name, isCodec, isCipher }) => name === format && (isCodec || isCipher))
}
