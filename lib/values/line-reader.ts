// Parses the lines of a JSON Lines text that comes in chunks.
import type { Encoding } from './encodings'
import { Fault, withLine } from './fault'
import { guessJsonEncoding, parseJson } from './json'
import { parseObjectLines } from './json-objects'
import { TextReader } from './text'

/** How many characters of lines are parsed together: few enough that the values are dropped before V8 moves them. */
const RUN_LENGTH = 16 << 10

export class LineReader {
  /** The number of the line that was given last. */
  line = 0
  readonly #text: TextReader
  /** The lines in hand: their values if `#isParsed`, and otherwise their texts. */
  #run: readonly unknown[] = []
  #isParsed = false
  #given = 0
  /** The whole lines after those, separated by LF. */
  #rest: string | undefined
  #unfinished = ''
  #endedInCr = false

  constructor(encoding: Encoding | undefined) {
    this.#text = new TextReader(encoding, guessJsonEncoding)
  }

  /** Takes the lines that `chunk` completes. The earlier ones must all have been given. */
  push(chunk: Buffer, isLast: boolean): void {
    try {
      const text = this.#text.push(chunk, isLast)
      let fresh = this.#endedInCr && text.startsWith('\n') ? text.slice(1) : text
      if (text !== '') this.#endedInCr = text.endsWith('\r')
      if (fresh.includes('\r')) fresh = fresh.replace(/\r\n?/g, '\n')
      if (isLast && !this.#text.fault) fresh += '\n'
      const [firstEnd, lastEnd] = [fresh.indexOf('\n'), fresh.lastIndexOf('\n')]
      if (firstEnd < 0) {
        this.#unfinished += fresh
        return
      }
      this.#startRun([this.#unfinished + fresh.slice(0, firstEnd)], false)
      this.#rest = lastEnd > firstEnd ? fresh.slice(firstEnd + 1, lastEnd) : undefined
      this.#unfinished = fresh.slice(lastEnd + 1)
    } catch (thrown) {
      throw withLine(thrown, this.line + 1)
    }
  }

  /** The next line's value, or `undefined` if there is none. Blank lines are counted, but left out. */
  next(): unknown {
    while (this.#given < this.#run.length || this.#nextRun()) {
      const item = this.#run[this.#given++]
      this.line++
      if (this.#isParsed) return item
      const line = item as string
      if (line.startsWith('{') || line.trim() !== '') return parseLine(line, this.line)
    }
    if (this.#text.fault) throw withLine(this.#text.fault, this.line + 1)
    return undefined
  }

  /** False if no line is left. Lines that cannot be parsed together are not tried again before the next chunk. */
  #nextRun(): boolean {
    const rest = this.#rest
    if (rest === undefined) return false
    const end = rest.length <= RUN_LENGTH ? rest.length : rest.lastIndexOf('\n', RUN_LENGTH)
    const values = end > 0 ? parseObjectLines(rest.slice(0, end)) : undefined
    this.#startRun(values ?? rest.split('\n'), values !== undefined)
    this.#rest = values && end < rest.length ? rest.slice(end + 1) : undefined
    return true
  }

  #startRun(run: readonly unknown[], isParsed: boolean): void {
    this.#run = run
    this.#isParsed = isParsed
    this.#given = 0
  }
}

export function parseLine(text: string, line: number): unknown {
  try {
    return parseJson(text)
  } catch (thrown) {
    if (!(thrown instanceof Fault) || thrown.code !== 'ERR_TRUNCATED') throw withLine(thrown, line)
    throw withLine(new Fault(thrown.code, `${thrown.reason}: if it goes on in the next line, use json()`), line)
  }
}
