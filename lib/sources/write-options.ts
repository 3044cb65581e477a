// Checks the options of the calls that write to a source. `fs.writeFile` and its like take the file's settings with
// each write, and here they belong to `file()`, so a write that ignored them could replace a log.
import { isOptionsObject } from '../base/arguments'
import { checkOptions, type Cures, type KnownOptions, knownOptions, refusedOption } from '../base/known-options'
import { BINARY_ENCODING_CURES, OPERATION_OPTIONS, type OperationOptions } from '../base/options'
import type { Source } from '../engine/source'

const APPEND_CURE = 'to add to a file, use file(path, { append: true })'
const FLAGS_CURE = `${APPEND_CURE}. For other flags, open the file yourself and use file(handle)`

/** The options of `fs` and write-file-atomic that change what is stored. */
export const FS_WRITE_CURES: Cures = {
  ...BINARY_ENCODING_CURES,
  flag: FLAGS_CURE,
  flags: FLAGS_CURE,
  start: `a write cannot start at an offset: ${APPEND_CURE}`,
  chown: 'call fs.chown() after the write',
}

export const WRITE_SYNC_OPTIONS: KnownOptions<object> = knownOptions({}, FS_WRITE_CURES)
export const WRITE_OPTIONS: KnownOptions<OperationOptions> = OPERATION_OPTIONS.and(WRITE_SYNC_OPTIONS)

/** `checkOptions` for a call that writes to `source`. */
export function checkWriteOptions<T extends object>(
  options: T | undefined,
  call: string,
  known: NoInfer<KnownOptions<T>>,
  source: Source | undefined,
): void {
  if (options === undefined) return
  // `append` is harmless in an object that `file()` was given too. Otherwise the write would replace the file.
  const asksToAppend = (options as { append?: unknown } | null)?.append === true
  if (asksToAppend && source?.file && !source.file.append) throw refusedOption(call, 'append', APPEND_CURE)
  checkOptions(options, call, known)
}

/** A sync write has no options, but may be given those of `fs.writeFileSync`, or an index by `forEach`. */
export function checkSyncWriteArgument(
  extra: unknown,
  call: string,
  known: KnownOptions<object>,
  source: Source | undefined,
): void {
  if (isOptionsObject(extra)) checkWriteOptions(extra, call, known, source)
}

/** A string is always stored as UTF-8, so one that comes with another `encoding` would be stored wrongly. */
export function checkStringEncoding(data: unknown, options: unknown, call: string): void {
  if (options === undefined || typeof data !== 'string') return
  const encoding = (options as { encoding?: unknown } | null)?.encoding
  if (typeof encoding !== 'string' || /^utf-?8$/i.test(encoding)) return
  throw refusedOption(call, 'encoding', 'pass Buffer.from(text, encoding), or use text({ encoding })')
}
