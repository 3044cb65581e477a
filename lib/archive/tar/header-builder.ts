import type { BigIntStats, Stats } from 'node:fs'

import { asBuffer, type BytesLike, describe, toBytes } from '../../base/arguments'
import { ChainError, invalidArgument } from '../../base/errors'
import { BLOCK, checksumOf, FIELDS, GNU_MAGIC, Header, type NumberField, TYPE_FLAG } from './header'
import { TYPE_CODES } from '../batch'
import { checkDate, checkInteger } from '../checks'
import { type EntryType, isDevice } from '../info'

type HeaderFormat = Header['format']

const MAGICS: Record<HeaderFormat, string> = { ustar: 'ustar\u000000', gnu: GNU_MAGIC, v7: '' }
const SLASH = 0x2f

/**
 * Makes one header block. A value that the format cannot hold throws `ERR_FIELD_OVERFLOW` and changes nothing.
 *
 * @example
 * const header = HeaderBuilder.ustar().path('notes.txt').size(5).mtime(new Date()).build()
 * const archive = Buffer.concat([header.bytes, Buffer.from('hello'), Buffer.alloc(paddingFor(5) + 1024)])
 */
export class HeaderBuilder {
  readonly #format: HeaderFormat
  readonly #block = Buffer.alloc(BLOCK)

  private constructor(format: HeaderFormat) {
    this.#format = format
    this.#block.write(MAGICS[format], FIELDS.magic[0], 'latin1')
    this.type('file').mode(0o644).uid(0).gid(0).size(0).mtime(new Date(0))
  }

  /** Starts a POSIX header, as pax also uses: an empty file with mode 0o644, owned by 0 and dated 1970. */
  static ustar(): HeaderBuilder {
    return new HeaderBuilder('ustar')
  }

  /** Starts a GNU header. It has no prefix, but takes large and negative numbers, `atime` and `ctime`. */
  static gnu(): HeaderBuilder {
    return new HeaderBuilder('gnu')
  }

  /** Starts a Version 7 header. It has no prefix, owner names, devices or FIFOs. */
  static v7(): HeaderBuilder {
    return new HeaderBuilder('v7')
  }

  /** Up to 100 bytes. ustar takes up to 256 if a slash divides them into a prefix and a name. */
  path(path: BytesLike): this {
    const bytes = nameBytes(path, 'path')
    if (this.#format !== 'ustar') return this.#text('name', bytes)
    const slash = bytes.length > 100 ? bytes.lastIndexOf(SLASH, Math.min(155, bytes.length - 2)) : 0
    if (slash <= 0) return this.#text('name', bytes).#text('prefix', '')
    return this.#text('name', bytes.subarray(slash + 1)).#text('prefix', bytes.subarray(0, slash))
  }

  /** Sets the name field alone. */
  name(name: BytesLike): this {
    return this.#text('name', name)
  }

  /** Sets ustar's prefix field alone. */
  prefix(prefix: BytesLike): this {
    return this.#needs('a prefix', 'ustar').#text('prefix', prefix)
  }

  /** The target of a link: up to 100 bytes. */
  linkPath(path: BytesLike): this {
    return this.#text('linkPath', path)
  }

  /** For any other type, use `typeFlag`. */
  type(type: Exclude<EntryType, 'other'>): this {
    if (!Object.hasOwn(TYPE_CODES, type)) {
      throw invalidArgument(`\`type\` must be one of ${Object.keys(TYPE_CODES).join(', ')}`)
    }
    if (isDevice(type) || type === 'fifo') this.#needs('a device or a FIFO', 'ustar', 'gnu')
    return this.typeFlag(String.fromCharCode(TYPE_CODES[type]))
  }

  /** One ASCII character, such as `'x'` for a pax header or `'L'` for a GNU long name. */
  typeFlag(flag: string): this {
    if (typeof flag !== 'string' || Buffer.byteLength(flag) !== 1) {
      throw invalidArgument('`typeFlag` must be one ASCII character')
    }
    this.#block[TYPE_FLAG] = flag.charCodeAt(0)
    return this
  }

  mode(mode: number): this {
    return this.#number('mode', checkInteger(mode, 'mode'))
  }

  uid(uid: number | bigint): this {
    return this.#number('uid', checkInteger(uid, 'uid'))
  }

  gid(gid: number | bigint): this {
    return this.#number('gid', checkInteger(gid, 'gid'))
  }

  size(size: number | bigint): this {
    return this.#number('size', checkInteger(size, 'size'))
  }

  /** Rounded down to a second. */
  mtime(time: Date): this {
    return this.#time('mtime', time)
  }

  /** GNU only. */
  atime(time: Date): this {
    return this.#needs('an atime', 'gnu').#time('atime', time)
  }

  /** GNU only. */
  ctime(time: Date): this {
    return this.#needs('a ctime', 'gnu').#time('ctime', time)
  }

  /** Up to 32 bytes. */
  uname(name: BytesLike): this {
    return this.#needs('an owner name', 'ustar', 'gnu').#text('uname', name)
  }

  /** Up to 32 bytes. */
  gname(name: BytesLike): this {
    return this.#needs('a group name', 'ustar', 'gnu').#text('gname', name)
  }

  devMajor(major: number): this {
    return this.#needs('a device', 'ustar', 'gnu').#number('devMajor', checkInteger(major, 'devMajor'))
  }

  devMinor(minor: number): this {
    return this.#needs('a device', 'ustar', 'gnu').#number('devMinor', checkInteger(minor, 'devMinor'))
  }

  /** Takes the type, mode, ids, size, mtime and device numbers from `fs.stat` or `fs.lstat`. */
  stats(stats: Stats | BigIntStats): this {
    const type = typeOfStats(stats)
    const trial = new HeaderBuilder(this.#format)
    this.#block.copy(trial.#block)
    trial.type(type).mode(Number(stats.mode) & 0o7777)
    trial.uid(stats.uid).gid(stats.gid).mtime(stats.mtime)
    trial.size(type === 'file' ? stats.size : 0)
    if (isDevice(type)) {
      const [major, minor] = splitDevice(BigInt(stats.rdev))
      trial.devMajor(Number(major)).devMinor(Number(minor))
    }
    trial.#block.copy(this.#block)
    return this
  }

  /** The header, with its checksum. The builder can go on being used. */
  build(): Header {
    this.#block.write(`${checksumOf(this.#block).toString(8).padStart(6, '0')}\0 `, FIELDS.checksum[0], 'latin1')
    return new Header(this.#block)
  }

  #overflow(what: string, cure: string): ChainError {
    return new ChainError('ERR_FIELD_OVERFLOW', `a ${this.#format} header cannot hold ${what}: ${cure}`, {
      stage: 'tar',
    })
  }

  #needs(what: string, ...formats: HeaderFormat[]): this {
    if (formats.includes(this.#format)) return this
    throw this.#overflow(what, `use HeaderBuilder.${formats[0]}()`)
  }

  #text(field: keyof typeof FIELDS, text: BytesLike): this {
    const [bytes, [start, end]] = [nameBytes(text, field), FIELDS[field]]
    if (bytes.length > end - start)
      throw this.#overflow(`a ${field} of ${bytes.length} bytes`, 'put it in a pax record')
    this.#block.fill(0, start, end).set(bytes, start)
    return this
  }

  #time(field: NumberField, time: Date): this {
    return this.#number(field, Math.floor(checkDate(time, field) / 1000))
  }

  #number(field: NumberField, value: number): this {
    const [start, end] = FIELDS[field]
    const width = end - start
    if (value >= 0 && value < 8 ** (width - 1)) return this.#text(field, value.toString(8).padStart(width - 1, '0'))
    if (this.#format !== 'gnu')
      throw this.#overflow(`the ${field} ${value}`, 'use HeaderBuilder.gnu(), or a pax record')
    const base256 = BigInt.asUintN(width * 8, BigInt(value)) | (1n << BigInt(width * 8 - 1))
    this.#block.write(base256.toString(16), start, 'hex')
    return this
  }
}

function nameBytes(name: BytesLike, field: string): Buffer {
  const bytes = asBuffer(toBytes(name, `\`${field}\``))
  if (bytes.includes(0)) throw invalidArgument(`\`${field}\` cannot hold a NUL`)
  return bytes
}

function typeOfStats(stats: Stats | BigIntStats): Exclude<EntryType, 'other'> {
  if (typeof stats?.isFile !== 'function') throw invalidArgument(`expected an fs.Stats, but got ${describe(stats)}`)
  if (stats.isFile()) return 'file'
  if (stats.isDirectory()) return 'directory'
  if (stats.isSymbolicLink()) return 'symlink'
  if (stats.isCharacterDevice()) return 'characterDevice'
  if (stats.isBlockDevice()) return 'blockDevice'
  if (stats.isFIFO()) return 'fifo'
  throw invalidArgument('tar has no type for a socket')
}

/** Each system packs the two numbers in its own way. */
function splitDevice(device: bigint): [major: bigint, minor: bigint] {
  if (process.platform === 'darwin') return [(device >> 24n) & 0xffn, device & 0xffffffn]
  return [
    ((device >> 8n) & 0xfffn) | ((device >> 32n) & 0xfffff000n),
    (device & 0xffn) | ((device >> 12n) & 0xffffff00n),
  ]
}
