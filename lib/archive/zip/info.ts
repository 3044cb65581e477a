// What zip adds to the common description of an entry.
import type { CommonInfo, CommonInit } from '../info'

/** The methods that can be written. */
export type ZipWriteMethod = 'deflate' | 'store' | 'zstd'

/** How an entry is compressed. Reading one that is `'unknown'` is `ERR_UNSUPPORTED`, with the method's name. */
export type ZipMethod = ZipWriteMethod | 'deflate64' | 'bzip2' | 'lzma' | 'xz' | 'unknown'

/** What a zip's central directory says about one entry. */
export interface ZipEntryInfo extends CommonInfo {
  /** `undefined` also for a symlink whose target needs a password that is missing or wrong. */
  linkPath: string | undefined
  method: ZipMethod
  /** Of the contents. It is 0 for an entry that is encrypted with AE-2, which does not store one. */
  crc32: number
  encrypted: boolean
  comment: string | undefined
}

/** An entry to write to a zip. A `ZipEntryInfo` serves too, also with some fields changed. */
export interface ZipEntryInit extends Pick<
  CommonInit,
  'path' | 'pathBytes' | 'size' | 'mode' | 'mtime' | 'mtimeNs' | 'linkPath'
> {
  /** Default: `'directory'` if the path ends in a slash, and otherwise `'file'`. */
  type?: 'file' | 'directory' | 'symlink' | undefined
  /** Default: that of the sink. What does not compress is stored. */
  method?: ZipWriteMethod | undefined
  comment?: string | undefined
}

/** What `map` can change. An entry's type and size are always its own. */
export type ZipEntryChanges = Partial<Omit<ZipEntryInit, 'type' | 'size'>> | ZipEntryInfo
