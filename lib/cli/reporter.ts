// All that goes to standard error: the progress bar, warnings, the summary and the error.
import { isatty } from 'node:tty'
import * as util from 'node:util'

import type { Warning } from '../archive'
import type { Progress } from '../base/options'
import { reword } from './errors'
import { escapeText, formatClock, formatSize } from './text'

const MAX_BAR_WIDTH = 30
const MIN_BAR_WIDTH = 5

function paint(colour: 'red' | 'yellow' | 'green', text: string): string {
  // Node has `styleText` from 20.12.
  const isOn = isatty(2) && !process.env.NO_COLOR && 'styleText' in util && process.stderr.hasColors()
  // `styleText` would otherwise decide by standard output.
  return isOn ? util.styleText(colour, text, { validateStream: false }) : text
}

/** A line of at most `width` characters. Without a `total` there is no bar and no time left. */
function progressLine(done: number, total: number | undefined, seconds: number, width: number): string {
  const rate = done / Math.max(seconds, 0.001)
  if (!total) return `${formatSize(done)}  ${formatSize(rate)}/s  ${formatClock(Math.floor(seconds))}`.slice(0, width)
  const share = Math.min(done / total, 1)
  const left = done > 0 ? formatClock(Math.max(total - done, 0) / rate) : '-:--'
  const percent = `${Math.floor(share * 100)}%`.padStart(4)
  const figures = `${percent} ${formatSize(done).padStart(10)} ${formatSize(rate).padStart(10)}/s  ${left} left`
  const room = Math.min(width - figures.length - 3, MAX_BAR_WIDTH)
  if (room < MIN_BAR_WIDTH) return figures.slice(0, width)
  return `[${'#'.repeat(Math.floor(share * room)).padEnd(room, '-')}] ${figures}`
}

export class Reporter {
  #isQuiet = !isatty(2)
  #started = performance.now()
  /** The length of the progress line that is on the screen. */
  #drawn = 0

  /** Leaves only warnings and errors. */
  silence(): void {
    this.#isQuiet = true
  }

  get drawsProgress(): boolean {
    return !this.#isQuiet && process.env.TERM !== 'dumb'
  }

  /** Starts the clock, and gives the `onProgress` that draws the bar. `counter` is the one that reaches the total. */
  track(counter: 'bytes' | 'storedBytes'): ((progress: Progress) => void) | undefined {
    this.#started = performance.now()
    if (!this.drawsProgress) return undefined
    return (progress) => {
      // A character in the last column makes some terminals wrap.
      const width = (process.stderr.columns || 80) - 1
      const line = progressLine(progress[counter], progress.totalBytes, this.#seconds(), width)
      process.stderr.write(`\r${line.padEnd(Math.min(this.#drawn, width))}`)
      this.#drawn = line.length
    }
  }

  /** Takes the progress line off the screen. */
  clear(): void {
    if (this.#drawn > 0) process.stderr.write(`\r${' '.repeat(this.#drawn)}\r`)
    this.#drawn = 0
  }

  warn(message: string): void {
    this.#print(`rwchain: ${paint('yellow', 'warning:')}`, message)
  }

  warnAll(warnings: readonly Warning[]): void {
    for (const { path, message } of warnings) {
      this.warn(message.includes(`${path}'`) || !path ? reword(message) : `'${path}': ${reword(message)}`)
    }
  }

  summarize(verb: string, what: string): void {
    if (this.#isQuiet) return
    const seconds = this.#seconds()
    this.#print(paint('green', verb), `${what} in ${seconds < 60 ? `${seconds.toFixed(1)} s` : formatClock(seconds)}`)
  }

  fail(message: string): void {
    this.#print(paint('red', 'rwchain:'), message)
  }

  #seconds(): number {
    return (performance.now() - this.#started) / 1000
  }

  #print(label: string, message: string): void {
    this.clear()
    // A secret key that was given in place of a file's name must not reach a log.
    const safe = escapeText(message).replace(/(AGE-SECRET-KEY-)[\w-]+/gi, '$1...')
    process.stderr.write(`${label} ${safe}\n`)
  }
}
