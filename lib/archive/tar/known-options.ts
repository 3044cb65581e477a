// The keys of the options in options.ts of this folder, with what other tar libraries call them.
import { cureAll, ifOn } from '../../base/cures'
import { type KnownOptions, knownOptions } from '../../base/known-options'
import { OPERATION_OPTIONS } from '../../base/options'
import {
  CHAIN_CURES,
  DESTINATION_CURES,
  EARLY_SELECTION_CURES,
  EXTRACT_OPTIONS,
  LIMIT_CURES,
  PACK_OPTIONS,
} from '../known-options'
import type { ExtractOptions, PackOptions, PackSyncOptions, TarLimits, TarOptions, TarReadOptions } from './options'

export const TAR_LIMITS: KnownOptions<TarLimits> = knownOptions(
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

export const TAR_READ_OPTIONS: KnownOptions<TarReadOptions> = knownOptions(
  {
    nameEncoding: ['filenameEncoding', 'pathEncoding', 'charset'],
    ignoreZeros: [],
    requireEnd: [],
    limits: [],
  },
  {
    ...CHAIN_CURES,
    ...LIMIT_CURES,
    ...EARLY_SELECTION_CURES,
    stripComponents: 'pass `strip` to extract()',
    dereference: 'pass `follow` to pack()',
    portable: 'pass `deterministic` to pack()',
    cwd: () => 'pass the folder to pack() or extract()',
  },
)

export const TAR_OPTIONS: KnownOptions<TarOptions> = TAR_READ_OPTIONS.and(
  knownOptions({ format: ['posix', 'dialect'] }, { ...DESTINATION_CURES, noPax: ifOn("use `format: 'ustar'`") }),
)

export const TAR_PACK_SYNC_OPTIONS: KnownOptions<PackSyncOptions> = PACK_OPTIONS.and(
  knownOptions({ global: ['globalPax', 'paxOption', 'paxHeaders'] }),
)

export const TAR_PACK_OPTIONS: KnownOptions<PackOptions> = TAR_PACK_SYNC_OPTIONS.and(OPERATION_OPTIONS)

export const TAR_EXTRACT_OPTIONS: KnownOptions<ExtractOptions> = EXTRACT_OPTIONS.and(OPERATION_OPTIONS)
