import { checkCallback, checkOptions, type PathLike, toPath } from '../base/arguments'
import { runJob } from '../engine/jobs'
import type { Task } from '../engine/route'
import { ignore } from '../base/ignore'
import type { OperationOptions } from '../base/options'
import { mayMakeSymlinks, permitted, permittedFolder, permittedSibling } from '../base/permission'
import { BatchEncoder, type Extents } from './encode'
import type { Entry } from './entry'
import type { ReadonlyTarSink } from './tar/sink'
import { selection, type SelectOptions } from './hooks'
import { type RawWarnings, type Warning, warningsOf } from './warnings'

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

/** The options of `extractSync()`. The globs and callbacks see names before `strip`. */
export interface ExtractSyncOptions extends RestoreOptions, SelectOptions {
  /** Drops this many leading components from each name. Default: 0. */
  strip?: number
  /** `'skip'` gives a warning in place of `ERR_UNSAFE_ENTRY`. Default: `'error'`. */
  onUnsafe?: 'error' | 'skip'
  /** The folder, which must be missing or empty, appears only once the whole archive is verified. */
  atomic?: boolean
}

/** The options of `extract()`. */
export interface ExtractOptions extends ExtractSyncOptions, OperationOptions {}

/** The options of `Entry.unpack()` and `unpackIn()`. */
export interface UnpackOptions extends RestoreOptions, OperationOptions {
  /** Told if the entry was skipped, or restored only in part. */
  onWarning?: (warning: Warning) => void
}

/** Named one by one, so that nothing else of the caller's crosses to the core. */
function rulesOf(options: RestoreOptions): object {
  const { overwrite, mask, preservePermissions, preserveMtime, preserveOwner, xattrs, devices, symlinks } = options
  return {
    overwrite,
    mask,
    preservePermissions,
    preserveMtime,
    preserveOwner,
    xattrs,
    devices,
    symlinks,
    mayMakeSymlinks: mayMakeSymlinks(),
  }
}

const destination = (dir: PathLike): string | Buffer => permittedFolder('write', toPath(dir, 'the folder'))

/** The task adds to `warnings`. */
export function extractTask(
  sink: ReadonlyTarSink,
  dir: PathLike,
  given: ExtractSyncOptions | undefined,
  warnings: Warning[],
): Task {
  const options = checkOptions(given, 'extract')
  const { strip, onUnsafe, atomic } = options
  const [selected, hooks] = selection(options)
  const parameters = { ...rulesOf(options), ...selected, strip, onUnsafe, atomic, dir: destination(dir) }
  if (atomic) permittedSibling(parameters.dir, 'leave out `atomic`')
  const collect = (raw: RawWarnings): void => void warnings.push(...warningsOf(raw))
  return sink.task('extract', 'read', parameters, { hooks, warnings: collect })
}

/** Gives false for an unsafe entry, if it goes into a `dir`. With a `path`, that is an error. */
export function unpack(
  entry: Entry,
  extents: Extents,
  to: { dir: PathLike } | { path: PathLike },
  given: UnpackOptions | undefined,
): Promise<boolean> {
  const run = async (): Promise<boolean> => {
    const options = checkOptions(given, 'unpack')
    const onWarning = checkCallback(options.onWarning, 'onWarning')
    const place =
      'dir' in to
        ? { dir: destination(to.dir), onUnsafe: 'skip' }
        : { path: permittedSibling(permitted('write', toPath(to.path))) }
    const encoder = new BatchEncoder()
    encoder.entry(entry, extents)
    const storesBytes = extents.sparse?.some(({ length }) => length > 0) ?? extents.size > 0
    const pieces = storesBytes ? entry.body.open() : entry.body.checkHeader?.()
    try {
      // What has arrived is taken at once, since the iterator may move on before the job asks.
      const early = [Promise.resolve(pieces?.next())]
      early[0]?.catch(ignore)
      // The job will not ask, so it would not learn of a false header.
      if (pieces && !storesBytes) await early[0]
      const body = (): unknown => early.pop() ?? pieces?.next()
      const parameters = { ...rulesOf(options), ...place, entry: encoder.view() }
      const warnings = warningsOf(await runJob<RawWarnings>('unpack', parameters, options, { body }))
      for (const warning of warnings) onWarning?.(warning)
      return warnings.every(({ code }) => code !== 'ERR_UNSAFE_ENTRY')
    } finally {
      pieces?.close?.()
    }
  }
  const unpacking = run()
  entry.body.hold?.(unpacking)
  return unpacking
}
