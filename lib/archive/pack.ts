// Turns the arguments of `pack` and of a writer's calls on files into parameters for src/disk, in any format.
import { type BytesLike, describe, type PathLike, toBytes, toPath } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { permitted, permittedFolder, spoolFolder } from '../base/permission'
import type { CommandArguments, StoreOptions as CoreStoreOptions, WalkOptions } from '../engine/boundary'
import type { EntryFormat } from './entry-format'
import { type HookHandler, selection } from './hooks'
import type { AnyInfo } from './info'
import type { CommonWalkOptions, StoreOptions } from './options'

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

/** For storing all that is in `dir`, under `prefix`. */
export function walkParameters<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  options: CommonWalkOptions<Info, object>,
  dir: PathLike,
  prefix: BytesLike,
): [WalkOptions, HookHandler | undefined] {
  const { paths, follow } = options
  if (paths !== undefined && !Array.isArray(paths)) {
    throw invalidArgument(`\`paths\` must be an array, but got ${describe(paths)}`)
  }
  const [selected, hooks] = selection(format, options)
  const names: Pick<WalkOptions, 'paths' | 'prefix'> = {
    paths: paths?.map((path) => toBytes(path, 'each of `paths`')),
    prefix: toBytes(prefix, 'the prefix'),
  }
  return [{ ...storeParameters(options, permittedFolder('read', toPath(dir))), ...selected, ...names, follow }, hooks]
}

/** For storing the one file or directory at `path` as `name`. */
export function fileParameters(
  options: StoreOptions,
  path: PathLike,
  name: BytesLike,
  isDirectory: boolean,
): CommandArguments {
  return { ...storeParameters(options, permitted('read', toPath(path))), name: toBytes(name, 'the name'), isDirectory }
}
