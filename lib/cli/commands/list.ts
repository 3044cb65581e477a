import type { AnyEntryInfo, EntryType } from '../../archive'
import { memory } from '../../chain/memory'
import { refuseOptions, selectionOf } from '../arguments'
import type { Command, Context } from '../command'
import { type OpenedInput, openForReading, requireArchive } from '../input'
import { READ_OPTIONS, SELECT_OPTIONS } from '../options'
import { printItems } from '../stdout'
import { escapeName, toJson } from '../text'

const TYPE_LETTERS: Readonly<Record<EntryType, string>> = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  hardlink: 'h',
  characterDevice: 'c',
  blockDevice: 'b',
  fifo: 'p',
  other: '?',
}

/** As `ls -l` shows them. */
function permissionsOf(mode: number): string {
  const triple = (bits: number, isSpecial: number, letters: string): string =>
    (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + (isSpecial ? letters : '-x').charAt(bits & 1)
  return (
    triple(mode >> 6, mode & 0o4000, 'Ss') + triple(mode >> 3, mode & 0o2000, 'Ss') + triple(mode, mode & 0o1000, 'Tt')
  )
}

function localTimeOf(time: Date): string {
  const shifted = new Date(time.getTime() - time.getTimezoneOffset() * 60_000)
  return Number.isNaN(shifted.getTime()) ? '????-??-?? ??:??' : shifted.toISOString().replace(/T(.{5}).*/, ' $1')
}

// `pathBytes` is made on demand, so it is asked for only where the text has lost something.
const rawNameOf = (entry: AnyEntryInfo): Buffer | undefined =>
  entry.path.includes('\ufffd') ? entry.pathBytes : undefined
const nameOf = (entry: AnyEntryInfo): string => escapeName(entry.path, rawNameOf(entry))

function longLineOf(entry: AnyEntryInfo): string {
  const { type, mode, size, mtime, linkPath } = entry
  const owner = 'uid' in entry ? ` ${escapeName(`${entry.uname || entry.uid}/${entry.gname || entry.gid}`)}` : ''
  const link = linkPath === undefined ? '' : ` ${type === 'hardlink' ? 'link to' : '->'} ${escapeName(linkPath)}`
  return `${TYPE_LETTERS[type]}${permissionsOf(mode)}${owner} ${String(size).padStart(10)} ${localTimeOf(mtime)} ${nameOf(entry)}${link}`
}

function jsonOf(entry: AnyEntryInfo): string {
  const { path, type, size, storedSize, mode, mtime, linkPath } = entry
  const own =
    'crc32' in entry
      ? { method: entry.method, crc32: entry.crc32, encrypted: entry.encrypted }
      : { uid: entry.uid, gid: entry.gid, uname: entry.uname, gname: entry.gname }
  const pathBase64 = rawNameOf(entry)?.toString('base64')
  return toJson({ path, pathBase64, type, size, storedSize, mode, mtime, linkPath, ...own })
}

async function* entriesOf(input: OpenedInput, { flags, signal }: Context): AsyncGenerator<AnyEntryInfo, void> {
  const archive = input.reader()
  if (SELECT_OPTIONS.some((name) => flags[name])) {
    // `list` cannot select. A copy whose filter refuses everything sees just what `extract` would choose.
    const chosen: AnyEntryInfo[] = []
    const filter = (entry: AnyEntryInfo): void => void chosen.push(entry)
    try {
      await archive.copyTo(memory().tar(), { ...selectionOf(flags), filter, signal })
    } finally {
      yield* chosen
    }
  } else {
    // A zip's directory has all that is needed. A tar is printed as it is read.
    yield* input.archive === 'tar' || input.archive === 'deb'
      ? archive.entries({ signal })
      : await archive.list({ signal })
  }
}

async function run(context: Context, path: string): Promise<void> {
  const { flags } = context
  if (flags.json) refuseOptions(flags, ['long'], 'does not work with --json: choose one')
  const input = requireArchive(await openForReading(path, context, false))
  await printItems(
    entriesOf(input, context),
    flags.json ? jsonOf : flags.long ? longLineOf : nameOf,
    flags.json,
    context.signal,
  )
}

export const list: Command = {
  name: 'list',
  operands: ['ARCHIVE'],
  summary: 'Print the names of the entries',
  details: 'Control characters in names are escaped. --json gives the exact names.',
  examples: ['rwchain list site.tgz --long', "rwchain list - --json --include '**/*.html' < site.tgz"],
  options: [...SELECT_OPTIONS, ...READ_OPTIONS, 'long', 'json'],
  mayBeCutShort: true,
  run,
}
