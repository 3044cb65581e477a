import type { Difference } from '../../archive'
import { stripOf } from '../arguments'
import type { Command, Context } from '../command'
import { openForReading, requireArchive } from '../input'
import { READ_OPTIONS } from '../options'
import { printItems } from '../stdout'
import { escapeName, formatCount, toJson } from '../text'

const lineOf = ({ kind, path }: Difference): string => `${kind.padEnd(8)} ${escapeName(path)}`

async function run(context: Context, path: string, dir: string): Promise<number> {
  const { flags, signal, reporter } = context
  const options = { include: flags.include, exclude: flags.exclude, strip: stripOf(flags), signal }
  const input = requireArchive(await openForReading(path, context))
  const differences = await input.reader().compare(dir, { ...options, onProgress: reporter.track('storedBytes') })
  reporter.clear()
  await printItems(differences, flags.json ? toJson : lineOf, flags.json, signal)
  reporter.summarize(
    'Compared',
    `${input.name} with '${dir}' and found ${formatCount(differences.length, 'difference')}`,
  )
  return differences.length === 0 ? 0 : 1
}

export const compare: Command = {
  name: 'compare',
  operands: ['ARCHIVE', 'DIR'],
  summary: 'Print how a folder differs from an archive',
  details: `Each line has a kind and a name. The kinds are missing (only in the archive),
extra (only in DIR), type, contents, mode, mtime and link. The exit code is 1 if
there is a difference.`,
  examples: ["rwchain compare site.tgz site --exclude '**/*.log'"],
  options: [...READ_OPTIONS, 'include', 'exclude', 'strip', 'json'],
  run,
}
