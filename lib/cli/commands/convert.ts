import { refuseOptions, selectionOf, sizeOf } from '../arguments'
import type { Command, Context } from '../command'
import { UsageError } from '../errors'
import { archiveReader, findPassword, type Input, isArchive, openInput, requireArchive } from '../input'
import { type Keys, readKeyFile, readKeys } from '../keys'
import { READ_OPTIONS, SELECT_OPTIONS, WRITE_OPTIONS } from '../options'
import { archiveWriter, openOutput, planTarget, type Target } from '../output'
import { formatEntries, formatSize } from '../text'

/** A key that FROM did not need is for TO. One that it did is kept for the same cipher, unless TO has its own. */
async function keysForTarget(keys: Keys, input: Input, target: Target, context: Context): Promise<Keys> {
  const { recipient, 'recipients-file': recipientsFile, passphrase, 'new-key-file': newKeyFile } = context.flags
  const hasOwn = [recipient, recipientsFile, passphrase, newKeyFile].some((flag) => flag !== undefined)
  const spare = input.keyFileUse ? undefined : keys.keyFile
  const keeps = !hasOwn && !spare && input.cipher !== undefined && input.cipher === target.cipher
  const identities = input.cipher !== 'age' || (keeps && !input.keyFileUse) ? keys.identities : []
  if (newKeyFile === undefined) return { identities, keyFile: keeps ? keys.keyFile : spare }
  if (spare) throw new UsageError(`${input.name} needs no --key-file: leave it out`)
  return { identities, keyFile: await readKeyFile(newKeyFile, context) }
}

async function run(context: Context, from: string, to: string): Promise<void> {
  const { flags, signal, reporter } = context
  const target = planTarget(to, context)
  const keys = await readKeys(context)
  const input = await openInput(from, keys, context)
  if (isArchive(input) && !target.archive && flags.format === undefined && to !== '-') {
    throw new UsageError(
      `${input.name} is an archive, but ${target.name} names none: use extensions such as .tar.zst or .zip`,
    )
  }

  if (!target.archive && !(to === '-' && flags.format === undefined && isArchive(input))) {
    refuseOptions(flags, SELECT_OPTIONS, `needs an archive on both sides: leave it out`)
    const { chain } = await openOutput(target, await keysForTarget(keys, input, target, context), context)
    const options = { maxBytes: sizeOf(flags, 'max-bytes'), onProgress: reporter.track('storedBytes'), signal }
    const { bytes, storedBytes } = await input.decoded('error').copyTo(chain, options)
    return reporter.summarize('Converted', `${formatSize(bytes)} into ${target.name} (${formatSize(storedBytes)})`)
  }

  requireArchive(input)
  const isZipToZip = input.archive === 'zip' && target.archive === 'zip'
  if (isZipToZip && !target.codec) {
    refuseOptions(flags, ['level'], 'cannot change entries that go from zip to zip as they are: convert to .tar first')
  }
  // Here -p asks for the passphrase of TO, so it must not be taken for that of FROM.
  const password = await findPassword(input, keys, { ...context, flags: { ...flags, passphrase: undefined } })
  const output = await openOutput(target, await keysForTarget(keys, input, target, context), context)
  // The name of a zip does not show that it has lost its password, so it keeps it.
  const destination = archiveWriter(target, { ...output, password: output.password ?? password })
  const options = { ...selectionOf(flags), onProgress: reporter.track('storedBytes'), signal }
  const { entries, storedBytes, warnings } = await archiveReader(input, password, context).copyTo(destination, options)
  reporter.warnAll(warnings)
  reporter.summarize('Converted', `${formatEntries(entries)} into ${target.name} (${formatSize(storedBytes)})`)
}

export const convert: Command = {
  name: 'convert',
  operands: ['FROM', 'TO'],
  summary: 'Copy an archive or a file into another format, or to other keys',
  details: `The extensions of TO choose its format, as in pack. TO may be FROM itself.
-i and --key-file open FROM. -r, -R, -p and --new-key-file encrypt TO; without
them, a TO with the same cipher gets the key that opened FROM.`,
  examples: [
    'rwchain convert site.tgz site.zip',
    'rwchain convert dump.sql.gz dump.sql.zst --level 19',
    'rwchain convert site.tar.zst.age shared.tar.zst.age -i key.txt -R recipients.txt',
  ],
  options: [...SELECT_OPTIONS, ...WRITE_OPTIONS, ...READ_OPTIONS, 'new-key-file', 'max-bytes'],
  run,
}
