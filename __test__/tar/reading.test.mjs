import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, generateKey, memory, ranged, stream } from 'rwchain'

import { chunksOf, noise, scratch, testOnUnix } from '../support/index.mjs'
import { archive, block, contentsOf, END, GNU, list, longName, member, padded, pax, V7 } from '../support/tar.mjs'

const hex = (text) => Buffer.from(text, 'hex')
const a = member({ name: 'a' }, 'first')
const b = member({ name: 'b' }, 'second')
const paths = (bytes, options) => list(bytes, options).map((entry) => entry.path)

const sparse1 = (map, data, size = '10') => [
  pax({ 'GNU.sparse.major': '1', 'GNU.sparse.minor': '0', 'GNU.sparse.name': 's', 'GNU.sparse.realsize': size }),
  member({ name: 'GNUSparseFile.0/s' }, Buffer.concat([padded(map), Buffer.from(data)])),
]
const sparse01 = (map, data, more) => [
  pax({ 'GNU.sparse.size': '10', 'GNU.sparse.map': map, ...more }),
  member({ name: 's' }, data),
]

test('an entry has every field of its header, and prints', (t) => {
  const fields = { name: 'tty', prefix: 'dev', flag: '3', mode: 0o20620, uid: 7, gid: 5, mtime: 86400 }
  const header = block({ ...fields, uname: 'ann', gname: 'staff', major: 4, minor: 65 })
  const [, entry] = list(archive(a, header))
  t.like(entry, { path: 'dev/tty', pathBytes: Buffer.from('dev/tty'), type: 'characterDevice', mode: 0o620 })
  t.like(entry, { uid: 7, gid: 5, uname: 'ann', gname: 'staff', devMajor: 4, devMinor: 65, format: 'ustar' })
  t.like(entry, { mtime: new Date('1970-01-02'), mtimeNs: 86400_000_000_000n, headerOffset: 1024, dataOffset: 1536 })
  t.deepEqual(entry.header.bytes, header)
  t.regex(inspect(entry), /crw--w---- ann\/staff 4,65 1970-01-02 00:00 dev\/tty/)
})

// Each case is the blocks of one entry, and what must be read from them. Another entry must follow unharmed.
for (const [title, parts, expected] of [
  ['v7', [member({ ...V7, name: 'f', flag: '\0', uname: 'junk' }, 'x')], { type: 'file', format: 'v7', uname: '' }],
  [
    'blank numbers',
    [block({ name: 'f', uid: '        ', gid: '', size: '', mtime: ' ' })],
    { uid: 0, gid: 0, size: 0 },
  ],
  ['padded numbers', [member({ name: 'f', mode: '   755 \0', size: '          2 ' }, 'xy')], { mode: 0o755, size: 2 }],
  ['twelve digits', [block({ name: 'f', mtime: '100000000000' })], { mtime: new Date(2 ** 33 * 1000) }],
  [
    'base-256 ids',
    [block({ name: 'f', uid: hex('8000000100000000'), gid: hex('fffffffffffffffe') })],
    { uid: 2 ** 32, gid: 2 ** 32 - 2 },
  ],
  [
    'a base-256 time before 1970',
    [block({ name: 'f', mtime: hex('ffffffffffffffffffffff00') })],
    { mtime: new Date(-256_000) },
  ],
  ['a signed checksum', [block({ name: 'äöü' }, { signed: true })], { path: 'äöü' }],
  ['a directory marked by its slash', [block({ ...V7, name: 'd/', flag: '\0' })], { type: 'directory', path: 'd/' }],
  ['a size on a directory', [block({ name: 'd', flag: '5', size: 600 })], { type: 'directory', size: 0 }],
  [
    'a size on a link',
    [block({ name: 'l', flag: '1', link: 'a', size: 600 })],
    { type: 'hardlink', size: 0, linkPath: 'a' },
  ],
  ['a contiguous file', [member({ name: 'f', flag: '7' }, 'x')], { type: 'file', size: 1 }],
  [
    'a dump directory',
    [member({ ...GNU, name: 'd/', flag: 'D' }, 'Yfile\0\0')],
    { type: 'directory', size: 0, storedSize: 7 },
  ],
  [
    'a volume label',
    [block({ ...V7, name: 'Tape 1', flag: 'V', mode: '', uid: '' })],
    { type: 'other', path: 'Tape 1' },
  ],
  ['an unknown type', [member({ name: 'f', flag: 'Z' }, 'body')], { type: 'other', size: 4 }],
  [
    'GNU times',
    [block({ ...GNU, name: 'f', 345: 10, 357: 20 })],
    { path: 'f', atime: new Date(10_000), ctime: new Date(20_000), format: 'gnu' },
  ],
  [
    'star',
    [block({ name: 'f', prefix: 'p'.repeat(131), 476: 10, 488: 20, 508: 'tar' })],
    { path: `${'p'.repeat(131)}/f`, atime: new Date(10_000) },
  ],
  [
    'long names',
    [longName('link', 'K'), longName('name'), block({ ...GNU, name: 'n', link: 'l', flag: '2' })],
    { path: 'name', linkPath: 'link' },
  ],
  [
    'a long name that was cut at a slash',
    [longName('d/f'), member({ ...GNU, name: 'd/' }, 'x')],
    { type: 'file', path: 'd/f' },
  ],
  [
    'a pax size over the header',
    [pax({ size: '600' }), block({ name: 'f', size: 0 }), padded(noise(600))],
    { size: 600, format: 'pax' },
  ],
  [
    'a pax size before a long name',
    [pax({ size: '3' }), longName('x'.repeat(600)), block({ name: 'f' }), padded('abc')],
    { size: 3, path: 'x'.repeat(600) },
  ],
  ["Solaris's pax header", [pax({ path: 'sun' }, 'X'), block({ name: 'f' })], { path: 'sun' }],
  [
    'nanoseconds',
    [pax({ mtime: '1.0000000029', atime: '-1.25' }), block({ name: 'f' })],
    { mtimeNs: 1_000_000_002n, atimeNs: -1_250_000_000n, atime: new Date(-1250) },
  ],
  [
    'unknown records',
    [
      pax([
        ['A.b', 'x=\ny'],
        ['comment', 'hi'],
        ['charset', 'BINARY'],
      ]),
      block({ name: 'f' }),
    ],
    { pax: { 'A.b': 'x=\ny' }, comment: 'hi', charset: 'BINARY' },
  ],
  [
    'SCHILY xattrs',
    [pax({ 'SCHILY.xattr.user.a%3Db%20': hex('00ff0a') }), block({ name: 'f' })],
    { xattrs: { 'user.a=b%20': hex('00ff0a') } },
  ],
  [
    'LIBARCHIVE xattrs',
    [pax({ 'LIBARCHIVE.xattr.user.a%20b': 'AP8' }), block({ name: 'f' })],
    { xattrs: { 'user.a b': hex('00ff') } },
  ],
  ['a name that is not UTF-8', [block({ name: hex('e4f6') })], { path: '\ufffd\ufffd', pathBytes: hex('e4f6') }],
]) {
  test(`reads ${title}`, async (t) => {
    const bytes = archive(...parts, b)
    const entries = list(bytes)
    t.like(entries[0], expected)
    t.is(entries.length, 2)
    t.is((await contentsOf(memory(bytes).tar())).b, 'second')
  })
}

test('a name comes from the local record, else the global one, else the long name, else the header', (t) => {
  const link = [longName('long'), longName('long', 'K'), block({ ...GNU, name: 'own', link: 'own', flag: '2' })]
  const names = (name, flag) => pax({ path: name, linkpath: name }, flag)
  const entries = list(
    archive(names('global', 'g'), names('local'), ...link, ...link, names(''), ...link, names('', 'g'), link[2]),
  )
  t.deepEqual(
    entries.map(({ path, linkPath }) => `${path} ${linkPath}`),
    ['local local', 'global global', 'long long', 'own own'],
  )
})

test('global records add up, and do not use up a local header before them', (t) => {
  const bytes = archive(
    a,
    pax({ uid: '5', A: '1' }, 'g'),
    a,
    pax({ path: 'c', size: '6' }),
    pax({ A: '', B: '2' }, 'g'),
    b,
  )
  t.deepEqual(
    list(bytes).map(({ path, uid, globalPax }) => [path, uid, globalPax]),
    [
      ['a', 0, {}],
      ['a', 5, { uid: '5', A: '1' }],
      ['c', 5, { uid: '5', B: '2' }],
    ],
  )
})

test('a record named __proto__ is a record like any other', (t) => {
  const [entry] = list(archive(pax([['SCHILY.xattr.__proto__', 'x']]), a))
  t.deepEqual(Object.keys(entry.xattrs), ['__proto__'])
  t.is(Object.getPrototypeOf(entry.xattrs), Object.prototype)
})

test('nameEncoding decodes header names, and leaves pax names alone', (t) => {
  for (const [nameEncoding, stored, name] of [
    ['latin1', 'e480', 'ä\u0080'],
    ['koi8-r', 'c6c1cacc', 'файл'],
    ['Shift_JIS', '955c', '表'],
  ]) {
    const bytes = hex(stored)
    const link = block({ name: bytes, link: bytes, uname: bytes, flag: '2' })
    const [legacy, modern] = list(archive(link, pax({ path: 'é' }), a), { nameEncoding })
    t.like(legacy, { path: name, pathBytes: bytes, linkPath: name, linkPathBytes: bytes, uname: name })
    t.is(modern.path, 'é')
  }
  const binary = archive(pax({ hdrcharset: 'BINARY', path: hex('c3a9') }), a)
  t.deepEqual(paths(binary, { nameEncoding: 'latin1' }), ['Ã©'])
})

test('every sparse dialect gives the same contents', async (t) => {
  const pairs = ['2', '2', '7', '1'].map((number, at) => [`GNU.sparse.${at % 2 ? 'numbytes' : 'offset'}`, number])
  for (const parts of [
    [member({ ...GNU, name: 's', flag: 'S', 386: 2, 398: 2, 410: 7, 422: 1, 483: 10 }, 'abc')],
    [pax([['GNU.sparse.size', '10'], ['GNU.sparse.numblocks', '2'], ...pairs]), member({ name: 's' }, 'abc')],
    sparse01('2,2,7,1', 'abc'),
    sparse1('3\n2\n2\n7\n1\n10\n0\n', 'abc'),
  ]) {
    const bytes = archive(...parts, b)
    t.deepEqual(await contentsOf(memory(bytes).tar()), { s: '\0\0ab\0\0\0c\0\0', b: 'second' })
    const [entry] = list(bytes)
    t.like(entry, {
      size: 10,
      storedSize: 3,
      sparse: [
        { offset: 2, length: 2 },
        { offset: 7, length: 1 },
      ],
    })
    t.is(bytes.toString('latin1', entry.dataOffset, entry.dataOffset + 3), 'abc')
    for await (const streamed of memory(archive(...parts))
      .tar()
      .entries()) {
      t.is(Buffer.concat(await streamed.stream().toArray()).toString(), '\0\0ab\0\0\0c\0\0')
    }
  }
})

test('an archive may end with two blocks, one or none, and anything may follow', (t) => {
  for (const ending of [
    END,
    END.subarray(512),
    END.subarray(1000),
    '',
    `${END}junk`,
    `${END.subarray(512)}${'j'.repeat(600)}`,
  ]) {
    t.deepEqual(paths(Buffer.concat([a, Buffer.from(ending)])), ['a'])
  }
  t.deepEqual(paths(END), [])
  t.deepEqual(paths(Buffer.alloc(0)), [])
})

test('ignoreZeros reads joined archives', (t) => {
  const joined = Buffer.concat([archive(a), archive(b)])
  t.deepEqual(paths(joined), ['a'])
  t.deepEqual(paths(joined, { ignoreZeros: true }), ['a', 'b'])
})

test('a cut inside an entry is ERR_TRUNCATED', async (t) => {
  const bytes = archive(a, pax({ path: 'long' }), member({ name: 'l' }, noise(600)))
  for (const length of [100, 514, 1000, 1100, 1536, 1540, 2048, 2100, 2560, 3159, 3583]) {
    const cut = bytes.subarray(0, length)
    t.throws(() => list(cut), { code: 'ERR_TRUNCATED' }, `${length}`)
    await t.throwsAsync(contentsOf(stream([...chunksOf(cut, 99)]).tar()), { code: 'ERR_TRUNCATED' })
  }
  t.like(
    t.throws(() => list(bytes.subarray(0, 2600))),
    { path: 'long', stage: 'tar', offset: 2600 },
  )
})

for (const [title, parts, offset, message] of [
  ['a wrong checksum', [Buffer.from(b).fill('x', 0, 1)], 1024, /checksum/],
  ['a size that is no number', [block({ name: 'f', size: '12x' })], 1024, /`size` cannot be "12x/],
  ['a negative size', [block({ name: 'f', size: hex('ff'.repeat(12)) })], 1024, /`size`/],
  ['a record of the wrong length', [member({ name: 'x', flag: 'x' }, '6 a=b\n9 a=b\n'), b], 1542, /pax record/],
  ['a pax size that is no number', [pax({ size: '-1' }), b], 2048, /pax record `size`/],
  ['a NUL in a pax path', [pax({ path: 'a\0b' }), b], 2048, /pax record `path`/],
  ['a pax header with no entry', [pax({ path: 'p' })], 2048, /has no entry/],
  ['an entry after a lone zero block', [Buffer.alloc(512), b], 1024, /ignoreZeros/],
  ['overlapping extents', sparse01('2,2,3,1', 'abc'), 2048, /goes back/],
  ['an extent beyond the size', sparse01('9,3', 'abc'), 2048, /reaches byte 12 of a file of 10/],
  ['extents that leave data over', sparse01('0,2', 'abc'), 2048, /places 2 bytes, but 3/],
  ['half an extent', sparse01('0,3,5', 'abc'), 2048, /as many extents/],
  ['a wrong count of extents', sparse01('0,3', 'abc', { 'GNU.sparse.numblocks': '2' }), 2048, /as many extents/],
  ['a map that stops early', sparse1('2\n0\n3\n', 'abc'), 2560, /other than a number/],
]) {
  test(`${title} is ERR_CORRUPT, with its offset`, (t) => {
    const error = t.throws(() => list(archive(a, ...parts)), { code: 'ERR_CORRUPT', message })
    t.like(error, { offset, stage: 'tar' })
  })
}

test('a compressed file names its codec', (t) => {
  for (const bytes of [archive(a), archive(member({ name: 'f' }, noise(2000)))]) {
    t.throws(() => list(gzipSync(bytes)), { code: 'ERR_CORRUPT', message: /gzip.*auto\(\)/ })
    t.throws(() => list(chain().zstd().encodeSync(bytes)), { code: 'ERR_CORRUPT', message: /zstd.*auto\(\)/ })
  }
})

test('a fault after the last entry still fails', async (t) => {
  const bytes = Buffer.concat([archive(a), noise(600_000)])
  const packed = gzipSync(bytes)
  packed[packed.length - 6] ^= 1
  await t.throwsAsync(memory(packed).gzip().tar().list(), { code: 'ERR_CHECKSUM' })
  await t.throwsAsync(contentsOf(memory(packed).gzip().tar()), { code: 'ERR_CHECKSUM' })
  const key = generateKey()
  const sealed = chain().aead(key).encodeSync(bytes)
  sealed[sealed.length - 1] ^= 1
  t.throws(() => memory(sealed).aead(key).tar().listSync(), { code: 'ERR_AUTH' })
})

test('each limit admits its value, and names itself beyond it', async (t) => {
  for (const [option, value, parts] of [
    ['maxMetadata', 1011, [longName('n'.repeat(999)), pax({ k: '12345' }), a]],
    ['maxMetadata', 20, [pax({ k: '12345' }, 'g'), pax({ l: '12345' }, 'g'), a]],
    ['maxDepth', 3, [member({ name: './a//b/c' })]],
    ['maxEntries', 2, [a, b]],
    ['maxBytes', 15, [a, ...sparse01('0,1', 'x')]],
  ]) {
    const read = (limit) => contentsOf(memory(archive(...parts)).tar({ limits: { [option]: limit } }))
    await t.notThrowsAsync(read(value), option)
    await t.notThrowsAsync(read(Infinity))
    await t.throwsAsync(read(value - 1), { code: 'ERR_LIMIT', message: new RegExp(`limits.${option}`) })
  }
})

test('the default limits stop a claim before its bytes arrive', (t) => {
  t.throws(() => list(block({ name: 'x', flag: 'x', size: 2 ** 24 + 1 })), { code: 'ERR_LIMIT' })
  t.throws(() => list(archive(longName('a/'.repeat(1025)), a)), { code: 'ERR_LIMIT' })
  const repeated = archive(pax({ path: 'n'.repeat(1 << 20) }, 'g'), ...Array(100).fill(a))
  t.throws(() => list(repeated), { code: 'ERR_LIMIT', message: /repeated/ })
})

test('bad options throw when the sink is declared', (t) => {
  for (const options of ['pax', { format: 'zip' }, { nameEncoding: 'utf-16le' }, { limits: { maxDepth: -1 } }]) {
    t.throws(() => memory().tar(options), { code: 'ERR_INVALID_ARG' })
  }
})

test('list seeks past large bodies', async (t) => {
  const bytes = archive(...['x', 'y', 'z'].map((name) => member({ name }, Buffer.alloc(3_000_000))))
  let given = 0
  const read = (offset, length) => ((given += length), bytes.subarray(offset, offset + length))
  const reports = []
  const entries = await ranged({ size: bytes.length, read })
    .tar()
    .list({ onProgress: (report) => reports.push(report) })
  t.is(entries.length, 3)
  t.true(given < 100_000, `read ${given} bytes`)
  t.like(reports.at(-1), { entries: 3, path: 'z', bytes: bytes.length, totalBytes: bytes.length })
})

testOnUnix('entries skips a 64 GiB body without reading it', async (t) => {
  const path = join(scratch(t), 'huge.tar')
  const head = Buffer.concat([pax({ size: String(2 ** 36) }), block({ name: 'huge' })])
  writeFileSync(path, head)
  truncateSync(path, head.length + 2 ** 36)
  writeFileSync(path, archive(b), { flag: 'a' })
  const found = []
  for await (const entry of file(path).tar().entries()) {
    found.push([entry.dataOffset, await entry.text().catch((error) => error.code)])
  }
  t.deepEqual(found, [
    [1536, 'ERR_LIMIT'],
    [2 ** 36 + 2048, 'second'],
  ])
})

test('an id of over 53 bits is the nearest number, in the entry and in its header', (t) => {
  for (const id of [0x2030303030300affn, 2n ** 53n + 1n, 2n ** 62n - 1n]) {
    const field = Buffer.alloc(8)
    field.writeBigUInt64BE(id | (1n << 63n))
    const [{ uid, gid, header }] = list(archive(member({ name: 'f', uid: field, gid: field })))
    t.deepEqual([uid, gid, header.uid, header.gid], Array(4).fill(Number(id)))
  }
})
