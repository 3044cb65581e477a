import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { deflateRawSync, gunzipSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, gzipMembers } from 'rwchain'

import { noise, prose, sameBytes, scratch, testWith, tool } from '../support/index.mjs'
import { inPieces } from '../support/pieces.mjs'

const full = {
  name: 'café.txt',
  comment: 'two\nlines',
  mtime: new Date('2020-01-02T03:04:05Z'),
  os: 3,
  text: true,
  headerCrc: true,
  extra: [
    { id: 'AB', data: Buffer.from('xyz') },
    { id: '\0é', data: Buffer.alloc(0) },
  ],
}
const encode = (header, data = 'data') => chain().gzip({ header }).encodeSync(data)

/** A member with these flags and the bytes of their fields. */
function member(flags, fields) {
  const head = Buffer.from([0x1f, 0x8b, 8, flags, 0, 0, 0, 0, 0, 3])
  return Buffer.concat([head, Buffer.from(fields, 'latin1'), deflateRawSync('data'), gzipSync('data').subarray(-8)])
}

test('the default header has no time and an unknown system', (t) => {
  t.is(encode().toString('hex', 0, 10), '1f8b08000000000000ff')
  t.deepEqual(gzipMembers(encode())[0].header, { os: 255, text: false, headerCrc: false, extra: [] })
})

test('every field is laid out as RFC 1952 says, and is read back', (t) => {
  const stored = encode(full)
  const extra = '4142030078797a00e90000'
  const expected = `1f8b081fa55d0d5e00030b00${extra}636166e92e7478740074776f0a6c696e657300`
  t.is(stored.toString('hex', 0, expected.length / 2), expected)
  t.is(String(gunzipSync(stored)), 'data', 'zlib checks the header CRC')
  const header = { ...full, extraBytes: Buffer.from(extra, 'hex') }
  t.deepEqual(gzipMembers(stored), [{ header, data: Buffer.from('data') }])
})

test('onHeader sees each member, however the input is chunked', async (t) => {
  const stored = Buffer.concat([encode(full), encode({ name: '' }, ''), encode({ mtime: 7.9 }, 'more')])
  for (const size of [1, 7, stored.length]) {
    const seen = []
    const onHeader = ({ name, mtime }, offset) => seen.push([name, mtime, offset])
    t.is(String(await inPieces(chain().gzip({ onHeader }).decoder(), stored, size)), 'datamore')
    t.deepEqual(seen, [
      [full.name, full.mtime, 0],
      ['', undefined, 4],
      [undefined, new Date(7000), 4],
    ])
  }
})

test('gzipMembers keeps members apart, empty ones too', (t) => {
  const parts = [prose(700_000), Buffer.alloc(0), noise(10)]
  const stored = Buffer.concat([...parts.map((part) => gzipSync(part)), Buffer.from('junk')])
  const members = gzipMembers(stored)
  t.is(members.length, 3)
  for (const [index, { data }] of members.entries()) sameBytes(t, data, parts[index])
  t.throws(() => gzipMembers(stored, { maxBytes: 1000 }), { code: 'ERR_LIMIT' })
  t.throws(() => gzipMembers(stored, { trailing: 'error' }), { code: 'ERR_CORRUPT' })
})

test('a cut inside any field of a later member is ERR_TRUNCATED', (t) => {
  const second = encode(full)
  for (let size = 1; size < second.length; size++) {
    t.throws(() => gzipMembers(Buffer.concat([encode(), second.subarray(0, size)])), { code: 'ERR_TRUNCATED' })
  }
})

test('an extra field with no subfield structure is read whole', (t) => {
  for (const extra of ['', 'abc', 'AB\xff\xffshort']) {
    const [{ header, data }] = gzipMembers(member(4, `${String.fromCharCode(extra.length)}\0${extra}`))
    t.deepEqual([header.extra, header.extraBytes.toString('latin1'), String(data)], [[], extra, 'data'])
  }
})

test('a damaged header is refused', (t) => {
  const stored = encode({ name: 'name', headerCrc: true })
  stored[10] ^= 1
  t.throws(() => chain().gzip().decodeSync(stored), { code: 'ERR_CHECKSUM', message: /header/ })
  t.throws(() => chain().gzip().decodeSync(member(0x20, '')), { code: 'ERR_CORRUPT', message: /flags are 0x20/ })
  t.throws(
    () =>
      chain()
        .gzip()
        .decodeSync(member(0, '').fill(7, 2, 3)),
    { code: 'ERR_CORRUPT', message: /method is 7/ },
  )
})

test('a name of over 1 MiB is skipped, and is never kept', (t) => {
  const named = (length) => member(8, `${'n'.repeat(length)}\0`)
  t.is(gzipMembers(named(2 ** 20))[0].header.name.length, 2 ** 20)
  t.throws(() => gzipMembers(named(2 ** 20 + 1)), { code: 'ERR_LIMIT' })
  t.is(
    String(
      chain()
        .gzip()
        .decodeSync(named(2 ** 21)),
    ),
    'data',
  )
})

test('a field that does not fit is refused when the chain is declared', (t) => {
  const subfield = (length) => ({ id: 'AB', data: Buffer.alloc(length) })
  for (const [header, message] of [
    [{ name: '日本.txt' }, /`header.name` must be Latin-1, which has no "日"/],
    [{ comment: '🙂' }, /`header.comment` must be Latin-1, which has no "🙂"/],
    [{ name: 'a\0b' }, /NUL/],
    [{ name: 7 }, /must be a string/],
    [{ mtime: Date.UTC(2020) }, /not milliseconds/],
    [{ mtime: new Date(-1000) }, /from 1970/],
    [{ mtime: new Date(NaN) }, /from 1970/],
    [{ os: 256 }, /from 0 to 255/],
    [{ extra: 'AB' }, /array/],
    [{ extra: [{ id: 'A\0', data: '' }] }, /zero byte/],
    [{ extra: [{ id: 'ABC', data: '' }] }, /2 bytes/],
    [{ extra: [subfield(65_527), subfield(1)] }, /65,535 bytes.*takes 65536/],
    ['name', /must be an object/],
  ]) {
    t.throws(() => chain().gzip({ header }), { code: 'ERR_INVALID_ARG', message })
  }
  const [{ header }] = gzipMembers(encode({ extra: [subfield(65_527), subfield(0)], mtime: 2 ** 32 - 1 }))
  t.deepEqual([header.extraBytes.length, header.mtime.getUTCFullYear()], [65_535, 2106])
  t.throws(() => chain().gzip({ onHeader: 'no' }), { code: 'ERR_INVALID_ARG' })
})

test('appending adds a member', async (t) => {
  const path = join(scratch(t), 'log.gz')
  for (const line of ['one\n', 'two\n']) await file(path, { append: true }).gzip().write(line)
  t.is(String(gunzipSync(readFileSync(path))), 'one\ntwo\n')
})

testWith('gzip')('the gzip tool restores our name and time, and we read its', async (t) => {
  const cwd = scratch(t)
  writeFileSync(join(cwd, 'x.gz'), encode({ ...full, name: 'ours.txt' }))
  tool('gzip', ['-dN', 'x.gz'], { cwd })
  t.deepEqual(statSync(join(cwd, 'ours.txt')).mtime, full.mtime)

  utimesSync(join(cwd, 'ours.txt'), 1e9, 1e9)
  t.like(gzipMembers(tool('gzip', ['-c', 'ours.txt'], { cwd }))[0].header, { name: 'ours.txt', mtime: new Date(1e12) })
})
