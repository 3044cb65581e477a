// The parsers that the facade has or exposes, each against a second reader. values/fuzz.test.mjs has the value formats.
import assert from 'node:assert/strict'
import { gzipSync } from 'node:zlib'

import fc from 'fast-check'
import { chain, ChainError, gzipMembers, Header, memory, parsePax, PaxBuilder, stream } from 'rwchain'

import { fuzz } from './support/fuzz.mjs'
import { chunksOf } from './support/index.mjs'
import { ar, archive, block, GNU, list, member, V7 } from './support/tar.mjs'
import { mutated } from './values/types.mjs'

function codeOf(error) {
  const isExpected = ['ERR_CORRUPT', 'ERR_TRUNCATED', 'ERR_LIMIT', 'ERR_UNSUPPORTED'].includes(error.code)
  assert.ok(error instanceof ChainError && isExpected, error)
  return { code: error.code }
}

/** `{ value }`, or the `{ code }` of an error that bad input may cause. */
function attempt(read) {
  try {
    return { value: read() }
  } catch (error) {
    return codeOf(error)
  }
}

const attemptAsync = (reading) => reading.then((value) => ({ value }), codeOf)

/** Bytes made of `parts`, each a Latin-1 string. */
const bytesOf = (parts, maxLength) =>
  fc
    .array(fc.constantFrom(...parts), { maxLength, size: 'max' })
    .map((chosen) => Buffer.from(chosen.join(''), 'latin1'))

const number = (width) => fc.oneof(fc.nat(0o7777777), bytesOf('0001778  \0\0\n\t\xa0\x80\xff-', width))
const name = (width) => bytesOf(['a', '/', '.', '\0', '\n', '\xc3', '\xa9'], width)
const fields = fc.record(
  {
    ...Object.fromEntries(['mode', 'uid', 'gid', 'major', 'minor'].map((field) => [field, number(8)])),
    mtime: number(12),
    name: name(100),
    link: name(100),
    uname: name(32),
    prefix: name(155),
    508: fc.constant('tar'),
    flag: fc.constantFrom(...'01234567V\0'),
    magic: fc.constantFrom(GNU.magic, V7.magic, 'ustar'),
  },
  { requiredKeys: [] },
)
const GETTERS = Object.entries(Object.getOwnPropertyDescriptors(Header.prototype))
  .filter(([, { get }]) => get)
  .map(([getter]) => getter)

function readsLikeTheCore(bytes) {
  const header = new Header(bytes)
  assert.doesNotMatch(String(header), /\p{Cc}/u)
  const read = Object.fromEntries(GETTERS.map((getter) => [getter, attempt(() => header[getter]).value]))
  const [entry] = attempt(() => list(archive(bytes))).value ?? []
  if (!entry) return
  assert.ok(header.isValid)
  assert.deepEqual(entry.header.bytes, header.bytes)
  assert.deepEqual([read.pathBytes, read.uname, read.format], [entry.pathBytes, entry.uname, entry.format])
  // The core takes a negative id as 32 bits, and a time that no Date holds as the nearest one.
  if (read.uid >= 0) assert.equal(read.uid, entry.uid)
  if (!Number.isNaN(read.mtime.getTime())) assert.deepEqual(read.mtime, entry.mtime)
  if (Number.isSafeInteger(read.mode)) assert.equal(read.mode & 0o7777, entry.mode)
  assert.notEqual(read.uid + read.gid + read.mode, NaN)
}

const headers = fc.oneof(
  { weight: 9, arbitrary: fields.map((chosen) => block(chosen)) },
  { weight: 1, arbitrary: fc.uint8Array({ minLength: 512, maxLength: 512 }) },
)
fuzz('header', 'Header reads any block, and as the core does', fc.property(headers, readsLikeTheCore), 600)

const paxOf = (records) => records.reduce((builder, [key, value]) => builder.add(key, value), new PaxBuilder()).build()
const paxBodies = fc.oneof(
  mutated(
    fc.array(fc.tuple(fc.constantFrom('k', 'é', 'a b'), bytesOf('a=\n \0\xff', 12)), { maxLength: 4 }).map(paxOf),
  ),
  bytesOf(['6 k=v\n', '0', '0'.repeat(15), '5', '6', '22', '37', ' ', 'k', '=', '\n', '\0', '+'], 8),
)

function splitsLikeTheCore(body) {
  const records = attempt(() => parsePax(body))
  const entries = attempt(() => list(archive(member({ name: 'pax', flag: 'x' }, body), member({ name: 'f' }))))
  assert.equal(records.code, entries.code)
  if (records.code) return
  const byKey = (pairs) => new Map(pairs.map(({ key, value }) => [key, value]))
  assert.deepEqual(byKey(records.value), new Map(Object.entries(entries.value[0].pax)))
}
fuzz('parsePax', 'gives the records and the verdict that the core gives', fc.property(paxBodies, splitsLikeTheCore))

const LINE_PARTS = ['A: b\n', 'Name', 'a', '__proto__', ':', ' ', '\t', '\n', '\r\n', '#', '.', '\xff', '\xc2\xa0']
const controlFiles = fc.record(
  {
    control: bytesOf(LINE_PARTS, 8).map((rest) => Buffer.concat([Buffer.from('Package: '), rest])),
    md5sums: bytesOf([`${'aB'.repeat(16)} `, '*', ' ', 'path', '__proto__', '\n', '\r'], 6),
    conffiles: bytesOf(LINE_PARTS, 6),
    postinst: bytesOf(LINE_PARTS, 3),
    ['__proto__']: bytesOf(LINE_PARTS, 3),
  },
  { requiredKeys: ['control'] },
)

function packageOf(files) {
  const control = archive(...Object.entries(files).map(([path, data]) => member({ name: `./${path}` }, data)))
  return ar({ 'debian-binary': '2.0\n', 'control.tar': control, 'data.tar': archive() })
}

async function readsItsOwnFieldsBack(bytes) {
  const { value } = await attemptAsync(memory(bytes).deb().control())
  if (!value) return
  for (const digest of Object.values(value.md5sums)) assert.match(digest, /^[\da-f]{32}$/)
  for (const part of [value.fields, value.md5sums, value.other]) {
    assert.equal(Object.getPrototypeOf(part), Object.prototype)
  }
  const lines = Object.entries(value.fields).map(([field, text]) => `${field}: ${text}\n`)
  const again = memory(packageOf({ control: lines.join('') })).deb()
  assert.deepEqual((await again.control()).fields, value.fields)
}
const packages = fc.oneof(controlFiles.map(packageOf), mutated(controlFiles.map(packageOf)))
fuzz('control', 'any package gives control files or an error', fc.asyncProperty(packages, readsItsOwnFieldsBack), 300)

async function splitsWithoutLoss(field) {
  const [start, rest] = [Buffer.of(0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 3, field.length, 0), gzipSync('').subarray(10)]
  const [{ header }] = await gzipMembers(Buffer.concat([start, field, rest]))
  assert.deepEqual(header.extraBytes, field)
  const parts = header.extra.flatMap(({ id, data }) => [Buffer.from(id, 'latin1'), Buffer.of(data.length, 0), data])
  if (parts.length > 0) assert.deepEqual(Buffer.concat(parts), field)
}
const extraFields = bytesOf(['AB\0\0', 'AB\x01\0', '\xff\0\x02\0xy', 'x', '\0', '\x04', '\xff'], 6)
fuzz(
  'subfields',
  "a gzip header's extra field splits wholly or not at all",
  fc.asyncProperty(extraFields, splitsWithoutLoss),
  300,
)

async function readsTheSameInPieces(bytes, size, encoding) {
  const whole = attempt(() => chain().jsonl({ encoding }).decodeSync(bytes))
  const gather = async (values) => {
    const all = []
    for await (const value of values) all.push(value)
    return all
  }
  const inPieces = await attemptAsync(gather(stream(chunksOf(bytes, size)).jsonl({ encoding }).values()))
  assert.deepEqual(inPieces, whole)
}
const lineParts = fc.constantFrom('1\n', '"é😀"\n', '{}', '\r', '\n', '\r\n', '\ufeff', ' ')
const jsonLines = fc
  .tuple(fc.array(lineParts, { maxLength: 5 }), fc.constantFrom('utf8', 'utf16le'))
  .map(([parts, encoding]) => Buffer.from(parts.join(''), encoding))
const lineCases = [
  fc.oneof(jsonLines, mutated(jsonLines)),
  fc.integer({ min: 1, max: 5 }),
  fc.constantFrom(undefined, undefined, 'utf-16le', 'latin1'),
]
fuzz('lines', 'JSON Lines read the same in any pieces', fc.asyncProperty(...lineCases, readsTheSameInPieces), 300)
