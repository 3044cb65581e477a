// The options of the archive calls, for any format. Those with callbacks are generic in the format's entry
// (`Info`) and in what `map` can change (`Changes`).
import type { DecodeOptions, OperationOptions } from '../base/options'
import type { Warning } from './warnings'

/** What an archive may ask of its reader. Going past one is `ERR_LIMIT`, and `Infinity` lifts it. */
export interface ArchiveLimits {
  /** The bytes of one entry's pax records, long names and sparse map, or of its fields in a zip. Default: 16 MiB. */
  maxMetadata?: number
  /** The components of one path. Default: 1,024. */
  maxDepth?: number
  /** Default: 20 million. */
  maxEntries?: number
  /** The sizes of all the files that are extracted or iterated, holes included. Default: 4 TiB. */
  maxBytes?: number
}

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
  /** Keep fractions of a second, at the cost of a pax header or an NTFS field for each entry. Default: false. */
  preciseTimes?: boolean
  /** Store holes as holes. Default: false. */
  sparse?: boolean
  /** Store extended attributes. Default: false. */
  xattrs?: boolean
  /** `'warn'` goes on when a file changes, in place of `ERR_FILE_CHANGED`. Default: `'error'`. */
  onChange?: 'error' | 'warn'
}

/** What `appendFile` and `appendDir` take in any format. */
export interface CommonAppendOptions<Info, Changes>
  extends StoreOptions, Pick<CommonSelectOptions<Info, Changes>, 'map'> {}

/** Chooses what is stored of a folder. */
export interface CommonWalkOptions<Info, Changes> extends StoreOptions, CommonSelectOptions<Info, Changes> {
  /** Only these, relative to the folder, with all that is in them. */
  paths?: readonly (string | Uint8Array)[]
  /** Store what symlinks lead to. Default: false. */
  follow?: boolean
  /** `'warn'` leaves out what cannot be read, with a warning. Default: `'error'`. */
  onUnreadable?: 'error' | 'warn'
  /** `false` stores every name of a file in full. Default: true. */
  hardLinks?: boolean
  /** The names of files to obey at every depth, by git's rules, such as `['.gitignore']`. */
  ignoreFiles?: readonly string[]
}

/** What `pack` takes in any format. */
export interface CommonPackOptions<Info, Changes> extends CommonWalkOptions<Info, Changes> {
  /** A directory to put all names in. The globs see names without it. */
  prefix?: string | Uint8Array
  /** Count first, so that `onProgress` has `totalBytes`. Default: false. */
  total?: boolean
  /** Give a `snapshot` in the result, for the `since` of a later call. Default: false. */
  snapshot?: boolean
  /** Store only what has changed since this snapshot, and deletions as OCI whiteouts. The result has a new one. */
  since?: Uint8Array | undefined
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

/** Chooses and changes the entries of an archive that is read. */
export interface CommonReadOptions<Info, Changes> extends CommonSelectOptions<Info, Changes> {
  /** Only these literal names, with all that is in them. One that is not in the archive is `ENOENT`. */
  paths?: readonly (string | Uint8Array)[]
}

/** The options of `compare()`. The globs see names before `strip`. */
export interface CompareOptions
  extends Pick<CommonSelectOptions<unknown, unknown>, 'include' | 'exclude'>, OperationOptions {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number
}

/** What `extract` takes in any format. */
export interface CommonExtractOptions<Info, Changes> extends RestoreOptions, CommonReadOptions<Info, Changes> {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number
  /** `'skip'` gives a warning in place of `ERR_UNSAFE_ENTRY`. Default: `'error'`. */
  onUnsafe?: 'error' | 'skip'
  /** The folder, which must be missing or empty, appears only once the whole archive is verified. */
  atomic?: boolean
  /**
   * Applies the archive as an OCI layer: whiteouts and opaque directories delete, any entry can replace a
   * directory, and symlinks resolve as if the folder were `/`. Default: false.
   */
  layer?: boolean
  /** `false` replaces a symlink where a path needs a directory, and never follows it. Default: true. */
  throughSymlinks?: boolean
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

/** The options of `openSync`. */
export interface OpenSyncOptions {
  /** What `index()` gave for the same bytes of a tar archive. It saves the scan. One for other bytes is `ERR_INVALID_ARG`. */
  index?: Uint8Array
}

/** The options of `open`. */
export interface OpenOptions extends OpenSyncOptions, DecodeOptions {}
