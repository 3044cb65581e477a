// The options of `.tar()`, and those of its calls with tar's entries in their callbacks.
import type { OperationOptions } from '../../base/options'
import type {
  ArchiveLimits,
  CommonAppendOptions,
  CommonExtractOptions,
  CommonPackOptions,
  CommonReadOptions,
  CommonSelectOptions,
  CommonWalkOptions,
} from '../options'
import type { EntryChanges, EntryInfo, PaxValues, TarFormat } from './info'

/** What a tar archive may ask of its reader. */
export interface TarLimits extends ArchiveLimits {}

/** How to read an archive. */
export interface TarReadOptions {
  /**
   * The encoding of names that are not in pax records, such as `'latin1'`, `'koi8-r'` or `'shift_jis'`. The
   * formats other than pax are also written in it. Default: UTF-8.
   */
  nameEncoding?: string
  /** Read on after the end marker, for archives that were joined. Default: false. */
  ignoreZeros?: boolean
  /** Makes a missing end marker `ERR_TRUNCATED`. Otherwise it is a warning in the summary. Default: false. */
  requireEnd?: boolean
  limits?: TarLimits
}

/** The options of `.tar()`. */
export interface TarOptions extends TarReadOptions {
  /** The format to write. Reading takes them all. Default: `'pax'`, which is ustar wherever that suffices. */
  format?: TarFormat
}

/** Chooses and changes entries. */
export interface SelectOptions extends CommonSelectOptions<EntryInfo, EntryChanges> {}

/** The options of `appendFile()` and `appendDir()`. */
export interface AppendOptions extends CommonAppendOptions<EntryInfo, EntryChanges> {}

/** The options of `appendDirAll()`. */
export interface WalkOptions extends CommonWalkOptions<EntryInfo, EntryChanges> {}

/** The options of `packSync()`. */
export interface PackSyncOptions extends CommonPackOptions<EntryInfo, EntryChanges> {
  /** Records for a global pax header at the start. */
  global?: PaxValues
}

/** The options of `pack()`. */
export interface PackOptions extends PackSyncOptions, OperationOptions {}

/** The options of `extractSync()`. The globs and callbacks see names before `strip`. */
export interface ExtractSyncOptions extends CommonExtractOptions<EntryInfo, EntryChanges> {}

/** The options of `extract()`. */
export interface ExtractOptions extends ExtractSyncOptions, OperationOptions {}

/** The options of an archive's `copyTo()`. */
export interface CopyOptions extends CommonReadOptions<EntryInfo, CopyChanges>, OperationOptions {}

/** What `map` can change in a copy of a tar archive. `method` is for a destination that is a zip. */
export type CopyChanges = EntryChanges & { method?: 'deflate' | 'store' | 'zstd' | undefined }
