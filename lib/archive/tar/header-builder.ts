// Makes one header block. The core lays it out: see src/tar/header/builder.rs.
import type { BigIntStats, Stats } from 'node:fs'

import { type BytesLike, describe, toBytes } from '../../base/arguments'
import { invalidArgument } from '../../base/errors'
import type { HeaderFieldArguments } from '../../engine/boundary'
import { call } from '../../engine/functions'
import { TYPE_CODES } from '../batch'
import { checkDate, checkInteger } from '../checks'
import { type EntryType, isDevice } from '../info'
import { Header } from './header'

type Field = HeaderFieldArguments['field']

/**
 * Makes one header block. A value that the format cannot hold throws `ERR_FIELD_OVERFLOW` and changes nothing.
 *
 * @example
 * const header = HeaderBuilder.ustar().path('notes.txt').size(5).mtime(new Date()).build()
 * const archive = Buffer.concat([header.bytes, Buffer.from('hello'), Buffer.alloc(paddingFor(5) + 1024)])
 */
export class HeaderBuilder {
  /** Always a whole header. It is replaced, never changed. */
  #block: Buffer

  private constructor(block: Buffer) {
    this.#block = block
  }

  /** Starts a POSIX header, as pax also uses: an empty file with mode 0o644, owned by 0 and dated 1970. */
  static ustar(): HeaderBuilder {
    return new HeaderBuilder(call('blankHeader', { format: 'ustar' }))
  }

  /** Starts a GNU header. It has no prefix, but takes large and negative numbers, `atime` and `ctime`. */
  static gnu(): HeaderBuilder {
    return new HeaderBuilder(call('blankHeader', { format: 'gnu' }))
  }

  /** Starts a Version 7 header. It has no prefix, owner names, devices or FIFOs. */
  static v7(): HeaderBuilder {
    return new HeaderBuilder(call('blankHeader', { format: 'v7' }))
  }

  /** Starts from a copy of `header`, in its format. Only the fields that are set change, and the checksum. */
  static from(header: Header): HeaderBuilder {
    if (!(header instanceof Header)) throw invalidArgument(`expected a Header, but got ${describe(header)}`)
    // Setting any field gives the block a right checksum, which `header` may lack.
    return new HeaderBuilder(header.bytes).#set('typeFlag', header.typeFlag.charCodeAt(0))
  }

  /** Up to 100 bytes. ustar takes up to 256 if a slash divides them into a prefix and a name. */
  path(path: BytesLike): this {
    return this.#text('path', path)
  }

  /** Sets the name field alone. */
  name(name: BytesLike): this {
    return this.#text('name', name)
  }

  /** Sets ustar's prefix field alone. */
  prefix(prefix: BytesLike): this {
    return this.#require('prefix').#text('prefix', prefix)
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
    return this.#set('type', TYPE_CODES[type])
  }

  /** One ASCII character, such as `'x'` for a pax header or `'L'` for a GNU long name. */
  typeFlag(flag: string): this {
    if (typeof flag !== 'string' || Buffer.byteLength(flag) !== 1) {
      throw invalidArgument('`typeFlag` must be one ASCII character')
    }
    return this.#set('typeFlag', flag.charCodeAt(0))
  }

  /** The permission bits, such as `0o644`. */
  mode(mode: number): this {
    return this.#set('mode', checkInteger(mode, 'mode'))
  }

  /** The owner's numeric id. */
  uid(uid: number | bigint): this {
    return this.#set('uid', checkInteger(uid, 'uid'))
  }

  /** The group's numeric id. */
  gid(gid: number | bigint): this {
    return this.#set('gid', checkInteger(gid, 'gid'))
  }

  /** The length of the body that follows, without padding. */
  size(size: number | bigint): this {
    return this.#set('size', checkInteger(size, 'size'))
  }

  /** Rounded down to a second. */
  mtime(time: Date): this {
    return this.#time('mtime', time)
  }

  /** GNU only. */
  atime(time: Date): this {
    return this.#require('atime').#time('atime', time)
  }

  /** GNU only. */
  ctime(time: Date): this {
    return this.#require('ctime').#time('ctime', time)
  }

  /** Up to 32 bytes. */
  uname(name: BytesLike): this {
    return this.#require('uname').#text('uname', name)
  }

  /** Up to 32 bytes. */
  gname(name: BytesLike): this {
    return this.#require('gname').#text('gname', name)
  }

  /** A device's major number. */
  devMajor(major: number): this {
    return this.#require('devMajor').#set('devMajor', checkInteger(major, 'devMajor'))
  }

  /** A device's minor number. */
  devMinor(minor: number): this {
    return this.#require('devMinor').#set('devMinor', checkInteger(minor, 'devMinor'))
  }

  /** Takes the type, mode, ids, size, mtime and device numbers from `fs.stat` or `fs.lstat`. */
  stats(stats: Stats | BigIntStats): this {
    const type = typeOfStats(stats)
    const before = this.#block
    try {
      this.type(type).mode(Number(stats.mode) & 0o7777)
      this.uid(stats.uid).gid(stats.gid).mtime(stats.mtime)
      this.size(type === 'file' ? stats.size : 0)
      if (isDevice(type)) {
        const [major, minor] = splitDevice(BigInt(stats.rdev))
        this.devMajor(Number(major)).devMinor(Number(minor))
      }
    } catch (error) {
      this.#block = before
      throw error
    }
    return this
  }

  /** The header, with its checksum. The builder can go on being used. */
  build(): Header {
    return new Header(this.#block)
  }

  /** Throws if the format lacks the field. That is reported before anything that is wrong with the value. */
  #require(field: Field): this {
    call('checkHeaderField', { block: this.#block, field })
    return this
  }

  #text(field: Field, text: BytesLike): this {
    return this.#set(field, toBytes(text, `\`${field}\``))
  }

  #time(field: Field, time: Date): this {
    return this.#set(field, Math.floor(checkDate(time, field) / 1000))
  }

  #set(field: Field, value: Uint8Array | number): this {
    this.#block = call('setHeaderField', { block: this.#block, field, value })
    return this
  }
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

/** Each system packs a device's major and minor number into `rdev` in its own way. */
function splitDevice(device: bigint): [major: bigint, minor: bigint] {
  if (process.platform === 'darwin') return [(device >> 24n) & 0xffn, device & 0xffffffn]
  return [
    ((device >> 8n) & 0xfffn) | ((device >> 32n) & 0xfffff000n),
    (device & 0xffn) | ((device >> 12n) & 0xffffff00n),
  ]
}
