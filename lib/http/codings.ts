// The codecs behind each value of `Content-Encoding`. They are kept, since `compressResponse` gets its options anew
// with each call, and a dictionary is slow to index.
import { createHash } from 'node:crypto'

import { toBytes } from '../base/arguments'
import { chain, type Codec } from '../chain/codec'
import type { BrotliOptions } from '../stages/compression'

/** A value of `Content-Encoding` that replies can have. `dcz` and `dcb` are zstd and brotli with a dictionary. */
export type ContentEncoding = 'zstd' | 'br' | 'gzip' | 'deflate' | 'dcz' | 'dcb'

/** What the options say about the codecs. The stages check the values. */
export interface Tuning {
  readonly zstdLevel: number
  readonly brotliLevel: number
  readonly brotliWindowLog: number | undefined
  readonly brotliMode: BrotliOptions['mode']
  readonly gzipLevel: number
  readonly windowBits: number | undefined
}

export interface Coding {
  readonly name: ContentEncoding
  readonly codec: Codec
  /** For an event stream. A server holds thousands of those for hours, so it has a small window. */
  readonly eventCodec: Codec
  /** What precedes the compressed bytes: with a dictionary, a signature and the dictionary's hash. */
  readonly prefix: Buffer | undefined
}

export interface Dictionary {
  /** A copy, so that it cannot come to differ from its hash. */
  readonly bytes: Buffer
  readonly hash: Buffer
  /** The hash as a client names it in `Available-Dictionary`. */
  readonly headerValue: string
  readonly codings: Map<string, Coding>
}

/** Browsers refuse a zstd window over 8 MiB (RFC 9659), which is what the levels above 19 would use. */
const LARGEST_ZSTD_WINDOW_LOG = 23
const LAST_ZSTD_LEVEL_WITHIN_WINDOW = 19
/** With a dictionary, the window may be 1.25 times its size, up to 128 MiB (RFC 9842). */
const LARGEST_DCZ_WINDOW_LOG = 27
/** zstd's usual tables hold too little of a larger dictionary. An explicit window makes it search all of one. */
const LARGE_DICTIONARY = 512 << 10
const EVENT_WINDOW_LOG = 16

const ZSTD_DICTIONARY_MAGIC = 0xec30a437
const SIGNATURES: Partial<Record<ContentEncoding, Buffer>> = {
  dcz: Buffer.from('5e2a4d1820000000', 'hex'),
  dcb: Buffer.from('ff444342', 'hex'),
}

const plainCodings = new Map<string, Coding>()
const dictionaries = new WeakMap<Uint8Array, Dictionary>()

export function dictionaryOf(given: Uint8Array): Dictionary {
  let dictionary = dictionaries.get(given)
  if (!dictionary) {
    const bytes = Buffer.from(toBytes(given))
    const hash = createHash('sha256').update(bytes).digest()
    dictionary = { bytes, hash, headerValue: `:${hash.toString('base64')}:`, codings: new Map() }
    dictionaries.set(given, dictionary)
  }
  return dictionary
}

/**
 * A client takes every dictionary as plain bytes, but zstd would parse one that starts like a trained one. Matches are
 * measured from the dictionary's end, so leaving out its start changes none of them.
 */
function asRawDictionary(bytes: Buffer): Buffer {
  while (bytes.length >= 4 && bytes.readUInt32LE(0) === ZSTD_DICTIONARY_MAGIC) bytes = bytes.subarray(4)
  return bytes
}

function zstdWindowLog(level: number, dictionarySize: number): number | undefined {
  if (level <= LAST_ZSTD_LEVEL_WITHIN_WINDOW && dictionarySize <= LARGE_DICTIONARY) return undefined
  const allowed = Math.floor(Math.log2(1.25 * dictionarySize))
  return Math.min(Math.max(allowed, LARGEST_ZSTD_WINDOW_LOG), LARGEST_DCZ_WINDOW_LOG)
}

function codecsOf(name: ContentEncoding, tuning: Tuning, bytes: Buffer | undefined): [usual: Codec, forEvents?: Codec] {
  if (name === 'gzip' || name === 'deflate') {
    return [chain()[name === 'gzip' ? 'gzip' : 'zlib']({ level: tuning.gzipLevel, windowBits: tuning.windowBits })]
  }
  if (name === 'br' || name === 'dcb') {
    const { brotliLevel: level, brotliMode: mode, brotliWindowLog } = tuning
    const brotli = (windowLog?: number): Codec => chain().brotli({ level, mode, windowLog, dictionary: bytes })
    return [brotli(brotliWindowLog), bytes || brotliWindowLog ? undefined : brotli(EVENT_WINDOW_LOG)]
  }
  const { zstdLevel: level } = tuning
  const zstd = (windowLog?: number): Codec =>
    chain().zstd({ level, windowLog, dictionary: bytes && asRawDictionary(bytes) })
  return [zstd(zstdWindowLog(level, bytes?.length ?? 0)), bytes ? undefined : zstd(EVENT_WINDOW_LOG)]
}

/** `dictionary` is for `dcz` and `dcb`. */
export function codingOf(name: ContentEncoding, tuning: Tuning, dictionary?: Dictionary): Coding {
  const known = dictionary?.codings ?? plainCodings
  const key = name + JSON.stringify(tuning)
  let coding = known.get(key)
  if (!coding) {
    const [codec, eventCodec = codec] = codecsOf(name, tuning, dictionary?.bytes)
    const signature = SIGNATURES[name]
    coding = { name, codec, eventCodec, prefix: signature && dictionary && Buffer.concat([signature, dictionary.hash]) }
    known.set(key, coding)
  }
  return coding
}

/** Encodes a whole body in one call of the core, which has copied `body` by the time that this returns. */
export function encodeWhole({ codec, prefix }: Coding, body: Uint8Array, signal?: AbortSignal): Promise<Buffer> {
  const encoding = codec.encode(body, signal && { signal })
  return prefix ? encoding.then((encoded) => Buffer.concat([prefix, encoded])) : encoding
}
