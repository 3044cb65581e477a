import { lstatSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'

import test from 'ava'
import fc from 'fast-check'
import { Header, HeaderBuilder, paddingFor, parsePax, PaxBuilder, sectorsFor } from 'rwchain'

import { scratch, testOnUnix } from '../support/index.mjs'
import { archive, block, GNU, list, padded, pax, readByPython, testWithTars, V7 } from '../support/tar.mjs'

const overflow = { code: 'ERR_FIELD_OVERFLOW' }
const mtime = new Date('2001-02-03T04:05:06Z')

test('a builder gives the bytes of each format, and a header reads them', (t) => {
  const common = { name: 'l', link: 'to', flag: '2', mode: 0o4751, uid: 7, gid: 8, size: 9, mtime: mtime / 1000 }
  const fill = (builder) =>
    builder.path('l').linkPath('to').type('symlink').mode(0o4751).uid(7).gid(8).size(9n).mtime(mtime)
  const owners = (builder) => fill(builder).uname('ann').gname('staff').devMajor(1).devMinor(2)
  const named = { ...common, uname: 'ann', gname: 'staff', major: 1, minor: 2 }
  for (const [builder, expected, fields] of [
    [fill(HeaderBuilder.v7()), { ...common, ...V7 }, { format: 'v7', uname: '', path: 'l' }],
    [
      owners(HeaderBuilder.ustar()).prefix('p'),
      { ...named, prefix: 'p' },
      { format: 'ustar', path: 'p/l', atime: undefined },
    ],
    [
      owners(HeaderBuilder.gnu()).atime(new Date(1000)).ctime(new Date(2000)),
      { ...named, ...GNU, 345: 1, 357: 2 },
      { format: 'gnu', path: 'l', gname: 'staff', devMinor: 2, ctime: new Date(2000) },
    ],
  ]) {
    t.deepEqual(builder.build().bytes, block(expected))
    const header = new Header(block(expected))
    t.like(header, { ...fields, name: 'l', linkPath: 'to', type: 'symlink', typeFlag: '2', mode: 0o4751 })
    t.like(header, { uid: 7, gid: 8, size: 9, mtime, isValid: true, isZero: false })
  }
})

test('a long path goes into the prefix, and a shorter one clears it', (t) => {
  const [prefix, name] = ['é'.repeat(77) + 'p', 'é'.repeat(50)]
  const builder = HeaderBuilder.ustar().path(`${prefix}/${name}`)
  t.like(builder.build(), { prefix, name })
  for (const path of [`${prefix}p/n`, `p/${name}n`, `/${name}`, `${name}/`])
    t.throws(() => builder.path(path), overflow)
  t.is(builder.build().path, `${prefix}/${name}`)
  t.like(builder.path('a/b').build(), { prefix: '', name: 'a/b' })
})

test('each format refuses what it cannot hold', (t) => {
  for (const [set, formats] of [
    [(builder) => builder.size(2 ** 33 - 1).uid(2 ** 21 - 1), 'ustar gnu v7'],
    [(builder) => builder.size(2 ** 33), 'gnu'],
    [(builder) => builder.gid(2 ** 21), 'gnu'],
    [(builder) => builder.mtime(new Date(-1)), 'gnu'],
    [(builder) => builder.atime(mtime), 'gnu'],
    [(builder) => builder.path(`a/${'n'.repeat(100)}`), 'ustar'],
    [(builder) => builder.uname('u'.repeat(32)), 'ustar gnu'],
    [(builder) => builder.type('fifo'), 'ustar gnu'],
    [(builder) => builder.uname('u'.repeat(33)), ''],
    [(builder) => builder.linkPath('l'.repeat(101)), ''],
  ]) {
    for (const format of ['ustar', 'gnu', 'v7']) {
      if (formats.includes(format)) t.true(set(HeaderBuilder[format]()).build().isValid)
      else t.throws(() => set(HeaderBuilder[format]()), overflow)
    }
  }
  for (const set of [
    (b) => b.size(-1),
    (b) => b.path('a\0'),
    (b) => b.type('other'),
    (b) => b.typeFlag('é'),
    (b) => b.mtime(5),
  ]) {
    t.throws(() => set(HeaderBuilder.gnu()), { code: 'ERR_INVALID_ARG' })
  }
})

test('the builder, the header and the parser agree on any number', (t) => {
  const times = fc.integer({ min: -8e12, max: 8e12 })
  fc.assert(
    fc.property(fc.maxSafeNat(), fc.nat(2 ** 22), times, (uid, gid, seconds) => {
      const expected = { uid, gid, mtime: new Date(seconds * 1000) }
      const header = HeaderBuilder.gnu().path('f').uid(uid).gid(gid).mtime(expected.mtime).build()
      t.like(header, expected)
      t.like(list(header.bytes)[0], expected)
    }),
  )
})

test('a header knows a wrong checksum from a signed one, and a malformed number from a padded one', (t) => {
  t.true(new Header(block({ name: 'äöü' }, { signed: true })).isValid)
  t.false(new Header(block({ name: 'a' }).fill('b', 0, 1)).isValid)
  t.like(new Header(Buffer.alloc(512)), { isValid: false, isZero: true, size: 0 })
  const odd = new Header(block({ name: 'a', mode: '  755 \0x', size: '9' }))
  t.is(odd.mode, 0o755)
  t.throws(() => odd.size, { code: 'ERR_CORRUPT' })
  t.throws(() => new Header(Buffer.alloc(511)), { code: 'ERR_INVALID_ARG' })
})

test('a header prints like a line of tar -tv', (t) => {
  const line = (fields) => String(new Header(block({ name: 'n', mtime: mtime / 1000, ...fields })))
  t.is(line({ size: 12, uname: 'ann', gid: 20, mode: 0o6744 }), '-rwsr-Sr-- ann/20 12 2001-02-03 04:05 n')
  t.is(line({ flag: '5', mode: 0o1777 }), 'drwxrwxrwt 0/0 0 2001-02-03 04:05 n')
  t.is(line({ flag: '2', link: 'a\nb' }), 'lrw-r--r-- 0/0 0 2001-02-03 04:05 n -> a\\012b')
  t.is(line({ flag: '1', link: 'a', size: 'x', mtime: 'x' }), 'hrw-r--r-- 0/0 ? ? n link to a')
  t.regex(inspect(HeaderBuilder.v7().path('f').build()), /^Header <-rw-r--r-- .* f>$/)
})

testOnUnix('a builder takes fs.Stats', (t) => {
  const path = join(scratch(t), 'f')
  writeFileSync(path, 'abc', { mode: 0o600 })
  utimesSync(path, mtime, mtime)
  const of = (stats) => HeaderBuilder.gnu().stats(stats).build()
  for (const bigint of [false, true]) {
    t.like(of(lstatSync(path, { bigint })), { type: 'file', size: 3, mode: 0o600, mtime, uid: process.getuid() })
  }
  t.like(of(statSync(join(path, '..'))), { type: 'directory', size: 0 })
  const [devMajor, devMinor] = process.platform === 'darwin' ? [3, 2] : [1, 3]
  t.like(of(statSync('/dev/null')), { type: 'characterDevice', devMajor, devMinor })
})

test("a record's length counts its own digits", (t) => {
  for (const size of [0, 4, 5, 6, 92, 93, 94, 95, 991, 992, 993, 994]) {
    const value = Buffer.alloc(size, 0xff)
    const body = new PaxBuilder().add('k', value).build()
    t.is(Number.parseInt(body.toString()), body.length)
    t.deepEqual(padded(body), pax({ k: value }).subarray(512))
    t.deepEqual(parsePax(padded(body)), [{ key: 'k', value: value.toString(), valueBytes: value }])
  }
  t.throws(() => new PaxBuilder().add('a=b', 'c'), { code: 'ERR_INVALID_ARG' })
})

test('parsePax keeps order and repeats, and reports a malformed record at its offset', (t) => {
  t.deepEqual(
    parsePax('6 a=1\n9 a=x=\ny\n5 b=\n').map(({ key, value }) => key + value),
    ['a1', 'ax=\ny', 'b'],
  )
  t.is(parsePax(`${'0'.repeat(40)}47 k=v\n`)[0].value, 'v')
  for (const bad of ['7 a=b\n', '5 a=b\n', '6 abc\n', '6 =bc\n', 'x a=b\n', '0 a=b\n', '6', '\0x']) {
    t.is(t.throws(() => parsePax(`6 a=b\n${bad}`), { code: 'ERR_CORRUPT' }).offset, 6)
  }
})

test('paddingFor and sectorsFor round up to blocks', (t) => {
  const sizes = [0, 1, 512, 513, 2 ** 33 + 1, 2n ** 40n]
  t.deepEqual(
    sizes.map((size) => paddingFor(size)),
    [0, 511, 0, 511, 511, 0],
  )
  t.deepEqual(
    sizes.map((size) => sectorsFor(size)),
    [0, 1, 1, 2, 2 ** 24 + 1, 2 ** 31],
  )
  t.throws(() => paddingFor(1.5), { code: 'ERR_INVALID_ARG' })
})

testWithTars('Python reads an archive made of the low-level parts', (t) => {
  const records = new PaxBuilder()
    .add('path', 'é'.repeat(200))
    .add('uid', 2 ** 32)
    .build()
  const extended = HeaderBuilder.ustar().path('x').typeFlag('x').size(records.length).build()
  const plain = HeaderBuilder.gnu()
    .path('f')
    .gid(2 ** 30)
    .mtime(new Date(-5000))
    .build()
  const path = join(scratch(t), 'a.tar')
  writeFileSync(path, archive(extended.bytes, records, Buffer.alloc(paddingFor(records.length)), plain.bytes))
  t.like(readByPython(path), [{ name: 'é'.repeat(200), uid: 2 ** 32, gid: 2 ** 30, mtime: -5 }])
})

testWithTars('HeaderBuilder.from changes only what is set, in a block that Python reads', (t) => {
  for (const dialect of [{}, GNU, V7]) {
    const original = new Header(block({ ...dialect, name: 'old', mode: 0o640, uid: 7, 500: 'x' }))
    const before = Buffer.from(original.bytes)
    t.deepEqual(HeaderBuilder.from(original).build().bytes.subarray(156), before.subarray(156))
    const header = HeaderBuilder.from(original).path('new').build()
    t.deepEqual([header.format, header.isValid, original.bytes], [original.format, true, before])
    const path = join(scratch(t), 'a.tar')
    writeFileSync(path, archive(header.bytes))
    t.like(readByPython(path), [{ name: 'new', mode: 0o640, uid: 7 }])
  }
})

test('HeaderBuilder.from mends a checksum, copies the block, and takes only a Header', (t) => {
  const damaged = new Header(HeaderBuilder.gnu().path('a').build().bytes.fill('b', 0, 1))
  const builder = HeaderBuilder.from(damaged)
  t.false(damaged.isValid)
  damaged.bytes.fill('c', 0, 1)
  t.like(builder.build(), { path: 'b', isValid: true })
  t.throws(() => HeaderBuilder.from(damaged.bytes), { code: 'ERR_INVALID_ARG' })
})
