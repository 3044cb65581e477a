// What the batch decoder and encoder share. A batch is many entries in one buffer, as they cross to and from
// the core. src/archive/batch.rs describes the layout.
import type { EntryType } from './info'

/** The number that stands for each type. Any other number is an entry of type `'other'`. */
export const TYPE_CODES: Readonly<Record<Exclude<EntryType, 'other'>, number>> = {
  file: 0x30,
  hardlink: 0x31,
  symlink: 0x32,
  characterDevice: 0x33,
  blockDevice: 0x34,
  directory: 0x35,
  fifo: 0x36,
}

const TYPES: EntryType[] = Array.from({ length: 256 }, () => 'other')
for (const [type, code] of Object.entries(TYPE_CODES)) TYPES[code] = type as EntryType

export const typeOfCode = (code: number): EntryType => TYPES[code] ?? 'other'

export const NO_RECORDS: Readonly<Record<string, never>> = Object.freeze({})

export type BytePair = readonly [Buffer, Buffer]

/**
 * The stored key and value of each record that is not UTF-8, so that writing it again loses nothing. They are
 * found by the object that holds the records, which a copy of an entry shares with the original.
 */
export const storedRecords: WeakMap<object, ReadonlyMap<string, BytePair>> = new WeakMap()
