import { sizeOf } from '../arguments'
import type { Command, Context } from '../command'
import { isArchive, openForReading } from '../input'
import { READ_OPTIONS } from '../options'
import { formatEntries, formatSize } from '../text'

async function run(context: Context, path: string): Promise<void> {
  const { flags, signal, reporter } = context
  const input = await openForReading(path, context)
  const options = { onProgress: reporter.track('storedBytes'), signal }
  if (input.isEncoded && !isArchive(input)) {
    const chunks: AsyncIterable<Buffer> = input
      .decoded('error')
      .reader({ ...options, maxBytes: sizeOf(flags, 'max-bytes') })
    let bytes = 0
    for await (const chunk of chunks) bytes += chunk.length
    return reporter.summarize('Verified', `one file (${formatSize(bytes)}) of ${input.name}`)
  }
  const { entries, bytes, warnings } = await input.reader('error').verify(options)
  reporter.warnAll(warnings)
  reporter.summarize('Verified', `${formatEntries(entries)} (${formatSize(bytes)}) of ${input.name}`)
}

export const verify: Command = {
  name: 'verify',
  operands: ['ARCHIVE'],
  summary: 'Read everything and check every checksum',
  details: 'It writes nothing. A plain .tar has no checksum of its contents.',
  examples: ['rwchain verify site.tar.zst.age -i key.txt'],
  options: READ_OPTIONS,
  run,
}
