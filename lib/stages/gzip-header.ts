// Converts a gzip member's header between its public form and the core's.
import { types } from 'node:util'

import { type BytesLike, describe, toBytes } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import type { GzipHeaderArguments, GzipHeaderEvent } from '../engine/boundary'

/** The header that `gzip()` writes. */
export interface GzipHeaderFields {
  /** The original file's name, in Latin-1 characters. */
  name?: string
  /** In Latin-1 characters. */
  comment?: string
  /** A `Date`, or seconds since 1970. It is stored in whole seconds, up to the year 2106. Default: none. */
  mtime?: Date | number
  /** RFC 1952's code for the operating system. Default: 255, "unknown". */
  os?: number
  /** Marks the data as probably text. */
  text?: boolean
  /** Adds a checksum of the header. */
  headerCrc?: boolean
  /** Subfields. An `id` is two Latin-1 characters or two bytes. With 4 bytes each added, they fit in 65,535. */
  extra?: readonly { id: BytesLike; data: BytesLike }[]
}

/** A gzip member's header, as read. */
export interface GzipHeader {
  /** Read as Latin-1. It comes from the file, so never use it as a path unchecked. */
  name?: string
  comment?: string
  /** Absent if the header has no time. */
  mtime?: Date
  os: number
  text: boolean
  headerCrc: boolean
  /** The subfields, each `id` as two Latin-1 characters. Empty if the extra field is not made of subfields. */
  extra: { id: string; data: Buffer }[]
  /** The whole extra field, if there is one. */
  extraBytes?: Buffer
}

/** A header that was read can be written again, so its `extraBytes` passes. `extra` has the same subfields. */
type HeaderToWrite = GzipHeaderFields & Pick<GzipHeader, 'extraBytes'>

const HEADER_FIELDS: KnownOptions<HeaderToWrite> = knownOptions({
  name: ['filename'],
  comment: [],
  mtime: ['time', 'timestamp', 'modified', 'lastModified'],
  os: ['operatingSystem'],
  text: [],
  headerCrc: ['hcrc', 'crc'],
  extra: ['extraField', 'subfields'],
  extraBytes: [],
})

const MAX_EXTRA = 0xffff
const MAX_TIME = 0xffffffff

/** @internal */
export function headerToCore(header: HeaderToWrite | undefined): GzipHeaderArguments {
  const { name, comment, mtime, os, text, headerCrc, extra } = checkOptions(header, 'gzip: `header`', HEADER_FIELDS)
  return {
    name: name === undefined ? undefined : toTerminated(name, 'name'),
    comment: comment === undefined ? undefined : toTerminated(comment, 'comment'),
    mtime: mtime === undefined ? undefined : toSeconds(mtime),
    extra: extra === undefined ? undefined : joinSubfields(extra),
    os,
    text,
    headerCrc,
  }
}

/** @internal */
export function headerFromCore({ name, comment, extra, mtime, os, text, headerCrc }: GzipHeaderEvent): GzipHeader {
  const header: GzipHeader = { os, text, headerCrc, extra: extra ? splitSubfields(extra) : [] }
  if (name) header.name = name.toString('latin1')
  if (comment) header.comment = comment.toString('latin1')
  if (mtime) header.mtime = new Date(mtime * 1000)
  if (extra) header.extraBytes = extra
  return header
}

function invalidField(field: string, problem: string): Error {
  return invalidArgument(`gzip: \`header.${field}\` ${problem}`)
}

function toLatin1(text: string, field: string): Buffer {
  if (typeof text !== 'string') throw invalidField(field, `must be a string, but got ${describe(text)}`)
  const outsideLatin1 = /[\u0100-\u{10ffff}]/u.exec(text)
  if (outsideLatin1) {
    const cure = "to store UTF-8 as the gzip tool does, pass Buffer.from(text).toString('latin1')"
    throw invalidField(field, `must be Latin-1, which has no ${JSON.stringify(outsideLatin1[0])}: ${cure}`)
  }
  return Buffer.from(text, 'latin1')
}

function toTerminated(text: string, field: string): Buffer {
  const bytes = toLatin1(text, field)
  if (bytes.includes(0)) throw invalidField(field, 'must not hold a NUL, which would end it')
  return bytes
}

function toSeconds(mtime: Date | number): number {
  const seconds = types.isDate(mtime) ? mtime.getTime() / 1000 : mtime
  if (typeof seconds === 'number' && seconds >= 0 && seconds < MAX_TIME + 1) return Math.floor(seconds)
  throw invalidField('mtime', 'must be a Date, or seconds (not milliseconds) since 1970, from 1970 to 2106')
}

function joinSubfields(extra: NonNullable<GzipHeaderFields['extra']>): Buffer | undefined {
  if (!Array.isArray(extra)) throw invalidField('extra', `must be an array of { id, data }, but got ${describe(extra)}`)
  const subfields = extra.map((subfield: (typeof extra)[number], index) => {
    const [given, field] = [subfield?.id, `extra[${index}]`]
    const id =
      typeof given === 'string' ? toLatin1(given, `${field}.id`) : toBytes(given, `gzip: \`header.${field}.id\``)
    if (id.length !== 2) throw invalidField(`${field}.id`, `must be 2 bytes, but has ${id.length}`)
    if (id[1] === 0) throw invalidField(`${field}.id`, 'must not end in a zero byte: those ids are reserved')
    return { id, data: toBytes(subfield.data, `gzip: \`header.${field}.data\``) }
  })
  const size = subfields.reduce((sum, { data }) => sum + 4 + data.length, 0)
  if (size > MAX_EXTRA) {
    throw invalidField('extra', `must fit in 65,535 bytes, counting 4 for each subfield, but takes ${size}`)
  }
  if (size === 0) return undefined
  return Buffer.concat(subfields.flatMap(({ id, data }) => [id, Uint8Array.of(data.length, data.length >> 8), data]))
}

function splitSubfields(extra: Buffer): GzipHeader['extra'] {
  const subfields: GzipHeader['extra'] = []
  let start = 0
  while (start + 4 <= extra.length) {
    const end = start + 4 + extra.readUInt16LE(start + 2)
    subfields.push({ id: extra.toString('latin1', start, start + 2), data: extra.subarray(start + 4, end) })
    start = end
  }
  return start === extra.length ? subfields : []
}
