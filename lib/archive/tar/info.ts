// What tar adds to the common description of an entry.
import type { BytesLike } from '../../base/arguments'
import type { CommonInfo, CommonInit, FileAttributes } from '../info'
import type { Header } from './header'

/** A dialect of tar. `'pax'` is ustar with extended headers. */
export type TarFormat = 'pax' | 'gnu' | 'ustar' | 'v7'

/** Pax records to write. A number is stored as its decimal text. */
export type PaxValues = Readonly<Record<string, BytesLike | number | bigint>>

/** What an archive says about one entry. Long names and pax records have been applied. */
export interface EntryInfo extends CommonInfo, FileAttributes {
  /** The bytes that the archive holds at `dataOffset`, without padding. */
  storedSize: number
  /** The entry's own pax records, known or not. */
  pax: Readonly<Record<string, string>>
  /** The global pax records in force. */
  globalPax: Readonly<Record<string, string>>
  /** The stored bytes of those values of `pax` that are not UTF-8, other than `xattrs`. */
  binaryPax: Readonly<Record<string, Buffer>>
  /** The same for `globalPax`. */
  binaryGlobalPax: Readonly<Record<string, Buffer>>
  /** The character set of the contents, if a pax record names it. */
  charset: string | undefined
  comment: string | undefined
  /** `'pax'` if the entry has pax records of its own, and otherwise the dialect of its header. */
  format: TarFormat
  /** The entry's own block, without what long names and pax records change. */
  header: Header
  /** Where `header` is in the decoded archive. */
  headerOffset: number
  /** Where the stored contents are in the decoded archive. */
  dataOffset: number
}

/** An entry to write. An `EntryInfo` serves, also with some fields changed: `{ ...info, mode: 0o600 }`. */
export interface EntryInit extends CommonInit {
  /** More pax records. Those that the other fields stand for, such as `path` and `size`, are ignored. */
  pax?: PaxValues | undefined
  /** Each is used instead of its value in `pax`, if that is just these bytes as text. */
  binaryPax?: Readonly<Record<string, Uint8Array>> | undefined
  /** Global records that must be in force. A global header is written first if they are not. */
  globalPax?: PaxValues | undefined
  charset?: string | undefined
  comment?: string | undefined
  /** Gives an entry of type `'other'` its type flag. */
  header?: Header | undefined
}

/** What `map` can change. An entry's type and size are always its own. */
export type EntryChanges = Partial<Omit<EntryInit, 'type' | 'size' | 'header'>>
