// The options that `compression()` and `compressResponse()` share, and their checks.
import parseSize from 'bytes'

import { describe, isOptionsObject } from '../base/arguments'
import { cureAll } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { type Coding, type ContentEncoding, codingOf, type Dictionary, dictionaryOf, type Tuning } from './codings'

/** A level for each codec. */
export interface EncodingLevels {
  /** Default: 3. */
  zstd?: number
  /** 0 to 11. Default: 4. */
  br?: number
  /** 0 to 9, also for `deflate`. Default: 6. */
  gzip?: number
}

/** How replies are compressed. */
export interface ReplyOptions {
  /**
   * What to offer. Among those that the client likes best, the first is used. Default: `['zstd', 'br', 'gzip',
   * 'deflate']`. Unless the list names `dcz` or `dcb`, they come first, in the order of `zstd` and `br`.
   */
  encodings?: readonly ContentEncoding[]
  /** gzip's level, or one for each codec. */
  level?: number | EncodingLevels
  /** A body that is known to be smaller is sent as it is. In bytes, or as in `'1kb'`. Default: 1,024. */
  threshold?: number | string
  /** Shared dictionaries (RFC 9842). One is used if the client says that it has those very bytes. */
  dictionaries?: readonly Uint8Array[]
  /** The encoding for a request with no `Accept-Encoding`. Default: `'identity'`. */
  enforceEncoding?: string
  /** 9 to 15, for gzip and deflate. */
  windowBits?: number
  /** One of zlib's constants. Any but `Z_NO_FLUSH` sends each write on at once. */
  flush?: number
  /** As in `node:zlib`. Of `params`, the quality, the mode and the window are used. */
  brotli?: { params?: Readonly<Record<number, boolean | number>>; flush?: number }
  /** Accepted as in the package `compression`. It has no effect. */
  chunkSize?: number
  /** Accepted as in the package `compression`. It has no effect. */
  memLevel?: number
  /** Accepted as in the package `compression`. It has no effect. */
  strategy?: number
}

/** Checked options. */
export interface Settings {
  /** By preference, without those that need a dictionary. */
  readonly codings: readonly Coding[]
  /** By the value of `Available-Dictionary`: all that can be used then, by preference. */
  readonly codingsWithDictionary: ReadonlyMap<string, readonly Coding[]>
  readonly enforced: Coding | undefined
  readonly threshold: number
  readonly flushesEachWrite: boolean
}

export const REPLY_OPTIONS: KnownOptions<ReplyOptions> = knownOptions(
  {
    encodings: ['encoding', 'preferredEncodings'],
    level: ['quality', 'compressionLevel'],
    threshold: ['minSize', 'minLength', 'minimumSize'],
    dictionaries: [],
    enforceEncoding: ['defaultEncoding'],
    windowBits: [],
    flush: [],
    brotli: ['br', 'brotliOptions'],
    chunkSize: [],
    memLevel: [],
    strategy: [],
  },
  { dictionary: () => 'use `dictionaries`, a list' },
)
const LEVEL_OPTIONS: KnownOptions<EncodingLevels> = knownOptions(
  { zstd: [], br: [], gzip: ['deflate', 'zlib'] },
  { brotli: () => 'use `br`' },
)
const BROTLI_OPTIONS: KnownOptions<NonNullable<ReplyOptions['brotli']>> = knownOptions(
  { params: [], flush: [] },
  cureAll('quality level', () => 'use `level: { br }`'),
)

const DEFAULT_ENCODINGS: readonly ContentEncoding[] = ['zstd', 'br', 'gzip', 'deflate']
const WITH_DICTIONARY: Partial<Record<ContentEncoding, ContentEncoding>> = { zstd: 'dcz', br: 'dcb' }
const ALL_ENCODINGS: readonly string[] = [...DEFAULT_ENCODINGS, 'dcz', 'dcb']
const DEFAULT_THRESHOLD = 1024

/** The numbers of zlib's and brotli's constants, which are part of those libraries' interfaces. */
const Z_DEFAULT_COMPRESSION = -1
const [BROTLI_PARAM_MODE, BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN] = [0, 1, 2]
const BROTLI_MODES = ['generic', 'text', 'font'] as const

const needsDictionary = (name: ContentEncoding): boolean => name === 'dcz' || name === 'dcb'

function encodingsOf(given: ReplyOptions['encodings'], call: string): readonly ContentEncoding[] {
  if (given === undefined) return DEFAULT_ENCODINGS
  if (Array.isArray(given) && given.every((name: string) => ALL_ENCODINGS.includes(name))) return given
  throw invalidArgument(`${call}: \`encodings\` must be a list of ${ALL_ENCODINGS.join(', ')}`)
}

function thresholdOf(given: ReplyOptions['threshold'], call: string): number {
  if (!given && given !== 0) return DEFAULT_THRESHOLD
  const size = given === Infinity ? given : parseSize.parse(given)
  if (size !== null && size >= 0) return size
  throw invalidArgument(`${call}: \`threshold\` must be a number of bytes, or a size such as '1kb'`)
}

function tuningOf({ level, windowBits, brotli }: ReplyOptions, call: string): Tuning {
  const levels = isOptionsObject(level) ? checkOptions(level, `${call}: \`level\``, LEVEL_OPTIONS) : { gzip: level }
  const { params } = checkOptions(brotli ?? undefined, `${call}: \`brotli\``, BROTLI_OPTIONS)
  const parameter = (key: number): number | undefined => (params?.[key] === undefined ? undefined : Number(params[key]))
  return {
    zstdLevel: levels.zstd ?? 3,
    brotliLevel: levels.br ?? parameter(BROTLI_PARAM_QUALITY) ?? 4,
    brotliWindowLog: parameter(BROTLI_PARAM_LGWIN),
    brotliMode: BROTLI_MODES[parameter(BROTLI_PARAM_MODE) ?? 0],
    gzipLevel: levels.gzip === Z_DEFAULT_COMPRESSION ? 6 : (levels.gzip ?? 6),
    // zlib takes 8, and uses 9 for it.
    windowBits: windowBits === 8 ? 9 : windowBits,
  }
}

function dictionariesOf(given: ReplyOptions['dictionaries'], call: string): Dictionary[] {
  if (given === undefined) return []
  if (Array.isArray(given) && given.every(ArrayBuffer.isView))
    return given.map((bytes) => dictionaryOf(bytes as Uint8Array))
  throw invalidArgument(`${call}: \`dictionaries\` must be a list of byte arrays, but got ${describe(given)}`)
}

/** The encodings for a client that has one of the dictionaries. */
function withDictionaryEncodings(encodings: readonly ContentEncoding[], call: string): readonly ContentEncoding[] {
  if (encodings.some(needsDictionary)) return encodings
  const added = encodings.flatMap((name) => WITH_DICTIONARY[name] ?? [])
  if (added.length > 0) return [...added, ...encodings]
  throw invalidArgument(`${call}: \`dictionaries\` needs one of zstd, br, dcz and dcb in \`encodings\``)
}

let hasWarnedOfEnforced = false

function enforcedOf(name: string | undefined, tuning: Tuning): Coding | undefined {
  if (!name || name === 'identity') return undefined
  const known = DEFAULT_ENCODINGS.find((each) => each === name)
  if (known) return codingOf(known, tuning)
  // The package `compression` ignores such a name, so refusing it would stop a server that ran before.
  if (!hasWarnedOfEnforced) {
    hasWarnedOfEnforced = true
    const message = `rwchain: \`enforceEncoding\` is ignored, since it is none of ${DEFAULT_ENCODINGS.join(', ')}`
    process.emitWarning(message, { code: 'RWCHAIN_UNKNOWN_OPTION' })
  }
  return undefined
}

/** The caller has checked the keys of `options`. */
export function settingsOf(options: ReplyOptions, call: string): Settings {
  const encodings = encodingsOf(options.encodings, call)
  const tuning = tuningOf(options, call)
  const withDictionary = dictionariesOf(options.dictionaries, call).map((dictionary): [string, Coding[]] => [
    dictionary.headerValue,
    withDictionaryEncodings(encodings, call).map((name) =>
      codingOf(name, tuning, needsDictionary(name) ? dictionary : undefined),
    ),
  ])
  return {
    codings: encodings.filter((name) => !needsDictionary(name)).map((name) => codingOf(name, tuning)),
    codingsWithDictionary: new Map(withDictionary),
    enforced: enforcedOf(options.enforceEncoding, tuning),
    threshold: thresholdOf(options.threshold, call),
    flushesEachWrite: Boolean(options.flush || options.brotli?.flush),
  }
}
