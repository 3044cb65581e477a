import { inspect } from 'node:util'

import { type BytesLike, toBytes } from '../../base/arguments'
import { ChainError, invalidArgument } from '../../base/errors'
import { typeOfCode } from '../batch'
import { checkInteger } from '../checks'
import { type EntryType, isDevice } from '../info'

export const BLOCK = 512

export type Field = readonly [start: number, end: number]

type TextField = 'name' | 'linkPath' | 'magic' | 'uname' | 'gname' | 'prefix'
export type NumberField =
  | 'mode'
  | 'uid'
  | 'gid'
  | 'size'
  | 'mtime'
  | 'checksum'
  | 'devMajor'
  | 'devMinor'
  | 'atime'
  | 'ctime'

export const FIELDS: Readonly<Record<TextField | NumberField, Field>> = {
  name: [0, 100],
  mode: [100, 108],
  uid: [108, 116],
  gid: [116, 124],
  size: [124, 136],
  mtime: [136, 148],
  checksum: [148, 156],
  linkPath: [157, 257],
  magic: [257, 265],
  uname: [265, 297],
  gname: [297, 329],
  devMajor: [329, 337],
  devMinor: [337, 345],
  prefix: [345, 500],
  // GNU has these two where ustar has its prefix.
  atime: [345, 357],
  ctime: [357, 369],
}
export const TYPE_FLAG = 156
export const GNU_MAGIC = 'ustar  \0'

const TYPE_LETTERS: Record<EntryType, string> = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  hardlink: 'h',
  characterDevice: 'c',
  blockDevice: 'b',
  fifo: 'p',
  other: '?',
}

/** The sum of a block's bytes, with its checksum field counted as spaces. */
export function checksumOf(block: Uint8Array | Int8Array): number {
  const [start, end] = FIELDS.checksum
  let sum = 0
  for (let at = 0; at < BLOCK; at++) sum += at >= start && at < end ? 0x20 : (block[at] as number)
  return sum
}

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
    const magic = this.bytes.toString('latin1', ...FIELDS.magic)
    return magic === GNU_MAGIC ? 'gnu' : magic.startsWith('ustar') ? 'ustar' : 'v7'
  }

  /** The name field alone. */
  get name(): string {
    return this.#text(FIELDS.name).toString()
  }

  /** The folders in front of `name`. Only ustar has them. */
  get prefix(): string {
    return this.#prefix().toString()
  }

  /** `prefix` and `name`, joined. */
  get path(): string {
    return this.pathBytes.toString()
  }

  get pathBytes(): Buffer {
    const [prefix, name] = [this.#prefix(), this.#text(FIELDS.name)]
    return Buffer.concat(prefix.length > 0 ? [prefix, Buffer.from('/'), name] : [name])
  }

  get linkPath(): string {
    return this.linkPathBytes.toString()
  }

  get linkPathBytes(): Buffer {
    return Buffer.from(this.#text(FIELDS.linkPath))
  }

  /** One character, such as `'0'` for a file or `'x'` for a pax header. */
  get typeFlag(): string {
    return this.bytes.toString('latin1', TYPE_FLAG, TYPE_FLAG + 1)
  }

  /** What `typeFlag` means. Long-name and pax headers are `'other'`. */
  get type(): EntryType {
    const flag = this.typeFlag
    return flag === 'D' ? 'directory' : '\u00007S'.includes(flag) ? 'file' : typeOfCode(flag.charCodeAt(0))
  }

  /** As stored: some writers include the bits of the file type. */
  get mode(): number {
    return this.#number('mode')
  }

  get uid(): number {
    return this.#number('uid')
  }

  get gid(): number {
    return this.#number('gid')
  }

  get size(): number {
    return this.#number('size')
  }

  get mtime(): Date {
    return new Date(this.#number('mtime') * 1000)
  }

  /** Only a GNU header can have it. */
  get atime(): Date | undefined {
    return this.#gnuTime('atime')
  }

  /** Only a GNU header can have it. */
  get ctime(): Date | undefined {
    return this.#gnuTime('ctime')
  }

  get uname(): string {
    return this.format === 'v7' ? '' : this.#text(FIELDS.uname).toString()
  }

  get gname(): string {
    return this.format === 'v7' ? '' : this.#text(FIELDS.gname).toString()
  }

  get devMajor(): number {
    return this.#number('devMajor')
  }

  get devMinor(): number {
    return this.#number('devMinor')
  }

  /** The stored checksum. */
  get checksum(): number {
    return this.#number('checksum')
  }

  /** Whether the checksum is right, as a sum of unsigned bytes or, as old writers had it, of signed ones. */
  get isValid(): boolean {
    const stored = this.#parse('checksum')
    return stored === checksumOf(this.bytes) || stored === checksumOf(new Int8Array(this.bytes))
  }

  /** Whether the block is all zeros, like the two that end an archive. */
  get isZero(): boolean {
    return this.bytes.every((byte) => byte === 0)
  }

  /** Like a line of `tar -tv`, with the time in UTC. It never throws, and escapes control characters. */
  toString(): string {
    const { type } = this
    const show = (field: NumberField): string => String(this.#parse(field) ?? '?')
    const time = new Date((this.#parse('mtime') ?? NaN) * 1000).toJSON()?.slice(0, -8).replace('T', ' ') ?? '?'
    const link = type === 'symlink' ? ` -> ${this.linkPath}` : type === 'hardlink' ? ` link to ${this.linkPath}` : ''
    return [
      TYPE_LETTERS[type] + permissions(this.#parse('mode') ?? 0),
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

  #text(field: Field): Buffer {
    const bytes = this.bytes.subarray(...field)
    const end = bytes.indexOf(0)
    return end < 0 ? bytes : bytes.subarray(0, end)
  }

  #prefix(): Buffer {
    return this.#text(this.format === 'ustar' ? FIELDS.prefix : [0, 0])
  }

  #gnuTime(field: NumberField): Date | undefined {
    const seconds = this.format === 'gnu' ? this.#parse(field) : undefined
    return seconds ? new Date(seconds * 1000) : undefined
  }

  #parse(field: NumberField): number | undefined {
    const bytes = this.bytes.subarray(...FIELDS[field])
    if ((bytes[0] as number) >= 0x80) {
      return Number(BigInt.asIntN(bytes.length * 8 - 1, BigInt(`0x${bytes.toString('hex')}`)))
    }
    const [text = ''] = bytes.toString('latin1').replaceAll('\0', '\n').trimStart().split('\n')
    return /^[0-7]* *$/.test(text) ? Number.parseInt(`0${text}`, 8) : undefined
  }

  #number(field: NumberField): number {
    const value = this.#parse(field)
    if (value !== undefined) return value
    const details = { stage: 'tar', offset: FIELDS[field][0] }
    throw new ChainError('ERR_CORRUPT', `the field \`${field}\` is not a number: is this block a tar header?`, details)
  }
}

function permissions(mode: number): string {
  const triple = (shift: number, special: number, letters: string): string => {
    const bits = mode >> shift
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + (mode & special ? letters : '-x').charAt(bits & 1)
  }
  return triple(6, 0o4000, 'Ss') + triple(3, 0o2000, 'Ss') + triple(0, 0o1000, 'Tt')
}

/** The number of 512-byte blocks that a body of `size` bytes takes. */
export function sectorsFor(size: number | bigint): number {
  return Math.ceil(checkInteger(size, 'size') / BLOCK)
}

/** The number of zeros that follow a body of `size` bytes, to fill its last block. */
export function paddingFor(size: number | bigint): number {
  return (BLOCK - (checkInteger(size, 'size') % BLOCK)) % BLOCK
}
