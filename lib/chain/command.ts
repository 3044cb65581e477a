// `command()`: a chain on a child process.
import type { ChildProcess, SpawnOptions } from 'node:child_process'

import { checkObject } from '../base/arguments'
import { invalidArgument } from '../base/errors'
import { ignore } from '../base/ignore'
import { Route } from '../engine/route'
import { ChildSource, type CommandOptions, CommandSource } from '../sources/command'
import { Chain } from './chain'

/** A chain that starts a new child for each operation. */
export class CommandChain extends Chain {
  /**
   * Starts one child, and gives a chain with the same stages that writes its stdin and reads its stdout.
   * Read while you write: a child whose output is full stops taking input.
   *
   * @example
   * const sorter = command('sort').spawn()
   * const [sorted] = await Promise.all([sorter.read(), sorter.write('b\na\n')])
   */
  spawn(): ChildChain {
    const child = new ChildSource((this.route.source as CommandSource).command, 'pipe', 'pipe')
    return new ChildChain(new Route(child, this.route.stages))
  }
}

/** A chain on one running child. It can be read once and written once; the read reports a failed exit. */
export class ChildChain extends Chain {
  /** The child, for its pid and signals. */
  get process(): ChildProcess {
    return (this.route.source as ChildSource).process
  }

  /** Resolves when the child exits with 0, and rejects with `ERR_PROCESS` otherwise. */
  get exited(): Promise<void> {
    return (this.route.source as ChildSource).exited
  }

  /** Stops the child if it still runs, and waits until it is gone. */
  async close(): Promise<void> {
    ;(this.route.source as ChildSource).kill()
    await this.exited.catch(ignore)
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}

/**
 * A chain that reads a program's stdout or writes its stdin, never through a shell. A failed exit rejects
 * with `ERR_PROCESS` and the end of stderr.
 *
 * @example
 * await command('pg_dump', ['shop']).copyTo(file('shop.sql.zst').zstd())
 */
export function command(program: string, args: readonly string[] = [], options?: CommandOptions): CommandChain {
  const isArgument = (value: unknown): boolean => typeof value === 'string' && !value.includes('\0')
  if (!isArgument(program) || program === '') throw invalidArgument('command: the program must be a name or a path')
  if (!Array.isArray(args) || !args.every(isArgument))
    throw invalidArgument('command: the arguments must be an array of strings')
  // The options go to `spawn`, whose keys depend on the version of Node, so they are not checked.
  const settings: SpawnOptions = { ...checkObject(options, 'command') }
  if (settings.shell)
    throw invalidArgument(
      "command: `shell` is not allowed; name the shell as the program, as in command('sh', ['-c', …])",
    )
  return new CommandChain(new Route(new CommandSource({ program, args: [...args], options: settings })))
}
