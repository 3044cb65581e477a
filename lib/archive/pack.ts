// Turns the arguments of `pack` and of a writer's calls on files into parameters for src/disk, in any format.
import { type BytesLike, describe, isBytesLike, type PathLike, toBytes, toPath } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { permitted, permittedFolder, spoolFolder } from '../base/permission'
import type { CommandArguments, PackArguments, StoreOptions as CoreStoreOptions, WalkOptions } from '../engine/boundary'
import type { EntryFormat } from './entry-format'
import { type HookHandler, pathsOf, selection } from './hooks'
import type { AnyInfo } from './info'
import type { CommonAppendOptions, CommonPackOptions, CommonWalkOptions, StoreOptions } from './options'

/** The variable is read here and not in the core, because a worker thread has a `process.env` of its own. */
export function sourceDateEpoch(): number {
  const text = process.env.SOURCE_DATE_EPOCH || '0'
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw invalidArgument('SOURCE_DATE_EPOCH must be a whole number of seconds since 1970')
}

function storeParameters(
  { deterministic, preciseTimes, sparse, xattrs, onChange }: StoreOptions,
  path: string | Buffer,
): CoreStoreOptions & Pick<WalkOptions, 'path'> {
  const epoch = deterministic ? sourceDateEpoch() : undefined
  return { deterministic, epoch, preciseTimes, sparse, xattrs, onChange, spoolFolder: spoolFolder(), path }
}

export const keepsFractions = ({ preciseTimes, deterministic }: StoreOptions): boolean =>
  Boolean(preciseTimes && !deterministic)

/** For storing all that is in `dir`, under `prefix`. */
export function walkParameters<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  options: CommonWalkOptions<Info, object>,
  dir: PathLike,
  prefix: BytesLike,
): [WalkOptions, HookHandler | undefined] {
  const { follow, hardLinks, onUnreadable, ignoreFiles } = options
  const paths = pathsOf(options.paths)
  const [selected, hooks] = selection(format, options, keepsFractions(options))
  const own: Partial<WalkOptions> = {
    paths,
    prefix: toBytes(prefix, 'the prefix'),
    follow,
    hardLinks,
    onUnreadable,
    ignoreFiles,
  }
  return [{ ...own, ...selected, ...storeParameters(options, permittedFolder('read', toPath(dir))) }, hooks]
}

/** For storing the one file or directory at `path` as `name`. */
export function fileParameters<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  options: CommonAppendOptions<Info, object>,
  path: PathLike,
  name: BytesLike,
  isDirectory: boolean,
): [CommandArguments, HookHandler | undefined] {
  const [{ hasHooks }, hooks] = selection(format, { map: options.map }, keepsFractions(options))
  const stored = storeParameters(options, permitted('read', toPath(path)))
  return [{ ...stored, name: toBytes(name, 'the name'), isDirectory, hasHooks }, hooks]
}

/** The options of `pack` that need the whole folder walked first. */
export function planParameters({
  total,
  snapshot,
  since,
}: Pick<CommonPackOptions<unknown, object>, 'total' | 'snapshot' | 'since'>): Pick<
  PackArguments,
  'total' | 'snapshot' | 'since'
> {
  if (since !== undefined && since !== null && (typeof since === 'string' || !isBytesLike(since))) {
    throw invalidArgument(`\`since\` must be the \`snapshot\` of an earlier pack(), but got ${describe(since)}`)
  }
  return { total, snapshot, since: since ? toBytes(since) : undefined }
}
