// The format behind `jsonl()`. It encodes and decodes a whole text, or a chunk at a time.
import { isBytesLike } from '../base/arguments'
import { ignore } from '../base/ignore'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { type Encoding, encodingOf } from './encodings'
import { typeMismatch, withLine } from './fault'
import type { Format, HeadAndTail } from './format'
import { checkNotValidator, encodeJson, guessJsonEncoding, JSON_CURES, stringifyJson } from './json'
import { LineReader, parseLine } from './line-reader'
import { checkAppend, ENCODING_OPTIONS, type EncodingOptions } from './text'
import { type Check, checkerFor, VALIDATE_OPTIONS, type ValidateOptions } from './validate'

/** The options of `jsonl()`. The validator checks each line's value. */
export interface JsonLinesOptions<T> extends ValidateOptions<T>, EncodingOptions {}

const SEPARATOR_CURE = 'each value has a line of its own. For another separator, use text()'
const JSON_LINES_OPTIONS: KnownOptions<JsonLinesOptions<unknown>> = VALIDATE_OPTIONS.and(ENCODING_OPTIONS).and(
  knownOptions({}, { ...JSON_CURES, separator: SEPARATOR_CURE, delimiter: SEPARATOR_CURE }),
)

/** How many characters are gathered for one chunk of output. */
const BATCH_LENGTH = 64 << 10
/** How many bytes of a whole text are decoded at once, as all of them might not fit in a string. */
const SLICE_SIZE = 1 << 20

export function isIterable(values: unknown, method: symbol = Symbol.iterator): boolean {
  return !isBytesLike(values) && typeof (values as Record<symbol, unknown> | undefined)?.[method] === 'function'
}

export class JsonLines<T> implements Format<T[], Iterable<T>> {
  readonly name = 'jsonl'
  readonly settings: Format<T[]>['settings']
  readonly validates: boolean
  readonly #encoding: Encoding | undefined
  readonly #check: Check<T> | undefined

  constructor(options: JsonLinesOptions<T> | undefined) {
    checkNotValidator(options, 'jsonl')
    const { encoding, validate } = checkOptions(options, 'jsonl', JSON_LINES_OPTIONS)
    this.settings = { encoding, validate }
    this.#encoding = encodingOf(encoding, 'jsonl')
    this.#check = checkerFor(validate, 'jsonl')
    this.validates = validate !== undefined
  }

  encode(values: Iterable<T>): Buffer {
    if (!isIterable(values)) throw typeMismatch('an array or another iterable of values', values)
    return Buffer.concat([...this.#batches(values)])
  }

  decode(bytes: Buffer): T[] | Promise<T[]> {
    const decode = this.decoder()
    const values: (T | Promise<T>)[] = []
    let isPending = false
    for (let at = 0; at < bytes.length; at += SLICE_SIZE) {
      for (const value of decode(bytes.subarray(at, at + SLICE_SIZE), at + SLICE_SIZE >= bytes.length)) {
        if (value instanceof Promise) {
          isPending = true
          // A later line may throw before this promise is awaited, which would leave its rejection unhandled.
          value.catch(ignore)
        }
        values.push(value)
      }
    }
    return isPending ? inOrder(values) : (values as T[])
  }

  /** A line feed if the file's last line lacks one, so that the first new line does not run into it. */
  separator({ head, tail }: HeadAndTail): Buffer {
    const lineFeed = checkAppend(head, this.#encoding, guessJsonEncoding).encode('\n')
    return tail.subarray(-lineFeed.length).equals(lineFeed) ? Buffer.alloc(0) : lineFeed
  }

  async *encodeChunks(values: Iterable<T> | AsyncIterable<T>): AsyncGenerator<Buffer> {
    if (!this.validates && !isIterable(values, Symbol.asyncIterator)) return yield* this.#batches(values as Iterable<T>)
    // The next value may be long in coming, so each line goes out at once.
    let line = 0
    for await (const value of values) {
      const text = lineOf(value, ++line)
      if (this.validates) await this.#checked(parseLine(text, line), line)
      yield encodeJson(text, this.#encoding)
    }
  }

  /** Gives the values of a text that comes in chunks. Each is checked, or fails, only when it is asked for. */
  decoder(): (chunk: Buffer, isLast: boolean) => IterableIterator<T | Promise<T>> {
    const reader = new LineReader(this.#encoding)
    const values: IterableIterator<T | Promise<T>> = {
      [Symbol.iterator]: () => values,
      next: () => {
        const parsed = reader.next()
        return parsed === undefined
          ? { done: true, value: undefined }
          : { done: false, value: this.#checked(parsed, reader.line) }
      },
    }
    return (chunk, isLast) => (reader.push(chunk, isLast), values)
  }

  *#batches(values: Iterable<T>): Generator<Buffer> {
    let [batch, line] = ['', 0]
    for (const value of values) {
      batch += lineOf(value, ++line)
      if (batch.length < BATCH_LENGTH) continue
      yield encodeJson(batch, this.#encoding)
      batch = ''
    }
    yield encodeJson(batch, this.#encoding)
  }

  #checked(parsed: unknown, line: number): T | Promise<T> {
    if (!this.#check) return parsed as T
    try {
      const value = this.#check(parsed)
      return value instanceof Promise ? value.catch((thrown: unknown) => Promise.reject(withLine(thrown, line))) : value
    } catch (thrown) {
      throw withLine(thrown, line)
    }
  }
}

function lineOf(value: unknown, line: number): string {
  try {
    return `${stringifyJson(value)}\n`
  } catch (thrown) {
    throw withLine(thrown, line)
  }
}

/** Unlike `Promise.all`, fails with the first line that is wrong, however long its validator takes. */
async function inOrder<T>(pending: (T | Promise<T>)[]): Promise<T[]> {
  const values: T[] = []
  for (const value of pending) values.push(await value)
  return values
}
