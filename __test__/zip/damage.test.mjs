import fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { deflateRawSync, gzipSync } from 'node:zlib'

import test from 'ava'
import { chain, memory, ranged, stream } from 'rwchain'

import { noise, prose, scratch, testOnUnix } from '../support/index.mjs'
import { contentsOf, tarOf, regular } from '../support/trees.mjs'
import { DOS, listed, pack, read, unixMode, zipOf } from '../support/zip.mjs'

const MiB = 1 << 20
const GOOD = { name: 'good', data: 'fine' }
const [SMALL, LARGE] = [Buffer.from(prose(3000)), Buffer.from(prose(5 << 20))]

for (const [scale, data] of Object.entries({ small: SMALL, large: LARGE })) {
  const stored = deflateRawSync(data)
  for (const [fault, code, fields] of [
    ['a wrong CRC', 'ERR_CHECKSUM', { crc: 1 }],
    ['a wrong CRC, stored', 'ERR_CHECKSUM', { crc: 1, method: 0, stored: data }],
    ['more bytes than its size', 'ERR_CORRUPT', { size: data.length - 1 }],
    ['more bytes than a size of 0', 'ERR_CORRUPT', { size: 0, crc: 0 }],
    ['more stored bytes than its size', 'ERR_CORRUPT', { method: 0, stored: data, size: data.length - 1 }],
    ['fewer bytes than its size', 'ERR_CORRUPT', { size: data.length + 1 }],
    ['data that ends early', 'ERR_CORRUPT', { stored: stored.subarray(0, -9) }],
    ['data that is no deflate', 'ERR_CORRUPT', { stored: Buffer.alloc(stored.length, 0xff) }],
    ['another method in its header', 'ERR_CORRUPT', { local: { method: 0 } }],
    ['another size in its header', 'ERR_CORRUPT', { local: { size: 7 } }],
    ['another stored size in its header', 'ERR_CORRUPT', { local: { storedSize: 7 } }],
    ['another CRC in its header', 'ERR_CORRUPT', { local: { crc: 7 } }],
    ['encryption in its header alone', 'ERR_CORRUPT', { local: { flags: 1 } }],
  ]) {
    test(`a ${scale} entry with ${fault} fails every read of it, and of no other`, async (t) => {
      const sink = memory(zipOf([{ name: 'bad', data, method: 8, stored, ...fields }, GOOD])).zip()
      t.deepEqual(await read(sink), { bad: code, good: 'fine' })
      const [out, entry] = [scratch(t), (await sink.open()).get('bad')]
      for (const reading of [
        () => sink.extract(out),
        () => sink.verify(),
        () => sink.compare(out),
        () => sink.copyTo(memory().zip()),
        () => sink.copyTo(memory().tar()),
        () => entry.bytes(),
        () => buffer(entry.stream()),
        () => entry.unpackIn(out),
        async () => {
          for await (const each of sink.entries()) await each.unpackIn(out)
        },
      ]) {
        t.like(await t.throwsAsync(reading, { code, message: /'bad'/ }), { path: 'bad', stage: 'zip' })
        t.deepEqual(contentsOf(out), {})
      }
      await sink.extract(out, { filter: ({ path }) => path !== 'bad' })
      t.deepEqual(contentsOf(out), { good: 'fine' })
    })
  }
}

test('a damaged symlink fails a listing, and is not made', async (t) => {
  const sink = memory(zipOf([GOOD, { name: 'link', data: 'good', crc: 1, attributes: unixMode(0o120_777) }])).zip()
  const out = scratch(t)
  for (const reading of [() => sink.list(), () => sink.verify(), () => sink.extract(out)]) {
    await t.throwsAsync(reading, { code: 'ERR_CHECKSUM', message: /'link'/ })
  }
  t.deepEqual(contentsOf(out), { good: 'fine' })
})

for (const [shape, prefix] of Object.entries({ 'a zip': '', 'a zip after a program': 'MZ'.repeat(40) })) {
  test(`${shape} that is cut anywhere is ERR_TRUNCATED, also if it holds other zips`, async (t) => {
    const inner = zipOf([{ name: 'inner', data: 'x' }])
    const entries = [
      { name: 'a.zip', data: inner },
      { name: 'two', data: pack('head', inner, 'between', inner) },
      { name: 'deflated', data: inner, method: 8, stored: deflateRawSync(inner, { level: 0 }), descriptor: 'signed' },
      { name: 'empty.zip', data: zipOf([]) },
      GOOD,
    ]
    const bytes = pack(prefix, zipOf(entries, { comment: 'the end' }))
    for (let length = prefix ? prefix.length + 4 : 0; length < bytes.length; length++) {
      t.throws(() => listed(bytes.subarray(0, length)), { code: 'ERR_TRUNCATED' }, `at ${length}`)
    }
    const out = join(scratch(t), 'out')
    await t.throwsAsync(
      stream(Readable.from([bytes.subarray(0, -1)]))
        .zip()
        .extract(out),
      { code: 'ERR_TRUNCATED' },
    )
    t.false(fs.existsSync(out))
  })
}

test('a cut zip is not taken for one in it that has lost its program', (t) => {
  const order = (records) => records.slice(1)
  const inner = zipOf([{ name: 'program', data: noise(999) }, GOOD], { order, end: { count: 1 } }).subarray(1036)
  t.is(listed(inner)[0].path, 'good')
  t.throws(() => listed(zipOf([{ name: 'a.zip', data: inner }]).subarray(0, -30)), { code: 'ERR_TRUNCATED' })
})

test('a source that fails inside an entry keeps its own error', async (t) => {
  const bytes = zipOf([{ name: 'large', data: noise(9 << 20) }])
  const failure = new Error('the network is down')
  const fetch = (at, length) => (at > 0 && at < 8 << 20 ? Promise.reject(failure) : bytes.subarray(at, at + length))
  await t.throwsAsync(ranged({ size: bytes.length, read: fetch }).zip().verify(), { is: failure })
})

for (const [fault, expected, bytes] of [
  ['two entries at one offset', /overlaps/, zipOf([GOOD, { ...GOOD, name: 'same', offset: 0 }])],
  ['an entry inside another', /overlaps/, zipOf([{ ...GOOD, storedSize: 20 }, GOOD])],
  ['an entry that runs into the directory', /overlaps/, zipOf([{ ...GOOD, storedSize: 2 ** 31 }])],
  ['an offset past the file', /overlaps/, zipOf([{ ...GOOD, offset: 2 ** 50 }], { zip64: true })],
  ['an impossible size', /Zip64/, zipOf([{ ...GOOD, size: 2n ** 63n }], { zip64: true })],
  ['a count that is too high', /directory/, zipOf([GOOD], { zip64: true, end: { count: 2n ** 60n } })],
  ['a count that is too low', /directory/, zipOf([GOOD, GOOD], { end: { count: 1 } })],
  [
    'a directory that is elsewhere',
    /directory/,
    zipOf([GOOD], { zip64: true, end: { offset: 2n ** 63n, size: 2n ** 63n } }),
  ],
  ['another format', /gzip/, gzipSync('text')],
  ['a tar archive', /tar/, tarOf(regular('a.txt'))],
  ['an error page', /HTML/, Buffer.from('<!DOCTYPE html><title>404</title>')],
]) {
  test(`${fault} is refused before any entry is read`, (t) => {
    t.throws(() => listed(bytes), { code: 'ERR_CORRUPT', message: expected })
  })
}

test('one entry may be listed twice only if it is empty', async (t) => {
  const twice = (data) =>
    zipOf([{ name: 'f', data, method: 8 }, GOOD], { order: ([f, good]) => [f, f, good], end: { count: 3 } })
  t.like(await memory(twice('')).zip().verify(), { entries: 3 })
  t.throws(() => listed(twice('x')), { code: 'ERR_CORRUPT', message: /overlaps/ })
})

test('a local header that pushes its body into the next entry is refused', async (t) => {
  const bytes = zipOf([{ name: 'a', data: 'x' }, GOOD])
  bytes.writeUInt16LE(9, 28)
  t.deepEqual(await read(memory(bytes).zip()), { a: 'ERR_CORRUPT', good: 'fine' })
})

test('a size that its data cannot have makes no room', async (t) => {
  const stored = chain()
    .bzip2()
    .encodeSync(Buffer.alloc(1 << 20))
  const sink = memory(zipOf([{ name: 'liar', stored, method: 12, size: 2 ** 31 - 1 }])).zip()
  const before = process.memoryUsage().arrayBuffers
  await t.throwsAsync((await sink.open()).get('liar').bytes(), { code: 'ERR_CORRUPT' })
  t.deepEqual(await read(sink), { liar: 'ERR_CORRUPT' })
  t.true(process.memoryUsage().arrayBuffers - before < 2 ** 30)
})

test('either part of a split archive says so', (t) => {
  for (const part of [zipOf([GOOD], { end: { disk: 2 } }), pack('PK\x07\x08PK\x03\x04', noise(999))]) {
    t.throws(() => listed(part), { code: 'ERR_UNSUPPORTED', message: /split/ })
  }
})

for (const madeBy of [DOS, 3 << 8]) {
  test(`names that leave the folder are refused, and their twins are not (system ${madeBy >> 8})`, async (t) => {
    const root = scratch(t)
    for (const name of ['../up', '..\\up', 'a\\..\\..\\up', 'a/..\\../up']) {
      await t.throwsAsync(
        memory(zipOf([{ name, madeBy }]))
          .zip()
          .extract(join(root, 'out')),
        { code: 'ERR_UNSAFE_ENTRY' },
      )
    }
    await memory(zipOf([{ name: '..a/b..c', madeBy }]))
      .zip()
      .extract(join(root, 'out'))
    t.deepEqual(contentsOf(root), { 'out/..a/b..c': '' })
  })
}

testOnUnix('nothing is written through a symlink that leaves the folder', async (t) => {
  const root = scratch(t)
  const through = (data) =>
    memory(zipOf([{ name: 'link', data, attributes: unixMode(0o120_777) }, { name: 'link/f' }])).zip()
  await t.throwsAsync(through('..').extract(join(root, 'out')), { code: 'ERR_UNSAFE_ENTRY' })
  await through('.').extract(join(root, 'out'))
  t.deepEqual(contentsOf(root), { 'out/f': '', 'out/link': { link: '.' } })
})

test('each limit refuses what is past it, and takes what is at it', async (t) => {
  const bytes = zipOf([{ name: 'a/b/c', data: Buffer.alloc(1000), method: 8, comment: '12345' }, GOOD])
  for (const [limit, enough] of Object.entries({ maxBytes: 1004, maxEntries: 2, maxDepth: 3, maxMetadata: 10 })) {
    for (const source of [() => memory(bytes), () => stream(Readable.from([bytes]))]) {
      const verify = (value) =>
        source()
          .zip({ limits: { [limit]: value } })
          .verify()
      await t.throwsAsync(verify(enough - 1), { code: 'ERR_LIMIT', message: new RegExp(`limits.${limit}. in .zip`) })
      t.like(await verify(enough), { entries: 2 })
    }
  }
})

test('`maxBytes` also bounds the work on bodies that fail, or that `filter` refuses', async (t) => {
  const bytes = zipOf(Array.from({ length: 40 }, (_, n) => ({ name: String(n), data: noise(MiB), crc: 1 })))
  let fetched = 0
  const source = ranged({
    size: bytes.length,
    read: (at, length) => ((fetched += length), bytes.subarray(at, at + length)),
  })
  const sink = source.zip({ limits: { maxBytes: MiB } })
  await t.throwsAsync(read(sink), { code: 'ERR_LIMIT' })
  await sink.extract(scratch(t), { filter: () => false })
  t.true(fetched < 10 * MiB)
})

test('the targets of symlinks cannot fill the memory', (t) => {
  const link = { name: 'l', data: 'x'.repeat(65_535), method: 8, attributes: unixMode(0o120_777) }
  t.is(listed(zipOf(Array(50).fill(link)))[49].linkPath, link.data)
  t.throws(() => listed(zipOf(Array(600).fill(link))), { code: 'ERR_LIMIT', message: /symlinks/ })
})

test('the contents of a directory are not dropped in silence', async (t) => {
  const sink = memory(
    zipOf([
      { name: 'd/', data: 'lost' },
      { name: 'deflated/', method: 8 },
    ]),
  ).zip()
  t.deepEqual(await read(sink), { 'd/': 'ERR_CORRUPT', 'deflated/': '' })
  t.like((await sink.extract(scratch(t))).warnings, [{ code: 'ERR_CORRUPT', path: 'd/' }, undefined])
  await t.throwsAsync(sink.verify(), { code: 'ERR_CORRUPT' })
})

test('an endless stream stops at the limit', async (t) => {
  let given = 0
  const endless = new Readable({ read: () => endless.push(Buffer.alloc(1 << 16, ++given)) })
  await t.throwsAsync(
    stream(endless)
      .zip({ limits: { maxBytes: 1 << 20 } })
      .list(),
    { code: 'ERR_LIMIT' },
  )
  t.true(given < 200)
})
