// The keys of the options in options.ts, with what other archive libraries call them. Those are node-tar, tar-fs,
// archiver, decompress, extract-zip and GNU tar, whose long options are matched in any case or spelling.
import { type CallContext, type Cure, cureAll, type Cures, ifFalse, ifOn, ifType, oppositeOf } from '../base/cures'
import { type KnownOptions, knownOptions } from '../base/known-options'
import {
  DECODE_OPTIONS,
  type DecodeOptions,
  NO_OWN_OPTIONS,
  OPERATION_OPTIONS,
  type OperationOptions,
} from '../base/options'
import { FILE_SETTING_CURES } from '../sources/write-options'
import { isSelector } from './early-selection'
import type {
  ArchiveLimits,
  CommonAppendOptions,
  CommonExtractOptions,
  CommonPackOptions,
  CommonReadOptions,
  CompareOptions,
  CommonSelectOptions,
  CommonWalkOptions,
  EntryTextOptions,
  OpenOptions,
  OpenSyncOptions,
  RestoreOptions,
  StoreOptions,
  UnpackOptions,
} from './options'

const addStage = (stage: string): Cure => ifOn(`add .${stage}() to the chain, before the archive`)
const sinkName = (context: CallContext | undefined): string => String(context?.settings?.sink ?? 'tar')

function limitPlace(limit: string, meaning = ''): Cure {
  return (_, context) =>
    `it is one of the archive's limits: use ${sinkName(context)}({ limits: { ${limit} } })${meaning}`
}

/** Other libraries take the file and its compression as options, where we have a chain. */
export const CHAIN_CURES: Cures = {
  ...cureAll('gzip gzipOptions gunzip zlib', addStage('gzip')),
  z: (value) => (value === true ? 'add .gzip() to the chain, before the archive' : undefined),
  brotli: addStage('brotli'),
  zstd: addStage('zstd'),
  xz: addStage('xz'),
  bzip2: addStage('bzip2'),
  ...cureAll('compress compression', ifOn('add a stage such as .gzip() or .zstd() to the chain, before the archive')),
  ...cureAll('autoCompress plugins', addStage('auto')),
  file: ifType('string', 'start the chain with file(path)'),
}

/** For a call that makes an archive, or leads to one that does. */
export const DESTINATION_CURES: Cures = {
  ...FILE_SETTING_CURES,
  ...cureAll('password passphrase', (value, context) => {
    const encrypts = context?.settings?.encrypts
    if (!value || encrypts || context?.route.stages.some((stage) => stage.encrypts)) return undefined
    // Only a sink that could encrypt says that it does not.
    const cure =
      encrypts === false ? 'pass `password` to zip()' : 'add .age({ passphrase }) to the chain, before the archive'
    return `the archive would not be encrypted: ${cure}`
  }),
}

/** `limits` is harmless in an object that the sink was given too. */
function unlessSinkHasIt(cure: string): Cure {
  return (value, context) => (value === context?.settings?.limits ? undefined : cure)
}

const SHARED_LIMITS: Cures = { limits: unlessSinkHasIt('pass `limits` to tar() or deb(), or to zip()') }

/** Says where the limits go, for a call that they bound but that is not the place for them. */
export const LIMIT_CURES: Cures = {
  ...SHARED_LIMITS,
  maxBytes: limitPlace('maxBytes', ', which bounds all the extracted files together'),
  maxEntries: limitPlace('maxEntries'),
  maxDepth: limitPlace('maxDepth'),
  ...cureAll('maxMetadata maxHeaderSize', limitPlace('maxMetadata')),
}

const NO_WRITE_LIMIT =
  'no limit applies to writing an archive: count the entries and their sizes in the `filter` of pack() or appendDirAll()'
const WRITE_LIMIT_CURES: Cures = {
  ...cureAll('maxBytes maxEntries maxMetadata maxDepth', NO_WRITE_LIMIT),
  limits: unlessSinkHasIt(NO_WRITE_LIMIT),
}

/** Keys that start like an option that chooses entries. A flag such as `ignoreErrors` or `includeStack` does not count. */
function selectionCures(place: string): Cures {
  const exclude = `use \`exclude\`${place}`
  const ifSelector =
    (cure: string): Cure =>
    (value) =>
      isSelector(value) ? cure : undefined
  return {
    ...cureAll('exclude* exclusion* ignoreHidden ignoreDotfiles', ifOn(exclude)),
    'ignore*': ifSelector(exclude),
    'include*': ifSelector(`use \`include\`${place}`),
    'filter*': ifSelector(`use \`filter\`${place}`),
  }
}

/** For a call that comes before the one that chooses entries. early-selection.ts deals with the exact names. */
export const EARLY_SELECTION_CURES: Cures = {
  ...selectionCures(', on the call that stores or extracts a folder'),
  ...cureAll('ignore skipFiles blacklist denylist', ifOn('pass `exclude` to pack(), appendDirAll() or extract()')),
}

/** For the call that ends a chain in an archive. */
export const SINK_CURES: Cures = {
  ...CHAIN_CURES,
  ...LIMIT_CURES,
  ...EARLY_SELECTION_CURES,
  stripComponents: 'pass `strip` to extract()',
  dereference: 'pass `follow` to pack()',
  portable: 'pass `deterministic` to pack()',
  cwd: () => 'pass the folder to pack() or extract()',
}

export const ARCHIVE_LIMITS: KnownOptions<ArchiveLimits> = knownOptions(
  {
    maxMetadata: ['metadata', 'maxHeaderSize'],
    maxDepth: ['depth'],
    maxEntries: ['entries', 'files'],
    maxBytes: ['bytes'],
  },
  {
    ...cureAll(
      'maxFileSize maxEntrySize fileSize',
      '`maxBytes` bounds all the files together. For one, check its `size` in `filter`',
    ),
    ...cureAll(
      'size length max* maximum* *limit *size *bytes *count *entries *depth *length *ratio',
      () => 'the limits are `maxBytes`, `maxEntries`, `maxDepth` and `maxMetadata`',
    ),
  },
)

const FOLDER_CURES: Cures = cureAll('cwd C dir directory', ifType('string', 'pass the folder as an argument'))

const DEPTH_CURE = 'use `filter`: a directory that it refuses is not entered'
const LIST_GLOBS = 'list the globs to leave out in `exclude`'
const IGNORE_FILE_NAMES = 'ignoreFile gitignore excludeVcsIgnores excludeIgnoreRecursive'
const ABSOLUTE_NAMES = 'preservePaths absoluteNames'

const GLOB_ALIASES = {
  include: ['glob', 'globs', 'pattern', 'patterns', 'wildcards', 'match', 'only'],
  exclude: ['excludePatterns', 'ignorePatterns', 'skip', 'skipFiles', 'omit', 'blacklist', 'denylist'],
}

const GLOB_OPTIONS = knownOptions(GLOB_ALIASES, cureAll('ignore ignored ignores', 'use `exclude`'))

const SELECT_OPTIONS: KnownOptions<CommonSelectOptions<unknown, unknown>> = knownOptions(
  {
    ...GLOB_ALIASES,
    filter: [],
    map: ['transform', 'xform', 'rename', 'mapHeader'],
  },
  {
    ...cureAll(
      'ignore ignored ignores',
      'use `exclude` for globs, or `filter`, which keeps an entry by returning true',
    ),
    ...cureAll(`${IGNORE_FILE_NAMES} excludeFrom excludeVcs`, LIST_GLOBS),
    ignoreFiles: () => LIST_GLOBS,
    ...cureAll('onEntry onReadEntry onWriteEntry', 'use `filter` or `map`, which are called with each entry'),
    mapStream: "`map` changes only an entry's fields: to change its contents, use entries() and writer()",
    onWarn: 'read `warnings` in the result',
    ...selectionCures(''),
  },
)

const STORE_OPTIONS: KnownOptions<StoreOptions> = knownOptions(
  {
    deterministic: ['portable', 'reproducible', 'noMtime'],
    preciseTimes: [],
    sparse: [],
    xattrs: ['extendedAttributes'],
    onChange: [],
  },
  {
    ...CHAIN_CURES,
    ...WRITE_LIMIT_CURES,
    ...cureAll('mtime date', (value) =>
      value instanceof Date || typeof value === 'number'
        ? 'use `deterministic` with SOURCE_DATE_EPOCH, or set `mtime` in the `map` of pack() or appendDirAll()'
        : undefined,
    ),
    ...cureAll('owner group dmode fmode', "set the entry's fields in the `map` of pack() or appendDirAll()"),
    noPax: ifOn("use tar({ format: 'ustar' })"),
  },
)

export const APPEND_OPTIONS: KnownOptions<CommonAppendOptions<unknown, unknown>> = STORE_OPTIONS.and(
  knownOptions({ map: ['mapHeader'] }),
)

export const WALK_OPTIONS: KnownOptions<CommonWalkOptions<unknown, unknown>> = STORE_OPTIONS.and(SELECT_OPTIONS).and(
  knownOptions(
    {
      paths: ['entries', 'files', 'fileList', 'filesFrom'],
      follow: ['dereference', 'followSymlinks', 'followLinks', 'followSymbolicLinks'],
      onUnreadable: [],
      hardLinks: [],
      ignoreFiles: [],
    },
    {
      ...cureAll(IGNORE_FILE_NAMES, "use `ignoreFiles: ['.gitignore']`, or `exclude` for globs"),
      ...cureAll('ignoreFailedRead skipUnreadable', ifOn("use `onUnreadable: 'warn'`")),
      hardDereference: oppositeOf('hardLinks'),
      ...FOLDER_CURES,
      maxDepth: DEPTH_CURE,
      ...cureAll('noDirRecurse noRecursion', ifOn(DEPTH_CURE)),
      recursive: ifFalse(DEPTH_CURE),
      ...cureAll(
        'dot dotfiles hidden includeHidden includeDotfiles',
        ifFalse("names that start with a dot are stored: use `exclude: '**/.*'`"),
      ),
      ...cureAll(ABSOLUTE_NAMES, 'names are relative to the folder: change them in `map`'),
    },
  ),
)

export const PACK_OPTIONS: KnownOptions<CommonPackOptions<unknown, unknown>> = WALK_OPTIONS.and(
  knownOptions(
    { prefix: ['destPath'], total: [], snapshot: [], since: [] },
    { ...DESTINATION_CURES, ...cureAll('incremental listedIncremental', ifOn('use `snapshot` and `since`')) },
  ),
).and(NO_OWN_OPTIONS)

const RESTORE_OPTIONS: KnownOptions<RestoreOptions> = knownOptions(
  {
    overwrite: ['clobber'],
    mask: ['umask', 'processUmask'],
    preservePermissions: ['samePermissions', 'preserveMode', 'chmod'],
    preserveMtime: ['preserveTimestamps', 'utimes'],
    preserveOwner: ['sameOwner', 'numericOwner', 'preserveOwnership', 'chown'],
    xattrs: ['extendedAttributes'],
    devices: [],
    symlinks: [],
  },
  {
    ...LIMIT_CURES,
    ...cureAll(
      'keep keepExisting keepOldFiles skipOldFiles skipExisting noClobber noOverwrite',
      ifOn('use `overwrite: false`'),
    ),
    ...cureAll('force replace overwrite*', ifFalse('use `overwrite: false`')),
    errorOnExist: ifOn(
      '`overwrite: false` keeps what exists, and the `atomic` of extract() fails unless the folder is empty',
    ),
    dryRun: ifOn('use list(), which writes nothing'),
    ...cureAll('newer keepNewer keepNewerFiles', ifOn("use `overwrite: 'newer'`")),
    ...cureAll('noMtime touch', oppositeOf('preserveMtime')),
    ...cureAll('noSamePermissions noChmod', oppositeOf('preservePermissions')),
    noSameOwner: oppositeOf('preserveOwner'),
    noSymlinks: (value) => `use \`symlinks: '${value ? 'skip' : 'keep'}'\``,
    ...cureAll('allowSymlinks links', (value) => `use \`symlinks: '${value ? 'keep' : 'skip'}'\``),
    validateSymlinks: (value) => `use \`symlinks: '${value ? 'inside' : 'keep'}'\``,
    ...cureAll('dmode fmode defaultDirMode defaultFileMode', 'use `mask`, or set `mode` in the `map` of extract()'),
    ...cureAll('uid gid', ifType('number', 'set it in the `map` of extract(), and use `preserveOwner`')),
    ...cureAll(
      ABSOLUTE_NAMES,
      "nothing outside the folder is written: use an entry's unpack(path) to choose its place",
    ),
  },
)

const READ_OPTIONS: KnownOptions<CommonReadOptions<unknown, unknown>> = SELECT_OPTIONS.and(
  knownOptions(
    { paths: [] },
    { ...CHAIN_CURES, ...cureAll('files fileList members', 'use `include`, or `paths` for literal names') },
  ),
)

const STRIP_OPTIONS = knownOptions({ strip: ['stripComponents', 'stripDirs'] }, FOLDER_CURES)

export const EXTRACT_OPTIONS: KnownOptions<CommonExtractOptions<unknown, unknown>> = RESTORE_OPTIONS.and(READ_OPTIONS)
  .and(STRIP_OPTIONS)
  .and(knownOptions({ onUnsafe: [], atomic: [], layer: ['whiteouts'], throughSymlinks: [] }))
  .and(NO_OWN_OPTIONS)

export const COPY_OPTIONS: KnownOptions<CommonReadOptions<unknown, unknown> & OperationOptions> = READ_OPTIONS.and(
  knownOptions(
    {},
    { ...LIMIT_CURES, ...DESTINATION_CURES, ...cureAll('strip prefix', ifOn('change the names in `map`')) },
  ),
).and(OPERATION_OPTIONS)

export const COMPARE_OPTIONS: KnownOptions<CompareOptions> = GLOB_OPTIONS.and(STRIP_OPTIONS)
  .and(
    knownOptions(
      {},
      {
        ...CHAIN_CURES,
        ...LIMIT_CURES,
        ...cureAll('paths filter map ignoreFiles', ifOn('use `include` or `exclude`')),
      },
    ),
  )
  .and(OPERATION_OPTIONS)

export const UNPACK_OPTIONS: KnownOptions<UnpackOptions> = RESTORE_OPTIONS.and(OPERATION_OPTIONS).and(
  knownOptions({ onWarning: ['onWarn'] }, FOLDER_CURES),
)

const ENTRIES_CURES: Cures = {
  ...CHAIN_CURES,
  ...LIMIT_CURES,
  ...cureAll('onEntry onReadEntry', 'loop over entries()'),
}

export const ENTRIES_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(knownOptions({}, ENTRIES_CURES))

const NO_LIST_BYTES: Cure = (_, context) =>
  `no limit on bytes applies to a listing: bound it with ${sinkName(context)}({ limits: { maxEntries, maxMetadata } })`

export const LIST_OPTIONS: KnownOptions<OperationOptions> = ENTRIES_OPTIONS.and(
  knownOptions({}, { maxBytes: NO_LIST_BYTES }),
)

export const LIST_SYNC_OPTIONS: KnownOptions<object> = NO_OWN_OPTIONS.and(
  knownOptions({}, { ...ENTRIES_CURES, maxBytes: NO_LIST_BYTES }),
)

export const OPEN_OPTIONS: KnownOptions<OpenOptions> = DECODE_OPTIONS.and(
  knownOptions({ index: [] }, { ...CHAIN_CURES, ...SHARED_LIMITS }),
)

export const OPEN_SYNC_OPTIONS: KnownOptions<OpenSyncOptions> = NO_OWN_OPTIONS.and(
  knownOptions(
    { index: [] },
    { ...CHAIN_CURES, ...LIMIT_CURES, maxBytes: "pass `maxBytes` to open(), or to an entry's bytesSync()" },
  ),
)

export const WRITER_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(
  knownOptions({}, { ...CHAIN_CURES, ...DESTINATION_CURES, ...WRITE_LIMIT_CURES, ...EARLY_SELECTION_CURES }),
)

/** For the reads of an entry that give all of it. */
export const WHOLE_ENTRY_OPTIONS: KnownOptions<DecodeOptions> = DECODE_OPTIONS.and(
  knownOptions({}, cureAll('start end', ifType('number', 'use stream({ offset, length }) on an entry of open()'))),
)

export const ENTRY_TEXT_OPTIONS: KnownOptions<EntryTextOptions> = WHOLE_ENTRY_OPTIONS.and(
  knownOptions({ encoding: ['charset'] }),
)

/** What a prepared archive holds is settled, so an option that would leave something out of it is refused. */
export const PREPARED_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(
  knownOptions({}, cureAll('include exclude filter map paths ignoreFiles prefix since', ifOn('pass it to prepare()'))),
)
