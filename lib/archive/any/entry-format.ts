// The entries of an archive that may be tar or zip. Each is one of that format's own.
import { ENTRY_OF_ZIP } from '../../engine/boundary'
import { EntryDecoder } from '../batch-decoder'
import type { EntryFormat } from '../entry-format'
import type { HeapBudget } from '../heap'
import { TAR_ENTRIES } from '../tar/entry-format'
import type { EntryInfo } from '../tar/info'
import { ZIP_ENTRIES } from '../zip/entry-format'
import type { ZipEntryInfo } from '../zip/info'

/** What a tar or a zip archive says about an entry. Only that of a zip has `crc32`. */
export type AnyEntryInfo = EntryInfo | ZipEntryInfo

export const isOfZip = (info: object): info is ZipEntryInfo => 'crc32' in info

const formatOf = (info: object): EntryFormat => (isOfZip(info) ? ZIP_ENTRIES : TAR_ENTRIES)

class AnyDecoder extends EntryDecoder<AnyEntryInfo> {
  readonly #tar: EntryDecoder<EntryInfo>
  readonly #zip: EntryDecoder<ZipEntryInfo>

  constructor(budget: HeapBudget | undefined) {
    super()
    this.#tar = TAR_ENTRIES.createDecoder(budget)
    this.#zip = ZIP_ENTRIES.createDecoder(budget)
  }

  override next(): AnyEntryInfo {
    const decoder = this.bytes[this.at] === ENTRY_OF_ZIP ? this.#zip : this.#tar
    decoder.load(this.bytes).at = this.at + 1
    const info = decoder.next()
    this.at = decoder.at
    return info
  }
}

export const ANY_ENTRIES: EntryFormat<AnyEntryInfo> = {
  name: 'archive',
  spoolsInCore: true,
  declareDefault: () => TAR_ENTRIES.declareDefault(),
  createDecoder: (budget) => new AnyDecoder(budget),
  bodySizeOf: (info) => formatOf(info).bodySizeOf(info),
  bodyOffsetOf: (info) => formatOf(info).bodyOffsetOf(info),
  fixedFieldsOf: (info) => formatOf(info).fixedFieldsOf(info),
  recordsOf: (info) => formatOf(info).recordsOf(info),
  storedOwnersOf: (info) => formatOf(info).storedOwnersOf(info),
  otherTypeCodeOf: (info) => formatOf(info).otherTypeCodeOf(info),
}
