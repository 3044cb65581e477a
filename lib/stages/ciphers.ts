// The chain's methods that encrypt, and the functions that make their keys.
import { type BytesLike, describe, isBytesLike, toBytes } from '../base/arguments'
import { cureAll } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { CONTEXT_ALIASES } from '../base/options'
import { call } from '../engine/functions'
import { CompressionStages } from './compression'

/** A key or a nonce. Never a string: text makes a weak key, and hex would be taken for its letters. */
export type KeyBytes = Uint8Array | ArrayBufferLike

/** The options of `aead()`. Neither is stored, so reading needs the ones that writing had. */
export interface AeadOptions {
  /** Binds the data to its purpose, such as a file name or a record's id. Tink calls it associated data. */
  context?: BytesLike
  /** The stored size of a segment, from 57 bytes to 16 MiB. Default: 64 KiB. */
  segmentSize?: number
}

/** The options of `age()` with a passphrase. */
export interface AgePassphraseOptions {
  /** Used as its UTF-8 bytes, without Unicode normalisation. */
  passphrase: BytesLike
  /** The log2 of scrypt's cost when writing. Each step doubles time and memory. Default: 18, which is 256 MiB. */
  workFactor?: number
  /** Reading a file that asks for more is `ERR_LIMIT`. Default: 20, or `workFactor` if that is higher. */
  maxWorkFactor?: number
  /** Writes text (PEM), which is a third larger and cannot seek. Reading takes either form. */
  armor?: boolean
  recipients?: undefined
  identities?: undefined
}

/** The options of `age()` with keys. Each item is one key, or the text of a file of keys. */
export interface AgeKeyOptions {
  /** The public keys (`age1…`) to encrypt to. Default: those of `identities`. */
  recipients?: BytesLike | readonly BytesLike[]
  /** The secret keys (`AGE-SECRET-KEY-…`) to decrypt with. */
  identities?: BytesLike | readonly BytesLike[]
  /** Writes text (PEM), which is a third larger and cannot seek. Reading takes either form. */
  armor?: boolean
  passphrase?: undefined
}

/** The options of `age()`: a passphrase or keys, never both. */
export type AgeOptions = AgePassphraseOptions | AgeKeyOptions

/** The options of `generateAgeIdentity()`. */
export interface AgeIdentityOptions {
  /** Makes a hybrid ML-KEM-768 and X25519 key, which the age tool reads from version 1.3. */
  postQuantum?: boolean
}

/** A key pair for `age()`. */
export interface AgeIdentity {
  /** The secret key, for `identities`. */
  identity: string
  /** The public key, for `recipients`. */
  recipient: string
}

type StreamCipher = 'chacha20' | 'salsa20' | 'aes128Ctr' | 'aes256Ctr'

const OWN_NONCE = 'leave it out, because each write gets a random one, which is stored with the data'
const OWN_TAGS = 'leave it out, because the tags are stored with the data, and reading checks them'
const NO_PASSWORD = 'aead takes a key. For a password, use .age({ passphrase })'
const NO_CONTEXT = 'the age format cannot bind data to a context. Use .aead(key, { context })'

const AEAD_OPTIONS: KnownOptions<AeadOptions> = knownOptions(
  { context: ['ad', ...CONTEXT_ALIASES], segmentSize: ['ciphertextSegmentSize'] },
  {
    iv: OWN_NONCE,
    nonce: OWN_NONCE,
    salt: OWN_NONCE,
    tag: OWN_TAGS,
    authTag: OWN_TAGS,
    authTagLength: OWN_TAGS,
    password: () => NO_PASSWORD,
    passphrase: () => NO_PASSWORD,
  },
)
const AGE_OPTIONS: KnownOptions<AgeOptions> = knownOptions(
  {
    passphrase: ['pass'],
    recipients: ['publicKey', 'publicKeys'],
    identities: ['privateKey', 'privateKeys', 'secretKey', 'secretKeys'],
    workFactor: ['scryptWorkFactor', 'logN'],
    maxWorkFactor: [],
    armor: ['ascii', 'pem'],
  },
  {
    key: 'use `recipients` for a public key and `identities` for a secret one, or .aead(key) for 32 bytes',
    iv: OWN_NONCE,
    nonce: OWN_NONCE,
    salt: OWN_NONCE,
    ...cureAll(CONTEXT_ALIASES.join(' '), NO_CONTEXT),
    context: () => NO_CONTEXT,
    password: () => 'use `passphrase`',
  },
)
const AGE_IDENTITY_OPTIONS: KnownOptions<AgeIdentityOptions> = knownOptions({ postQuantum: ['pq', 'hybrid'] })

/** The stages that encrypt. Each copies its key, so the caller may wipe theirs at once. */
export abstract class CipherStages extends CompressionStages {
  /**
   * Authenticated encryption with a 32-byte key, in Tink's AES256-GCM-HKDF-SHA256 streaming format.
   *
   * @example
   * await file('state.bin').aead(key, { context: 'state' }).zstd().write(bytes)
   */
  aead(key: KeyBytes, options?: AeadOptions): this {
    const { context, segmentSize } = checkOptions(options, 'aead', AEAD_OPTIONS)
    const declared = {
      key: toKey(key, 'aead', 32),
      context: context === undefined ? undefined : toBytes(context, 'aead: `context`'),
      segmentSize,
    }
    return this.addStage('aead', declared, undefined, context === undefined ? undefined : { context })
  }

  /**
   * Authenticated encryption with a passphrase or public keys, in the format of the age tool.
   *
   * @example
   * await file('notes.age').age({ recipients: [alice, bob] }).write(bytes)
   * await file('notes.age').age({ identities: readFileSync('key.txt') }).read()
   */
  age(options: AgeOptions): this {
    const given = checkOptions<AgeOptions & { workFactor?: number; maxWorkFactor?: number }>(
      options,
      'age',
      AGE_OPTIONS,
    )
    const temporaries: Uint8Array[] = []
    // Secrets cross as bytes, because the core wipes its copies of bytes, and not those of strings.
    const convert = (value: BytesLike, name: string): Uint8Array => {
      const bytes = toBytes(value, `age: \`${name}\``)
      if (typeof value === 'string') temporaries.push(bytes)
      return bytes
    }
    const keys = (name: 'recipients' | 'identities'): Uint8Array[] =>
      given[name] === undefined ? [] : [given[name]].flat().map((key) => convert(key, name))
    try {
      return this.addStage('age', {
        passphrase: given.passphrase === undefined ? undefined : convert(given.passphrase, 'passphrase'),
        recipients: keys('recipients'),
        identities: keys('identities'),
        workFactor: given.workFactor,
        maxWorkFactor: given.maxWorkFactor,
        armor: given.armor,
      })
    } finally {
      for (const bytes of temporaries) bytes.fill(0)
    }
  }

  /**
   * ChaCha20 as in RFC 8439, from counter 0. It does not detect changes: prefer `aead`.
   *
   * @param key 32 bytes.
   * @param nonce 12 bytes, never used for two writes. Default: a random one for each, stored in front.
   */
  chacha20(key: KeyBytes, nonce?: KeyBytes): this {
    return this.#streamCipher('chacha20', key, 32, nonce)
  }

  /**
   * Salsa20/20, from counter 0. It does not detect changes: prefer `aead`.
   *
   * @param key 32 bytes.
   * @param nonce 8 bytes, never used for two writes. Default: a random one for each, stored in front.
   */
  salsa20(key: KeyBytes, nonce?: KeyBytes): this {
    return this.#streamCipher('salsa20', key, 32, nonce)
  }

  /**
   * AES-128 with a 128-bit big-endian counter. It does not detect changes: prefer `aead`.
   *
   * @param key 16 bytes.
   * @param nonce The counter's first 16-byte value, never used for two writes. Default: a random one for each,
   *   stored in front.
   */
  aes128Ctr(key: KeyBytes, nonce?: KeyBytes): this {
    return this.#streamCipher('aes128Ctr', key, 16, nonce)
  }

  /** `aes128Ctr` with a key of 32 bytes. */
  aes256Ctr(key: KeyBytes, nonce?: KeyBytes): this {
    return this.#streamCipher('aes256Ctr', key, 32, nonce)
  }

  #streamCipher(name: StreamCipher, key: KeyBytes, keyLength: number, nonce: KeyBytes | undefined): this {
    if (nonce !== undefined && !isBinary(nonce)) {
      throw invalidArgument(`${name}: \`nonce\` must be a Uint8Array or an ArrayBuffer, but got ${describe(nonce)}`)
    }
    return this.addStage(name, { key: toKey(key, name, keyLength), nonce: nonce && toBytes(nonce) })
  }
}

function isBinary(value: unknown): boolean {
  return typeof value !== 'string' && isBytesLike(value)
}

function toKey(key: KeyBytes, stage: string, length: number): Uint8Array {
  if (isBinary(key)) return toBytes(key)
  const cure = ": decode a stored key with Buffer.from(text, 'hex'), or use .age({ passphrase }) for a password"
  const problem = `${stage}: \`key\` must be ${length} bytes in a Uint8Array or an ArrayBuffer, but got ${describe(key)}`
  throw invalidArgument(typeof key === 'string' ? problem + cure : problem)
}

/**
 * 32 random bytes: a key for `aead`, `chacha20`, `salsa20` or `aes256Ctr`.
 *
 * @example
 * const key = generateKey() // keep it: nothing else opens the file
 * await file('notes.enc').aead(key).write('hello')
 */
export function generateKey(): Buffer {
  return call('generateKey', undefined)
}

/**
 * A new key pair for `age()`, as `age-keygen` makes one.
 *
 * @example
 * const { identity, recipient } = generateAgeIdentity()
 * await file('notes.age').age({ recipients: recipient }).write('hello')
 * const notes = await file('notes.age').age({ identities: identity }).read()
 */
export function generateAgeIdentity(options?: AgeIdentityOptions): AgeIdentity {
  const { postQuantum } = checkOptions(options, 'generateAgeIdentity', AGE_IDENTITY_OPTIONS)
  const made = call('generateAgeIdentity', { postQuantum })
  const identity = made.identity.toString()
  made.identity.fill(0)
  return { identity, recipient: made.recipient }
}
