import { isatty } from 'node:tty'

import type { AnyEntry } from '../../archive'
import { file } from '../../chain/file'
import { stream } from '../../chain/stream'
import { sizeOf } from '../arguments'
import type { Command, Context } from '../command'
import { Failure, UsageError } from '../errors'
import { isArchive, type OpenedInput, openForReading, requireArchive } from '../input'
import { READ_OPTIONS } from '../options'

const withoutDots = (path: string): string =>
  path
    .split('/')
    .filter((part) => part !== '' && part !== '.')
    .join('/')

function missing(input: OpenedInput, name: string): Failure {
  return new Failure(`${input.name} has no entry '${name}': see the names with rwchain list`)
}

async function printEntry(entry: AnyEntry, { flags, signal }: Context): Promise<void> {
  await stream(entry.stream({ maxBytes: sizeOf(flags, 'max-bytes'), signal })).copyTo(file(1), { signal })
}

function notAFile({ path, type, linkPath }: AnyEntry): Failure {
  if (linkPath !== undefined) return new Failure(`'${path}' is a link to '${linkPath}': ask for that entry`)
  return new Failure(`'${path}' is not a file, but of type ${type}: see the files with rwchain list --long`)
}

/** Reads only what the format needs. Of several entries with the name it takes the last, as extracting does. */
async function printFromFile(input: OpenedInput, name: string, context: Context): Promise<void> {
  const archive = await input.reader().open({ signal: context.signal })
  try {
    const entry = archive.get(name)
    if (!entry) throw missing(input, name)
    if (entry.type !== 'file' && entry.type !== 'hardlink') throw notAFile(entry)
    await printEntry(entry, context)
  } finally {
    await archive.close()
  }
}

/** Holds nothing in memory, and reads to the end so that every checksum is seen. */
async function printFromPipe(input: OpenedInput, name: string, context: Context): Promise<void> {
  const wanted = withoutDots(name)
  let isFound = false
  for await (const entry of input.reader().entries({ signal: context.signal })) {
    if (withoutDots(entry.path) !== wanted) continue
    if (isFound) throw new Failure(`a later '${name}' replaces the one that was printed: read the archive from a file`)
    if (entry.type !== 'file') throw notAFile(entry)
    await printEntry(entry, context)
    isFound = true
  }
  if (!isFound) throw missing(input, name)
}

async function run(context: Context, path: string, name?: string): Promise<void> {
  const { flags, signal } = context
  const input = await openForReading(path, context, name !== undefined)
  if (name !== undefined) return (input.isFile ? printFromFile : printFromPipe)(requireArchive(input), name, context)
  if (isArchive(input) && isatty(1)) {
    throw new UsageError('will not write an archive to a terminal: name an ENTRY, or redirect the output')
  }
  await input.decoded('error').copyTo(file(1), { maxBytes: sizeOf(flags, 'max-bytes'), signal })
}

export const cat: Command = {
  name: 'cat',
  operands: ['ARCHIVE', '[ENTRY]'],
  summary: 'Print one entry, or a file decrypted and decompressed',
  details: 'Without ENTRY it works like zcat, so a .tar.zst.age gives the plain tar.',
  examples: ['rwchain cat site.tgz index.html', 'rwchain cat dump.sql.gz'],
  options: READ_OPTIONS,
  mayBeCutShort: true,
  run,
}
