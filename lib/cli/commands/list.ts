import { type AnyEntryInfo, modeText } from '../../archive'
import { refuseOptions } from '../arguments'
import type { Command, Context } from '../command'
import { type OpenedInput, openForReading, requireArchive, visitSelected } from '../input'
import { READ_OPTIONS, SELECT_OPTIONS } from '../options'
import { printItems } from '../stdout'
import { escapeName, toJson } from '../text'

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
  return `${modeText(type, mode)}${owner} ${String(size).padStart(10)} ${localTimeOf(mtime)} ${nameOf(entry)}${link}`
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

async function* entriesOf(input: OpenedInput, context: Context): AsyncGenerator<AnyEntryInfo, void> {
  const { flags, signal } = context
  const archive = input.reader()
  if (SELECT_OPTIONS.some((name) => flags[name])) {
    const chosen: AnyEntryInfo[] = []
    try {
      await visitSelected(archive, context, (entry) => chosen.push(entry))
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
