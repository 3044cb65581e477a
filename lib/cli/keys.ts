// Reads and checks identities, recipients, keys and passphrases.
import { existsSync } from 'node:fs'

import { chain } from '../chain/codec'
import { file } from '../chain/file'
import { memory } from '../chain/memory'
import { detect } from '../stages/formats'
import type { Context } from './command'
import { codeOf, explain, Failure, UsageError } from './errors'
import { askSecret } from './prompt'

const MAX_KEY_FILE_BYTES = 8 << 20
const KEY_LENGTH = 32

/** A file that an option names. It is read once, since it may be a pipe. */
export interface KeyFile {
  path: string
  bytes: Buffer
}

/** The keys that serve both reading and writing. */
export interface Keys {
  identities: string[]
  keyFile: KeyFile | undefined
}

export async function readKeyFile(path: string, { signal }: Context): Promise<KeyFile> {
  if (path === '-')
    throw new UsageError('a key cannot come from -: give a file, or /dev/stdin if the data is not there')
  if (/^(AGE-SECRET-KEY-[\w-]+|age1\w{58,})$/i.test(path)) {
    throw new UsageError("a key is given in place of a file's name: only a public key can be an argument, after -r")
  }
  try {
    return { path, bytes: await file(path).read({ maxBytes: MAX_KEY_FILE_BYTES, signal }) }
  } catch (error) {
    throw codeOf(error) === 'ERR_LIMIT' ? new Failure(`'${path}' is too large to be a key: check the name`) : error
  }
}

/** The text, in UTF-8 or by its byte-order mark, as PowerShell writes it. */
function textOf({ bytes }: KeyFile): string | undefined {
  try {
    return memory(bytes).text({ newlines: 'lf' }).loadSync()
  } catch {
    return undefined
  }
}

/** The library's complaint about these age keys, if it has one. */
function faultOf(kind: 'identities' | 'recipients', text: string, origin: string): string | undefined {
  try {
    chain().age({ [kind]: text })
    return undefined
  } catch (error) {
    return explain(error).replace(/`(identities|recipients)(\[0\])?`/, () => origin)
  }
}

async function readAgeKeys(kind: 'identities' | 'recipients', path: string, context: Context): Promise<string> {
  let { bytes } = await readKeyFile(path, context)
  if (detect(bytes) === 'age') {
    const passphrase = await askSecret([`Passphrase for ${path}`], context.signal)
    if (!passphrase) throw new Failure(`'${path}' is encrypted, and there is no terminal to ask on: decrypt it first`)
    bytes = await chain().age({ passphrase }).decode(bytes, { signal: context.signal })
  }
  // Keys are ASCII, so a comment in a legacy encoding does no harm.
  const text = textOf({ path, bytes }) ?? bytes.toString('latin1')
  const fault = faultOf(kind, text, `'${path}'`)
  if (fault) throw new Failure(fault)
  return text
}

export async function readKeys(context: Context): Promise<Keys> {
  const { identity = [], 'key-file': path } = context.flags
  const identities = []
  for (const each of identity) identities.push(await readAgeKeys('identities', each, context))
  return { identities, keyFile: path === undefined ? undefined : await readKeyFile(path, context) }
}

export async function readRecipients(context: Context): Promise<string[]> {
  const recipients = [...(context.flags.recipient ?? [])]
  for (const recipient of recipients) {
    const fault = faultOf('recipients', recipient, 'the value of -r')
    if (fault)
      throw new UsageError(
        existsSync(recipient)
          ? `-r takes a key, but '${recipient}' is a file: use -R`
          : fault.replace(/^line 1 of /, ''),
      )
  }
  for (const path of context.flags['recipients-file'] ?? []) {
    recipients.push(await readAgeKeys('recipients', path, context))
  }
  return recipients
}

/** The key for `aead`: 32 bytes, as they are or in hex or base64. */
export function keyIn(keyFile: KeyFile): Buffer {
  if (keyFile.bytes.length === KEY_LENGTH) return keyFile.bytes
  const text = textOf(keyFile)?.trim() ?? ''
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex')
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64')
  throw new Failure(
    `'${keyFile.path}' is not a key of 32 bytes, raw or in hex or base64: make one with rwchain keygen --aead FILE`,
  )
}

/** `keyIn`, to encrypt with. Nothing stretches this key, so 32 typed characters would be a weak one. */
export function newKeyIn(keyFile: KeyFile): Buffer {
  if (keyFile.bytes.length === KEY_LENGTH && /^[\t\n\r -~]*$/.test(keyFile.bytes.toString('latin1'))) {
    throw new Failure(
      `'${keyFile.path}' is text, and not a random key: make one with rwchain keygen --aead FILE, or use .age for a passphrase`,
    )
  }
  return keyIn(keyFile)
}

/** The one line of the file. More lines are refused, since any choice among them could be a weak passphrase. */
export function passphraseIn(keyFile: KeyFile): string {
  const lines = textOf(keyFile)?.split('\n') ?? []
  const text = lines.filter((line) => line.trim() !== '').join('\n')
  if (/^\s*(AGE-SECRET-KEY-|age1\w{58})/m.test(text)) {
    throw new UsageError(`'${keyFile.path}' has an age key: give a secret one with -i, and a public one with -R`)
  }
  if (/^(\P{Cc}|\t)+$/u.test(text)) return text
  throw new Failure(`'${keyFile.path}' is not a passphrase: it must have one line of text`)
}

/** Asks for the passphrase of the archive `name`, and for a new one twice. */
export async function askPassphrase(name: string, age: 'new' | 'existing', { signal }: Context): Promise<string> {
  const questions = age === 'new' ? [`New passphrase for ${name}`, 'The same again'] : [`Passphrase for ${name}`]
  const passphrase = await askSecret(questions, signal)
  // Bytes that are not UTF-8 all become U+FFFD, and an arrow key leaves characters that nobody would type again.
  if (age === 'new' && /(?!\t)[\p{Cc}\ufffd]/u.test(passphrase ?? '')) {
    throw new Failure('the passphrase has a control key, or is not UTF-8: type it again, or use --key-file FILE')
  }
  if (passphrase) return passphrase
  throw new Failure(`${name} needs a passphrase, and there is no terminal to ask on: give it with --key-file FILE`)
}
