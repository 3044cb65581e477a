import { asBuffer, type BytesLike, toBytes } from '../../base/arguments'
import { ChainError, invalidArgument } from '../../base/errors'

/** One line of a pax header. */
export interface PaxRecord {
  key: string
  value: string
  /** The bytes of `value`, which need not be text. */
  valueBytes: Buffer
}

export function checkPaxKey(key: string): string {
  if (typeof key === 'string' && key !== '' && !key.includes('=') && !key.includes('\0')) return key
  throw invalidArgument('a pax key must be a string that is not empty, and holds neither `=` nor a NUL')
}

/**
 * Makes the body of a pax header.
 *
 * @example
 * const body = new PaxBuilder().add('path', longName).add('mtime', '1700000000.25').build()
 * const header = HeaderBuilder.ustar().path('PaxHeader').typeFlag('x').size(body.length).build()
 */
export class PaxBuilder {
  readonly #parts: Buffer[] = []

  /** Adds a record. Records keep their order, and a key may repeat. */
  add(key: string, value: BytesLike | number | bigint): this {
    const bytes = toBytes(typeof value === 'number' || typeof value === 'bigint' ? String(value) : value, 'a pax value')
    const line = Buffer.concat([Buffer.from(` ${checkPaxKey(key)}=`), bytes, Buffer.from('\n')])
    // The length counts its own digits, which can give it one more.
    const length = line.length + String(line.length + String(line.length).length).length
    this.#parts.push(Buffer.from(String(length)), line)
    return this
  }

  /** The records so far, without padding. */
  build(): Buffer {
    return Buffer.concat(this.#parts)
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
  const body = asBuffer(toBytes(bytes))
  const last = body.findLastIndex((byte) => byte !== 0)
  const records: PaxRecord[] = []
  for (let offset = 0; offset <= last;) {
    const digits = /^\d+$/.exec(body.toString('latin1', offset, body.indexOf(' ', offset)))?.[0] ?? ''
    const end = offset + Number(digits)
    const pair = body.subarray(offset + digits.length + 1, Math.max(0, end - 1))
    const equals = pair.indexOf('=')
    if (equals < 1 || body[end - 1] !== 0x0a || pair.subarray(0, equals).includes(0)) {
      throw new ChainError('ERR_CORRUPT', 'a pax record is not of the form `LENGTH KEY=VALUE`', {
        stage: 'tar',
        offset,
      })
    }
    const valueBytes = Buffer.from(pair.subarray(equals + 1))
    records.push({ key: pair.toString('utf8', 0, equals), value: valueBytes.toString(), valueBytes })
    offset = end
  }
  return records
}
