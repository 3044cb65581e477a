// Makes and reads the body of a pax header. The core has the syntax: see src/tar/header/pax_body.rs.
import { type BytesLike, toBytes } from '../../base/arguments'
import { invalidArgument } from '../../base/errors'
import { call } from '../../engine/functions'
import { nameOf, type Pair, pairsOf, type Text } from '../batch-encoder'
import type { PaxValues } from './info'

/** One line of a pax header. */
export interface PaxRecord {
  key: string
  value: string
  /** The bytes of `value`, which need not be text. */
  valueBytes: Buffer
}

function encodeRecord(key: string, value: Uint8Array): Buffer {
  const record = typeof key === 'string' && call('encodePaxRecord', { key: Buffer.from(key), value })
  if (record) return record
  throw invalidArgument('a pax key must be a string that is not empty, and holds neither `=` nor a NUL')
}

const withoutNumber = (value: PaxValues[string]): BytesLike =>
  typeof value === 'number' || typeof value === 'bigint' ? String(value) : value

/** The keys and values of `records`. Where a value is just its `bytes` as text, those are taken. */
export function paxPairsOf(
  records: PaxValues | undefined,
  field: string,
  bytes?: Readonly<Record<string, Uint8Array>>,
): Pair[] {
  return pairsOf(records, field, (value, stored, key) =>
    nameOf(withoutNumber(value) as Text, stored ?? bytes?.[key], `${field}.${key}`),
  )
}

export function checkPaxKey(key: string): string {
  encodeRecord(key, new Uint8Array(0))
  return key
}

/**
 * Makes the body of a pax header.
 *
 * @example
 * const body = new PaxBuilder().add('path', longName).add('mtime', '1700000000.25').build()
 * const header = HeaderBuilder.ustar().path('PaxHeader').typeFlag('x').size(body.length).build()
 */
export class PaxBuilder {
  readonly #records: Buffer[] = []

  /** Adds a record. Records keep their order, and a key may repeat. */
  add(key: string, value: BytesLike | number | bigint): this {
    const bytes = toBytes(withoutNumber(value), 'a pax value')
    this.#records.push(encodeRecord(key, bytes))
    return this
  }

  /** The records so far, without padding. */
  build(): Buffer {
    return Buffer.concat(this.#records)
  }
}

/**
 * The records in the body of a pax header, in order. Zeros after the last are ignored, and a malformed record
 * throws `ERR_CORRUPT`.
 *
 * @example
 * parsePax('12 path=a/b\n') // [{ key: 'path', value: 'a/b', valueBytes }]
 */
export function parsePax(bytes: BytesLike): PaxRecord[] {
  const records = call('parsePaxBody', { body: toBytes(bytes) })
  return records.map(({ key, value }) => ({ key: key.toString(), value: value.toString(), valueBytes: value }))
}
