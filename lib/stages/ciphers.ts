import { type BytesLike, checkOptions, describe, isBytesLike, toBytes } from '../arguments'
import { call } from '../engine/jobs'
import { invalidArgument } from '../errors'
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

/** The stages that encrypt. Each copies its key, so the caller may wipe theirs at once. */
export abstract class CipherStages extends CompressionStages {
  /**
   * Authenticated encryption with a 32-byte key, in Tink's AES256-GCM-HKDF-SHA256 streaming format.
   *
   * @example
   * await file('state.bin').aead(key, { context: 'state' }).zstd().write(bytes)
   */
  aead(key: KeyBytes, options?: AeadOptions): this {
    const { context, segmentSize } = checkOptions(options, 'aead')
    return this.addStage('aead', {
      key: toKey(key, 'aead', 32),
      context: context === undefined ? undefined : toBytes(context, 'aead: `context`'),
      segmentSize,
    })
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

  #streamCipher(name: string, key: KeyBytes, keyLength: number, nonce: KeyBytes | undefined): this {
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

/** 32 random bytes: a key for `aead`, `chacha20`, `salsa20` or `aes256Ctr`. */
export function generateKey(): Buffer {
  return call('generateKey', {})
}
