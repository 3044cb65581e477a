// The last layer of the chain's stage methods: digests and base64.
import { type BytesLike, describe, isBytesLike, toBytes } from '../base/arguments'
import { cureAll, ifOn, oppositeOf } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { CipherStages } from './ciphers'

/** The digests that `hash()` computes. */
export type HashAlgorithm =
  | 'sha256'
  | 'sha384'
  | 'sha512'
  | 'sha1'
  | 'md5'
  | 'sha3-256'
  | 'sha3-512'
  | 'blake3'
  | 'crc32'

/** The options of `hash()`, `sha256()`, `sha512()` and `crc32()`. */
export interface HashOptions {
  /** The digest as bytes, hex, `sha256:<hex>`, base64 or an SRI string (`sha512-…`). Any other is `ERR_CHECKSUM`. */
  expect?: BytesLike
  /** Called with the digest once all the bytes have passed, and have matched `expect`. */
  onDigest?: (digest: Buffer) => void
}

/** How `base64()` writes. Reading takes every form. */
export interface Base64Options {
  /** Uses `-` and `_` in place of `+` and `/`. */
  url?: boolean
  /** Fills the last group with `=`. Default: true, but false with `url`. */
  pad?: boolean
  /** Ends a line after this many characters, and ends the last line. Default: 0, no line breaks. */
  wrap?: number
}

const NO_KEY = 'these digests take no key. To authenticate the data, use .aead(key)'

const HASH_OPTIONS: KnownOptions<HashOptions> = knownOptions(
  {
    expect: ['integrity', 'sri', 'digest', 'hash', 'expectedDigest', 'expectedHash', 'shasum'],
    onDigest: ['onHash', 'onIntegrity', 'callback'],
  },
  {
    // As a flag it is zstd's option, which an object that several stages share may hold.
    checksum: (value) => (typeof value === 'boolean' ? undefined : 'use `expect`'),
    'expect*': (value) => (isBytesLike(value) ? 'use `expect`' : undefined),
    verify: ifOn('use `expect`, with the digest as its value'),
    ...cureAll(
      'sha1 sha256 sha384 sha512 md5 blake3 crc32 sha1sum sha256sum sha512sum md5sum',
      'use `expect`, on a stage with that algorithm',
    ),
    algorithm: 'name it first, as in .hash(algorithm, options)',
    algorithms: 'add one .hash(algorithm) for each',
    outputLength: 'each algorithm has one length',
    seed: 'a digest always starts afresh',
    key: NO_KEY,
    hmac: NO_KEY,
  },
)
const BASE64_OPTIONS: KnownOptions<Base64Options> = knownOptions(
  { url: ['urlSafe', 'base64url'], pad: ['padding'], wrap: ['lineLength', 'lineWidth', 'columns'] },
  {
    alphabet: 'use `url: true` for the URL-safe one',
    ...cureAll('omitPadding noPadding', oppositeOf('pad')),
  },
)

/** Every stage. This layer adds the digests and base64. */
export abstract class Stages extends CipherStages {
  /**
   * Passes the bytes through, and computes their digest at this point of the chain.
   *
   * @example
   * await file('package.tgz').hash('sha512', { expect: integrity }).gzip().tar().extract('out', { atomic: true })
   */
  hash(algorithm: HashAlgorithm, options?: HashOptions): this {
    if (typeof algorithm !== 'string') {
      throw invalidArgument(`hash: \`algorithm\` must be a name such as 'sha256', but got ${describe(algorithm)}`)
    }
    return this.#digest('hash', algorithm, options)
  }

  /** `hash('sha256')`. */
  sha256(options?: HashOptions): this {
    return this.#digest('sha256', 'sha256', options)
  }

  /** `hash('sha512')`. */
  sha512(options?: HashOptions): this {
    return this.#digest('sha512', 'sha512', options)
  }

  /** `hash('crc32')`: the CRC of gzip and zip, as 4 big-endian bytes. */
  crc32(options?: HashOptions): this {
    return this.#digest('crc32', 'crc32', options)
  }

  /** Stores the bytes as base64 text (RFC 4648). */
  base64(options?: Base64Options): this {
    return this.addStage('base64', checkOptions(options, 'base64', BASE64_OPTIONS))
  }

  #digest(
    name: 'hash' | 'sha256' | 'sha512' | 'crc32',
    algorithm: HashAlgorithm,
    options: HashOptions | undefined,
  ): this {
    const { expect, onDigest } = checkOptions(options, name, HASH_OPTIONS)
    if (expect !== undefined && !isBytesLike(expect)) {
      throw invalidArgument(
        `${name}: \`expect\` must be bytes, hex, base64 or an SRI string, but got ${describe(expect)}`,
      )
    }
    const expected = typeof expect === 'string' ? { expectText: expect } : { expect: expect && toBytes(expect) }
    const settings = expect === undefined ? undefined : { expect }
    return this.addStage(name, { algorithm, ...expected, reports: onDigest !== undefined }, onDigest, settings)
  }
}
