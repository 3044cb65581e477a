// Names, sizes and times as they are printed.
import { isUtf8 } from 'node:buffer'

/** What can move the cursor, end a line or reorder the text around it. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }

const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0')
const unicodeEscape = (character: string): string => `\\u${hex(character.charCodeAt(0), 4)}`

/** `text` as one line that cannot control a terminal. */
export function escapeText(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0)
    return SHORT_ESCAPES[character] ?? (code < 0x80 ? `\\x${hex(code, 2)}` : unicodeEscape(character))
  })
}

/** `escapeText`, and no two names look alike: a backslash is doubled, and a byte that is not UTF-8 is `\xNN`. */
export function escapeName(name: string, bytes?: Buffer): string {
  if (!bytes || !name.includes('\ufffd')) return escapeText(name.replaceAll('\\', '\\\\'))
  let escaped = ''
  for (let at = 0; at < bytes.length;) {
    const length = [1, 2, 3, 4].find((each) => isUtf8(bytes.subarray(at, at + each)))
    escaped += length ? escapeName(bytes.toString('utf8', at, at + length)) : `\\x${hex(bytes.readUInt8(at), 2)}`
    at += length ?? 1
  }
  return escaped
}

/** JSON leaves some unprintable characters as they are. Escaped, they parse to the same value. */
export function toJson(value: object): string {
  return JSON.stringify(value).replace(UNPRINTABLE, unicodeEscape)
}

export function formatSize(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1)
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`
}

/** As `m:ss`, or from an hour on as `h:mm:ss`. */
export function formatClock(seconds: number): string {
  const whole = Math.ceil(seconds)
  const two = (value: number): string => String(value % 60).padStart(2, '0')
  const minutes = Math.floor(whole / 60)
  return minutes < 60 ? `${minutes}:${two(whole)}` : `${Math.floor(minutes / 60)}:${two(minutes)}:${two(whole)}`
}

export function formatCount(count: number, one: string, many: string = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`
}

export function formatEntries(count: number): string {
  return formatCount(count, 'entry', 'entries')
}
