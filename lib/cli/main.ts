// Picks the command, runs it, and ends the process: with an exit code, or by the signal that stopped it.
import { constants } from 'node:os'

import { version } from '../../package.json'
import { ignore } from '../base/ignore'
import { nearestOf, parseArguments } from './arguments'
import type { Command } from './command'
import { cat } from './commands/cat'
import { compare } from './commands/compare'
import { convert } from './commands/convert'
import { extract } from './commands/extract'
import { keygen } from './commands/keygen'
import { list } from './commands/list'
import { pack } from './commands/pack'
import { verify } from './commands/verify'
import { codeOf, explain, isWrongUsage, UsageError } from './errors'
import { commandHelp, generalHelp } from './help'
import { Reporter } from './reporter'
import { print } from './stdout'

const COMMANDS: readonly Command[] = [pack, extract, list, cat, verify, compare, convert, keygen]
const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

function findCommand(name: string | undefined): Command {
  const command = COMMANDS.find((each) => each.name === name)
  if (command) return command
  const names = COMMANDS.map((each) => each.name)
  const cure = `start with one of ${names.join(', ')}, or see rwchain --help`
  if (name === undefined || name.startsWith('-')) throw new UsageError(`the command is missing: ${cure}`)
  const nearest = nearestOf(name, names)
  throw new UsageError(`there is no command '${name}': ${nearest ? `use ${nearest}` : cure}`)
}

async function run([first, ...rest]: string[], signal: AbortSignal, reporter: Reporter): Promise<number | void> {
  if (first === '--version' || first === '-V') return print(`${version}\n`)
  if (first === '--help' || first === '-h' || first === 'help') {
    return print(rest[0] ? commandHelp(findCommand(rest[0])) : generalHelp(COMMANDS))
  }
  const command = findCommand(first)
  const parsed = parseArguments(command, rest)
  if (!parsed) return print(commandHelp(command))
  if (parsed.flags.quiet) reporter.silence()
  try {
    return await command.run({ flags: parsed.flags, signal, reporter }, ...parsed.operands)
  } catch (error) {
    if (codeOf(error) !== 'EPIPE' || !command.mayBeCutShort) throw error
  }
}

/** Aborts on a signal, so that the work removes its temporary files. A second signal ends the process at once. */
function abortOnSignals(): AbortSignal {
  const controller = new AbortController()
  const stop = (name: NodeJS.Signals): void => {
    for (const each of STOP_SIGNALS) process.off(each, stop)
    controller.abort(name)
  }
  for (const name of STOP_SIGNALS) process.on(name, stop)
  return controller.signal
}

export async function main(args: string[]): Promise<void> {
  // There is nowhere to report that standard error has failed.
  process.stderr.on('error', ignore)
  const reporter = new Reporter()
  const signal = abortOnSignals()
  let exitCode: number
  try {
    exitCode = (await run(args, signal, reporter)) ?? 0
  } catch (error) {
    exitCode = isWrongUsage(error) ? 2 : 1
    if (!signal.aborted && codeOf(error) !== 'EPIPE') reporter.fail(explain(error))
  }
  reporter.clear()
  await new Promise((resolve) => process.stderr.write('', resolve))
  if (signal.aborted) {
    const name = signal.reason as (typeof STOP_SIGNALS)[number]
    // A shell stops its script only if the child ended by the signal. Windows has no such ending.
    if (process.platform !== 'win32') process.kill(process.pid, name)
    exitCode = 128 + constants.signals[name]
  }
  // An input that is still open would keep the process alive.
  process.exit(exitCode)
}
