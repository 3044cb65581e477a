// Builds archives block by block, apart from rwchain's own code, and reads them with other tools.
import { spawnSync } from 'node:child_process'

import { memory } from 'rwchain'

import { testIf, testOnUnix, tool } from './index.mjs'

export const END = Buffer.alloc(1024)
export const GNU = { magic: 'ustar  \0' }
export const V7 = { magic: '' }

const OFFSETS = { name: 0, mode: 100, uid: 108, gid: 116, size: 124, mtime: 136, flag: 156, link: 157, magic: 257 }
Object.assign(OFFSETS, { uname: 265, gname: 297, major: 329, minor: 337, prefix: 345 })

/** A header. A field is a name or an offset; a number is written in octal, and anything else as it is. */
export function block(fields, { signed = false } = {}) {
  const header = Buffer.alloc(512)
  const all = { mode: 0o644, uid: 0, gid: 0, size: 0, mtime: 0, flag: '0', magic: 'ustar\u000000', ...fields }
  for (const [field, value] of Object.entries(all)) {
    const digits = field === 'size' || field === 'mtime' || !(field in OFFSETS) ? 11 : 7
    const bytes = Buffer.from(typeof value === 'number' ? value.toString(8).padStart(digits, '0') : value)
    bytes.copy(header, OFFSETS[field] ?? Number(field))
  }
  header.fill(' ', 148, 156)
  const sum = (signed ? new Int8Array(header) : header).reduce((total, byte) => total + byte, 0)
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148)
  return header
}

export function padded(data) {
  const bytes = Buffer.from(data)
  return Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512)
}

/** A header and its body. */
export const member = (fields, data = '') =>
  Buffer.concat([block({ size: Buffer.byteLength(data), ...fields }), padded(data)])

/** A pax header, from an object or from pairs. */
export function pax(records, flag = 'x') {
  const lines = (Array.isArray(records) ? records : Object.entries(records)).map(([key, value]) => {
    const rest = Buffer.concat([Buffer.from(` ${key}=`), Buffer.from(value), Buffer.from('\n')])
    let length = rest.length
    while (length !== rest.length + String(length).length) length++
    return Buffer.concat([Buffer.from(String(length)), rest])
  })
  return member({ name: 'pax', flag }, Buffer.concat(lines))
}

export const longName = (name, flag = 'L') => member({ ...GNU, name: '././@LongLink', flag }, `${name}\0`)

export const archive = (...parts) => Buffer.concat([...parts, END])

/** An `ar` archive, as a Debian package is one. */
export function ar(members) {
  const parts = Object.entries(members).flatMap(([name, data]) => {
    const size = Buffer.byteLength(data)
    return [
      `${name.padEnd(16)}${'0'.padEnd(12)}0     0     100644  ${String(size).padEnd(10)}\`\n`,
      data,
      '\n'.repeat(size % 2),
    ]
  })
  return Buffer.concat(['!<arch>\n', ...parts].map((part) => Buffer.from(part)))
}

export const list = (bytes, options) => memory(bytes).tar(options).listSync()

/** The contents of each entry, by its path. */
export async function contentsOf(sink) {
  const found = {}
  for await (const entry of sink.entries()) found[entry.path] = await entry.text({ encoding: 'latin1' })
  return found
}

/** The archive that rwchain writes for these `[info, data]` pairs. */
export async function written(entries, options) {
  const store = memory()
  const writer = store.tar(options).writer()
  for (const [info, data] of entries) await writer.append(info, data)
  await writer.finish()
  return store.readSync()
}

const versionOf = (program) => String(spawnSync(program, ['--version']).stdout)
const gnuTarProgram = ['tar', 'gtar'].find((program) => versionOf(program).includes('GNU tar'))
const env = { ...process.env, LC_ALL: process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8', TZ: 'UTC' }

const hasTars = gnuTarProgram && versionOf('bsdtar').includes('bsdtar') && versionOf('python3').includes('Python')

/** `test`, for tests that need Unix with GNU tar, bsdtar and Python. */
export const testWithTars = process.platform === 'win32' ? testOnUnix : testIf(hasTars, 'GNU tar, bsdtar and python3')

export const gnuTar = (args, options) => tool(gnuTarProgram, args, { env, ...options })
export const bsdtar = (args, options) => tool('bsdtar', args, { env, ...options })
export const python = (source, args = [], options = {}) => tool('python3', ['-c', source, ...args], { env, ...options })

const DESCRIBE = `
import hashlib, json, sys, tarfile
def describe(tar, entry):
    digest = hashlib.sha256(tar.extractfile(entry).read()).hexdigest() if entry.isfile() and entry.size < 2**26 else None
    names = ['name', 'size', 'mode', 'uid', 'gid', 'uname', 'gname', 'mtime', 'linkname', 'devmajor', 'devminor']
    return {**{name: getattr(entry, name) for name in names}, 'flag': entry.type.decode(), 'pax': entry.pax_headers, 'sha256': digest}
with tarfile.open(sys.argv[1], encoding=sys.argv[2]) as tar:
    print(json.dumps([describe(tar, entry) for entry in tar]))`

/** What Python's tarfile finds in the archive at `path`. */
export const readByPython = (path, encoding = 'utf-8') => JSON.parse(python(DESCRIBE, [path, encoding]))
