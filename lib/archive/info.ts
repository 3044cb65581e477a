// What an entry is, in any format. A format's folder extends these types with fields of its own.
import type { BytesLike } from '../base/arguments'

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

/** A run of a sparse file that holds data. */
export interface Extent {
  offset: number
  length: number
}

/** What every format says about an entry. */
export interface CommonInfo {
  /** As stored, so it may start with `./` or `/`, hold `..`, or end in a slash. */
  path: string
  /** The stored bytes of `path`, which need not be UTF-8. */
  pathBytes: Buffer
  type: EntryType
  /** The length of the contents, holes included. 0 for a directory, a link or a device. */
  size: number
  /** The bytes that the archive holds for the contents. */
  storedSize: number
  /** Permission, setuid, setgid and sticky bits. */
  mode: number
  mtime: Date
  /** `mtime` in nanoseconds since 1970. */
  mtimeNs: bigint
  /** The target of a symlink or a hard link. */
  linkPath: string | undefined
}

/** What else a file system knows about a file. Not every format stores it. */
export interface FileAttributes {
  uid: number
  gid: number
  /** Empty if the archive has none. */
  uname: string
  /** Empty if the archive has none. */
  gname: string
  atime: Date | undefined
  atimeNs: bigint | undefined
  ctime: Date | undefined
  ctimeNs: bigint | undefined
  linkPathBytes: Buffer | undefined
  /** 0 unless the entry is a device. */
  devMajor: number
  /** 0 unless the entry is a device. */
  devMinor: number
  /** Extended attributes, by name. */
  xattrs: Readonly<Record<string, Buffer>>
  /** Where a sparse file has data. The rest of it reads as zeros. */
  sparse: readonly Extent[] | undefined
}

/** An entry as code that knows no format sees it. */
export type AnyInfo = CommonInfo & Partial<FileAttributes>

/** An entry to write in any format. */
export interface CommonInit {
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
  xattrs?: Readonly<Record<string, BytesLike>> | undefined
  /**
   * Keeps the time zone out of what is stored.
   *
   * @internal
   */
  isDeterministic?: boolean | undefined
}

/** How long an entry's contents are, and where they have holes. */
export interface BodyLayout {
  size: number
  sparse?: readonly Extent[] | undefined
}

export const hasBody = (type: EntryType): boolean => type === 'file' || type === 'other'

export const isDevice = (type: EntryType): boolean => type === 'characterDevice' || type === 'blockDevice'
