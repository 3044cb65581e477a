// The sources behind `command()`: a program to start, and one running child.
import type { ChildProcess, SpawnOptions } from 'node:child_process'
import type { Readable, Writable } from 'node:stream'

import { ChainError, fromSystem } from '../base/errors'
import { ignore } from '../base/ignore'
import type { End, Source } from '../engine/source'
import { startTimer } from '../engine/timer'
import { openInput } from '../streams/input'
import { openOutput } from '../streams/output'
import { readEnd, usableOnce, writeEnd } from './ends'

/** The options of `child_process.spawn`. A chain never uses a shell, and owns the child's pipes. */
export type CommandOptions = Omit<SpawnOptions, 'shell' | 'stdio'>

export interface Command {
  program: string
  args: string[]
  options: CommandOptions
}

/** How many bytes from the end of stderr go into an error message. */
const STDERR_TAIL = 4096
/** How long a child has to obey SIGTERM. */
const KILL_GRACE_MS = 1000
/** How long a grandchild that inherited stderr may delay the report of an exit. */
const STDERR_GRACE_MS = 50

/** One running child, whose stdout is read and whose stdin is written. */
export class ChildSource implements Source {
  readonly name = 'command'
  readonly isSync = false
  readonly process: ChildProcess
  /** Rejects unless the child exits with 0. */
  readonly exited: Promise<void>
  readonly openRead: () => End = usableOnce(() => this.#read(), "a child's output can be read")
  readonly openWrite: () => End = usableOnce(() => this.#write(), "a child's input can be written")
  readonly #program: string

  constructor({ program, args, options }: Command, stdin: 'pipe' | 'ignore', stdout: 'pipe' | 'ignore') {
    const { spawn } = require('node:child_process') as typeof import('node:child_process')
    try {
      this.process = spawn(program, args, { windowsHide: true, ...options, stdio: [stdin, stdout, 'pipe'] })
    } catch (error) {
      throw fromSystem(error)
    }
    this.#program = program
    this.process.stdin?.on('error', ignore)
    // Node drains the unread output of a child that has exited, unless something listens for it.
    this.process.stdout?.on('readable', ignore)
    this.exited = this.#watchExit()
    this.exited.catch(ignore)
  }

  #watchExit(): Promise<void> {
    const { stderr } = this.process
    let tail = Buffer.alloc(0)
    stderr
      ?.on('error', ignore)
      .on('data', (chunk: Buffer) => (tail = Buffer.concat([tail, chunk]).subarray(-STDERR_TAIL)))
    return new Promise((resolve, reject) => {
      this.process.on('error', (error) => reject(fromSystem(error)))
      this.process.once('exit', (status, signal) => {
        const report = (): void => {
          stopWaiting()
          stderr?.destroy()
          const how = signal ? `was killed by ${signal}` : `exited with status ${status}`
          const stderrText = tail.toString().trim()
          if (status === 0) resolve()
          else reject(new ChainError('ERR_PROCESS', `${this.#program} ${how}${stderrText && `: ${stderrText}`}`))
        }
        const isOpen = stderr?.closed === false
        const stopWaiting = isOpen ? startTimer(STDERR_GRACE_MS, report) : ignore
        if (isOpen) stderr.once('close', report)
        else report()
      })
    })
  }

  /** The end of stdout is reported only after the exit, so that a failed child's partial output is not a success. */
  #read(): End {
    const { take } = openInput(this.#requirePipe<Readable>(this.process.stdout))
    let ended = false
    return readEnd({
      take: async () => {
        const item = await Promise.resolve().then(take).catch(this.#failWithExit)
        if (item === null) await this.exited.then(() => (ended = true))
        return item
      },
      close: () => void (ended || this.kill()),
    })
  }

  #write(): End {
    const { write, end, onFailure } = openOutput(this.#requirePipe<Writable>(this.process.stdin))
    // With both pipes open, the child may not exit before its output is read, and the reader awaits that.
    const afterEnd = (): Promise<void> | undefined => (this.process.stdout ? undefined : this.exited)
    return writeEnd({
      write: (bytes) => write(bytes).catch(this.#failWithExit),
      end: () => end().then(afterEnd, this.#failWithExit),
      abort: () => this.kill(),
      onFailure: (callback) => onFailure((cause) => void this.#failWithExit(cause).catch(callback)),
    })
  }

  #requirePipe<T>(pipe: T | null | undefined): T {
    if (!pipe) throw new ChainError('EMFILE', `there are no descriptors left for the pipes of ${this.#program}`)
    return pipe
  }

  /** Fails after a pipe has broken. It waits for the child's exit first, since that usually tells the real cause. */
  readonly #failWithExit = async (cause: unknown): Promise<never> => {
    await this.exited.finally(startTimer(KILL_GRACE_MS, () => this.kill()))
    throw new ChainError('ERR_PROCESS', `${this.#program} exited before it had read all its input`, { cause })
  }

  /** Signals the child before closing its pipes, so that it does not take the closed stdin for a complete input. */
  kill(): void {
    const child = this.process
    if (child.pid !== undefined && child.kill()) {
      const cancelKill = startTimer(KILL_GRACE_MS, () => child.kill('SIGKILL'))
      child.once('exit', cancelKill)
    }
    child.stdin?.destroy()
    child.stdout?.destroy()
  }
}

/** Starts a new child for each operation. */
export class CommandSource implements Source {
  readonly name = 'command'
  readonly isSync = false
  readonly command: Command

  constructor(command: Command) {
    this.command = command
  }

  openRead(): End {
    return new ChildSource(this.command, 'ignore', 'pipe').openRead()
  }

  openWrite(): End {
    return new ChildSource(this.command, 'pipe', 'ignore').openWrite()
  }
}
