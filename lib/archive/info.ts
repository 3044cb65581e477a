import type { BytesLike } from '../base/arguments'
import type { Header } from './tar/header'

/** What an entry is. A volume label, and any type flag that is not listed here, is `'other'`. */
export type EntryType =
  | 'file'
  | 'directory'
  | 'symlink'
  | 'hardlink'
  | 'characterDevice'
  | 'blockDevice'
  | 'fifo'
  | 'other'

/** A dialect of tar. `'pax'` is ustar with extended headers. */
export type TarFormat = 'pax' | 'gnu' | 'ustar' | 'v7'

/** A run of a sparse file that holds data. */
export interface Extent {
  offset: number
  length: number
}

/** What an archive says about one entry. Long names and pax records have been applied. */
export interface EntryInfo {
  /** As stored, so it may start with `./` or `/`, hold `..`, or end in a slash. */
  path: string
  /** The stored bytes of `path`, which need not be UTF-8. */
  pathBytes: Buffer
  type: EntryType
  /** The length of the contents, holes included. 0 for a directory, a link or a device. */
  size: number
  /** The bytes that the archive holds at `dataOffset`, without padding. */
  storedSize: number
  /** Permission, setuid, setgid and sticky bits. */
  mode: number
  uid: number
  gid: number
  /** Empty if the archive has none. */
  uname: string
  /** Empty if the archive has none. */
  gname: string
  mtime: Date
  /** `mtime` in nanoseconds since 1970. */
  mtimeNs: bigint
  atime: Date | undefined
  atimeNs: bigint | undefined
  ctime: Date | undefined
  ctimeNs: bigint | undefined
  /** The target of a symlink or a hard link. */
  linkPath: string | undefined
  linkPathBytes: Buffer | undefined
  /** 0 unless the entry is a device. */
  devMajor: number
  /** 0 unless the entry is a device. */
  devMinor: number
  /** The entry's own pax records, known or not. */
  pax: Readonly<Record<string, string>>
  /** The global pax records in force. */
  globalPax: Readonly<Record<string, string>>
  /** Extended attributes, by name. */
  xattrs: Readonly<Record<string, Buffer>>
  /** The character set of the contents, if a pax record names it. */
  charset: string | undefined
  comment: string | undefined
  /** Where a sparse file has data. The rest of it reads as zeros. */
  sparse: readonly Extent[] | undefined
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
export interface EntryInit {
  /** A directory gets a slash at the end. */
  path: string | Uint8Array
  /** Used instead of `path` if `path` is just these bytes as text. */
  pathBytes?: Uint8Array | undefined
  /** Default: `'directory'` if the path ends in a slash, and otherwise `'file'`. */
  type?: EntryType | undefined
  /** Only a stream needs it, and only to save being spooled. The data must have exactly this size. */
  size?: number | undefined
  /** Default: 0o755 for a directory, 0o777 for a symlink, and otherwise 0o644. */
  mode?: number | undefined
  uid?: number | undefined
  gid?: number | undefined
  uname?: string | undefined
  gname?: string | undefined
  /** Stored in whole seconds: give `mtimeNs` for more. Default: now. */
  mtime?: Date | undefined
  /** Like `atimeNs` and `ctimeNs`, it is ignored if the `Date` beside it says another time. */
  mtimeNs?: bigint | undefined
  atime?: Date | undefined
  atimeNs?: bigint | undefined
  ctime?: Date | undefined
  ctimeNs?: bigint | undefined
  linkPath?: string | Uint8Array | undefined
  linkPathBytes?: Uint8Array | undefined
  devMajor?: number | undefined
  devMinor?: number | undefined
  /** More pax records. Those that the other fields stand for, such as `path` and `size`, are ignored. */
  pax?: Readonly<Record<string, BytesLike>> | undefined
  /** Global records that must be in force. A global header is written first if they are not. */
  globalPax?: Readonly<Record<string, BytesLike>> | undefined
  xattrs?: Readonly<Record<string, BytesLike>> | undefined
  charset?: string | undefined
  comment?: string | undefined
  /** Gives an entry of type `'other'` its type flag. */
  header?: Header | undefined
}

export const TYPE_FLAGS: Readonly<Record<Exclude<EntryType, 'other'>, string>> = {
  file: '0',
  hardlink: '1',
  symlink: '2',
  characterDevice: '3',
  blockDevice: '4',
  directory: '5',
  fifo: '6',
}

/** By the flag's byte. The last four are old, contiguous and sparse files, and GNU's dump directories. */
const TYPES: EntryType[] = Array.from({ length: 256 }, () => 'other')
for (const [type, flag] of Object.entries(TYPE_FLAGS)) TYPES[flag.charCodeAt(0)] = type as EntryType
for (const flag of '\u00007SD') TYPES[flag.charCodeAt(0)] = flag === 'D' ? 'directory' : 'file'

export const typeOfFlag = (flag: number): EntryType => TYPES[flag] ?? 'other'

export const hasBody = (type: EntryType): boolean => type === 'file' || type === 'other'

export const isDevice = (type: EntryType): boolean => type === 'characterDevice' || type === 'blockDevice'
