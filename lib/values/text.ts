// The format behind `text()`, with its byte-order marks and encodings. `json` and `jsonl` decode through this too.
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { type DecodedText, type Encoding, encodingOf, UTF16BE, UTF16LE, UTF8 } from './encodings'
import { Fault, typeMismatch } from './fault'
import type { Format } from './format'

/** What `text()`, `json()` and `jsonl()` take. */
export interface EncodingOptions {
  /** A name that `TextDecoder` knows, such as `'windows-1252'`. A byte-order mark overrides it. Default: UTF-8. */
  encoding?: string
}

/** The options of `text()`. */
export interface TextOptions extends EncodingOptions {
  /** With `'lf'`, CRLF and CR load as LF. Default: `'keep'`. */
  newlines?: 'keep' | 'lf'
}

export const ENCODING_OPTIONS: KnownOptions<EncodingOptions> = knownOptions({ encoding: ['charset'] })

const BOM_CURE = "to save a byte-order mark, start the text with '\\ufeff'"
const TEXT_OPTIONS: KnownOptions<TextOptions> = ENCODING_OPTIONS.and(
  knownOptions(
    { newlines: ['eol', 'lineEnding', 'lineEndings', 'normalizeNewlines'] },
    { bom: BOM_CURE, addBOM: BOM_CURE },
  ),
)

const BYTE_ORDER_MARKS: [number[], Encoding][] = [
  [[0xef, 0xbb, 0xbf], UTF8],
  [[0xff, 0xfe], UTF16LE],
  [[0xfe, 0xff], UTF16BE],
]
const UTF32_MARKS = [
  [0xff, 0xfe, 0, 0],
  [0, 0, 0xfe, 0xff],
]

const startsWith = (bytes: Buffer, mark: number[]): boolean => mark.every((byte, at) => bytes[at] === byte)

/** Chooses the encoding of a text that has neither a mark nor an `encoding`. */
export type EncodingGuess = (head: Buffer) => Encoding

/** The encoding of a text that starts with `head`, and the size of its byte-order mark. */
function detectEncoding(head: Buffer, declared: Encoding | undefined, guess: EncodingGuess): [Encoding, number] {
  if (!declared && UTF32_MARKS.some((mark) => startsWith(head, mark))) {
    throw new Fault('ERR_UNSUPPORTED', 'the text is UTF-32, which no `encoding` reads: convert it to UTF-8', 0)
  }
  const marked = BYTE_ORDER_MARKS.find(([mark]) => startsWith(head, mark))
  return marked ? [marked[1], marked[0].length] : [declared ?? guess(head), 0]
}

const NO_BYTES = Buffer.alloc(0)

/** Decodes a text that comes in chunks, which may end anywhere. */
export class TextReader {
  /** Set once invalid bytes are met. The text before them has been given. */
  fault: Fault | undefined
  readonly #declared: Encoding | undefined
  readonly #guess: EncodingGuess
  #name = ''
  #decode: ((bytes: Buffer, isLast: boolean) => DecodedText) | undefined
  #leftover: Buffer = NO_BYTES
  #offset = 0

  constructor(declared: Encoding | undefined, guess: EncodingGuess) {
    this.#declared = declared
    this.#guess = guess
  }

  push(chunk: Buffer, isLast: boolean): string {
    let bytes = this.#leftover.length > 0 ? Buffer.concat([this.#leftover, chunk]) : chunk
    if (!this.#decode) {
      // Finding a byte-order mark takes four bytes. No mark has a line feed, so a shorter first line need not wait.
      if (!isLast && bytes.length < 4 && bytes.indexOf(0x0a) < 1) {
        this.#leftover = bytes
        return ''
      }
      const [encoding, markSize] = detectEncoding(bytes, this.#declared, this.#guess)
      this.#name = encoding.name
      this.#decode = encoding.decoder()
      this.#offset = markSize
      if (markSize > 0) bytes = bytes.subarray(markSize)
    }
    const { text, size, isInvalid } = this.#decode(bytes, isLast)
    this.#offset += size
    this.#leftover = size < bytes.length ? bytes.subarray(size) : NO_BYTES
    if (isInvalid) {
      const cure = "set the `encoding` option, such as 'windows-1252', or add the stage that unpacks or decrypts it"
      this.fault = new Fault('ERR_CORRUPT', `the text is not valid ${this.#name.toUpperCase()}: ${cure}`, this.#offset)
    }
    return text
  }
}

export function decodeText(bytes: Buffer, declared: Encoding | undefined, guess: EncodingGuess): string {
  const reader = new TextReader(declared, guess)
  const text = reader.push(bytes, true)
  if (reader.fault) throw reader.fault
  return text
}

/** Refuses to add text in one encoding to a file that is in another. */
export function checkAppend(head: Buffer, declared: Encoding | undefined, guess: EncodingGuess): Encoding {
  const [found] = detectEncoding(head, declared, guess)
  if (found === (declared ?? UTF8)) return found
  throw new Fault('ERR_UNSUPPORTED', `the file is ${found.name}: set \`encoding: '${found.name}'\` to append to it`)
}

/** Refuses UTF-16 with no byte-order mark. Its Latin letters would load as valid UTF-8, with a NUL beside each. */
function refuseBareUtf16(head: Buffer): Encoding {
  if (head.length < 16 || (head[0] !== 0 && head[1] !== 0)) return UTF8
  const nulSide = head[0] === 0 ? 0 : 1
  if (!head.subarray(0, 16).every((byte, at) => (byte === 0) === (at % 2 === nulSide))) return UTF8
  const { name } = nulSide === 0 ? UTF16BE : UTF16LE
  const cure = `set \`encoding\` to '${name}', or to 'utf-8' if the NULs are meant`
  throw new Fault('ERR_CORRUPT', `the text looks like UTF-16 without a byte-order mark: ${cure}`, nulSide)
}

export function textFormat(options?: TextOptions): Format<string> {
  const { encoding: label, newlines = 'keep' } = checkOptions(options, 'text', TEXT_OPTIONS)
  if (newlines !== 'keep' && newlines !== 'lf') throw invalidArgument("text: `newlines` must be 'keep' or 'lf'")
  const encoding = encodingOf(label, 'text')
  return {
    name: 'text',
    settings: { encoding: label },
    encode(text) {
      if (typeof text !== 'string') throw typeMismatch('a string', text)
      const bytes = (encoding ?? UTF8).encode(text)
      // A text whose bytes a load would misread or refuse is not saved.
      if (detectEncoding(bytes, encoding, refuseBareUtf16)[0] !== (encoding ?? UTF8)) {
        throw new Fault('ERR_SCHEMA', 'in this `encoding`, the text starts like a byte-order mark: save it as UTF-8')
      }
      return bytes
    },
    decode(bytes) {
      const text = decodeText(bytes, encoding, refuseBareUtf16)
      return newlines === 'lf' ? text.replace(/\r\n?/g, '\n') : text
    },
    separator({ head }) {
      checkAppend(head, encoding, refuseBareUtf16)
      return NO_BYTES
    },
  }
}
