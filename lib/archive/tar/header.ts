// Shows one header block. The core reads it: see src/tar/header/view.rs.
import { inspect } from 'node:util'

import { type BytesLike, toBytes } from '../../base/arguments'
import { ChainError, invalidArgument } from '../../base/errors'
import * as boundary from '../../engine/boundary'
import { call } from '../../engine/functions'
import { typeOfCode } from '../batch'
import { checkInteger } from '../checks'
import { type EntryType, isDevice } from '../info'
import { modeText } from '../mode-text'

const BLOCK = 512

/** The numbers that can be malformed, by the name that an error gives. */
const NUMBER_SLOTS = {
  mode: boundary.HEADER_MODE,
  uid: boundary.HEADER_UID,
  gid: boundary.HEADER_GID,
  size: boundary.HEADER_SIZE,
  mtime: boundary.HEADER_MTIME,
  checksum: boundary.HEADER_CHECKSUM,
  devMajor: boundary.HEADER_DEV_MAJOR,
  devMinor: boundary.HEADER_DEV_MINOR,
}
type NumberField = keyof typeof NUMBER_SLOTS

/** Stands in for the bytes of a header from a batch, which are unpacked when they are first wanted. */
const PACKED = new Uint8Array(0)

/**
 * One 512-byte header block. It knows nothing of the long names and pax records that may override it.
 * Reading a number that is malformed throws `ERR_CORRUPT`.
 *
 * @example
 * const header = new Header(archive.subarray(0, 512))
 * if (header.isValid) console.log(`${header}`) // -rw-r--r-- ann/staff 1204 2024-05-01 09:30 notes.txt
 */
export class Header {
  #block: Buffer | undefined
  #batch: Buffer | undefined
  #packedAt = 0
  /** What the core read, and a copy of the block as it was then. */
  #parsed: [fields: boundary.HeaderFields, block: Buffer] | undefined

  /** Copies `block`, which must be 512 bytes. */
  constructor(block: BytesLike) {
    if (block === PACKED) return
    this.#block = Buffer.from(toBytes(block, 'a header'))
    if (this.#block.length !== BLOCK) throw invalidArgument(`a header is 512 bytes, but got ${this.#block.length}`)
  }

  /**
   * At `at`, the batch has a bit for each 8-byte word of the block, and then the words that are not 0.
   *
   * @internal
   */
  static packed(batch: Buffer, at: number): Header {
    const header = new Header(PACKED)
    header.#batch = batch
    header.#packedAt = at
    return header
  }

  /** The block itself. */
  get bytes(): Buffer {
    if (this.#block) return this.#block
    const [batch, block] = [this.#batch as Buffer, Buffer.alloc(BLOCK)]
    for (let word = 0, from = this.#packedAt + 8; word < BLOCK / 8; word++) {
      const isUsed = ((batch[this.#packedAt + (word >> 3)] as number) >> (word & 7)) & 1
      if (isUsed) batch.copy(block, word * 8, from, (from += 8))
    }
    this.#batch = undefined
    return (this.#block = block)
  }

  /** By the magic. A pax archive has ustar headers. */
  get format(): 'ustar' | 'gnu' | 'v7' {
    return this.#fields.format
  }

  /** The name field alone. */
  get name(): string {
    return this.#text(boundary.HEADER_NAME)
  }

  /** The folders in front of `name`. Only ustar has them. */
  get prefix(): string {
    return this.#text(boundary.HEADER_PREFIX)
  }

  /** `prefix` and `name`, joined. */
  get path(): string {
    return this.#text(boundary.HEADER_PATH)
  }

  /** The bytes of `path`, which need not be UTF-8. */
  get pathBytes(): Buffer {
    return this.#textBytes(boundary.HEADER_PATH)
  }

  /** The target of a symlink or a hard link. */
  get linkPath(): string {
    return this.#text(boundary.HEADER_LINK_PATH)
  }

  /** The bytes of `linkPath`, which need not be UTF-8. */
  get linkPathBytes(): Buffer {
    return this.#textBytes(boundary.HEADER_LINK_PATH)
  }

  /** One character, such as `'0'` for a file or `'x'` for a pax header. */
  get typeFlag(): string {
    return String.fromCharCode(this.#value(boundary.HEADER_TYPE_FLAG))
  }

  /** What `typeFlag` means. Long-name and pax headers are `'other'`. */
  get type(): EntryType {
    return typeOfCode(this.#value(boundary.HEADER_TYPE_CODE))
  }

  /** As stored: some writers include the bits of the file type. */
  get mode(): number {
    return this.#number('mode')
  }

  /** The owner's numeric id. */
  get uid(): number {
    return this.#number('uid')
  }

  /** The group's numeric id. */
  get gid(): number {
    return this.#number('gid')
  }

  /** The length of the body that follows, without padding. */
  get size(): number {
    return this.#number('size')
  }

  /** When the file was last modified, in whole seconds. */
  get mtime(): Date {
    return new Date(this.#number('mtime') * 1000)
  }

  /** Only a GNU header can have it. */
  get atime(): Date | undefined {
    return dateOf(this.#value(boundary.HEADER_ATIME))
  }

  /** Only a GNU header can have it. */
  get ctime(): Date | undefined {
    return dateOf(this.#value(boundary.HEADER_CTIME))
  }

  /** The owner's name. */
  get uname(): string {
    return this.#text(boundary.HEADER_UNAME)
  }

  /** The group's name. */
  get gname(): string {
    return this.#text(boundary.HEADER_GNAME)
  }

  /** A device's major number. */
  get devMajor(): number {
    return this.#number('devMajor')
  }

  /** A device's minor number. */
  get devMinor(): number {
    return this.#number('devMinor')
  }

  /** The stored checksum. */
  get checksum(): number {
    return this.#number('checksum')
  }

  /** Whether the checksum is right, as a sum of unsigned bytes or, as old writers had it, of signed ones. */
  get isValid(): boolean {
    return this.#value(boundary.HEADER_IS_VALID) === 1
  }

  /** Whether the block is all zeros, like the two that end an archive. */
  get isZero(): boolean {
    return this.#value(boundary.HEADER_IS_ZERO) === 1
  }

  /** Like a line of `tar -tv`, with the time in UTC. It never throws, and escapes control characters. */
  toString(): string {
    const { type } = this
    const show = (field: NumberField): string => String(this.#numberIfValid(field) ?? '?')
    const time = new Date((this.#numberIfValid('mtime') ?? NaN) * 1000).toJSON()?.slice(0, -8).replace('T', ' ') ?? '?'
    const link = type === 'symlink' ? ` -> ${this.linkPath}` : type === 'hardlink' ? ` link to ${this.linkPath}` : ''
    return [
      modeText(type, this.#numberIfValid('mode') ?? 0),
      `${this.uname || show('uid')}/${this.gname || show('gid')}`,
      isDevice(type) ? `${show('devMajor')},${show('devMinor')}` : show('size'),
      time,
      this.path + link,
    ]
      .join(' ')
      .replace(/\p{Cc}/gu, (control) => `\\${control.charCodeAt(0).toString(8).padStart(3, '0')}`)
  }

  static {
    Object.defineProperty(this.prototype, inspect.custom, {
      value(this: Header): string {
        return `Header <${this.toString()}>`
      },
    })
  }

  /** The block is read when a field is first wanted, and again only if the caller has changed `bytes`. */
  get #fields(): boundary.HeaderFields {
    const block = this.bytes
    if (!this.#parsed?.[1].equals(block)) this.#parsed = [call('readHeader', { block }), Buffer.from(block)]
    return this.#parsed[0]
  }

  #value(slot: number): number {
    return firstOf(this.#fields.slots, slot)
  }

  #text(slot: number): string {
    const { slots } = this.#fields
    return slots.toString('utf8', firstOf(slots, slot), secondOf(slots, slot))
  }

  #textBytes(slot: number): Buffer {
    const { slots } = this.#fields
    return Buffer.from(slots.subarray(firstOf(slots, slot), secondOf(slots, slot)))
  }

  #numberIfValid(field: NumberField): number | undefined {
    const value = this.#value(NUMBER_SLOTS[field])
    return Number.isNaN(value) ? undefined : value
  }

  #number(field: NumberField): number {
    const value = this.#numberIfValid(field)
    if (value !== undefined) return value
    const details = { stage: 'tar', offset: secondOf(this.#fields.slots, NUMBER_SLOTS[field]) }
    throw new ChainError('ERR_CORRUPT', `the field \`${field}\` is not a number: is this block a tar header?`, details)
  }
}

function firstOf(slots: Buffer, slot: number): number {
  return slots.readDoubleLE(slot * boundary.HEADER_SLOT_BYTES)
}

function secondOf(slots: Buffer, slot: number): number {
  return slots.readDoubleLE(slot * boundary.HEADER_SLOT_BYTES + 8)
}

function dateOf(seconds: number): Date | undefined {
  return Number.isNaN(seconds) ? undefined : new Date(seconds * 1000)
}

/**
 * The number of 512-byte blocks that a body of `size` bytes takes.
 *
 * @example
 * sectorsFor(513) // 2
 */
export function sectorsFor(size: number | bigint): number {
  return Math.ceil(checkInteger(size, 'size') / BLOCK)
}

/**
 * The number of zeros that follow a body of `size` bytes, to fill its last block.
 *
 * @example
 * paddingFor(5) // 507
 */
export function paddingFor(size: number | bigint): number {
  return (BLOCK - (checkInteger(size, 'size') % BLOCK)) % BLOCK
}
