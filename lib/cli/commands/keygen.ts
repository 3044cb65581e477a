import { closeSync, fchmodSync, fstatSync, fsyncSync, openSync, rmSync, writeFileSync } from 'node:fs'
import { isatty } from 'node:tty'

import { generateAgeIdentity, generateKey } from '../../stages/ciphers'
import { refuseOptions } from '../arguments'
import type { Command, Context } from '../command'
import { codeOf, Failure, UsageError } from '../errors'
import type { Flags } from '../options'
import { print } from '../stdout'

const PRIVATE = 0o600

function generate(flags: Flags): { text: string; recipient?: string } {
  if (flags.aead) return { text: `${generateKey().toString('hex')}\n` }
  const { identity, recipient } = generateAgeIdentity({ postQuantum: flags['post-quantum'] })
  const created = new Date().toISOString().replace(/\.\d+/, '')
  return { text: `# created: ${created}\n# public key: ${recipient}\n${identity}\n`, recipient }
}

/** The file is private from its first moment, and 'wx' also refuses a symlink that leads nowhere. */
function writeNewFile(path: string, text: string): void {
  let descriptor: number
  try {
    descriptor = openSync(path, 'wx', PRIVATE)
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error
    throw new Failure(`'${path}' exists, and a key is never overwritten: choose another name`)
  }
  try {
    try {
      writeFileSync(descriptor, text)
      fsyncSync(descriptor)
    } finally {
      closeSync(descriptor)
    }
  } catch (error) {
    rmSync(path, { force: true })
    throw error
  }
}

async function run({ flags, reporter }: Context, operand?: string): Promise<void> {
  if (operand !== undefined) refuseOptions(flags, ['output'], 'and FILE are the same: give one')
  if (flags.aead) refuseOptions(flags, ['post-quantum'], 'is for age, and does not work with --aead: choose one')
  const path = operand ?? flags.output ?? '-'
  const { text, recipient } = generate(flags)
  if (path === '-') {
    if (isatty(1)) throw new UsageError('will not show a secret key on a terminal: write rwchain keygen FILE')
    // The shell has made this file, most likely for everyone to read.
    if (fstatSync(1).isFile() && process.platform !== 'win32') fchmodSync(1, PRIVATE)
    await print(text)
    return reporter.summarize('Wrote', 'the secret key to standard output')
  }
  writeNewFile(path, text)
  if (recipient) await print(`${recipient}\n`)
  reporter.summarize('Saved', `the secret key as '${path}'`)
}

export const keygen: Command = {
  name: 'keygen',
  operands: ['[FILE]'],
  summary: 'Make an age identity, or a key',
  details: `It writes the secret to a new file that only you can read, and prints the public
key. Without FILE, the secret goes to standard output, unless that is a terminal.
Keep a copy apart from the archives: nothing else opens them.`,
  examples: ['rwchain keygen key.txt > recipients.txt', 'rwchain keygen --aead secret.key'],
  options: ['output', 'post-quantum', 'aead'],
  run,
}
