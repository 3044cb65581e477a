import fs from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, file, generateAgeIdentity, generateKey, memory, stream } from 'rwchain'

import { countingSource } from '../support/ciphers.mjs'
import { directory, hardlink, plant, regular, symlink, tarOf } from '../support/disk.mjs'
import { noise, prose, sameBytes, scratch, sha256, testWith, tool } from '../support/index.mjs'
import { annexFrame, framesOf, joinFrames } from '../support/seekable.mjs'
import { archive, GNU, member, pax } from '../support/tar.mjs'

const key = generateKey()
const { identity } = generateAgeIdentity()
const large = prose(3_000_000)
const seekable = (source) => source.zstd({ seekable: { frameSize: 64 << 10 } })
const pathsOf = (entries) => entries.map(({ path }) => path)
const opened = (...entries) =>
  memory(tarOf(...entries))
    .tar()
    .openSync()

const ENTRIES = [
  [{ path: 'docs', type: 'directory' }],
  ...Array.from({ length: 150 }, (_, number) => [
    { path: `docs/${number}.txt`, mtime: new Date(number * 1e9) },
    `text ${number}`,
  ]),
  [{ path: `${'long/'.repeat(60)}é`, xattrs: { 'user.a': Buffer.of(0, 1) }, comment: 'note' }, 'far down'],
  [{ path: 'large' }, large],
  [{ path: 'empty' }, ''],
  [{ path: 'link', type: 'hardlink', linkPath: 'docs/7.txt' }],
]

async function write(sink, entries = ENTRIES) {
  const writer = sink.writer()
  for (const [place, [info, data]] of entries.entries()) {
    if (place === 100) await writer.appendGlobal({ uname: 'everyone' })
    await writer.append({ mtime: new Date(0), ...info }, data)
  }
  await writer.finish()
}

const CHAINS = {
  plain: (source) => source,
  'indexed zstd': seekable,
  'indexed zstd under age': (source) => seekable(source.age({ identities: [identity] })),
  aead: (source) => source.aead(key),
  gzip: (source) => source.gzip({ level: 1 }),
}

for (const [name, staged] of Object.entries(CHAINS)) {
  test(`open gives what list does, and any entry in any order (${name})`, async (t) => {
    const sink = staged(file(join(scratch(t), 'archive'))).tar()
    await write(sink)
    const open = await sink.open()
    const comparable = (info) => ({ ...info, header: Buffer.from(info.header.bytes) })
    t.deepEqual(open.entries.map(comparable), (await sink.list()).map(comparable))

    const numbers = [149, 3, 64, 3, 0]
    const texts = await Promise.all(numbers.map((number) => open.get(`docs/${number}.txt`).text()))
    t.deepEqual(
      texts,
      numbers.map((number) => `text ${number}`),
    )
    t.is(await open.get(`${'long/'.repeat(60)}é`).text(), 'far down')
    t.is(await open.get('link').text(), 'text 7')
    t.is(await open.get('empty').text(), '')
    sameBytes(t, await open.get('large').bytes(), large)
    const openedSync = sink.openSync()
    sameBytes(t, openedSync.get('large').bytesSync(), large)
    await openedSync.close()
    for (const [offset, length] of [[0, 10], [1000, 2_000_000], [2_999_990, 100], [3e6, 1], [2e6]]) {
      const expected = large.subarray(offset, offset + (length ?? Infinity))
      sameBytes(t, await buffer(open.get('large').stream({ offset, length })), expected)
    }

    const underWay = open.get('large').bytes()
    await open.close()
    sameBytes(t, await underWay, large)
    await t.throwsAsync(open.get('empty').bytes(), { code: 'ERR_INVALID_ARG', message: /closed/ })
  })
}

test('get ignores ./ and slashes, takes the last duplicate, and follows a link as of its place', async (t) => {
  const open = opened(
    directory('./'),
    regular('./a', 'first'),
    hardlink('early', './a'),
    regular('a', 'second'),
    hardlink('late', 'a'),
    hardlink('chained', 'early'),
    hardlink('dangling', 'dangling'),
    directory('d/'),
    symlink('s', 'a'),
  )
  for (const path of ['a', './a', 'a/', '/a', Buffer.from('.//a')]) t.is(open.get(path), open.entries[3])
  t.is(open.get('d'), open.get('./d/'))
  t.is(open.get('.'), open.entries[0])
  t.deepEqual(
    ['early', 'late', 'chained', 's'].map((path) => open.get(path).bytesSync().toString()),
    ['first', 'second', 'first', ''],
  )
  t.is(await open.entries[1].text(), 'first')
  await t.throwsAsync(open.get('dangling').bytes(), { code: 'ERR_CORRUPT', message: /no earlier entry/ })
  for (const path of ['missing', 'a/b', 'd/../a']) t.is(open.get(path), undefined)
  t.throws(() => open.get(1), { code: 'ERR_INVALID_ARG' })
})

test('a long run of links among many duplicates leads to the right one', (t) => {
  const copies = (count, entry) => Array(count).fill(tarOf(entry).subarray(0, -1024))
  const stored = Buffer.concat([
    ...copies(1, regular('x', 'too early')),
    ...copies(1, regular('x', 'wanted')),
    ...copies(1000, hardlink('x', 'x')),
    ...copies(1, hardlink('y', 'x')),
    ...copies(10_000, regular('x', '')),
    archive(),
  ])
  const open = memory(stored).tar().openSync()
  t.deepEqual([String(open.get('y').bytesSync()), String(open.get('x').bytesSync())], ['wanted', ''])
})

test('the tree has the directories that are only implied', (t) => {
  const open = opened(regular('x/y/one'), regular('top'), regular('x/yy'), regular('x/y/two'), directory('x/'))
  t.deepEqual(pathsOf(open.roots), ['x/', 'top'])
  t.deepEqual(pathsOf(open.get('x').children), ['x/y/', 'x/yy'])
  t.deepEqual(pathsOf(open.get('x').descendants), ['x/y/', 'x/y/one', 'x/y/two', 'x/yy'])
  t.like(open.get('x/y'), { type: 'directory', implied: true, size: 0 })
  t.false(open.get('x').implied)
  t.deepEqual(open.get('top').children, [])
  t.is(open.entries.length, 5)
  t.deepEqual(opened().roots, [])
})

test('names in another encoding, and joined archives, open by the same options as they list', (t) => {
  const joined = Buffer.concat([tarOf(regular(Buffer.from('d\xe9/f', 'latin1'), 'x')), tarOf(regular('second'))])
  const open = memory(joined).tar({ nameEncoding: 'latin1', ignoreZeros: true }).openSync()
  t.deepEqual(pathsOf(open.get('dé').children), ['dé/f'])
  t.is(open.get('second').bytesSync().toString(), 'second')
  const plain = memory(joined).tar().openSync()
  t.is(plain.roots[0].children[0].bytesSync().toString(), 'x')
  t.is(plain.get('second'), undefined)
})

test('any range of a sparse file has its holes in place', async (t) => {
  const records = { 'GNU.sparse.size': '30', 'GNU.sparse.numblocks': '2', 'GNU.sparse.map': '5,3,20,4' }
  const entry = memory(archive(pax(records), member({ name: 'holes' }, 'abcdefg')))
    .tar()
    .openSync()
    .get('holes')
  const whole = Buffer.alloc(30)
  whole.write('abc', 5)
  whole.write('defg', 20)
  t.deepEqual(entry.bytesSync(), whole)
  for (const offset of [0, 5, 6, 8, 19, 22, 24]) {
    for (const length of [1, 3, 16, 40])
      t.deepEqual(await buffer(entry.stream({ offset, length })), whole.subarray(offset, offset + length))
  }
})

test("on bare memory, bytesSync is a view of the caller's buffer", async (t) => {
  const bytes = tarOf(regular('a', 'contents'), hardlink('b', 'a'))
  const store = memory(bytes)
  const open = store.tar().openSync()
  store.writeSync('something else')
  for (const path of ['a', 'b'])
    t.like(open.get(path).bytesSync(), { buffer: bytes.buffer, byteOffset: bytes.byteOffset + 512, length: 8 })
  t.is(await open.get('a').text(), 'contents')
  t.throws(() => open.get('a').bytesSync({ maxBytes: 7 }), { code: 'ERR_LIMIT' })
})

test('with an index, one small entry takes a few reads and a small part of the bytes', async (t) => {
  const [store, staged] = [memory(), CHAINS['indexed zstd under age']]
  await write(
    staged(store).tar(),
    Array.from({ length: 99 }, (_, number) => [{ path: `${number}` }, noise(100_000 + number, number)]),
  )
  const { source, reads } = countingSource(store.readSync())
  const open = await staged(source).tar().open()
  sameBytes(t, await open.get('50').bytes(), noise(100_050, 50))
  t.true(reads.length <= 8, `${reads.length} reads`)
  t.true(reads.reduce((sum, length) => sum + length) < store.readSync().length / 10)
  const before = reads.length
  await Promise.all([open.get('50').bytes(), open.get('50').bytes()])
  t.is(reads.length, before, 'the frames are cached')
})

test('without an index, the scan seeks past large bodies', async (t) => {
  const { source, reads } = countingSource(tarOf(regular('a', large), regular('b', large), regular('c')))
  t.is(await (await source.tar().open()).get('c').text(), 'c')
  t.true(reads.reduce((sum, length) => sum + length) < 100_000)
})

test('a source that cannot seek is opened from memory', async (t) => {
  const stored = gzipSync(tarOf(regular('a'), regular('b')))
  const open = await stream(new PassThrough().end(stored)).gzip().tar().open()
  t.deepEqual([await open.get('b').text(), await open.get('a').text()], ['b', 'a'])
  t.throws(() => stream([stored]).tar().openSync(), { code: 'ERR_UNSUPPORTED' })
})

test('a cut-off archive, a wrong digest and a passed limit fail the open', async (t) => {
  const bytes = tarOf(regular('a', large), regular('b/c/d'))
  await t.throwsAsync(memory(bytes.subarray(0, 1e6)).tar().open(), { code: 'ERR_TRUNCATED' })
  await t.throwsAsync(memory(gzipSync(bytes).subarray(0, -1)).gzip().tar().open(), { code: 'ERR_TRUNCATED' })
  const store = memory()
  await write(seekable(store).tar())
  await t.throwsAsync(
    store
      .sha256({ expect: sha256('') })
      .zstd()
      .tar()
      .open(),
    { code: 'ERR_CHECKSUM' },
  )
  await t.notThrowsAsync(
    store
      .sha256({ expect: sha256(store.readSync()) })
      .zstd()
      .tar()
      .open(),
  )
  for (const limits of [{ maxEntries: 100 }, { maxDepth: 10 }]) {
    await t.throwsAsync(store.zstd().tar({ limits }).open(), {
      code: 'ERR_LIMIT',
      message: new RegExp(Object.keys(limits)[0]),
    })
  }
})

async function framesFor(entries) {
  const store = memory()
  await write(seekable(store).tar(), entries)
  const frames = framesOf(store.readSync())
  return { data: frames.slice(0, -1), index: chain().zstd().decodeSync(frames.at(-1).bytes.subarray(16)) }
}

const withIndex = (data, index) =>
  memory(joinFrames([...data, annexFrame(chain().zstd().encodeSync(index))]))
    .zstd()
    .tar()

test('an entry whose own header differs from the index is not served', async (t) => {
  const real = await framesFor([
    [{ path: 'same' }, 'one'],
    [{ path: 'evil.sh' }, 'two'],
  ])
  const claimed = await framesFor([
    [{ path: 'same' }, 'one'],
    [{ path: 'readme' }, 'two'],
  ])
  const open = await withIndex(real.data, claimed.index).open()
  t.is(await open.get('same').text(), 'one')
  await t.throwsAsync(open.get('readme').bytes(), { code: 'ERR_CORRUPT', message: /index is wrong/ })
  await t.throwsAsync(buffer(open.get('readme').stream({ offset: 3 })), { code: 'ERR_CORRUPT' })
  t.throws(() => open.get('readme').bytesSync(), { code: 'ERR_CORRUPT' })
})

test('a hard link or an entry without contents is not taken on the word of the index', async (t) => {
  const start = [
    [{ path: 'secret' }, 'one'],
    [{ path: 'true link', type: 'hardlink', linkPath: 'secret' }],
    [{ path: 'true symlink', type: 'symlink', linkPath: 'secret' }],
  ]
  const end = [[{ path: 'second', type: 'hardlink', linkPath: 'link' }]]
  const real = await framesFor([...start, ...['link', 'b', 'c', 'd'].map((path) => [{ path }, '']), ...end])
  const claimed = await framesFor([
    ...start,
    [{ path: 'link', type: 'hardlink', linkPath: 'secret' }],
    [{ path: 'symlink', type: 'symlink', linkPath: 'secret' }],
    [{ path: 'directory', type: 'directory' }],
    [{ path: 'empty' }, ''],
    ...end,
  ])
  const open = await withIndex(real.data, claimed.index).open()
  const [folder, wrong] = [scratch(t), { code: 'ERR_CORRUPT', message: /index is wrong/ }]
  for (const path of ['link', 'second']) {
    await t.throwsAsync(open.get(path).bytes(), wrong)
    await t.throwsAsync(buffer(open.get(path).stream()), wrong)
    t.throws(() => open.get(path).bytesSync(), wrong)
  }
  for (const path of ['link', 'symlink', 'directory', 'empty']) {
    await t.throwsAsync(open.get(path).unpackIn(folder), wrong)
    await t.throwsAsync(memory().tar().writer().append(open.get(path)), wrong)
  }
  t.deepEqual(fs.readdirSync(folder), [])

  t.is(await open.get('true link').text(), 'one')
  const copy = memory().tar()
  const writer = copy.writer()
  for (const path of ['secret', 'true link']) t.true(await open.get(path).unpackIn(folder))
  await writer.append(open.get('true symlink'))
  await writer.finish()
  t.is(fs.readFileSync(join(folder, 'true link'), 'utf8'), 'one')
  t.is(copy.listSync()[0].linkPath, 'secret')
})

test('an index of an unknown version is passed over, and a damaged one is an error', async (t) => {
  const { data, index } = await framesFor([[{ path: 'a' }, 'one']])
  t.is(index.toString('latin1', 0, 4), 'tar\x01')
  t.is(await (await withIndex(data, Buffer.from('tar\x02 anything')).open()).get('a').text(), 'one')
  for (const damaged of [
    index.subarray(0, -1),
    Buffer.concat([index, Buffer.of(0)]),
    Buffer.from('tar\x01\xff\xff\xff\x7f\0', 'latin1'),
  ]) {
    await t.throwsAsync(withIndex(data, damaged).open(), { code: 'ERR_CORRUPT', message: /index/ })
    t.is((await withIndex(data, damaged).list()).length, 1)
  }
})

const varint = (number) => (number < 128 ? [number] : [(number % 128) + 128, ...varint(number >> 7)])
const SMALL_METADATA = { limits: { maxMetadata: 1 << 18 } }

test('a small index cannot make open() hold any amount of names', async (t) => {
  // Each path differs from the one before only in its last byte.
  const length = 1 << 20
  const records = Buffer.concat([
    Buffer.of(0, 2, 0, ...varint(length)),
    Buffer.alloc(length, 'a'),
    Buffer.of(0),
    ...Array.from({ length: 60 }, (_, number) => Buffer.of(0, 2, ...varint(length - 1), 1, 128 + number, 0)),
  ])
  const index = Buffer.concat([Buffer.from('tar\x01'), Buffer.of(61, ...varint(records.length)), records])
  const claimed = Array.from({ length: 20 }, () => ({ bytes: Buffer.alloc(0), size: 1 << 20 }))
  // A seekable frame states its size, as an index's must.
  const [{ bytes }] = framesOf(
    chain()
      .zstd({ seekable: { frameSize: 2 * length } })
      .encodeSync(index),
  )
  const stored = memory(joinFrames([...claimed, annexFrame(bytes)])).zstd()
  await t.throwsAsync(stored.tar(SMALL_METADATA).open(), { code: 'ERR_LIMIT', message: /names.*maxMetadata/ })
})

test('a scan cannot be made to hold any amount of headers', async (t) => {
  const one = gzipSync(Buffer.concat([pax({ comment: noise(500).toString('hex').repeat(250) }), member({ name: 'a' })]))
  const sinkOf = (count) =>
    memory(Buffer.concat([...Array(count).fill(one), gzipSync(archive())]))
      .gzip()
      .tar(SMALL_METADATA)
  t.truthy((await sinkOf(2).open()).get('a'))
  await t.throwsAsync(sinkOf(200).open(), { code: 'ERR_LIMIT', message: /headers that open.*maxMetadata/ })
})

test('an index is given up for a scan as soon as it has too many global headers', async (t) => {
  const { data } = await framesFor([[{ path: 'a' }, Buffer.alloc(1 << 17)]])
  const { index } = await framesFor([[{ path: 'a' }, '']])
  const delta = index.subarray(6 + index[5])
  const record = Buffer.of(0, 3, 0, 1, 97, ...varint(delta.length))
  // It claims 200 entries and has 100, which would be an error if it were read that far.
  const head = Buffer.of(...index.subarray(0, 4), ...varint(200), ...varint(100 * record.length))
  const flagged = Buffer.concat([head, ...Array(100).fill(record), ...Array(100).fill(delta)])
  t.deepEqual(pathsOf((await withIndex(data, flagged).open()).entries), ['a'])
})

test('a file that is changed in place after the open is noticed', async (t) => {
  const path = join(scratch(t), 'archive.tar')
  fs.writeFileSync(path, archive(member({ ...GNU, name: 'a' }, 'old')))
  const open = await file(path).tar().open()
  fs.writeFileSync(path, archive(member({ ...GNU, name: 'b' }, 'new')), { flag: 'r+' })
  await t.throwsAsync(open.get('a').bytes(), { code: 'ERR_CORRUPT', message: /has changed/ })
  await open.close()
})

test('an entry can be unpacked, and appended to another archive', async (t) => {
  const open = opened(regular('deep/a', large), regular('b'))
  const folder = scratch(t)
  t.true(await open.get('deep/a').unpackIn(folder))
  sameBytes(t, fs.readFileSync(join(folder, 'deep/a')), large)
  const copy = memory()
  const writer = copy.tar().writer()
  for (const entry of open.entries.toReversed()) await writer.append(entry)
  await writer.finish()
  sameBytes(t, copy.tar().openSync().entries[1].bytesSync(), large)
})

testWith(
  'age',
  'zstd',
  'tar',
)('a packed, indexed archive is an ordinary one to age, zstd and tar', async (t) => {
  const [tree, work] = [scratch(t), scratch(t)]
  plant(tree, { 'a/b': 'nested', large })
  const sink = file(join(work, 'archive'))
    .age({ identities: [identity] })
    .zstd({ seekable: true })
    .tar()
  await sink.pack(tree)
  fs.writeFileSync(join(work, 'key'), identity)
  const compressed = tool('age', ['-d', '-i', 'key', 'archive'], { cwd: work })
  t.is(framesOf(compressed).at(-1).bytes.toString('latin1', 8, 15), 'rwchain')
  tool('tar', ['-x'], { cwd: work, input: tool('zstd', ['-d'], { input: compressed }) })
  sameBytes(t, fs.readFileSync(join(work, 'large')), large)
  const open = await sink.open()
  t.is(await open.get('a/b').text(), 'nested')
  await open.close()
})
