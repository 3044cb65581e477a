import { accessSync, constants, fstatSync, fsyncSync, realpathSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'

import type { TarSink } from '../../archive'
import type { ChainError } from '../../base/errors'
import { file } from '../../chain/file'
import { refuseOptions, selectionOf } from '../arguments'
import type { Command, Context } from '../command'
import { codeOf, explain, Failure, UsageError } from '../errors'
import { formatOfName } from '../extensions'
import { readKeys } from '../keys'
import { type Flags, KEY_OPTIONS, SELECT_OPTIONS, WRITE_OPTIONS } from '../options'
import { archiveWriter, openOutput, planTarget } from '../output'
import { isSameFile, placeToWrite } from '../same-file'
import { formatEntries, formatSize } from '../text'

const SNAPSHOT_SIGNATURE = 'rwsnap\0'

/** Refuses what would lose a backup, or would fail only after all the work. */
async function checkSnapshot(path: string, { snapshot, since }: Flags): Promise<void> {
  if ([snapshot, since].some((each) => each === '-' || (each && isSameFile(each, placeToWrite(path))))) {
    throw new UsageError('a snapshot needs a file of its own: give it another name')
  }
  if (since !== undefined && path !== '-' && statSync(path, { throwIfNoEntry: false })?.isFile()) {
    throw new Failure(`'${path}' exists, and a restore may need it: give each increment a new name`)
  }
  if (snapshot === undefined) return
  if (formatOfName(snapshot).cipher) throw new UsageError(`a snapshot is not encrypted: do not call it '${snapshot}'`)
  accessSync(dirname(snapshot), constants.W_OK)
  const stats = statSync(snapshot, { throwIfNoEntry: false })
  if (stats?.isDirectory()) throw new Failure(`'${snapshot}' is a folder: give --snapshot the name of a file`)
  const start = stats?.isFile() ? await file(snapshot).read({ length: SNAPSHOT_SIGNATURE.length }) : ''
  if (!SNAPSHOT_SIGNATURE.startsWith(String(start))) {
    throw new Failure(`'${snapshot}' exists, and is no snapshot: remove it, or give --snapshot another name`)
  }
}

/** A glob for the file that standard output is redirected to, if the system names it and it lies in `dir`. */
function redirectedOutputIn(dir: string): string[] {
  try {
    if (!fstatSync(1).isFile()) return []
    const name = relative(realpathSync(dir), realpathSync('/dev/stdout'))
    return name.startsWith('../') ? [] : [name.replace(/[*?[\]{}\\]/g, '\\$&')]
  } catch {
    return []
  }
}

/** The library syncs a file that it writes by name, but not standard output. */
function syncRedirectedOutput(): void {
  try {
    if (fstatSync(1).isFile()) fsyncSync(1)
  } catch (error) {
    // Some file systems have no `fsync`.
    if (!['EINVAL', 'ENOTSUP', 'ENOSYS', 'ENOTTY'].includes(codeOf(error) ?? '')) throw error
  }
}

async function run(context: Context, path: string, dir: string): Promise<void> {
  const { flags, signal, reporter } = context
  const target = planTarget(path, context)
  if (!target.archive && (path !== '-' || flags.format)) {
    throw new UsageError(
      `'${flags.format ?? path}' names no archive: use extensions such as .tar, .tgz, .tar.zst.age or .zip, in the name or in --format`,
    )
  }
  if (target.archive === 'zip') refuseOptions(flags, ['sparse', 'xattrs'], 'does not work with zip: use tar')
  await checkSnapshot(path, flags)
  if (!statSync(dir).isDirectory()) {
    throw new Failure(`'${dir}' is not a folder: pack the folder that has it with --path, or use rwchain convert`)
  }
  const since = flags.since === undefined ? undefined : await file(flags.since).read({ signal })
  // Zip takes the same options, but for those refused above.
  const archive = archiveWriter(target, await openOutput(target, await readKeys(context), context)) as TarSink

  const onProgress = reporter.track('bytes')
  const { entries, bytes, storedBytes, warnings, snapshot } = await archive
    .pack(dir, {
      ...selectionOf(flags),
      // The library leaves out an archive that it writes by name, but cannot know this one.
      exclude: path === '-' ? [...(flags.exclude ?? []), ...redirectedOutputIn(dir)] : flags.exclude,
      prefix: flags.prefix,
      ignoreFiles: flags['ignore-file'],
      follow: flags.follow,
      deterministic: flags.deterministic,
      sparse: flags.sparse,
      xattrs: flags.xattrs,
      onUnreadable: flags['skip-unreadable'] && 'warn',
      onChange: flags['allow-changes'] && 'warn',
      snapshot: flags.snapshot === undefined ? undefined : true,
      since,
      total: onProgress !== undefined,
      onProgress,
      signal,
    })
    .catch((error: unknown) => {
      if (codeOf(error) !== 'EACCES' || (error as ChainError).path === resolve(path)) throw error
      throw new Failure(
        explain(error, { EACCES: 'check its permissions, or pass over such files with --skip-unreadable' }),
      )
    })
  reporter.warnAll(warnings)
  if (entries === 0 && !since) {
    reporter.warn(`nothing was stored: check '${dir}'${flags.include || flags.exclude ? ' and the globs' : ''}`)
  }
  if (path === '-' && flags.snapshot !== undefined) syncRedirectedOutput()
  // The archive is safe by now. Ctrl-C must not part it from its snapshot, so this write takes no signal.
  if (flags.snapshot !== undefined && snapshot) await file(flags.snapshot, { mode: 0o600 }).write(snapshot)
  const sizes = bytes === storedBytes ? formatSize(bytes) : `${formatSize(bytes)} as ${formatSize(storedBytes)}`
  reporter.summarize('Packed', `${formatEntries(entries)} (${sizes}) into ${target.name}`)
}

export const pack: Command = {
  name: 'pack',
  operands: ['ARCHIVE', 'DIR'],
  summary: 'Store the contents of a folder',
  details: `The extensions choose the format: .tar or .zip, then perhaps .gz, .zst, .xz, .bz2,
.lz4, .br or .sz, then perhaps .age or .aead. Short forms such as .tgz work too.
ARCHIVE is replaced only once the new one is complete. - is standard output, and
is a plain tar unless --format says otherwise.`,
  examples: [
    "rwchain pack site.tgz site --exclude '**/*.log'",
    'rwchain pack site.tar.zst.age site -R recipients.txt',
    'rwchain pack monday.tar.zst site --snapshot site.snapshot',
    'rwchain pack tuesday.tar.zst site --since site.snapshot --snapshot site.snapshot',
  ],
  options: [
    ...SELECT_OPTIONS,
    ...WRITE_OPTIONS,
    ...KEY_OPTIONS,
    'prefix',
    'ignore-file',
    'follow',
    'deterministic',
    'sparse',
    'xattrs',
    'skip-unreadable',
    'allow-changes',
    'snapshot',
    'since',
  ],
  run,
}
