// The keys of the options in options.ts of this folder, with what other tar libraries call them.
import { ifOn } from '../../base/cures'
import { type KnownOptions, knownOptions } from '../../base/known-options'
import { OPERATION_OPTIONS } from '../../base/options'
import { DESTINATION_CURES, EXTRACT_OPTIONS, PACK_OPTIONS, SINK_CURES } from '../known-options'
import type { ExtractOptions, PackOptions, PackSyncOptions, TarOptions, TarReadOptions } from './options'

export const TAR_READ_OPTIONS: KnownOptions<TarReadOptions> = knownOptions(
  {
    nameEncoding: ['filenameEncoding', 'pathEncoding', 'charset'],
    ignoreZeros: [],
    requireEnd: [],
    limits: [],
  },
  SINK_CURES,
)

export const TAR_OPTIONS: KnownOptions<TarOptions> = TAR_READ_OPTIONS.and(
  knownOptions({ format: ['posix', 'dialect'] }, { ...DESTINATION_CURES, noPax: ifOn("use `format: 'ustar'`") }),
)

export const TAR_PACK_SYNC_OPTIONS: KnownOptions<PackSyncOptions> = PACK_OPTIONS.and(
  knownOptions({ global: ['globalPax', 'paxOption', 'paxHeaders'] }),
)

export const TAR_PACK_OPTIONS: KnownOptions<PackOptions> = TAR_PACK_SYNC_OPTIONS.and(OPERATION_OPTIONS)

export const TAR_EXTRACT_OPTIONS: KnownOptions<ExtractOptions> = EXTRACT_OPTIONS.and(OPERATION_OPTIONS)
