// Turns the arguments of `extract` and `unpack` into jobs for src/disk, in any format.
import { checkCallback, type PathLike, toPath } from '../base/arguments'
import { ignore } from '../base/ignore'
import { checkOptions } from '../base/known-options'
import { mayMakeSymlinks, permitted, permittedFolder, permittedSibling } from '../base/permission'
import type { Handle, RuleOptions } from '../engine/boundary'
import { runJob } from '../engine/jobs'
import { type Task, task } from '../engine/task'
import { BatchEncoder } from './batch-encoder'
import type { Body } from './body'
import type { EntryFormat } from './entry-format'
import { pathsOf, selection } from './hooks'
import type { AnyInfo, BodyLayout, CommonInit } from './info'
import { UNPACK_OPTIONS } from './known-options'
import type { CommonExtractOptions, RestoreOptions, UnpackOptions } from './options'
import { type Warning, warningsOf } from './warnings'

/** The options are copied by name, so that no other property of the caller's object crosses to the core. */
function restoreParameters(options: RestoreOptions): RuleOptions {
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

/** The task adds to `warnings` as it runs. */
export function extractTask<Info extends AnyInfo>(
  format: EntryFormat<Info>,
  handle: Handle<'DeclaredArchive'>,
  dir: PathLike,
  options: CommonExtractOptions<Info, object>,
  warnings: Warning[],
): Task<'extract'> {
  const { strip, onUnsafe, atomic, layer, throughSymlinks } = options
  const [selected, hooks] = selection(format, options)
  const parameters = {
    ...restoreParameters(options),
    ...selected,
    strip,
    onUnsafe,
    atomic,
    layer,
    throughSymlinks,
    paths: pathsOf(options.paths),
    dir: destination(dir),
    format: handle,
  }
  if (atomic) permittedSibling(parameters.dir, 'leave out `atomic`')
  return task('extract', 'read', parameters, { hooks, warnings: (batch) => void warnings.push(...warningsOf(batch)) })
}

/** A folder in which the entry gets its own name, or the exact path to write. */
export type UnpackTarget = { dir: PathLike } | { path: PathLike }

interface EntryToUnpack {
  format: EntryFormat
  info: CommonInit
  layout: BodyLayout
  body: Body
}

/** Gives false for an unsafe entry, if it goes into a `dir`. With a `path`, that is an error. */
export function unpack(entry: EntryToUnpack, to: UnpackTarget, given: UnpackOptions | undefined): Promise<boolean> {
  const { format, info, layout } = entry
  const run = async (): Promise<boolean> => {
    const options = checkOptions(given, 'dir' in to ? 'unpackIn' : 'unpack', UNPACK_OPTIONS)
    const onWarning = checkCallback(options.onWarning, 'onWarning')
    const place =
      'dir' in to
        ? { dir: destination(to.dir), onUnsafe: 'skip' as const }
        : { path: permittedSibling(permitted('write', toPath(to.path))) }
    const encoder = new BatchEncoder()
    encoder.entry(format, info, layout)
    const storesBytes = layout.sparse?.some(({ length }) => length > 0) ?? layout.size > 0
    const pieces = storesBytes ? entry.body.open() : entry.body.checkHeader?.()
    try {
      // The first piece is taken at once, because the iterator may move on before the job asks for it.
      const early = [Promise.resolve(pieces?.next())]
      early[0]?.catch(ignore)
      // The job asks for no empty body, so a header that disagrees with the index must be noticed here.
      if (pieces && !storesBytes) await early[0]
      const body = async (): Promise<Uint8Array | null> => (await (early.pop() ?? pieces?.next())) ?? null
      const parameters = {
        ...restoreParameters(options),
        ...place,
        format: format.declareDefault(),
        entry: encoder.view(),
      }
      const warnings = warningsOf(await runJob('unpack', parameters, options, { body }))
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
