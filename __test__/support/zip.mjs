// Builds zip archives byte by byte, and runs other implementations on ours.
import { crc32, deflateRawSync } from 'node:zlib'

import { memory } from 'rwchain'

import { sha256, testOnUnix, testWith, tool } from './index.mjs'

const SATURATED = 0xffff_ffff
export const UNIX = 3 << 8
export const DOS = 0

/** Little-endian numbers, each given as `[width, value]`, and bytes as they are. */
export function pack(...parts) {
  const bytesOf = ([width, value]) => Buffer.from(BigUint64Array.of(BigInt.asUintN(64, BigInt(value))).buffer, 0, width)
  return Buffer.concat(parts.map((part) => (Array.isArray(part) ? bytesOf(part) : Buffer.from(part))))
}

export const field = (id, ...parts) => pack([2, id], [2, pack(...parts).length], ...parts)

/** The fields that both headers have, from the version that is needed to the length of the extra fields. */
const shared = ({ flags, method, dos, crc, storedSize, size, name, extra }) =>
  pack(
    [2, 20],
    [2, flags],
    [2, method],
    [4, dos],
    [4, crc],
    [4, storedSize],
    [4, size],
    [2, name.length],
    [2, extra.length],
  )

/**
 * An entry has a `name`, and may have any field of its record. `local` has those in which its local header differs,
 * and `descriptor` is 'signed' or 'bare'. `end` overrides fields of the end record.
 */
export function zipOf(entries, { comment = '', zip64 = false, end = {}, order = (records) => records } = {}) {
  const [parts, records] = [[], []]
  let length = 0
  for (const given of entries) {
    const { data = '', method = 0, descriptor } = given
    const stored = given.stored ?? (method === 8 ? deflateRawSync(data) : Buffer.from(data))
    const entry = {
      flags: descriptor ? 8 : 0,
      method,
      dos: 0x5042_1041,
      crc: crc32(data),
      storedSize: stored.length,
      size: Buffer.byteLength(data),
      madeBy: UNIX,
      attributes: 0,
      offset: length,
      comment: '',
      extra: Buffer.alloc(0),
      ...given,
      name: Buffer.from(given.name),
    }
    const { crc, storedSize, size, offset } = entry
    const local = { ...entry, ...(descriptor && { crc: 0, storedSize: 0, size: 0 }), ...entry.local }
    const after = descriptor ? [descriptor === 'signed' ? 'PK\x07\x08' : '', [4, crc], [4, storedSize], [4, size]] : []
    parts.push(pack('PK\x03\x04', shared(local), local.name, local.extra, stored, ...after))
    length += parts.at(-1).length
    if (zip64) {
      entry.extra = pack(field(1, [8, size], [8, storedSize], [8, offset]), entry.extra)
      entry.size = entry.storedSize = entry.offset = SATURATED
    }
    const place = pack([2, Buffer.byteLength(entry.comment)], [4, 0], [4, entry.attributes], [4, entry.offset])
    records.push(pack('PK\x01\x02', [2, entry.madeBy], shared(entry), place, entry.name, entry.extra, entry.comment))
  }
  const directory = Buffer.concat(order(records))
  let { disk, count, size, offset } = { disk: 0, count: entries.length, size: directory.length, offset: length, ...end }
  parts.push(directory)
  if (zip64) {
    parts.push(pack('PK\x06\x06', [8, 44], [4, 0], [4, disk], [4, 0], [8, count], [8, count], [8, size], [8, offset]))
    parts.push(pack('PK\x06\x07', [4, 0], [8, length + directory.length], [4, 1]))
    count = size = offset = SATURATED
  }
  const numbers = pack([2, disk], [2, 0], [2, count], [2, count], [4, size], [4, offset])
  return Buffer.concat([...parts, pack('PK\x05\x06', numbers, [2, Buffer.byteLength(comment)], comment)])
}

/** The `attributes` of an entry with this Unix type and mode. */
export const unixMode = (mode) => (mode << 16) >>> 0

export const listed = (bytes, options) => memory(bytes).zip(options).listSync()

/** By path: a file's text, or its digest if it is long, a link's target, or the code of the error that reading it gives. */
export async function read(sink) {
  const found = {}
  for await (const entry of sink.entries()) {
    found[entry.path] = entry.linkPath ?? (await entry.bytes().then(brief, ({ code }) => code))
  }
  return found
}

export const brief = (contents) => (contents.length > 100 ? sha256(Buffer.from(contents)) : String(contents))

/** Writes entries that are given as `[info, data]`, and gives the archive's bytes. */
export async function written(entries, options) {
  const target = memory()
  const writer = target.zip(options).writer()
  for (const [info, data] of entries) await writer.append(info, data)
  await writer.finish()
  return target.read()
}

export const testWithZips =
  process.platform === 'win32' ? testOnUnix : testWith('zip', 'unzip', '7zz', 'bsdtar', 'python3', 'java', 'zstd')

const env = { ...process.env, LC_ALL: 'C.UTF-8' }
export const sh = (script, cwd) => tool('bash', ['-eo', 'pipefail', '-c', script], { cwd, env, encoding: 'utf8' })

const BY_PYTHON = `import hashlib, json, sys, zipfile
archive = zipfile.ZipFile(sys.argv[1], metadata_encoding=sys.argv[2] or None)
print(json.dumps([{
  'path': info.filename, 'method': info.compress_type, 'time': info.date_time, 'extra': info.extra.hex(),
  'comment': info.comment.decode(), 'version': info.extract_version, 'flags': info.flag_bits,
  'sha256': hashlib.file_digest(archive.open(info), 'sha256').hexdigest(),
} for info in archive.infolist()]))`

export const readByPython = (path, encoding = '') => JSON.parse(tool('python3', ['-c', BY_PYTHON, path, encoding]))

/** The SHA-256 of each entry by its name, as Java's `ZipInputStream` reads them: from the front, with no directory. */
export function readByJava(...paths) {
  const source = new URL('ReadZip.java', import.meta.url).pathname
  const lines = tool('java', [source, ...paths], { env, encoding: 'utf8' })
    .split('\n')
    .filter(Boolean)
  return Object.fromEntries(lines.map((line) => [line.slice(65), line.slice(0, 64)]))
}
