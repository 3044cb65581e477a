// The keys of the options in options.ts of this folder, with what archiver, yazl, yauzl and JSZip call them.
import { cureAll, type Cures, ifOn } from '../../base/cures'
import { type KnownOptions, knownOptions } from '../../base/known-options'
import { OPERATION_OPTIONS } from '../../base/options'
import { FILE_SETTING_CURES } from '../../sources/write-options'
import { APPEND_OPTIONS, EXTRACT_OPTIONS, PACK_OPTIONS, SINK_CURES, WALK_OPTIONS } from '../known-options'
import type {
  ZipAppendOptions,
  ZipExtractOptions,
  ZipExtractSyncOptions,
  ZipOptions,
  ZipPackOptions,
  ZipPackSyncOptions,
  ZipWalkOptions,
} from './options'

const METHOD_CURES: Cures = {
  store: ifOn("use zip({ method: 'store' })"),
  zlib: ifOn('use zip({ level })'),
  ...cureAll('compress compression compressionMethod', () => 'use zip({ method })'),
  compressionOptions: 'use zip({ level })',
}

export const ZIP_OPTIONS: KnownOptions<ZipOptions> = knownOptions(
  {
    method: [],
    level: ['compressionLevel'],
    password: [],
    nameEncoding: ['filenameEncoding', 'pathEncoding', 'charset'],
    comment: ['archiveComment', 'zipComment'],
    limits: [],
  },
  { ...SINK_CURES, ...FILE_SETTING_CURES, ...METHOD_CURES, passphrase: ifOn('use `password`') },
)

const hasNo = (what: string): ReturnType<typeof ifOn> => ifOn(`zip cannot hold ${what}: use tar()`)
const NO_XATTRS = { xattrs: hasNo('extended attributes') }
const NOT_STORED = { ...NO_XATTRS, sparse: hasNo('holes') }
const NOT_WALKED = { ...NOT_STORED, hardLinks: hasNo('hard links') }

export const ZIP_APPEND_OPTIONS: KnownOptions<ZipAppendOptions> = APPEND_OPTIONS.without(NOT_STORED).and(
  knownOptions({}, METHOD_CURES),
)

export const ZIP_WALK_OPTIONS: KnownOptions<ZipWalkOptions> = WALK_OPTIONS.without(NOT_WALKED).and(
  knownOptions({}, METHOD_CURES),
)

export const ZIP_PACK_SYNC_OPTIONS: KnownOptions<ZipPackSyncOptions> = PACK_OPTIONS.without(NOT_WALKED).and(
  knownOptions({}, { ...METHOD_CURES, global: hasNo('global records') }),
)

export const ZIP_PACK_OPTIONS: KnownOptions<ZipPackOptions> = ZIP_PACK_SYNC_OPTIONS.and(OPERATION_OPTIONS)

export const ZIP_EXTRACT_SYNC_OPTIONS: KnownOptions<ZipExtractSyncOptions> = EXTRACT_OPTIONS.without({
  ...NO_XATTRS,
  preserveOwner: hasNo('owners'),
  devices: hasNo('devices'),
})

export const ZIP_EXTRACT_OPTIONS: KnownOptions<ZipExtractOptions> = ZIP_EXTRACT_SYNC_OPTIONS.and(OPERATION_OPTIONS)
