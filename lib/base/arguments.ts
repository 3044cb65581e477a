// Checks and converts the arguments of public calls: bytes, paths, objects and callbacks.
import { win32 } from 'node:path'
import { fileURLToPath } from 'node:url'
import { types } from 'node:util'

import { invalidArgument } from './errors'

/** Bytes as a chain takes them. A string stands for its UTF-8. */
export type BytesLike = Uint8Array | ArrayBufferLike | string

/** A path in the file system. Use a `Buffer` for a name that is not UTF-8. */
export type PathLike = string | URL | Buffer

/** Names a value's type and never its contents, which could be a secret. */
export function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  const type = typeof value === 'object' ? (value.constructor?.name ?? 'object') : typeof value
  return `${/^[aeio]/i.test(type) ? 'an' : 'a'} ${type}`
}

export function isBytesLike(value: unknown): value is BytesLike {
  return typeof value === 'string' || ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)
}

/** The bytes of `value`. A buffer is viewed, not copied. */
export function toBytes(value: BytesLike, name = 'the data'): Uint8Array {
  if (value instanceof Uint8Array) return value
  if (typeof value === 'string') return Buffer.from(value)
  if (types.isAnyArrayBuffer(value)) return new Uint8Array(value)
  const view: unknown = value
  if (ArrayBuffer.isView(view)) return new Uint8Array(view.buffer, view.byteOffset, view.byteLength)
  throw invalidArgument(`${name} must be a Uint8Array, an ArrayBuffer or a string, but got ${describe(value)}`)
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** An absolute path, so that a later `chdir` cannot redirect a running job. */
export function toPath(path: PathLike, name = 'the path'): string | Buffer {
  const given = path instanceof URL ? pathOfUrl(path, name) : path
  if (typeof given !== 'string' && !types.isUint8Array(given)) {
    throw invalidArgument(`${name} must be a string, a URL or a Buffer, but got ${describe(given)}`)
  }
  const bytes = typeof given === 'string' ? undefined : Buffer.from(given)
  const text = bytes?.toString() ?? (given as string)
  if (text === '' || text.includes('\0')) throw invalidArgument(`${name} must not be empty or hold a NUL`)
  if (process.platform === 'win32') return absoluteOnWindows(text)
  // `path.resolve` would drop `link/..` as text, but only the file system knows where that leads.
  const base = text.startsWith('/') ? '' : `${process.cwd().replace(/\/$/, '')}/`
  return bytes ? Buffer.concat([Buffer.from(base), bytes]) : base + text
}

/** `path.resolve`, except that the root of a `\\?\` or `\\.\` path ends the same way in every version of Node. */
function absoluteOnWindows(path: string): string {
  const resolved = win32.resolve(path)
  const root = /^(\\\\[.?]\\[^\\]+)\\?$/.exec(resolved)?.[1]
  if (!root) return resolved
  // `\\?\C:` is the volume as a device, and `\\?\C:\` is its top folder.
  return path.replaceAll('/', '\\') === root ? root : `${root}\\`
}

function pathOfUrl(url: URL, name: string): string {
  try {
    return fileURLToPath(url)
  } catch (cause) {
    throw invalidArgument(`${name} must be a file: URL (${(cause as Error).message})`)
  }
}

export function isOptionsObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !ArrayBuffer.isView(value)
}

/** Catches `gzip(9)` and the like, which would otherwise pass for no options. It does not look at the keys. */
export function checkObject<T extends object>(options: T | undefined, owner: string): Partial<T> {
  if (options === undefined) return {}
  if (isOptionsObject(options)) return options
  throw invalidArgument(`${owner}: the options must be an object, but got ${describe(options)}`)
}

export function checkCallback<T>(callback: T, name: string): T {
  if (callback === undefined || typeof callback === 'function') return callback
  throw invalidArgument(`\`${name}\` must be a function, but got ${describe(callback)}`)
}
