import type { Progress } from '../../base/options'
import { refuseOptions, selectionOf, sizeOf } from '../arguments'
import type { Command, Context } from '../command'
import { Failure, UsageError } from '../errors'
import { formatOfName } from '../extensions'
import {
  type ArchiveReader,
  archiveReader,
  findPassword,
  type Input,
  isArchive,
  openInput,
  requireArchive,
  visitSelected,
} from '../input'
import { type Keys, readKeyFile, readKeys } from '../keys'
import { READ_OPTIONS, SELECT_OPTIONS, WRITE_OPTIONS } from '../options'
import { archiveWriter, openOutput, planTarget, type Target } from '../output'
import { isSameFile, placeToRead, placeToWrite } from '../same-file'
import { formatEntries, formatSize } from '../text'

/** A key that FROM did not need is for TO. One that it did is kept for the same cipher, unless TO has its own. */
async function keysForTarget(keys: Keys, input: Input, target: Target, context: Context): Promise<Keys> {
  const { recipient, 'recipients-file': recipientsFile, passphrase, 'new-key-file': newKeyFile } = context.flags
  const spare = {
    identities: input.usesIdentities ? [] : keys.identities,
    keyFile: input.usesKeyFile ? undefined : keys.keyFile,
  }
  if (newKeyFile !== undefined) {
    if (spare.keyFile) throw new UsageError(`${input.name} needs no --key-file: leave it out`)
    return { ...spare, keyFile: await readKeyFile(newKeyFile, context) }
  }
  const hasOwn = recipient ?? recipientsFile ?? passphrase ?? spare.keyFile ?? spare.identities[0]
  return !hasOwn && input.cipher && input.cipher === target.cipher ? keys : spare
}

/** A zip in a pipe shows too late whether it has a password, so --key-file could be meant for TO. */
function refuseUnclearKeyFile(input: Input, target: Target, { flags }: Context): void {
  if (input.isFile || input.archive !== 'zip' || input.usesKeyFile || flags['key-file'] === undefined) return
  if (flags.recipient ?? flags['recipients-file'] ?? flags.passphrase ?? flags['new-key-file']) return
  if (target.archive === 'zip' && !target.cipher) return
  throw new UsageError(
    `--key-file could be for the zip in ${input.name} or for ${target.name}: save the zip as a file, or use --new-key-file to encrypt`,
  )
}

async function run(context: Context, from: string, to: string): Promise<void> {
  const { flags, signal, reporter } = context
  const target = planTarget(to, context, formatOfName(from).unwritable)
  const keys = await readKeys(context)
  const isInPlace = isSameFile(placeToRead(from), placeToWrite(to))
  // Windows may refuse to replace a file that is held open.
  const isWatched = reporter.drawsProgress && target.archive !== undefined && !isInPlace
  const input = await openInput(from, keys, context, isWatched)
  if (isArchive(input) && !target.archive && flags.format === undefined && to !== '-') {
    throw new UsageError(
      `${input.name} is an archive, but ${target.name} names none: use extensions such as .tar.zst or .zip, or keep its bytes with a --format such as zst.age`,
    )
  }

  if (!target.archive && !(to === '-' && flags.format === undefined && isArchive(input))) {
    refuseOptions(flags, SELECT_OPTIONS, `needs an archive on both sides: leave it out`)
    const { chain } = await openOutput(
      target,
      await keysForTarget(keys, input, target, context),
      context,
      input.isPrivate,
    )
    if (!input.isEncoded && !target.codec && !target.cipher && to !== '-') {
      throw new UsageError(
        `${target.name} would be a plain copy: end its name in a codec or a cipher, such as .zst or .age`,
      )
    }
    const options = { maxBytes: sizeOf(flags, 'max-bytes'), onProgress: reporter.track('storedBytes'), signal }
    const { bytes, storedBytes } = await input.decoded('error').copyTo(chain, options)
    return reporter.summarize('Converted', `${formatSize(bytes)} into ${target.name} (${formatSize(storedBytes)})`)
  }

  requireArchive(input)
  const isZipToZip = input.archive === 'zip' && target.archive === 'zip'
  if (isZipToZip && !target.codec) {
    refuseOptions(flags, ['level'], 'cannot change entries that go from zip to zip as they are: convert to .tar first')
  }
  refuseUnclearKeyFile(input, target, context)
  // Here -p asks for the passphrase of TO, so it must not be taken for that of FROM.
  const password = await findPassword(input, keys, { ...context, flags: { ...flags, passphrase: undefined } })
  // Other readers skip what follows the end of the archive, but replacing the file would lose it.
  const reader = (): ArchiveReader =>
    archiveReader(input, password, context, isInPlace ? { trailing: 'error', ignoreZeros: true } : {})
  if (isInPlace && input.isFile && (flags.include || flags.exclude)) {
    let count = 0
    await visitSelected(reader(), context, () => count++)
    if (count === 0) throw new Failure(`nothing would be left of ${input.name}: check the globs with rwchain list`)
  }
  const output = await openOutput(target, await keysForTarget(keys, input, target, context), context, input.isPrivate)
  if (keys.keyFile && target.archive === 'zip' && !target.cipher && !output.password && !password) {
    reporter.warn(`${target.name} gets no password, since --key-file opens ${input.name}: give one with --new-key-file`)
  }
  // The name of a zip does not show that it has lost its password, so it keeps it.
  const destination = archiveWriter(target, { ...output, password: output.password ?? password })
  const draw = reporter.track('storedBytes')
  const onProgress = draw && ((progress: Progress) => draw({ ...progress, ...input.position }))
  const options = { ...selectionOf(flags), onProgress, signal }
  const { entries, storedBytes, warnings } = await reader().copyTo(destination, options)
  reporter.warnAll(warnings)
  if (entries === 0 && (flags.include || flags.exclude))
    reporter.warn('nothing was copied: check the globs with rwchain list')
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
  options: [...SELECT_OPTIONS, ...WRITE_OPTIONS, ...READ_OPTIONS, 'new-key-file'],
  run,
}
