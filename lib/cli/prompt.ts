// Asks for a passphrase on the terminal itself, so that standard input and output stay free for data.
import { on } from 'node:events'
import { closeSync, openSync, writeSync } from 'node:fs'
import { ReadStream } from 'node:tty'

import { Failure } from './errors'
import { escapeText } from './text'

const [INPUT, OUTPUT] = process.platform === 'win32' ? ['\\\\.\\CONIN$', '\\\\.\\CONOUT$'] : ['/dev/tty', '/dev/tty']
const [CTRL_C, CTRL_D, CTRL_U] = ['\x03', '\x04', '\x15']
const BACKSPACES = ['\x7f', '\b']

function openTerminal(): { input: ReadStream; output: number } | undefined {
  try {
    return { input: new ReadStream(openSync(INPUT, 'r+')), output: openSync(OUTPUT, 'r+') }
  } catch {
    return undefined
  }
}

/** The lines that are typed. Raw mode, which hides them, also leaves their editing and Ctrl-C to us. */
async function* typedLines(input: ReadStream, signal: AbortSignal): AsyncGenerator<string, void> {
  let line: string[] = []
  let previous = ''
  for await (const [text] of on(input.setEncoding('utf8'), 'data', { signal })) {
    for (const key of text as string) {
      if (key === CTRL_C) process.kill(process.pid, 'SIGINT')
      else if (key === CTRL_D) return
      else if (key === CTRL_U) line = []
      else if (BACKSPACES.includes(key)) line.pop()
      else if (key !== '\r' && key !== '\n') line.push(key)
      else if (previous + key !== '\r\n') yield line.splice(0).join('')
      previous = key
    }
  }
}

/** Gives the answer, which must be the same for all `questions`, or `undefined` if there is no terminal. */
export async function askSecret(questions: readonly string[], signal: AbortSignal): Promise<string | undefined> {
  const terminal = openTerminal()
  if (!terminal) return undefined
  const { input, output } = terminal
  const lines = typedLines(input.setRawMode(true), signal)
  let secret: string | undefined
  try {
    for (const question of questions) {
      writeSync(output, `${escapeText(question)}: `)
      const { value } = await lines.next().finally(() => writeSync(output, '\r\n'))
      if (!value) throw new Failure('nothing was typed: try again, or use --key-file FILE')
      if (value !== (secret ??= value)) throw new Failure('the two passphrases differ: try again')
    }
    return secret
  } finally {
    input.setRawMode(false).destroy()
    closeSync(output)
  }
}
