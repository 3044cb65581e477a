// Reads a command's arguments, and checks their values.
import { parseArgs } from 'node:util'

import { isNearMiss, normalizeName } from '../base/spelling'
import type { Command } from './command'
import { UsageError } from './errors'
import { type Flags, type OptionName, OPTIONS } from './options'

/** What other tools call our options. */
const OTHER_NAMES: Readonly<Record<string, string>> = {
  'strip-components': 'use --strip',
  'listed-incremental': 'use --snapshot and --since',
  dereference: 'use --follow',
  directory: 'give the folder after the archive',
  C: 'give the folder after the archive',
  password: 'use -p to type it, or --key-file FILE',
  P: 'use -p to type a password, or --key-file FILE',
  'passphrase-file': 'use --key-file',
  'password-file': 'use --key-file',
}

/** The options that `command` takes, in the order of the table. */
export function optionsOf(command: Command): OptionName[] {
  const own = [...command.options, 'quiet', 'help']
  return (Object.keys(OPTIONS) as OptionName[]).filter((name) => own.includes(name))
}

export function nearestOf(given: string, names: readonly string[]): string | undefined {
  return names.find((name) => isNearMiss(normalizeName(given), normalizeName(name)))
}

export function usageOf({ name, operands }: Command): string {
  return [name, ...operands].join(' ')
}

function unknownOption(command: Command, name: string, written: string): UsageError {
  const nearest = nearestOf(name, optionsOf(command))
  const otherwise = nearest ? `use --${nearest}` : `see rwchain ${command.name} --help`
  const cure = Object.hasOwn(OTHER_NAMES, name) ? OTHER_NAMES[name] : otherwise
  return new UsageError(`${command.name} has no option ${written}: ${cure}`)
}

/** Gives `undefined` if the arguments ask for help. No message shows a value that could be a passphrase. */
export function parseArguments(command: Command, args: string[]): { flags: Flags; operands: string[] } | undefined {
  const names = optionsOf(command)
  const options = Object.fromEntries(
    names.map((name) => {
      const { short, value, multiple = false } = OPTIONS[name]
      return [name, { type: value ? 'string' : 'boolean', multiple, ...(short && { short }) } as const]
    }),
  )
  // The checks of `strict` are made below, since its messages take several lines and name no cure.
  const { values, positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true })
  if (values.help) return undefined

  const seen = new Set<string>()
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const { rawName, value, inlineValue } = token
    const name = names.find((each) => each === token.name)
    if (!name) throw unknownOption(command, token.name, rawName)
    const option = OPTIONS[name]
    if (!option.value) {
      if (value === undefined) continue
      const cure = name === 'passphrase' ? ', since others can see arguments: type it, or use --key-file FILE' : ''
      throw new UsageError(`${rawName} takes no value${cure}`)
    }
    if (!value || (!inlineValue && /^-\D/.test(value))) {
      throw new UsageError(`${rawName} needs a value: write --${name}=${option.value}`)
    }
    if (seen.has(name) && !option.multiple) throw new UsageError(`--${name} is given twice: give it once`)
    seen.add(name)
  }

  const usage = `write rwchain ${usageOf(command)}`
  const missing = command.operands[positionals.length]
  if (missing && !missing.startsWith('[')) throw new UsageError(`${missing} is missing: ${usage}`)
  if (positionals.includes('')) throw new UsageError(`an argument is empty: ${usage}`)
  if (positionals.length > command.operands.length) {
    const hint = names.includes('path') ? ', and choose names with --path, or with a quoted --include' : ''
    throw new UsageError(`too many arguments: ${usage}${values.passphrase ? '. -p takes no value' : hint}`)
  }
  return { flags: values as Flags, operands: positionals }
}

export function integerOf(flags: Flags, name: 'level' | 'strip', min: number, max: number): number | undefined {
  const text = flags[name]
  if (text === undefined) return undefined
  if (/^-?\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new UsageError(`--${name} cannot be '${text}': give a whole number from ${min} to ${max}`)
}

export function stripOf(flags: Flags): number | undefined {
  return integerOf(flags, 'strip', 0, 1024)
}

/** A number of bytes, which may end in K, M, G or T. */
export function sizeOf(flags: Flags, name: 'max-bytes' | 'max-memory'): number | undefined {
  const text = flags[name]
  if (text === undefined) return undefined
  const [, digits, unit = ' '] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?$/.exec(text.toUpperCase()) ?? []
  if (!digits) throw new UsageError(`--${name} cannot be '${text}': give a size such as 4096, 500M or 2G`)
  return Math.floor(Number(digits) * 1024 ** ' KMGT'.indexOf(unit))
}

export function selectionOf({
  include,
  exclude,
  path,
}: Flags): Record<'include' | 'exclude' | 'paths', string[] | undefined> {
  return { include, exclude, paths: path }
}

/** Throws if one of `names` was given, so that no option is silently ignored. */
export function refuseOptions(flags: Flags, names: readonly OptionName[], reason: string): void {
  const given = names.find((name) => flags[name] !== undefined)
  if (given) throw new UsageError(`--${given} ${reason}`)
}
