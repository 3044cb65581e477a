// The keys of the options in options.ts, with what other archive libraries call them. Those are node-tar, tar-fs,
// archiver, decompress, extract-zip and GNU tar, whose long options are matched in any case or spelling.
import { type Cures, type KnownOptions, knownOptions } from '../base/known-options'
import { DECODE_OPTIONS, type DecodeOptions, OPERATION_OPTIONS, type OperationOptions } from '../base/options'
import type {
  CommonExtractOptions,
  CommonPackOptions,
  CommonSelectOptions,
  CommonWalkOptions,
  EntryTextOptions,
  RestoreOptions,
  StoreOptions,
  UnpackOptions,
} from './options'

/** The same cure for each of the space-separated `names`. */
function cureAll(names: string, cure: Cures[string]): Cures {
  return Object.fromEntries(names.split(' ').map((name) => [name, cure]))
}

/** A cure that looks at the value. It also refuses a key that some other call of ours takes. */
function ifType(type: 'string' | 'number' | 'boolean', cure: string): Cures[string] {
  return (value) => (typeof value === type ? cure : undefined)
}

const addStage = (stage: string): string => `add .${stage}() to the chain, before the archive`
const limitPlace = (limit: string): string => `it is one of the archive's limits: use tar({ limits: { ${limit} } })`

/** Other libraries take the file and its compression as options, where we have a chain. */
export const CHAIN_CURES: Cures = {
  ...cureAll('gzip gzipOptions gunzip zlib', addStage('gzip')),
  z: ifType('boolean', addStage('gzip')),
  brotli: addStage('brotli'),
  zstd: addStage('zstd'),
  xz: addStage('xz'),
  bzip2: addStage('bzip2'),
  ...cureAll('compress compression', 'add a stage such as .gzip() or .zstd() to the chain, before the archive'),
  ...cureAll('autoCompress plugins', addStage('auto')),
  file: ifType('string', 'start the chain with file(path)'),
}

/** Other libraries' names for each limit of an archive. */
export const LIMIT_ALIASES: Readonly<
  Record<'maxMetadata' | 'maxDepth' | 'maxEntries' | 'maxBytes', readonly string[]>
> = {
  maxMetadata: ['maxMetaEntrySize', 'maxHeaderSize'],
  maxDepth: ['maxPathDepth'],
  maxEntries: ['maxFiles', 'maxFileCount', 'maxEntryCount'],
  maxBytes: ['maxSize', 'maxTotalSize', 'maxFileSize', 'maxUncompressedSize', 'maxOutputLength'],
}

/** Says where the limits go, for a call that is not the place for them. */
export const LIMIT_CURES: Cures = Object.fromEntries(
  Object.entries(LIMIT_ALIASES).flatMap(([limit, aliases]) =>
    [limit, ...aliases].map((name) => [name, limitPlace(limit)]),
  ),
)

const FOLDER_CURES: Cures = cureAll('cwd C dir directory', ifType('string', 'pass the folder as an argument'))

const ABSOLUTE_NAMES = 'preservePaths absoluteNames'

const SELECT_OPTIONS: KnownOptions<CommonSelectOptions<unknown, unknown>> = knownOptions(
  {
    include: ['glob', 'globs', 'pattern', 'patterns', 'wildcards', 'match', 'only'],
    exclude: ['excludePatterns', 'ignorePatterns', 'skip', 'omit'],
    filter: [],
    map: ['transform', 'xform', 'rename', 'mapHeader'],
  },
  {
    ...cureAll(
      'ignore ignored ignores',
      'use `exclude` for globs, or `filter`, which keeps an entry by returning true',
    ),
    ...cureAll(
      'ignoreFile ignoreFiles gitignore excludeFrom excludeVcs excludeVcsIgnores',
      'list the globs to leave out in `exclude`',
    ),
    ...cureAll('onEntry onReadEntry onWriteEntry', 'use `filter` or `map`, which are called with each entry'),
    mapStream: "`map` changes only an entry's fields: to change its contents, use entries() and writer()",
    onWarn: 'read `warnings` in the result',
  },
)

export const STORE_OPTIONS: KnownOptions<StoreOptions> = knownOptions(
  {
    deterministic: ['portable', 'reproducible', 'noMtime'],
    preciseTimes: [],
    sparse: [],
    xattrs: ['extendedAttributes'],
    onChange: [],
  },
  {
    ...CHAIN_CURES,
    ...cureAll('mtime date', (value) =>
      value instanceof Date || typeof value === 'number'
        ? 'use `deterministic` with SOURCE_DATE_EPOCH, or set `mtime` in the `map` of pack() or appendDirAll()'
        : undefined,
    ),
    ...cureAll('owner group dmode fmode', "set the entry's fields in the `map` of pack() or appendDirAll()"),
    noPax: "use tar({ format: 'ustar' })",
  },
)

export const WALK_OPTIONS: KnownOptions<CommonWalkOptions<unknown, unknown>> = STORE_OPTIONS.and(SELECT_OPTIONS).and(
  knownOptions(
    {
      paths: ['entries', 'files', 'fileList', 'filesFrom'],
      follow: ['dereference', 'followSymlinks', 'followLinks', 'followSymbolicLinks'],
    },
    {
      ...FOLDER_CURES,
      ...cureAll('maxDepth noDirRecurse noRecursion', 'use `filter`: a directory that it refuses is not entered'),
      recursive: (value) => (value === false ? 'use `filter`: a directory that it refuses is not entered' : undefined),
      dot: (value) => (value === false ? "names that start with a dot are stored: use `exclude: '**/.*'`" : undefined),
      ...cureAll(ABSOLUTE_NAMES, 'names are relative to the folder: change them in `map`'),
    },
  ),
)

export const PACK_OPTIONS: KnownOptions<CommonPackOptions<unknown, unknown>> = WALK_OPTIONS.and(
  knownOptions({ prefix: ['destPath'] }),
)

const RESTORE_OPTIONS: KnownOptions<RestoreOptions> = knownOptions(
  {
    overwrite: ['clobber'],
    mask: ['umask', 'processUmask'],
    preservePermissions: ['samePermissions', 'noSamePermissions', 'preserveMode', 'chmod', 'noChmod'],
    preserveMtime: ['preserveTimestamps', 'utimes'],
    preserveOwner: ['sameOwner', 'noSameOwner', 'numericOwner', 'preserveOwnership', 'chown'],
    xattrs: ['extendedAttributes'],
    devices: [],
    symlinks: ['validateSymlinks', 'allowSymlinks', 'noSymlinks', 'links'],
  },
  {
    ...LIMIT_CURES,
    ...cureAll('keep keepExisting keepOldFiles skipOldFiles noClobber', 'use `overwrite: false`'),
    ...cureAll('newer keepNewer keepNewerFiles', "use `overwrite: 'newer'`"),
    ...cureAll('noMtime touch', 'use `preserveMtime: false`'),
    ...cureAll('dmode fmode defaultDirMode defaultFileMode', 'use `mask`, or set `mode` in the `map` of extract()'),
    ...cureAll('uid gid', ifType('number', 'set it in the `map` of extract(), and use `preserveOwner`')),
    ...cureAll(
      ABSOLUTE_NAMES,
      "nothing outside the folder is written: use an entry's unpack(path) to choose its place",
    ),
  },
)

export const EXTRACT_OPTIONS: KnownOptions<CommonExtractOptions<unknown, unknown>> = RESTORE_OPTIONS.and(
  SELECT_OPTIONS,
).and(
  knownOptions(
    { strip: ['stripComponents', 'stripDirs'], onUnsafe: [], atomic: [] },
    { ...CHAIN_CURES, ...FOLDER_CURES, ...cureAll('files fileList members', 'use `include`') },
  ),
)

export const UNPACK_OPTIONS: KnownOptions<UnpackOptions> = RESTORE_OPTIONS.and(OPERATION_OPTIONS).and(
  knownOptions({ onWarning: ['onWarn'] }, FOLDER_CURES),
)

/** For `list()` and `entries()`. */
export const LIST_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(
  knownOptions({}, { ...CHAIN_CURES, ...LIMIT_CURES, ...cureAll('onEntry onReadEntry', 'loop over entries()') }),
)

export const OPEN_OPTIONS: KnownOptions<DecodeOptions> = DECODE_OPTIONS.and(knownOptions({}, CHAIN_CURES))

export const WRITER_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(knownOptions({}, CHAIN_CURES))

/** For the reads of an entry that give all of it. */
export const WHOLE_ENTRY_OPTIONS: KnownOptions<DecodeOptions> = DECODE_OPTIONS.and(
  knownOptions({}, cureAll('start end', ifType('number', 'use stream({ offset, length }) on an entry of open()'))),
)

export const ENTRY_TEXT_OPTIONS: KnownOptions<EntryTextOptions> = WHOLE_ENTRY_OPTIONS.and(
  knownOptions({ encoding: ['charset'] }),
)
