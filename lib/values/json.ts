// The format behind `json()`, and the parsing and printing that `jsonl()` shares with it.
import { types } from 'node:util'

import { describe } from '../base/arguments'
import type { Cures } from '../base/cures'
import { invalidArgument } from '../base/errors'
import { checkOptions, type KnownOptions, knownOptions } from '../base/known-options'
import { type Encoding, encodingOf, UTF16BE, UTF16LE, UTF8 } from './encodings'
import { Fault, typeMismatch, withPathStep } from './fault'
import type { Format } from './format'
import { findSyntaxFault } from './json-syntax'
import { decodeText, ENCODING_OPTIONS, type EncodingOptions } from './text'
import { isValidator, VALIDATE_OPTIONS, validated, type ValidateOptions } from './validate'

/** The options of `json()`. */
export interface JsonOptions<T> extends ValidateOptions<T>, EncodingOptions {
  /** Indents what is saved, as in `JSON.stringify`. */
  space?: number | string
}

/** The options of jsonfile and its like that change a value or its text. */
export const JSON_CURES: Cures = {
  replacer: 'change the value before it is saved, or give it a toJSON()',
  reviver: 'convert the loaded value, or pass a `validate` schema that does',
  EOL: (value) => (value === '\n' ? undefined : 'lines always end in LF. For other endings, save through text()'),
}

const JSON_OPTIONS: KnownOptions<JsonOptions<unknown>> = VALIDATE_OPTIONS.and(ENCODING_OPTIONS).and(
  knownOptions({ space: ['indent', 'indentation', 'pretty'] }, JSON_CURES),
)

/** JSON starts with ASCII and has no NUL, so a NUL in its first two bytes can only be half of a UTF-16 unit. */
export function guessJsonEncoding(head: Buffer): Encoding {
  if (head.length < 2 || (head[0] === 0) === (head[1] === 0)) return UTF8
  return head[0] === 0 ? UTF16BE : UTF16LE
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
  // A byte-order mark can be left after decoding: some tools add a second one, and joined files each keep theirs.
  if (text.startsWith('\ufeff')) return parseJson(text.replace(/^\ufeff+/, ''))
  if (text.trim() === '') throw new Fault('ERR_TRUNCATED', 'the text is empty, and so holds no JSON value')
  const { index, isCutShort } = findSyntaxFault(text)
  let [line, lineStart] = [1, 0]
  for (const { index: at, 0: ending } of text.slice(0, index).matchAll(/\r\n?|\n/g)) {
    line++
    lineStart = at + ending.length
  }
  const fault = isCutShort
    ? new Fault('ERR_TRUNCATED', 'the JSON value is cut short')
    : new Fault('ERR_CORRUPT', `invalid JSON in column ${index - lineStart + 1}${likelyCause(text, index)}`)
  fault.line = line
  throw fault
}

function likelyCause(text: string, index: number): string {
  const character = text[index]!
  const previous = text.slice(0, index).trimEnd().at(-1) ?? ''
  if ('/#'.includes(character)) return ': JSON has no comments'
  if (']}'.includes(character) && previous === ',') return ': remove the comma before it'
  if ("'‘’“”".includes(character)) return ': strings need straight double quotes'
  if (character === '`') return ': remove the Markdown fence around it'
  if (/^(NaN|-?Infinity)/.test(text.slice(index, index + 9))) return ': JSON has no NaN or Infinity, so write null'
  if (character === '<') return ": this is HTML or XML, perhaps a server's error page"
  if (character === '\\') return ': a backslash in a string must be doubled'
  if (character === '{' && previous === '}') return ': a comma is missing, or the values belong on lines for jsonl()'
  if (/[^!-~]/.test(character)) {
    return `: U+${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')} cannot stand there`
  }
  return ''
}

/** `JSON.stringify`, but what that would turn into `{}` or `null` is an error. */
export function stringifyJson(value: unknown, space?: number | string): string {
  let text: string | undefined
  try {
    text = JSON.stringify(value, undefined, space)
  } catch (error) {
    if (error instanceof TypeError) checkStorable(value, new Set())
    throw error
  }
  if (text === undefined) throw typeMismatch('a value that JSON can hold', value)
  if (text.includes('null') || text.includes('{}')) checkStorable(value)
  return text
}

/** Throws for a part of `value` that JSON would lose. Given `ancestors`, it also looks for cycles and bigints. */
function checkStorable(value: unknown, ancestors?: Set<unknown>): void {
  if (typeof value === 'number' && !Number.isFinite(value)) throw unstorable(String(value))
  if (typeof value === 'bigint' && ancestors) throw unstorable('a bigint')
  if (typeof value !== 'object' || value === null) return
  if (typeof (value as { toJSON?: unknown }).toJSON === 'function') return
  if (ancestors?.has(value)) throw new Fault('ERR_SCHEMA', 'the value contains itself')
  const isArray = Array.isArray(value)
  if (!isArray && value.constructor !== Object) {
    if (types.isMap(value) || types.isSet(value) || types.isAnyArrayBuffer(value)) throw unstorable(describe(value))
    if (types.isPromise(value)) throw new Fault('ERR_SCHEMA', 'the value is a Promise: await it first')
  }
  ancestors?.add(value)
  const items: unknown[] = isArray ? value : Object.values(value)
  let index = 0
  try {
    for (; index < items.length; index++) checkStorable(items[index], ancestors)
  } catch (thrown) {
    throw withPathStep(thrown, isArray ? index : Object.keys(value)[index])
  }
  ancestors?.delete(value)
}

function unstorable(what: string): Fault {
  return new Fault('ERR_SCHEMA', `JSON cannot hold ${what}: convert it, or use msgpack()`)
}

export function jsonFormat<T>(options?: JsonOptions<T>): Format<T> {
  checkNotValidator(options, 'json')
  const { encoding: label, space, validate } = checkOptions(options, 'json', JSON_OPTIONS)
  if (space !== undefined && typeof space !== 'number' && !(typeof space === 'string' && /^[ \t]*$/.test(space))) {
    throw invalidArgument('json: `space` must be a number, or a string of spaces and tabs')
  }
  const encoding = encodingOf(label, 'json')
  const format: Format<T> = {
    name: 'json',
    settings: { encoding: label, validate },
    encode: (value) => encodeJson(stringifyJson(value, space), encoding),
    decode: (bytes) => parseJson(decodeText(bytes, encoding, guessJsonEncoding)) as T,
  }
  return validated(format, validate)
}

/** `JSON.stringify` escapes lone surrogates, so UTF-8 needs no check. */
export function encodeJson(text: string, encoding: Encoding | undefined): Buffer {
  return encoding ? encoding.encode(text) : Buffer.from(text)
}

/** Refuses `json(validator)`, which would otherwise be taken for an options object and validate nothing. */
export function checkNotValidator(options: object | undefined, owner: string): void {
  if (isValidator(options)) throw invalidArgument(`${owner}: pass the validator as { validate }`)
}
