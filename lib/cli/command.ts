// What a command is, and what it is given.
import type { Flags, OptionName } from './options'
import type { Reporter } from './reporter'

export interface Context {
  flags: Flags
  /** Fires on Ctrl-C. */
  signal: AbortSignal
  reporter: Reporter
}

export interface Command {
  name: string
  /** As the help shows them. One in brackets may be left out. */
  operands: readonly string[]
  summary: string
  details: string
  examples: readonly string[]
  options: readonly OptionName[]
  /** Whether all is well if the reader of standard output leaves early, as `head` does. */
  mayBeCutShort?: true
  /** Gives the exit code, unless that is 0. */
  run(context: Context, ...operands: string[]): Promise<number | void>
}
