// The options of `.zip()`, and those of its calls: the common ones, less what zip cannot hold.
import type { BytesLike } from '../../base/arguments'
import type { OperationOptions } from '../../base/options'
import type {
  ArchiveLimits,
  CommonAppendOptions,
  CommonExtractOptions,
  CommonPackOptions,
  CommonReadOptions,
  CommonWalkOptions,
} from '../options'
import type { ZipEntryChanges, ZipEntryInfo, ZipWriteMethod } from './info'

/** The options of `.zip()`. */
export interface ZipOptions {
  /** How to compress what is written. Reading takes every method. Default: `'deflate'`. */
  method?: ZipWriteMethod
  /** For deflate 0, which stores, to 9. Default: 6, or 3 for zstd. */
  level?: number
  /** Reads AES and ZipCrypto, and writes AES-256. Names are never encrypted. */
  password?: BytesLike
  /**
   * The encoding of names that are not marked as UTF-8, such as `'shift_jis'` or `'gbk'`. Names are also written in
   * it. Default: UTF-8 where they are valid as that, and otherwise CP437.
   */
  nameEncoding?: string
  /** The comment of an archive that is written. */
  comment?: string
  limits?: ArchiveLimits
}

/** The options that store what zip has no place for. */
export type NotStored = 'sparse' | 'xattrs' | 'hardLinks'
/** The options that restore such things. */
export type NotRestored = 'preserveOwner' | 'xattrs' | 'devices'

/** The options of a zip writer's `appendFile()` and `appendDir()`. */
export interface ZipAppendOptions extends Omit<CommonAppendOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}

/** The options of a zip writer's `appendDirAll()`. */
export interface ZipWalkOptions extends Omit<CommonWalkOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}

/** The options of a zip's `packSync()`. */
export interface ZipPackSyncOptions extends Omit<CommonPackOptions<ZipEntryInfo, ZipEntryChanges>, NotStored> {}

/** The options of a zip's `pack()`. */
export interface ZipPackOptions extends ZipPackSyncOptions, OperationOptions {}

/** The options of a zip's `extractSync()`. The globs and callbacks see names before `strip`. */
export interface ZipExtractSyncOptions extends Omit<CommonExtractOptions<ZipEntryInfo, ZipEntryChanges>, NotRestored> {}

/** The options of a zip's `extract()`. */
export interface ZipExtractOptions extends ZipExtractSyncOptions, OperationOptions {}

/** The options of a zip's `copyTo()`. */
export interface ZipCopyOptions extends CommonReadOptions<ZipEntryInfo, ZipEntryChanges>, OperationOptions {}
