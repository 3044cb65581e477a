import { lstatSync } from 'node:fs'
import { join } from 'node:path'

import type { ExtractOptions } from '../../archive'
import { file } from '../../chain/file'
import { refuseOptions, selectionOf, sizeOf, stripOf } from '../arguments'
import type { Command, Context } from '../command'
import { Failure, UsageError } from '../errors'
import { type Input, isArchive, openForReading } from '../input'
import { type Flags, READ_OPTIONS, SELECT_OPTIONS } from '../options'
import { modeOfCopy } from '../output'
import { formatEntries, formatSize } from '../text'

function optionsOf(flags: Flags): Omit<ExtractOptions, 'filter' | 'map'> {
  const symlinks = (['keep', 'inside', 'skip'] as const).find((each) => each === (flags.symlinks ?? 'keep'))
  if (!symlinks) throw new UsageError(`--symlinks cannot be '${flags.symlinks}': give keep, inside or skip`)
  if (flags.layer) refuseOptions(flags, ['keep-existing', 'keep-newer'], 'does not work with --layer: choose one')
  if (flags['keep-existing']) refuseOptions(flags, ['keep-newer'], 'does not work with --keep-existing: choose one')
  return {
    ...selectionOf(flags),
    strip: stripOf(flags),
    layer: flags.layer,
    atomic: flags.atomic,
    overwrite: flags['keep-existing'] ? false : flags['keep-newer'] && 'newer',
    preservePermissions: flags['preserve-permissions'],
    preserveOwner: flags['preserve-owner'],
    xattrs: flags.xattrs,
    devices: flags.devices,
    symlinks,
    onUnsafe: flags['skip-unsafe'] && 'skip',
  }
}

/** Writes dump.sql.gz as dump.sql. Like gunzip, it replaces nothing. */
async function extractOneFile(input: Input, dir: string, { flags, signal, reporter }: Context): Promise<void> {
  refuseOptions(
    flags,
    [...SELECT_OPTIONS, 'strip', 'layer'],
    `needs an archive, but ${input.name} is one file: leave it out`,
  )
  const { stem, codec, cipher } = input.named
  const cure = 'choose a name with rwchain convert FROM TO'
  if (!(codec || cipher) || !stem) throw new Failure(`${input.name} is one file, and has no name to give it: ${cure}`)
  const path = join(dir, stem)
  if (lstatSync(path, { throwIfNoEntry: false })) throw new Failure(`'${path}' exists: remove it, or ${cure}`)
  const options = { maxBytes: sizeOf(flags, 'max-bytes'), onProgress: reporter.track('storedBytes'), signal }
  const { bytes } = await input
    .decoded('error')
    .copyTo(file(path, { parents: true, mode: modeOfCopy(path, input.isPrivate) }), options)
  reporter.summarize('Extracted', `'${path}' (${formatSize(bytes)})`)
}

async function run(context: Context, path: string, dir: string = '.'): Promise<void> {
  const { flags, signal, reporter } = context
  if (dir === '-') throw new UsageError('extract needs a folder: to print an entry, use rwchain cat')
  const options = optionsOf(flags)
  const input = await openForReading(path, context)
  if (input.isEncoded && !isArchive(input)) return extractOneFile(input, dir, context)

  const onProgress = reporter.track('storedBytes')
  const { entries, bytes, warnings } = await input.reader().extract(dir, { ...options, onProgress, signal })
  // Keeping a file is what was asked for, and so is no cause for a warning.
  const others = warnings.filter(({ code }) => code !== 'EEXIST' || options.overwrite === undefined)
  reporter.warnAll(others)
  if (entries + warnings.length === 0 && (flags.include || flags.strip)) {
    reporter.warn('nothing was extracted: check --include and --strip against rwchain list')
  }
  const kept = warnings.length > others.length ? `, and kept ${warnings.length - others.length} that existed,` : ''
  reporter.summarize('Extracted', `${formatEntries(entries)} (${formatSize(bytes)}) into '${dir}'${kept}`)
}

export const extract: Command = {
  name: 'extract',
  operands: ['ARCHIVE', '[DIR]'],
  summary: 'Write the entries into a folder',
  details: `DIR is the current folder by default, and is made if need be. Files that exist
are replaced. Nothing outside DIR is touched. Restore increments oldest first,
each with --layer. A single compressed file, such as dump.sql.gz, gives dump.sql.`,
  examples: [
    'rwchain extract site.tgz restored',
    'rwchain extract site.tar.zst.age restored -i key.txt --path index.html',
    'rwchain extract tuesday.tar.zst restored --layer',
  ],
  options: [
    ...SELECT_OPTIONS,
    ...READ_OPTIONS,
    'strip',
    'layer',
    'atomic',
    'keep-existing',
    'keep-newer',
    'preserve-permissions',
    'preserve-owner',
    'xattrs',
    'devices',
    'symlinks',
    'skip-unsafe',
  ],
  run,
}
