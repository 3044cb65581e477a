// The options of the archive calls, for any format. Those with callbacks are generic in the format's entry
// (`Info`) and in what `map` can change (`Changes`).
import type { DecodeOptions, OperationOptions } from '../base/options'
import type { Warning } from './warnings'

/** Chooses and changes entries. */
export interface CommonSelectOptions<Info, Changes> {
  /** Globs that an entry, or a directory above it, must match. `*` stops at a slash and `**` does not. */
  include?: string | readonly string[]
  /** Globs that leave an entry out, with all that is in it. */
  exclude?: string | readonly string[]
  /** Keeps an entry by returning true. In `pack`, a directory that is refused is not entered. */
  filter?: (entry: Info) => unknown
  /** Returns the fields to change, or changes its argument. */
  map?: (entry: Info) => Changes | null | void
}

/** What is stored about a file. */
export interface StoreOptions {
  /** No owners, plain modes, and `SOURCE_DATE_EPOCH` or 0 as every time. Default: false. */
  deterministic?: boolean
  /** Keep fractions of a second, at the cost of a pax header for each entry. Default: false. */
  preciseTimes?: boolean
  /** Store holes as holes. Default: false. */
  sparse?: boolean
  /** Store extended attributes. Default: false. */
  xattrs?: boolean
  /** `'warn'` goes on when a file changes, in place of `ERR_FILE_CHANGED`. Default: `'error'`. */
  onChange?: 'error' | 'warn'
}

/** Chooses what is stored of a folder. */
export interface CommonWalkOptions<Info, Changes> extends StoreOptions, CommonSelectOptions<Info, Changes> {
  /** Only these, relative to the folder, with all that is in them. */
  paths?: readonly (string | Uint8Array)[]
  /** Store what symlinks lead to. Default: false. */
  follow?: boolean
}

/** What `pack` takes in any format. */
export interface CommonPackOptions<Info, Changes> extends CommonWalkOptions<Info, Changes> {
  /** A directory to put all names in. The globs see names without it. */
  prefix?: string | Uint8Array
}

/** What may be written to the disk, and how. */
export interface RestoreOptions {
  /** `false` keeps what exists, and `'newer'` replaces it only with a later entry. Default: true. */
  overwrite?: boolean | 'newer'
  /** The mode bits to clear. Default: the umask. */
  mask?: number
  /** Keep setuid and setgid bits, and ignore the umask. Default: false. */
  preservePermissions?: boolean
  /** Default: true. */
  preserveMtime?: boolean
  /** Set the numeric user and group, which needs root. Default: false. */
  preserveOwner?: boolean
  /** Restore extended attributes. Default: false. */
  xattrs?: boolean
  /** Make character and block devices, which needs root. Default: false. */
  devices?: boolean
  /** `'inside'` treats a link that may lead out of the folder as unsafe. Default: `'keep'`. */
  symlinks?: 'keep' | 'inside' | 'skip'
}

/** What `extract` takes in any format. */
export interface CommonExtractOptions<Info, Changes> extends RestoreOptions, CommonSelectOptions<Info, Changes> {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number
  /** `'skip'` gives a warning in place of `ERR_UNSAFE_ENTRY`. Default: `'error'`. */
  onUnsafe?: 'error' | 'skip'
  /** The folder, which must be missing or empty, appears only once the whole archive is verified. */
  atomic?: boolean
}

/** The options of `Entry.unpack()` and `unpackIn()`. */
export interface UnpackOptions extends RestoreOptions, OperationOptions {
  /** Told if the entry was skipped, or restored only in part. */
  onWarning?: (warning: Warning) => void
}

/** The options of `Entry.text()`. */
export interface EntryTextOptions extends DecodeOptions {
  /** Default: `'utf8'`. */
  encoding?: BufferEncoding
}
