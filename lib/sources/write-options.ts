// Checks the options of the calls that write to a source. `fs.writeFile` and its like take the file's settings with
// each write, and here they belong to `file()`, so a write that ignored them could replace a log.
import { type Cure, cureAll, type Cures, ifFalse, ifOn, ifType } from '../base/cures'
import { type KnownOptions, knownOptions, refusedOption } from '../base/known-options'
import { BINARY_ENCODING_CURES, NO_OWN_OPTIONS, OPERATION_OPTIONS, type OperationOptions } from '../base/options'
import type { Source } from '../engine/source'
import { EXCLUSIVE_CURE, FileSource } from './file'

const APPEND_CURE = 'to add to a file, use file(path, { append: true })'
const OTHER_FLAGS_CURE = 'For other flags, open the file yourself and use file(handle)'
const OFFSET_CURE = `a write cannot start at an offset: ${APPEND_CURE}`
const STRING_CURE = 'pass Buffer.from(text, encoding), or use text({ encoding })'

const flagsCure: Cure = (value, context) => {
  if (value === 'r') return `leave it out, since a read needs no flags. ${OTHER_FLAGS_CURE}`
  if (value === 'a' && context?.route.source?.file?.append) return undefined
  return typeof value === 'string' || typeof value === 'number' ? `${APPEND_CURE}. ${OTHER_FLAGS_CURE}` : undefined
}

const lostAppend: Cure = (value, context) => {
  const file = context?.route.source?.file
  return value === true && file && !file.append ? APPEND_CURE : undefined
}

const lostMode: Cure = (value, context) => {
  const file = context?.route.source?.file
  // Any other string is brotli's `mode`, or unrelated.
  const bits = typeof value === 'string' && /^[0-7]{3,4}$/.test(value) ? Number.parseInt(value, 8) : value
  return typeof bits === 'number' && file && file.mode !== bits ? 'use file(path, { mode })' : undefined
}

export const FLAGS_CURES: Cures = cureAll('flag flags', flagsCure)

/** The settings of a file, on a later call. They are harmless in an object that `file()` was given too. */
export const FILE_SETTING_CURES: Cures = { ...FLAGS_CURES, ...cureAll('append append*', lostAppend), mode: lostMode }

/** The options of `fs`, fs-extra and write-file-atomic that neither `file()` nor a write has. */
export const FS_CURES: Cures = {
  ...BINARY_ENCODING_CURES,
  ...cureAll('exclusive errorOnExist noOverwrite noClobber', ifOn(EXCLUSIVE_CURE)),
  clobber: ifFalse(EXCLUSIVE_CURE),
  truncate: ifFalse(`a write replaces all of the file: ${APPEND_CURE}`),
  chown: 'call fs.chown() after the write',
}

export const WRITE_SYNC_OPTIONS: KnownOptions<object> = NO_OWN_OPTIONS.and(
  knownOptions(
    {},
    {
      ...FS_CURES,
      ...FILE_SETTING_CURES,
      start: OFFSET_CURE,
      ...cureAll('position offset', ifType('number', OFFSET_CURE)),
      overwrite: (value, context) => {
        const file = context?.route.source?.file
        return value === false && file && !file.append ? EXCLUSIVE_CURE : undefined
      },
    },
  ),
)
export const WRITE_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(WRITE_SYNC_OPTIONS)

function isOtherThanUtf8(encoding: unknown): boolean {
  return typeof encoding === 'string' && !/^utf-?8$/i.test(encoding)
}

/**
 * A string is always stored as UTF-8, so one that comes with another `encoding` would be stored wrongly. As in `fs`,
 * `options` may be the encoding itself.
 */
export function checkStringEncoding(data: unknown, options: unknown, call: string): void {
  if (options === undefined || typeof data !== 'string') return
  const isName = typeof options === 'string' && Buffer.isEncoding(options)
  const encoding = isName ? options : (options as { encoding?: unknown } | null)?.encoding
  if (isOtherThanUtf8(encoding)) throw refusedOption(call, 'encoding', STRING_CURE)
}

/** For a call that is about to store text as UTF-8, which is wrong if `file()` was given another `encoding`. */
export function checkFileEncoding(source: Source | undefined, cure: string = STRING_CURE): void {
  if (source instanceof FileSource && isOtherThanUtf8(source.foreignOptions?.encoding)) {
    throw refusedOption('file', 'encoding', cure)
  }
}
