// Makes the chain that writes a file or standard output, by the extensions of its name or of --format.
import { closeSync, constants, existsSync, fstatSync, openSync, statSync } from 'node:fs'
import { isatty } from 'node:tty'

import type { TarSink, ZipSink } from '../archive'
import type { Chain } from '../chain/chain'
import { file } from '../chain/file'
import { levelRange } from '../stages/formats'
import { integerOf, refuseOptions } from './arguments'
import type { Context } from './command'
import { UsageError } from './errors'
import { formatOfName, type NamedFormat } from './extensions'
import { askPassphrase, type Keys, newKeyIn, passphraseIn, readRecipients } from './keys'
import type { Flags } from './options'
import { isSameFile, placeToWrite } from './same-file'

/** What is to be written, checked before anything is read or asked. */
export interface Target extends NamedFormat {
  path: string
  /** For messages. */
  name: string
  level: number | undefined
}

export interface Output {
  chain: Chain
  /** For a zip that has no cipher around it. */
  password: string | undefined
}

function isTerminal(path: string): boolean {
  if (path === '-') return isatty(1)
  if (!statSync(path, { throwIfNoEntry: false })?.isCharacterDevice()) return false
  const descriptor = openSync(path, constants.O_WRONLY | constants.O_NOCTTY)
  try {
    return isatty(descriptor)
  } finally {
    closeSync(descriptor)
  }
}

function formatToWrite(path: string, { format }: Flags): NamedFormat {
  const named = formatOfName(path)
  if (format === undefined) return named
  const given = formatOfName(`name.${format.replace(/^\./, '')}`)
  if (!(given.archive ? /^name(\.\w+)?$/ : /^name$/).test(given.stem)) {
    throw new UsageError(`--format cannot be '${format}': give extensions, such as zip, tgz or tar.zst.age`)
  }
  if (named.cipher && !given.cipher) {
    throw new UsageError(`'${path}' would not be encrypted as its name says: end --format in .${named.cipher}`)
  }
  return given
}

function refuseReplacingKey(path: string, flags: Flags): void {
  for (const name of ['identity', 'recipients-file', 'key-file', 'new-key-file'] as const) {
    const key = [flags[name] ?? []].flat().find((each) => isSameFile(each, placeToWrite(path)))
    if (key) throw new UsageError(`'${key}' is the file of --${name}, and a key is never overwritten: write to another`)
  }
}

/** `kept` is an extension that the bytes have already, as the .iso of disk.iso.gz. */
export function planTarget(path: string, { flags, reporter }: Context, kept?: string): Target {
  refuseReplacingKey(path, flags)
  const format = formatToWrite(path, flags)
  const { archive, codec, cipher, unwritable } = format
  if (unwritable && (archive || unwritable !== kept)) {
    throw new UsageError(
      `cannot write .${unwritable} in '${flags.format ?? path}': give an archive, a codec and a cipher in that order, as in .tar.zst.age`,
    )
  }
  if (isTerminal(path))
    throw new UsageError('will not write an archive to a terminal: name a file, or redirect the output')
  // The other programs of a pipeline share the terminal, and may be asking for a password on it.
  if (path === '-' && !fstatSync(1).isFile()) reporter.silence()

  const levels = codec ? codec.levels : archive === 'zip' ? levelRange('deflate') : undefined
  if (!levels) refuseOptions(flags, ['level'], 'needs a format that has levels, such as .tar.zst or .zip')
  if (codec?.name !== 'zstd') refuseOptions(flags, ['seekable'], 'needs zstd: use .tar.zst')
  if (cipher !== 'age') refuseOptions(flags, ['armor'], 'needs age: add .age to the name')
  const level = levels && integerOf(flags, 'level', levels.min, levels.max)
  return { ...format, path, name: path === '-' ? 'standard output' : `'${path}'`, level }
}

function unencrypted(target: Target, option: string, extensions: string, { format }: Flags): UsageError {
  const cure =
    target.path === '-' || format ? `give a --format that ends in ${extensions}` : `end its name in ${extensions}`
  return new UsageError(`${target.name} would not be encrypted with ${option}: ${cure}`)
}

/** Throws unless the format uses every key that is given, so that nothing is silently left unencrypted. */
async function encrypt(chain: Chain, target: Target, { identities, keyFile }: Keys, context: Context): Promise<Output> {
  const { flags } = context
  const recipients = await readRecipients(context)
  const ageOption = recipients.length > 0 ? '-r' : identities.length > 0 ? '-i' : undefined
  const given = [ageOption, keyFile && '--key-file', flags.passphrase && '-p'].filter((option) => option !== undefined)
  if (given.length > 1) throw new UsageError(`${given.join(' and ')} cannot encrypt one archive: choose one`)
  if (ageOption && target.cipher !== 'age') throw unencrypted(target, ageOption, '.age', flags)

  if (target.cipher === 'aead') {
    if (!keyFile)
      throw new UsageError(`${target.name} needs a key: give --key-file FILE, from rwchain keygen --aead FILE`)
    return { chain: chain.aead(newKeyIn(keyFile)), password: undefined }
  }
  const { armor } = flags
  if (ageOption) {
    if (identities.length > 0 && recipients.length > 0) {
      throw new UsageError('-r and -i cannot encrypt one archive: give every public key with -r')
    }
    return { chain: chain.age(ageOption === '-r' ? { recipients, armor } : { identities, armor }), password: undefined }
  }
  if (!target.cipher && !given[0]) return { chain, password: undefined }
  if (!target.cipher && target.archive !== 'zip') {
    throw unencrypted(target, given.join(''), keyFile ? '.aead or .age' : '.age', flags)
  }
  const passphrase = keyFile ? passphraseIn(keyFile) : await askPassphrase(target.name, 'new', context)
  return target.cipher
    ? { chain: chain.age({ passphrase, armor }), password: undefined }
    : { chain, password: passphrase }
}

/** The mode for a copy of a file. One that replaces a file keeps that file's mode. */
export function modeOfCopy(path: string, isPrivate: boolean): number | undefined {
  return isPrivate && !existsSync(path) ? 0o600 : undefined
}

export async function openOutput(target: Target, keys: Keys, context: Context, isPrivate = false): Promise<Output> {
  const stored = target.path === '-' ? file(1) : file(target.path, { mode: modeOfCopy(target.path, isPrivate) })
  const { chain, password } = await encrypt(stored, target, keys, context)
  if (!target.codec) return { chain, password }
  // Each codec in the table has a method of its name, and `planTarget` has refused the options that it lacks.
  const method = target.codec.name as 'zstd'
  return { chain: chain[method]({ level: target.level, seekable: context.flags.seekable }), password }
}

export function archiveWriter(target: Target, { chain, password }: Output): TarSink | ZipSink {
  if (target.archive !== 'zip') return chain.tar()
  return chain.zip({ password, level: target.codec ? undefined : target.level })
}
